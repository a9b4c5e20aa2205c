// Building the page. Strings only ever become text nodes, so no name can turn into markup.

export const byId = (id) => document.getElementById(id);

export function element(tagAndClasses, ...children) {
  const [tag, ...classes] = tagAndClasses.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  node.append(...children.flat().filter(Boolean));
  return node;
}

let noticeTimer;

export function notify(text) {
  byId("notice").textContent = text;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (byId("notice").textContent = ""), 8000);
}

// The labels of the buttons whose action is under way. A redraw makes new buttons, so it is not kept on them.
const busy = new Set();

function showBusy(node) {
  if (busy.has(node.getAttribute("aria-label"))) node.setAttribute("aria-disabled", "true");
  else node.removeAttribute("aria-disabled");
}

// `label` tells screen readers which of many like buttons this is, and finds it again after a redraw.
export function button(text, label, action) {
  const node = element("button", text);
  node.setAttribute("aria-label", label);
  showBusy(node);
  node.addEventListener("click", async () => {
    if (busy.has(label)) return;
    busy.add(label);
    showBusy(node);
    notify(await action().catch((error) => `${label}: ${error.status ? error.message : "no answer came; it may have happened"}`));
    busy.delete(label);
    document.querySelectorAll("main button").forEach(showBusy);
  });
  return node;
}

// Redraws a list only if it changed, and leaves the keyboard's focus where it was.
export function show(id, rows) {
  const list = byId(id);
  if (rows.length === list.children.length && rows.every((row, i) => row.isEqualNode(list.children[i]))) return;
  const focused = list.contains(document.activeElement) && document.activeElement.getAttribute("aria-label");
  list.replaceChildren(...rows);
  [...list.querySelectorAll("button")].find((node) => node.getAttribute("aria-label") === focused)?.focus();
}

export const remark = (text) => element("li.muted", text);
