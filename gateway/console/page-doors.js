// Doors: their state, unlocking one, and who can open it.

import * as api from "./api.js";
import { saveCsv } from "./csv.js";
import { button, confirm, element, heading, line, link, linkButton, live, muted, panel, sentenceOf, state } from "./dom.js";
import { browser } from "./forms.js";
import * as site from "./site.js";
import { cause, counted, when } from "./words.js";

const nameOf = (door) => site.doorName(door.target, door.id, door.name);

function condition(door) {
  if (door.online === false) return [0, "bad", "offline"];
  if (door.lockdowns.length) return [1, "bad", "in a lockdown"];
  if (door.open) return [2, "wait", "open"];
  return door.locked === false ? [2, "wait", "unlocked"] : [3, "muted", door.locked ? "locked" : "state unknown"];
}

async function unlock(door) {
  if (!(await confirm(`Unlock ${nameOf(door)}?`, "It opens for anyone who is there, and then locks again.", "Unlock"))) return;
  const { status } = await api.call("POST", api.path("doors", door.target, door.id, "unlock"));
  return status === "confirmed" ? `${nameOf(door)} is unlocked.` : `${door.target} has taken the command to unlock ${door.name}.`;
}

const unlockButton = (door) => site.may("doors:unlock") && !door.lockdowns.length && button("Unlock", `Unlock ${nameOf(door)}`, () => unlock(door));

export function doorsPage() {
  const title = (door) => (site.may("people:read") ? link(nameOf(door), ["doors", door.target, door.id]) : nameOf(door));
  const row = (door) => line(title(door), state(...condition(door).slice(1)), unlockButton(door));
  const list = browser("doors", { textOf: (door) => `${door.name} ${nameOf(door)}`, row, ifNone: "No door can be listed." });
  list.hidden = true;
  const silent = live(async () => {
    const { items, errors } = await site.doors({ fresh: true }).catch((error) => ((list.hidden = true), Promise.reject(error)));
    list.show([...items].sort((a, b) => condition(a)[0] - condition(b)[0] || nameOf(a).localeCompare(nameOf(b), [], { numeric: true }))).hidden = false;
    const down = Object.entries(errors);
    return [
      down.slice(0, 5).map(([name, error]) => element("p.bad", `${name}: ${cause(error)}`)),
      down.length > 5 && element("p.bad", `${counted(down.length - 5, "more target")} did not answer. `, link("See all targets", ["targets"])),
    ];
  }, 10);
  return [heading("Doors"), panel(null, silent, list)];
}

export async function doorPage([target, id]) {
  const route = api.path("doors", target, id);
  const [door, found, gaps] = [await api.get(route), [], new Set()];
  const row = (item) =>
    line(
      [item.person ? link(item.name, ["people", item.person]) : [item.name, " ", element("span.muted", "not managed by the gateway")], muted(item.via.join("; "))],
      state(item.allowed ? "good" : "wait", item.schedule ?? (item.allowed ? "at all hours" : item.allowed === null ? "cannot tell" : "not now")),
    );
  const list = browser("people", { textOf: (item) => `${item.name} ${item.person ?? ""}`, row, ifNone: "" });
  let [progress, error] = [{ complete: true }, null];
  const standing = live(async () => {
    if (error) throw error;
    const save = () => saveCsv(`${target}-${door.alias ?? id}-access`, found.map((item) => reviewRow(door, item, progress)));
    return [
      element("p", progress.isDone ? `${counted(found.length, "person", "people")} can open it, as of ${when(progress.read_at)}.` : `Reading: ${found.length.toLocaleString()} so far…`),
      !progress.complete && element("p.callout", "This list is incomplete, so others may get in too. See what it does not cover."),
      gaps.size > 0 && element("details", element("summary", "What it does not cover"), [...gaps].map((text) => muted(sentenceOf(text)))),
      progress.isDone && found.length > 0 && element("div.actions", button("Save as CSV", "Save as CSV", save)),
    ];
  });
  (async () => {
    for await (const page of api.pages(`${route}/access`)) {
      found.push(...page.items);
      page.not_covered.forEach((text) => gaps.add(text));
      progress = { complete: progress.complete && page.complete, read_at: page.read_at, isDone: !page.next_cursor };
      list.show(found.sort((a, b) => a.name.localeCompare(b.name)));
      standing.refresh();
      if (!location.hash.startsWith("#/doors/")) return;
    }
  })().catch((failure) => ((error = failure), standing.refresh()));
  const events = site.may("events:read") && linkButton("Events", ["events"], { door: `${target}/${door.id}` });
  return [heading(nameOf(door), events, unlockButton(door)), panel("Who can open it", standing, list)];
}

function reviewRow(door, { name, person, remote_id, schedule, via, reasons }, { complete, read_at }) {
  const about = { door: `${door.target}/${door.alias ?? door.id}`, door_name: door.name, name, person, remote_id };
  return { ...about, schedule: schedule ?? "always", via: via.join("; "), reasons: reasons.join("; "), complete: complete ? "yes" : "no", read_at };
}
