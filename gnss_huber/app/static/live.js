// A live job: its status, its track and its sky.

import { $, element } from "./common.js";
import { callout } from "./result.js";

const TONES = { fixed: "good", float: "" };
const STALE_S = 10;

const svg = (name, ...rest) => element(`svg:${name}`, ...rest);
const text = (x, y, words) => svg("text", { x, y }, words);
const metres = (value) => (value === undefined ? "unknown" : `${value.toFixed(3)} m`);
const clock = (time) => time.slice(0, 19).replace("T", " ");

export function showLive(view) {
  const [tone, title] = headline(view);
  $("#live-status").className = `callout ${tone}`;
  if ($("#live-status p").textContent !== title) $("#live-status p").textContent = title;
  $("#live-warnings").replaceChildren(...view.warnings.map((words) => callout("warning", { text: words })));
  const fact = ([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value));
  $("#live-facts").replaceChildren(...Object.entries(view.newest ? facts(view.newest) : {}).map(fact));
  $("#track").replaceChildren(...track(view));
  $("#sky").replaceChildren(...sky(view.sky));
  const key = Object.entries(view.colours).map(([status, color]) => element("b", { style: { color } }, ` ● ${status}`));
  $("#track-key").replaceChildren(view.newest ? `Since ${clock(view.track_start_gpst).slice(11)}.` : "", ...key);
}

function headline({ running, newest }) {
  if (!running) return ["warning", "Not running. This is what it last wrote."];
  if (!newest) return ["", "Waiting for a first position"];
  if (newest.since_s > STALE_S) return ["bad", `No position for ${Math.round(newest.since_s)} s`];
  const status = newest.status[0].toUpperCase() + newest.status.slice(1);
  return [TONES[newest.status] ?? "warning", `${status}, with ${newest.satellites} satellites`];
}

function facts({ time_gpst, lat_deg, lon_deg, height_m, sd_east_m, sd_north_m, sd_up_m, age_s }) {
  return {
    Position: `${lat_deg.toFixed(9)}°, ${lon_deg.toFixed(9)}°, ellipsoidal height ${metres(height_m)}`,
    "Precision (1 σ)": `east ${metres(sd_east_m)}, north ${metres(sd_north_m)}, up ${metres(sd_up_m)}`,
    Time: `${clock(time_gpst)} GPS time, ${age_s === undefined ? "with no base" : `with base data ${age_s} s old`}`,
  };
}

// Both drawings reach from −100 to 100, with north up
function track({ track: points, colours }) {
  if (!points.length) return [];
  const extents = [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...points.map((point) => point[axis]))));
  const width = Math.max(0.1, ...extents.map(([low, high]) => high - low));
  const [east, north] = extents.map(([low, high]) => (low + high) / 2);
  const scale = 160 / width;
  const place = ([x, y]) => [(x - east) * scale, (north - y) * scale - 8];
  const dots = (status) => points.filter((point) => point[2] === status).map((point) => `M${place(point)}h0`);
  const bar = Number((10 ** Math.floor(Math.log10(width))).toPrecision(1));
  const [cx, cy] = place(points.at(-1));
  return [
    ...Object.entries(colours).map(([status, stroke]) => svg("path", { class: "dots", stroke, d: dots(status).join("") })),
    svg("circle", { class: "mark", cx, cy, r: 4 }),
    svg("path", { class: "mark", d: `M${(-bar * scale) / 2},94h${bar * scale}` }),
    text(0, 87, `${bar} m`),
  ];
}

function sky(satellites) {
  const rings = [30, 60, 90].map((r) => svg("circle", { class: "ring", r }));
  const marks = satellites.map(({ satellite, azimuth_deg, elevation_deg, cn0_dbhz }) => {
    const [angle, radius] = [(azimuth_deg * Math.PI) / 180, 90 - elevation_deg];
    const [cx, cy] = [radius * Math.sin(angle), -radius * Math.cos(angle)];
    const weak = cn0_dbhz !== null && cn0_dbhz < 35;
    return svg("g", {}, svg("circle", { class: weak ? "weak" : "strong", cx, cy, r: 2.5 }), text(cx, cy - 7, satellite));
  });
  return [...rings, text(0, -96, "N"), text(96, 0, "E"), text(0, 96, "S"), text(-96, 0, "W"), ...marks];
}
