// The disks, and what would follow if the ticked ones failed.

import { ask, bar, count, element, fill, size, sum, table } from "./text.js";

const TONES = { online: "good", draining: "warn", missing: "warn", failed: "bad" };
/** The longest that an answer outlives the writes that have followed it. */
const FRESH_MILLISECONDS = 30_000;
const ticked = new Set();
let latest;
let asked = {};

const isPresent = (disk) => disk.state === "online" || disk.state === "draining";

function row(disk) {
  const remarks = [
    disk.fast && "fast",
    disk.domain && `domain ${disk.domain}`,
    disk.corrupt_blocks > 0 && count(disk.corrupt_blocks, "bad block"),
    disk.smart && !disk.ailing && `SMART: ${[disk.smart.verdict, disk.smart.stale && "stale", ...disk.smart.findings].filter(Boolean).join(", ")}`,
    disk.detail,
  ].filter(Boolean);
  const box = { type: "checkbox", id: `disk-${disk.id}`, value: disk.id, checked: ticked.has(disk.id), disabled: !isPresent(disk) };
  // What else is on the filesystem is not ours to fill.
  const room = disk.state === "online" ? disk.used_bytes + disk.free_bytes : disk.capacity_bytes;
  return element("label", "disk",
    element("input", box),
    element("span", "name", disk.path),
    element("span", `state toned ${disk.ailing ? "bad" : TONES[disk.state]}`, disk.ailing && disk.state === "online" ? "ailing" : disk.state),
    bar(disk.used_bytes, isPresent(disk) ? room : 0, "Fill"),
    element("span", "fill quiet", size(disk.used_bytes), isPresent(disk) && ` of ${size(room)}`),
    remarks.length > 0 && element("span", "detail quiet", remarks.join("; ")));
}

function outcome(answer, disks) {
  const lost = answer.classes.filter((c) => c.extents_lost > 0);
  const opening = `If ${disks === 1 ? "this disk" : `these ${disks} disks`} failed now, `;
  const [tone, sentence] =
    !answer.journal_survives ? ["bad", "part of the journal would be lost, and any object with it."]
    : lost.length ? ["bad", `up to ${size(sum(lost, (c) => c.live_bytes_at_risk))} of data would be lost, in all.`]
    : !answer.has_majority ? ["warn", "nothing would be lost, but the pool would turn read-only."]
    : answer.classes.some((c) => c.disk_tolerance === 0) ? ["warn", "nothing would be lost, but there would be no margin left."]
    : ["good", "nothing would be lost."];
  const rows = answer.classes.map((c) => [
    c.name,
    c.disk_tolerance === null ? "-" : count(c.disk_tolerance, "disk"),
    size(c.rebuild_bytes),
    size(c.live_bytes_at_risk),
  ]);
  return element("div", `note ${tone}`,
    element("h3", {}, opening + sentence),
    rows.length > 0 && table(["Class", "Could still lose", "To rebuild", "Lost"], rows));
}

async function suppose() {
  const ids = [...ticked].sort((a, b) => a - b);
  const question = JSON.stringify([ids, latest.disks.map((disk) => disk.state), latest.classes.map((c) => c.fragments_missing)]);
  if (question === asked.question && performance.now() - asked.at < FRESH_MILLISECONDS) return;
  const mine = (asked = { question, at: performance.now() });
  let shown = element("p", "note", element("strong", {}, "What if these disks fail?"), " Tick some to see. Nothing is changed.");
  if (ids.length) {
    try {
      shown = outcome(await ask(`page/what-if?disks=${ids}`), ids.length);
    } catch (error) {
      shown = element("p", "note warn", `There is no answer: ${error.message}`);
      mine.question = null;
    }
  }
  if (asked === mine) fill("what-if", shown);
}

export function showDisks(status) {
  latest = status;
  const present = new Set(status.disks.filter(isPresent).map((disk) => disk.id));
  for (const id of ticked) if (!present.has(id)) ticked.delete(id);
  fill("disks", status.disks.map(row));
  suppose();
}

document.getElementById("disks").addEventListener("change", ({ target }) => {
  ticked[target.checked ? "add" : "delete"](Number(target.value));
  showDisks(latest);
});
