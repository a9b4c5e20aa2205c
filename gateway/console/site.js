// What several pages need to know: the key's rights, the targets, and the names of doors and groups.

import * as api from "./api.js";

let caller;

export const signIn = async () => (caller = await api.get("key"));
export const may = (...scopes) => scopes.every((scope) => caller.scopes.includes(scope));
export const keyName = () => caller.name;
export const isConfined = () => Boolean(caller.doors ?? caller.targets);

// All the doors that this key reaches, as a lockdown names them.
export async function everyDoor() {
  if (caller.doors || !caller.targets) return caller.doors ?? ["*"];
  return (await targets()).items.filter(({ name, capabilities }) => capabilities.doors && caller.targets.includes(name)).map(({ name }) => `${name}/*`);
}

// Callers within `seconds` share one answer. Any action ends that, unless it is kept for ten seconds or more.
function shared(seconds, ask) {
  let [answer, askedAt] = [undefined, -Infinity];
  if (seconds < 10) document.addEventListener("changed", () => (askedAt = -Infinity));
  return ({ fresh = false } = {}) => {
    if (fresh || performance.now() - askedAt > seconds * 1000) {
      [askedAt, answer] = [performance.now(), ask()];
      answer.catch(() => (askedAt = -Infinity));
    }
    return answer;
  };
}

const promptly = (route) => api.call("GET", route, { patience: 10_000 });
export const targets = shared(1, () => promptly("targets"));
export const lockdowns = shared(1, async () => (may("doors:read") || may("doors:lockdown") ? (await promptly("lockdowns")).items : []));

export const groups = shared(1, async () => {
  const all = [];
  for await (const page of api.pages("groups")) all.push(...page.items);
  return all.sort((a, b) => groupName(a).localeCompare(groupName(b)));
});
export const groupName = (group) => group.name || group.id;

const known = new Map();

// Each listing asks every target.
export const doors = shared(60, async () => {
  const reply = may("doors:read") ? await api.get("doors") : { items: [], errors: {} };
  for (const door of reply.items) for (const id of [door.id, door.alias]) known.set(`${door.target}/${id}`, door);
  return reply;
});

// Names are a courtesy: a target that is slow to list its doors must not hold a page up.
export const learnDoorNames = () => Promise.race([doors().catch(() => {}), new Promise((resolve) => setTimeout(resolve, known.size ? 0 : 1500))]);
export const knownDoor = (target, id) => known.get(`${target}/${id}`);

export function doorName(target, id, name = knownDoor(target, id)?.name) {
  if (id == null) return target;
  return name && !/^Switch \d+$/.test(name) ? `${name} (${target})` : `${target} door ${id}`;
}

// The doors that have a reader, for a picker. They can be found by their target's tags too.
export function doorOptions(listed, allTargets) {
  const tags = new Map(allTargets.map((target) => [target.name, target.tags.join(", ")]));
  return listed.filter((door) => door.reader).map((door) => ({ value: `${door.target}/${door.id}`, text: doorName(door.target, door.id), tags: tags.get(door.target) }));
}

export const namesOfDoor = (target, id) => [id, knownDoor(target, id)?.alias];

// As far as the grant itself says. Which doors a target's own group opens, only the target knows.
export function opens(grant, target, id) {
  const reaches = target && (grant.target === target.name || target.tags.includes(grant.tag)) && grant.access !== false;
  return reaches && (grant.doors && id != null ? grant.doors.some((name) => namesOfDoor(target.name, id).includes(name)) : target.capabilities.is_one_door);
}

export function grantInWords({ target, tag, doors: some, remote_group, schedule, call, access }) {
  const place = some ? some.map((id) => (target ? doorName(target, id) : `door ${id} of all tagged ${tag}`)).join(", ") : (target ?? `All tagged ${tag}`);
  const calling = access === false ? ", only to be called" : call ? ", and can be called" : "";
  return `${place}${remote_group ? `, in its group ${remote_group}` : ""}${schedule ? `, during ${schedule}` : ""}${calling}`;
}
