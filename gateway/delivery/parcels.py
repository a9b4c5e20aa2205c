"""How far one delivery has come within an attempt, and what that amounts to."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from gateway.delivery.claims import Claim, sealed
from gateway.delivery.goals import NO_RECORD, Goal
from gateway.model.credentials import Credential, credentials_of
from gateway.model.deliveries import Outcome
from gateway.model.doubt import LateWrite
from gateway.model.errors import Code, Failure
from gateway.port import Assignment, Profile, Record, Request, Written
from gateway.port.records import PROFILE_ACCESS
from gateway.store.credentials import by_key, kind_of
from gateway.store.vault import Vault

# A record may read back stale for a moment, so a difference is a refusal only once it has been seen this often.
_READ_BACKS = 3
_REVOKED_ALONE = "access: what was taken away is gone from the target, although the rest was refused"


@dataclass(slots=True)
class Result:
    claim: Claim
    outcome: Outcome
    # What is left of the claim's late write.
    late: LateWrite | None = None
    # A write of this attempt that may yet land.
    loose: LateWrite | None = None
    # By key: what was taken off the record, and a restored store may never have heard of.
    forgotten: Mapping[str, Credential] = field(default_factory=dict)

    @property
    def is_open(self) -> bool:
        outcome = self.outcome
        return not (outcome.confirmed or outcome.failure or outcome.held_back or outcome.unsure_until)


@dataclass(slots=True, eq=False)
class Parcel:
    claim: Claim
    assignment: Assignment
    vault: Vault
    # No read of this attempt is older. A late write may land between a read and the end of the attempt.
    begun_at: float
    late: LateWrite | None
    remote_id: str | None = None
    record: Record | None = None
    goal: Goal = NO_RECORD
    was_too_wide: bool = False
    failure: Failure | None = None
    # The record is as the goal says; it has lost all that it should, whatever else; other records were looked at.
    arrived: bool = False
    revoked_alone: bool = False
    asked_around: bool = False
    notes: tuple[str, ...] = ()
    loose: LateWrite | None = None
    # This attempt has made the record, so it holds the person's own credentials and nothing else.
    created: bool = False
    # What the record had when it was first read.
    had: Sequence[Credential] = ()
    forgotten: dict[str, Credential] = field(default_factory=dict)
    # Revoked credentials that others have put on the record.
    kept_out: Sequence[Credential] = ()

    @property
    def revokes(self) -> bool:
        """Also when nobody asked for one: a restore can bring back what was revoked long ago."""
        return self.claim.delivery.revoked_at is not None or self.was_too_wide

    @property
    def differences(self) -> list[str]:
        return self.goal.differences(self.record)

    @property
    def narrowed(self) -> Profile | None:
        return self.goal.narrowed(self.record)

    @property
    def has_unsaved(self) -> bool:
        return bool(self.assignment.set_aside) and self.assignment.set_aside != self.claim.set_aside

    @property
    def reviving(self) -> list[Credential]:
        """Others' credentials in the record, which open nothing now and would once it is as planned."""
        record, profile, person = self.record, self.goal.profile, self.claim.person
        if not (record and profile and person):
            return []
        now = datetime.now(UTC)
        dormant = {*self.had}.difference(record.credentials(working_at=now))
        if not (dormant and (dormant := dormant.difference(by_key(person, self.vault).values()))):
            return []
        planned = replace(record, profile=profile, pins=None).credentials(working_at=now)
        return [each for each in planned if each in dormant]

    @property
    def taken_off(self) -> list[Credential]:
        left = self.record.credentials() if self.record else ()
        return [each for each in self.had if each not in left]

    def keep_out(self, revoked: Sequence[Credential]) -> None:
        self.kept_out = revoked
        self.notes += tuple(
            "pin: a revoked PIN was taken off the record"
            if each.kind == "pin"
            else f"{each.kind}s: {each.value} is revoked, and was taken off the record"
            for each in revoked
        )
        self.saw(self.record, self.goal)

    def saw(self, record: Record | None, goal: Goal) -> None:
        self.record, self.goal = record, goal.without(self.kept_out) if self.kept_out else goal
        if record:
            self.remote_id = self.assignment.remote_id = record.remote_id
            self.was_too_wide |= goal.plan is not None and self.narrowed is not None

    def look_for_late_write(self) -> None:
        """After the first read: a write whose effect is there is no longer on its way."""
        late = self.late
        if late and late.sent:
            as_planned = late.revision == self.claim.delivery.revision and not self.differences
            if as_planned or (self.record and late.sent == self._digest(self.record.profile)):
                self.late = None

    def sent(self, profile: Profile | None, loose: Sequence[Request], patience: float) -> None:
        """`loose` has the requests of this write that went unanswered."""
        if self.late:  # From here on, the record cannot tell that write from this one.
            self.late = replace(self.late, sent=None)
        if not loose:
            return
        now, digest = time.time(), self._digest(profile) if profile else None
        unchanged = self.record is not None and digest == self._digest(self.record.profile)
        gives = profile is not None and not unchanged and any(request.may_grant for request in loose)
        delivery, until = self.claim.delivery, now + patience
        new = LateWrite(delivery.person_id, delivery.revision, now, until * gives, until, digest if gives else None)
        self.loose = self.loose.followed_by(new) if self.loose else new

    def was_written(self, written: Written) -> None:
        self.remote_id = self.assignment.remote_id = written.remote_id or self.remote_id
        self.notes += written.warnings

    def acknowledged(self) -> None:
        self.arrived, profile = True, self.goal.profile
        if profile and not self.record:
            self.record, self.created = Record(self.remote_id or "", profile, True, self.claim.tag), True
        else:
            self.record = replace(self.record, profile=profile) if self.record and profile else None

    def judge_read_back(self) -> None:
        fields = self.differences
        if not fields:
            self.arrived = True
        elif self.goal.plan is None or self.record is None:
            state = "still there" if self.record else "not there"
            self.failure = Failure(Code.UPSTREAM_ERROR, f"the target accepted the change, but the record is {state}")
        else:
            code = Code.INVALID_VALUE if self.claim.delivery.attempts + 1 >= _READ_BACKS else Code.UPSTREAM_ERROR
            message = f"the target accepted the change, but holds something else in {', '.join(fields)}"
            self.failure = Failure(code, message, fields[0])

    def result(self, *, trusted: bool = True) -> Result:
        """Unless `trusted`, another device may have answered, and only what was sent counts."""
        if not trusted:
            late = self.claim.late and replace(self.claim.late, sent=None)
            return Result(self.claim, Outcome(), late, self.loose)
        plan, record = self.goal.plan, self.record
        outcome, revokes = Outcome(), self.revokes
        shortfall = plan.shortfall if plan and self.arrived and not self.goal.held_back else None
        outcome.failure, outcome.found_too_wide = self.failure or shortfall, self.was_too_wide
        outcome.remote_id, outcome.memo = self.remote_id, self.assignment.memo
        outcome.warnings = (*plan.warnings, *self.notes) if plan else self.notes
        taken_away = revokes and (self.arrived or self.revoked_alone) and self.asked_around
        if taken_away and self.late and self.late.holds_back(self.claim.delivery.revision, self.begun_at):
            outcome.unsure_until = self.late.holds_until
            return Result(self.claim, outcome, self.late, self.loose, self.forgotten)
        complete = self.arrived and (taken_away or not revokes)
        outcome.revocation_confirmed, outcome.held_back = taken_away, complete and self.goal.held_back
        outcome.confirmed = complete and not (outcome.failure or outcome.held_back)
        outcome.absent = outcome.confirmed and record is None
        outcome.known_as = record.name if record and not record.ours else None
        outcome.left_open = left_open(self.claim, record)
        if plan and plan.still_aside:
            aside = {name: self.assignment.set_aside[name] for name in plan.still_aside}
            outcome.set_aside = sealed(self.vault, self.claim.delivery.person_id, aside)
        if outcome.failure and taken_away:
            outcome.warnings += (_REVOKED_ALONE,)
        return Result(self.claim, outcome, self.late, self.loose, self.forgotten)

    def _digest(self, profile: Profile) -> str:
        values = [getattr(profile, name) for name in PROFILE_ACCESS]
        values.append(frozenset(profile.text[name] for name in profile.opening_text))
        return self.vault.digest(repr([sorted(v) if isinstance(v, frozenset) else v for v in values]).encode())


def left_open(claim: Claim, record: Record | None) -> tuple[str, ...]:
    """The kinds of credential of which the person lost all, and of which their record has an operator's own."""
    if record is None or claim.person is None or not claim.withdrawn:
        return ()
    lost = {kind_of(each.key) for each in claim.retired if each.kind == "credential"}
    lost -= {each.kind for each in credentials_of(claim.person)}
    working = {each.kind for each in record.credentials(working_at=datetime.now(UTC))}
    if record.profile.active and record.profile.pin == "" and "pin" not in record.suspended:  # There, and unreadable.
        working.add("pin")
    return tuple(sorted(lost & working))
