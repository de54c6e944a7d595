"use strict";

const TOUCH = matchMedia("(pointer: coarse)").matches;
const SHEET_PX = (246 / 25.4) * 96; // within the margins of Letter, which is shorter than A4
const AXIS = {
  gridcolor: "#e8ecef", linecolor: "#9aa3ab", zerolinecolor: "#c3cad0", showline: true, automargin: true,
  exponentformat: "none", separatethousands: true, title: { standoff: 8 },
};
const TEMPLATE = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1d2730" },
    margin: { l: 72, r: 16, t: 42, b: 68 }, // a plot that outgrows its margins is drawn twice
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant", traceorder: "normal" },
    hovermode: "closest",
    hoverlabel: { bgcolor: "#fff", bordercolor: "#9aa3ab", font: { color: "#1d2730" }, namelength: -1 },
    // A finger scrolls the page until the reader picks the zoom tool
    dragmode: TOUCH ? false : "zoom",
    xaxis: AXIS,
    yaxis: AXIS,
  },
};
const CONFIG = {
  displaylogo: false,
  showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  toImageButtonOptions: { scale: 2 },
};

function reviveTimes(key, value) {
  if (typeof value?.time_ms !== "string") return value;
  const bytes = Uint8Array.from(atob(value.time_ms), (letter) => letter.charCodeAt(0));
  return Array.from(new Float64Array(bytes.buffer), (ms) => (isNaN(ms) ? null : new Date(ms).toISOString().slice(0, -1)));
}

// Draws a plot, or draws it again if its box has changed width.
function fit(plot) {
  const width = plot.clientWidth;
  const ticks = (layout) => (layout.xaxis?.type === "date" ? Math.max(3, Math.floor(width / 110)) : layout.xaxis?.nticks);
  if (plot.layout?.width === width) return null;
  if (plot.layout) return Plotly.relayout(plot, { width, ...(ticks(plot.layout) && { "xaxis.nticks": ticks(plot.layout) }) });
  const { data, layout } = JSON.parse(plot.nextElementSibling.textContent, reviveTimes);
  if (ticks(layout)) layout.xaxis.nticks = ticks(layout); // times are long labels, and would run into each other
  return Plotly.newPlot(plot, data, { template: TEMPLATE, ...layout, width, height: plot.clientHeight }, CONFIG);
}

const plots = [...document.querySelectorAll(".plot")];

// One at a time and nearest first, so that the page scrolls meanwhile and one failure spares the other plots.
async function fitInTurn() {
  const distance = (plot) => Math.abs(plot.getBoundingClientRect().top);
  const waiting = [...plots];
  while (waiting.length) {
    await new Promise((resume) => setTimeout(resume));
    const plot = waiting.sort((a, b) => distance(a) - distance(b)).shift();
    try {
      await fit(plot);
    } catch (error) {
      console.error(error);
      plot.textContent = "This browser could not draw the plot.";
    }
  }
  document.documentElement.dataset.drawn = plots.length;
}

// A table that is too wide shrinks to fit the paper, and turns into cards on a screen.
function fitTables(printing) {
  for (const table of document.querySelectorAll("table")) {
    table.classList.remove("cards");
    table.style.zoom = "";
    const share = table.parentElement.clientWidth / table.offsetWidth;
    if (share > 0.998) continue;
    if (printing) {
      table.style.zoom = 0.98 * share;
      continue;
    }
    const titles = [...table.tHead.rows[0].cells].map((title) => title.textContent);
    const cells = [...table.querySelectorAll("td")];
    const wide = new Set(cells.filter((cell) => cell.textContent.length > 13).map((cell) => cell.cellIndex));
    for (const cell of cells) {
      cell.dataset.title = titles[cell.cellIndex];
      cell.classList.toggle("wide", wide.has(cell.cellIndex));
    }
    table.classList.add("cards");
  }
}

// The page to sign shrinks a little to keep to one sheet. A longer one runs on.
function fitSheet(printing) {
  const sheet = document.querySelector(".sheet");
  if (!sheet) return;
  for (const zoom of printing ? [1, 0.95, 0.9, 0.85, 0.8] : []) {
    sheet.style.zoom = zoom;
    if (sheet.getBoundingClientRect().bottom + scrollY < SHEET_PX) return;
  }
  sheet.style.zoom = "";
}

function fitForPaper(printing) {
  document.documentElement.classList.toggle("printing", printing);
  fitTables(printing);
  fitSheet(printing);
  plots.forEach(fit);
}

function sortRows(table, title) {
  const numeric = title.classList.contains("n");
  const was = title.getAttribute("aria-sort");
  const descending = was ? was === "ascending" : numeric;
  const collator = new Intl.Collator("en", { numeric: true });
  const keyed = [...table.tBodies[0].rows].map((row) => {
    const cell = row.cells[title.cellIndex];
    const text = cell.dataset.key ?? cell.textContent;
    const key = numeric || cell.dataset.key ? parseFloat(text.replaceAll(",", "")) : text;
    return { row, key, missing: Number.isNaN(key) };
  });
  const compare = (a, b) => (typeof a === "number" ? a - b : collator.compare(a, b));
  keyed.sort((a, b) => a.missing - b.missing || (descending ? compare(b.key, a.key) : compare(a.key, b.key)));
  table.tBodies[0].replaceChildren(...keyed.map(({ row }) => row));
  for (const other of title.parentElement.cells) other.removeAttribute("aria-sort");
  title.setAttribute("aria-sort", descending ? "descending" : "ascending");
}

// Returns what hides the rows past the first few again after a sort.
function fold(table) {
  const few = Number(table.dataset.shown);
  const rows = table.tBodies[0].rows;
  const note = Object.assign(document.createElement("p"), { className: "note" });
  const button = Object.assign(document.createElement("button"), { type: "button" });
  let open = false;
  const show = () => {
    [...rows].forEach((row, index) => (row.hidden = !open && index >= few));
    button.textContent = open ? "Show fewer" : "Show all";
    note.replaceChildren(`${open ? "All" : `The first ${few} of`} ${rows.length.toLocaleString("en")} rows.`, button);
  };
  button.onclick = () => {
    open = !open;
    show();
    note.scrollIntoView({ block: "nearest" });
  };
  table.closest(".table").append(note);
  show();
  return show;
}

for (const table of document.querySelectorAll("table")) {
  const refold = table.dataset.shown ? fold(table) : null;
  for (const title of table.querySelectorAll(".sortable th")) {
    title.onclick = () => {
      sortRows(table, title);
      refold?.();
    };
  }
}

let resizing;
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(() => {
    fitTables(document.documentElement.classList.contains("printing"));
    fitInTurn();
  }, 150);
});
addEventListener("beforeprint", () => fitForPaper(true));
addEventListener("afterprint", () => fitForPaper(false));
fitTables(false);
fitInTurn();
