// Groups, and making one by picking doors and a schedule.

import * as api from "./api.js";
import { button, confirm, element, go, heading, line, link, linkButton, live, muted, panel, rows } from "./dom.js";
import { browser, field, form, input, picker, select } from "./forms.js";
import * as site from "./site.js";
import { syncView } from "./standing.js";
import { cause, counted } from "./words.js";

export async function groupsPage() {
  const [groups] = await Promise.all([site.groups(), site.learnDoorNames()]);
  const granted = ({ grants }) => grants.slice(0, 4).map(site.grantInWords).join("; ") + (grants.length > 4 ? `; and ${grants.length - 4} more` : "");
  const row = (group) => line([element("h3", link(site.groupName(group), ["groups", group.id])), muted(granted(group) || "Grants nothing")], link("Members", ["people"], { group: group.id }));
  const list = browser("groups", { textOf: (group) => `${group.id} ${group.name} ${granted(group)}`, row, ifNone: "There is no group yet." });
  return [heading("Groups", site.may("people:write") && linkButton("Make a group", ["new-group"])), panel(null, list.show(groups))];
}

export const newGroupPage = async (_, { door }) => [heading("Make a group"), await editor({ grants: [] }, door)];

export async function groupPage([id]) {
  const [route, writes] = [api.path("groups", id), site.may("people:write")];
  const [group] = await Promise.all([api.get(route), site.learnDoorNames()]);
  const remove = async () => {
    if (!(await confirm(`Delete the group ${site.groupName(group)}?`, "Only a group without members can be deleted.", "Delete"))) return;
    await api.call("DELETE", route, { headers: { "If-Match": group.etag } });
    go(["groups"]);
  };
  // An empty patch changes nothing, and says how far the members have come.
  const progress = async () => {
    const { sync } = await api.call("PATCH", route, { body: {}, query: { wait: 0 } });
    return [muted(counted(sync.members, "member")), sync.members > 0 && syncView(sync)];
  };
  return [
    heading(site.groupName(group), linkButton("Members", ["people"], { group: id }), writes && button("Delete", "Delete the group", remove)),
    writes
      ? [panel("At the doors", live(progress, 10)), await editor(group)]
      : panel("Grants", rows(group.grants.map((grant) => line(site.grantInWords(grant))), "None.")),
  ];
}

async function editor(group, firstDoor) {
  const none = { items: [], errors: {} };
  const [doors, schedules, { items: targets }] = await Promise.all([site.doors({ fresh: true }), site.may("doors:read") ? api.get("schedules") : none, site.targets()]);
  const [kept, picked] = [new Set(group.grants.keys()), new Set(firstDoor ? [firstDoor] : [])];
  const options = site.doorOptions(doors.items, targets);
  const names = [...new Set(schedules.items.map((each) => each.name))].filter((name) => name.toLowerCase() !== "always").sort();
  const hoursOf = (name) => schedules.items.find((each) => each.name === name && each.hours)?.hours;
  const holding = targets.filter((target) => target.capabilities.people).map(({ name }) => [name, name]);
  const children = [
    field("Name", input("name", { value: group.name, required: !group.id, readonly: group.scim, autofocus: !group.id })),
    group.grants.length > 0 && picker("grants to keep", group.grants.map((grant, value) => ({ value, text: site.grantInWords(grant) })), kept),
    picker(group.id ? "doors to add" : "doors", options, picked, "No door can be listed."),
    Object.entries(doors.errors).map(([name, error]) => element("p.wait", `${name}: ${cause(error)}`)),
    field("Hours at these doors", select("schedule", [["", "At all hours"], ...names.map((name) => [name, name + (hoursOf(name) ? ` (${hoursOf(name)})` : "")])]), "These hours apply to all that you add here. Schedules are made on the targets themselves"),
    element(
      "details",
      element("summary", "Add a whole target, or a group that it already has"),
      element("div.grid", field("Target", select("target", [["", "None"], ...holding])), field("Its group", input("remote_group"), "As it is named there. On 2N, leave it empty. On Genetec, no door opens without one")),
    ),
  ];
  const save = (typed) => {
    const whole = typed.target ? [{ target: typed.target, remote_group: typed.remote_group || null }] : [];
    const isOneDoor = targets.find(({ name }) => name === typed.target)?.capabilities.is_one_door;
    if (typed.schedule && typed.target && !isOneDoor) throw new api.Problem(422, `hours cannot be set for the whole of ${typed.target}, or for its own groups; pick its doors instead`);
    const added = during(typed.schedule, [...doorGrants(picked), ...whole], schedules);
    const staying = group.grants.filter((_, n) => kept.has(n));
    const wider = typed.schedule && staying.find((old) => !old.schedule && added.some((grant) => overlaps(old, grant, targets)));
    if (wider) throw new api.Problem(422, `${site.grantInWords(wider)} would still open at all hours; untick it under Grants to keep, and pick again the doors that should stay`);
    return store(group, typed.name, [...staying, ...added]);
  };
  return panel(null, form(children, group.id ? "Save" : "Make the group", save));
}

function doorGrants(picked) {
  const byTarget = new Map();
  for (const [target, id] of [...picked].map((name) => name.split("/"))) byTarget.set(target, [...(byTarget.get(target) ?? []), id]);
  return [...byTarget].map(([target, doors]) => ({ target, doors }));
}

function overlaps(old, grant, targets) {
  const target = targets.find(({ name }) => name === grant.target);
  return (grant.doors ?? [null]).some((door) => site.opens(old, target, door));
}

function during(schedule, grants, schedules) {
  if (schedule && !grants.length) throw new api.Problem(422, "pick the doors to which these hours apply");
  const lacking = [...new Set(grants.map((grant) => grant.target))].filter((name) => schedule && !schedules.items.some((each) => each.target === name && each.name === schedule));
  if (lacking.length) throw new api.Problem(422, `the schedule ${schedule} was not found on ${lacking.join(", ")}; make it there first, or leave those doors out`);
  return grants.map((grant) => ({ ...grant, schedule: schedule || null }));
}

async function store(group, name, grants) {
  const id = group.id ?? (name.normalize("NFKD").toLowerCase().replace(/\p{M}/gu, "").match(/[a-z0-9]+/g)?.join("-").slice(0, 60) || `group-${Date.now().toString(36)}`);
  const request = { body: { name: name || null, grants }, headers: group.id ? { "If-Match": group.etag } : { "If-None-Match": "*" } };
  const clash = group.id ? "nothing was saved, since someone else has just changed this group; load the page again to see how" : `there is a group ${id} already`;
  const put = (query) => api.call("PUT", api.path("groups", id), { ...request, query }).catch((error) => Promise.reject(error.status === 412 ? new api.Problem(412, clash) : error));
  const { members, losing, gaining } = (await put({ dry_run: true })).impact;
  const impact = `Of ${counted(members, "member")}, ${losing.toLocaleString()} would lose some access and ${gaining.toLocaleString()} would gain some.`;
  if ((losing || gaining) && !(await confirm(`Change ${site.groupName(group)}?`, impact, "Change it"))) return;
  await put({ wait: api.WAIT });
  group.id ? dispatchEvent(new Event("hashchange")) : go(["groups", id]);
}
