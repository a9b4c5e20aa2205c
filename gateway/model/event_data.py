"""What an event's `data` can hold. Which keys it has depends on its type, as `docs/doors-and-events.md` lists."""

from typing import Any

from typing_extensions import TypedDict

from gateway.model.errors import TargetFailure


class EventData(TypedDict, total=False):
    request_id: str | None
    message: str
    error: TargetFailure
    # At a door.
    vendor_event: str
    remote_id: str | None
    credential: str
    credential_id: str
    card: str
    plate: str
    reason: str | None
    direction: str
    duress: bool
    anti_passback: bool
    originator: str
    revoked: bool
    last_holder: str | None
    outcome: str
    seconds: int | None
    # About people, credentials and groups.
    version: int
    changed: list[str]
    adopted: str
    account: str
    deactivated: bool
    kind: str
    value: str | None
    foreign: str
    forgotten: bool
    name: str | None
    count: int
    dry_run: bool
    group: str
    grants: list[dict[str, Any]]
    deleted: bool
    lockdown: str
    doors: list[str]
    # About targets and the log itself.
    operations: list[dict[str, Any]]
    action: str
    device: str | None
    before: str | None
    fields: dict[str, Any]
    credentials: list[Any]
    problem: str
    cause: str
    held: str
    since: str
    until: str
    lost: int
    webhook: str
    event: int
