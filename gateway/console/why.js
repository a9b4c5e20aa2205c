// Why someone cannot get in: their last refusals, and each door with its reasons and the way to grant it.

import * as api from "./api.js";
import { button, confirm, element, line, link, live, muted, panel, rows, state } from "./dom.js";
import { browser } from "./forms.js";
import * as site from "./site.js";
import { capitalized, cause, nameOf, obstacles, refusal, when } from "./words.js";

const ALLOWED = { true: ["good", "opens"], false: ["bad", "does not open"], null: ["wait", "cannot tell"] };

export function whyPanels(id) {
  const [readsDoors, readsEvents] = [site.may("doors:read"), site.may("events:read")];
  if (!(readsDoors || readsEvents)) return null;
  let context;
  const textOf = (door) => site.doorName(door.target, door.door, door.name);
  const doors = browser("doors", { textOf, row: (door) => doorRow(door, context), ifNone: "No door could be read.", size: 10 });
  const refusals = live(async () => {
    doors.hidden = !context;
    const [person, groups, { items: targets }, denied, access] = await Promise.all([
      api.get(api.path("people", id)),
      site.groups(),
      site.targets(),
      readsEvents ? api.get("events", { person: id, type: "access.denied", order: "desc", limit: 5 }) : null,
      readsDoors ? api.get(api.path("people", id, "access")) : { items: [], errors: {} },
      site.learnDoorNames(),
    ]).catch((error) => ((doors.hidden = true), Promise.reject(error)));
    context = { person, groups, targets };
    const withReader = access.items.filter((door) => door.allowed || site.knownDoor(door.target, door.door)?.reader !== false);
    const at = (event) => access.items.find((door) => door.target === event.target && door.door === event.door);
    doors.show(withReader.sort((a, b) => (a.allowed === true) - (b.allowed === true))).hidden = !readsDoors;
    const opening = withReader.filter((door) => door.allowed).length;
    return [
      denied && [element("h3", "Last refusals"), rows(denied.items.map((event) => refusalRow(event, at(event), context)), "The log has none.")],
      readsDoors && element("h3", `Doors: ${opening} of ${withReader.length} open for them now`),
      Object.entries(access.errors).map(([name, error]) => element("p.wait", `${name} could not be read. ${cause(error)}`)),
    ];
  }, 30);
  return panel("Why can't they get in?", refusals, doors);
}

function refusalRow(event, door, context) {
  const since = { true: "It would open for them now.", false: "It still would not open:", null: "Whether it would open now cannot be told:" };
  return line([
    element("p.bad", `${when(event.time)} at ${site.doorName(event.target, event.door)}: ${refusal(event.data)}.`),
    door && muted(`${since[door.allowed]} ${door.allowed ? "" : `${door.reasons.join("; ")}.`}`),
    event.data.revoked ? muted("To mend it, give them another card.") : door && fix(door, context, "refused"),
  ]);
}

function doorRow(door, context) {
  return line(
    [link(site.doorName(door.target, door.door, door.name), ["doors", door.target, door.door]), muted(capitalized(`${door.reasons.join("; ")}.`)), fix(door, context, "listed")],
    state(...ALLOWED[door.allowed]),
  );
}

// What is wrong with the person themselves is said at the top of their page, and no group would mend it.
function fix(door, { person, groups, targets }, place) {
  const isStopped = obstacles(person).some((obstacle) => !obstacle.needsGroup);
  if (door.allowed !== false || isStopped || site.knownDoor(door.target, door.door)?.lockdowns.length) return null;
  const target = targets.find((each) => each.name === door.target);
  const granting = groups.filter((group) => !person.groups.includes(group.id) && group.grants.some((grant) => opens(grant, target, door)));
  const [own, writes] = [granting.filter((group) => !group.scim).slice(0, 3), site.may("people:write")];
  if (!granting.length) return element("p.muted", "No other group names this door. ", writes && link("Make one", ["new-group"], { door: `${door.target}/${door.door}` }));
  if (!(writes && own.length)) return muted(`These groups grant it: ${granting.map(site.groupName).join(", ")}.`);
  const label = (group) => `Add to ${site.groupName(group)}, for ${site.doorName(door.target, door.door, door.name)}, ${place}`;
  return element("div.actions", own.map((group) => button(`Add to ${site.groupName(group)}`, label(group), () => join(person, group))));
}

function opens(grant, target, door) {
  const names = [door.door, site.knownDoor(door.target, door.door)?.alias];
  const reaches = target && (grant.target === target.name || target.tags.includes(grant.tag)) && grant.access !== false;
  return reaches && (grant.doors ? grant.doors.some((name) => names.includes(name)) : target.capabilities.is_one_door);
}

async function join(person, group) {
  const grants = `It grants ${group.grants.slice(0, 5).map(site.grantInWords).join("; ")}${group.grants.length > 5 ? ", and more" : ""}.`;
  if (await confirm(`Add ${nameOf(person)} to ${site.groupName(group)}?`, grants, "Add")) await api.write("PUT", api.path("groups", group.id, "members", person.id));
}
