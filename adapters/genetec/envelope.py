"""What a reply means. Failures come with HTTP 200, so only `Rsp.Status` tells."""

from typing import Any, NamedTuple

from gateway.model.errors import Code
from gateway.port import unreadable

_CODES = {
    Code.NOT_FOUND: "UnableToRetrieveEntity",
    Code.CONFLICT: "AlreadyExist LogicalIdInUse",
    Code.FORBIDDEN: "UnsufficientPrivilege RestrictedImportedEntity InsufficientCapability",
    Code.AUTH_FAILED: "LicenseCountExceeded CertificateCountExceeded CouldNotLogon InvalidCertificateApplicationId "
    "InvalidClientCertificate MissingCertificate MissingClientCertificate",
    Code.UPSTREAM_ERROR: "NotConnected SdkRequestError NoActiveTransaction",
}
_BY_NAME = {name: code for code, names in _CODES.items() for name in names.split()}
# May stand for any other error in an entity request, a missing entity included.
WRAPPER = "TransactionFailed"


class Answer(NamedTuple):
    status: str
    result: Any

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One entity comes as an object, several as an array, and none as nothing."""
        rows = self.result if isinstance(self.result, list) else [] if self.result is None else [self.result]
        if not all(isinstance(row, dict) for row in rows):
            raise unreadable("a row is no object")
        return rows

    @property
    def report(self) -> list[dict[str, Any]]:
        """A report's rows. The vendor's client also expects them as a table."""
        match self.result:
            case list():
                return self.rows
            case {"Columns": list(columns), "Body": list(body)}:
                names = [str(each.get("Name") if isinstance(each, dict) else each) for each in columns]
                if all(isinstance(row, list) and len(row) == len(names) for row in body):
                    return [dict(zip(names, row, strict=True)) for row in body]
        raise unreadable("a report has an unknown shape")

    @property
    def error(self) -> tuple[Code, str, str] | None:
        """Our code, the vendor's code and its message. An unknown code is not worth a retry."""
        if self.status != "Fail":
            return None
        details = self.result if isinstance(self.result, dict) else {}
        name = str(details.get("SdkErrorCode", "Fail"))
        return _BY_NAME.get(name, Code.INVALID_VALUE), name, str(details.get("Message") or name)


def parse(document: object) -> Answer:
    """Raises `Unanswered`."""
    inner = document.get("Rsp") if isinstance(document, dict) else None
    if not isinstance(inner, dict) or inner.get("Status") not in ("Ok", "Fail", "TooManyResults", "Partial"):
        raise unreadable("it has no Rsp.Status")
    return Answer(inner["Status"], inner.get("Result"))
