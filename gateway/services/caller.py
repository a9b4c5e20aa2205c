"""Who is calling, and what they may do."""

from dataclasses import dataclass, replace
from typing import get_args

from pydantic import SecretStr

from gateway.config import ApiKey, Scope
from gateway.model.errors import Rejection


def forbidden(message: str) -> Rejection:
    return Rejection(403, "forbidden", message)


@dataclass(frozen=True, slots=True)
class Caller:
    name: str
    key: ApiKey
    request_id: str

    @classmethod
    def the_gateway(cls) -> "Caller":
        """For what it does by itself. No key's name can look like this."""
        return cls("(gateway)", ApiKey.model_construct(key=SecretStr(""), scopes=frozenset(["admin"])), "timer")

    @property
    def reaches_every_door(self) -> bool:
        return self.key.targets is None and self.key.doors is None

    def require(self, scope: Scope) -> None:
        if lack := self._lack(scope):
            raise forbidden(f"the key {self.name} {lack}")

    @property
    def usable_scopes(self) -> list[Scope]:
        return [scope for scope in get_args(Scope) if not self._lack(scope)]

    def _lack(self, scope: Scope) -> str | None:
        if scope not in self.key.scopes and "admin" not in self.key.scopes:
            return f"lacks the scope {scope}"
        if scope in ("people:write", "scim") and self.key.targets is not None:
            return "is confined to some targets, so it cannot change people: their groups could grant any target"
        return None

    def with_scope(self, scope: Scope) -> "Caller":
        """For a service that has authorised the caller, and has another do a part of the work."""
        return replace(self, key=self.key.model_copy(update={"scopes": self.key.scopes | {scope}}))

    def reaches(self, target: str) -> bool:
        return self.key.targets is None or target in self.key.targets

    def reaches_doors_of(self, target: str) -> bool:
        doors = self.key.doors
        return self.reaches(target) and (doors is None or any(door.startswith(f"{target}/") for door in doors))

    def reaches_door(self, target: str, *ids: str | None) -> bool:
        if not self.reaches(target) or self.key.doors is None:
            return self.reaches(target)
        wanted = {door.partition("/")[2].lower() for door in self.key.doors if door.startswith(f"{target}/")}
        return bool(wanted & {"*", *(door_id.lower() for door_id in ids if door_id)})
