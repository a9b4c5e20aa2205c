// Each kind of event, as a sentence.

import { capitalized, counted, credential, refusal } from "./words.js";

const UNLOCKS = { confirmed: "unlocked", accepted: "unlocked", unknown_outcome: "may have unlocked" };
const GAPS = { restored: "The store was restored from a copy; the events after that copy are missing" };

function drift(person, data) {
  const foreign = (kind) => `${data.revoked ? "a revoked" : "a"} ${kind}${person ? ` of ${person}` : ""} is in someone else's record`;
  const whose = person ? `the record of ${person}` : "a record";
  const told = {
    missing: `${whose} was missing`,
    edited: data.cause === "late_write" ? `an old write reached ${whose} late` : `${whose} had been edited`,
    stray: "a record belonged to nobody",
    foreign_card: foreign("card"),
    foreign_pin: foreign("PIN"),
    foreign_plate: foreign("plate"),
    unreadable: `${whose} could not be read`,
    taken_away: "a revoked credential was taken off someone else's record",
    held: data.message,
    rule: `${data.name}: ${data.problem}`,
    lockdown: data.problem,
  };
  return told[data.kind] ?? data.message ?? data.kind;
}

function targetUpdate(actor, target, data) {
  const told = {
    rename: `${actor} renamed ${data.from} to ${target}`,
    accept: `${actor} accepted the device that answers as ${target}`,
    replace: `Another device has taken the place of ${target}`,
    confirm_restore: `${actor} confirmed the restored store for ${target}`,
  };
  return told[data.action] ?? `${actor} asked to ${data.action} ${target}`;
}

// An event's tone and sentence. `door` is the door's name, and `person` may be theirs.
export function sentence({ type, target, person, actor, data }, door) {
  const shown = data.card ? `card ${data.card}` : data.plate ? `plate ${data.plate}` : null;
  const who = data.revoked ? `The revoked ${shown}${person ? ` of ${person}` : ""}` : (person ?? capitalized(shown ?? "someone"));
  actor ??= "The gateway";
  const theirs = () => credential(data) + (person ? ` of ${person}` : "");
  const told = {
    "access.granted": () => [data.revoked ? "bad" : "", `${who} was let in at ${door}`],
    "access.denied": () => ["bad", `${who} was refused at ${door}${data.revoked ? "" : `: ${refusal(data)}`}`],
    "door.opened": () => ["", `${door} opened`],
    "door.closed": () => ["", `${door} closed`],
    "door.forced": () => ["bad", `${door} was forced open`],
    "access.duress": () => ["bad", `${who} signalled duress at ${door}`],
    "door.released": () => ["", `${door} was released without a personal credential`],
    "door.rang": () => ["", `Someone rang at ${door}`],
    "door.tampered": () => ["bad", `The unit at ${door} was tampered with`],
    "door.held_open": () => ["wait", `${door} is being held open`],
    "door.unlock_requested": () => [UNLOCKS[data.outcome] ? "" : "bad", `${actor} ${UNLOCKS[data.outcome] ?? "could not unlock"} ${door}`],
    "door.relock_requested": () => ["", `${actor} asked to relock ${door}`],
    "person.updated": () => ["", `${actor} ${data.version === 1 ? "added" : data.adopted ? "adopted" : String(data.changed) === "blocked" ? "blocked or unblocked" : "changed"} ${person}`],
    "person.deleted": () => ["", `${actor} deleted ${person}`],
    "group.updated": () => ["", `${actor} changed the group ${data.group}`],
    "operations.executed": () => ["", `${actor} ran ${counted(data.operations.length, "operation")} on ${target}`],
    "sync.failed": () => ["bad", `${target} refused ${person}`],
    "drift.found": () => ["wait", `On ${target}, ${drift(person, data)}`],
    "target.up": () => ["good", `${target} is up`],
    "target.down": () => ["bad", `${target} went down`],
    "target.updated": () => ["", targetUpdate(actor, target, data)],
    "events.gap": () => ["wait", GAPS[data.reason] ?? `Some events${target ? ` from ${target}` : ""} may be missing`],
    "credential.revoked": () => ["", `${actor} revoked ${theirs()}${data.reason ? ` (${data.reason})` : ""}`],
    "credential.released": () => ["", `${actor} allowed ${credential(data)} to be issued again`],
    "credential.dead": () => ["good", `${capitalized(theirs())} opens no door any more`],
    "credential.live": () => ["bad", `${capitalized(theirs())} is revoked, and works on ${target} through the record of ${data.name || data.remote_id}`],
    "lockdown.started": () => ["bad", `${actor} started the lockdown ${data.lockdown}${data.reason ? ` (${data.reason})` : ""}`],
    "lockdown.ended": () => ["", `${actor} ended the lockdown ${data.lockdown}`],
    "scim.refused": () => ["bad", `The identity provider's change to ${person ?? "an account"} was not all taken: ${data.message}`],
    "sync.applied": () => ["good", `Every target has confirmed ${person}`],
    "webhook.skipped": () => ["wait", `${actor} had the webhook ${data.webhook} skip an event`],
    "pin.tried": () => ["wait", `${actor} tried ${counted(data.count, "PIN")} ${data.dry_run ? "in a dry run" : "already in use"}`],
  };
  return told[type]?.() ?? ["", type];
}
