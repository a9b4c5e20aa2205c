"""What every adapter needs in order to run operations."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby

import structlog

from gateway.model.errors import Code, TargetError
from gateway.model.fields import suggestion
from gateway.model.operations import Job
from gateway.port.link import Rehearsed, unreadable

log = structlog.get_logger()
_TARGET_GONE = (Code.UNREACHABLE, Code.TIMEOUT, Code.AUTH_FAILED)


def invalid(field: str, message: str) -> TargetError:
    return TargetError(Code.INVALID_VALUE, message, field)


def unsupported(field: str, message: str) -> TargetError:
    return TargetError(Code.UNSUPPORTED, message, field)


def check_options(given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise invalid("options", f"this operation has no option {name[:60]!r}{suggestion(name, known)}")


@contextmanager
def attempt(*jobs: Job) -> Iterator[None]:
    """Whatever goes wrong inside becomes the result of those jobs that have none yet.

    If the target is gone the error goes on up, so that nothing more is sent: a later write must not overtake one
    that may still land.
    """
    try:
        yield
    except Rehearsed:
        for job in jobs:
            job.result = job.result or {"status": "ok"}
    except TargetError as error:
        for job in jobs:
            if job.result is None:
                job.fail(error)
        if error.failure.code in _TARGET_GONE:
            raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        log.error("an adapter failed", exc_info=error)
        for job in jobs:
            if job.result is None:
                job.fail(unreadable(f"it could not be handled ({type(error).__name__})"))


def neighbours(jobs: Iterable[Job], kind: Callable[[Job], Hashable | None]) -> Iterator[Sequence[Job]]:
    """Runs of unfinished jobs of one kind, in order. A job of no kind stands alone."""
    for _, run in groupby((job for job in jobs if job.result is None), lambda job: kind(job) or job):
        yield list(run)
