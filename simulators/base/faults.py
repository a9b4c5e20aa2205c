"""Ways for a simulator to misbehave on request."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Fault(BaseModel):
    """One misbehaviour, applied to the vendor requests that it matches.

    `down`, `error` and `hang` strike before the request is handled. `garbage` and `drop_reply` strike after it,
    so a write has been applied although the caller cannot know. `late` gives the caller its `answer` now, and
    carries the request out after `latency_ms`, or without one at `Simulator.land()`.
    """

    model_config = ConfigDict(extra="forbid")

    kind: Literal["latency", "down", "error", "hang", "garbage", "drop_reply", "late"]
    method: str | None = None
    match: str = Field("", description="Text that the decoded path and query must contain")
    match_body: str = Field("", description="Text that the body must contain")
    writes_only: bool = False
    skip: int = Field(0, ge=0, description="Matching requests to let through first")
    count: int | None = Field(None, ge=0, description="Requests to strike; without it, all until cleared")
    status: int = Field(503, ge=400, le=599)
    latency_ms: float = Field(0, ge=0)
    answer: Literal["timeout", "cut", "504"] = Field("timeout", description="What the caller of a `late` request gets")

    def strikes(self, method: str, path_and_query: str, is_write: bool, body: bytes = b"") -> bool:
        """Whether this request is hit; uses up `skip` and `count`."""
        matches = self.method in (None, method) and self.match in path_and_query and (is_write or not self.writes_only)
        if not matches or self.count == 0 or self.match_body.encode() not in body:
            return False
        if self.skip:
            self.skip -= 1
            return False
        if self.count is not None:
            self.count -= 1
        return True

    def take_back_strike(self) -> None:
        if self.count is not None:
            self.count += 1
