"""The README's examples run, and the docs' links lead somewhere."""

import asyncio
import os
import re
import sys
from pathlib import Path

from gateway.config import Config, adapter_class
from tests.support.site import COMMAND

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text()


def block(language):
    return re.search(rf"```{language}\n(.*?)```", README, re.S)[1]


async def shell(script):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    process = await asyncio.create_subprocess_exec("bash", "-ec", script, stdout=-1, stderr=-2, env={"PATH": path})
    output = (await process.communicate())[0].decode()
    assert process.returncode == 0, output
    return output


async def test_the_demo_gives_its_tour_and_the_examples_run_against_it():
    demo = await asyncio.create_subprocess_exec(*COMMAND, "demo", "--port", "0", stdout=-1)
    try:
        printed = (await demo.stdout.readuntil(b"Commands") + await demo.stdout.readline()).decode()
        assert block("text") in printed
        assert '{"granted": true}' in await shell("\n".join(re.findall(r"curl .*", printed)))
        output = await shell(re.search(r"export .*", printed)[0] + "\n" + block("bash"))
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


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\((.*?)\)", page.read_text())):
            linked = page.parent / path if path else page
            assert linked.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (page.name, anchor)


def test_every_config_key_is_documented():
    general = (ROOT / "docs" / "configuration.md").read_text()
    for vendor in ("genetec", "2n", "tribefire"):
        text = general + (ROOT / "docs" / "vendors" / f"{vendor}.md").read_text()
        keys = [*Config.model_fields, *adapter_class(vendor).Config.model_fields]
        assert [key for key in keys if not re.search(rf"\b{key}\b", text)] == []
