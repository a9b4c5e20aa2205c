// Signing in, the line that says how things stand, and which page an address leads to.

import * as api from "./api.js";
import { byId, failure, fill, heading, link, muted, notify, unread } from "./dom.js";
import { credentialPage, enrolPage } from "./page-card.js";
import { doorPage, doorsPage } from "./page-doors.js";
import { eventsPage } from "./page-events.js";
import { groupPage, groupsPage, newGroupPage } from "./page-groups.js";
import { lockdownPage } from "./page-lockdown.js";
import { overviewPage } from "./page-overview.js";
import { peoplePage } from "./page-people.js";
import { editPersonPage, newPersonPage, newVisitorPage } from "./page-person-form.js";
import { personPage } from "./page-person.js";
import { targetsPage } from "./page-targets.js";
import * as site from "./site.js";
import { summary } from "./standing.js";

const needing = (...scopes) => () => site.may(...scopes);
const [reads, writes] = [needing("people:read"), needing("people:read", "people:write")];
// By the address, with a `*` for each further part: the page, who may see it, and its name if the menu has it.
const PAGES = {
  "": [overviewPage, needing(), "Overview"],
  people: [peoplePage, reads, "People"],
  groups: [groupsPage, reads, "Groups"],
  doors: [doorsPage, needing("doors:read"), "Doors"],
  events: [eventsPage, needing("events:read"), "Events"],
  targets: [targetsPage, needing(), "Targets"],
  lockdown: [lockdownPage, () => site.may("doors:lockdown") || site.may("doors:read"), "Lockdown"],
  "people/*": [personPage, reads],
  "edit/*": [editPersonPage, writes],
  "enrol/*": [enrolPage, writes],
  "new-person": [newPersonPage, writes],
  "new-visitor": [newVisitorPage, writes],
  "card/*": [credentialPage("card"), reads],
  "plate/*": [credentialPage("plate"), reads],
  "groups/*": [groupPage, reads],
  "new-group": [newGroupPage, writes],
  "doors/*/*": [doorPage, needing("doors:read", "people:read")],
};
const [main, nav] = [document.querySelector("main"), document.querySelector("nav")];
let shownPage = 0;

async function pageAt(name, parts, query) {
  const [page, isAllowed] = PAGES[[name, ...parts.map(() => "*")].join("/")] ?? [];
  if (!(page instanceof Function)) return heading("There is no such page");
  if (!isAllowed()) return heading("This key may not see that page");
  return page(parts.map(decodeURIComponent), Object.fromEntries(new URLSearchParams(query)));
}

async function showPage() {
  const [, route, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/);
  const [turn, [name, ...parts]] = [++shownPage, route.split("/")];
  notify("");
  document.querySelector("dialog")?.close();
  for (const each of nav.children) each.ariaCurrent = each.hash === `#/${name}` ? "page" : null;
  fill(main, muted("Loading…"));
  const page = await pageAt(name, parts, query).catch((error) => [heading("This page cannot be shown"), failure(error)]);
  if (turn !== shownPage) return;
  fill(main, page);
  document.title = `${main.querySelector("h1").textContent} · access-gateway`;
  (main.querySelector("[autofocus]") ?? main.querySelector("h1")).focus({ preventScroll: true });
  scrollTo(0, 0);
}

function signOut() {
  api.key.forget();
  location.reload();
}

function showText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

async function showStanding() {
  try {
    const [targets, lockdowns] = await Promise.all([site.targets(), site.lockdowns()]);
    const [tone, text] = summary(targets);
    byId("summary").className = `state ${tone}`;
    showText(byId("summary"), text);
    const isBehind = lockdowns.some((each) => each.status !== "applied");
    const standing = lockdowns.some((each) => !each.ended) ? "A lockdown is on" : "A lockdown has ended";
    byId("lockdown-banner").hidden = !lockdowns.length;
    showText(byId("lockdown-banner"), `${standing}${isBehind ? ", and some doors have not followed" : ""}.`);
  } catch (error) {
    if (error.status === 401) return signOut();
    byId("summary").className = "state bad";
    showText(byId("summary"), error.status ? `The gateway has trouble: ${error.message}` : "The gateway does not answer");
  }
}

function askForKey(problem = "") {
  byId("sign-in").hidden = false;
  byId("sign-in-error").textContent = problem;
  byId("key").focus();
}

async function open() {
  try {
    await site.signIn();
  } catch (error) {
    if (error.status === 401) api.key.forget();
    return askForKey(error.status === 401 ? "That key is not known." : unread(error));
  }
  byId("sign-in").hidden = true;
  main.hidden = nav.hidden = byId("sign-out").hidden = false;
  fill(nav, Object.entries(PAGES).map(([name, [, isAllowed, title]]) => title && isAllowed() && link(title, [name])));
  addEventListener("hashchange", () => (takeLinkedKey() ? location.reload() : showPage()));
  document.addEventListener("visibilitychange", () => document.dispatchEvent(new Event("changed")));
  document.addEventListener("changed", showStanding);
  showPage();
  for (; ; await new Promise((resolve) => setTimeout(resolve, 2000))) if (!document.hidden) await showStanding();
}

// A key in the fragment reaches no server and no log, and is taken out of the address at once.
function takeLinkedKey() {
  const linked = location.hash.startsWith("#key=") && decodeURIComponent(location.hash.slice(5));
  if (linked) {
    api.key.set(linked);
    history.replaceState(null, "", location.pathname);
  }
  return linked;
}

byId("sign-out").addEventListener("click", signOut);
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  api.key.set(byId("key").value.trim());
  open();
});
takeLinkedKey();
api.key.get() ? open() : askForKey();
