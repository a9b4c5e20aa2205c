// Starting and ending lockdowns, and how far each door has followed.

import * as api from "./api.js";
import { button, confirm, element, fill, heading, live, muted, panel, state } from "./dom.js";
import { field, form, input, picker, select } from "./forms.js";
import * as site from "./site.js";
import { capitalized, cause, counted, someOf, when } from "./words.js";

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

// It is ready before the doors are listed, since every door can be shut without that.
function starter(ended) {
  const [picked, choice] = [new Set(), element("div")];
  const scope = select("scope", [["all", "Every door"], ...(site.may("doors:read") ? [["some", "Only the doors that I pick"]] : [])]);
  const doors = async () => {
    const options = (await site.doors()).items.filter((door) => door.reader).map((door) => ({ value: `${door.target}/${door.id}`, text: site.doorName(door.target, door.id) }));
    fill(choice, picker("doors", options, picked, "No door can be listed."));
    return [];
  };
  scope.addEventListener("change", () => fill(choice, scope.value === "some" && live(doors)));
  const start = async ({ scope: which, reason }) => {
    if (which === "some" && !picked.size) throw new api.Problem(422, "pick at least one door");
    const named = which === "all" ? "every door" : someOf([...picked].map((door) => site.doorName(...door.split("/"))), "doors", 4);
    if (!(await confirm(`Refuse entry at ${named}?`, "No card or PIN opens there until someone ends the lockdown.", "Lock down"))) return;
    const body = { doors: which === "all" ? site.everyDoor() : [...picked], reason: reason || null };
    await api.call("PUT", `lockdowns/console-${Date.now().toString(36)}`, { body, query: { wait: 0 } });
    fill(ended);
    scrollTo(0, 0);
  };
  return panel("Start a lockdown", form([element("div.grid", field("Where", scope), field("Reason", input("reason", { maxlength: 255 }))), choice], "Start the lockdown", start, "danger"));
}

function report(lockdown, ended) {
  const [doors, title] = [Object.entries(lockdown.doors), lockdown.reason ?? lockdown.id];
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
    `${lockdown.ended ? "Ended" : "On"}: ${title}`,
    muted(`Since ${when(lockdown.since)}, by ${lockdown.by}`),
    behind.map((each) => element("p.bad", element("b", label(each)), ` ${each[1].lifted ? "is not yet freed" : "is NOT secured"}. ${each[1].error ? cause(each[1].error) : "It has yet to answer."}`)),
    element("p", state(behind.length ? "wait" : "good", `${doors.length - behind.length} of ${counted(doors.length, "door")} ${lockdown.ended ? "have confirmed the end" : "have confirmed"}`)),
    [...remarks].map(([text, labels]) => element("p.wait", element("b", someOf(labels, "doors", 4)), `: ${capitalized(text)}.`)),
    lockdown.exempt.slice(0, 50).map((each) => element("p.wait", `${each.name} still gets in at ${each.target}, and ${each.why}.`)),
    lockdown.exempt.length > 50 && element("p.wait", `And ${lockdown.exempt.length - 50} more.`),
    ended && site.may("doors:lockdown") && element("div.actions", lockdown.ended ? button("End it by force", `End ${title} by force`, end(true)) : button("End the lockdown", `End the lockdown ${title}`, end(false), "primary")),
  );
}
