"""A report's `q=`: terms that set the properties of the vendor's query object."""

from collections.abc import Iterable
from datetime import datetime

from simulators.genetec import query
from simulators.genetec.errors import SdkError, invalid_operation
from simulators.genetec.query import Operator, Term
from simulators.genetec.values import parse_boolean, parse_date, parse_integer

_LIST_OPERATORS = (Operator.ADD, Operator.REMOVE, Operator.CLEAR, Operator.SET)


class Filters:
    """A report takes the filters it knows, by name, and then calls `refuse_the_rest`."""

    def __init__(self, report: str, q: str) -> None:
        self.report = report
        self._terms: dict[str, list[Term]] = {}
        for term in query.parse(q):
            self._terms.setdefault(term.name.lower(), []).append(term)

    def remaining(self) -> tuple[Term, ...]:
        return tuple(term for terms in self._terms.values() for term in terms)

    def raw(self, name: str) -> str | None:
        terms = self._take(name, (Operator.SET,))
        return terms[-1].text if terms else None

    def integer(self, name: str, lowest: int = 1) -> int | None:
        raw = self.raw(name)
        return None if raw is None else parse_integer(raw, lowest)

    def flag(self, name: str) -> bool:
        return parse_boolean(self.raw(name) or "false")

    def date(self, name: str) -> datetime | None:
        raw = self.raw(name)
        return None if raw is None else parse_date(query.unescape(raw))

    def values(self, name: str, preset: Iterable[str] = ()) -> list[str]:
        values = list(preset)
        for term in self._take(name, _LIST_OPERATORS):
            if term.operator is Operator.REMOVE:
                values = [value for value in values if value not in term.values]
            else:
                values = (values if term.operator is Operator.ADD else []) + term.values
        return values

    def time_range(self, name: str) -> tuple[datetime, datetime] | None:
        terms = self._take(f"{name}.SetTimeRange", (Operator.CALL,))
        if not terms:
            return None
        start, end = query.check_arity("SetTimeRange", terms[-1].arguments, 2)
        return parse_date(start), parse_date(end)

    def refuse_the_rest(self) -> None:
        if unknown := self.remaining():
            raise self._refusal(unknown[0])

    def _take(self, name: str, operators: tuple[Operator, ...]) -> list[Term]:
        terms = self._terms.pop(name.lower(), [])
        for term in terms:
            if term.operator not in operators:
                raise self._refusal(term)
        return terms

    def _refusal(self, term: Term) -> SdkError:
        written = f"{term.name}{term.operator.value}{term.text}"
        return invalid_operation(f"Could not find property '{term.name}' on {self.report}Query. Filter: {written}")
