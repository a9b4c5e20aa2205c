// The targets, those in trouble first.

import * as api from "./api.js";
import { button, confirm, element, heading, line, link, live, muted, panel, state } from "./dom.js";
import { browser } from "./forms.js";
import * as site from "./site.js";
import { concerns } from "./standing.js";
import { VENDORS, counted } from "./words.js";

const TONES = { up: "good", down: "bad", unknown: "muted" };
const act = (target, action) => api.call("POST", api.path("targets", target.name, action));

export function targetsPage() {
  const textOf = (target) => [target.name, VENDORS[target.vendor], target.state, ...target.tags].join(" ");
  const list = browser("targets", { textOf, row: (target) => targetRow(target, true), ifNone: "No target is configured yet." });
  const failure = live(async () => {
    list.hidden = !(await site.targets().catch(() => null));
    list.show(troubledFirst((await site.targets()).items));
    return [];
  }, 2);
  return [heading("Targets"), panel(null, failure, list)];
}

export function troubledFirst(targets) {
  const weight = (target) => 4 * Boolean(target.revoked_live) + 2 * (target.state === "down") + ({ bad: 1, wait: 0.5 }[concerns(target)[0]?.[0]] ?? 0);
  return [...targets].sort((a, b) => weight(b) - weight(a) || a.name.localeCompare(b.name, [], { numeric: true }));
}

export function targetRow(target, mayPause) {
  const [{ applied, pending, failed }, isAdmin] = [target.counts, site.may("admin")];
  const counts = `${VENDORS[target.vendor] ?? target.vendor} · ${applied.toLocaleString()} applied${pending ? ` · ${pending.toLocaleString()} pending` : ""}`;
  return line(
    [
      element("h3", target.name),
      muted(counts),
      concerns(target).map(([tone, text]) => element(`p.${tone}`, text)),
      failed > 0 && site.may("people:read") && link("See whom it refused", ["people"], { target: target.name, sync_status: "failed" }),
    ],
    state(TONES[target.state], target.state),
    isAdmin && (failed > 0 || target.state === "down") && button("Retry", `Retry ${target.name}`, () => retry(target)),
    isAdmin && target.paused && button("Resume", `Resume ${target.name}`, () => resume(target)),
    isAdmin && !target.paused && mayPause === true && button("Pause", `Pause ${target.name}`, () => pause(target)),
  );
}

async function retry(target) {
  const { retried } = await act(target, "retry");
  return retried ? `Trying ${counted(retried, "delivery", "deliveries")} to ${target.name} again.` : `Trying ${target.name} again.`;
}

async function pause(target) {
  if (await confirm(`Pause ${target.name}?`, "Nothing reaches it until you resume it, not even a revocation.", "Pause")) await act(target, "pause");
}

async function resume(target) {
  const waiting = `${counted(target.counts.pending, "change")} will be delivered to it. If it has people of its own, adopt them first.`;
  if (await confirm(`Resume ${target.name}?`, waiting, "Resume")) await act(target, "resume");
}
