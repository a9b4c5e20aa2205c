"""The README's examples run, and the docs' links lead somewhere."""

import asyncio
import os
import re
import sys
from pathlib import Path
from typing import get_args

import pytest

from benchmarks.ports import free_port
from gateway.config import Config, adapter_class
from gateway.metrics import Metrics
from gateway.model.errors import Code, ProblemCode
from gateway.model.events import EVENT_TYPES
from tests.support.site import COMMAND

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text()


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def blocks(language, text=README):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


async def shell(script):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    process = await asyncio.create_subprocess_exec("bash", "-ec", script, stdout=-1, stderr=-2, env={"PATH": path})
    output = (await process.communicate())[0].decode()
    assert process.returncode == 0, output
    return output


@pytest.mark.outside
async def test_the_demo_gives_its_tour_and_the_examples_run_against_it():
    demo = await asyncio.create_subprocess_exec(*COMMAND, "demo", "--port", "0", stdout=-1)
    try:
        printed = (await demo.stdout.readuntil(b"Commands") + await demo.stdout.readline()).decode()
        assert blocks("text")[0] in printed
        assert '{"granted": true}' in await shell("\n".join(re.findall(r"curl .*", printed)))
        login = re.search(r"export .*", printed)[0] + "\n"
        example = await shell(f"{login}python <<'END'\n{blocks('python', page('api'))[0]}END")
        assert example.count(" applied") == 4 and "The card is dead" in example
        output = await shell(login + blocks("bash")[0])
        assert output.count('"sync":{"status":"applied"') == 3
        assert all(
            words in output
            for words in (
                '"reason":"lost"',
                '"verdict":"dead","targets"',
                '"confirmed"',
                '"person.updated"',
                '"Front door"',
                "Applied",
            )
        )
    finally:
        demo.terminate()
        assert await demo.wait() == 0


@pytest.mark.outside
async def test_the_tutorial_leads_to_an_open_door(tmp_path):
    ports, script = {"8443": free_port(), "8080": free_port()}, f"cd {tmp_path}; trap 'kill $(jobs -p); wait' EXIT\n"
    listening = iter(ports.values())
    for commands in blocks("bash", page("tutorial")):
        script += commands.replace("8443", str(ports["8443"]))
        script += f"sed -i s/:8080/:{ports['8080']}/ gateway.toml\n" * ("init" in commands)
        if commands.strip().endswith("&"):
            script += f"until curl -so /dev/null http://127.0.0.1:{next(listening)}/; do sleep 0.2; done\n"
    output = await shell(script)
    assert re.search(r'Confirmed by lobby.*"granted": true.*is dead.*"granted": false', output, re.S), output


def listed(name):
    """What the first column of each table names."""
    return {word for cell in re.findall(r"^\| (`.*?) \|", page(name), re.M) for word in re.findall("`(.*?)`", cell)}


def test_the_lists_of_metrics_codes_and_events_are_true():
    families = [each for each in Metrics().registry.collect() if not each.name.startswith("gateway_process_")]
    assert listed("metrics") == {each.name + "_total" * (each.type == "counter") for each in families}
    assert listed("errors") == {*Code, *get_args(ProblemCode)}
    assert {*EVENT_TYPES} <= listed("doors-and-events")
    sources = (path.read_text() for path in (ROOT / "gateway").rglob("*.py") if "scim" not in path.parts)
    raised = {code for text in sources for code in re.findall(r'Rejection\(\s*\d+,\s*"(\w+)"', text)}
    assert "locked_down" in raised and raised <= listed("errors")


def test_links_lead_somewhere():
    for source in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\((.*?)\)", source.read_text())):
            linked = source.parent / path if path else source
            assert linked.exists(), (source.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (source.name, anchor)


def test_every_config_key_is_documented():
    general = (ROOT / "docs" / "configuration.md").read_text()
    for vendor in ("genetec", "2n", "tribefire"):
        text = general + (ROOT / "docs" / "vendors" / f"{vendor}.md").read_text()
        keys = [*Config.model_fields, *adapter_class(vendor).Config.model_fields]
        assert [key for key in keys if not re.search(rf"\b{key}\b", text)] == []
