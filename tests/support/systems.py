"""Each system as its own administrator sees it. This shares no code with the adapters, and is what tests judge by."""

import base64
import json
from dataclasses import dataclass, field
from datetime import UTC, datetime
from urllib.parse import quote

import aiohttp
from yarl import URL

from simulators.base import Presentation
from simulators.genetec import seed


@dataclass
class Held:
    """A person as a target holds them. Cards are hex, or `facility:number` and so on where the target knows formats."""

    id: str
    name: str
    email: str = ""
    active: bool = True
    valid_from: datetime | None = None
    valid_until: datetime | None = None
    cards: set = field(default_factory=set)
    groups: set = field(default_factory=set)
    raw: dict = field(default_factory=dict, repr=False)


def _basic(login):
    return {"Authorization": "Basic " + base64.b64encode(login.encode()).decode()}


def _time(text):
    return datetime.fromisoformat(text).astimezone(UTC) if text else None


class System:
    has_groups = has_pins = True

    def __init__(self, simulator, session):
        self.simulator, self.session = simulator, session

    def lets_in(self, card=None, **credential):
        if card:
            credential["card"] = {"uid": card} if isinstance(card, str) else card
        return self.simulator.present(Presentation.model_validate(credential))

    async def names(self):
        return sorted(held.name for held in await self.people())

    async def only(self):
        (held,) = await self.people()
        return held

    async def named(self, name):
        (held,) = [held for held in await self.people() if held.name == name]
        return held


class GenetecSystem(System):
    employees = seed.EMPLOYEES
    _FORMATS = {"200": "", "300": "h10306:", "400": "h10302:", "500": "h10304:", "600": "corporate1000_35:"}  # noqa: RUF012
    _FORMATS |= {"700": "csn32:", "800": "corporate1000_48:"}

    async def call(self, method, path, q=None):
        url = URL(f"{self.simulator.url}/{path}" + (f"?q={quote(q, safe='')}" if q else ""), encoded=True)
        async with self.session.request(
            method, url, headers=_basic("demo;demo:demo") | {"Accept": "text/json"}
        ) as reply:
            answer = json.loads(await reply.read())["Rsp"]
        assert answer["Status"] != "Fail", answer
        return answer.get("Result")

    async def write(self, q):
        return await self.call("POST", "entity", q)

    async def read(self, guids, fields):
        rows = []
        for start in range(0, len(guids), 25):
            found = await self.call(
                "GET", "entity", ",".join(f"entity={g},Guid,{fields}" for g in guids[start : start + 25])
            )
            rows += found if isinstance(found, list) else [found]
        return rows

    async def all_of(self, kind, fields, tries=5):
        guids, page = {}, 1
        while rows := await self.call(
            "GET", "report/EntityConfiguration", f"EntityTypes@{kind},Page={page},PageSize=1000"
        ):
            guids |= dict.fromkeys(row["Guid"] for row in rows)
            page += 1
        try:
            return await self.read(list(guids), fields)
        except AssertionError as error:  # The gateway may have removed one since the listing.
            if not (tries and "UnableToRetrieveEntity" in str(error)):
                raise
            return await self.all_of(kind, fields, tries - 1)

    async def people(self):
        formats = {row["Guid"]: row["Format"] for row in await self.all_of("Credential", "Format")}
        fields = (
            "Name,FirstName,LastName,EmailAddress,MobilePhoneNumber,Description,Status,Groups,Credentials,Department"
        )
        return [self._held(row, formats) for row in await self.all_of("Cardholder", fields)]

    def _held(self, row, formats):
        status = row["Status"]
        start, end = _time(status["ActivationDate"]), _time(status["ExpirationDate"])
        cards = {self._card(formats[g]) for g in row["Credentials"] if formats[g]["Type"] == "UndecodedWiegand"}
        active = status["State"] == "Active"
        return Held(row["Guid"], row["Name"], row["EmailAddress"], active, start, end, cards, set(row["Groups"]), row)

    def _card(self, shape):
        prefix = self._FORMATS.get(shape["FormatId"][-3:])
        if prefix is None:
            return shape["RawData"][-shape["BitLength"] // 4 :]
        return prefix + ":".join(str(shape[key]) for key in ("Facility", "CardId") if key in shape)

    async def add(self, name, card=None, email="", number="", pin=None):
        first, _, last = name.partition(" ")
        mail = f",EmailAddress={email.replace('@', chr(92) + '@')}" if email else ""
        guid = (
            await self.write(f"entity=NewEntity(Cardholder),Name={name},FirstName={first},LastName={last}{mail},Guid")
        )["Guid"]
        await self.join(guid, self.employees)
        if number:
            await self.call("PUT", f"customField/{guid}/EmployeeNumber/{number}")
        if card:
            await self.give(guid, f"RawCardCredentialFormat({card},{len(card) * 4})")
        if pin:
            await self.give(guid, f"KeypadCredentialFormat({pin})")
        return guid

    async def give(self, holder, constructor):
        guid = (await self.write(f"entity=NewEntity(Credential),Name=By hand,Format={constructor},Guid"))["Guid"]
        await self.write(f"entity={holder},Credentials@{guid}")
        return guid

    async def add_group(self, name):
        guid = (await self.write(f"entity=NewEntity(CardholderGroup),Name={name},Guid"))["Guid"]
        await self.write(f"entity={seed.EMPLOYEES_RULE},AddCardholders({guid})")
        return guid

    async def rename_group(self, group, name):
        await self.write(f"entity={group},Name={name}")

    async def join(self, holder, group):
        await self.write(f"entity={group},AddCardholderIntoGroup({holder})")

    async def set_email(self, holder, email):
        await self.write(f"entity={holder},EmailAddress={email.replace('@', chr(92) + '@')}")

    async def remove(self, holder):
        await self.call("DELETE", f"entity/{holder}")


class TwoNSystem(System):
    has_groups = False

    async def call(self, method, function, body=None):
        basic = "basic" in self.simulator.switches.auth
        login = (
            {"headers": _basic("demo:demo")}
            if basic
            else {"middlewares": [aiohttp.DigestAuthMiddleware("demo", "demo")]}
        )
        async with self.session.request(method, f"{self.simulator.url}/api/{function}", json=body, **login) as reply:
            answer = await reply.json()
        assert answer["success"], answer
        assert not any("errors" in user for user in answer.get("result", {}).get("users", ())), answer
        return answer.get("result")

    async def people(self):
        users = (await self.call("POST", "dir/query", {"fields": []})).get("users", [])
        return [self._held(user) for user in users if not user.get("deleted")]

    def _held(self, user):
        access = user["access"]
        start, end = (
            datetime.fromtimestamp(s, UTC) if (s := int(access.get(k, 0))) else None for k in ("validFrom", "validTo")
        )
        active = any(point["enabled"] for point in access.get("accessPoints", [{"enabled": True}]))
        cards = set(access.get("card", ())) - {""}
        return Held(user["uuid"].upper(), user["name"], user.get("email", ""), active, start, end, cards, raw=user)

    async def add(self, name, card=None, email="", number="", pin=None, **more):
        user = {
            "name": name,
            "email": email,
            "virtNumber": number,
            "access": {"card": [card or "", ""], "pin": pin or ""},
        }
        return (await self.call("PUT", "dir/create", {"users": [user | more]}))["users"][0]["uuid"].upper()

    async def update(self, uuid, **values):
        await self.call("PUT", "dir/update", {"users": [{"uuid": uuid, **values}]})

    async def add_schedule(self, name, profiles):
        points = [{"enabled": True, "profiles": profiles}] * 2
        return await self.add(f"Schedule: {name}", access={"accessPoints": points})

    async def set_email(self, uuid, email):
        await self.update(uuid, email=email)

    async def remove(self, uuid):
        await self.call("PUT", "dir/delete", {"users": [{"uuid": uuid}]})


class TribefireSystem(System):
    has_pins = False
    employees = "1"

    async def people(self):
        labelled = {}

        def label(node):
            return labelled.setdefault(node.pop("_id"), node) if "_id" in node else node

        def resolved(node):
            return labelled[node["_ref"]] if "_ref" in node else node

        url = f"{self.simulator.url}/rest/v2/entities/demo/example.Person?depth=1&order-by=id"
        async with self.session.get(url, headers=_basic("demo:demo")) as reply:
            listed = json.loads(await reply.read(), object_hook=label)
        return [self._held(resolved(person), resolved) for person in listed]

    def _held(self, person, resolved):
        name = " ".join(person[key] for key in ("firstName", "lastName") if person.get(key))
        groups = {str(resolved(group)["id"]) for group in person.get("groups", ())}
        dates = _time(person.get("validFrom")), _time(person.get("validUntil"))
        active, cards = person.get("active", True), set(person.get("cards", ()))
        return Held(
            str(person["id"]), name, person.get("email", ""), active, *dates, cards, groups, person | {"groups": groups}
        )

    async def add(self, name, card=None, email="", number="", pin=None):
        first, _, last = name.partition(" ")
        values = {"firstName": first, "lastName": last, "email": email or None, "employeeNumber": number or None}
        return str(
            self.simulator.add("example.Person", **values, active=True, cards=[card] if card else [], groups=[1])
        )

    async def add_group(self, name):
        return str(self.simulator.add("example.Group", name=name))

    async def rename_group(self, group, name):
        self.simulator.update("example.Group", group, name=name)

    async def join(self, person, group):
        groups = self.simulator.record("example.Person", person)["groups"]
        self.simulator.update("example.Person", person, groups=[*groups, group])

    async def set_email(self, person, email):
        self.simulator.update("example.Person", person, email=email)

    async def remove(self, person):
        self.simulator.remove("example.Person", person)


SYSTEMS = {"genetec": GenetecSystem, "2n": TwoNSystem, "tribefire": TribefireSystem}
