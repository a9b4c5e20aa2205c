// A card or plate: revoking it and watching the proof arrive, and enrolling one at a reader.

import * as api from "./api.js";
import { button, confirm, element, fill, go, heading, line, link, live, muted, panel, rows, state } from "./dom.js";
import { browser, field, form, input } from "./forms.js";
import * as site from "./site.js";
import { VERDICTS, whyNotDead } from "./standing.js";
import { CARD_HINT, capitalized, haveConfirmed, nameOf, obstacles, when } from "./words.js";

const ORDER = Object.keys(VERDICTS);
const known = async (kind, value) => (await api.get("credentials", { [kind]: value })).items[0];

// The number that is printed on a card is decimal. It reads as another card, which nobody has, but a search knows it.
const mayBeMeant = async ({ kind, value, holder, last_holder }) => (kind !== "card" || holder || last_holder ? [] : (await api.get("people", { q: value, limit: 5, sync: false })).items);

// Resolves to whether they went ahead. The proof is for the card's own page to show.
export async function revoke(kind, value, holder) {
  const question = `Report the ${kind} ${value}${holder ? ` of ${holder}` : ""} lost?`;
  const doubt = holder ? "" : `Nobody in the gateway has this ${kind}. If it is mistyped, or is the number printed on a card, the real one keeps working: find its holder instead. `;
  if (!(await confirm(question, `${doubt}It is taken off every target, and no import can give it back.`, "Revoke it"))) return false;
  await api.call("POST", "credentials:revoke", { body: { [kind]: value, reason: "lost" }, query: { wait: 0 } });
  return true;
}

export const credentialPage = (kind) => ([value]) => {
  const [targets, checked] = [verdictList(), element("div.stack")];
  const standing = live(async () => {
    const report = await known(kind, value).catch((error) => (targets.show([]), Promise.reject(error)));
    const id = report.holder ?? report.last_holder;
    const person = id && (await api.get(api.path("people", id)).catch(() => null));
    targets.show(worstFirst(report));
    if (report.state === "revoked") fill(checked);
    const meant = await mayBeMeant(report);
    targets.hidden = meant.length > 0 && report.verdict === "dead";
    return [
      meant.map((each) => element("p.callout", "This number may mean a card of ", link(nameOf(each), ["people", each.id]), ", which MAY STILL WORK. Report it lost on their page.")),
      !targets.hidden && verdict(report),
      element("p", id ? [report.holder ? "Held by " : "Last held by ", link(person ? nameOf(person) : id, ["people", id])] : "Nobody in the gateway has had it under this spelling."),
      report.revoked_at && muted(`Revoked on ${when(report.revoked_at)}${report.reason ? ` (${report.reason})` : ""}.`),
      element("div.actions", actions(report, person, checked)),
    ];
  }, 1);
  return [heading(`${capitalized(kind)} ${value}`), panel(null, standing, targets, checked)];
};

const worstFirst = (report) => Object.entries(report.targets).sort(([, a], [, b]) => ORDER.indexOf(a.verdict) - ORDER.indexOf(b.verdict));

// A key that is confined is not shown every record.
const isInOthers = (report) => Object.values(report.targets).some(({ verdict, records }) => verdict === "live" && !records?.every((each) => each.person));

function verdictList() {
  const row = ([name, there]) => line([element("h3", name), whyNotDead(there)], state(...VERDICTS[there.verdict]));
  return browser("targets", { textOf: ([name]) => name, row, ifNone: "" });
}

function verdict(report) {
  const all = Object.values(report.targets);
  const proven = `${haveConfirmed(all.filter((there) => there.verdict === "dead").length, all.length, "target")}.`;
  const told = {
    dead: ["good", `Dead: it opens no door. ${proven}`],
    unproven: ["wait", `It may still work. ${proven} The gateway keeps asking.`],
    live: ["bad", report.state === "revoked" && !isInOthers(report) ? "It still works. The gateway has yet to take it off its own record." : "It still works."],
  }[report.verdict];
  return told && element(`p.verdict.${told[0]}`, told[1]);
}

function actions(report, person, checked) {
  const [{ kind, value }, writes] = [report, site.may("people:write")];
  const named = { [kind]: value };
  const check = async () => {
    const answer = await api.call("POST", "credentials:check", { body: named, query: { wait: 15 } });
    fill(checked, muted(`As the targets answered on ${when(Date.now())}:`), verdictList().show(worstFirst(answer)));
  };
  const takeOff = async () =>
    (await confirm("Take it off the hand-made records too?", "Nothing else in them is changed.", "Take it off")) &&
    api.write("POST", "credentials:revoke", { ...named, foreign: "remove" });
  const release = async () =>
    (await confirm(`Has ${value} turned up?`, "It can then be given to someone again, also by an import.", "Allow it")) &&
    api.call("POST", "credentials:release", { body: named });
  return [
    writes && !report.barred && button("Report lost", `Report ${value} lost`, () => revoke(kind, value, person ? nameOf(person) : (report.holder ?? report.last_holder)), "danger"),
    report.state !== "revoked" && button("Ask every target", "Ask every target", check),
    report.state === "revoked" && isInOthers(report) && site.may("admin") && button("Take it off those records", "Take it off those records", takeOff, "danger"),
    writes && report.barred && button("It has turned up", "It has turned up", release),
  ];
}

export async function enrolPage([id]) {
  const person = await api.get(api.path("people", id));
  const give = async (card) => {
    const { state: standing, holder, last_holder, barred } = await known("card", card);
    if (barred) throw new api.Problem(409, `${card} is reported lost; if it has turned up, say so on its page first`);
    const wasOthers = standing === "revoked" && last_holder !== id;
    if (wasOthers && !(await confirm(`Give ${card} to ${nameOf(person)}?`, `It was taken from ${last_holder ?? "use"}. Whoever has it in hand will get in.`, "Give it"))) return;
    const reassign = Boolean(holder) && holder !== id;
    if (reassign && !(await takeFrom(await api.get(api.path("people", holder)), card, person))) return;
    await api.write("POST", api.path("people", id, "cards"), { card, reassign });
    go(["people", id]);
  };
  const row = (event) =>
    line(
      [element("h3", event.data.card), muted(`Shown ${when(event.time, "medium")} at ${site.doorName(event.target, event.door)}`), event.hadBy && element("p.wait", `It was taken from ${event.hadBy}, who may be the one showing it.`)],
      button("Give", `Give ${event.data.card}`, () => give(event.data.card), "primary"),
    );
  const shown = async () => rows((await unknownCards()).map(row), "No unknown card has been shown yet.");
  return [
    heading(`Enrol a card for ${nameOf(person)}`),
    site.may("events:read") &&
      panel("At a reader", muted("Show the card at a 2N reader. Check the time and the door: a stranger may be trying a card elsewhere."), live(shown, 1)),
    panel("By its number", form(field("Card", input("card", { required: true }), `${CARD_HINT}. A card that a leaver has handed in is given here too`), "Give this card", ({ card }) => give(card))),
  ];
}

// Resolves to whether they agreed.
function takeFrom(holder, card, person) {
  const gone = obstacles(holder).find(({ label }) => ["blocked", "inactive", "expired"].includes(label));
  if (!gone) throw new api.Problem(409, `${card} belongs to ${nameOf(holder)} (${holder.id}), who has not left`);
  return confirm(`Give ${card} to ${nameOf(person)}?`, `It is taken from ${nameOf(holder)}, who is ${gone.label}. Whoever has it in hand will get in.`, "Give it");
}

// The newest sighting of each card that is nobody's, and is not reported lost.
async function unknownCards() {
  const [{ items }] = await Promise.all([api.get("events", { type: "access.denied", order: "desc", limit: 50 }), site.learnDoorNames()]);
  const strange = items.filter(({ data }, n) => data.card && !data.remote_id && items.findIndex((e) => e.data.card === data.card) === n).slice(0, 5);
  const reports = await Promise.all(strange.map(({ data }) => known("card", data.card).catch((error) => (error.status === 422 ? null : Promise.reject(error)))));
  return strange.map((event, n) => ({ ...event, hadBy: reports[n]?.last_holder })).filter((_, n) => reports[n] && reports[n].state !== "held" && !reports[n].barred);
}
