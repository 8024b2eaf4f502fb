// Elements and figures. Strings become text nodes, so no name can act as markup.

export const YEAR = 8760 * 3600;

export function element(tag, attributes, ...children) {
  return dress(document.createElement(tag), attributes, children);
}

export function drawing(tag, attributes, ...children) {
  return dress(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// A string in place of the attributes is the class. An empty child is left out.
function dress(node, attributes, children) {
  const named = typeof attributes === "string" ? { class: attributes } : attributes;
  for (const [name, value] of Object.entries(named)) {
    if (value !== false) node.setAttribute(name, value);
  }
  node.append(...children.flat(2).filter(Boolean));
  return node;
}

// Leaves alone what has not changed, so that a selection or the focus outlasts a refresh.
export function fill(id, ...children) {
  const [old, focused] = [document.getElementById(id), document.activeElement?.id];
  const fresh = dress(old.cloneNode(false), {}, children);
  if (fresh.isEqualNode(old)) return;
  old.replaceChildren(...fresh.childNodes);
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

export function table(titles, rows) {
  const row = (tag, cells) => element("tr", {}, cells.map((cell) => element(tag, {}, cell)));
  return element("div", "scroll", element("table", {}, row("th", titles), rows.map((cells) => row("td", cells))));
}

// A share that is not known gives an empty bar.
export function bar(done, total, label) {
  return element("progress", { value: total > 0 ? Math.min(1, done / total) : 0, "aria-label": label });
}

// The store's sentences put commands in `backticks`.
export function prose(sentence) {
  const text = sentence[0].toUpperCase() + sentence.slice(1) + ".";
  return text.split("`").map((part, place) => (place % 2 ? element("code", {}, part) : part));
}

export function figure(value) {
  if (value !== 0 && (value < 0.01 || value >= 1e6)) return value.toExponential(1).replace("e+", "e");
  return Number(value.toPrecision(3)).toLocaleString("en");
}

export function time(seconds) {
  const units = [[YEAR, "years"], [86400, "days"], [3600, "h"], [60, "min"]];
  const [length, unit] = units.find(([length]) => seconds >= 2 * length) ?? [1, "s"];
  return `${figure(seconds / length)} ${unit}`;
}

export function size(bytes) {
  const power = Math.min(6, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power ? `${(bytes / 1024 ** power).toFixed(1)} ${"KMGTPE"[power - 1]}iB` : `${Math.round(bytes)} B`;
}

export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

export function sum(items, of) {
  return items.reduce((total, item) => total + of(item), 0);
}

export function shellWord(text) {
  return /^[\w/.:-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

export async function ask(url, headers = {}) {
  const response = await fetch(url, { headers, signal: AbortSignal.timeout(10_000) });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}
