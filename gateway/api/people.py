"""The people routes."""

from collections import Counter
from collections.abc import Callable
from typing import Any, Literal, NotRequired, Self, cast

from aiohttp import web
from pydantic import Field, SkipValidation, StrictBool, model_validator
from pydantic_core import to_json
from typing_extensions import TypedDict

from gateway.api import conditions
from gateway.api.body import too_large
from gateway.api.cursors import Cursor, cursor_for, position_of
from gateway.api.replies import SYNC_STATUS_CODES, AnyCode, reply, reply_with_items
from gateway.api.routing import Call, MergePatch, Routes, Waiting
from gateway.model.cards import AnyCard, Card
from gateway.model.deliveries import SyncStatus, overall
from gateway.model.errors import FieldError, Rejection
from gateway.model.fields import Id, Input, Text, iso, validated
from gateway.model.people import DROPS, Dates, Listing, Person
from gateway.port import turns
from gateway.services.edits import Edit
from gateway.services.reports import Report
from gateway.services.sync import Sync
from gateway.store.people import Stored
from gateway.store.search import Search

routes = Routes()
MAX_BATCH = 10_000
_CONDITIONS = conditions.described("person")


class ShownAccount(TypedDict):
    # The SCIM user's id. Null if the user was deleted, and the deactivation still holds.
    id: str | None
    active: bool


class ShownPerson(TypedDict):
    id: str
    version: int
    first_name: str | None
    last_name: str | None
    email: str | None
    phone: str | None
    active: bool
    valid_from: str | None
    valid_until: str | None
    groups: list[str]
    cards: list[Card]
    card_texts: list[str]
    plates: list[str]
    attributes: dict[str, str]
    group_validity: dict[str, Dates]
    call_numbers: list[str]
    dial_code: str | None
    has_pin: bool
    deleted: bool
    blocked: bool
    dropped: Literal["missing", "left"] | None
    visitor: bool
    scim: ShownAccount | None
    updated_at: str
    sync: Sync


class DeletedPerson(TypedDict):
    id: str
    sync: Sync


class Deleting(Waiting):
    erase: bool = Field(False, description="Forget at once who they were, also in the event log")


class NewCard(Input):
    card: AnyCard
    reassign: StrictBool = Field(False, description="Take it from its holder, if they are inactive or expired")


class PinQuery(Waiting):
    qr: bool = Field(False, description="Make a PIN of ten digits, and show it as a QR code too")


class GeneratedPin(TypedDict):
    pin: str
    # A PNG image, as a `data:` address.
    qr: NotRequired[str]
    sync: Sync


class PeoplePage(TypedDict):
    items: list[ShownPerson]
    next_cursor: str | None
    warnings: NotRequired[list[str]]


class PeopleQuery(Input):
    limit: int = Field(100, ge=1, le=1000)
    cursor: Cursor = ""
    q: Text | None = Field(
        None,
        description="Beginnings of words of the name, or of the id, e-mail, a card or a plate. "
        "Also a card in any spelling, or as it is printed",
    )
    group: Id | None = None
    target: Id | None = None
    sync_status: SyncStatus | None = Field(None, description="With `target`, the status on that target")
    active: bool | None = Field(None, description="Someone who is blocked or deleted counts as not active")
    email: Text | None = Field(None, description="The whole address, in any case")
    sync: bool = Field(True, description="False leaves out each person's `sync`, which is much quicker")


class PersonPatch(Person, MergePatch):
    """The fields to change. One that is left out is kept, and null clears it."""


class BatchItem(Input):
    op: Literal["put", "patch", "merge", "delete"] = Field(description="`merge` patches a person, or creates them")
    id: Id
    person: SkipValidation[PersonPatch | Person | None] = None
    listed: Listing | None = Field(
        None,
        description="For a patch from a staff list. `missing` and `left` make the person inactive and `dropped`. "
        "`present` undoes the first and `staying` the second, unless another write has named `active` since",
    )

    @model_validator(mode="after")
    def _person_unless_delete(self) -> Self:
        if self.op != "delete" and self.person is None:
            raise ValueError(f"{self.op} needs a person")
        if self.listed is not None and self.op in ("put", "delete"):
            raise ValueError("listed goes with patch or merge")
        return self


class Batch(Input):
    items: list[SkipValidation[BatchItem]] = Field(json_schema_extra={"maxItems": MAX_BATCH})
    dry_run: StrictBool = False


class ItemProblem(TypedDict):
    code: AnyCode
    message: str
    errors: list[FieldError]


class BatchResult(TypedDict):
    id: str | None
    status: Literal["applied", "pending", "partial", "failed", "rejected"]
    version: NotRequired[int]
    # The fields that this item changed.
    changed: NotRequired[list[str]]
    sync: NotRequired[Sync]
    error: NotRequired[ItemProblem]


class BatchReport(TypedDict):
    status: SyncStatus
    counts: dict[str, int]
    items: list[BatchResult]


def written(body: Any) -> dict[int, Any]:
    return dict.fromkeys((200, 202, 207), body)


@routes.add(
    "PUT", "/v1/people/{id}", "people:write", written(ShownPerson), query=Waiting, body=Person, headers=_CONDITIONS
)
async def put_person(call: Call) -> web.Response:
    """Store a person, and deliver them to the targets that their groups grant."""
    return await _write(call, whole=True)


@routes.add(
    "PATCH",
    "/v1/people/{id}",
    "people:write",
    written(ShownPerson),
    query=Waiting,
    body=PersonPatch,
    headers=_CONDITIONS,
)
async def patch_person(call: Call) -> web.Response:
    """Change some fields of a person, by JSON merge patch."""
    return await _write(call, whole=False)


@routes.add("DELETE", "/v1/people/{id}", "people:write", written(DeletedPerson), query=Deleting, headers=_CONDITIONS)
async def delete_person(call: Call) -> web.Response:
    """Take a person off every target. They show as `deleted` until all have confirmed."""
    query, service = call.query(Deleting), call.gateway.people
    edit = Edit(call.id, None, _precondition(call.request))
    report = await (service.erase if query.erase else service.write_one)(call.caller, edit, query.wait)
    if "superseded" not in report.sync:
        report.sync.pop("message", None)
    return reply(DeletedPerson(id=report.stored.id, sync=report.sync), SYNC_STATUS_CODES[report.sync["status"]])


@routes.add("POST", "/v1/people/{id}/block", "people:write", written(ShownPerson), query=Waiting, repeatable=True)
async def block_person(call: Call) -> web.Response:
    """Switch a person off everywhere, whatever later writes say."""
    return person_reply(await call.gateway.people.set_blocked(call.caller, call.id, True, call.query(Waiting).wait))


@routes.add("POST", "/v1/people/{id}/unblock", "people:write", written(ShownPerson), query=Waiting, repeatable=True)
async def unblock_person(call: Call) -> web.Response:
    """Lift a block. The person is then as active as their fields say."""
    return person_reply(await call.gateway.people.set_blocked(call.caller, call.id, False, call.query(Waiting).wait))


@routes.add("POST", "/v1/people/{id}/unlink", "people:write", written(ShownPerson), query=Waiting, repeatable=True)
async def unlink_person(call: Call) -> web.Response:
    """Part a person from their SCIM account, and take them out of its groups. They are as active as they were."""
    return person_reply(await call.gateway.provided_users.unlink(call.caller, call.id, call.query(Waiting).wait))


@routes.add(
    "POST", "/v1/people/{id}/cards", "people:write", written(ShownPerson), query=Waiting, body=NewCard, repeatable=True
)
async def add_card(call: Call) -> web.Response:
    """Give a person one more card."""
    new, wait = call.parsed(NewCard), call.query(Waiting).wait
    return person_reply(
        await call.gateway.people.add_card(call.caller, call.id, new.card, reassign=new.reassign, wait=wait)
    )


@routes.add(
    "POST", "/v1/people/{id}/pin:generate", "people:write", written(GeneratedPin), query=PinQuery, secret_reply=True
)
async def generate_pin(call: Call) -> web.Response:
    """Replace a person's PIN by an unused one. It is shown in this reply, and never again."""
    query = call.query(PinQuery)
    secret, report = await call.gateway.pins.generate(call.caller, call.id, query.wait, qr=query.qr)
    return reply({**secret, "sync": report.sync}, SYNC_STATUS_CODES[report.sync["status"]])


@routes.add("GET", "/v1/people/{id}", "people:read", {200: ShownPerson})
async def get_person(call: Call) -> web.Response:
    """A person, and their status on each target."""
    return person_reply(await call.gateway.people.get(call.caller, call.id), 200)


@routes.add("GET", "/v1/people", "people:read", {200: PeoplePage}, query=PeopleQuery)
async def list_people(call: Call) -> web.Response:
    """List or search people."""
    query = call.query(PeopleQuery)
    search = Search(query.q, query.group, query.target, query.sync_status, query.active, query.email)
    service, after = call.gateway.people, position_of(query.cursor)
    if query.sync:
        reports, following = await service.page(call.caller, search, after, query.limit)
        items: list[Any] = [shown_person(report) for report in reports]
    else:
        found, following = await service.bare_page(call.caller, search, after, query.limit)
        items = [_bare(stored) for stored in found]
    page = PeoplePage(items=items, next_cursor=cursor_for(following))
    if not items and (warnings := await service.doubts_about(search)):
        page["warnings"] = warnings
    return reply(page)


@routes.add(
    "POST",
    "/v1/people:batch",
    "people:write",
    written(BatchReport),
    query=Waiting,
    body=Batch,
    large=True,
    repeatable=True,
)
async def batch_people(call: Call) -> web.Response:
    """Write up to 10,000 people. An invalid item is rejected alone."""
    wait, batch = call.query(Waiting).wait, call.parsed(Batch)
    if len(batch.items) > MAX_BATCH:
        raise too_large(f"a batch has at most {MAX_BATCH} items")
    parsed: list[Edit | Rejection] = await turns.mapped(_edit_from, batch.items)
    edits, service = [edit for edit in parsed if isinstance(edit, Edit)], call.gateway.people
    reports = turns.emptying(
        await (service.rehearse(call.caller, edits) if batch.dry_run else service.write(call.caller, edits, wait))
    )
    del edits
    counts, items = Counter[str](), []
    for item, edit in zip(turns.emptying(batch.items), turns.emptying(parsed), strict=True):
        result = _batch_result(item, next(reports) if isinstance(edit, Edit) else edit)
        counts[result["status"]] += 1
        items.append(to_json(result))
        await turns.give_way()
    shown = dict.fromkeys(("applied", "pending", "partial", "failed", "rejected"), 0) | counts
    return reply_with_items({"status": overall(counts), "counts": shown}, items, SYNC_STATUS_CODES[overall(counts)])


async def _write(call: Call, *, whole: bool) -> web.Response:
    edit = Edit.parse(call.id, call.json(), whole=whole, precondition=_precondition(call.request))
    return person_reply(await call.gateway.people.write_one(call.caller, edit, call.query(Waiting).wait))


def _etag(stored: Stored) -> str:
    """With the time in it, since versions start again when an id is used anew."""
    return f"{stored.version}-{int(stored.updated_at * 1000):x}"


def _precondition(request: web.Request) -> Callable[[Stored | None], None] | None:
    if not conditions.are_given(request):
        return None

    def check(stored: Stored | None) -> None:
        if not conditions.are_met(request, [_etag(stored), str(stored.version)] if stored else ()):
            state = f"is at version {stored.version}" if stored else "does not exist"
            raise Rejection(412, "precondition_failed", f"the person {state}")

    return check


def _edit_from(given: object) -> Edit | Rejection:
    try:
        item = validated(BatchItem, given)
        if item.op == "delete":
            return Edit(item.id, None)
        return Edit.parse(
            item.id, item.person, whole=item.op == "put", patch_creates=item.op == "merge", listed=item.listed
        )
    except Rejection as rejection:
        return rejection.with_traceback(None)


def _batch_result(item: object, outcome: Report | Rejection) -> BatchResult:
    if isinstance(outcome, Report):
        stored, sync = outcome.stored, outcome.sync
        return BatchResult(
            id=stored.id, status=sync["status"], version=stored.version, changed=[*outcome.changed], sync=sync
        )
    given_id = item.get("id") if isinstance(item, dict) else None
    error = ItemProblem(code=outcome.code, message=outcome.message, errors=outcome.errors)
    return BatchResult(id=given_id[:200] if isinstance(given_id, str) else None, status="rejected", error=error)


def _bare(stored: Stored) -> dict[str, Any]:
    return {
        "id": stored.id,
        "version": stored.version,
        **stored.person.to_json(),
        "card_texts": [card.text for card in stored.person.cards],
        "has_pin": bool(stored.person.pin),
        "deleted": stored.deleted,
        "blocked": stored.blocked,
        "dropped": stored.stopped_by if stored.stopped_by in DROPS else None,
        "visitor": stored.visitor,
        "scim": stored.claimed and {"id": stored.claimed.account, "active": not stored.claimed.off},
        "updated_at": iso(stored.updated_at),
    }


def shown_person(report: Report) -> ShownPerson:
    return cast(ShownPerson, _bare(report.stored) | {"sync": report.sync})


def person_reply(report: Report, status: int | None = None) -> web.Response:
    headers = {"ETag": f'"{_etag(report.stored)}"'}
    return reply(shown_person(report), status or SYNC_STATUS_CODES[report.sync["status"]], headers)
