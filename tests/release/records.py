"""What a simulator holds, as JSON that a later simulator can load under the same ids.

Records go in by the vendor's own interface. Only what no vendor lets a client choose is set from inside: Genetec's
GUIDs, and a 2N unit's identity.
"""

from datetime import UTC, datetime, timedelta

from simulators.genetec import seed

_GENETEC_TEXTS = ("Name", "Description", "FirstName", "LastName", "EmailAddress", "MobilePhoneNumber")
_GENETEC_KEPT = ("Guid", "EntityType", *_GENETEC_TEXTS, "Format", "Status", "Credentials", "Groups", "AccessRules")


class Genetec:
    @staticmethod
    def read(simulator):
        held = simulator.dump()
        groups = [g for g in held["groups"] if g["Guid"] != seed.EMPLOYEES and not g["Guid"].startswith("00000000-")]
        entities = (*groups, *held["credentials"], *held["cardholders"])
        return {"records": [{key: e[key] for key in _GENETEC_KEPT if key in e} for e in entities]}

    @staticmethod
    async def load(system, held):
        directory, yesterday = system.simulator.snapshot(), datetime.now(UTC) - timedelta(days=1)
        for entity in held["records"]:
            texts = {key: entity[key] for key in _GENETEC_TEXTS if entity.get(key)}
            directory.create(entity["EntityType"], yesterday, entity["Guid"], **texts)
        system.simulator.restore(directory)
        for entity in held["records"]:
            if steps := list(Genetec._steps(entity)):
                await system.write(",".join([f"entity={entity['Guid']}", *steps]))
            for rule in entity.get("AccessRules", ()):
                await system.write(f"entity={rule},AddCardholders({entity['Guid']})")

    @staticmethod
    def _steps(entity):
        match entity.get("Format"):
            case {"Type": "Keypad", "Code": code}:
                yield f"Format=KeypadCredentialFormat({code})"
            case {"Type": "LicensePlate", "RawData": plate}:
                yield f"Format=LicensePlateCredentialFormat({plate})"
            case {"BitLength": 26, "Facility": facility, "CardId": number}:
                yield f"Format=WiegandStandardCredentialFormat({facility},{number})"
            case {"BitLength": bits, "RawData": digits}:
                yield f"Format=RawCardCredentialFormat({digits},{bits})"
        for link in ("Credentials", "Groups"):
            yield from (f"{link}@{guid}" for guid in entity.get(link, ()))
        status = entity.get("Status", {})
        if status.get("ExpirationDate"):
            yield f"Status.Deactivate({status['ExpirationDate']})"
        if status.get("State") == "Inactive":
            yield "Status.Deactivate()"


class TwoN:
    @staticmethod
    def read(simulator):
        held = simulator.dump()
        users = [{key: value for key, value in u.items() if key not in ("deleted", "timestamp")} for u in held["users"]]
        return {"unit": {key: held[key] for key in ("serial_number", "series", "timestamp")}, "records": users}

    @staticmethod
    async def load(system, held):
        await system.call("PUT", "dir/create", {"users": held["records"]})
        if unit := held.get("unit"):
            device = system.simulator._device
            device.serial_number = unit["serial_number"]
            device.store.series, device.store.timestamp = unit["series"], unit["timestamp"]
            assert TwoN.read(system.simulator)["unit"] == unit


class Tribefire:
    @staticmethod
    def read(simulator):
        groups = [{"type": "example.Group"} | g for g in simulator.records("example.Group") if g["name"] != "Employees"]
        people = [{"type": "example.Person"} | person for person in simulator.records("example.Person")]
        return {"records": [{k: v for k, v in e.items() if v not in (None, [], {})} for e in groups + people]}

    @staticmethod
    async def load(system, held):
        for entity in held["records"]:
            system.simulator.add(entity["type"], **{key: value for key, value in entity.items() if key != "type"})


_VENDORS = {"genetec": Genetec, "2n": TwoN, "tribefire": Tribefire}


def read(site):
    return {name: _vendor(site, name).read(simulator) for name, simulator in site.simulators.items()}


async def load(site, held):
    """Add to each target named in `held`."""
    for name, records in held.items():
        await _vendor(site, name).load(site.systems[name], records)


def _vendor(site, name):
    return _VENDORS[site.config["targets"][name]["vendor"]]


async def summary(site):
    """For each target, a row for each person: what their record allows, without the ids that differ between runs."""
    return {
        name: sorted(
            [p.name, p.email, p.active, str(p.valid_until), sorted(p.cards), sorted(p.groups)]
            for p in await system.people()
        )
        for name, system in site.systems.items()
    }


def opened_by(site, credentials):
    """Each of these `[kind, value]` that opens a door, with the target."""
    return [
        (name, kind, value)
        for name, system in site.systems.items()
        for kind, value in credentials
        if system.lets_in(**{kind: value})
    ]


def shut_to(site, credentials):
    """Each of these that a target refuses although it has such credentials."""
    return [
        (name, kind, value)
        for name, system in site.systems.items()
        for kind, value in credentials
        if (kind != "pin" or system.has_pins) and not system.lets_in(**{kind: value})
    ]
