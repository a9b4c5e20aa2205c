"""Asking a target about credentials, whoever's record holds them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

from gateway.model.credentials import Credential
from gateway.port.records import Record


@dataclass(frozen=True, slots=True)
class Question:
    credentials: Sequence[Credential]
    # By `time.monotonic()`. The answer must take in all that happened on the target before this moment.
    since: float
    # Records that the gateway has just read or written, and which the answer may leave out.
    known: Sequence[Record] = ()
    # Remote ids of records that had one of the credentials before. The answer has each that exists.
    suspects: Collection[str] = ()
    # Without it, a search that is not `cheap` may pass over records with this site's mark, suspects aside.
    thorough: bool = False
    # Remote ids of records that are of no interest, and which the answer may leave out too.
    passed_over: Collection[str] = ()


class CredentialSearch(Protocol):
    @property
    def cheap(self) -> bool:
        """Whether a thorough answer costs only a few requests, however many people the target holds."""

    @property
    def exclusive(self) -> bool:
        """Whether `People.write` itself fails a credential that another record has."""

    async def find(self, question: Question) -> list[Record]:
        """Each record that has one of the credentials, which `Record.credentials` must then show.

        More records do no harm. Raises `TargetError` rather than give an answer that may lack one.
        """

    async def take_away(self, record: Record, credentials: Sequence[Credential]) -> None:
        """Take these, spelled as the record has them, off a record that `find` gave. Change nothing else in it."""
