// What every view needs. Text only ever goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function row(cells, textColumns) {
  return element("tr", {}, ...cells.map((cell, k) => element("td", {className: k < textColumns ? "" : "number"}, cell)));
}

export function fill(texts) {
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text;
}

const whole = new Intl.NumberFormat("en", {maximumFractionDigits: 0, signDisplay: "negative"});
const fine = new Intl.NumberFormat("en", {maximumSignificantDigits: 3});
export const amount = (value) => (Math.abs(value) >= 100 || Math.abs(value) < 1e-3 ? whole : fine).format(value);
export const megawatts = (value) => whole.format(value);
export const signed = (value) => (value >= 1e-3 ? "+" : "") + amount(value);
export const span = (hours) => (hours > 0 && hours < 1 ? `${Math.round(60 * hours)} min` : `${Number(hours.toFixed(2))} h`);
export const chance = (share) => (share > 0 && share < 0.005 ? "< 1%" : `${Math.round(100 * share)}%`);
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}${text.endsWith(".") ? "" : "."}`;

export function draw(id, {data, layout}) {
  // Plotly modifies its arguments, so it gets copies.
  return Plotly.react(id, structuredClone(data), structuredClone(layout), {responsive: true, displayModeBar: false});
}

export function showView(name) {
  const isNew = byId(name).hidden;
  for (const view of document.querySelectorAll("main")) view.hidden = view.id !== name;
  if (isNew) {
    byId(name).focus({preventScroll: true});  // the keyboard's place was in the view that has gone
    scrollTo(0, 0);
  }
  byId("controls").hidden = byId("progress").hidden = name !== "board";
}

export function notify(message) {
  byId("notice").hidden = !message;
  if (message) byId("notice").textContent = sentence(message);
}

// A secret of this browser's own, so that the lobby lists its attempts and nobody else's.
function seat() {
  localStorage.seat ??= crypto.getRandomValues(new Uint32Array(4)).join("-");
  return localStorage.seat;
}

export async function ask(path, body) {
  const headers = {"X-Seat": seat(), "Content-Type": "application/json"};
  const post = body && {method: "POST", body: JSON.stringify(body)};
  const response = await fetch(`api/${path}`, {headers, ...post}).catch(() => {
    throw new Error("the server does not answer. Your steps are saved: start it again and carry on");
  });
  const reply = await response.json().catch(() => ({}));
  if (response.ok) return reply;
  throw Object.assign(new Error(reply.error ?? `the server failed (${response.status})`), {isStale: response.status === 409});
}
