"""Pages of credentials."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, NamedTuple

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.credentials import Kind
from gateway.store import people, questions, revocations, tables
from gateway.store.credentials import keys_of
from gateway.store.vault import Vault
from gateway.store.withdrawals import OF_CREDENTIAL

_c, _r, _w = tables.credentials.c, tables.revocations.c, tables.withdrawals.c
_SIGHTED_KEYS = sa.select(tables.sightings.c.key)
_UNCONFIRMED = sa.exists().where(OF_CREDENTIAL, _w.key == _r.key, _w.pending_for.is_not(None))


@dataclass(frozen=True)
class CredentialFilter:
    state: Literal["held", "revoked"] | None = None
    verdict: Literal["dead", "unproven", "live"] | None = None
    # Who holds it, or was the last to.
    person: str | None = None
    kind: Kind | None = None


class Progress(NamedTuple):
    # The serial up to which every target has been asked. None if there is no target.
    through: int | None
    # The keys about which some target could not answer.
    unchecked: Collection[str]


async def page(
    connection: AsyncConnection,
    vault: Vault,
    wanted: CredentialFilter,
    progress: Progress,
    after: str,
    limit: int,
) -> list[str]:
    """Keys, in order."""
    only_revoked = wanted.state == "revoked" or wanted.verdict not in (None, "live")
    key = _r.key if only_revoked else _c.key
    query = sa.select(key).where(key > after).order_by(key).limit(limit)
    if wanted.state == "held":
        query = query.where(sa.false() if only_revoked else _c.held)
    if wanted.kind:
        query = query.where(key > f"{wanted.kind}:", key < f"{wanted.kind};")
    elif wanted.verdict != "live":  # A PIN has no value to show, so it is listed only where it needs attention.
        query = query.where(~key.startswith("pin:"))
    if wanted.verdict == "live":
        should_be_dead = sa.exists().where(_r.key == key).correlate(tables.credentials) | key.in_(questions.shut_keys())
        query = query.where(key.in_(_SIGHTED_KEYS), sa.true() if only_revoked else should_be_dead)
    elif wanted.verdict:
        unasked = sa.false() if progress.through is None else _r.serial > progress.through
        in_doubt = unasked | _r.key.in_(list(progress.unchecked)) | _UNCONFIRMED
        query = query.where(key.not_in(_SIGHTED_KEYS), in_doubt if wanted.verdict == "unproven" else ~in_doubt)
    if wanted.person:
        stored = (await people.load(connection, vault, [wanted.person])).get(wanted.person)
        lost = await revocations.lost_by(connection, [wanted.person])
        query = query.where(key.in_([*lost, *keys_of(stored.live if stored else None, vault)]))
    return list(await connection.scalars(query))
