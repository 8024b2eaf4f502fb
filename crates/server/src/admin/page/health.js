// The pool's health in a sentence, what to do about it, and the headline figures.

import { ask, count, element, figure, fill, prose, shellWord, size, sum } from "./text.js";

const isOut = (disk) => disk.state === "missing" || disk.state === "failed";

function verdict(status) {
  const margin = status.durability.disk_tolerance;
  const out = status.disks.filter(isOut).length;
  if (status.cluster?.catalog_reachable === false) return ["bad", "Out of service", status.read_only];
  if (status.histories.length) return ["bad", "Out of service", "the pool can't tell which history to go on with"];
  if (status.health === "unreadable") {
    const what = status.objects_unreadable ? count(status.objects_unreadable, "object") : "part of the journal or data";
    return ["bad", "Damaged", `${what} can't be read now`];
  }
  if (status.read_only) return ["bad", "Read-only", status.read_only];
  const survives = margin ? `the pool can lose ${margin === 1 ? "any one disk" : `any ${margin} disks`}` : "one more lost disk could lose data";
  if (status.health === "healthy") {
    const despite = out ? `, though ${count(out, "disk")} ${out === 1 ? "is" : "are"} out` : "";
    const isAiling = status.disks.some((disk) => disk.ailing);
    const lost = status.objects_lost ? `. It has lost ${count(status.objects_lost, "object")}` : "";
    return [margin ? (out || isAiling || lost ? "warn" : "good") : "bad", "Healthy", `every fragment is in place${despite}, and ${survives}${lost}`];
  }
  const cause = out ? `${count(out, "disk")} ${out === 1 ? "is" : "are"} out`
    : status.objects_in_doubt ? `${count(status.objects_in_doubt, "object")} may be wrong`
    : status.extents_crowded ? "some data is crowded into too few failure domains"
    : "some fragments or journal copies are out of place";
  return [margin ? "warn" : "bad", "Degraded", `${cause}, everything can be read, and ${survives}`];
}

// With data at stake, giving a disk up is the wrong advice.
function nextStep(status) {
  if (status.histories.length) return [prose(`Erase no disk, and see \`stripewise history list\`. The cause: ${status.read_only}`)];
  const present = new Set(status.disks.filter((disk) => !isOut(disk)).map((disk) => disk.path));
  const disk = status.disks.find((disk) => isOut(disk) && !present.has(disk.path));
  if (!disk) return null;
  if (status.health === "unreadable" || status.read_only) return ["Bring back any disk that you can, and erase none."];
  const command = (action) => element("code", {}, `stripewise disk ${action} ${shellWord(disk.path)}`);
  const host = status.cluster?.hosts.find((host) => host.name === disk.domain && host.state !== "up");
  if (host) return [`Host ${host.name} is ${host.state}. Bring it back, or start a new host with empty disks.`];
  return disk.state === "missing"
    ? ["If it is only unplugged, put it back. If it is dead, run ", command("fail"), " to rebuild it now."]
    : ["Mount an empty disk in its place, and run ", command("add"), "."];
}

function tile(title, value, remark, tone = "") {
  return element("div", `tile ${tone}`, title, element("strong", {}, value), element("span", "quiet", remark));
}

function riskTile({ durability, disks_sharing_device: sharing }) {
  if (sharing) return tile("Chance of any loss", "unknown", `${sharing} disks share a device`);
  return tile("Chance of any loss", figure(durability.full_loss_probability_1y),
    `in a year when full; ${figure(durability.loss_probability_1y)} now, ${figure(durability.burst_loss_probability_1y)} with bursts`);
}

export function showHealth(status) {
  const [tone, word, sentence] = verdict(status);
  const step = nextStep(status);
  document.title = `${word} - Stripewise`;
  fill("health", element("div", `note ${tone}`,
    element("p", "sentence", `${word}: ${sentence}.`),
    step && element("p", {}, step),
    status.cluster && element("p", "quiet", `This is host ${status.cluster.host}. ${status.cluster.catalog_durability}`),
    status.warnings.map((warning) => element("p", "quiet", prose(warning))),
    status.upgrade && element("p", "quiet", prose(`Upgrade: ${status.upgrade}`))));

  const margin = status.durability.disk_tolerance;
  const online = status.disks.filter((disk) => disk.state === "online");
  const { usable_bytes: usable, free_bytes: free, can_rebuild_largest_disk: hasSpare } = status.capacity;
  const hosts = status.cluster ? `, or ${count(status.cluster.host_tolerance ?? 0, "host")}` : "";
  fill("headlines",
    tile("Can lose", count(margin ?? 0, "disk"), margin === null ? "some data is unreadable" : `whichever they are${hosts}`, margin ? "" : "bad"),
    riskTile(status),
    tile("Stored", size(sum(status.classes, (c) => c.live_bytes)), `${size(free)} free of ${size(usable)} usable`),
    tile("Disks online", `${online.length} of ${status.disks.length}`, `${hasSpare ? "room" : "no room"} to rebuild ${status.rebuild_backlog_bytes ? "a further one" : "the largest"}`));

  document.getElementById("lost").hidden = status.objects_unreadable === 0;
  if (status.objects_unreadable === 0) fill("names");
}

// Old figures must not pass for present ones.
export function showSilence(lastHeard) {
  const since = lastHeard ? ` The figures below are from ${new Date(1000 * lastHeard).toLocaleString()}.` : "";
  document.title = "No answer - Stripewise";
  fill("health", element("div", "note bad", element("p", "sentence", `The daemon does not answer.${since}`)));
}

document.getElementById("key").addEventListener("submit", async (event) => {
  event.preventDefault();
  const { access, secret } = event.target.elements;
  const authorization = `Bearer ${access.value.trim()}:${secret.value.trim()}`;
  secret.value = "";
  try {
    const { unreadable, objects_unreadable: total } = await ask("api/v1/status", { authorization });
    const more = total > unreadable.length && `and ${total - unreadable.length} more`;
    fill("names", element("ul", {}, unreadable.map((name) => element("li", {}, name))), more);
  } catch (error) {
    fill("names", element("p", "note bad", prose(error.message)));
  }
});
