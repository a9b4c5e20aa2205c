"""Logging to standard error: readable on a terminal, JSON lines elsewhere."""

import logging
import sys
import traceback
from datetime import UTC, datetime
from typing import Any

import structlog
from pydantic_core import to_json
from structlog.typing import EventDict, Processor


def _exception_without_values(_: object, __: str, line: EventDict) -> EventDict:
    """Keep an exception's type and frames. Its message may quote a URL, a header or a PIN."""
    given = line.pop("exc_info", None)
    error = sys.exception() if given is True else given[1] if isinstance(given, tuple) else given
    if isinstance(error, BaseException):
        line["error_type"] = type(error).__name__
        line["frames"] = [f"{f.filename}:{f.lineno} {f.name}" for f in traceback.extract_tb(error.__traceback__)[-8:]]
    return line


def _timestamp(_: object, __: str, line: EventDict) -> EventDict:
    line["timestamp"] = datetime.now(UTC)  # Spelled out by the JSON encoder, which is quicker at it.
    return line


def _as_json(_: object, __: str, line: EventDict) -> str:
    try:
        return to_json(line, fallback=repr).decode()
    except ValueError:  # Text that is no valid Unicode.
        return to_json({key: ascii(value) for key, value in line.items()}).decode()


def configure(level: str, *, cache: bool = True) -> None:
    shared: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        _timestamp,
        _exception_without_values,
    ]
    render: Any = structlog.dev.ConsoleRenderer(repr_native_str=True) if sys.stderr.isatty() else _as_json
    structlog.configure(
        processors=[*shared, render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
        cache_logger_on_first_use=cache,
    )
    # Libraries stay at warning whatever the level: below it they log statements and URLs.
    handler = logging.StreamHandler()
    stripped = structlog.stdlib.ProcessorFormatter.remove_processors_meta
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(processors=[stripped, render], foreign_pre_chain=shared))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
