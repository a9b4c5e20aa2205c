// Building the page. Strings only ever become text nodes, so no name can turn into markup.

import { Problem, path, queryOf } from "./api.js";

export const byId = (id) => document.getElementById(id);
const present = (children) => children.flat(Infinity).filter((child) => child instanceof Node || (child && typeof child === "string"));

export function element(tagAndClasses, ...children) {
  const [tag, ...classes] = tagAndClasses.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes.filter(Boolean));
  node.append(...present(children));
  return node;
}

export const fill = (node, ...children) => node.replaceChildren(...present(children));
export const set = (node, attributes) => {
  for (const [name, value] of Object.entries(attributes)) if (value != null && value !== false) node.setAttribute(name, value);
  return node;
};

export const address = (parts, query = {}) => `#/${path(...parts)}?${queryOf(query)}`.replace(/\?$/, "");
export const link = (text, parts, query) => set(element("a", text), { href: address(parts, query) });
export const linkButton = (text, parts, query) => set(link(text, parts, query), { class: "button" });
export const go = (parts, query) => void (location.hash = address(parts, query));
export const state = (tone, text) => element(`span.state.${tone}`, text);
export const muted = (text) => element("p.muted", text);
export const panel = (title, ...children) => set(element("section.panel", title && element("h2", title), children), { "aria-label": title });
export const heading = (title, ...actions) => element("div.heading", set(element("h1", title), { tabindex: -1 }), element("div.actions", actions));
export const line = (main, ...aside) => element("li.line", element("div", main), aside);
export const rows = (items, ifNone) => (items.length ? element("ul.rows", items) : muted(ifNone));

export const sentenceOf = (text) => text[0].toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");
export const unread = (error) => (error instanceof Problem ? `Not shown: ${error.message}.` : "The gateway does not answer.");
export const undone = (error) =>
  error instanceof Problem ? sentenceOf(error.message) : "No answer came, so it may or may not have happened. Look before you try again.";

let noticeTimer;

// Bad news stays until the next action or page.
export function notify(text, { isBad = false } = {}) {
  Object.assign(byId("notice"), { textContent: text ?? "", className: isBad ? "failure" : "" });
  clearTimeout(noticeTimer);
  if (!isBad) noticeTimer = setTimeout(() => (byId("notice").textContent = ""), 8000);
}

// The labels of the buttons whose action is under way. A redraw makes new buttons, so it is not kept on them.
const busy = new Set();
const showBusy = (node) => (busy.has(node.ariaLabel) ? node.setAttribute("aria-disabled", "true") : node.removeAttribute("aria-disabled"));

// `label` tells screen readers which of many like buttons this is, and finds it again after a redraw.
// What `action` returns is shown as a notice.
export function button(text, label, action, kind = "") {
  const node = set(element(`button.${kind}`, text), { type: "button", "aria-label": label });
  showBusy(node);
  node.addEventListener("click", async () => {
    if (busy.has(label)) return;
    busy.add(label);
    showBusy(node);
    try {
      const said = await action();
      notify(typeof said === "string" ? said : "");
    } catch (error) {
      notify(`${label}: ${undone(error)}`, { isBad: true });
    }
    busy.delete(label);
    document.querySelectorAll("main button[aria-label]").forEach(showBusy);
    document.dispatchEvent(new Event("changed"));
  });
  return node;
}

// Resolves to whether they agreed. The focus starts on Cancel, so that a stray Enter does nothing.
export function confirm(question, consequence, verb) {
  const choice = (text, kind, value) => set(element(`button.${kind}`, text), { value });
  const choices = [choice("Cancel", "", ""), choice(verb, "danger", "yes")];
  const dialog = set(element("dialog", element("h2", question), element("p", consequence), element("div.actions", choices)), { "aria-label": question });
  for (const node of choices) node.addEventListener("click", () => dialog.close(node.value));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    }),
  );
}

// Redraws only what has changed, and leaves the keyboard's focus where it was.
export function redraw(region, ...children) {
  const nodes = [...element("div", children).childNodes];
  if (nodes.length === region.childNodes.length && nodes.every((node, n) => node.isEqualNode(region.childNodes[n]))) return;
  const nameOf = (node) => node.getAttribute("aria-label") ?? node.getAttribute("href");
  const focused = region.contains(document.activeElement) && nameOf(document.activeElement);
  region.replaceChildren(...nodes);
  if (focused) [...region.querySelectorAll("button, a")].find((node) => nameOf(node) === focused)?.focus();
}

// A part of the page that keeps itself current. When it cannot, it says so in place of what may be out of date.
export function live(draw, seconds) {
  const region = element("div.stack", muted("Loading…"));
  let [latest, timer] = [0, undefined];
  const whileShown = () => (region.isConnected ? region.refresh() : document.removeEventListener("changed", whileShown));
  region.refresh = async () => {
    const turn = ++latest;
    clearTimeout(timer);
    const drawn = document.hidden && turn > 1 ? null : await draw().catch((error) => failure(error));
    if (turn !== latest) return;
    if (drawn) redraw(region, drawn);
    if (seconds) timer = setTimeout(whileShown, seconds * 1000);
  };
  document.addEventListener("changed", whileShown);
  queueMicrotask(region.refresh);
  return region;
}

export function failure(error) {
  if (error instanceof TypeError && !/fetch|network|load failed/i.test(error.message)) reportError(error);
  return element("p.bad", unread(error));
}
