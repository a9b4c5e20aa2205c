"""Keeping the entity of someone who lost the grant, for the sake of what others put on it."""

from dataclasses import replace

from adapters.tribefire.config import PeopleConfig
from adapters.tribefire.profiles import SET_ASIDE_GROUP, Profiles
from gateway.port import Assignment, Plan, Record, RemoteGroups


class TribefireParking:
    def __init__(self, config: PeopleConfig, site: str, groups: RemoteGroups) -> None:
        self._fields, self._profiles, self._groups = config.fields, Profiles(config, site), groups

    def plan(self, assignment: Assignment, record: Record) -> Plan | None:
        held = record.profile
        groups, shortfall = self._groups.plan(assignment, held.groups) if self._fields.groups else (held.groups, None)
        if not (groups or assignment.set_aside or self._profiles.holds_others_values(record.native, assignment)):
            return None
        # Where nothing can say that the person is switched off, a group would still count. After a shortfall some of
        # these may be ours, which must not come back.
        if not self._fields.active and not shortfall:
            assignment.set_aside |= {SET_ASIDE_GROUP + group: group for group in groups}
            groups = frozenset()
        parked = replace(held, text={}, active=not self._fields.active, cards=frozenset(), plates=frozenset())
        return Plan(replace(parked, groups=groups), shortfall=shortfall)
