"""Listing, filtering and showing users and groups.

The library judges each filter. Where one demands an id, a name or an address, an index first finds the few to judge.
"""

import asyncio
import re
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from scim2_models import Context, Resource, ResponseParameters, ScimFilter
from scim2_models.path.expressions import Comparison, FilterNode, LogicalExpr, Not, Present, ValuePath

from gateway.api.scim.schema import GROUP, Group, User
from gateway.api.scim.wire import MOST_RESULTS, lowered, refused, refusing
from gateway.model.accounts import Account
from gateway.model.errors import Rejection
from gateway.model.fields import is_id, iso
from gateway.services.provisioning.directory import Directory
from gateway.store.accounts import ProvidedGroup

T = TypeVar("T")
Json = dict[str, Any]

_USUAL_COUNT, _SCANNED_AT_ONCE, _LONGEST_FILTER = 100, 200, 4000
# A quoted text, or a comparison with a bare word, which one of Entra's examples has.
_BARE = re.compile(r'"(?:\\.|[^"\\])*"|(\s(?:eq|ne|co|sw|ew)\s+)(?!(?:true|false|null)\b)([^\s"()\[\]]+)', re.I)


@dataclass(frozen=True)
class Query:
    filter: str | None
    start: int
    count: int
    attributes: list[str]
    excluded: list[str]

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Query":
        """From a URL's parameters or a search's body. Others are ignored: Entra adds flags of its own."""
        given = lowered(given)
        try:
            start, count = (int(str(given.get(k, usual))) for k, usual in (("startindex", 1), ("count", _USUAL_COUNT)))
        except ValueError:
            raise refused("invalidValue", "startIndex and count must be whole numbers") from None
        text = given.get("filter")
        if text is not None and not (isinstance(text, str) and len(text) <= _LONGEST_FILTER and "\0" not in text):
            raise refused("invalidFilter", f"the filter must be a text of at most {_LONGEST_FILTER} characters")
        chosen, excluded = (_names(given.get(key)) for key in ("attributes", "excludedattributes"))
        return cls(text, min(max(start, 1), 2**31), min(max(count, 0), MOST_RESULTS), chosen, excluded)

    @classmethod
    def of_one(cls, given: Mapping[str, Any]) -> "Query":
        """Paging and filters mean nothing for one resource, and must not get a change to it refused."""
        return cls.parse({name: value for name, value in given.items() if name.lower().endswith("attributes")})

    def wants(self, name: str) -> bool:
        chosen, excluded = (
            [each.rpartition(":")[2].lower() for each in some] for some in (self.attributes, self.excluded)
        )
        return any(each.partition(".")[0] == name for each in chosen) if chosen else name not in excluded


class Resources(ABC, Generic[T]):
    model: ClassVar[type[Resource[Any]]]
    # The attributes that have an index, by their names in lower case.
    indexed: ClassVar[Mapping[str, str]]

    def __init__(self, directory: Directory, base: str, query: Query) -> None:
        self.directory, self.base, self.query = directory, base, query

    @abstractmethod
    async def by(self, key: str, value: str) -> list[T]: ...

    @abstractmethod
    async def page(self, offset: int, limit: int) -> tuple[list[T], int]: ...

    @abstractmethod
    async def whole(self, items: Sequence[T], judged_by: FilterNode | None = None) -> list[Json]:
        """With as much of the costly attribute as is asked for, or as it takes to judge this filter."""

    async def one(self, resource_id: str) -> Json:
        if not (found := await self.by("id", resource_id)):
            raise Rejection.missing(self.model.__name__.lower(), resource_id)
        return (await self.shown(found))[0]

    async def shown(self, items: Sequence[T]) -> list[Json]:
        return [self._selected(each) for each in await self.whole(items)]

    async def search(self, offset: int, count: int) -> tuple[list[Json], int]:
        if self.query.filter is None:
            items, total = await self.page(offset, count)
            return await self.shown(items), total
        with refusing("invalidFilter"):
            quoted = _BARE.sub(lambda m: m[1] + ScimFilter.quote(m[2]) if m[1] else m[0], self.query.filter)
            test: ScimFilter[Any] = ScimFilter[self.model](quoted)  # type: ignore[name-defined]
        total, kept = 0, list[T]()
        async for some in self._candidates(test.ast):
            for item, whole in zip(some, await self.whole(some, test.ast), strict=True):
                with refusing("invalidFilter"):
                    if test.match(self.model.model_validate(whole)):
                        kept += [item] * (offset <= total < offset + count)
                        total += 1
                await asyncio.sleep(0)
        return await self.shown(kept), total

    def meta(self, resource_id: str, created: float, updated: float) -> Json:
        kind = self.model.__name__
        times = {"created": iso(created), "lastModified": iso(updated)}
        return {"resourceType": kind, **times, "location": f"{self.base}/{kind}s/{resource_id}"}

    async def _candidates(self, node: FilterNode) -> AsyncIterator[list[T]]:
        for name, value in _demands(node):
            if name in self.indexed:
                yield await self.by(self.indexed[name], value)
                return
        offset = 0
        while some := (await self.page(offset, _SCANNED_AT_ONCE))[0]:
            yield some
            offset += len(some)

    def _selected(self, whole: Json) -> Json:
        if not (self.query.attributes or self.query.excluded):
            return whole
        members = {"members": whole.pop("members")} if "members" in whole else {}
        with refusing("invalidPath"):
            chosen = {"attributes": self.query.attributes or None, "excludedAttributes": self.query.excluded or None}
            parameters = ResponseParameters[self.model].model_validate(chosen)  # type: ignore[name-defined]
            resource = self.model.model_validate(whole)
            return (
                resource.model_dump(scim_ctx=Context.RESOURCE_QUERY_RESPONSE, response_parameters=parameters) | members
            )


class Users(Resources[Account]):
    model = User
    indexed: ClassVar = {
        "id": "id",
        "username": "userName",
        "externalid": "externalId",
        **dict.fromkeys(("emails", "emails.value"), "emails"),
    }

    async def by(self, key: str, value: str) -> list[Account]:
        return await self.directory.users_by(key, value)

    async def page(self, offset: int, limit: int) -> tuple[list[Account], int]:
        return await self.directory.users(offset, limit)

    async def whole(self, items: Sequence[Account], judged_by: FilterNode | None = None) -> list[Json]:
        needed = "groups" in str(judged_by).lower() if judged_by else self.query.wants("groups")
        groups = await self.directory.groups_of(items) if needed and items else {}
        return [
            {**each.details.document, "id": each.id, "meta": self.meta(each.id, each.created_at, each.updated_at)}
            | ({"groups": [{"value": g.id, "display": g.name} for g in groups[each.id]]} if groups else {})
            for each in items
        ]


class Groups(Resources[ProvidedGroup]):
    model = Group
    indexed: ClassVar = {"id": "id", "displayname": "displayName", "externalid": "externalId"}

    async def by(self, key: str, value: str) -> list[ProvidedGroup]:
        return await self.directory.groups_by(key, value)

    async def page(self, offset: int, limit: int) -> tuple[list[ProvidedGroup], int]:
        return await self.directory.groups(offset, limit)

    async def whole(self, items: Sequence[ProvidedGroup], judged_by: FilterNode | None = None) -> list[Json]:
        shown = []
        for group in items:
            whole: Json = {"schemas": [GROUP], "id": group.id, "displayName": group.name}
            whole |= {"externalId": group.external_id} if group.external_id is not None else {}
            # An empty list is written out: authentik adds nobody to a group that shows none.
            if (members := await self._members(group.id, judged_by)) is not None:
                whole["members"] = [{"value": each, "$ref": f"{self.base}/Users/{each}"} for each in members]
            shown.append(whole | {"meta": self.meta(group.id, group.created_at, group.updated_at)})
        return shown

    async def _members(self, group_id: str, judged_by: FilterNode | None) -> list[str] | None:
        if judged_by is None:
            return await self.directory.members(group_id) if self.query.wants("members") else None
        about = [(name, node) for name, node in _leaves(judged_by) if name.partition(".")[0] == "members"]
        if all(
            isinstance(n, Comparison) and n.op == "eq" and name in ("members", "members.value") for name, n in about
        ):
            named = {str(node.value) for _, node in about if isinstance(node, Comparison)}
            named = {each for each in named if is_id(each)}
            return await self.directory.members(group_id, named) if named else None
        return await self.directory.members(group_id)


def _names(given: object) -> list[str]:
    parts = given if isinstance(given, list) else [given or ""]
    return [name for part in parts for name in map(str.strip, str(part).split(",")) if name][:100]


def _name(node: Comparison | Present | ValuePath, within: str) -> str:
    return ".".join(filter(None, (within, node.attr_path.attr, node.attr_path.sub_attr))).lower()


def _demands(node: FilterNode, within: str = "") -> Iterator[tuple[str, str]]:
    """The attributes that must equal a text for the filter to hold."""
    if isinstance(node, LogicalExpr) and node.op == "and":
        for term in node.terms:
            yield from _demands(term, within)
    elif isinstance(node, ValuePath):
        yield from _demands(node.val_filter, _name(node, within))
    elif isinstance(node, Comparison) and node.op == "eq" and isinstance(node.value, str) and node.value.isprintable():
        yield _name(node, within), node.value


def _leaves(node: FilterNode, within: str = "") -> Iterator[tuple[str, FilterNode]]:
    if isinstance(node, LogicalExpr):
        for term in node.terms:
            yield from _leaves(term, within)
    elif isinstance(node, Not):
        yield from [(within, node)] if within else _leaves(node.expr)
    elif isinstance(node, ValuePath):
        yield from _leaves(node.val_filter, _name(node, within))
    elif isinstance(node, Comparison | Present):
        yield _name(node, within), node
