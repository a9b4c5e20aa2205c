"""Who has a credential on a 2N unit: candidates come from `Holdings`, and the unit confirms them."""

from collections.abc import Sequence
from typing import Any

from adapters.twon import entries
from adapters.twon.directory import Directory, is_failure
from adapters.twon.errors import DOES_NOT_EXIST
from adapters.twon.holdings import UNREAD, Holdings, keys_in, keys_of, plates_in
from adapters.twon.outgoing import Outgoing
from adapters.twon.people import TwoNPeople
from gateway.model.credentials import Credential
from gateway.model.errors import Code, TargetError
from gateway.port import Question, Record


class TwoNSearch:
    cheap, exclusive = True, False

    def __init__(self, directory: Directory, people: TwoNPeople) -> None:
        self._directory, self._people = directory, people

    async def find(self, question: Question) -> list[Record]:
        holdings = await self._directory.holdings_since(question.since)
        if holdings.gapped:
            self._directory.unit.holdings = Holdings()
            raise TargetError(Code.UPSTREAM_ERROR, "the unit did not show its whole directory")
        known = {record.remote_id for record in question.known}.union(question.passed_over)
        additions = holdings.additions
        keys = keys_of(question.credentials) | {UNREAD}
        rows = holdings.candidates(keys, besides=known)
        suspects = {uuid.upper() for uuid in question.suspects if entries.is_uuid(uuid)} - known
        records = await self._people.fetch({uuid for uuid, _ in rows} | suspects)
        held = {uuid: keys_in(record.native.access) for uuid, record in records.items()}
        if holdings.additions == additions:  # Otherwise an entry may have got its credential back since it was read.
            for uuid, key in rows:
                if key == UNREAD:
                    holdings.add(uuid, held.get(uuid, ()))
                if key not in held.get(uuid, ()):
                    holdings.drop(uuid, key)
        return [record for uuid, record in records.items() if uuid in suspects or held[uuid] & keys]

    async def take_away(self, record: Record, credentials: Sequence[Credential]) -> None:
        # All slots are written, so they are read afresh: an old copy could give another card back.
        fresh = (await self._people.fetch([record.remote_id])).get(record.remote_id)
        if fresh is None:
            return
        if fresh.manager:
            raise TargetError(Code.FORBIDDEN, f"the entry belongs to {fresh.manager}; take it away there")
        if access := _without(fresh.native.access, set(credentials)):
            (result,) = await self._directory.write("update", [Outgoing(uuid=fresh.remote_id, access=access)])
            if isinstance(result, list) and not is_failure(result, DOES_NOT_EXIST):
                raise TargetError(result[0].code, result[0].message, result[0].field, result[0].vendor_code)


def _without(access: dict[str, Any], unwanted: set[Credential]) -> dict[str, Any]:
    """The keys that change."""
    changed: dict[str, Any] = {
        "card": ["" if Credential("card", card.upper()) in unwanted else card for card in access.get("card", ())],
        "code": ["" if Credential("pin", code) in unwanted else code for code in access.get("code", ())],
    }
    if Credential("pin", access.get("pin", "")) in unwanted:
        changed["pin"] = ""
    plates = plates_in(access.get("licensePlates", ""))
    if (kept := [plate for plate in plates if Credential("plate", plate.upper()) not in unwanted]) != plates:
        changed["licensePlates"] = ",".join(kept)
    return {key: value for key, value in changed.items() if key in access and value != access[key]}
