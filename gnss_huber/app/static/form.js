// The form, made from the server's list of settings. It holds what was typed, and the server says what that means.

import { $, ask, element, note, setup } from "./common.js";

const boxes = new Map(); // by key: the field's whole box
const BASE = setup.base_keys[0]; // one box serves for each way of giving the base's position
const TYPING_PAUSE_MS = 200;
let job, arranged;

export const fieldOf = (key) => setup.fields.find((field) => field.key === key);

// `changed` is called after each change to the job's form, and `addFiles` with the key of a field that wants one
export function buildForm({ changed, addFiles }) {
  for (const [kind, { label, help }] of Object.entries(setup.kinds)) {
    const onchange = () => changed((form) => (form.kind = kind));
    const radio = element("input", { type: "radio", name: "kind", value: kind, onchange });
    $("#kinds").append(element("label", {}, radio, element("b", {}, label), note(help)));
  }
  for (const field of setup.fields) {
    if (field.key === BASE) boxes.set(BASE, baseBox(changed));
    else if (!setup.base_keys.includes(field.key)) boxes.set(field.key, box(field, changed, addFiles));
  }
  offerGrids(boxes.get("crs").querySelector("input"));
}

function frame(key, style, ...children) {
  const lines = element("p", { id: `about-${key}`, class: "note" });
  const made = element("div", { class: `field ${style}` }, ...children, lines);
  made.control = made.querySelector(`#field-${key}`);
  made.control.setAttribute("aria-describedby", lines.id);
  return made;
}

function box({ key, label, control, choices, unit, default: preset }, changed, addFiles) {
  const id = `field-${key}`;
  const title = element("label", { for: id }, unit ? `${label} (${unit})` : label);
  const oninput = ({ target }) =>
    changed((form) => (form.values[key] = control === "switch" ? target.checked : target.value));
  if (control === "switch") {
    title.prepend(element("input", { id, type: "checkbox", oninput }));
    return frame(key, "", title);
  }
  if (control === "file") {
    const button = element("button", { id, type: "button", onclick: () => addFiles(key) }, "Add…");
    return frame(key, "", title, element("div", { class: "buttons" }, button, element("output")));
  }
  const input =
    control === "choice"
      ? element("select", { id, oninput }, ...choices.map((choice) => new Option(choice)))
      : element("input", { id, oninput, placeholder: preset, spellcheck: "false" });
  return frame(key, "", title, input);
}

function baseBox(changed) {
  const id = `field-${BASE}`;
  const ways = setup.base_keys.map((key) => new Option(fieldOf(key).label, key));
  const way = element("select", { "aria-label": "How the base position is given" }, ...ways);
  const placeholder = "If empty, the file's own, which may be metres off";
  const input = element("input", { id, placeholder, list: "earlier", spellcheck: "false" });
  const earlier = element("datalist", { id: "earlier" });
  input.onfocus = async () => {
    const jobs = way.value === "base_from" ? await ask("GET", "jobs") : [];
    const solved = jobs.filter((each) => each.verdict && each.id !== job.id);
    earlier.replaceChildren(...solved.map(({ id, title }) => new Option(title, id)));
  };
  way.onchange = () =>
    changed((form) => {
      form.base_key = way.value;
      input.value = form.values[way.value] ??= way.value === "base_from" ? "" : input.value;
    });
  input.oninput = () => changed((form) => (form.values[form.base_key] = input.value));
  return frame(BASE, "base", element("label", { for: id }, "Base position"), way, input, earlier);
}

const keyOf = (boxKey) => (boxKey === BASE ? job.form.base_key : boxKey);

// Only when a job is opened, or the server has filled the form: otherwise the fields are ahead of the server
export function fillForm(opened) {
  job = opened;
  boxes.get(BASE).querySelector("select").value = job.form.base_key;
  for (const [key, { control }] of boxes) {
    const field = fieldOf(keyOf(key));
    const typed = job.form.values[field.key];
    if (field.control === "switch") control.checked = typed ?? field.default;
    else if (field.control !== "file") control.value = typed ?? (field.control === "choice" ? field.default : "");
  }
  unpoint();
}

export function showForm(shown) {
  job = shown;
  const kind = job.form.kind ?? job.kind;
  $(`#kinds [value=${kind}]`).checked = true;
  if (kind !== arranged) arrange((arranged = kind));
  for (const [key, made] of boxes) {
    const field = fieldOf(keyOf(key));
    const typing = made.control === document.activeElement && !made.matches(".pointed");
    const error = !typing && job.errors[field.key];
    const about = made.querySelector("p");
    about.textContent = error || (field.key === "base_llh" && job.base_llh ? reading(job.base_llh) : field.help);
    about.classList.toggle("failed", Boolean(error));
    made.control.setAttribute("aria-invalid", Boolean(error));
    const files = job.items.filter((item) => item.use === key).map((item) => item.shown);
    made.querySelector("output")?.replaceChildren(files.join(", ") || note("None"));
  }
  const set = [...$("#folded").querySelectorAll(":is(input, select)")].filter(isChanged).length;
  $("#more summary").textContent = `More settings${set ? ` (${set} set)` : ""}`;
}

function isChanged(control) {
  const field = fieldOf(control.id.replace("field-", ""));
  return ![field.default, "", undefined].includes(job.form.values[field.key]);
}

function reading([lat, lon, height]) {
  const angle = (degrees, sides) => `${Math.abs(degrees).toFixed(9)}° ${sides[Number(degrees < 0)]}`;
  return `Read as ${angle(lat, "NS")}, ${angle(lon, "EW")}, and ${height.toFixed(4)} m above the ellipsoid.`;
}

function arrange(kind) {
  const asked = setup.kinds[kind].asks.filter((key) => boxes.has(key));
  $("#asked").replaceChildren(...asked.map((key) => boxes.get(key)));
  const folded = setup.fields.filter(({ key }) => boxes.has(key) && !asked.includes(key));
  const parts = folded.flatMap(({ key, heading }, at) => {
    const begins = heading !== folded[at - 1]?.heading;
    return begins ? [element("h3", {}, heading), boxes.get(key)] : [boxes.get(key)];
  });
  $("#folded").replaceChildren(...parts);
}

const boxOf = (key) => boxes.get(setup.base_keys.includes(key) ? BASE : key);

export function fieldLabel(key) {
  return key === "mode" ? "Kind of job" : boxOf(key)?.querySelector("label").textContent;
}

export function unpoint() {
  $(".pointed")?.classList.remove("pointed");
}

export function pointAt(key) {
  unpoint();
  const made = boxOf(key);
  const control = key === "mode" ? $("#kinds :checked") : made?.control;
  if (!control) return;
  made?.classList.add("pointed");
  $("#more").open ||= $("#more").contains(control);
  control.focus();
  control.scrollIntoView({ block: "center" });
  showForm(job);
}

// A combobox: grids near the job while the field is empty, and else those that fit its words
function offerGrids(input) {
  const list = element("ul", { id: "grids", role: "listbox", "aria-label": "Grids", hidden: true, tabindex: -1 });
  input.after(list);
  input.placeholder = "Type a name or a place";
  const roles = { role: "combobox", "aria-controls": "grids", "aria-autocomplete": "list" };
  for (const [name, value] of Object.entries(roles)) input.setAttribute(name, value);

  function show(options) {
    list.replaceChildren(...options);
    list.hidden = !options.length;
    input.setAttribute("aria-expanded", !list.hidden);
    input.removeAttribute("aria-activedescendant");
  }

  function option({ code, name, area }, at) {
    const onclick = () => {
      input.value = code;
      input.dispatchEvent(new Event("input"));
      show([]);
    };
    return element("li", { id: `grid-${at}`, role: "option", title: area, onclick }, name, note(`${code} · ${area}`));
  }

  async function search({ isTrusted }) {
    const text = input.value;
    await new Promise((paused) => setTimeout(paused, TYPING_PAUSE_MS));
    if (!isTrusted || text !== input.value) return;
    const found = await ask("GET", `jobs/${job.id}/grids`, { text });
    if (text === input.value && input === document.activeElement) show(found.map(option));
  }

  input.addEventListener("input", search);
  input.addEventListener("click", search);
  input.addEventListener("blur", () => show([]));
  list.addEventListener("mousedown", (event) => event.preventDefault()); // the field keeps the focus
  input.addEventListener("keydown", (event) => {
    const active = list.querySelector("[aria-selected=true]");
    if (event.key === "Escape") show([]);
    else if (event.key === "ArrowDown" && list.hidden) search(event);
    else if (event.key === "Enter" && !list.hidden) active?.click();
    else if (event.key === "ArrowDown" || event.key === "ArrowUp") {
      const next = (event.key === "ArrowUp" ? active?.previousSibling : active?.nextSibling) ?? list.firstChild;
      if (!next) return;
      active?.removeAttribute("aria-selected");
      next.setAttribute("aria-selected", true);
      next.scrollIntoView({ block: "nearest" });
      input.setAttribute("aria-activedescendant", next.id);
    } else return;
    event.preventDefault();
  });
}
