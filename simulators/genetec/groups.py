"""Membership of groups, the implicit kind included, and the rules that it passes down."""

from simulators.genetec.directory import (
    ALL_CARDHOLDERS,
    ALL_OPEN_RULE,
    ALL_VISITORS,
    LOCKDOWN_RULE,
    PEOPLE,
    RULE_MEMBERS,
    Entity,
    Link,
    is_built_in,
)
from simulators.genetec.errors import SdkError, invalid_operation, no_such_member
from simulators.genetec.members import Linked, Member, Method, MultiValue, Property, Writer, stored, text
from simulators.genetec.site import Site
from simulators.genetec.values import parse_boolean


def identities_of(site: Site, entity: Entity, *, through_nested_groups: bool = True) -> list[str]:
    """A person or group, and the groups that it is in."""
    directory = site.directory
    identities = [entity.guid, *_implicit_groups(site, entity.type), *directory.owners(Link.GROUP_MEMBER, entity.guid)]
    if through_nested_groups:
        identities += sorted({group for identity in identities for group in directory.groups_above(identity)})
    return identities


def rules_naming(site: Site, entity: Entity, *, through_nested_groups: bool = True) -> list[str]:
    identities = identities_of(site, entity, through_nested_groups=through_nested_groups)
    rules = [rule for identity in identities for rule in site.directory.owners(Link.RULE_MEMBER, identity)]
    if entity.type == "Visitor":
        # A recorded visitor has both, whether or not that is by way of All cardholders.
        rules += (LOCKDOWN_RULE, ALL_OPEN_RULE)
    return list(dict.fromkeys(rules))


def _implicit_groups(site: Site, entity_type: str) -> tuple[str, ...]:
    if entity_type == "Visitor":
        return (ALL_VISITORS, ALL_CARDHOLDERS) if site.switches.all_cardholders_includes_visitors else (ALL_VISITORS,)
    return (ALL_CARDHOLDERS,) if entity_type == "Cardholder" else ()


def _read_rules(site: Site, entity: Entity) -> list[str]:
    return rules_naming(site, entity, through_nested_groups=site.switches.access_rules_follow_nested_groups)


def _read_members(site: Site, group: Entity) -> list[str]:
    if not (is_built_in(group) and site.switches.built_in_groups_list_members):
        return _MEMBERS.read(site, group)
    kinds = [kind for kind in PEOPLE if group.guid in _implicit_groups(site, kind)]
    return [guid for kind in kinds for guid in site.directory.by_type[kind]]


def _takes_changes(site: Site, group: Entity) -> bool:
    if is_built_in(group) and site.switches.built_in_group_writes == "refused":
        raise invalid_operation("The members of a built-in group cannot be changed.")
    return not is_built_in(group)


def _join(site: Site, group: Entity, member: Entity) -> None:
    directory = site.directory
    if not _takes_changes(site, group):
        return
    checks_cycle = member.type == "CardholderGroup" and site.switches.refuses_group_cycles
    if checks_cycle and member.guid in {group.guid} | directory.groups_above(group.guid):
        raise SdkError("InvalidValue", "A group cannot contain itself.")
    if site.switches.adding_member_twice_fails and member.guid in directory.items(Link.GROUP_MEMBER, group.guid):
        raise SdkError("TransactionFailed", f"{member.guid} is already a member of the group.")
    directory.link(Link.GROUP_MEMBER, group.guid, member.guid)


def _leave(site: Site, group: Entity, member: Entity) -> None:
    if _takes_changes(site, group):
        site.directory.unlink(Link.GROUP_MEMBER, group.guid, member.guid)


def _clear_members(site: Site, group: Entity) -> None:
    if _takes_changes(site, group):
        _MEMBERS.clear(site, group)


def _newer_method(name: str, change: Writer) -> Method:
    def call(site: Site, group: Entity, reference: str) -> None:
        if not site.switches.group_membership_methods:
            raise no_such_member("Method", name)
        change(site, group, reference)

    return Method(name, call, 1)


_MEMBERS = Linked(Link.GROUP_MEMBER, RULE_MEMBERS, _join, _leave)
_PARENTS = Linked(Link.GROUP_MEMBER, ("CardholderGroup",), _join, _leave, seen_from_item=True)

MEMBERSHIPS: list[Member] = [
    _PARENTS.editable("Groups"),
    Property("Parents", _PARENTS.read),
    Property("AccessRules", _read_rules),
]
GROUP: list[Member] = [
    text("EmailAddress"),
    stored("IsVisitorGroup", False, parse_boolean),
    Property("Members", _read_members, multi_value=MultiValue(_MEMBERS.add, _MEMBERS.remove, _clear_members)),
    _newer_method("AddCardholderIntoGroup", _MEMBERS.add),
    _newer_method("RemoveCardholderFromGroup", _MEMBERS.remove),
    *MEMBERSHIPS,
]
