// Reserve, renewables, storage, hydro stations, lines, buses and planned limits. A case shows only the parts that it has.

import {amount, byId, element, megawatts, row} from "./page.js";

const FULL = 0.9999, SHORT_MW = 1e-3;
const percent = (share) => `${Math.round(100 * share)}%`;
const marked = (cells, className) => Object.assign(row(cells, 1), {className});
const asShown = (mw) => amount(mw).replaceAll(",", "");
let system = {};

export function showSystem(latest, onSetting) {
  system = latest;
  const cards = {wind: system.wind, stores: system.stores, hydro: system.stations, reserve: system.has_reserve, lines: system.lines?.length, buses: system.buses, planned: system.planned?.length};
  for (const [name, content] of Object.entries(cards)) byId(`${name}-card`).hidden = !content;
  byId("system").hidden = !Object.values(cards).some(Boolean);
  byId("secure").hidden = !system.is_secure;
  if (system.wind) showWind(system.wind);
  byId("planned").replaceChildren(...(system.planned ?? []).map((span) => row([span.unit, span.from, span.until, span.limits], 4)));
  byId("stations").replaceChildren(...(system.stations ?? []).map((station, r) => stationRow(station, (mw) => onSetting(r, mw))));
}

export function showSettings(settings) {
  settings.forEach((mw, r) => (byId("stations").rows[r].querySelector("input").value = mw ?? ""));
}

export function showSystemAhead(next = {}) {
  if (system.has_reserve) showReserve(next);
  if (system.buses) showNetwork(next);
  if (system.stores) showStores(next);
  next.hydro_mw?.forEach((mw, r) => {
    const [, , , given, after] = byId("stations").rows[r].cells;
    [given.textContent, after.textContent] = [amount(mw), percent(next.fill[r])];
  });
}

function level(share, title = "") {
  const bar = element("span", {className: "level", title}, percent(share));
  bar.style.setProperty("--level", percent(share));
  return bar;
}

function stationRow({name, volume, fill: share, least, most}, onSetting) {
  const input = element("input", {type: "number", min: asShown(least), max: asShown(most), step: "any", placeholder: "auto", ariaLabel: `${name}, MW`, disabled: least === most});
  input.oninput = () => onSetting(input.value === "" ? null : input.valueAsNumber);
  // Enter hands the keyboard back to the shortcuts.
  input.addEventListener("keydown", ({key}) => key === "Enter" && input.blur());
  const control = element("span", {}, input, element("span", {className: "muted"}, ` ${amount(least)} to ${amount(most)}`));
  return row([name, level(share, `Volume ${amount(volume)}`), control, "", ""], 3);
}

function showWind({available, forecast, curtailed}) {
  const rows = Object.entries({available, forecast, curtailed});
  byId("wind").replaceChildren(...rows.map(([name, mw]) => row([name, ...mw.map((each) => (each === null ? "" : megawatts(each)))], 1)));
}

function showStores(next) {
  byId("stores").replaceChildren(...system.stores.map((store, k) => (
    row([store.name, level(store.fill), megawatts(store.mwh), amount(next.store_mw[k]), percent(next.charge[k])], 2)
  )));
}

function showReserve(next) {
  const figures = {reserve_held: "held, MW", reserve_required: "required, MW", reserve_cost: "cost of missing"};
  byId("reserve").replaceChildren(...Object.entries(figures).map(([key, words]) => {
    const cells = [words, system.last ? amount(system.last[key]) : "", amount(next[key])];
    return marked(cells, key === "reserve_cost" && next[key] > 0 ? "warn" : "");
  }));
}

function showNetwork(next) {
  const {lines, buses, last} = system;
  const worst = (key, k) => Math.max(next[key][k], last?.[key][k] ?? -Infinity);
  const byLoading = [...lines.keys()].sort((a, b) => worst("loadings", b) - worst("loadings", a));
  byId("lines").replaceChildren(...byLoading.map((k) => {
    const name = element("span", {title: `${lines[k].from} to ${lines[k].to}`}, lines[k].name);
    const cells = [name, megawatts(lines[k].limit), last ? level(last.loadings[k]) : "", level(next.loadings[k])];
    return marked(cells, worst("loadings", k) >= FULL ? "warn" : "");
  }));
  const byNeed = [...buses.keys()].sort((a, b) => worst("shed", b) - worst("shed", a) || next.prices[b] - next.prices[a]);
  byId("buses").replaceChildren(...byNeed.map((k) => {
    const [price, shed] = ["prices", "shed"].map((key) => [last ? amount(last[key][k]) : "", amount(next[key][k])]);
    return marked([buses[k], ...price, ...shed], worst("shed", k) > SHORT_MW ? "bad" : "");
  }));
}
