"""The OpenAPI document, held against the live service by independent tools."""

import asyncio
import os
import sys
from pathlib import Path

import pytest

from tests.support.site import ADMIN_KEY, VENDORS

TOOLS = Path(sys.executable).parent
CLIENT = """
import sys
from generated import AuthenticatedClient
from generated.api.doors import unlock_door
from generated.api.people import put_person
from generated.models import Card, Person, Unlock

client = AuthenticatedClient(sys.argv[1], token=sys.argv[2], httpx_args={"trust_env": False})
mira = Person(first_name="Mira", groups=["staff"], cards=[Card(uid="04C7E21B")])
person = put_person.sync("e1", client=client, body=mira)
print(person.sync.status, unlock_door.sync("lobby", "1", client=client, body=Unlock(seconds=5)).status)
"""


@pytest.fixture
async def run(site):
    for name in VENDORS:
        await site.add(name)
    await site.start()

    async def run(*command):
        environment = os.environ | {"PATH": f"{TOOLS}{os.pathsep}{os.environ['PATH']}", "NO_PROXY": "127.0.0.1"}
        process = await asyncio.create_subprocess_exec(
            *command, stdout=-1, stderr=-2, cwd=site.directory, env=environment
        )
        output = (await process.communicate())[0].decode()
        assert process.returncode == 0, output[-6000:]
        return output

    return run


async def test_schemathesis_finds_no_server_error_and_no_reply_off_its_schema(site, run):
    await site.put("e1042", cards=[{"uid": "04C7E21B"}])
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    output = await run(
        TOOLS / "schemathesis",
        *("run", f"{site.url}/openapi.json", "--header", f"Authorization: Bearer {ADMIN_KEY}", "--checks", checks),
        *("--seed", "1", "--max-examples", "15", "--phases", "examples,fuzzing", "--generation-database", "none"),
        *("--exclude-path", "/v1/events/stream", "--suppress-health-check", "all"),  # A stream never ends.
    )
    assert "passed" in output


async def test_a_generated_client_puts_a_person_and_unlocks_a_door(site, run):
    (site.directory / "openapi.json").write_text((await site.get("/openapi.json")).text)
    options = ("--path", "openapi.json", "--meta", "none", "--output-path", "generated", "--fail-on-warning")
    await run(TOOLS / "openapi-python-client", "generate", *options)
    assert (await run(sys.executable, "-c", CLIENT, site.url, ADMIN_KEY)).split() == ["applied", "confirmed"]
    assert site.simulators["lobby"].dump()["switches"][0]["held"] and site.desks["hq"].lets_in("04C7E21B")
