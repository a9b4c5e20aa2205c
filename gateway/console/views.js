// One function for each kind of row.

import { button, element } from "./dom.js";
import { VENDORS, capitalized, cause, counted, credential, credentials, nameOf, obstacles, record, sentence, when } from "./words.js";

const TONES = { applied: "good", pending: "wait", failed: "bad", up: "good", down: "bad", unknown: "muted" };
const TOLERABLE_SKEW = 60;
const state = (tone, text) => element(`span.state.${tone}`, text);
const title = (name, aside) => element("h3", name, " ", element("span.muted", aside));

export function summary({ items: targets, unconfigured }) {
  const total = (count) => targets.reduce((sum, target) => sum + count(target), 0);
  const [down, failed, pending] = [(t) => t.state === "down", (t) => t.counts.failed, (t) => t.counts.pending].map(total);
  const lost = Object.keys(unconfigured).length;
  const named = (test) => targets.filter(test).map((target) => target.name).join(", ");
  const [open, restored] = [named((t) => t.revoked_live), total((t) => Boolean(t.restored_at))];
  const troubles = [
    open && `Revoked credentials still work on ${open}`,
    down && `${counted(down, "target")} down`,
    lost && `${counted(lost, "target")} missing from the config`,
    failed && counted(failed, "failed delivery", "failed deliveries"),
    pending && `${pending.toLocaleString()} pending`,
    restored && `${counted(restored, "target")} to confirm after a restore`,
  ].filter(Boolean);
  if (troubles.length) return [open || down || lost || failed ? "bad" : "wait", troubles.join(" · ")];
  if (!targets.length) return ["muted", "No targets yet"];
  if (total((target) => target.state === "unknown")) return ["wait", "Not every target has been reached yet"];
  const doubtful = named((target) => concerns(target).length);
  return doubtful ? ["wait", `Needs a look: ${doubtful}`] : ["good", "Everything is delivered"];
}

function concerns(target) {
  const { foreign_cards, repairs_held, unreadable } = target.last_reconciliation ?? {};
  const skew = target.clock_skew_seconds ?? 0;
  return [
    target.state === "down" && cause(target.last_error),
    target.revoked_live && `${counted(target.revoked_live, "revoked credential still works", "revoked credentials still work")} here.`,
    target.restored_at && `The store was restored on ${when(target.restored_at)}. Access is held back until you preview and run a reconciliation.`,
    target.check_error && `Revoked credentials cannot be proven dead. ${cause(target.check_error)}`,
    target.reconciliation_error && `The last reconciliation failed. ${cause(target.reconciliation_error)}`,
    unreadable && `${counted(unreadable, "record")} could not be read.`,
    Math.abs(skew) > TOLERABLE_SKEW && `Its clock is ${counted(Math.round(Math.abs(skew)), "second")} ${skew > 0 ? "ahead" : "behind"}.`,
    target.oldest_pending_revocation && `A revocation has waited since ${when(target.oldest_pending_revocation)}.`,
    target.state === "up" && target.listening_error && `No events arrive. ${cause(target.listening_error)}`,
    foreign_cards && `${counted(foreign_cards, "credential")} of ours found in others' records.`,
    repairs_held && `Reconciliation is holding back ${counted(repairs_held, "repair")}.`,
  ].filter(Boolean);
}

export function targetCard(target) {
  const { applied, pending, failed } = target.counts;
  return element(
    "li",
    element(
      "div.line",
      title(target.name, VENDORS[target.vendor] ?? target.vendor),
      target.paused && state("wait", "paused"),
      state(TONES[target.state], target.state),
    ),
    element(
      "p",
      `${applied.toLocaleString()} applied`,
      pending > 0 && [" · ", element("span.wait", `${pending.toLocaleString()} pending`)],
      failed > 0 && [" · ", element("span.bad", `${failed.toLocaleString()} failed`)],
    ),
    concerns(target).map((text) => element("p.wait", text)),
  );
}

export function revokedRow(revoked) {
  const doubts = Object.entries(revoked.targets).filter(([, there]) => there.verdict !== "dead");
  const where = ({ records, error }) =>
    records ? records.map((each) => element("p.bad", `Works through ${record(each)}.`)) : element("p.wait", `Not proven dead. ${cause(error)}`);
  return element(
    "li",
    title(capitalized(credential(revoked)), [revoked.reason, revoked.last_holder && `last held by ${revoked.last_holder}`].filter(Boolean).join(", ")),
    element("dl.facts", doubts.flatMap(([name, there]) => [element("dt", name), element("dd", where(there))])),
  );
}

export function failureRow(target, people, retry) {
  const more = target.counts.failed - people.length;
  return element(
    "li",
    element(
      "div.line",
      title(target.name, `refused ${counted(target.counts.failed, "person", "people")}`),
      button("Retry", `Retry ${target.name}`, retry),
    ),
    element(
      "dl.facts",
      people.flatMap((person) => [element("dt", `${nameOf(person)} (${person.id})`), standing(person.sync.targets[target.name])]),
    ),
    more > 0 && element("p.muted", `And ${more.toLocaleString()} more.`),
  );
}

function standing(there, label) {
  return element(
    "dd",
    label && [state(TONES[there.status], there.removal ? `removal ${there.status}` : there.status), " "],
    there.error && cause(there.error),
    there.revocation_pending_since && element("p.bad", "What was revoked may still open doors here."),
    there.parked_until && element("p.muted", `Parked: the record holds something of others', so it stays, switched off, until ${when(there.parked_until)}.`),
    there.warnings.map((warning) => element("p.wait", warning)),
  );
}

export function personRow(person) {
  const carried = [credentials(person).join(", "), person.groups.length && `in ${person.groups.join(", ")}`];
  return element(
    "li",
    title(nameOf(person), person.id),
    element("p.muted", carried.filter(Boolean).join(" · ")),
    obstacles(person).map((text) => element("p.bad", text)),
    person.sync.still_open.map((open) =>
      element("p.bad", `Still open on ${open.target}: ${credential(open)} may open doors through ${open.person === person.id ? "their own record" : record(open)}.`),
    ),
    (person.sync.warnings ?? []).map((warning) => element("p.wait", warning)),
    element(
      "dl.facts",
      Object.entries(person.sync.targets).flatMap(([name, there]) => [element("dt", name), standing(there, true)]),
    ),
  );
}

export function doorRow(door, unlock) {
  const lock = { true: "locked", false: "unlocked", null: "state unknown" }[door.locked];
  const shown = door.online === false ? state("bad", "offline") : state(door.locked ? "muted" : "wait", door.open ? "open" : lock);
  return element(
    "li.line",
    element("p", door.name, " ", element("span.muted", door.target)),
    shown,
    button("Unlock", `Unlock ${door.name} at ${door.target}`, unlock),
  );
}

export function eventRow(event, doorName) {
  const [tone, text] = sentence(event, doorName);
  const moment = new Date(event.time);
  const isToday = moment.toDateString() === new Date().toDateString();
  const time = element("time", isToday ? moment.toLocaleTimeString([], { hourCycle: "h23" }) : when(moment));
  time.dateTime = event.time;
  return element("li", time, element(tone ? `span.${tone}` : "span", text));
}
