// Why someone cannot get in: their last refusals, and each door with its reasons and the way to grant it.

import * as api from "./api.js";
import { button, confirm, element, fill, line, link, live, muted, panel, rows, state } from "./dom.js";
import { browser } from "./forms.js";
import * as site from "./site.js";
import { capitalized, cause, counted, lapse, nameOf, obstacles, refusal, when } from "./words.js";

const ALLOWED = { true: ["good", "opens"], false: ["bad", "does not open"], null: ["wait", "cannot tell"] };

export function whyPanels(id) {
  const [readsDoors, readsEvents] = [site.may("doors:read"), site.may("events:read")];
  if (!(readsDoors || readsEvents)) return null;
  let context;
  const textOf = (door) => site.doorName(door.target, door.door, door.name);
  const list = (what) => browser(what, { textOf, row: (door) => doorRow(door, context), ifNone: "", size: 10 });
  const [theirs, others, summary] = [list("doors"), list("other doors"), element("summary")];
  const rest = element("details", summary, others);
  const doors = Object.assign(element("div.stack", theirs, rest), { hidden: true });
  const refusals = live(async () => {
    const [person, groups, { items: targets }, denied, access, lockdowns] = await Promise.all([
      api.get(api.path("people", id)),
      site.groups(),
      site.targets(),
      readsEvents ? api.get("events", { person: id, type: "access.denied", order: "desc", limit: 5 }) : null,
      readsDoors ? api.get(api.path("people", id, "access")) : { items: [], errors: {} },
      site.lockdowns(),
      site.learnDoorNames(),
    ]).catch((error) => ((doors.hidden = true), Promise.reject(error)));
    context = { person, groups, targets, lockdowns };
    const withReader = access.items.filter((door) => door.allowed || site.knownDoor(door.target, door.door)?.reader !== false);
    const at = (event) => access.items.find((door) => door.target === event.target && door.door === event.door);
    const isUngranted = (door) => door.ever === false && !granting(door, context).some((group) => person.groups.includes(group.id));
    const ungranted = withReader.filter(isUngranted);
    theirs.show(withReader.filter((door) => !ungranted.includes(door)).sort((a, b) => (b.allowed === true) - (a.allowed === true)));
    others.show(ungranted);
    fill(summary, `${counted(ungranted.length, "other door")}, ${obstacles(person).some((each) => !each.needsGroup) ? "shut" : "not granted"} to them`);
    [rest.hidden, doors.hidden] = [!ungranted.length, !readsDoors];
    const [opening, unknown] = [true, null].map((allowed) => withReader.filter((door) => door.allowed === allowed).length);
    return [
      denied && [element("h3", "Last refusals"), rows(denied.items.map((event) => refusalRow(event, at(event), context)), "The log has none.")],
      readsDoors && element("h3", `Doors: ${opening} of ${withReader.length} open for them now${unknown ? `, and ${unknown} more may` : ""}`),
      Object.entries(access.errors).map(([name, error]) => element("p.wait", `${name} could not be read. ${cause(error)}`)),
    ];
  }, 30);
  // Reading it asks every target, so it is seldom done. But what it said must not outlast a change to what it rests on.
  let basis;
  const follow = (now) => {
    if (basis !== undefined && now !== basis) {
      fill(refusals, muted("Loading…"));
      doors.hidden = true;
      refusals.refresh();
    }
    basis = now;
  };
  return Object.assign(panel("Why can't they get in?", refusals, doors), { follow });
}

function refusalRow(event, door, context) {
  const since = { true: "It would open for them now.", false: "It still would not open:", null: "Whether it would open now cannot be told:" };
  return line([
    element("p.bad", `${when(event.time)} at ${site.doorName(event.target, event.door)}: ${refusal(event.data)}.`),
    door && !event.data.revoked && muted(`${since[door.allowed]} ${door.allowed ? "" : `${door.reasons.join("; ")}.`}`),
    event.data.revoked ? muted(context.person.cards.length ? "They have another card. Someone else may be trying the old one." : "To mend it, give them another card.") : door && fix(door, context, "refused"),
  ]);
}

function doorRow(door, context) {
  return line(
    [link(site.doorName(door.target, door.door, door.name), ["doors", door.target, door.door]), muted(capitalized(`${door.reasons.join("; ")}.`)), fix(door, context, "listed")],
    state(...ALLOWED[door.allowed]),
  );
}

// What is wrong with the person themselves is said at the top of their page, and no group would mend it.
function fix(door, context, place) {
  const { person, lockdowns } = context;
  if (door.allowed !== false || obstacles(person).some((obstacle) => !obstacle.needsGroup)) return null;
  const isShut = ({ doors }) => site.namesOfDoor(door.target, door.door).some((name) => doors[`${door.target}/${name}`] && !doors[`${door.target}/${name}`].lifted);
  if (lockdowns.some(isShut)) return muted("No group opens it until the lockdown is ended.");
  const [all, writes, where] = [granting(door, context), site.may("people:write"), `for ${site.doorName(door.target, door.door, door.name)}, ${place}`];
  const offer = (verb, group) => button(`${verb} ${site.groupName(group)}`, `${verb} ${site.groupName(group)}, ${where}`, () => join(person, group));
  const lapsed = all.find((group) => lapse(person, group.id));
  if (lapsed) return [muted(`Their membership of ${site.groupName(lapsed)} ${lapse(person, lapsed.id)}.`), writes && !lapsed.scim && element("div.actions", offer("Renew", lapsed))];
  const others = all.filter((group) => !person.groups.includes(group.id));
  const own = others.filter((group) => !group.scim).slice(0, 3);
  if (!all.length) return element("p.muted", leads(door, context), "No group names this door. ", writes && link("Make one", ["new-group"], { door: `${door.target}/${door.door}` }));
  if (!(writes && own.length)) return others.length > 0 && muted(`These groups grant it: ${others.map(site.groupName).join(", ")}.`);
  return element("div.actions", own.map((group) => offer("Add to", group)));
}

function granting(door, { groups, targets }) {
  const target = targets.find((each) => each.name === door.target);
  return groups.filter((group) => group.grants.some((grant) => site.opens(grant, target, door.door)));
}

// Only the target knows which doors its own groups open, so this is a lead and no promise.
function leads(door, { person, groups }) {
  const others = groups.filter((group) => !person.groups.includes(group.id));
  const found = others.flatMap((group) => group.grants.filter((grant) => grant.target === door.target && grant.remote_group).map((grant) => [group, grant.remote_group]));
  return found.slice(0, 2).map(([group, remote]) => `${site.groupName(group)} puts them in the group ${remote} of ${door.target}, which may open it. `);
}

async function join(person, group) {
  const grants = `It grants ${group.grants.slice(0, 5).map(site.grantInWords).join("; ")}${group.grants.length > 5 ? ", and more" : ""}.`;
  if (await confirm(`Add ${nameOf(person)} to ${site.groupName(group)}?`, `${grants} The membership has no end.`, "Add")) await api.write("PUT", api.path("groups", group.id, "members", person.id));
}
