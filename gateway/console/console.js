// Signing in, and keeping each part of the page current.

import * as api from "./api.js";
import { byId, element, remark, show } from "./dom.js";
import * as views from "./views.js";
import { counted } from "./words.js";

const LISTED = 10;
const EVENTS_KEPT = 50;
const doorNames = new Map();
const path = (...parts) => parts.map(encodeURIComponent).join("/");
const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));
const explained = (error) => (error.status ? `Not shown: ${error.message}.` : "The gateway does not answer.");

function signOut() {
  api.key.forget();
  location.reload();
}

// Fills a list, or says there why it cannot. An answer that has been overtaken is dropped.
function filler(id, rows) {
  let latest = 0;
  return async () => {
    const turn = ++latest;
    const found = await rows().catch((error) => (error.status === 401 ? signOut() ?? [] : [remark(explained(error))]));
    if (turn === latest) show(id, found);
  };
}

function showSummary(tone, text) {
  byId("summary").className = `state ${tone}`;
  if (byId("summary").textContent !== text) byId("summary").textContent = text;
}

let targets = [];

const refreshTargets = filler("targets", async () => {
  const reply = await api.get("targets").catch((error) => {
    showSummary("bad", "The gateway does not answer");
    throw error;
  });
  targets = reply.items;
  showSummary(...views.summary(reply));
  const lost = Object.entries(reply.unconfigured).map(([name, count]) =>
    element("li.bad", `${name} has left the config, and still holds ${counted(count, "person", "people")}.`),
  );
  return targets.length || lost.length ? [...targets.map(views.targetCard), ...lost] : [remark("No target is configured yet.")];
});

const refreshFailed = filler("failed", async () => {
  const rows = targets.filter((target) => target.counts.failed).map(async (target) => {
    const { items } = await api.get("people", { target: target.name, sync_status: "failed", limit: LISTED });
    return views.failureRow(target, items, async () => {
      const { retried } = await api.post(path("targets", target.name, "retry"));
      return `Trying ${counted(retried, "delivery", "deliveries")} to ${target.name} again.`;
    });
  });
  return rows.length ? Promise.all(rows) : [remark("None.")];
});

const refreshRevoked = filler("revoked", async () => {
  byId("revoked-section").hidden = !targets.some((target) => target.revoked_live);
  if (byId("revoked-section").hidden) return [];
  const { items, next_cursor } = await api.get("credentials", { verdict: "live", limit: LISTED });
  const footnote = items.length ? next_cursor && "There are more; GET /v1/credentials?verdict=live lists them all." : "None is listed for this key.";
  return [...items.map(views.revokedRow), ...(footnote ? [remark(footnote)] : [])];
});

const refreshPeople = filler("people", async () => {
  const q = byId("query").value.trim();
  if (!q) return [];
  const { items, next_cursor } = await api.get("people", { q, limit: LISTED });
  const footnote = items.length ? next_cursor && "There are more; keep typing." : "Nobody matches. A search goes by how words begin.";
  return [...items.map(views.personRow), ...(footnote ? [remark(footnote)] : [])];
});

const refreshDoors = filler("doors", async () => {
  const { items, errors } = await api.get("doors");
  for (const door of items) doorNames.set(path(door.target, door.id), door.name);
  const rows = items.map((door) =>
    views.doorRow(door, async () => {
      const { status } = await api.post(path("doors", door.target, door.id, "unlock"));
      refreshDoors();
      return status === "confirmed" ? `${door.name} is unlocked.` : `${door.target} has taken the command to unlock ${door.name}.`;
    }),
  );
  const unlisted = Object.keys(errors).filter((name) => !items.some((door) => door.target === name));
  rows.push(...unlisted.map((name) => remark(`${name} does not answer.`)));
  return rows.length ? rows : [remark("None.")];
});

function addEvents(events) {
  const list = byId("events");
  for (const event of events.slice(-EVENTS_KEPT)) {
    list.prepend(views.eventRow(event, doorNames.get(path(event.target, event.door)) ?? `${event.target} door ${event.door}`));
  }
  while (list.children.length > EVENTS_KEPT) list.lastChild.remove();
}

function showLive(tone, text) {
  Object.assign(byId("live"), { className: `state ${tone}`, textContent: text });
}

async function followEvents() {
  for (let after; ; await sleep(2)) {
    try {
      if (after === undefined) {
        const { items } = await api.get("events", { order: "desc", limit: EVENTS_KEPT });
        after = items[0]?.id ?? 0;
        addEvents(items.reverse());
      }
      for await (const events of api.events(after, () => showLive("good", "live"))) {
        addEvents(events);
        after = events.at(-1)?.id ?? after;
      }
    } catch (error) {
      if (error.status === 403) return show("events", [remark(explained(error))]);
    }
    showLive("wait", "reconnecting");
  }
}

async function every(seconds, refresh) {
  for (; ; await sleep(seconds)) if (!document.hidden) await refresh();
}

async function open() {
  try {
    await api.get("targets");
  } catch (error) {
    if (error.status === 401) api.key.forget();
    byId("sign-in").hidden = false;
    byId("sign-in-error").textContent = error.status === 401 ? "That key is not known." : explained(error);
    return byId("key").focus();
  }
  byId("sign-in").hidden = true;
  document.querySelector("main").hidden = byId("sign-out").hidden = false;
  every(2, () => Promise.all([refreshTargets().then(() => Promise.all([refreshFailed(), refreshRevoked()])), refreshPeople()]));
  await refreshDoors();
  followEvents();
  await sleep(5);
  every(5, refreshDoors); // Each listing asks every target.
}

byId("sign-out").addEventListener("click", signOut);
byId("query").addEventListener("input", refreshPeople);
byId("search").addEventListener("submit", (event) => event.preventDefault());
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  api.key.set(byId("key").value.trim());
  open();
});

// A key in the fragment reaches no server and no log, and is taken out of the address at once.
const linked = new URLSearchParams(location.hash.slice(1)).get("key");
if (linked) {
  api.key.set(linked);
  history.replaceState(null, "", location.pathname);
}
if (api.key.get()) {
  open();
} else {
  byId("sign-in").hidden = false;
  byId("key").focus();
}
