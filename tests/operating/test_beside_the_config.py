"""Commands that are run on the gateway's own machine."""

import re
import signal
import tomllib
from importlib.metadata import version

from simulators.base import self_signed
from tests.support.forking import Forked
from tests.support.site import eventually, write_config


async def bare(site, *arguments, **environment):
    """Without an address or a key, and on the config as it is."""
    log = site.directory / "output"
    log.write_text("")
    return await (await Forked(arguments, site.directory, environment, log).start()).wait(), log.read_text()


async def test_the_placeholder_of_init_is_replaced_by_the_fingerprint(site, tmp_path):
    certificate = self_signed(tmp_path)
    unit = await site.add("lobby", tls_context=certificate.server_context())
    await bare(site, "init")
    text = site.config_path.read_text()
    commented = re.search(r"# \[targets.lobby\].*?\n\n", text, re.S)[0]
    target = re.sub(r"(?m)^# ", "", commented).replace("https://lobby.example", unit.url)
    target = target.replace('"gateway"', '"demo"').replace('{ env = "LOBBY_PASSWORD" }', '"demo"')
    site.config_path.write_text(text.replace(commented, target))

    code, output = await bare(site, "check")
    assert code == 1 and certificate.fingerprint in output and "Problems: lobby." in output
    code, output = await bare(site, "check", "--pin")
    assert code == 0 and "Summary:" in output, output
    written = site.config_path.read_text()
    assert tomllib.loads(written)["targets"]["lobby"]["tls"] == {"fingerprint": certificate.fingerprint}
    assert written.startswith(text[: text.index(commented)]) and site.config_path.stat().st_mode & 0o777 == 0o600


async def test_status_finds_its_key_and_shows_a_refused_reload_and_backup_needs_no_password(site):
    await site.add("lobby")
    node = await site.process().start()
    await node.until("lobby", state="up")
    assert (await bare(site, "status", "--check", "--config", node.path))[0] == 0

    node.config["targets"]["lobby"]["password"] = {"env": "NOT_SET"}
    write_config(node.path, node.config)
    node.process.send_signal(signal.SIGHUP)

    async def is_refused():
        return (await node.get("/v1/targets"))["config_error"]

    await eventually(is_refused)
    code, output = await bare(site, "status", "--check", "--config", node.path)
    assert code == 1 and "REFUSED" in output and "NOT_SET" in output
    another = {"ACCESS_GATEWAY_KEY": "the key of another gateway", "ACCESS_GATEWAY_URL": site.simulators["lobby"].url}
    assert "REFUSED" in (await bare(site, "status", "--config", node.path, **another))[1]
    assert (await bare(site, "backup", "--config", node.path, "copy.db"))[0] == 0
    assert (site.directory / "copy.db").stat().st_size
    assert await bare(site, "--version") == (0, f"access-gateway {version('access-gateway')}\n")
