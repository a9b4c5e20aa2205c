"""Answers in shapes that nobody has recorded. They are invented, to see that a client concludes nothing from them."""

from typing import Any

from simulators.genetec.replies import Reply, compact_json
from simulators.genetec.switches import GenetecSwitches


def reshape_format(described: dict[str, Any], switches: GenetecSwitches) -> Any:
    shapes = {
        "recorded": described,
        "null": None,
        "empty": {},
        "text": described["Name"],
        "other_keys": _renamed(described),
        "nested": {"Value": described},
        "no_value": {key: described[key] for key in ("Type", "Name", "FormatId")},
    }
    return shapes[switches.format_shape]


def reshape_report(report: str, reply: Reply, switches: GenetecSwitches) -> Reply:
    if switches.report_shape == "recorded" or report not in (switches.reshaped_reports or (report,)):
        return reply
    rows = reply.result or []
    shapes = {
        # The vendor's client expects this one, so it alone still tells whether more pages follow.
        "table": reply._replace(result=_table(rows)),
        "table_other_columns": Reply(_table([_renamed(row) for row in rows])),
        "other_columns": Reply([_renamed(row) for row in rows]),
        "other_keys": Reply({"Items": rows, "Count": len(rows)}),
        "text": Reply(compact_json(rows)),
        "null": Reply(has_null_result=True),
        "missing": Reply(),
    }
    return shapes[switches.report_shape]


def _table(rows: list[dict[str, Any]]) -> dict[str, Any]:
    return {"Columns": list(rows[0]) if rows else [], "Body": [list(row.values()) for row in rows]}


def _renamed(fields: dict[str, Any]) -> dict[str, Any]:
    return {f"Sdk{key}": value for key, value in fields.items()}
