// The screens, and what the buttons do. The address's hash names a job or a live folder, and else the jobs are listed.

import { chooseFolder, droppedFiles, upload } from "./adding.js";
import { $, Refusal, ask, element, note, setup, sizeText, verdict } from "./common.js";
import { showFiles } from "./files.js";
import { buildForm, fillForm, pointAt, showForm, unpoint } from "./form.js";
import { showLive } from "./live.js";
import { callout, showProgress, showResult } from "./result.js";

const POLL_MS = 400;
const LIVE_POLL_MS = 1000;

let job = null; // as the server last told of it, but with the form as it is typed
let copying = null; // the progress of an upload
let saving = Promise.resolve();
let poll, pickedFor;

// Whatever fails, anywhere, is said in the bar
addEventListener("unhandledrejection", (event) => {
  const { reason } = event;
  if (reason instanceof Refusal) event.preventDefault(); // it is no fault of the page's
  showProblem(reason instanceof Refusal ? reason : { text: String(reason) });
  pointAt(reason.setting);
});

function showProblem(problem) {
  $("#problem").replaceChildren(problem ? callout("bad", problem) : "");
}

function showScreen(title, ...shown) {
  for (const id of ["home-link", "delete", "files", "home", "form", "solve", "live"]) {
    $(`#${id}`).hidden = !shown.includes(id);
  }
  document.body.classList.toggle("job", Boolean(job));
  $("#title").textContent = title;
  document.title = job ? `${title} · gnss-huber` : title;
}

async function showHome() {
  showScreen("gnss-huber", "files", "home");
  $("#drop").disabled = false;
  const jobs = await ask("GET", "jobs");
  const row = (each) => {
    const state = each.running ? note("At work…") : each.verdict ? verdict(each.verdict) : note("Not solved");
    const cells = [element("a", { href: `#${each.id}` }, each.title), each.label, each.created, state];
    return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
  };
  $("#kept").hidden = !jobs.length;
  $("#jobs tbody").replaceChildren(...jobs.map(row));
  if (!location.hash && jobs.some((each) => each.running)) poll = setTimeout(showHome, 5 * POLL_MS);
}

function showJob() {
  const busy = copying ?? job.running;
  const asks = job.items.length ? ["form", ...(busy ? [] : ["solve"])] : [];
  showScreen(job.title, "home-link", "delete", "files", ...asks);
  for (const part of ["#drop", "#listing", "#settings"]) $(part).disabled = Boolean(busy);
  $("#solve").textContent = job.result ? "Solve again" : "Solve";
  showFiles(job, { setUses, forget: (place) => act("sort", { remove: place }) });
  showForm(job);
  showProgress(busy);
  showResult(job);
}

// Takes in the server's answer about the job, unless another has been opened since
function adopt(answer, withProblem = true) {
  if (answer.id !== job?.id) return;
  job = { ...answer, form: job.form };
  showJob();
  if (JSON.stringify(job.remarks) !== $("#remarks").dataset.drawn) {
    $("#remarks").dataset.drawn = JSON.stringify(job.remarks);
    $("#remarks").replaceChildren(...job.remarks.map((remark) => callout("warning", remark)));
  }
  if (withProblem) showProblem(job.running || copying ? null : job.problem);
  clearTimeout(poll);
  if (job.running) poll = setTimeout(() => follow(job), POLL_MS);
}

async function follow({ id, running: { name } }) {
  const { running } = await ask("GET", `jobs/${id}/progress`);
  const answer = running ? { ...job, id, running } : await ask("GET", `jobs/${id}`);
  if (id !== job?.id) return;
  if (!running && name === "make_example") return open(answer);
  adopt(answer);
  if (running || name !== "solve") return;
  if (job.problem) return pointAt(job.problem.setting);
  $("#result h2").focus();
  $("#result").scrollIntoView();
}

function open(answer) {
  job = answer;
  history.replaceState(null, "", `#${job.id}`);
  fillForm(job);
  adopt(answer);
}

async function watch(path) {
  const hash = location.hash;
  poll = setTimeout(() => watch(path), LIVE_POLL_MS);
  const view = await ask("GET", "live", { path });
  if (hash !== location.hash) return;
  showProblem(null);
  showLive(view);
}

async function route() {
  clearTimeout(poll);
  job = copying = null;
  showProblem(null);
  showProgress(null);
  showResult({});
  const place = decodeURIComponent(location.hash.slice(1));
  const watched = place.match(/^live=(.*)/)?.[1];
  await saving;
  if (place) showScreen(watched ? `Live: ${watched}` : "", "home-link", watched && "live");
  if (watched) await watch(watched);
  else if (place) open(await ask("GET", `jobs/${encodeURIComponent(place)}`));
  else await showHome();
  $("#title").focus();
}

async function create(query) {
  const answer = await ask("POST", "jobs", query);
  clearTimeout(poll);
  history.pushState(null, "", `#${answer.id}`);
  open(answer);
}

async function act(action, query) {
  const { id } = job;
  await saving;
  adopt(await ask("POST", `jobs/${id}/${action}`, query));
}

// Each change is stored at once and in turn, so that a reload loses nothing. Those that pile up go as one.
let unsaved = null;
function changed(change) {
  change(job.form);
  unpoint();
  showProblem(null);
  showForm(job);
  unsaved = job;
  const save = async () => {
    if (!unsaved) return;
    const { id, form } = unsaved;
    unsaved = null;
    adopt(await ask("PUT", `jobs/${id}/form`, {}, form), false);
  };
  saving = saving.then(save).catch(showProblem);
}

function setUses(uses) {
  changed((form) => Object.assign(form.uses, uses));
}

// With `use`, the files were asked for by a field, and are its own whatever they look like
async function addFiles(files, use) {
  if (!files.length || copying || job?.running) return;
  if (!job) await create();
  const { id } = job;
  let stored;
  copying = {};
  showProblem(null);
  try {
    const report = (stage, done) => {
      if (!copying || job?.id !== id) return false;
      copying = { stage, done };
      showJob();
      return true;
    };
    stored = await upload(id, files, report);
  } finally {
    copying = null;
    if (job) showJob();
  }
  if (job?.id !== id) return;
  if (stored.length < files.length) return adopt(await ask("GET", `jobs/${id}`));
  if (use) setUses(Object.fromEntries(stored.map((name) => [name, use])));
  await act("sort");
}

function pick(use) {
  pickedFor = use;
  $("#picker").click();
}

$("#picker").onchange = ({ target }) => {
  const files = [...target.files].map((file) => ({ name: file.name, file }));
  target.value = "";
  addFiles(files, pickedFor === "photos" ? null : pickedFor); // photos are used by the folder
};
$("#add-files").onclick = () => pick(null);
$("#add-place").onclick = async () => {
  const place = await chooseFolder("Use a folder where it lies");
  if (place && !job) await create();
  if (place) await act("sort", { add: place });
};
$("#example").onclick = () => create({ example: "" });
$("#watch").onclick = async () => {
  const path = await chooseFolder("The folder that gnss-huber live is writing");
  if (!path) return;
  await ask("GET", "live", { path });
  location.hash = `live=${encodeURIComponent(path)}`;
};
$("#form").onsubmit = async (event) => {
  event.preventDefault();
  await act("solve");
  $("#cancel").focus();
};
$("#form").addEventListener("focusout", () => setTimeout(() => job && showForm(job)));
$("#cancel").onclick = async () => {
  if (copying) return (copying = null);
  await act("cancel");
  $("#solve").focus();
};
$("#delete").onclick = async () => {
  if (!confirm(`Delete “${job.title}”, with its results and the copies of its files? Your own files stay.`)) return;
  await ask("DELETE", `jobs/${job.id}`);
  location.hash = "";
};

addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
addEventListener("dragleave", () => document.body.classList.remove("dragging"));
addEventListener("drop", async (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  if (copying || job?.running) throw new Refusal({ text: "Wait for this job, or cancel it, and then drop again." });
  await addFiles(await droppedFiles(event.dataTransfer));
});
addEventListener("beforeunload", (event) => copying && event.preventDefault());
addEventListener("hashchange", route);

$("#limit").textContent = sizeText(setup.file_limit_bytes);
$("#root").textContent = setup.root;
buildForm({ changed, addFiles: pick });
route();
