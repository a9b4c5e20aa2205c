// What the API says, in an operator's words.

export const VENDORS = { genetec: "Genetec", "2n": "2N", tribefire: "tribefire" };

export const CARD_HINT = "As in 04C7E21B or 42:31007, which is seldom the number that is printed on it";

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

const REFUSALS = {
  invalidCredential: "the door does not know the credential",
  apLocked: "the way in is blocked, or switched off for them",
  invalidTime: "they are expired, or not yet valid",
  invalidProfile: "it was outside their hours, or they were switched off",
  switchDisabled: "the door's switch is disabled or locked",
  AccessRefused: "the door gave no reason",
  AccessUnknownCredential: "the door does not know the credential",
  AccessInactivePerson: "they are inactive",
  AccessInvalidPin: "the PIN was wrong",
  AccessDeniedByAccessRule: "no rule lets them in, or one keeps them out",
  AccessOutOfSchedule: "it was outside their hours",
  AccessNoAccessRuleAssigned: "the door has no access rule",
};
const DROPPED = { missing: "Inactive, since the staff list no longer has them.", left: "Inactive, since the staff list says that they have left." };

export const cause = ({ code, message }) => (code === "paused" ? "Deliveries are paused." : `${CAUSES[code] ?? code}: ${message}.`);
export const counted = (count, one, many = `${one}s`) => `${count.toLocaleString()} ${count === 1 ? one : many}`;
export const haveConfirmed = (some, all, one) => `${some} of ${counted(all, one)} ${some === 1 || all === 1 ? "has" : "have"} confirmed`;
export const someOf = (names, kind, most) => (names.length <= most ? names.join(", ") : `${names.slice(0, most - 1).join(", ")} and ${names.length - most + 1} more ${kind}`);
export const nameOf = (person) => [person.first_name, person.last_name].filter(Boolean).join(" ") || person.id;
export const when = (time, timeStyle = "short") => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle });

// What keeps this person out everywhere, whatever the targets say, and how to mend that.
export function obstacles(person) {
  const [now, isHeld] = [Date.now(), person.scim && !person.scim.active];
  const isShutOut = person.sync.status === "applied" && !person.sync.still_open.length;
  const blocked = isShutOut ? "Nothing of theirs opens a door until someone unblocks them." : "They MAY STILL GET IN, since not every target has shut them out.";
  if (person.deleted) return [{ label: "deleted", text: "Deleted." }];
  return [
    person.blocked && { label: "blocked", text: `Blocked. ${blocked}` },
    isHeld && { label: "inactive", text: "The identity provider has deactivated them. They can be switched on only there." },
    !person.active && !isHeld && { label: "inactive", text: `${DROPPED[person.dropped] ?? "Inactive."} To let them in, edit them and tick Active.` },
    Date.parse(person.valid_from) > now && { label: "not yet valid", text: `Not valid before ${when(person.valid_from)}. Edit them to change that.` },
    Date.parse(person.valid_until) < now && { label: "expired", text: `Expired on ${when(person.valid_until)}. Edit them to give a later end.` },
    !carried(person).length && { label: "no card", text: "Has no card, PIN or plate. Enrol a card, or give them a PIN." },
    !person.groups.length && { label: "no group", text: "Is in no group. Edit them, and choose one.", needsGroup: true },
  ].filter(Boolean);
}

// Why their membership of a group does not count now, if it does not.
export function lapse(person, groupId) {
  const { valid_from, valid_until } = person.group_validity[groupId] ?? {};
  return Date.parse(valid_until) <= Date.now() ? `ended on ${when(valid_until)}` : Date.parse(valid_from) > Date.now() && `begins on ${when(valid_from)}`;
}

export const carried = ({ card_texts, has_pin, plates }) => [...card_texts.map((card) => `card ${card}`), ...(has_pin ? ["a PIN"] : []), ...plates.map((plate) => `plate ${plate}`)];

// Genetec says why by the name of its event, and 2N by a word of its own.
export function refusal({ revoked, reason, vendor_event, remote_id }) {
  const spaced = (name) => name.replace(/^Access/, "").replace(/(?<=[a-z])(?=[A-Z])|_/g, " ").toLowerCase();
  if (revoked) return "they showed a card that has been revoked";
  if (reason) return REFUSALS[reason] ?? spaced(reason);
  return REFUSALS[vendor_event] ?? (vendor_event?.startsWith("Access") ? spaced(vendor_event) : remote_id ? "the door gave no reason" : "the door does not know the credential");
}

// A PIN never comes with its value.
export const credential = ({ kind, value }) => (kind === "pin" ? "a PIN" : value ? `${kind} ${value}` : `a ${kind}`);
export const capitalized = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function record({ name, person, remote_id }) {
  const ids = [person ?? "not managed by the gateway", remote_id].filter(Boolean);
  return `the record of ${name || "someone else"} (${ids.join(", ")})`;
}
