"""The operations route."""

from typing import Literal, NotRequired

from aiohttp import web
from pydantic import ConfigDict, Field, SkipValidation, StrictBool
from typing_extensions import TypedDict

from gateway.api.body import check_free_form, too_large
from gateway.api.replies import reply
from gateway.api.routing import Call, Routes
from gateway.model.errors import Code, Failure, Rejection
from gateway.model.fields import Input, validated
from gateway.model.operations import Job, Operation, OperationResult, failed
from gateway.services.operations import VendorRequest, result_of

routes = Routes()
MAX_OPERATIONS = 1000


class Operations(Input):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "operations": [
                        {"target": "hq", "op": "get", "type": "Door", "id": {"logical_id": 1}, "fields": ["Name"]}
                    ]
                }
            ]
        }
    )

    operations: list[SkipValidation[Operation]] = Field(json_schema_extra={"maxItems": MAX_OPERATIONS})
    dry_run: StrictBool = False


class OperationsReport(TypedDict):
    status: Literal["ok", "partial", "failed"]
    counts: dict[str, int]
    results: list[OperationResult]
    requests: NotRequired[list[VendorRequest]]


@routes.add(
    "POST", "/v1/operations", "operations", {200: OperationsReport, 207: OperationsReport}, body=Operations, large=True
)
async def run_operations(call: Call) -> web.Response:
    """Read and change any entity of any target. This can open doors and grant access."""
    body = call.json()
    batch = validated(Operations, body)
    if len(batch.operations) > MAX_OPERATIONS:
        raise too_large(f"a request has at most {MAX_OPERATIONS} operations")
    check_free_form(body)
    parsed, service = [_job_from(given) for given in batch.operations], call.gateway.operations
    jobs = [job for job in parsed if isinstance(job, Job)]
    if batch.dry_run:
        requests = await service.rehearse(call.caller, jobs)
    else:
        await service.run(call.caller, jobs)
    results = [result_of(job) if isinstance(job, Job) else job for job in parsed]
    counts = {"ok": 0, "failed": 0, "unknown": 0}
    for result in results:
        counts[result["status"]] += 1
    report = OperationsReport(status="ok", counts=counts, results=results)
    if counts["ok"] < len(results):
        report["status"] = "failed" if counts["failed"] == len(results) else "partial"
    if batch.dry_run:
        report["requests"] = requests
    return reply(report, 200 if report["status"] == "ok" else 207)


def _job_from(given: object) -> Job | OperationResult:
    try:
        return Job(validated(Operation, given))
    except Rejection as rejection:
        return failed(*(Failure(Code.INVALID_VALUE, error["message"], error["field"]) for error in rejection.errors))
