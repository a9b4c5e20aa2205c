// The event log, by day and kind, and saving it.

import * as api from "./api.js";
import { saveCsv } from "./csv.js";
import { button, element, go, heading, link, linkButton, live, panel, rows, set } from "./dom.js";
import { field, input, select, toField } from "./forms.js";
import { sentence } from "./sentences.js";
import * as site from "./site.js";
import { counted, someOf, when } from "./words.js";

const [PAGE, MOST_GAPS] = [50, 3];
// All but `sync.applied`, of which one import makes thousands.
const USUAL = "access.*,door.*,person.*,group.*,operations.*,sync.failed,drift.*,target.*,events.*,credential.*,pin.*,lockdown.*,scim.*,webhook.*";
const KINDS = [
  ["", "All but confirmations"],
  ["access.granted", "Who came in"],
  ["access.denied", "Who was refused"],
  ["access.duress,door.forced,door.held_open,door.tampered", "Alarms"],
  ["person.*,group.*,credential.*,lockdown.*", "Changes"],
  ["*", "Everything"],
];
const COLUMNS = ["time", "type", "name", "person", "target", "door", "actor", "details"];

function dayFrom(day, days) {
  const moment = new Date(`${day}T00:00`);
  moment.setDate(moment.getDate() + days);
  return moment;
}

const today = () => toField(new Date()).slice(0, 10);
const isDay = (text) => /^\d{4}-\d\d-\d\d$/.test(text) && !isNaN(dayFrom(text, 0));

export function eventsPage(_, { day, type, person, door, after }) {
  const chosen = { day: isDay(day) ? day : undefined, type, person, door };
  const hours = chosen.day && { since: dayFrom(day, 0).toISOString(), until: dayFrom(day, 1).toISOString() };
  const [filter, yesterday] = [{ type: type || USUAL, person, door, ...hours, names: true }, toField(dayFrom(today(), -1)).slice(0, 10)];
  const controls = [field("Day", input("day", { type: "date", value: chosen.day, max: today() })), field("Show", select("type", KINDS, type ?? ""))];
  const filters = element("form.actions.filters", controls, element("button", "Show these"), linkButton("Who came in yesterday", ["events"], { day: yesterday, type: "access.granted" }));
  filters.addEventListener("submit", (event) => (event.preventDefault(), go(["events"], { ...chosen, ...Object.fromEntries(new FormData(filters)) })));
  const list = live(async () => {
    const [page] = await Promise.all([api.get("events", { ...filter, order: "desc", limit: PAGE + 1, after, gaps: Boolean(hours) }), site.learnDoorNames()]);
    const shown = page.items.slice(0, PAGE);
    return [
      (person || door) && element("p", `Only those ${person ? `of ${page.names[person] ?? person}` : `at ${site.doorName(...door.split("/"))}`}. `, link("Show all", ["events"], { day, type })),
      [...(await doubts(door)), ...gapsInWords(page.gaps ?? [])].map((text) => element("p.wait", text)),
      rows(shown.map((event) => eventRow(event, page.names)), "The log has none."),
      element("div.actions", after && linkButton("Newest", ["events"], chosen), page.items.length > PAGE && linkButton("Older", ["events"], { ...chosen, after: shown.at(-1).id })),
    ];
  }, after ? 0 : 2);
  return [heading("Events", button("Save as CSV", "Save as CSV", () => save(filter, chosen.day))), panel(null, filters, list)];
}

// Why the log may lack what was asked for.
async function doubts(door) {
  const [only, id] = door?.includes("/") ? door.split("/") : [];
  const targets = (await site.targets()).items.filter(({ name, capabilities }) => capabilities.doors && (!only || name === only));
  const silent = targets.filter((target) => target.state !== "up" || target.listening_error).map(({ name }) => name);
  if (silent.length) return [`No events arrive from ${someOf(silent, "targets", 6)} now, so some may be missing.`];
  const listed = only && site.may("doors:read") && !site.knownDoor(only, id) && (await site.doors().catch(() => null));
  return listed && !listed.errors[only] && !site.knownDoor(only, id) ? [`There is no door ${door}.`] : [];
}

function gapsInWords(gaps) {
  const unheard = gaps.filter(({ reason }) => reason === "not_collected").map(({ target }) => target);
  const old = gaps.find(({ reason }) => reason === "retention");
  const holes = gaps.filter((gap) => gap.until && gap !== old);
  const hole = ({ target, since, until }) => `Some events from ${target ?? "any target"} may be missing ${since ? `between ${when(since)} and` : "before"} ${when(until)}.`;
  return [
    unheard.length > 0 && `No events are collected from ${someOf(unheard, "targets", 6)}.`,
    old && `Events before ${when(old.until)} are too old to be kept.`,
    ...holes.slice(0, MOST_GAPS).map(hole),
    holes.length > MOST_GAPS && `There ${holes.length > MOST_GAPS + 1 ? "are" : "is"} ${counted(holes.length - MOST_GAPS, "more such gap")}.`,
  ].filter(Boolean);
}

export async function latestEvents(limit) {
  const [{ items, names }] = await Promise.all([api.get("events", { type: USUAL, order: "desc", limit, names: true }), site.learnDoorNames()]);
  return rows(items.map((event) => eventRow(event, names)), "None yet.");
}

const told = (event, names) => sentence({ ...event, person: names[event.person] ?? event.person }, site.doorName(event.target, event.door));

function eventRow(event, names) {
  const [[tone, text], moment] = [told(event, names), new Date(event.time)];
  const isToday = moment.toDateString() === new Date().toDateString();
  const time = set(element("time", isToday ? moment.toLocaleTimeString([], { hourCycle: "h23" }) : when(moment)), { datetime: event.time });
  const words = names[event.person] && site.may("people:read") ? set(link(text, ["people", event.person]), { class: `plain ${tone}` }) : element(`span.${tone}`, text);
  return element("li.event", time, words);
}

async function save(filter, day) {
  const found = [];
  await site.doors().catch(() => {});
  for await (const { items, names } of api.pages("events", filter, "after")) {
    for (const event of items) {
      const [time, name] = [`${toField(event.time).replace("T", " ")}${event.time.slice(16, 19)}`, names[event.person]];
      const door = site.knownDoor(event.target, event.door)?.name ?? event.door;
      found.push({ ...event, time, door, name: name && event.data.last_holder ? `a revoked card of ${name}` : name, details: told(event, names)[1] });
    }
    if (items.length < 1000) break;
  }
  const lacking = [...(await doubts(filter.door)), ...gapsInWords((await api.get("events", { ...filter, limit: 1, gaps: true })).gaps)];
  saveCsv(`events-${day ?? "all"}`, found, COLUMNS);
  return [`Saved ${counted(found.length, "event")}.`, ...lacking].join(" ");
}
