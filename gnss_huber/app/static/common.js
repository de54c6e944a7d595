// Elements, requests and small formats. Text goes into the page as text nodes, and never as markup.

export const $ = (selector) => document.querySelector(selector);

export function element(name, attributes = {}, ...children) {
  const made = name.startsWith("svg:")
    ? document.createElementNS("http://www.w3.org/2000/svg", name.slice(4))
    : document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) made.addEventListener(key.slice(2), value);
    else if (key === "style") Object.assign(made.style, value);
    else if (value != null && value !== false) made.setAttribute(key, value);
  }
  made.append(...children.filter(Boolean));
  return made;
}

export const note = (text) => element("span", { class: "note" }, text);

// The one exception: the report's own verdict, in which the server has escaped all text
export const verdict = (markup) => document.createRange().createContextualFragment(markup);

// Relative to this script, whose own address holds the token
export const address = (path, query = {}) => new URL(`../${path}?${new URLSearchParams(query)}`, import.meta.url);

export class Refusal extends Error {
  constructor({ text, setting }) {
    super(text);
    Object.assign(this, { text, setting });
  }
}

export async function ask(method, path, query, body) {
  const options = { method, body };
  if (body && !(body instanceof Blob)) {
    Object.assign(options, { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } });
  }
  const response = await fetch(address(path, query), options).catch(() => null);
  if (!response || response.status === 403) {
    throw new Refusal({ text: "The app is not answering. If it was closed, start it again: your jobs are kept." });
  }
  if (response.ok) return response.json();
  throw new Refusal(await response.json().catch(() => ({ text: `The app answered: ${response.statusText}.` })));
}

export function sizeText(bytes) {
  const [unit, size] = bytes >= 1e9 ? ["GB", 1e9] : bytes >= 1e6 ? ["MB", 1e6] : ["kB", 1e3];
  return `${Number((bytes / size).toFixed(bytes < 10 * size ? 1 : 0))} ${unit}`;
}

export const setup = await ask("GET", "setup");
