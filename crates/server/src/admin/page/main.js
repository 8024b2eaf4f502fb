// Asks the daemon for its figures, again and again, and hands them to each part of the page.

import { showDisks } from "./disks.js";
import { showDurability } from "./durability.js";
import { showHealth, showSilence } from "./health.js";
import { ask, fill } from "./text.js";
import { showWork } from "./work.js";

const PAUSE_MILLISECONDS = 2000;
let latest;

function refresh() {
  update().finally(() => setTimeout(refresh, PAUSE_MILLISECONDS));
}

async function update() {
  const data = await ask("page/data").catch(() => null);
  document.querySelector("main").classList.toggle("stale", !data);
  if (!data) {
    showSilence(latest?.unix_seconds);
    return;
  }
  latest = data;
  fill("identity", `${data.version}, pool ${data.status.pool}, format ${data.status.format}`);
  showHealth(data.status);
  showDisks(data.status);
  showWork(data);
  showDurability(data);
}

const redraw = () => latest && showDurability(latest);
addEventListener("resize", redraw);
document.getElementById("span").addEventListener("change", redraw);
refresh();
