// Reserve, hydro stations, lines, buses and planned limits. A case shows only the parts that it has.

import {amount, byId, element, fill, megawatts, row} from "./page.js";

const FULL = 0.9999, SHORT_MW = 1e-3;
const percent = (share) => `${Math.round(100 * share)}%`;
let system = {};

export function showSystem(latest, onSetting) {
  system = latest;
  const cards = {"hydro-card": system.stations, "lines-card": system.lines?.length, "buses-card": system.buses, "planned-card": system.planned};
  for (const [id, content] of Object.entries(cards)) byId(id).hidden = !content;
  byId("system").hidden = !Object.values(cards).some(Boolean);
  byId("secure").hidden = !system.is_secure;
  byId("planned").replaceChildren(...(system.planned ?? []).map((span) => row([span.unit, span.from, span.until, span.limits], 4)));
  byId("none-planned").hidden = Boolean(system.planned?.length);
  byId("stations").replaceChildren(...(system.stations ?? []).map((station, r) => stationRow(station, (mw) => onSetting(r, mw))));
}

export function showSettings(settings) {
  settings.forEach((mw, r) => (byId("stations").rows[r].querySelector("input").value = mw ?? ""));
}

export function showSystemAhead(next = {}) {
  showReserve(next);
  if (system.buses) showNetwork(next);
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
  const input = element("input", {type: "number", min: least, max: most, step: "any", placeholder: "auto", ariaLabel: `${name}, MW`, disabled: least === most});
  input.oninput = () => onSetting(input.value === "" ? null : input.valueAsNumber);
  // Enter hands the keyboard back to the shortcuts.
  input.onkeydown = ({key}) => key === "Enter" && input.blur();
  const control = element("span", {}, input, element("span", {className: "muted"}, ` ${amount(least)} to ${amount(most)}`));
  return row([name, level(share, `Volume ${amount(volume)}`), control, "", ""], 3);
}

function showReserve({reserve_held: held, reserve_required: required, reserve_cost: cost}) {
  const tile = byId("reserve-tile"), {last} = system;
  tile.hidden = required === undefined;
  if (tile.hidden) return;
  tile.classList.toggle("warn", cost > 0);
  fill({
    reserve: `${megawatts(held)} of ${megawatts(required)} MW`,
    "reserve-cost": cost > 0 ? `expected cost ${amount(cost)}` : "none missing",
    "reserve-last": last ? `last: ${megawatts(last.reserve_held)} MW, cost ${amount(last.reserve_cost)}` : "",
  });
}

function showNetwork(next) {
  const {lines, buses, last} = system;
  const marked = (cells, textColumns, className) => Object.assign(row(cells, textColumns), {className});
  const worst = (key, k) => Math.max(next[key][k], last?.[key][k] ?? -Infinity);
  const byLoading = [...lines.keys()].sort((a, b) => worst("loadings", b) - worst("loadings", a));
  byId("lines").replaceChildren(...byLoading.map((k) => {
    const name = element("span", {title: `${lines[k].from} to ${lines[k].to}`}, lines[k].name);
    const cells = [name, megawatts(lines[k].limit), last ? level(last.loadings[k]) : "", level(next.loadings[k])];
    return marked(cells, 1, worst("loadings", k) >= FULL ? "warn" : "");
  }));
  const byNeed = [...buses.keys()].sort((a, b) => worst("shed", b) - worst("shed", a) || next.prices[b] - next.prices[a]);
  byId("buses").replaceChildren(...byNeed.map((k) => {
    const [price, shed] = ["prices", "shed"].map((key) => [last ? amount(last[key][k]) : "", amount(next[key][k])]);
    return marked([buses[k], ...price, ...shed], 1, worst("shed", k) > SHORT_MW ? "bad" : "");
  }));
}
