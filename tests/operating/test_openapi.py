"""The OpenAPI document, held against the live service by independent tools."""

import asyncio
import os
import sys
from pathlib import Path

import pytest

from gateway.model.errors import Code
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
PATCHES = """
import sys
from generated import AuthenticatedClient
from generated.api.groups import patch_group, put_group
from generated.api.people import batch_people, patch_person
from generated.models import Batch, BatchBatchItem, BatchBatchItemOp, Group, GroupPatch, Person, PersonPatch

client = AuthenticatedClient(sys.argv[1], token=sys.argv[2], httpx_args={"trust_env": False})
for number, model in enumerate((PersonPatch, Person)):
    print(patch_person.sync("leaver", client=client, body=model(phone=f"1{number}")).active)
    for op in (BatchBatchItemOp.PATCH, BatchBatchItemOp.MERGE):
        item = BatchBatchItem(op=op, id="leaver", person=model(phone=f"{len(op)}{number}"))
        print(batch_people.sync(client=client, body=Batch(items=[item])).status)
print(put_group.sync("staff", client=client, body=Group(name="All")).sync.status)
print(patch_group.sync("staff", client=client, body=GroupPatch(name="All staff")).sync.status)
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


@pytest.mark.outside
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


@pytest.mark.outside
async def test_a_generated_client_puts_a_person_unlocks_a_door_and_patches_only_what_it_names(site, run):
    (site.directory / "openapi.json").write_text((await site.get("/openapi.json")).text)
    options = ("--path", "openapi.json", "--meta", "none", "--output-path", "generated", "--fail-on-warning")
    await run(TOOLS / "openapi-python-client", "generate", *options)
    assert (await run(sys.executable, "-c", CLIENT, site.url, ADMIN_KEY)).split() == ["applied", "confirmed"]
    assert site.simulators["lobby"].dump()["switches"][0]["held"] and site.systems["hq"].lets_in("04C7E21B")

    await site.put("leaver", active=False, cards=[{"uid": "04AABBCC"}])
    printed = (await run(sys.executable, "-c", PATCHES, site.url, ADMIN_KEY)).split()
    assert printed == ["False", "applied", "applied"] * 2 + ["applied"] * 2
    for name in ("hq", "lobby"):
        assert site.systems[name].lets_in("04C7E21B") and not site.systems[name].lets_in("04AABBCC")


async def test_nothing_that_a_patch_can_hold_has_a_default(site):
    await site.start(ready=False)
    schemas = (await site.get("/openapi.json"))["components"]["schemas"]
    for name in ("PersonPatch", "Person", "Card", "GroupPatch", "Group", "Grant"):
        assert not [field for field, schema in schemas[name]["properties"].items() if "default" in schema]


def undescribed(part, path=""):
    if isinstance(part, dict):
        fields = part.get("properties", {}).items() if part.get("type") == "object" else ()
        named = [*fields, *((each["name"], each) for each in part.get("parameters", ()))]
        yield from (f"{path}/{name}" for name, each in named if not each.get("description"))
    for name, inner in part.items() if isinstance(part, dict) else enumerate(part) if isinstance(part, list) else ():
        yield from undescribed(inner, f"{path}/{name}")


async def test_every_field_and_parameter_is_described_and_so_is_the_webhook(site):
    await site.start(ready=False)
    document = (await site.get("/openapi.json")).body
    assert list(undescribed(document)) == []
    assert "LoggedEvent" in str(document["webhooks"]["event"]["post"]["requestBody"])
    assert "card" in document["components"]["schemas"]["EventData"]["properties"]


async def test_error_codes_are_listed_so_that_a_client_can_type_them(site):
    await site.start(ready=False)
    schemas = (await site.get("/openapi.json"))["components"]["schemas"]
    codes = {name: each["properties"]["code"] for name, each in schemas.items() if "code" in each.get("properties", ())}
    for name, code in codes.items():
        typed = schemas[code["$ref"].rpartition("/")[2]] if "$ref" in code else code
        assert set(typed.get("enum", ())) >= set(Code), name
    refusals = [await site.get("/v1/people", key=None), await site.post("/v1/visitors", b"{"), await site.get("/v1/x")]
    assert {each["code"] for each in refusals} <= set(codes["Problem"]["enum"])
