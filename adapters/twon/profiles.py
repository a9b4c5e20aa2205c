"""Between a directory entry and a person, for the model that a template describes."""

import hashlib
import re
import sys
import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any
from weakref import WeakSet

from adapters.twon import calling, entries, hours, landmarks, slots
from adapters.twon.config import TwoNConfig
from adapters.twon.directory import Unit
from adapters.twon.entries import Entry, at
from adapters.twon.holdings import plates_in, spelled_uuid
from adapters.twon.outgoing import DISPLAY, Outgoing
from adapters.twon.slots import Held
from gateway.model.people import Person
from gateway.model.sharing import PEOPLE_IN_FLIGHT, Recent, Shared
from gateway.model.terms import PLAIN
from gateway.port import Assignment, Plan, Profile, Record, TargetConfig

_LAST_SECOND = 2**31 - 1
_NAME_BYTES, _LONGEST_PIN = 63, 15
_FORBIDDEN_IN_NAMES = str.maketrans("/<>", "-()")
_MOST_PLATES, _PLATES_LENGTH = 20, 255
_PLATE = re.compile(r"[A-Z0-9]{1,10}")
_ACCESS = ("card", "pin", "code", "licensePlates", "validFrom", "validTo", "accessPoints")
_DECISIVE = ("owner", "callPos", *(f"access.{key}" for key in _ACCESS))
_MANAGED_ACCESS = ("card", "pin", "licensePlates", "validFrom", "validTo", "accessPoints.enabled")
_CODES_ASIDE = "groups: the installer's switch code may open at any time, so it is off the entry while {}"
_CODES_EARLY = "valid_from: the installer's switch code stays, and may open before then"
_FIRST_PLANS, _FIRST_ENTRIES = Shared[Plan](), Shared[Outgoing]()
_RECORDS, _LATER_PLANS = Recent[Record](), Shared[tuple[Person, Plan]]()
_OF_A_KIND: defaultdict[str, WeakSet["Profiles"]] = defaultdict(WeakSet)


class Profiles:
    def __init__(self, config: TwoNConfig, site: str, template: Entry, unit: Unit) -> None:
        self.config, self.template, self._unit = config, template, unit
        # Units of one kind read an entry alike, and plan alike for someone with a plain grant.
        self.kind = sys.intern(f"{site} {config.model_dump_json(exclude={*TargetConfig.model_fields})} {template}")
        # Keeping records and plans costs more than it saves unless another unit wants them.
        self._kin = _OF_A_KIND[self.kind]
        self._kin.add(self)
        self._owner = f"gw-{site}"
        self._prefix = hashlib.sha256(site.encode()).hexdigest()[:8]
        self._access: dict[str, Any] = template.get("access") or {}
        keys = {"marker": "owner", "name": "name", "email": "email"}
        keys |= {f"attributes.{name}": key for name, key in config.attributes.items()}
        self._text_keys = {name: key for name, key in keys.items() if isinstance(at(template, key), str)}
        listing = {slots.DIAL_CODE: landmarks.DIAL_CODE, slots.DISPLAY: DISPLAY}
        self.listing_keys = {name: key for name, key in listing.items() if key in template and key not in keys.values()}
        self.fields = [*self._text_keys.values(), *self.listing_keys.values()]
        self.fields += [*(f"access.{key}" for key in _ACCESS if key in self._access)]
        self.fields += [field for field in ("callPos.peer", "deputy") if field.partition(".")[0] in template]
        self._all_paths = [*template.keys() - {"deleted"}, *(f"access.{key}" for key in self._access)]
        self.hides_new = config.hide_new_entries and DISPLAY in template and DISPLAY not in keys.values()
        # Dotted paths, without slot numbers.
        self.managed = {*self._text_keys.values(), *(f"access.{key}" for key in _MANAGED_ACCESS)}

    @property
    def may_hide(self) -> bool:
        """Hiding must never stand in the way of a revocation, so it is tried only where it is known to work."""
        return self.hides_new and bool(self._unit.hides)

    @property
    def schedules(self) -> hours.Schedules:
        return hours.Schedules(self._unit, self.config.door_switch, len(self._access.get("accessPoints", ())))

    def shows_access(self, entry: Entry) -> bool:
        """Whether an entry came with all that decides who gets in, and whose entry it is."""
        return entries.shows(entry, self.template, _DECISIVE)

    def uuid_for(self, tag: str) -> str:
        """We choose the uuid, so a create that is sent twice cannot make twins."""
        return _uuid_of(self._prefix, tag)

    def record_if_shown(self, entry: Entry, *, whole: bool) -> Record | None:
        """None unless it `shows_access`."""
        if whole or len(self._kin) == 1:
            return self.record(entry, whole=whole) if self.shows_access(entry) else None
        key = self.kind, repr(entry | {"timestamp": None})  # Unlike JSON, this can spell any text.
        (known,) = _RECORDS.each([key])
        if known is None:
            if not self.shows_access(entry):
                return None
            _RECORDS.put(key, known := self.record(entry))
        held = Held(entry, known.native.access, known.native.call_positions)
        return Record(
            known.remote_id, known.profile, known.ours, known.tag, known.manager, native=held, codes=known.codes
        )

    def record(self, entry: Entry, *, whole: bool = False) -> Record:
        held = self._held(entry, whole=whole and entries.shows(entry, self.template, self._all_paths))
        access = held.access
        text = {name: str(at(entry, key) or at(self.template, key)) for name, key in self._text_keys.items()}
        text |= {name: str(entry.get(key, self.template[key])) for name, key in self.listing_keys.items()}
        text |= slots.as_text(held.slots()) | {"switch_codes": "set" if any(access.get("code", ())) else ""}
        profile = Profile(
            text,
            active=any(point.get("enabled", True) for point in access.get("accessPoints") or [{}]),
            valid_from=_moment(access.get("validFrom")),
            valid_until=_moment(access.get("validTo")),
            cards=frozenset(card.upper() for card in access.get("card", ()) if card),
            pin=access.get("pin") or None,
            plates=frozenset(plates_in(access.get("licensePlates", "").upper())),
            hours=landmarks.hours_in(access),
            opening_text=_opening(text),
        )
        digits, owner = entry["uuid"].replace("-", "").lower(), entry.get("owner") or ""
        tag = digits[8:] if digits.startswith(self._prefix) else None
        ours = owner == self._owner or (tag is not None and not owner)
        manager = None if ours or not owner else entries.MANAGERS.get(owner, owner)
        if not ours and landmarks.schedule_name(entry):
            manager = "the installer, as a schedule"
        codes = frozenset(filter(None, access.get("code", ())))
        return Record(entry["uuid"].upper(), profile, ours, tag, manager, native=held, codes=codes)

    def plan(self, assignment: Assignment, person: Person, record: Record | None) -> Plan:
        has_history = assignment.memo or assignment.set_aside or assignment.lapsed
        if has_history or assignment.groups or assignment.terms is not PLAIN:
            return self._plan(assignment, person, record)
        if record is None:
            return _FIRST_PLANS.get(person, self.kind, self._plan, assignment, person, None)
        # The plan may depend on the time or on the unit's schedules, or set something aside.
        if person.valid_from or record.profile.hours or not person.active or len(self._kin) == 1:
            return self._plan(assignment, person, record)
        # The person is kept with it, so that their id stays their own.
        kind = self.kind, id(person)
        return _LATER_PLANS.get(record.profile, kind, lambda: (person, self._plan(assignment, person, record)))[1]

    def _plan(self, assignment: Assignment, person: Person, record: Record | None) -> Plan:
        warnings = [f"groups: 2N has no groups, so {name!r} means nothing here" for name in assignment.groups]
        admission = self.schedules.admission(assignment, record.profile.hours if record else ())
        start, end, in_reach = self._validity(person, warnings)
        active = person.active and in_reach and admission.admitted
        limit = _limit_on_codes(assignment, admission)
        text, still_aside = self._slots(assignment, person, record, active=active, with_codes=active and not limit)
        if active and limit and any(name.startswith(slots.CODE) for name in still_aside):
            warnings.append(_CODES_ASIDE.format(limit))
        elif _is_ahead(person.valid_from) and _codes_in(text):
            warnings.append(_CODES_EARLY)
        text, shortfall = self._text(person, warnings) | text, admission.shortfall
        if calling.is_concerned(assignment):
            held = self._calling_slots(record) | text
            changed, clash = calling.plan(assignment, person, held, self.config, warnings, hides=self.may_hide)
            text, shortfall = text | changed, shortfall or clash
        profile = Profile(
            text,
            active or "accessPoints" not in self._access,
            start,
            end,
            hours=admission.hours,
            opening_text=_opening(text),
        )
        # Unless they are only to be called, or the model cannot switch an entry off.
        if assignment.terms.admits and profile.active == active:
            cards, pin = self._cards(person, warnings), self._pin(person, warnings)
            profile = replace(profile, cards=cards, pin=pin, plates=self._plates(person, warnings))
        if not assignment.terms.whole:
            still_aside += [name for name in assignment.set_aside if name.startswith(hours.INSTALLERS)]
        return Plan(profile, (*warnings, *admission.warnings), shortfall, tuple(still_aside))

    def _slots(
        self, assignment: Assignment, person: Person, record: Record | None, *, active: bool, with_codes: bool
    ) -> tuple[dict[str, str], list[str]]:
        """What others have set, as it is to be, and the names of what stays set aside."""
        held = record.profile.text if record else {}
        text = {name: held[name] for name in (record.profile.opening_text if record else ())}
        # Whether disabling an entry stops its switch codes is unknown, so they are wiped. Someone who only lacks a
        # working grant gets them back. And switching all access points off would lose which the installer had on.
        kept = (slots.POINT,) * (not active) + (slots.CODE,) * (person.active and not with_codes)
        if record and kept:
            others = slots.worth_keeping(record.native.slots())
            assignment.set_aside |= {name: value for name, value in others.items() if name.startswith(kept)}
        if assignment.set_aside:
            entry = record.native if record else self._held(self.template)
            text |= slots.as_text(slots.restored(entry, assignment.set_aside, active=active))
        if not with_codes:
            text = {name: value for name, value in text.items() if not name.startswith(slots.CODE)}
            text["switch_codes"] = ""
        return text, [name for name in assignment.set_aside if name.startswith(kept)]

    def _calling_slots(self, record: Record | None) -> dict[str, str]:
        if record:
            return dict(record.profile.text)
        hidden = {slots.DISPLAY: ""} if self.hides_new else {}
        listing = {name: str(self.template[key]) for name, key in self.listing_keys.items()}
        return self._held(self.template).slots() | listing | hidden

    def new_entry(self, tag: str, wanted: Profile, set_aside: Mapping[str, str]) -> Outgoing:
        if set_aside:
            return self._new_entry(tag, wanted, set_aside)
        return _FIRST_ENTRIES.get(wanted, (self.kind, tag), self._new_entry, tag, wanted, set_aside)

    def _new_entry(self, tag: str, wanted: Profile, set_aside: Mapping[str, str]) -> Outgoing:
        return self.payload(self.uuid_for(tag), None, wanted, set_aside)

    def payload(
        self, entry_uuid: str, record: Record | None, wanted: Profile, set_aside: Mapping[str, str]
    ) -> Outgoing:
        """Only what differs, so that call numbers, fingerprints and all else that others set stay."""
        changed = (record.profile if record else Profile()).differences(wanted)
        held: Held = record.native if record else self._held(self.template)
        access = held.access
        # Old firmware needs the uuid first.
        flat: dict[str, Any] = {"uuid": entry_uuid} | {
            key: wanted.text[name] for name, key in (self._text_keys | self.listing_keys).items() if name in changed
        }
        if "cards" in changed:
            # Always every slot: a short array may leave the rest as they are, and a revoked card live.
            flat["access.card"] = [*sorted(wanted.cards), *[""] * len(access["card"])][: len(access["card"])]
        if "pin" in changed:
            flat["access.pin"] = wanted.pin or ""
        if "plates" in changed:
            flat["access.licensePlates"] = ",".join(sorted(wanted.plates))
        if changed.keys() & {"valid_from", "valid_until"}:
            flat["access.validFrom"] = self._seconds(wanted.valid_from)
            flat["access.validTo"] = self._seconds(wanted.valid_until)
        if "accessPoints" in access and any(name.startswith(("active", "hours", slots.POINT)) for name in changed):
            # What the unit did not show of a point is not written either: the default is "at all hours".
            points = entries.overlaid([{}] * len(access["accessPoints"]), held.entry["access"]["accessPoints"])
            if "hours" in changed:
                points = [point | {"profiles": "".join(wanted.hours[n : n + 1])} for n, point in enumerate(points)]
            flat["access.accessPoints"] = [
                point | {"enabled": wanted.active and wanted.text.get(f"{slots.POINT}{n}") != slots.OFF}
                for n, point in enumerate(points, 1)
            ]
        codes = [_code(f"{slots.CODE}{n}", code, wanted, set_aside) for n, code in enumerate(access.get("code", ()), 1)]
        if codes != access.get("code", []):
            flat["access.code"] = codes
        return Outgoing(entries.nested(flat | slots.calling_changes(held, wanted.text, changed, set_aside)))

    def _held(self, entry: Entry, *, whole: bool = False) -> Held:
        access = entries.overlaid(self._access, entry.get("access"))
        return Held(entry, access, entries.overlaid(self.template.get("callPos", []), entry.get("callPos")), whole)

    def _seconds(self, moment: datetime | None) -> str | int:
        seconds = int(moment.timestamp()) if moment else 0
        return seconds if isinstance(self._access["validFrom"], int) else str(seconds)

    def _text(self, person: Person, warnings: list[str]) -> dict[str, str]:
        allowed = person.name.translate(_FORBIDDEN_IN_NAMES)
        if allowed != person.name:
            warnings.append("name: the unit forbids /, < and >, so they became -, ( and )")
        name = allowed.encode()[:_NAME_BYTES].decode(errors="ignore").rstrip()
        if name != allowed:
            warnings.append(f"name: cut to the unit's {_NAME_BYTES} bytes")
        text = {"marker": self._owner, "name": name, "email": person.email or ""}
        if "," in text["email"]:
            text["email"] = ""
            warnings.append("email: the unit takes one address")
        text |= {f"attributes.{key}": person.attributes.get(key, "") for key in self.config.attributes}
        warnings += [
            f"{key}: this model cannot hold it" for key, value in text.items() if value and key not in self._text_keys
        ]
        return {key: text[key] or str(at(self.template, path)) for key, path in self._text_keys.items()}

    def _validity(self, person: Person, warnings: list[str]) -> tuple[datetime | None, datetime | None, bool]:
        """The bounds, and whether the person's time falls within what the unit can count at all."""
        start, end = (int(moment.timestamp()) if moment else None for moment in (person.valid_from, person.valid_until))
        if "validFrom" not in self._access:
            warnings += ["valid_until: this model has no validity"] if start is not None or end is not None else []
            return None, None, True
        if start is not None and start >= _LAST_SECOND:
            warnings.append("valid_from: the unit counts only to January 2038, so the person is disabled there")
            return None, None, False
        if end is not None and end > _LAST_SECOND:
            warnings.append("valid_until: the unit counts only to January 2038, so access ends then")
        # Zero would mean "no limit".
        return _moment(max(start or 0, 0)), None if end is None else _moment(min(max(end, 1), _LAST_SECOND)), True

    def _cards(self, person: Person, warnings: list[str]) -> frozenset[str]:
        slots, held = len(self._access.get("card", ())), set[str]()
        for card in person.cards:
            digits = card.hex or card.key if card.kind in self.config.card_formats else None
            if not slots:
                warnings.append(f"cards: this model holds no cards, so not {card.text}")
            elif digits is None:
                hint = f"; see {card.format}_as_hex" if card.format in ("wiegand26", "csn32") else ""
                warnings.append(f"cards: 2N has no form for the {card.format} card {card.text}{hint}")
            elif len(held) >= slots and digits not in held:
                warnings.append(f"cards: the unit holds {slots} cards a person, so not {card.text}")
            else:
                held.add(digits)
        return frozenset(held)

    def _pin(self, person: Person, warnings: list[str]) -> str | None:
        if person.pin and "pin" not in self._access:
            warnings.append("pin: this model holds no PIN")
            return None
        if person.pin and len(person.pin) > _LONGEST_PIN:
            warnings.append(f"pin: the unit takes at most {_LONGEST_PIN} digits")
            return None
        if person.pin and self.config.silent_alarm and int(person.pin) % 2:
            warnings.append("pin: with Silent Alarm on, use even PINs: an odd one may be someone's duress code")
        return person.pin

    def _plates(self, person: Person, warnings: list[str]) -> frozenset[str]:
        held: list[str] = []
        for plate in person.plates:
            if "licensePlates" not in self._access:
                warnings.append(f"plates: this model holds no plates, so not {plate}")
            elif not _PLATE.fullmatch(plate):
                warnings.append(f"plates: the unit takes up to 10 of A-Z and 0-9, so not {plate}")
            elif len(held) >= _MOST_PLATES or len(",".join([*held, plate])) > _PLATES_LENGTH:
                warnings.append(f"plates: the unit has no room for {plate}")
            else:
                held.append(plate)
        return frozenset(held)


@lru_cache(maxsize=2 * PEOPLE_IN_FLIGHT)
def _uuid_of(prefix: str, tag: str) -> str:
    return spelled_uuid((prefix + tag).upper())


def _codes_in(text: Mapping[str, str]) -> frozenset[str]:
    return frozenset(name for name, value in text.items() if value and name.startswith(slots.CODE))


def _opening(text: Mapping[str, str]) -> frozenset[str]:
    return slots.numbers_in(text) | _codes_in(text)


def _is_ahead(moment: datetime | None) -> bool:
    return moment is not None and moment.timestamp() > time.time()


def _limit_on_codes(assignment: Assignment, admission: hours.Admission) -> str | None:
    """Whether an entry's hours and dates stop its switch codes is unknown, so a grant must not rely on that."""
    if admission.is_scheduled:
        return "a schedule holds"
    return "the membership has not begun" if _is_ahead(assignment.terms.valid_from) else None


def _code(name: str, held: str, wanted: Profile, set_aside: Mapping[str, str]) -> str:
    if not wanted.active or wanted.text.get(name) == "":
        return ""
    if held:
        return "" if wanted.text.get("switch_codes") == "" else held
    return set_aside.get(name, "") if name in wanted.text else ""


def _moment(seconds: str | int | None) -> datetime | None:
    return datetime.fromtimestamp(int(seconds), UTC) if seconds and int(seconds) else None
