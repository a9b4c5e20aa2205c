// What the API says, in an operator's words.

export const VENDORS = { genetec: "Genetec", "2n": "2N", tribefire: "tribefire" };

const CAUSES = {
  unreachable: "It cannot be reached",
  timeout: "It does not answer",
  auth_failed: "It refuses the gateway's login",
  upstream_error: "It has a fault",
  invalid_value: "A value was refused",
  conflict: "Something there is in the way",
  not_found: "Something is missing there",
  capacity: "It is full",
  forbidden: "The gateway is not allowed to",
  unsupported: "It cannot do this",
  wrong_device: "The wrong device answers",
  restored: "Held back",
};

export const cause = ({ code, message }) => (code === "paused" ? "Deliveries are paused." : `${CAUSES[code] ?? code}: ${message}.`);
export const counted = (count, one, many = `${one}s`) => `${count.toLocaleString()} ${count === 1 ? one : many}`;
export const nameOf = (person) => [person.first_name, person.last_name].filter(Boolean).join(" ");
export const when = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

// What keeps this person out everywhere, whatever the targets say.
export function obstacles(person) {
  const now = Date.now();
  return [
    person.deleted && "Deleted.",
    person.blocked && "Blocked: counts as deactivated until someone unblocks them.",
    !person.active && "Deactivated.",
    person.valid_from && Date.parse(person.valid_from) > now && `Not valid until ${when(person.valid_from)}.`,
    person.valid_until && Date.parse(person.valid_until) < now && `Expired on ${when(person.valid_until)}.`,
    !person.deleted && !person.cards.length && !person.has_pin && !person.plates.length && "Has no card, PIN or plate.",
    !person.deleted && (!person.groups.length || Object.values(person.sync.targets).every((there) => there.removal)) && "Is in no group that grants a target.",
  ].filter(Boolean);
}

export function credentials({ cards, has_pin, plates }) {
  const spelled = cards.map((card) => card.uid ?? [card.facility, card.number].filter((n) => n != null).join(":"));
  return [...spelled.map((card) => `card ${card}`), has_pin && "a PIN", ...plates.map((plate) => `plate ${plate}`)].filter(Boolean);
}

// A PIN never comes with its value.
export const credential = ({ kind, value }) => (kind === "pin" ? "a PIN" : value ? `${kind} ${value}` : `a ${kind}`);
export const capitalized = (text) => text[0].toUpperCase() + text.slice(1);

export function record({ name, person, remote_id }) {
  const ids = [person ?? "not managed by the gateway", remote_id].filter(Boolean);
  return `the record of ${name || "someone else"} (${ids.join(", ")})`;
}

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
    rule: `the rule ${data.name}: ${data.problem}`,
    lockdown: data.problem,
  };
  return told[data.kind] ?? data.message ?? data.kind;
}

function targetUpdate(actor, target, data) {
  const told = {
    rename: `${actor} renamed ${data.from} to ${target}`,
    accept: `${actor} accepted the device that answers as ${target}`,
    replace: `Another device has taken the place of ${target}`,
    confirm_restore: `${actor ?? "The gateway"} confirmed the restored store for ${target}`,
  };
  return told[data.action] ?? `${actor} asked to ${data.action} ${target}`;
}

// An event's tone and sentence. `door` is the door's name.
export function sentence({ type, target, person, actor, data }, door) {
  const who = person ?? (data.card ? `Card ${data.card}` : "Someone");
  const theirs = () => credential(data) + (person ? ` of ${person}` : "");
  const told = {
    "access.granted": () => ["good", `${who} was let in at ${door}`],
    "access.denied": () => ["bad", `${who} was refused at ${door}`],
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
    "person.updated": () => ["", `${actor} ${data.version === 1 ? "added" : data.adopted ? "adopted" : "changed"} ${person}`],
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
    "scim.refused": () => ["bad", `The identity provider's change to ${person} was not all taken: ${data.message}`],
    "pin.tried": () => ["wait", `${actor} tried ${counted(data.count, "PIN")} ${data.dry_run ? "in a dry run" : "already in use"}`],
  };
  return told[type]?.() ?? ["", type];
}
