// Adding and editing a person, and adding a visitor.

import * as api from "./api.js";
import { element, fill, go, heading, link, linkButton, live, muted, notify, panel } from "./dom.js";
import { field, form, fromField, input, picker, tick, toField } from "./forms.js";
import { pinPanel } from "./page-person.js";
import * as site from "./site.js";
import { syncView } from "./standing.js";
import { CARD_HINT, nameOf, someOf, when } from "./words.js";

const TEXTS = { first_name: "First name", last_name: "Last name", email: "E-mail", phone: "Phone" };
const DATES = { valid_from: "Valid from", valid_until: "Valid until" };
const LABELS = { ...TEXTS, ...DATES, active: "Active", groups: "Groups", card_texts: "Cards", plates: "Plates", blocked: "Blocked" };
const END_OF_DAY = 17;
const listOf = (text) => text.split(/[,;|]/).map((part) => part.trim()).filter(Boolean);

function groupPicker(groups, chosen) {
  const options = groups.map((group) => ({ value: group.id, text: site.groupName(group) + (group.scim ? " (kept by the identity provider)" : ""), disabled: group.scim }));
  return [picker("groups", options, chosen, "There is no group yet, so nobody gets in anywhere."), !groups.length && link("Make a group", ["new-group"])];
}

function fields(person, groups, chosen) {
  return [
    element(
      "div.grid",
      Object.entries(TEXTS).map(([name, label]) => field(label, input(name, { value: person[name], maxlength: 255 }))),
      Object.entries(DATES).map(([name, label]) => field(label, input(name, { type: "datetime-local", value: toField(person[name]) }), "Empty: no limit")),
      field("Plates", input("plates", { value: person.plates.join(", ") }), "Separated by commas"),
    ),
    groupPicker(groups, chosen),
    tick("Active", { name: "active", checked: person.active }),
  ];
}

// Only what the operator has touched. A date that they left alone keeps its seconds.
function changes(before, typed, chosen) {
  const patch = {};
  for (const name in TEXTS) if (typed[name] !== (before[name] ?? "")) patch[name] = typed[name] || null;
  for (const name in DATES) if (typed[name] !== toField(before[name])) patch[name] = fromField(typed[name]);
  if (String(listOf(typed.plates)) !== String(before.plates)) patch.plates = listOf(typed.plates);
  if ("active" in typed !== before.active) patch.active = "active" in typed;
  if (chosen.size !== before.groups.length || before.groups.some((id) => !chosen.has(id))) patch.groups = [...chosen];
  return patch;
}

// The gateway may have stored a write without a part of it, which only its reply says.
function show(person) {
  go(["people", person.id]);
  if (person.sync.warnings?.length) addEventListener("hashchange", () => notify(person.sync.warnings.join(". "), { isBad: true }), { once: true });
}

export async function newPersonPage() {
  const [blank, chosen] = [{ active: true, groups: [], plates: [] }, new Set()];
  const own = element(
    "div.grid",
    field("Id", input("id", { required: true, autofocus: true }), "As in your staff list, such as their employee number"),
    field("Card", input("card"), `${CARD_HINT}. If in doubt, enrol it at a reader later`),
  );
  const save = async (typed) => {
    const person = { ...changes(blank, typed, chosen), cards: listOf(typed.card) };
    const taken = (error) => Promise.reject(error.status === 412 ? new api.Problem(412, `someone has the id ${typed.id} already`) : error);
    show(await api.write("PUT", api.path("people", typed.id), person, { "If-None-Match": "*" }).catch(taken));
  };
  return [heading("Add a person"), panel(null, form([own, fields(blank, await site.groups(), chosen)], "Add", save))];
}

export async function editPersonPage([id]) {
  const [route, place] = [api.path("people", id), panel(null)];
  const [stored, groups] = await Promise.all([api.get(route), site.groups()]);

  function draw(before, shown, news) {
    const chosen = new Set(shown.groups);
    const save = async (typed) => {
      const patch = changes(before, typed, chosen);
      try {
        show(await api.write("PATCH", route, patch, { "If-Match": before.etag }));
      } catch (error) {
        if (error.status !== 412) throw error;
        const now = await api.get(route);
        draw(now, { ...now, ...patch, ...Object.fromEntries(["groups", "plates"].map((name) => [name, merged(name, before, patch, now)])) }, whatChanged(before, now));
        place.querySelector("input").focus();
      }
    };
    fill(place, news, form(fields(shown, groups, chosen), "Save", save));
  }

  draw(stored, stored);
  return [heading(`Edit ${nameOf(stored)}`), place];
}

// The list as it is stored now, with what this operator has added and taken away.
function merged(name, before, patch, now) {
  const wanted = patch[name] ?? before[name];
  const kept = now[name].filter((each) => wanted.includes(each) || !before[name].includes(each));
  return [...new Set([...kept, ...wanted.filter((each) => !before[name].includes(each))])];
}

function whatChanged(before, now) {
  const names = Object.keys(LABELS).filter((name) => String(before[name]) !== String(now[name]));
  const told = names.map((name) => `${LABELS[name]} is now ${String(now[name] ?? "") || "empty"}. `).join("");
  const news = element("p.callout", `Nothing was saved, since someone else has just changed this person. ${told}The form now has their changes and yours. Check it, and save again.`);
  return Object.assign(news, { role: "alert" });
}

// A target confirms a record even if it opens nothing, or only outside the hours of the visit.
async function doorsOf(visitor) {
  const { items } = await api.get(api.path("people", visitor.id, "access"));
  const open = items.filter((door) => door.allowed).map((door) => site.doorName(door.target, door.door, door.name));
  if (open.length) return element("p", `It opens ${someOf(open, "doors", 6)}.`);
  const said = items.some((door) => door.allowed === null) ? "The PIN is not known to open any door now. " : "The PIN opens no door now. ";
  return items.length ? element("p.callout", said, "Note it down, then ", link("see why", ["people", visitor.id]), ".") : [];
}

export async function newVisitorPage() {
  const groups = (await site.groups()).filter((group) => !group.scim);
  const [chosen, place, end] = [new Set(groups.length === 1 ? [groups[0].id] : []), element("div.stack"), new Date()];
  end.setHours(Math.max(END_OF_DAY, end.getHours() + 1), 0, 0, 0);
  const children = [
    element(
      "div.grid",
      field("Name", input("name", { required: true, autofocus: true })),
      field("Whom they visit", input("host")),
      field("Until", input("until", { type: "datetime-local", required: true, value: toField(end) })),
    ),
    groupPicker(groups, chosen),
    tick("Also show the PIN as a QR code", { name: "qr" }),
  ];
  const add = async (typed) => {
    if (!chosen.size) throw new api.Problem(422, "choose at least one group");
    const words = typed.name.split(/\s+/);
    const body = { last_name: words.pop(), first_name: words.join(" "), host: typed.host, valid_until: fromField(typed.until), groups: [...chosen] };
    const visitor = await api.call("POST", "visitors", { body, query: { wait: api.WAIT, qr: "qr" in typed } });
    const standing = live(async () => syncView({ ...(await api.get(api.path("people", visitor.id))).sync, warnings: visitor.sync.warnings }), 2);
    fill(place, pinPanel(visitor, `Hand it to ${nameOf(visitor)}. It ends on ${when(visitor.valid_until)}.`), panel("At the doors", standing, site.may("doors:read") && live(() => doorsOf(visitor), 10)), element("div.actions", linkButton("Done", [])));
  };
  fill(place, panel(null, muted("They get a PIN, which stops working by itself."), form(children, "Add, and show the PIN", add)));
  return [heading("Add a visitor"), place];
}
