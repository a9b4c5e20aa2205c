"""Whether a cardholder or credential is in force, and the `Status.*` calls that change it."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

from simulators.genetec.directory import Entity
from simulators.genetec.errors import SdkError
from simulators.genetec.switches import GenetecSwitches
from simulators.genetec.values import parse_date, utc_date

STATES = ("Active", "Inactive", "Expired", "Lost", "Stolen", "Requested")

# A client's "now" is already past when it arrives, so a server that refuses past dates must allow some slack.
_SLACK = timedelta(minutes=1)


class Status(NamedTuple):
    """`state` is what was last commanded; the dates are laid over it when it is read."""

    state: str
    activation: datetime | None
    expiration_type: str = "Never"
    expiration: datetime | None = None
    days: int | None = None

    def state_at(self, now: datetime, before_start: str = "Inactive") -> str:
        if self.state != "Active":
            return self.state
        if self.expiration and self.expiration <= now:
            return "Expired"
        return before_start if self.activation and now < self.activation else "Active"

    def describe(self, now: datetime, switches: GenetecSwitches) -> dict[str, Any]:
        is_untyped = switches.expired_reads_never and self.state_at(now) == "Expired"
        return {
            "ActivationDate": self.activation and utc_date(self.activation),
            "ActivationType": "SpecificDate" if self.activation else "Never",
            "ExpirationDate": utc_date(self.expiration) if self.expiration and self.days is None else None,
            "ExpirationType": "Never" if is_untyped else self.expiration_type,
            "ExpirationDuration": self.days,
            "State": self.state_at(now, switches.state_before_start),
        }

    def activated(self, now: datetime) -> "Status":
        """In force from now on. The expiry stays, so this alone does not revive someone who has expired."""
        return self._replace(state="Active", activation=min(self.activation or now, now))

    def deactivated(self, switches: GenetecSwitches) -> "Status":
        return self._replace(state="Inactive") if switches.deactivate_keeps_dates else Status("Inactive", None)

    def expiring(self, kind: str, at: datetime | None = None, days: int | None = None) -> "Status":
        return self._replace(expiration_type=kind, expiration=at, days=days)

    def dated(self, start: str | None, end: str | None, now: datetime, switches: GenetecSwitches) -> "Status":
        """With a new start, a new end, or both."""
        status = self._replace(state="Active") if switches.date_call_reenables else self
        if start is not None:
            status = status._replace(activation=_acceptable_date(start, now, switches))
        if end is not None:
            until = _acceptable_date(end, now, switches)
            if start is not None and until <= parse_date(start):
                raise SdkError("InvalidValue", "The expiration date must be after the activation date.")
            status = status.expiring("SpecificDate", until)
        return status

    def used(self, now: datetime) -> "Status":
        """After a grant, which starts or restarts an expiry that is counted in days."""
        if self.days is None or (self.expiration_type == "OnFirstUse" and self.expiration):
            return self
        return self._replace(expiration=now + timedelta(days=self.days))


def status_of(entity: Entity) -> Status:
    status: Status | None = entity.fields.get("Status")
    return status or Status("Active", entity.created)


def _acceptable_date(text: str, now: datetime, switches: GenetecSwitches) -> datetime:
    moment = parse_date(text)
    if not switches.accepts_past_dates and moment < now - _SLACK:
        raise SdkError("InvalidValue", f"The date {text} is in the past.")
    return moment
