// One class's mean time to data loss over time, on a logarithmic scale.

import { YEAR, drawing, figure, time } from "./text.js";

const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [150, 42, 6, 8, 20];
const SHORTEST_SECONDS = 30;

// Whole decades of years around the figures, in at most five steps.
function decades(points) {
  const powers = points.flatMap((point) => point.mttdl).filter((s) => s > 0).map((s) => Math.log10(s / YEAR));
  const [low, high] = powers.length ? [Math.floor(Math.min(...powers) - 0.2), Math.ceil(Math.max(...powers) + 0.1)] : [0, 1];
  const step = Math.ceil((high - low) / 5);
  return Array.from({ length: Math.ceil((high - low) / step) + 1 }, (_, place) => low + place * step);
}

// Each point holds until the next, and the last until `now`.
export function chart(all, now, span, width, label) {
  const start = Math.min(Math.max(all[0].unix_seconds, now - span), now - SHORTEST_SECONDS);
  const points = all.filter((_, place) => (all[place + 1]?.unix_seconds ?? now) >= start);
  const ticks = decades(points);
  const x = (seconds) => Math.round(LEFT + ((width - LEFT - RIGHT) * (Math.max(seconds, start) - start)) / (now - start));
  const level = (power) => Math.round(HEIGHT - BOTTOM - ((HEIGHT - TOP - BOTTOM) * (power - ticks[0])) / (ticks.at(-1) - ticks[0]));
  // Data that is lost has no time left, which is drawn on the floor.
  const y = (seconds) => level(Math.max(Math.log10(seconds / YEAR), ticks[0]));
  const until = (place) => x(points[place + 1]?.unix_seconds ?? now);
  const line = (name, basis) => drawing("path", {
    class: name,
    d: `M${x(points[0].unix_seconds)} ${y(points[0].mttdl[basis])}`
      + points.map((point, place) => `V${y(point.mttdl[basis])}H${until(place)}`).join(""),
  });
  const clock = (seconds) => new Date(1000 * seconds)[now - start > 86400 ? "toLocaleString" : "toLocaleTimeString"]();
  const tip = (point, place) => drawing("rect",
    { x: x(point.unix_seconds), y: 0, width: Math.max(0, until(place) - x(point.unix_seconds)), height: HEIGHT - BOTTOM },
    drawing("title", {}, `From ${clock(point.unix_seconds)}: ${figure(point.mttdl[0] / YEAR)} years, with a disk MTTF of `
      + `${time(point.disk_mttf_seconds)} and a repair time of ${time(point.repair_time_seconds)}`));
  return drawing("svg", { class: "chart", width, height: HEIGHT, role: "img", "aria-label": label },
    ticks.map((power) => [
      drawing("path", { class: "grid", d: `M${LEFT} ${level(power) + 0.5}H${width - RIGHT}` }),
      drawing("text", { x: LEFT - 6, y: level(power) + 4, "text-anchor": "end" }, `1e${power}`),
    ]),
    drawing("text", { x: LEFT, y: HEIGHT - 4 }, clock(start)),
    drawing("text", { x: width - RIGHT, y: HEIGHT - 4, "text-anchor": "end" }, "now"),
    line("current", 0),
    line("repaired", 1),
    points.map(tip));
}
