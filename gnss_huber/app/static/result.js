// What a run says: its progress, its messages, and its result.

import { $, address, element, note, sizeText, verdict } from "./common.js";
import { fieldLabel, pointAt } from "./form.js";

const BEGINNINGS = { sort: "Reading", make_example: "Making the example", solve: "Starting" };

// Its words, and a way to the field that helps
function message({ text, setting }) {
  const label = fieldLabel(setting);
  const link = label && element("button", { class: "quiet", onclick: () => pointAt(setting) }, `Go to “${label}”`);
  return [text, " ", link];
}

export function callout(tone, said) {
  return element("div", { class: `callout ${tone}` }, element("p", {}, ...message(said)));
}

export function showProgress(running) {
  $("#progress").hidden = !running;
  if (!running) return;
  const { name, stages = [], stage, done, compiling } = running;
  const words = (stage || BEGINNINGS[name]) + (compiling ? ". A first run also compiles, which may take minutes." : "");
  if ($("#stage").textContent !== words) $("#stage").textContent = words;
  const now = stages.indexOf(stage);
  const line = (each, at) => element("li", { class: at < now && "done", "aria-current": at === now && "step" }, each);
  if (now >= 0 || !stage || !stages.length) $("#stages").replaceChildren(...stages.map(line));
  if (now >= 0) $("progress").value = (now + done) / stages.length;
  else if (done && !stages.length) $("progress").value = done;
  else $("progress").removeAttribute("value");
}

let drawn = "";

export function showResult({ id, result, running }) {
  $("#result").hidden = !result || running?.name === "solve";
  if ($("#result").hidden) {
    drawn = "";
    return $("#report").replaceChildren(); // or its plots would try to fit a width of nothing
  }
  $("#outdated").hidden = !result.outdated;
  if (drawn === id + result.digest) return;
  drawn = id + result.digest;

  $("#verdict").replaceChildren(verdict(result.verdict));
  const count = result.warnings.length;
  const title = element("p", { class: "title" }, `${count} warning${count > 1 ? "s" : ""}`);
  const list = element("ul", {}, ...result.warnings.map((warning) => element("li", {}, ...message(warning))));
  $("#warnings").replaceChildren(count ? element("div", { class: "callout warning" }, title, list) : "");

  const download = ({ name, bytes }) => {
    const href = address(`jobs/${id}/results/${encodeURIComponent(name)}`);
    const size = bytes === null ? "a folder, zipped" : sizeText(bytes);
    return element("li", {}, element("a", { href, download: "" }, name), " ", note(size));
  };
  $("#downloads").replaceChildren(...result.files.map(download));
  $("#zip").href = address(`jobs/${id}/results/`);
  $("#command").textContent = result.command;

  const src = address(`jobs/${id}/report`);
  const hasReport = result.files.some(({ name }) => name === "report.html");
  Object.assign($("#open-report"), { href: src, hidden: !hasReport });
  $("#report").replaceChildren(hasReport ? element("iframe", { loading: "lazy", src, title: "The report" }) : "");
}
