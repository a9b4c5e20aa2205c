"""`If-Match` and `If-None-Match`."""

from collections.abc import Collection

from aiohttp import web


def described(what: str) -> dict[str, str]:
    return {"If-Match": f"Only if the {what} has this ETag", "If-None-Match": f"`*`: only if the {what} is new"}


def are_given(request: web.Request) -> bool:
    return "If-Match" in request.headers or "If-None-Match" in request.headers


def are_met(request: web.Request, tags: Collection[str]) -> bool:
    """`tags` are those that stand for what is stored, and none if nothing is."""

    def listed(header: str) -> bool:
        named = {tag.strip().removeprefix("W/").strip('"') for tag in header.split(",")}
        return bool(tags) and bool(named & {"*", *tags})

    expected, excluded = request.headers.get("If-Match"), request.headers.get("If-None-Match")
    return (expected is None or listed(expected)) and not (excluded and listed(excluded))
