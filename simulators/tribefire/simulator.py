"""The tribefire simulator: its state, and what tests and the `/_sim/` controls can do with it."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

from aiohttp import web
from pydantic import BaseModel, ConfigDict

from simulators.base import Presentation, Simulator
from simulators.tribefire.admission import is_admitted
from simulators.tribefire.auth_model import AUTH_MODEL
from simulators.tribefire.demo_model import GROUP, demo_model
from simulators.tribefire.errors import Refusal
from simulators.tribefire.model import EntityType, Model
from simulators.tribefire.plain import from_plain, plain_entity, plain_id, resolve, write_plain
from simulators.tribefire.servlet import BASE_PATH, Servlet, route_of
from simulators.tribefire.sessions import Sessions
from simulators.tribefire.store import Backup, Store
from simulators.tribefire.switches import TribefireSwitches
from simulators.tribefire.values import entities_in


class _NewEntity(BaseModel):
    """The body of `POST /_sim/entities`."""

    model_config = ConfigDict(extra="forbid")

    access: str = "demo"
    type: str
    values: dict[str, Any] = {}


class TribefireSimulator(Simulator[TribefireSwitches]):
    """`add`, `update` and `remove` act as an administrator would: with no session, constraints or counters."""

    base_path = BASE_PATH

    def __init__(
        self, switches: TribefireSwitches | None = None, *, latency_ms: float = 0, serial: bool = False
    ) -> None:
        super().__init__(switches or TribefireSwitches(), latency_ms=latency_ms, serial=serial)
        # Only ever changed in place, so that a late request lands in the stores of its own time.
        self._stores: dict[str, Store] = {}
        self.reset()

    def add(self, type_name: str, /, *, access: str = "demo", **values: Any) -> Any:
        """Store an entity and give its id. `values` are as in `dump()`, and may have `id` and `partition`."""
        with self._administering(access, type_name) as (store, entity_type):
            entity_id = from_plain(store, values.pop("id", None), entity_type.id_type)
            entity = store.create(entity_type, entity_id, values.pop("partition", None), values.pop("globalId", None))
            write_plain(store, entity, values)
        return plain_id(entity)

    def update(self, type_name: str, entity_id: int | str, /, *, access: str = "demo", **values: Any) -> None:
        with self._administering(access, type_name) as (store, entity_type):
            write_plain(store, resolve(store, entity_type, entity_id), values)

    def remove(self, type_name: str, entity_id: int | str, /, *, access: str = "demo") -> None:
        with self._administering(access, type_name) as (store, entity_type):
            store.delete(resolve(store, entity_type, entity_id))

    def record(self, type_name: str, entity_id: int | str, /, *, access: str = "demo") -> dict[str, Any]:
        """One entity as in `dump()`."""
        with self._administering(access, type_name) as (store, entity_type):
            return plain_entity(resolve(store, entity_type, entity_id))

    def records(self, type_name: str, /, *, access: str = "demo") -> list[dict[str, Any]]:
        """The entities of one type as in `dump()`, in id order."""
        with self._administering(access, type_name) as (store, entity_type):
            return [plain_entity(entity) for table in store.tables_of(entity_type) for entity in table.ordered]

    def links(
        self, type_name: str, entity_id: int | str, name: str, /, *, access: str = "demo"
    ) -> list[tuple[str, Any]]:
        """The type and id of each entity that a property refers to, sorted. `add` and `update` take such pairs."""
        with self._administering(access, type_name) as (store, entity_type):
            entity = resolve(store, entity_type, entity_id)
            linked = entities_in(entity.read(entity.type.properties[name]))
            return sorted((each.type.signature, plain_id(each)) for each in linked)

    def now(self) -> datetime:
        """The time by the server's own clock."""
        return datetime.now(UTC) + timedelta(seconds=self.switches.clock_offset_seconds)

    def date_header(self) -> datetime:
        return self.now()

    def add_routes(self, app: web.Application) -> None:
        app.router.add_post("/_sim/entities", self._add_control)
        app.router.add_route("*", r"/{path:(?!_sim/)[\s\S]*}", self._serve_vendor_request)

    def route_name(self, request: web.Request) -> str:
        route = _route(request)
        return f"{request.method} {route}" if route in ("entities", "properties") else route

    def is_write(self, request: web.Request) -> bool:
        return request.method in ("POST", "PUT", "PATCH", "DELETE") and _route(request) in ("entities", "properties")

    def present(self, presentation: Presentation) -> bool:
        return is_admitted(self._current_stores()["demo"], presentation, self.now())

    def dump(self) -> dict[str, Any]:
        accesses = {
            access: {t.signature: self.records(t.signature, access=access) for t in store.tables}
            for access, store in self._current_stores().items()
        }
        return {**accesses, "failed_logins": self._sessions.failed_logins, "open_sessions": self._sessions.open_count}

    def reset(self) -> None:
        self._sessions = Sessions(lambda: self.switches)
        self._stores.update(self._empty_stores())
        self._seed()

    def expire(self) -> None:
        self._sessions.expire_all()

    def snapshot(self) -> dict[str, Backup]:
        return {access: store.backup() for access, store in self._current_stores().items()}

    def restore(self, snapshot: dict[str, Backup]) -> None:
        if snapshot["demo"].model is not self._demo_model():
            raise ValueError("the snapshot was taken with another id_type or other property_types")
        self._stores.update(self._empty_stores())
        for access, backup in snapshot.items():
            self._stores[access].load(backup)

    def _empty_stores(self) -> dict[str, Store]:
        models = {"demo": self._demo_model(), "auth": AUTH_MODEL}
        return {access: Store(access, model, lambda: self.switches) for access, model in models.items()}

    def _demo_model(self) -> Model:
        return demo_model(self.switches.id_type, self.switches.property_types)

    def _current_stores(self) -> dict[str, Store]:
        """Switches can change at any time, and records do not carry over to another model."""
        if self._stores["demo"].model is not self._demo_model():
            self._stores["demo"] = self._empty_stores()["demo"]
            self._seed()
        return self._stores

    def _seed(self) -> None:
        self.add(GROUP, id=1, name="Employees")

    @contextmanager
    def _administering(self, access: str, type_name: str) -> Iterator[tuple[Store, EntityType]]:
        store = self._current_stores().get(access)
        if store is None:
            raise ValueError(f"there is no access {access}")
        try:
            with store.transaction():
                yield store, store.model.entity_type(type_name)
        except Refusal as refusal:
            raise ValueError(refusal.message) from None

    async def _serve_vendor_request(self, request: web.Request) -> web.Response:
        body = await request.read()
        return await Servlet(self.switches, self._sessions, self._current_stores()).serve(request, body)

    async def _add_control(self, request: web.Request) -> web.Response:
        new = _NewEntity.model_validate(await request.json())
        return web.json_response({"id": self.add(new.type, access=new.access, **new.values)})


def _route(request: web.Request) -> str:
    try:
        return route_of(request)[0]
    except Refusal:
        return "other"
