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
export const chance = (share) => (share > 0 && share < 0.005 ? "< 1%" : `${Math.round(100 * share)}%`);
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

export function draw(id, {data, layout}) {
  // Plotly modifies its arguments, so it gets copies.
  return Plotly.react(id, structuredClone(data), structuredClone(layout), {responsive: true, displayModeBar: false});
}

export function showView(name) {
  for (const view of document.querySelectorAll("main")) view.hidden = view.id !== name;
  byId("controls").hidden = byId("progress").hidden = name !== "board";
}

export function notify(message) {
  byId("notice").hidden = !message;
  if (message) byId("notice").textContent = sentence(message);
}

export async function ask(path, body) {
  const post = {method: "POST", headers: {"Content-Type": "application/json"}, body: JSON.stringify(body)};
  const response = await fetch(`api/${path}`, body && post).catch(() => {
    throw new Error("the server does not answer. Your steps are saved: start it again and carry on");
  });
  const reply = await response.json().catch(() => ({}));
  if (response.ok) return reply;
  throw Object.assign(new Error(reply.error ?? `the server failed (${response.status})`), {isStale: response.status === 409});
}
