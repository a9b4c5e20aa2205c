"""One REST call, as its handler sees it."""

from collections.abc import Callable
from dataclasses import dataclass

from simulators.tribefire.decoder import Json, parse_json
from simulators.tribefire.errors import Refusal
from simulators.tribefire.options import Accepted, Options
from simulators.tribefire.urls import Address
from simulators.tribefire.values import Value

_JSON_TYPES = ("", "application/json", "text/plain")


@dataclass(frozen=True)
class Call:
    method: str
    address: Address
    options: Options
    content_type: str
    body: bytes
    base_url: str

    def document(self) -> Json:
        return read_document(self.content_type, self.body)


@dataclass(frozen=True)
class Endpoint:
    handle: Callable[[Call], Value]
    accepted: Accepted


def read_document(content_type: str, body: bytes) -> Json:
    if content_type.partition(";")[0].strip().lower() not in _JSON_TYPES:
        raise Refusal(406, f"Unsupported Content-Type: {content_type}")
    return parse_json(body)
