// Each class's durability over time, and the inputs behind the figures.

import { chart } from "./chart.js";
import { count, element, figure, fill, prose, size, table, time } from "./text.js";

const INPUTS = [
  ["disk_mttf_seconds", "Disk MTTF", time],
  ["prior_disk_mttf_seconds", "Disk MTTF before any history", time],
  ["disk_service_seconds", "Service of all disks", time],
  ["disk_deaths", "Disk deaths", figure],
  ["domain_mttf_seconds", "Domain MTTF", time],
  ["repair_time_seconds", "Repair time, in all", time],
  ["detection_seconds", "Detection", time],
  ["grace_seconds", "Grace", time],
  ["rebuild_bytes", "Bytes on the fullest disk", size],
  ["repair_bytes_per_second", "Repair speed", (bytes) => `${size(bytes)}/s`],
  ["replacement_wait_seconds", "Wait for a new disk", time],
  ["spare_disks", "Spare room", (disks) => count(disks, "disk")],
  ["replacement_seconds", "Time to replace a disk", time],
  ["repair_load", "Share of time rebuilding", figure],
  ["unreadable_bit_rate", "Unreadable bit rate", figure],
  ["scrub_period_seconds", "Time between scrubs", time],
  ["write_overlap", "Overlap of a rebuild's writes", figure],
  ["full_repair_time_seconds", "Repair time when full", time],
  ["full_scrub_period_seconds", "Time between scrubs when full", time],
  ["burst_chance", "Chance that a death starts a burst", figure],
  ["burst_growth", "Chance that a burst goes on", figure],
  ["burst_gap_seconds", "Time between a burst's deaths", time],
];

function ofClass({ name, code, live_bytes, durability, target, levels }, data) {
  const { disk_tolerance: margin, mttdl_repaired_seconds: repaired } = durability;
  const current = margin === null ? 0 : durability.mttdl_current_seconds;
  const now = {
    unix_seconds: data.unix_seconds,
    mttdl: [current, repaired],
    disk_mttf_seconds: data.status.inputs.disk_mttf_seconds.value,
    repair_time_seconds: data.status.inputs.repair_time_seconds.value,
  };
  const past = data.history.points.filter((point) => Object.hasOwn(point.mttdl_seconds, name));
  const points = [...past.map((point) => ({ ...point, mttdl: point.mttdl_seconds[name] })), now];
  const [span, width] = [Number(document.getElementById("span").value), document.getElementById("classes").clientWidth];
  return element("div", "class",
    element("div", "titled",
      element("h3", {}, `${name}, `, element("code", {}, code)),
      element("span", "quiet", `${size(live_bytes)}; ${margin === null ? "some is unreadable" : `can lose ${count(margin, "disk")}`}`)),
    chart(points, data.unix_seconds, span, width, `Mean time to data loss of ${name}, in years`),
    margin !== null && element("p", {},
      element("span", "key current", `As it is: ${time(current)}`), " ",
      element("span", "key repaired", `Once repaired: ${time(repaired)}`)),
    margin !== null && table([`Chance of loss${durability.exact ? "" : " (estimated)"}`, "Now", "When full", "With bursts"], [
      ["In a year", ...[durability.loss_probability_1y, durability.full_loss_probability_1y, durability.burst_loss_probability_1y].map(figure)],
      ["In a day", figure(durability.loss_probability_24h), "", ""]]),
    target && element("p", `toned ${target.met ? "good" : "bad"}`,
      `The target of ${figure(target.loss_probability_1y)} a year is ${target.met ? "met" : "not met"}.`),
    levels.length > 1 && table(["Level", "Code", "Holds", "On the disks"],
      levels.map((level) => [level.name, level.code, size(level.live_bytes), size(level.stored_bytes)])));
}

function input(name, { value, source }, show) {
  return element("div", "input", element("span", "name", name), element("span", {}, show(value)), element("span", "quiet", source));
}

export function showDurability(data) {
  const { classes, inputs, advice, disks } = data.status;
  fill("classes",
    element("p", "quiet", "Mean time to data loss, in years."),
    classes.map((one) => ofClass(one, data)));
  fill("outlook",
    advice && element("p", {}, element("strong", {}, "Best action. "), prose(advice.action),
      ` The present chance of loss in a year would be ${figure(advice.loss_probability_1y)}.`),
    element("p", "quiet", "Plan by the chance when full. Field rates of bursts are from Alibaba's SSDs, and are gloomy for hard disks. "
      + "Fire, theft, bugs and operator error are not in these figures: keep a backup."));
  const unlike = disks.filter((disk) => disk.mttf_seconds.value !== inputs.disk_mttf_seconds.value);
  fill("inputs", element("div", "inputs",
    INPUTS.filter(([key]) => inputs[key]).map(([key, name, show]) => input(name, inputs[key], show)),
    unlike.map((disk) => input(`MTTF of ${disk.path}`, disk.mttf_seconds, time))));
}
