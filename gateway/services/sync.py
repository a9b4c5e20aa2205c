"""A person's standing on each target, as callers see it."""

from collections.abc import Iterable, Mapping
from typing import NotRequired

from typing_extensions import TypedDict

from gateway.model.deliveries import Delivery, Status, SyncStatus, overall
from gateway.model.errors import Code, Failure, TargetFailure
from gateway.model.fields import iso
from gateway.targets import Target

_UNCONFIGURED = Failure(Code.UNREACHABLE, "this target is no longer in the config")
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


class Sync(TypedDict):
    status: SyncStatus
    targets: dict[str, TargetSync]
    superseded: NotRequired[bool]
    message: NotRequired[str]


def sync_of(
    deliveries: Iterable[Delivery],
    targets: Mapping[str, Target],
    grants: Mapping[str, tuple[str, ...]] | None = None,
    ended: Iterable[str] = (),
) -> Sync:
    """`grants`, if given, shows as pending what a change of a group has not reached yet.

    `ended` names targets that the caller's own write was for; with no delivery left, they have confirmed a removal.
    """
    shown: dict[str, TargetSync] = {name: {"status": "applied", "warnings": [], "removal": True} for name in ended}
    shown |= {name: {"status": "pending", "warnings": []} for name in grants or ()}
    for delivery in deliveries:
        if grants is None or grants.get(delivery.target) == (delivery.groups if delivery.wanted else None):
            shown[delivery.target] = _on_target(delivery, targets.get(delivery.target))
        else:
            shown[delivery.target] = {"status": "pending", "warnings": []}
    sync: Sync = {"status": overall(entry["status"] for entry in shown.values()), "targets": shown}
    if not shown:
        sync["message"] = _NOWHERE
    return sync


def _on_target(delivery: Delivery, target: Target | None) -> TargetSync:
    shown: TargetSync = {"status": delivery.status, "warnings": list(delivery.warnings)}
    if delivery.remote_id:
        shown["remote_id"] = delivery.remote_id
    if not delivery.wanted:
        shown["removal"] = True
    if delivery.revoked_at:
        shown["revocation_pending_since"] = iso(delivery.revoked_at)
    obstacle = None if delivery.status != "pending" else target.obstacle if target else _UNCONFIGURED
    if error := obstacle or delivery.error:
        shown["error"] = error.to_json()
    if delivery.due_at and target and not target.paused:
        shown["next_attempt_at"] = iso(max(delivery.due_at, target.next_probe_at if obstacle else 0))
    return shown
