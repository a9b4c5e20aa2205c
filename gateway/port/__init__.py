"""All that an adapter may use besides `gateway.model`."""

from gateway.port import turns
from gateway.port.adapter import Adapter, Capabilities, Doors, Events, Finding, Heard, Operations, Parking, People
from gateway.port.batching import concurrently, cut, in_halves
from gateway.port.config import Secret, Section, TargetConfig
from gateway.port.doorways import (
    AccessMap,
    Blocking,
    DoorBlock,
    Exempt,
    Judged,
    Reading,
    RuleFault,
    Rules,
    Side,
    Verdict,
)
from gateway.port.intake import Crowd, Intake, Shipment, Shipped
from gateway.port.jobs import attempt, check_options, invalid, neighbours, unsupported
from gateway.port.link import Channel, Link, Rehearsed, Reply, Request, unreadable
from gateway.port.records import Assignment, Change, Page, Plan, Profile, Record, Written
from gateway.port.remote_groups import RemoteGroups, managed_ids, pick_group
from gateway.port.salvage import Salvage, may_be_one_record
from gateway.port.search import CredentialSearch, Question

__all__ = [
    "AccessMap",
    "Adapter",
    "Assignment",
    "Blocking",
    "Capabilities",
    "Change",
    "Channel",
    "CredentialSearch",
    "Crowd",
    "DoorBlock",
    "Doors",
    "Events",
    "Exempt",
    "Finding",
    "Heard",
    "Intake",
    "Judged",
    "Link",
    "Operations",
    "Page",
    "Parking",
    "People",
    "Plan",
    "Profile",
    "Question",
    "Reading",
    "Record",
    "Rehearsed",
    "RemoteGroups",
    "Reply",
    "Request",
    "RuleFault",
    "Rules",
    "Salvage",
    "Secret",
    "Section",
    "Shipment",
    "Shipped",
    "Side",
    "TargetConfig",
    "Verdict",
    "Written",
    "attempt",
    "check_options",
    "concurrently",
    "cut",
    "in_halves",
    "invalid",
    "managed_ids",
    "may_be_one_record",
    "neighbours",
    "pick_group",
    "turns",
    "unreadable",
    "unsupported",
]
