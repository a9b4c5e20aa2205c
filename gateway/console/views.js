// One function for each kind of row.

import { button, element } from "./dom.js";
import { VENDORS, cause, counted, credentials, nameOf, obstacles, sentence, when } from "./words.js";

const TONES = { applied: "good", pending: "wait", failed: "bad", up: "good", down: "bad", unknown: "muted" };
const state = (tone, text) => element(`span.state.${tone}`, text);
const title = (name, aside) => element("h3", name, " ", element("span.muted", aside));

export function summary({ items: targets, unconfigured }) {
  const total = (count) => targets.reduce((sum, target) => sum + count(target), 0);
  const [down, failed, pending] = [(t) => t.state === "down", (t) => t.counts.failed, (t) => t.counts.pending].map(total);
  const lost = Object.keys(unconfigured).length;
  const troubles = [
    down && `${counted(down, "target")} down`,
    lost && `${counted(lost, "target")} missing from the config`,
    failed && counted(failed, "failed delivery", "failed deliveries"),
    pending && `${pending.toLocaleString()} pending`,
  ].filter(Boolean);
  if (troubles.length) return [down || lost || failed ? "bad" : "wait", troubles.join(", ")];
  if (!targets.length) return ["muted", "No targets yet"];
  if (total((target) => target.state === "unknown")) return ["wait", "Not every target has been reached yet"];
  return total((target) => concerns(target).length) ? ["wait", "A target needs a look"] : ["good", "Everything is delivered"];
}

function concerns(target) {
  const { foreign_cards, repairs_held } = target.last_reconciliation ?? {};
  return [
    target.state === "down" && cause(target.last_error),
    target.oldest_pending_revocation && `A revocation has waited since ${when(target.oldest_pending_revocation)}.`,
    target.state === "up" && target.listening_error && `No events arrive. ${cause(target.listening_error)}`,
    foreign_cards && `${counted(foreign_cards, "card")} of ours found in others' records.`,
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
    concerns(target).map((text) => element("p.muted", text)),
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
