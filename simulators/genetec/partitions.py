"""Which partitions an entity is in, and where new ones go."""

from simulators.genetec.directory import ROOT_PARTITION, Entity
from simulators.genetec.errors import SdkError
from simulators.genetec.members import Member, Method
from simulators.genetec.site import Site


def partitions_of(site: Site, entity: Entity) -> list[str]:
    """What is in no other partition is in the root."""
    return [guid for guid in entity.fields.get("Partitions", ()) if guid in site.directory.entities] or [ROOT_PARTITION]


def choose_for_creation(site: Site, references: str) -> None:
    chosen = (site.directory.find(reference, ("Partition",)).guid for reference in references.split(","))
    site.creation_partitions = tuple(dict.fromkeys(chosen))


def for_new_entity(site: Site) -> tuple[str, ...] | None:
    """The session's choice, if it made one and the account may create there."""
    allowed = site.switches.creates_only_in_partition
    for guid in site.creation_partitions or (ROOT_PARTITION,):
        site.directory.find(guid)
        if allowed not in (None, guid):
            raise SdkError("UnsufficientPrivilege", f"The user may not create entities in partition {guid}.")
    return site.creation_partitions or None


def _insert(site: Site, entity: Entity, reference: str) -> None:
    partition = site.directory.find(reference, ("Partition",))
    site.directory.set(entity, "Partitions", tuple(dict.fromkeys((*partitions_of(site, entity), partition.guid))))


def _add_member(site: Site, partition: Entity, reference: str) -> None:
    _insert(site, site.directory.find(reference), partition.guid)


ANY_ENTITY: list[Member] = [
    Method("GetPartitions", partitions_of, changes=False),
    Method("InsertIntoPartition", _insert, 1),
]
PARTITION: list[Member] = [Method("AddMember", _add_member, 1)]
