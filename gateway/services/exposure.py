"""Where a person's credentials work in records other than their own."""

import time
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Literal, NamedTuple

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.credentials import Kind
from gateway.model.deliveries import Delivery, person_tag
from gateway.store import deliveries, people, revocations, sightings, withdrawals
from gateway.store.credentials import holdings, keys_of, kind_of, shown_value
from gateway.store.people import Stored
from gateway.store.store import Store

# `leaving`: the gateway is taking it off that record. `open`: it stays until someone acts. `shared`: the person
# may enter anyway, but taking the credential away from them would not stop it.
State = Literal["leaving", "open", "shared"]


class Exposure(NamedTuple):
    state: State
    target: str
    kind: Kind
    value: str | None
    remote_id: str | None
    name: str
    person: str | None


async def exposures(
    connection: AsyncConnection, store: Store, everyone: Sequence[Stored], theirs: Mapping[str, Sequence[Delivery]]
) -> dict[str, list[Exposure]]:
    """By person. To be read after their deliveries, and in this order: see `verdicts.of_revoked`."""
    now = time.time()
    holder = {key: stored.id for stored in everyone for key in keys_of(stored.live, store.vault)}
    inactive = {stored.id for stored in everyone if stored.shut_until(now)}
    lost = await revocations.lost_by(connection, [stored.id for stored in everyone])
    stopped = lost | {key: person_id for key, person_id in holder.items() if person_id in inactive}
    leaving = await withdrawals.pending(connection, stopped)
    seen = await sightings.of_credentials(connection, holder | lost)
    found: defaultdict[str, list[Exposure]] = defaultdict(list)

    elsewhere = [each for each in leaving if each.pending_for != stopped[each.key]]
    earlier = await people.load(connection, store.vault, {each.pending_for or "" for each in elsewhere})
    for each in elsewhere:
        name = earlier[each.pending_for].person.name if each.pending_for in earlier else ""
        record = each.remote_id, name, each.pending_for
        found[stopped[each.key]].append(
            Exposure("leaving", each.target, kind_of(each.key), shown_value(each.key), *record)
        )

    told = {(each.key, each.target, each.pending_for) for each in leaving}
    history = await withdrawals.of_credentials(connection, {each.key for each in seen})
    withdrawn = {(each.key, each.target, each.tag) for each in history}
    for s in seen:
        person_id = lost.get(s.key) or holder[s.key]
        if (s.key, s.target, s.person_id) in told or (s.person_id == person_id and s.key not in lost):
            continue
        is_granted = any(d.target == s.target and d.wanted for d in theirs[person_id])
        lost_grant = not is_granted and (s.key, s.target, person_tag(store.site, person_id)) in withdrawn
        state: State = "shared" if not (s.key in stopped or lost_grant) else "leaving" if s.revived else "open"
        record = s.remote_id, s.name, s.person_id
        found[person_id].append(Exposure(state, s.target, kind_of(s.key), shown_value(s.key), *record))
    return found


async def exposed_members(
    connection: AsyncConnection, store: Store, group_id: str, targets: Collection[str]
) -> list[tuple[str, Exposure]]:
    """Members who may not enter at one of these targets, and whose credential another record has there."""
    keys = {key for target in targets for key in await sightings.keys_on(connection, target)}
    holders = {holding.person_id for holding in (await holdings(connection, keys)).values() if holding.held}
    members = [s for s in (await people.load(connection, store.vault, holders)).values() if group_id in s.person.groups]
    theirs = await deliveries.by_person(connection, [stored.id for stored in members])
    found = await exposures(connection, store, members, theirs)
    return [
        (key, each) for key, some in found.items() for each in some if each.state != "shared" and each.target in targets
    ]
