"""Who is calling, and what they may do."""

from dataclasses import dataclass, replace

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
        if scope not in self.key.scopes and "admin" not in self.key.scopes:
            raise forbidden(f"the key {self.name} lacks the scope {scope}")
        if scope in ("people:write", "scim") and self.key.targets is not None:
            raise forbidden(f"the key {self.name} is confined to some targets, and a person's groups can grant any")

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
