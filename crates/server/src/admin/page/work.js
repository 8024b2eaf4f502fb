// Work under way in the background, and what repair has cost.

import { bar, count, element, figure, fill, size, table, time } from "./text.js";

const CAUSES = { disk_lost: "lost disk", corruption: "corruption", degraded_write: "late write" };

function job(name, words, progress) {
  return element("div", "job",
    element("div", "titled", element("h3", {}, name), element("span", "quiet", words)),
    progress && bar(...progress, name));
}

function repair(status, peak) {
  const left = status.rebuild_backlog_bytes;
  if (left === 0) return job("Repair", status.health === "healthy" ? "nothing to rebuild" : "no fragment to rebuild");
  const total = Math.max(peak, left);
  const outlook =
    status.read_only ? "stopped while the pool is read-only"
    : status.extents_without_room > 0 ? "waiting for a disk with room"
    : status.health === "unreadable" ? "some of it needs disks that are out"
    : status.disks.some((disk) => disk.state === "missing") ? `a missing disk gets ${time(status.inputs.grace_seconds.value)} to return`
    : `about ${time(Math.ceil(left / status.inputs.repair_bytes_per_second.value))} left`;
  return job("Repair", `${size(total - left)} of ${size(total)} rebuilt; ${outlook}`, [total - left, total]);
}

function scrub({ running, checked_bytes, total_bytes, bad_blocks, last_finished_unix_seconds: finished }, now) {
  const found = count(bad_blocks, "bad block");
  if (running) return job("Scrub", `${size(checked_bytes)} of ${size(total_bytes)} checked; ${found}`, [checked_bytes, total_bytes]);
  return job("Scrub", finished ? `finished ${time(Math.max(0, Math.round(now - finished)))} ago, with ${found}` : "none yet");
}

function move(name, { bytes_left: left, seconds_left: seconds, held_up: obstacle }) {
  const outlook = obstacle ? `; held up: ${obstacle}` : seconds === null ? "" : `; about ${time(Math.ceil(seconds))}`;
  return left > 0 && job(name, `${size(left)} left${outlook}`);
}

function hotLevel({ used_bytes: used, budget_bytes: budget, hits, misses }) {
  const reads = hits + misses ? `${figure((100 * hits) / (hits + misses))}% of reads hit` : "no reads yet";
  return job("Hot level", `${size(used)} of ${size(budget)}; ${reads}`, [used, budget]);
}

function traffic(rows) {
  const active = rows.filter((row) => row.written_bytes + row.read_bytes > 0);
  if (!active.length) return element("p", "quiet", "Nothing has been repaired since the daemon started.");
  const perByte = (bytes, row) => (bytes && row.written_bytes ? (bytes / row.written_bytes).toFixed(2) : "-");
  return table(["Repaired", "Rebuilt", "Read", "Reads a byte, measured", "Predicted"], active.map((row) => [
    `${row.class}, ${row.code}, ${CAUSES[row.cause] ?? row.cause}`,
    size(row.written_bytes),
    size(row.read_bytes),
    perByte(row.read_bytes, row),
    perByte(row.predicted_read_bytes, row),
  ]));
}

export function showWork({ status, history, unix_seconds }) {
  fill("work",
    repair(status, history.peak_backlog_bytes),
    scrub(status.scrub, unix_seconds),
    move("Re-coding", status.recoding),
    move("Rebalancing", status.rebalancing),
    status.hot && hotLevel(status.hot),
    traffic(status.repair),
    status.rebuild_backlog_bytes > 0 && status.repair.some((row) => row.written_bytes > 0)
      && element("p", "quiet", "The prediction lags until the extent under way is finished."));
}
