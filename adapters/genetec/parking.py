"""Keeping the cardholder of someone who lost the grant. It is inactive, so what others gave it opens nothing."""

from dataclasses import replace

from adapters.genetec.cardholders import Cardholder, outlasts_parking, pin_of
from adapters.genetec.markers import stamped
from adapters.genetec.rules import GenetecRules
from gateway.port import Assignment, Plan, Record, RemoteGroups


class GenetecParking:
    def __init__(self, groups: RemoteGroups, rules: GenetecRules) -> None:
        self._groups, self._rules = groups, rules

    def plan(self, assignment: Assignment, record: Record) -> Plan | None:
        holder: Cardholder = record.native
        kept = [credential for credential in holder.credentials if outlasts_parking(credential, assignment)]
        groups, shortfall = self._groups.plan(assignment, record.profile.groups - self._rules.groups)
        if not (kept or groups or stamped(holder.description, "") or holder.may_have_extras or assignment.set_aside):
            return None
        profile = replace(
            record.profile,
            text={},
            active=False,
            cards=frozenset(credential.label for credential in kept if credential.kind == "card"),
            pin=pin_of(kept),
            plates=frozenset(credential.label for credential in kept if credential.kind == "plate"),
            groups=groups,
        )
        return Plan(profile, shortfall=shortfall)
