// One person: what they carry, how far the targets have come, and why they cannot get in.

import * as api from "./api.js";
import { button, confirm, element, fill, go, heading, line, link, linkButton, live, muted, panel, rows, set, state } from "./dom.js";
import { revoke } from "./page-card.js";
import * as site from "./site.js";
import { syncView } from "./standing.js";
import { whyPanels } from "./why.js";
import { lapse, nameOf, obstacles, when } from "./words.js";

export async function personPage([id]) {
  const route = api.path("people", id);
  const [first, secret] = [await api.get(route), element("div")];
  const why = whyPanels(id);
  const details = live(async () => {
    const gone = (error) => (why?.follow(null), error.status === 404 ? [] : Promise.reject(error));
    const [person, groups, lockdowns] = await Promise.all([api.get(route), site.groups(), site.lockdowns()]).catch(gone);
    if (!person) return element("p", state("good", "Deleted, and gone from every target"));
    const standings = Object.values(person.sync.targets).map((there) => there.status);
    why?.follow(JSON.stringify([person.etag, obstacles(person), standings, person.groups.map((each) => lapse(person, each)), lockdowns]));
    const writes = site.may("people:write") && !person.deleted;
    return [
      writes && element("div.actions", actions(person, secret)),
      obstacles(person).map(({ text }) => element("p.callout", text)),
      element("div.columns", panel("Cards and PIN", credentials(person, writes)), panel("Details", facts(person, groups), syncView(person.sync, id))),
    ];
  }, 2);
  return [heading(nameOf(first)), secret, details, why];
}

export const pinPanel = ({ pin, qr }, text) =>
  panel("PIN", element("p.pin", pin), qr && set(element("img"), { src: qr, alt: "The PIN as a QR code" }), muted(`${text} It is not shown again.`));

function actions(person, secret) {
  const [route, name] = [api.path("people", person.id), nameOf(person)];
  const asking = (question, consequence, verb, act) => async () => (await confirm(question, consequence, verb)) && act();
  const block = asking(`Block ${name}?`, "All their cards and their PIN stop working, until someone unblocks them.", "Block", () => api.write("POST", `${route}/block`));
  const unblock = asking(`Unblock ${name}?`, "They get back the access that their groups give.", "Unblock", () => api.write("POST", `${route}/unblock`));
  const remove = asking(`Delete ${name}?`, "They are taken off every target. An import may add them again; a block lasts.", "Delete", () => api.write("DELETE", route));
  const newPin = async () => {
    if (person.has_pin && !(await confirm(`Give ${name} a new PIN?`, "Their old PIN stops working.", "Replace the PIN"))) return;
    const reply = await api.write("POST", `${route}/pin:generate`);
    fill(secret, pinPanel(reply, `Hand it to ${name}. ${(reply.sync.warnings ?? []).join(" ")}`));
  };
  return [
    linkButton("Edit", ["edit", person.id]),
    linkButton("Enrol a card", ["enrol", person.id]),
    button("New PIN", "New PIN", newPin),
    person.blocked ? button("Unblock", `Unblock ${name}`, unblock) : button("Block", `Block ${name}`, block, "danger"),
    button("Delete", `Delete ${name}`, remove),
  ];
}

function credentials(person, writes) {
  const row = (kind) => (value) => {
    const lost = async () => (await revoke(kind, value, nameOf(person))) && go([kind, value]);
    return line([kind === "card" ? "Card " : "Plate ", link(value, [kind, value])], writes && button("Report lost", `Report ${value} lost`, lost, "danger"));
  };
  const takePin = async () =>
    (await confirm(`Take ${nameOf(person)}'s PIN away?`, "It stops working everywhere.", "Take it away")) && api.write("PATCH", api.path("people", person.id), { pin: null });
  const pin = person.has_pin ? [line("A PIN", writes && button("Take away", "Take the PIN away", takePin))] : [];
  return rows([...person.card_texts.map(row("card")), ...pin, ...person.plates.map(row("plate"))], "None.");
}

function facts(person, groups) {
  const span = ({ valid_from, valid_until }) => [valid_from && `from ${when(valid_from)}`, valid_until && `until ${when(valid_until)}`].filter(Boolean).join(" ");
  const membership = (id) =>
    element("p", link(site.groupName(groups.find((group) => group.id === id) ?? { id }), ["groups", id]), " ", span(person.group_validity[id] ?? {}));
  const shown = {
    Id: person.id,
    "E-mail": person.email,
    Phone: person.phone,
    Visits: person.visitor && person.attributes.host,
    Valid: span(person),
    Groups: person.groups.length ? person.groups.map(membership) : "None",
    Account: person.scim?.id && "The identity provider keeps this person",
  };
  return element("dl.facts", Object.entries(shown).map(([name, value]) => value && [element("dt", name), element("dd", value)]));
}
