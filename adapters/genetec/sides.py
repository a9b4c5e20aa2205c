"""Which side of a door is the way in. Sides can be swapped, so that In leads out of the only area that it bounds."""

from collections.abc import Collection, Mapping

from adapters.genetec import syntax
from adapters.genetec.client import Client, Row
from adapters.genetec.doors import reader_of
from gateway.port import Side

WAY_IN_UNKNOWN = "an area of the door cannot be read, so the gateway cannot tell the way in from the way out"


async def read_ways_in(client: Client, doors: Collection[Row]) -> dict[str, Side | None]:
    """By GUID, for doors that were read with their sides and `Areas`. None: it cannot be told."""
    areas = [area for row in doors if reader_of(row, "out") for area in syntax.guids(row["Areas"])]
    return ways_in(doors, await client.read(areas, ["EntryAccessPoints"]))


async def read_exits(client: Client, doors: Collection[Row]) -> list[str]:
    """The doors whose only reader, on the In side, leads out of an area and into none."""
    lone = [row for row in doors if reader_of(row, "in") and not reader_of(row, "out")]
    edges = ["EntryAccessPoints", "ExitAccessPoints"]
    areas = await client.read([area for row in lone for area in syntax.guids(row["Areas"])], edges, {})
    entries, exits = ({point for area in areas.values() for point in syntax.guids(area[edge])} for edge in edges)
    leading_out = exits - entries
    known = (row for row in lone if areas.keys() >= {*syntax.guids(row["Areas"])})
    return [str(syntax.guid(row)) for row in known if reader_of(row, "in") in leading_out]


def ways_in(doors: Collection[Row], areas: Mapping[str, Row]) -> dict[str, Side | None]:
    entries = {point for area in areas.values() for point in syntax.guids(area["EntryAccessPoints"])}

    def way_in(row: Row) -> Side | None:
        if reader_of(row, "in") in entries or not reader_of(row, "out"):
            return "in"
        if any(area not in areas for area in syntax.guids(row["Areas"])):
            return None
        return "out" if reader_of(row, "out") in entries else "in"

    return {str(syntax.guid(row)): way_in(row) for row in doors}
