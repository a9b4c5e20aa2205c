"""What the service says about itself."""

from functools import cache
from typing import Any

from scim2_models import Context

from gateway.api.scim.schema import ENTERPRISE, GROUP, USER, EnterpriseUser, Group, User
from gateway.api.scim.wire import MOST_RESULTS

_CORE = "urn:ietf:params:scim:schemas:core:2.0"


def configuration(base: str) -> dict[str, Any]:
    bearer = {
        "type": "oauthbearertoken",
        "name": "API key",
        "description": "A key with the scope scim",
        "primary": True,
    }
    return {
        "schemas": [f"{_CORE}:ServiceProviderConfig"],
        "patch": {"supported": True},
        "filter": {"supported": True, "maxResults": MOST_RESULTS},
        "bulk": {"supported": False, "maxOperations": 0, "maxPayloadSize": 0},
        **{feature: {"supported": False} for feature in ("changePassword", "sort", "etag")},
        "authenticationSchemes": [bearer],
        "meta": {"resourceType": "ServiceProviderConfig", "location": f"{base}/ServiceProviderConfig"},
    }


def described(kind: str, base: str) -> list[dict[str, Any]]:
    """`kind` is `ResourceTypes` or `Schemas`."""
    return [
        each | {"meta": {"resourceType": kind.removesuffix("s"), "location": f"{base}/{kind}/{each['id']}"}}
        for each in (_schemas() if kind == "Schemas" else _resource_types())
    ]


def _resource_types() -> list[dict[str, Any]]:
    extended = {"schemaExtensions": [{"schema": ENTERPRISE, "required": False}]}
    return [
        {"schemas": [f"{_CORE}:ResourceType"], "id": name, "name": name, "endpoint": f"/{name}s", "schema": urn, **more}
        for name, urn, more in (("User", USER, extended), ("Group", GROUP, {}))
    ]


@cache
def _schemas() -> list[dict[str, Any]]:
    schemas = (User.to_schema(), EnterpriseUser.to_schema(), Group.to_schema())
    return [schema.model_dump(scim_ctx=Context.RESOURCE_QUERY_RESPONSE) for schema in schemas]
