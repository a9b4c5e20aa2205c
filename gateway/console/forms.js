// Fields, forms, and lists that are searched and paged.

import { button, element, fill, muted, redraw, rows, set, undone } from "./dom.js";

export const input = (name, attributes = {}) => set(element("input"), { name, autocomplete: "off", ...attributes });
export const field = (label, control, hint) => element("div.field", element("label", label, control), hint && element("small.muted", hint));
export const tick = (label, attributes) => element("label.tick", input(attributes.name, { type: "checkbox", ...attributes }), label);

export function select(name, options, chosen) {
  const each = options.map(([value, text]) => set(element("option", text), { value, selected: value === chosen }));
  return set(element("select", each), { name });
}

// What `submit` throws is shown in the form, which keeps all that was typed.
export function form(children, verb, submit, kind = "primary") {
  const [error, send] = [set(element("p.bad"), { role: "alert" }), element(`button.${kind}`, verb)];
  const node = element("form.stack", children, error, element("div.actions", send));
  node.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (send.ariaDisabled) return;
    [send.ariaDisabled, error.textContent] = ["true", ""];
    try {
      await submit(Object.fromEntries([...new FormData(node)].map(([name, value]) => [name, value.trim()])));
    } catch (problem) {
      error.textContent = undone(problem);
    }
    send.ariaDisabled = null;
    document.dispatchEvent(new Event("changed"));
  });
  return node;
}

export function searchBox(label, value, changed) {
  const box = input(null, { type: "search", "aria-label": label, placeholder: label, value });
  box.addEventListener("input", () => changed(box.value.trim()));
  box.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  return box;
}

const wordsOf = (text) => text.toLowerCase().split(/[\s,()]+/).filter(Boolean);

// With `wholeFirst`, a word that some item has in full finds only those: `tower-1` must not tick the doors of `tower-12`.
function search(items, textOf, typed, wholeFirst) {
  return wordsOf(typed).reduce((found, word) => {
    const whole = wholeFirst ? found.filter((item) => wordsOf(textOf(item)).includes(word)) : [];
    return whole.length ? whole : found.filter((item) => textOf(item).toLowerCase().includes(word));
  }, items);
}

// Pages through a list that is at hand. The place outlasts redraws.
function pager(what, size, turned) {
  let page = 0;
  const turn = (by) => async () => void ((page += by), turned());
  return {
    rewind: () => (page = 0),
    draw(items, row, ifNone) {
      page = Math.max(0, Math.min(page, Math.ceil(items.length / size) - 1));
      const [start, end] = [page * size, Math.min((page + 1) * size, items.length)];
      const steps = [page > 0 && button("Previous", `Previous ${what}`, turn(-1)), end < items.length && button("Next", `Next ${what}`, turn(1))];
      const place = `${start + 1} to ${end} of ${items.length.toLocaleString()}`;
      return [rows(items.slice(start, end).map(row), ifNone), items.length > size && element("div.actions", muted(place), steps)];
    },
  };
}

// A list with its own search and pages. Give it its items with `show`.
export function browser(what, { textOf, row, ifNone, size = 20, wholeFirst = false }) {
  let [items, words] = [[], ""];
  const list = element("div.stack");
  const matching = () => search(items, textOf, words, wholeFirst);
  const draw = () => redraw(list, pages.draw(matching(), row, words ? "Nothing matches." : ifNone));
  const pages = pager(what, size, draw);
  const box = searchBox(`Find ${what}`, "", (typed) => ((words = typed), pages.rewind(), draw()));
  const node = element("div.stack", box, list);
  node.matching = matching;
  node.show = (all) => ((items = all), (box.hidden = all.length <= 8 && !words), draw(), node);
  return node;
}

// Ticks among many. `chosen` is a Set of values, which it changes; those that are in it at the start come first.
export function picker(what, options, chosen, ifNone) {
  const count = element("p.muted");
  const recount = () => fill(count, options.length > 8 && `${chosen.size} chosen`);
  const row = ({ value, text, tags, disabled }) => {
    const node = tick(text, { value, checked: chosen.has(value), disabled });
    node.control.addEventListener("change", () => {
      node.control.toggleAttribute("checked", node.control.checked);
      chosen[node.control.checked ? "add" : "delete"](value);
      recount();
    });
    return element("li", node, tags && element("small.muted", `Tagged ${tags}`));
  };
  recount();
  const ordered = [...options].sort((a, b) => chosen.has(b.value) - chosen.has(a.value));
  const list = browser(what, { textOf: (option) => `${option.text} ${option.tags ?? ""}`, row, ifNone, size: 8, wholeFirst: true }).show(ordered);
  const all = (verb, change) =>
    button(`${verb} all that match`, `${verb} all ${what} that match`, () => {
      for (const option of list.matching()) if (!option.disabled) chosen[change](option.value);
      list.show(ordered);
      recount();
    });
  const atOnce = options.length > 8 && element("div.actions", all("Tick", "add"), all("Untick", "delete"));
  return element("fieldset.picker", element("legend", what[0].toUpperCase() + what.slice(1)), list, atOnce, count);
}

// Between the API's times and those of a `datetime-local` field, which are in the browser's zone.
export const toField = (time) => (time ? new Date(new Date(time) - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 16) : "");
export const fromField = (text) => (text ? new Date(text).toISOString() : null);
