"""The files in deploy/ against Prometheus's own tool, and against the metrics that really exist."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.doors.test_event_log import SECRET
from tests.support.needs import need
from tests.support.site import eventually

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


def test_the_rules_fire_when_they_should():
    for arguments in (("check", "config", DEPLOY / "prometheus.yml"), ("test", "rules", DEPLOY / "alerts.test.yml")):
        code, output = promtool(*arguments)
        assert code == 0, output
