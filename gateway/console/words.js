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
};

export const cause = ({ code, message }) => (code === "paused" ? "Deliveries are paused." : `${CAUSES[code]}: ${message}.`);
export const counted = (count, one, many = `${one}s`) => `${count.toLocaleString()} ${count === 1 ? one : many}`;
export const nameOf = (person) => [person.first_name, person.last_name].filter(Boolean).join(" ");
export const when = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

// What keeps this person out everywhere, whatever the targets say.
export function obstacles(person) {
  const now = Date.now();
  return [
    person.deleted && "Deleted.",
    !person.active && "Deactivated.",
    person.valid_from && Date.parse(person.valid_from) > now && `Not valid until ${when(person.valid_from)}.`,
    person.valid_until && Date.parse(person.valid_until) < now && `Expired on ${when(person.valid_until)}.`,
    !person.deleted && !person.cards.length && !person.has_pin && !person.plates.length && "Has no card, PIN or plate.",
    !Object.keys(person.sync.targets).length && "Is in no group that grants a target.",
  ].filter(Boolean);
}

export function credentials({ cards, has_pin, plates }) {
  const spelled = cards.map((card) => card.uid ?? [card.facility, card.number].filter((n) => n != null).join(":"));
  return [...spelled.map((card) => `card ${card}`), has_pin && "a PIN", ...plates.map((plate) => `plate ${plate}`)].filter(Boolean);
}

const UNLOCKS = { confirmed: "unlocked", accepted: "unlocked", unknown_outcome: "may have unlocked" };
const DRIFT = { missing: "was missing", edited: "had been edited", foreign_card: "has a card in someone else's record" };

// An event's tone and sentence. `door` is the door's name.
export function sentence({ type, target, person, actor, data }, door) {
  const who = person ?? (data.card ? `Card ${data.card}` : "Someone");
  const told = {
    "access.granted": () => ["good", `${who} was let in at ${door}`],
    "access.denied": () => ["bad", `${who} was refused at ${door}`],
    "door.opened": () => ["", `${door} opened`],
    "door.closed": () => ["", `${door} closed`],
    "door.forced": () => ["bad", `${door} was forced open`],
    "door.held_open": () => ["wait", `${door} is being held open`],
    "door.unlock_requested": () => [UNLOCKS[data.outcome] ? "" : "bad", `${actor} ${UNLOCKS[data.outcome] ?? "could not unlock"} ${door}`],
    "door.relock_requested": () => ["", `${actor} asked to relock ${door}`],
    "person.updated": () => ["", `${actor} ${data.version === 1 ? "added" : data.adopted ? "adopted" : "changed"} ${person}`],
    "person.deleted": () => ["", `${actor} deleted ${person}`],
    "group.updated": () => ["", `${actor} changed the group ${data.group}`],
    "operations.executed": () => ["", `${actor} ran ${counted(data.operations.length, "operation")} on ${target}`],
    "sync.failed": () => ["bad", `${target} refused ${person}`],
    "drift.found": () => ["wait", `On ${target}, ${data.message ?? (person ? `${person} ${DRIFT[data.kind]}` : "a record belonged to nobody")}`],
    "target.up": () => ["good", `${target} is up`],
    "target.down": () => ["bad", `${target} went down`],
    "target.updated": () => ["", `${actor} asked to ${data.action} ${target}`],
    "events.gap": () => ["wait", `Some events${target ? ` from ${target}` : ""} may be missing`],
  };
  return told[type]?.() ?? ["", type];
}
