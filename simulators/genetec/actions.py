"""Running `action?q=`. An `Ok` says that the commands were dispatched, not that a door obeyed."""

from simulators.genetec import query
from simulators.genetec.directory import Entity
from simulators.genetec.errors import SdkError, invalid_operation
from simulators.genetec.members import Method
from simulators.genetec.premises import set_buzzer, set_override
from simulators.genetec.site import Site


def _unlock(site: Site, door: Entity) -> None:
    if site.doors.hardware(door).online:
        site.doors.announce(door, "DoorManuallyUnlocked")
    site.doors.pulse(door)


_ACTIONS = {
    action.name.lower(): action
    for action in (
        Method("UnlockDoor", _unlock, 1),
        Method("Open", _unlock, 1),
        Method("OverrideLockingScheduleOnDoor", set_override, 4),
        Method("SetBuzzerState", set_buzzer, 2),
    )
}


def run_actions(site: Site, q: str) -> None:
    """Actions are no transaction: those before a failing one have happened."""
    terms = query.parse(q)
    if not terms:
        raise invalid_operation("Must supply action query.")
    site.require_write_privilege()
    for term in terms:
        action = _ACTIONS.get(term.name.lower())
        if action is None or term.operator is not query.Operator.CALL or len(term.arguments) < action.fewest:
            raise invalid_operation(f"Could not find an action '{term.name}' that takes these arguments.")
        reference, *arguments = query.check_arity(action.name, _arguments(term.text), action.fewest)
        if door := _reachable_door(site, reference):
            action.call(site, door, *arguments)
            site.doors.settle(door)


def _arguments(text: str) -> list[str]:
    """The door may be a `LogicalId(Door,1)`, whose comma separates nothing."""
    return [argument.strip() for argument in query.split(query.unescape(text), ",")]


def _reachable_door(site: Site, reference: str) -> Entity | None:
    checks = site.switches.checks_door_commands
    try:
        door = site.directory.find(reference, ("Door",))
    except SdkError as error:
        if checks or error.code == "InvalidValue":
            raise
        return None
    if site.doors.hardware(door).online:
        return door
    if checks:
        raise SdkError("SdkRequestError", f"The unit that controls door {door.guid} is offline.")
    return None
