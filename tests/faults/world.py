"""The targets, the ways in which they misbehave, and what their operators do by hand."""

import asyncio
from contextlib import asynccontextmanager

from simulators.genetec import seed
from tests.faults.model import REFUSED_ADDRESS, TARGETS

TIMEOUT = 1.5
# Lockdowns have doors and a unit of their own, since a shut door would hide a credential that should be dead.
ALL_TARGETS = TARGETS | {"annex": "2n"}
LOCKED_DOORS, GRANTED_DOORS = ("hq/2", "hq/3", "annex/1"), ("4", "5", "6")
IN_HOURS, OUT_OF_HOURS = ("lobby", "in the evening"), ("lobby", "at other hours")
FAULTS = ("down", "unplugged", "drop_reply", "drop_reply", "garbage", "error", "expire", "reset", "hang", "late")
# In timeouts after the gateway has given up on a write: the latest that it lands.
_LATEST = 0.9
_REFUSING = {"max_text_length": len(REFUSED_ADDRESS) - 10, "refuse_text": REFUSED_ADDRESS, "refuse_status": 400}


class World:
    def __init__(self, site, random, counts):
        self.site, self.simulators, self.systems = site, site.simulators, site.systems
        self._random, self._counts = random, counts
        # By target: the records that were there before the gateway, and the ids of the remote groups.
        self.foreign, self.group_ids = {}, {}
        # The id of the hand-made record for each way that has one.
        self.twins = {}
        # The people, with the target, on whose record an operator has put something.
        self.extras = set()
        # By id, on the target that gives its ids out again.
        self._names_before_restore = {}
        self._turns = {name: asyncio.Lock() for name in ALL_TARGETS}

    async def build(self, alternate):
        for name, vendor in ALL_TARGETS.items():
            settings = {"latency_ms": 2, "events": name == "garage", "batch_size": 20, "timeout": TIMEOUT}
            switches = (await self.site.add(name, vendor, alternate=alternate, **settings)).switches
            for switch, value in (_REFUSING | ({"duplicate_credentials": "accept"} if name == "lobby" else {})).items():
                if hasattr(switches, switch):
                    setattr(switches, switch, value)
            system = self.systems[name]
            if system.has_groups:
                self.group_ids[name] = {"Employees": system.employees}
                self.group_ids[name] |= {group: await system.add_group(group) for group in ("Night", "Extra")}
            for number in range(0 if name == "garage" else 5):  # The garage is the unit that gets reset.
                await system.add(f"Foreign Person{number}", card=f"FFFFFFF{number}", pin=f"99{number}")
            if name == "lobby":
                await system.add_schedule("Evenings", "P=3")
            self.foreign[name] = await system.people()
        for number in (3, *map(int, GRANTED_DOORS)):
            self.simulators["hq"].add_door(f"Door {number}", number)
        self.simulators["hq"].attach_rule(seed.EMPLOYEES_RULE, doors={3: "Both"})

    def before_each_write(self, look):
        """No state that a write leaves behind goes unseen, however soon the next one follows."""
        for name, simulator in self.simulators.items():

            def is_write(request, name=name, plain=simulator.is_write):
                if found := plain(request):
                    look(name, "between two writes")
                return found

            simulator.is_write = is_write

    def opens_place(self, place, pin):
        target, door = place
        if target == "hq":
            return self.systems[target].lets_in(pin=pin, door=int(door))
        self.simulators[target].switches.time_profiles_active = place == IN_HOURS
        return self.systems[target].lets_in(pin=pin)

    def lets_through(self, door, side):
        """For someone whom the gateway does not manage, and who passes unless the door is blocked."""
        target, number = door.split("/")
        if target == "hq":
            return self.simulators[target].admits(self.foreign[target][0].id, int(number), side)
        return self.systems[target].lets_in("FFFFFFF0") if side == "In" else self.simulators[target].press_exit_button()

    async def our_rules(self, *, denying):
        rules = await self.systems["hq"].all_of("AccessRule", "Name,Description,IsDenyingRule")
        return [rule for rule in rules if rule["Description"].startswith("gw") and rule["IsDenyingRule"] == denying]

    def opens(self, way):
        return self.systems[way.target].lets_in(**{way.credential.kind: way.credential.value})

    async def misbehave(self, over):
        while not over.is_set():
            fault = self._random.choice(FAULTS)
            name = "garage" if fault == "reset" else self._random.choice(sorted(ALL_TARGETS))
            async with self._turns[name]:
                await self._strike(name, fault)
        for simulator in self.simulators.values():
            simulator.faults.clear()

    async def _strike(self, name, fault):
        simulator, pick = self.simulators[name], self._random
        if fault == "unplugged":
            simulator.land_within(_LATEST * TIMEOUT)  # The gateway gives up on them now, and not at its timeout.
            await simulator.stop()
        elif fault in ("expire", "reset"):
            getattr(simulator, fault)()
        elif fault == "down":
            simulator.inject(fault)
        elif fault == "late":
            self._delay_a_write(name, pick)
        else:  # Left in place until it has struck.
            writes_only = fault == "drop_reply" or pick.random() < 0.5
            simulator.inject(fault, count=pick.randint(1, 3), skip=pick.randint(0, 3), writes_only=writes_only)
        self._counts[fault] += 1
        await asyncio.sleep(pick.uniform(0.05, 0.4))
        # A request hangs until its sender gives up or the fault is taken away.
        simulator.faults[:] = [f for f in simulator.faults if f.count or (f.kind == "hang" and fault == "hang")][-3:]
        if fault == "unplugged":
            await simulator.start()

    async def snag(self, snag, pick):
        async with self._turns[snag.target]:
            self._delay_a_write(snag.target, pick, snag.text, snag.answer)
            self._counts["late"] += 1

    def _delay_a_write(self, name, pick, text="", answer=None):
        """It lands within one timeout of the moment at which the gateway gives up on it."""
        answer = answer or pick.choice(["timeout", "cut", "cut", "504", "504"])
        seconds = TIMEOUT * (pick.uniform(0.85 if text else 0.2, _LATEST) + (answer == "timeout"))
        self.simulators[name].inject(
            "late", answer=answer, latency_ms=1000 * seconds, match_body=text, writes_only=True, count=1
        )

    async def land(self):
        for simulator in self.simulators.values():
            await simulator.land()

    @asynccontextmanager
    async def _at_the_system(self, name):
        """The faults are meant for the gateway, so they wait while an operator works."""
        async with self._turns[name]:
            faults = self.simulators[name].faults
            waiting, faults[:] = faults[:], []
            yield self.systems[name]
            faults += waiting

    async def add_twin(self, way, holder):
        kind, value = way.credential
        async with self._at_the_system(way.target) as system:
            name = f"Twin {value}"
            if way in self.twins:
                return
            if TARGETS[way.target] == "genetec":
                if not (made := await self._add_genetec_twin(system, name, value)):
                    return
            elif TARGETS[way.target] == "tribefire":
                made = await self._add_tribefire_twin(system, name, way.credential, holder)
            elif kind == "plate":
                made = await system.add(name, access={"licensePlates": value})
            else:
                made = await system.add(name, **{kind: value})
            self.twins[way] = made
            self._counts["twins"] += 1

    async def _add_genetec_twin(self, system, name, card):
        """A card that opens nothing may still exist, on an inactive cardholder, say. Genetec then refuses a second."""
        made = await system.add(name)
        try:
            await system.give(made, f"RawCardCredentialFormat({card},{len(card) * 4})")
        except AssertionError as error:
            if "same value already exists" not in str(error):
                raise
            self._counts["twins_refused"] += 1
            await system.remove(made)
            return None
        return made

    async def _add_tribefire_twin(self, system, name, credential, holder):
        """A record with both someone's former id and their credential counts as theirs, so it would be no twin."""
        made = await system.add(name)
        if self._names_before_restore.get(made, "").endswith(f" {holder}"):
            in_the_way, made = made, await system.add(name)
            await system.remove(in_the_way)
        system.simulator.update("example.Person", int(made), **{f"{credential.kind}s": [credential.value]})
        return made

    async def add_extra(self, name, person_id):
        async with self._at_the_system(name) as system:
            self.extras.add((name, person_id))
            try:
                for held in await system.people():
                    if held.name.endswith(f" {person_id}"):
                        if system.has_groups:
                            await system.join(held.id, self.group_ids[name]["Extra"])
                        else:
                            await system.update(held.id, callPos=[{"peer": "2246"}])
                        self._counts["extras"] += 1
            except (AssertionError, KeyError, TypeError, ValueError):  # The gateway removed a record meanwhile.
                self._counts["extras_too_late"] += 1

    def snapshot(self):
        return {name: simulator.snapshot() for name, simulator in self.simulators.items()}, dict(self.twins)

    async def restore(self, snapshot):
        self._names_before_restore = {held.id: held.name for held in await self.systems["records"].people()}
        backups, self.twins = snapshot
        for name, backup in backups.items():
            self.simulators[name].restore(backup)
            self._counts["target_restores"] += 1
