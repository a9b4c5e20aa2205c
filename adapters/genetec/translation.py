"""An operation as the terms of a `q=` segment, or as the filters of a report."""

from dataclasses import dataclass, field
from typing import Any

from adapters.genetec import syntax, values
from gateway.model.operations import Job, LogicalId, Operation
from gateway.port import check_options, invalid, unsupported

CREATABLE = (
    "Cardholder",
    "Credential",
    "CardholderGroup",
    "Alarm",
    "Schedule",
    "Visitor",
    "AccessRule",
    "CustomEntity",
    "Door",
    "Area",
    "Partition",
    "Elevator",
)
_OPTIONS = {"get": {"basic"}, "create": {"access_rule_type", "descriptor"}, "replace": {"set"}, "list": {"report"}}
_LONGEST_INLINE = 2000
_GENERAL_FILTERS = {"name", "description", "customfields", "namesearchmode", "descriptionsearchmode"}
_TEXT = {"name", "description", "firstname", "lastname", "emailaddress", "mobilephonenumber"}
_TEXT_FILTERS = {"name", "description", "firstname", "lastname", "fullname", "email", "mobilephonenumber"}


@dataclass(slots=True, eq=False)
class Step:
    job: Job
    # A GUID, `LogicalId(...)` or `NewEntity(...)`; empty for a list.
    subject: str
    terms: list[str] = field(default_factory=list)
    # Values too large for a URL, by the `$name` that stands for them.
    parts: dict[str, str] = field(default_factory=dict)
    # Fields that are projected after being set, and what they should then read.
    expected: dict[str, str] = field(default_factory=dict)
    # The server may shrink a picture, so reading it back shows only that there is one.
    pictures: list[str] = field(default_factory=list)
    # For a create that shares a request: the mark by which to learn whether it happened.
    marker: str = ""

    @property
    def op(self) -> str:
        return self.job.operation.op

    @property
    def is_special(self) -> bool:
        """Whether it needs a request of its own kind. A call may be a door command, which never shares one."""
        return self.op in _ALONE or (self.op == "get" and not self.job.operation.fields)

    @property
    def shares(self) -> bool:
        return not (self.is_special or self.parts or self.assigned_credentials)

    @property
    def assigned_credentials(self) -> list[str]:
        operation = self.job.operation
        given = (
            {operation.field: operation.values} if operation.field and self.op != "remove" else operation.assignments
        )
        return [guid for name, value in given.items() if name.lower() == "credentials" for guid in syntax.guids(value)]

    @property
    def repeatable(self) -> bool:
        return self.op in ("get", "update", "replace", "clear")

    @property
    def description(self) -> str:
        """The escaped Description that the caller gave."""
        return next((term.partition("=")[2] for term in self.terms if _is_description(term)), "")

    @property
    def segment(self) -> str:
        if not self.marker:
            return syntax.segment(self.subject, self.terms)
        marked = f"Description={self.description} {self.marker}".replace("= ", "=", 1)
        return syntax.segment(self.subject, [marked, *(term for term in self.terms if not _is_description(term))])


_ALONE = ("exists", "list", "delete", "call")


def _is_description(term: str) -> bool:
    return term.lower().startswith("description=")


def translate(job: Job) -> Step:
    """Raises `TargetError` for what is invalid or cannot be done."""
    operation = job.operation
    check_options(operation.options, _OPTIONS.get(operation.op, ()))
    values.member(operation.type, "type")
    if operation.positions:
        raise unsupported("positions", "Security Center's collections have no positions")
    step = Step(
        job, "" if operation.op == "list" else _new(operation) if operation.op == "create" else _subject(operation)
    )
    if operation.op == "list":
        step.terms = _filters(operation)
        values.roots(operation.fields or [])
    elif operation.op == "get":
        step.terms = values.roots(operation.fields or [])
    elif operation.op == "call":
        step.terms = [f"{_method(operation)}({values.arguments(operation.args or [], 'args')})"]
    elif operation.field:
        step.terms = _collection_terms(operation, values.member(operation.field, "field"))
    else:
        _assign(step)
    return step


def _subject(operation: Operation) -> str:
    if isinstance(operation.id, LogicalId):
        return f"LogicalId({operation.type},{operation.id.logical_id})"
    if guid := syntax.guid(operation.id):
        return guid
    raise invalid("id", 'must be a GUID or {"logical_id": N}')


def _new(operation: Operation) -> str:
    kind = next((name for name in CREATABLE if name.lower() == operation.type.lower()), None)
    if kind is None:
        raise unsupported("type", f"Security Center can create only {', '.join(CREATABLE)}")
    if operation.overwrite or isinstance(operation.id, str | int):
        raise unsupported(
            "id", "Security Center picks the GUID itself, and overwrites nothing; a logical id may be given"
        )
    rule_type, descriptor = (operation.options.get(name) for name in ("access_rule_type", "descriptor"))
    if rule_type is not None and (kind != "AccessRule" or rule_type not in ("Permanent", "Temporary")):
        raise invalid("options", "access_rule_type is Permanent or Temporary, and only for an AccessRule")
    if (kind == "CustomEntity") != bool(syntax.guid(descriptor)) or (descriptor and kind != "CustomEntity"):
        raise invalid("options", "a CustomEntity, and nothing else, needs the GUID of its descriptor")
    return f"NewEntity({','.join(filter(None, (kind, rule_type, syntax.guid(descriptor))))})"


def _method(operation: Operation) -> str:
    name = values.member(operation.method or "", "method")
    if name.lower().startswith("format."):
        raise unsupported("method", "a method of Format could show a PIN")
    return name


def _assign(step: Step) -> None:
    operation = step.job.operation
    assignments: dict[str, Any] = dict(operation.assignments)
    if operation.op == "create":
        logical_id = {"LogicalId": operation.id.logical_id} if isinstance(operation.id, LogicalId) else {}
        assignments = {name: value for name, value in assignments.items() if value not in (None, "", [])} | logical_id
    texts = {name: value for name, value in assignments.items() if isinstance(value, str)}
    in_body = {
        name for name, text in texts.items() if len(syntax.encode(text[: _LONGEST_INLINE + 1])) > _LONGEST_INLINE
    }
    # Beside a body, a leading $ would name one of its parts.
    in_body |= {name for name, text in texts.items() if in_body and text.lstrip().startswith("$")}
    for name, value in assignments.items():
        values.member(name, name[:60])
        if isinstance(value, list):
            step.terms.append(f"{name}={'@'.join(values.elements(value, name))}" if value else f"{name}*")
        elif name in in_body:
            step.parts[part := f"$value{len(step.parts)}"] = value
            step.terms.append(f"{name}={part}")
        else:
            step.terms.append(f"{name}={values.scalar(value, name)}")
    # Whether an empty value clears, and whether any text is stored as it is sent, is unconfirmed.
    step.expected = {
        n: v or "" for n, v in assignments.items() if v in (None, "") or (n in texts and n.lower() in _TEXT)
    }
    step.pictures = [name for name in in_body if name.lower() == "picture"]
    step.terms += values.roots([*step.expected, *step.pictures])


def _collection_terms(operation: Operation, name: str) -> list[str]:
    members = [] if operation.op == "clear" else values.elements(operation.values, "values")
    if operation.op == "remove":
        return [f"{name}-{member}" for member in members]
    added = "".join(f"@{member}" for member in members)
    if operation.op == "add":
        return [name + added] if members else []
    return [f"{name}={added[1:]}" if operation.options.get("set") and members else f"{name}*{added}"]


def report_for(operation: Operation) -> str:
    if report := operation.options.get("report"):
        return values.member(str(report), "options")
    is_general = {name.lower() for name in operation.where or ()} <= _GENERAL_FILTERS
    return "EntityConfiguration" if is_general else f"{operation.type}Configuration"


def _filters(operation: Operation) -> list[str]:
    where = operation.where or {}
    named = {name.lower() for name in where}
    if named & {"page", "pagesize"}:
        raise invalid("where", "page with limit and cursor")
    filters = [f"EntityTypes@{operation.type}"] if report_for(operation) == "EntityConfiguration" else []
    for name, value in where.items():
        values.member(name, "where")
        if value in (None, "", []):
            raise invalid("where", f"Security Center takes an empty {name} for no filter at all")
        if isinstance(value, list):
            filters.append("@".join([name, *values.elements(value, "where")]))
        else:
            filters.append(f"{name}={values.scalar(value, 'where')}")
        if name.lower() in _TEXT_FILTERS and f"{name.lower()}searchmode" not in named:
            filters.append(f"{name}SearchMode=Is")  # The server's default is a prefix match.
    return filters
