// Finding people.

import * as api from "./api.js";
import { address, button, element, heading, line, link, linkButton, live, muted, panel, rows, state } from "./dom.js";
import { searchBox } from "./forms.js";
import * as site from "./site.js";
import { carried, cause, nameOf, obstacles } from "./words.js";

const PAGE = 20;
const LIKE_A_CARD = /^([0-9a-f]{6,32}|[0-9a-f]{2}([: -][0-9a-f]{2}){2,}|(\w+:)?(\d+:)?\d+:\d+|\w+:\d+)$/i;
const SYNC = { pending: ["wait", "pending"], partial: ["bad", "refused somewhere"], failed: ["bad", "refused"] };

export function peoplePage(_, query) {
  const { group, target, sync_status } = query;
  const filters = [group && `in the group ${group}`, target && `on ${target}`, sync_status && `whose delivery is ${sync_status}`].filter(Boolean);
  return [
    heading("People", site.may("people:write") && [linkButton("Add a visitor", ["new-visitor"]), linkButton("Add a person", ["new-person"])]),
    filters.length > 0 && element("p", `Only those ${filters.join(", ")}. `, link("Show everyone", ["people"])),
    peopleSearch(query, { listsEveryone: true }),
  ];
}

export function peopleSearch({ q = "", group, target, sync_status }, { listsEveryone }) {
  let cursors = [];
  const results = live(async () => {
    if (!(q || listsEveryone)) return [];
    const page = await api.get("people", { q, group, target, sync_status, limit: PAGE, cursor: cursors.at(-1) });
    const turn = (to) => async () => void (cursors = to);
    return [
      (page.warnings ?? []).map((text) => element("p.wait", text)),
      rows(page.items.map((person) => personRow(person, target)), q ? "Nobody matches. A search goes by how words begin." : "Nobody."),
      !page.items.length && LIKE_A_CARD.test(q) && link(`Look up the card ${q}`, ["card", q]),
      element(
        "div.actions",
        cursors.length > 0 && button("Previous", "Previous people", turn(cursors.slice(0, -1))),
        page.next_cursor && button("Next", "Next people", turn([...cursors, page.next_cursor])),
      ),
    ];
  }, 10);
  const box = searchBox("Find a person by name, id, card or plate", q, (typed) => {
    [q, cursors] = [typed, []];
    if (listsEveryone) history.replaceState(null, "", address(["people"], { q, group, target, sync_status }));
    results.refresh();
  });
  box.autofocus = true;
  return panel(null, box, results);
}

function personRow(person, target) {
  const [obstacle, error] = [obstacles(person)[0], person.sync.targets[target]?.error];
  const standing = person.sync.still_open.length ? ["bad", "still open somewhere"] : SYNC[person.sync.status];
  return line(
    [
      element("h3", link(nameOf(person), ["people", person.id]), " ", element("span.muted", person.visitor ? "visitor" : person.id)),
      muted(carried(person).join(" · ")),
      error && element("p.bad", cause(error)),
    ],
    obstacle && state("muted", obstacle.label),
    standing && state(...standing),
  );
}
