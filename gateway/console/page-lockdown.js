// Starting and ending lockdowns, and how far each door has followed.

import * as api from "./api.js";
import { button, confirm, element, failure, fill, heading, live, muted, panel, state } from "./dom.js";
import { field, form, input, picker, select } from "./forms.js";
import * as site from "./site.js";
import { capitalized, cause, haveConfirmed, someOf, when } from "./words.js";

export function lockdownPage() {
  const ended = element("div");
  const current = live(async () => {
    const found = await site.lockdowns();
    return found.length ? found.map((lockdown) => report(lockdown, ended)) : panel(null, muted("No lockdown is on."));
  }, 1);
  return [
    heading("Lockdown"),
    muted("A lockdown refuses entry, and leaves the way out open. It is no life-safety system: follow your site's own procedures too."),
    current,
    ended,
    site.may("doors:lockdown") && starter(ended),
  ];
}

const placeName = (door) => (door === "*" ? "every door" : door.endsWith("/*") ? `all doors of ${door.slice(0, -2)}` : site.doorName(...door.split("/")));

// It is ready before the doors are listed, since every door can be shut without that.
function starter(ended) {
  const [picked, choice] = [new Set(), element("div")];
  const scope = select("scope", [["all", site.isConfined() ? "Only the doors that this key reaches" : "Every door"], ...(site.may("doors:read") ? [["some", "Only the doors that I pick"]] : [])]);
  const doors = async () => {
    const [{ items, errors }, targets] = await Promise.all([site.doors({ fresh: true }), site.targets()]);
    const silent = Object.entries(errors);
    const whole = silent.map(([name]) => ({ value: `${name}/*`, text: placeName(`${name}/*`) }));
    return [
      silent.map(([name, error]) => element("p.wait", `The doors of ${name} cannot be listed, and a lockdown reaches them only when it answers. ${cause(error)}`)),
      picker("doors", [...whole, ...site.doorOptions(items, targets.items)], picked, "No door can be listed."),
    ];
  };
  scope.addEventListener("change", async () => {
    fill(choice, scope.value === "some" && muted("Loading…"));
    const drawn = scope.value === "some" && (await doors().catch(failure));
    fill(choice, scope.value === "some" && drawn);
  });
  const start = async ({ scope: which, reason }) => {
    if (which === "some" && !picked.size) throw new api.Problem(422, "pick at least one door");
    const body = { doors: which === "all" ? await site.everyDoor() : [...picked], reason: reason || null };
    const others = body.doors.includes("*") ? "" : " Other doors are not locked down.";
    if (!(await confirm(`Refuse entry at ${someOf(body.doors.map(placeName), "doors", 4)}?`, `No card or PIN opens there until someone ends the lockdown.${others}`, "Lock down"))) return;
    const isSame = (on) => on.by === site.keyName() && on.reason === body.reason && String([...on.requested].sort()) === String([...body.doors].sort());
    const id = (await site.lockdowns({ fresh: true }).catch(() => [])).find(isSame)?.id ?? `console-${Date.now().toString(36)}`;
    await api.call("PUT", api.path("lockdowns", id), { body, query: { wait: 0 } });
    fill(ended);
    scrollTo(0, 0);
  };
  return panel("Start a lockdown", form([element("div.grid", field("Where", scope), field("Reason", input("reason", { maxlength: 255 }))), choice], "Start the lockdown", start, "danger"));
}

function report(lockdown, ended) {
  const [doors, title] = [Object.entries(lockdown.doors), lockdown.reason ?? `of ${when(lockdown.since, "medium")}`];
  const label = ([key, door]) => (door.name ? site.doorName(...key.split("/"), door.name) : key.replace(/\/\*$/, ""));
  const behind = doors.filter(([, door]) => door.status !== "applied");
  const remarks = new Map();
  for (const each of doors) for (const text of each[1].warnings) remarks.set(text, [...(remarks.get(text) ?? []), label(each)]);
  const end = (force) => async () => {
    const consequence = force ? "Blocks that were at these doors before the lockdown are lifted too." : "Cards and PINs open its doors again.";
    if (!(await confirm(`End the lockdown ${title}?`, consequence, "End it"))) return;
    const reply = await api.call("DELETE", api.path("lockdowns", lockdown.id), { query: { wait: api.WAIT, force } });
    fill(ended, reply.status === "applied" && report(reply)); // Until then it is still listed.
  };
  return panel(
    `${lockdown.ended ? "Ended" : "On"}: ${lockdown.reason ?? `the lockdown ${title}`}`,
    muted(`Since ${when(lockdown.since)}, by ${lockdown.by}`),
    behind.map((each) => element("p.bad", element("b", label(each)), ` ${each[1].lifted ? "is not yet freed" : "is NOT secured"}. ${each[1].error ? cause(each[1].error) : "It has yet to answer."}`)),
    element("p", state(behind.length ? "wait" : "good", haveConfirmed(doors.length - behind.length, doors.length, "door") + (lockdown.ended ? " the end" : ""))),
    [...remarks].map(([text, labels]) => element("p.wait", element("b", someOf(labels, "doors", 4)), `: ${capitalized(text)}.`)),
    lockdown.exempt.slice(0, 50).map((each) => element("p.wait", `${each.name} still gets in at ${each.target}, and ${each.why}.`)),
    lockdown.exempt.length > 50 && element("p.wait", `And ${lockdown.exempt.length - 50} more.`),
    ended && site.may("doors:lockdown") && element("div.actions", lockdown.ended ? button("End it by force", `End ${title} by force`, end(true)) : button("End the lockdown", `End the lockdown ${title}`, end(false), "primary")),
  );
}
