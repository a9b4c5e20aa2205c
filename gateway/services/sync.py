"""A person's standing on each target, as callers see it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NotRequired, cast

from typing_extensions import TypedDict

from gateway.model.credentials import Kind
from gateway.model.deliveries import Delivery, Status, SyncStatus, overall
from gateway.model.errors import Code, Failure, TargetFailure
from gateway.model.fields import iso
from gateway.model.terms import Allowance
from gateway.services.exposure import Exposure
from gateway.store.people import Stored
from gateway.targets import UNCONFIGURED, Target

_FIELDS = {"card": "cards", "pin": "pin", "plate": "plates"}
_NOWHERE = "none of this person's groups grants a target, so they were sent nowhere"


class TargetSync(TypedDict):
    status: Status
    warnings: list[str]
    remote_id: NotRequired[str]
    # The person is being taken off this target, or has just been.
    removal: NotRequired[bool]
    # Since when access has been waiting to be taken away.
    revocation_pending_since: NotRequired[str]
    error: NotRequired[TargetFailure]
    next_attempt_at: NotRequired[str]
    # The record holds something of others', so it stays until then, switched off.
    parked_until: NotRequired[str]


class StillOpen(TypedDict):
    target: str
    kind: Kind
    remote_id: str | None
    name: str
    # Whose record it is; null for one that the gateway does not manage.
    person: str | None


class Sync(TypedDict):
    status: SyncStatus
    targets: dict[str, TargetSync]
    superseded: NotRequired[bool]
    message: NotRequired[str]
    # Records through which something that the person has lost, or holds while inactive, may still open a door.
    still_open: list[StillOpen]
    warnings: NotRequired[list[str]]


def sync_of(
    deliveries: Sequence[Delivery],
    targets: Mapping[str, Target],
    grants: Mapping[str, Allowance] | None = None,
    ended: Sequence[str] = (),
) -> Sync:
    """`grants`, if given, shows as pending what a change of a group has not reached yet.

    `ended` names targets that the caller's own write was for; with no delivery left, they have confirmed a removal.
    """
    shown: dict[str, TargetSync] = {name: {"status": "applied", "warnings": [], "removal": True} for name in ended}
    shown |= {name: {"status": "pending", "warnings": []} for name in grants or ()}
    for delivery in deliveries:
        if grants is None or grants.get(delivery.target) == delivery.allowance:
            shown[delivery.target] = _on_target(delivery, targets.get(delivery.target))
        else:
            shown[delivery.target] = {"status": "pending", "warnings": []}
    sync: Sync = {"status": overall(entry["status"] for entry in shown.values()), "targets": shown, "still_open": []}
    if all(delivery.parked for delivery in deliveries) and not (grants or ended):
        sync["message"] = _NOWHERE
    return sync


def _on_target(delivery: Delivery, target: Target | None) -> TargetSync:
    shown: TargetSync = {"status": delivery.status, "warnings": list(delivery.warnings)}
    if delivery.remote_id:
        shown["remote_id"] = delivery.remote_id
    if not delivery.wanted:
        shown["removal"] = True
    if delivery.parked and delivery.kept_until:
        shown["parked_until"] = iso(delivery.kept_until)
    if delivery.revoked_at:
        shown["revocation_pending_since"] = iso(delivery.revoked_at)
    obstacle = None if delivery.status != "pending" else target.obstacle if target else UNCONFIGURED
    if error := obstacle or delivery.error:
        shown["error"] = error.to_json()
    if delivery.due_at and target and not target.paused:
        shown["next_attempt_at"] = iso(max(delivery.due_at, target.next_probe_at if obstacle else 0))
    return shown


def with_exposures(sync: Sync, stored: Stored, deliveries: Iterable[Delivery], exposed: Iterable[Exposure]) -> Sync:
    """A target on which something that was taken away still opens a door is never `applied`."""
    for delivery in deliveries:
        for kind in delivery.left_open:
            own = Exposure(
                "open", delivery.target, cast(Kind, kind), None, delivery.remote_id, stored.person.name, stored.id
            )
            sync["still_open"].append(still_open(own))
            sync["targets"][own.target]["warnings"].append(
                f"{_FIELDS[own.kind]}: an operator has added a {kind}, which stays"
            )
    for each in exposed:
        what = "the PIN" if each.value is None else f"the {each.kind} {each.value}"
        where = f"the record of {each.name or each.person or 'someone else'}" + f" ({each.remote_id})" * bool(
            each.remote_id
        )
        if each.state == "shared":
            warning = f"{_FIELDS[each.kind]}: on {each.target}, {where} has {what} too, and will keep it"
            entry = sync["targets"].get(each.target)
            (entry["warnings"] if entry else sync.setdefault("warnings", [])).append(warning)
            continue
        sync["still_open"].append(still_open(each))
        entry = sync["targets"].setdefault(each.target, {"status": "applied", "warnings": []})
        if entry["status"] == "applied" or (entry["status"], each.state) == ("pending", "open"):
            stays = each.state == "open"
            message = f"{what} still opens doors through {where}" + ("" if stays else ", which is being mended")
            entry["status"] = "failed" if stays else "pending"
            entry["error"] = Failure(Code.CONFLICT, message, _FIELDS[each.kind]).to_json()
    sync["status"] = overall(entry["status"] for entry in sync["targets"].values())
    return sync


def with_warnings(sync: Sync, warnings: Sequence[str]) -> Sync:
    """About the write as a whole. They stand with each target too, which is where callers look for warnings."""
    if warnings:  # The parts of `sync` may be shared, so they are replaced.
        sync["warnings"] = [*sync.get("warnings", ()), *warnings]
        sync["targets"] = {
            n: {**each, "warnings": [*each["warnings"], *warnings]} for n, each in sync["targets"].items()
        }
    return sync


def still_open(each: Exposure) -> StillOpen:
    return StillOpen(target=each.target, kind=each.kind, remote_id=each.remote_id, name=each.name, person=each.person)
