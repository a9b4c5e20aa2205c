"""The Web SDK's endpoints, once a request is admitted and its URL taken apart."""

from collections.abc import Mapping
from typing import NamedTuple

from aiohttp import web

from simulators.genetec import custom_fields, history, partitions, schema
from simulators.genetec.actions import run_actions
from simulators.genetec.entity_query import EntityQuery, delete_entity
from simulators.genetec.errors import SdkError, invalid_operation
from simulators.genetec.listing import Listings
from simulators.genetec.replies import Reply
from simulators.genetec.report_filters import Filters
from simulators.genetec.rules import EndedRules
from simulators.genetec.search import SELECTIONS
from simulators.genetec.shapes import reshape_report
from simulators.genetec.site import Site
from simulators.genetec.stream import Streams
from simulators.genetec.subscriptions import Subscriptions
from simulators.genetec.values import parse_boolean, parse_choice

REPORTS = (*SELECTIONS, *history.ACTIVITY_REPORTS, history.RAW_EVENTS)


class Call(NamedTuple):
    """`endpoint` is the first step below the base path, in lower case; `steps` are the others, decoded."""

    method: str
    endpoint: str
    steps: list[str]
    q: str
    parts: Mapping[str, str] | None  # None: the body could not be read.


class Routes:
    def __init__(self, site: Site, subscriptions: Subscriptions, streams: Streams) -> None:
        self._site = site
        self._subscriptions = subscriptions
        self._streams = streams
        self._listings = Listings(site)
        self._ended_rules = EndedRules(site)

    def answer(self, call: Call) -> Reply:
        self._site.doors.follow_clock()
        self._ended_rules.sweep()
        try:
            return self._dispatch(call)
        except SdkError as error:
            return Reply.failure(error)

    def _dispatch(self, call: Call) -> Reply:
        if call.parts is None:
            raise invalid_operation("Could not read the request body.")
        match call.method, call.endpoint, call.steps:
            case _, "entity", _:
                return self._entity(call, call.parts)
            case "GET", "report", [name]:
                return self._report(name, call.q)
            case "POST", "action", []:
                run_actions(self._site, call.q)
                return Reply([])
            case _, "customfield", _:
                return self._custom_field(call)
            case _, "events", [operation, *rest]:
                return self._events(call, operation.lower(), rest)
            case "POST", "creationpartition", [references]:
                partitions.choose_for_creation(self._site, references)
                return Reply()
            case "POST", "ignoreremoteexception", [ignore]:
                parse_boolean(ignore)
                return Reply()
            case "GET", "", []:
                return Reply()
        raise web.HTTPNotFound

    def _entity(self, call: Call, parts: Mapping[str, str]) -> Reply:
        site = self._site
        match call.method, call.steps:
            case (("GET" | "POST"), []):
                return Reply(EntityQuery(site, call.q, is_post=call.method == "POST", parts=parts).run())
            case "GET", [reference]:
                entity = site.directory.find(reference)
                return Reply(schema.read_visible(site, entity), obsoleted_members=schema.obsolete_members(entity))
            case "GET", [view, reference] if view.lower() == "basic":
                return Reply({"Entity": schema.read_basic(site, site.directory.find(reference))})
            case "GET", [view, reference] if view.lower() == "exists":
                return Reply({"Value": self._exists(reference)})
            case "DELETE", [reference]:
                delete_entity(site, reference)
                return Reply()
        raise web.HTTPNotFound

    def _exists(self, reference: str) -> bool:
        try:
            self._site.directory.find(reference)
        except SdkError as error:
            if error.code != "UnableToRetrieveEntity":
                raise
            if self._site.switches.exists_answers_false:
                return False
            # The vendor's wording varies from endpoint to endpoint.
            raise SdkError(error.code, error.message.replace("exist?", "exists?")) from None
        return True

    def _report(self, name: str, q: str) -> Reply:
        filters = Filters(parse_choice(name, REPORTS, "ReportType"), q)
        if filters.report in SELECTIONS:
            reply = self._listings.run(filters)
        elif filters.report == history.RAW_EVENTS:
            reply = history.raw_events(self._site, filters)
        else:
            reply = history.activity(self._site, filters)
        return reshape_report(filters.report, reply, self._site.switches)

    def _custom_field(self, call: Call) -> Reply:
        site = self._site
        if call.method != "GET":
            site.require_write_privilege()
        match call.method, call.steps:
            case "GET", [reference, name]:
                entity = site.directory.find(reference)
                return Reply({"Value": custom_fields.value_of(entity, custom_fields.named(site, entity.type, name))})
            case "PUT", [reference, name, *value] if len(value) <= 1:
                entity = site.directory.find(reference)
                custom_fields.set_value(site, entity, custom_fields.named(site, entity.type, name), "".join(value))
            case "POST", [entity_type, name, value_type, *default] if len(default) <= 1:
                custom_fields.define(site, entity_type, name, value_type, "".join(default))
            case "DELETE", [entity_type, name]:
                custom_fields.undefine(site, entity_type, name)
            case _:
                raise web.HTTPNotFound
        return Reply()

    def _events(self, call: Call, operation: str, rest: list[str]) -> Reply:
        match call.method, operation, rest:
            case "GET", "subscribe", []:
                self._subscriptions.subscribe(call.q)
            case "GET", "unsubscribe", []:
                self._subscriptions.unsubscribe(call.q)
            case "GET", "subscribed", []:
                return Reply(self._subscriptions.describe())
            case "POST", "closeconnection", [connection_id]:
                self._streams.close(connection_id)
            case _:
                raise web.HTTPNotFound
        return Reply()
