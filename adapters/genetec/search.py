"""Who has a credential on Genetec: the server is searched by value, and the holders are read."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from adapters.genetec import credentials, lookup, status, syntax
from adapters.genetec.cardholders import Cardholder, Cardholders, shows_access
from adapters.genetec.client import Client, Row
from adapters.genetec.credentials import Credential as Entity
from adapters.genetec.markers import Markers
from gateway.model.credentials import Credential
from gateway.model.errors import Code, TargetError
from gateway.port import Question, Record, unreadable

_HOLDERS = ("Cardholder", "Visitor")


class _Moved(TargetError):
    def __init__(self) -> None:
        super().__init__(Code.UPSTREAM_ERROR, "Security Center found a credential, but does not show it or its holder")


class GenetecSearch:
    cheap = exclusive = True

    def __init__(self, client: Client, site: str) -> None:
        self._client, self._markers = client, Markers(site)
        self._cardholders = Cardholders(self._markers, {}, client.channel.link)  # Visitors lack custom fields.

    async def find(self, question: Question) -> list[Record]:
        try:
            return await self._find(question)
        except _Moved:  # Most likely by a delivery, between two of our requests.
            return await self._find(question)

    async def take_away(self, record: Record, credentials: Sequence[Credential]) -> None:
        if record.manager:
            raise TargetError(Code.FORBIDDEN, f"the cardholder belongs to {record.manager}; take it away there")
        held: list[Entity] = record.native.credentials
        if guids := sorted({each.guid for each in held if Credential(each.kind, each.label) in credentials}):
            segment = syntax.segment(record.remote_id, [f"Credentials-{guid}" for guid in guids])
            await self._client.entities("POST", [segment], may_grant=False)

    async def _find(self, question: Question) -> list[Record]:
        _rule_out_unseen(question)
        asked = _by_constructor(question.credentials)
        natives = [record.native for record in question.known if isinstance(record.native, Cardholder)]
        seen = {each.guid for native in natives for each in native.credentials if each.value}
        runs = {guid: run for guid, run in (await lookup.hits(self._client, asked)).items() if guid not in seen}
        hits = await self._credentials(runs)
        # A card or plate that we have no form for goes by its GUID.
        formless = {syntax.guid(each.value[1:]) for each in question.credentials if each.value.startswith("?")}
        hits |= await self._credentials(await self._client.read(filter(None, formless - seen), ["EntityType"]))
        hits = {guid: each for guid, each in hits.items() if each.holder}
        suspects = {syntax.guid(each) for each in question.suspects} - {record.remote_id for record in question.known}
        holders = await self._holders(filter(None, suspects | {each.holder for each in hits.values()}))
        assigned = {holder: syntax.guids(row["Credentials"]) for holder, row in holders.items()}
        if any(guid not in assigned.get(each.holder or "", ()) for guid, each in hits.items()):
            raise _Moved
        others = await self._credentials({guid for guids in assigned.values() for guid in guids} - hits.keys())
        shown = {guid: [each] for guid, each in (hits | others).items()}
        shown |= await self._as_asked([hits[guid] for guid in runs if guid in hits], runs, asked)
        return [
            self._record(row, [each for guid in assigned[holder] for each in shown[guid]])
            for holder, row in holders.items()
        ]

    async def _credentials(self, guids: Collection[str]) -> dict[str, Entity]:
        rows = await self._client.read(guids, credentials.FIELDS)
        if len(rows) < len(guids):
            raise _Moved
        found = {}
        for guid, row in rows.items():
            holder = row.get("CardholderGuid")
            if not (syntax.guid(holder) or str(holder).replace("-", "") == "0" * 32) or not status.has_state(row):
                raise unreadable("a credential came without its holder or state")
            found[guid] = credentials.parse(row, self._markers)
            if (
                row["Status"]["State"] == "Inactive"
                and status.read(row["Status"], _now(), timedelta(0), before_start=True).active
            ):
                found[guid].state = "Active"  # It may only be waiting for its start.
        return found

    async def _holders(self, guids: Iterable[str]) -> dict[str, Row]:
        kinds = await self._client.read(guids, ["EntityType"])
        people = [guid for guid, row in kinds.items() if row.get("EntityType") in _HOLDERS]
        rows = await self._client.read(people, self._cardholders.fields)
        if not all(map(shows_access, rows.values())):
            raise unreadable("a holder came without its state or credentials")
        return rows

    async def _as_asked(
        self, hits: Sequence[Entity], runs: Mapping[str, Sequence[str]], asked: Mapping[str, Credential]
    ) -> dict[str, list[Entity]]:
        """Each hit that hides its value, or spells it otherwise, under the values by which it is found."""
        values = {(each.kind, _key(each)) for each in asked.values()}
        unexplained = {h.guid: h for h in hits if (h.kind, _key(Credential(h.kind, h.label))) not in values}
        # A server may drop a PIN's leading zeros, and `locate` needs values that it tells apart.
        by_zeros = defaultdict[int, list[str]](list)
        for constructor in dict.fromkeys(each for guid in unexplained for each in runs[guid]):
            value = asked[constructor]
            by_zeros[len(value.value) - len(value.value.lstrip("0")) if value.kind == "pin" else 0].append(constructor)
        shown = defaultdict[str, list[Entity]](list)
        for constructors in by_zeros.values():
            for guid, constructor in (await lookup.locate(self._client, constructors)).items():
                if guid in unexplained:
                    value = asked[constructor]
                    shown[guid].append(replace(unexplained[guid], kind=value.kind, value=value.value))
        if unexplained.keys() - shown.keys():
            raise _Moved
        return shown

    def _record(self, row: Row, held: Sequence[Entity]) -> Record:
        record = self._cardholders.record(row, held, before_start=True)
        end = record.profile.valid_until
        if row["Status"]["State"] == "Active" and end and end <= _now():  # The server's clock is behind, and decides.
            record.profile = replace(record.profile, valid_until=None)
        return record


def _by_constructor(asked: Sequence[Credential]) -> dict[str, Credential]:
    """One for each value: a raw card and a 32-bit serial number with its bits are one."""
    distinct = {(each.kind, _key(each)): each for each in asked}
    searchable = [each for each in distinct.values() if (each.card if each.kind == "card" else each.value.isalnum())]
    return {credentials.constructor(each.kind, each.value): each for each in searchable}


def _key(credential: Credential) -> str:
    return card.key if (card := credential.card) else credential.value


def _rule_out_unseen(question: Question) -> None:
    """A search passes over what the account may not see, but the holder's own list gives it away."""
    for record in question.known:
        if isinstance(record.native, Cardholder) and record.native.unseen and record.profile.active:
            shown = {(each.kind, _key(each)) for known in question.known for each in known.credentials()}
            if not question.credentials or any((each.kind, _key(each)) not in shown for each in question.credentials):
                message = (
                    f"the cardholder {record.remote_id} has the credential {min(record.native.unseen)}, "
                    "which the account cannot see; add the account to its partition"
                )
                raise TargetError(Code.UPSTREAM_ERROR, message)


def _now() -> datetime:
    return datetime.now(UTC)
