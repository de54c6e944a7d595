// The table of a job's files: what each is, what it is used as, and when it was recorded.

import { $, element, note, setup } from "./common.js";

const RECEIVERS = ["rover", "base"];
const USES = {
  rover: "Rover",
  base: "Base",
  orbits: "Orbits",
  ...Object.fromEntries(setup.fields.filter(({ control }) => control === "file").map(({ key, label }) => [key, label])),
  "": "Not used",
};
const LISTED_OTHERS = 200;

let drawn = "";

export function showFiles(job, { setUses, forget }) {
  const content = JSON.stringify([job.id, job.items, job.places]);
  if (content === drawn) return; // drawing again would close a list that is open
  drawn = content;

  const rank = (item) => Object.keys(USES).indexOf(item.use);
  const matters = (item) => item.use || item.problem || item.spans_ms.length || item.name in job.form.uses;
  const items = job.items.filter(matters).sort((one, other) => rank(one) - rank(other));
  const others = job.items.filter((item) => !matters(item));
  const axis = timeAxis(items);
  const focused = document.activeElement.dataset.item;
  const rows = (some) => some.map((item) => row(item, axis, (use) => setUses({ [item.name]: use })));

  $("#items").hidden = !items.length;
  $("#items tbody").replaceChildren(...rows(items));
  $("#others").hidden = !others.length;
  $("#others").open ||= !items.length && others.length > 0;
  $("#others summary").textContent = `${others.length} other file${others.length > 1 ? "s" : ""}, not used`;
  $("#others tbody").replaceChildren(...rows(others.slice(0, LISTED_OTHERS)));
  $("#axis").replaceChildren(axis ? axisLabels(axis) : "");
  $("#places").replaceChildren(...job.places.map((place) => placeLine(place, forget)));
  [...document.querySelectorAll("[data-item]")].find((list) => list.dataset.item === focused)?.focus();

  const receivers = items.filter((item) => RECEIVERS.includes(item.use));
  const swapped = receivers.map(({ name, use }) => [name, use === "rover" ? "base" : "rover"]);
  $("#check").hidden = !receivers.length;
  $("#swap").onclick = () => setUses(Object.fromEntries(swapped));
}

function placeLine(place, forget) {
  const button = element("button", { onclick: () => forget(place) }, "Leave it out");
  return element("li", { class: "note" }, "Read where it lies: ", element("code", {}, place), button);
}

function row(item, axis, setUse) {
  const options = Object.entries(USES).map(([use, label]) => new Option(label, use, false, use === item.use));
  const list = element(
    "select",
    { "aria-label": `Use of ${item.shown}`, "data-item": item.name, onchange: () => setUse(list.value) },
    ...options,
  );
  const about = [
    element("b", {}, item.shown),
    element("div", { class: "note" }, item.what),
    item.problem && element("div", { class: "note failed" }, item.problem),
  ];
  const cells = [about, [list], axis && item.spans_ms.length ? spanBar(item, axis) : []];
  return element("tr", {}, ...cells.map((children) => element("td", {}, ...children)));
}

function extent(items) {
  const times = items.flatMap((item) => [item.spans_ms[0][0], item.spans_ms.at(-1)[1]]);
  return times.length ? [Math.min(...times), Math.max(...times)] : null;
}

// Both receivers' spans, but of a base that ran all day only the part around the rover's
function timeAxis(items) {
  const timed = items.filter((item) => item.spans_ms.length);
  const [rover, base] = RECEIVERS.map((use) => extent(timed.filter((item) => item.use === use)));
  if (!rover || !base) return rover ?? base ?? extent(timed);
  const margin = rover[0] < base[1] && base[0] < rover[1] ? (rover[1] - rover[0]) / 2 : Infinity;
  return [
    Math.max(Math.min(rover[0], base[0]), rover[0] - margin),
    Math.min(Math.max(rover[1], base[1]), rover[1] + margin),
  ];
}

// The server's numbers are GPS time already, so they are shown as if they were UTC
function spanTexts([start, end]) {
  const [first, last] = [start, end].map((ms) => new Date(ms + 500).toISOString().slice(0, 19).replace("T", " "));
  return [first, last.replace(first.slice(0, 11), "")];
}

function axisLabels(axis) {
  const [first, last] = spanTexts(axis);
  return element("div", {}, ...[first, `${last} GPS time`].map((text) => element("span", {}, text)));
}

function spanBar(item, [start, end]) {
  const percent = (ms) => `${(100 * ms) / (end - start)}%`;
  const stretches = item.spans_ms
    .map(([from, to]) => [Math.max(from, start), Math.min(to, end)])
    .filter(([from, to]) => from < to)
    .map(([from, to]) => element("i", { style: { left: percent(from - start), width: percent(to - from) } }));
  const gaps = item.spans_ms.length - 1;
  const words = spanTexts(extent([item])).join(" to ") + (gaps ? `, ${gaps} gap${gaps > 1 ? "s" : ""}` : "");
  return [element("div", { class: `span ${item.use}` }, ...stretches), note(words)];
}
