// The first page: finding someone, what needs attention, and the latest events.

import * as api from "./api.js";
import { element, heading, line, link, linkButton, live, muted, panel, rows, state, unread } from "./dom.js";
import { latestEvents } from "./page-events.js";
import { peopleSearch } from "./page-people.js";
import { targetRow, troubledFirst } from "./page-targets.js";
import * as site from "./site.js";
import { concerns, credentialLink, whyNotDead } from "./standing.js";
import { capitalized, counted, credential } from "./words.js";

const LISTED = 6;

export function overviewPage() {
  const writes = site.may("people:read", "people:write");
  return [
    heading("Overview", writes && [linkButton("Add a visitor", ["new-visitor"]), linkButton("Add a person", ["new-person"])]),
    site.may("people:read") && peopleSearch({}, { listsEveryone: false }),
    element(
      "div.columns",
      panel("Needs attention", live(problems, 2)),
      site.may("events:read") && panel("Latest events", live(() => latestEvents(12), 2), link("All events", ["events"])),
    ),
  ];
}

async function problems() {
  const { items: targets, unconfigured, config_error } = await site.targets();
  const troubled = troubledFirst(targets).filter((target) => concerns(target).length);
  const found = [
    ...(targets.some((target) => target.revoked_live) ? await stillWorking() : []),
    ...Object.entries(unconfigured).map(([name, count]) =>
      element("li.bad", `${name} has left the config, and still holds ${counted(count, "person", "people")}. No revocation reaches it.`),
    ),
    ...(config_error ? [element("li.wait", `The last reload was refused, and the config before it is in force: ${config_error}`)] : []),
    ...troubled.slice(0, LISTED).map(targetRow),
  ];
  const rest = troubled.length > LISTED ? `${counted(troubled.length - LISTED, "more needs", "more need")} attention` : targets.length === 1 ? "The target" : `All ${counted(targets.length, "target")}`;
  return [rows(found, targets.length ? "Nothing." : "No target is configured yet."), targets.length > 0 && link(rest, ["targets"])];
}

async function stillWorking() {
  if (!site.may("people:read")) return [];
  try {
    const { items, next_cursor } = await api.get("credentials", { verdict: "live", limit: LISTED });
    return [...items.map(workingRow), ...(next_cursor ? [element("li", muted("There are more. They show here as these are dealt with."))] : [])];
  } catch (error) {
    return [element("li.bad", unread(error))];
  }
}

function workingRow(report) {
  const [whose, places] = [report.last_holder ?? report.holder, Object.entries(report.targets).filter(([, there]) => there.records)];
  return line(
    [
      element("h3", credentialLink(report, capitalized(credential(report))), whose && [" of ", link(whose, ["people", whose])]),
      places.slice(0, 3).map(([name, there]) => element("div", element("b", name), whyNotDead(there))),
    ],
    state("bad", report.state === "revoked" ? "revoked, still works" : "holder stopped, still works"),
  );
}
