// How far the targets have come: with everything, with one write, and with one credential.

import { element, link, muted, state } from "./dom.js";
import { cause, counted, credential, record, someOf, when } from "./words.js";

const TOLERABLE_SKEW = 60;
const MOST_NAMED = 6;

export function summary({ items: targets, unconfigured, config_error }) {
  const total = (count) => targets.reduce((sum, target) => sum + count(target), 0);
  const named = (test) => someOf(targets.filter(test).map((target) => target.name), "targets", 3);
  const [failed, pending, restored] = [(t) => t.counts.failed, (t) => t.counts.pending, (t) => Boolean(t.restored_at)].map(total);
  const [open, down, lost] = [named((t) => t.revoked_live), named((t) => t.state === "down"), Object.keys(unconfigured).length];
  const troubles = [
    open && `Revoked credentials still work on ${open}`,
    down && `Down: ${down}`,
    lost && `${counted(lost, "target")} missing from the config`,
    failed && counted(failed, "failed delivery", "failed deliveries"),
    pending && `${pending.toLocaleString()} pending`,
    restored && `${counted(restored, "target")} to confirm after a restore`,
    config_error && "The last reload was refused",
  ].filter(Boolean);
  if (troubles.length) return [open || down || lost || failed ? "bad" : "wait", troubles.join(" · ")];
  if (!targets.length) return ["muted", "No targets yet"];
  const doubtful = named((target) => concerns(target).length);
  return doubtful ? ["wait", `Needs a look: ${doubtful}`] : ["good", "Everything is delivered"];
}

// Each is a tone and a sentence.
export function concerns(target) {
  const { foreign_cards, repairs_held, unreadable } = target.last_reconciliation ?? {};
  const [skew, isDown] = [target.clock_skew_seconds ?? 0, target.state === "down"];
  const bad = [
    target.revoked_live && `${counted(target.revoked_live, "revoked credential still works", "revoked credentials still work")} here.`,
    isDown && cause(target.last_error),
    target.oldest_pending_revocation && `A revocation has waited since ${when(target.oldest_pending_revocation)}.`,
    target.counts.failed && `It has refused ${counted(target.counts.failed, "person", "people")}.`,
  ];
  const doubtful = [
    target.state === "unknown" && "It has not been reached yet.",
    target.paused && "It is paused, so not even a revocation reaches it.",
    target.restored_at && `The store was restored on ${when(target.restored_at)}. Access is held back until you run access-gateway reconcile ${target.name}, first with --dry-run.`,
    !isDown && target.check_error && `Revoked credentials cannot be proven dead. ${cause(target.check_error)}`,
    !isDown && target.reconciliation_error && `The last reconciliation failed. ${cause(target.reconciliation_error)}`,
    unreadable && `${counted(unreadable, "record")} could not be read.`,
    Math.abs(skew) > TOLERABLE_SKEW && `Its clock is ${counted(Math.round(Math.abs(skew)), "second")} ${skew > 0 ? "ahead" : "behind"}.`,
    target.state === "up" && target.listening_error && `No events arrive. ${cause(target.listening_error)}`,
    foreign_cards && `${counted(foreign_cards, "credential")} of ours found in others' records.`,
    repairs_held && `Reconciliation is holding back ${counted(repairs_held, "repair")}.`,
  ];
  return [...bad.filter(Boolean).map((text) => ["bad", text]), ...doubtful.filter(Boolean).map((text) => ["wait", text])];
}

// Targets of which the same is to be said share a line, so that a hundred of them stay readable.
function gathered(pairs) {
  const byText = new Map();
  for (const [name, tone, text] of pairs) byText.set(text, [tone, [...(byText.get(text)?.[1] ?? []), name]]);
  const lines = [...byText].sort(([, [a]], [, [b]]) => (b === "bad") - (a === "bad"));
  return lines.map(([text, [tone, names]]) => element(`p.${tone}`, element("b", someOf(names, "targets", MOST_NAMED)), `: ${text}`));
}

export function syncView(sync, personId) {
  const [general, all] = [sync.warnings ?? [], Object.entries(sync.targets)];
  const confirmed = all.filter(([, there]) => there.status === "applied").map(([name]) => name);
  const remarks = all.flatMap(([name, there]) => {
    const [isRefused, why] = [there.status !== "pending", there.error ? ` ${cause(there.error)}` : ""];
    const risk = there.revocation_pending_since ? " What was taken away may still open its doors." : "";
    return [
      there.status !== "applied" && [isRefused || risk ? "bad" : "wait", `${isRefused ? "Refused." : "Yet to confirm."}${why}${risk}`],
      there.parked_until && ["muted", `Parked. The record holds something of others', so it stays, switched off, until ${when(there.parked_until)}.`],
      ...(there.warnings ?? []).filter((text) => !general.includes(text)).map((text) => ["wait", text]),
    ].filter(Boolean).map((remark) => [name, ...remark]);
  });
  return [
    sync.still_open.map((open) =>
      element("p.bad", `Still open on ${open.target}: ${credential(open)} may open doors through ${open.person === personId ? "their own record" : record(open)}.`),
    ),
    gathered(remarks),
    general.map((text) => element("p.wait", text)),
    confirmed.length > 0 && element("p", state("good", `Confirmed by ${someOf(confirmed, "targets", MOST_NAMED)}`)),
    !all.length && sync.message && muted(`Note: ${sync.message}.`),
  ];
}

export const VERDICTS = { live: ["bad", "still works"], unproven: ["wait", "not yet proven"], dead: ["good", "opens nothing here"] };

export function whyNotDead({ records, error }) {
  return [(records ?? []).map((each) => element("p.bad", `Works through ${record(each)}.`)), error && element("p.wait", cause(error))];
}

export const credentialLink = ({ kind, value }, text) => (value ? link(text, [kind, value]) : text);
