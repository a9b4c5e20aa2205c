"""The files in deploy/ against Prometheus's own tool, and against the metrics that really exist."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from gateway.config import load_config
from tests.doors.test_event_log import SECRET
from tests.support.needs import need
from tests.support.site import ADMIN_KEY, SECRET_KEY, eventually

DEPLOY = Path(__file__).parents[2] / "deploy"


def promtool(*arguments, text=None):
    done = subprocess.run(
        [need(shutil.which("promtool"), "promtool"), *arguments], input=text, text=True, capture_output=True
    )
    return done.returncode, done.stdout + done.stderr


@pytest.fixture
async def scrape(site):
    await site.add("lobby", events=True)
    site.config["webhooks"] = {"siem": {"url": f"{site.simulators['lobby'].url}/_sim/nothing", "secret": SECRET}}
    await site.start()
    await site.put("e1")
    await site.post("/v1/doors/lobby/1/unlock")
    await site.lock_down("drill", "lobby/1")
    await site.result("lobby", op="list", type="user")
    await eventually(lambda: site.metric('gateway_webhook_attempts_total{outcome="failed",webhook="siem"}'))
    return (await site.get("/metrics")).text


def test_the_live_metrics_pass_promtool(scrape):
    assert promtool("check", "metrics", text=scrape) == (0, "")


def test_every_metric_that_is_named_exists(scrape):
    live = set(re.findall(r"^gateway_\w+", scrape, re.M))
    for path in (DEPLOY / "alerts.yml", DEPLOY / "grafana" / "dashboard.json"):
        named = set(re.findall(r"gateway_\w+", path.read_text()))
        assert named and named <= live


def test_no_figure_on_the_dashboard_stands_while_the_gateway_or_its_store_is_down(tmp_path):
    panels = json.loads((DEPLOY / "grafana" / "dashboard.json").read_text())["panels"]
    queries = [query for panel in panels if panel["type"] == "stat" for query in panel["targets"]]
    assert all(query["instant"] for query in queries), "Grafana shows the last value of a range"
    named = {name for query in queries for name in re.findall(r"gateway_\w+", query["expr"])} - {"gateway_store_up"}
    series = [{"series": f'{name}{{target="a"}}', "values": f"{int(name.endswith('up'))}x1 stale"} for name in named]
    series.append({"series": "gateway_store_up", "values": "1 0 stale"})
    expected = {"0m": [{"labels": "{}", "value": 0}], "1m": [], "2m": []}
    tests = [
        {"expr": q["expr"], "eval_time": at, "exp_samples": some} for q in queries for at, some in expected.items()
    ]
    unit_test = {"tests": [{"interval": "1m", "input_series": series, "promql_expr_test": tests}]}
    (tmp_path / "test.yml").write_text(json.dumps(unit_test))
    code, output = promtool("test", "rules", tmp_path / "test.yml")
    assert code == 0, output


def test_the_rules_fire_when_they_should():
    for arguments in (("check", "config", DEPLOY / "prometheus.yml"), ("test", "rules", DEPLOY / "alerts.test.yml")):
        code, output = promtool(*arguments)
        assert code == 0, output


def test_the_compose_file_takes_the_users_site_name_and_sends_alerts_to_its_alertmanager(monkeypatch):
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert services["gateway"]["environment"]["GW_SITE"].startswith("${GW_SITE:?"), "two sites must not share a default"
    environment = {"SITE": "north", "DATABASE": "sqlite:///x.db", "SECRET": SECRET_KEY, "ADMIN_KEY": ADMIN_KEY}
    for name, value in environment.items():
        monkeypatch.setenv(f"GW_{name}", value)
    assert load_config(DEPLOY / "config" / "gateway.toml").site == "north"

    (manager,) = yaml.safe_load((DEPLOY / "prometheus.yml").read_text())["alerting"]["alertmanagers"]
    assert manager["static_configs"][0]["targets"][0].partition(":")[0] in services
    mounted = [volume.partition(":")[0] for service in services.values() for volume in service["volumes"]]
    assert "./alertmanager.yml" in mounted and all((DEPLOY / path).exists() for path in mounted if path[0] == ".")
