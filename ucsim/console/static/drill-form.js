// The form on which an instructor writes a drill. Its fields are the keys of a drill file.

import {byId, element, megawatts} from "./page.js";

const WHEN = {hour: "From hour", hours: "For hours"};
const IN_MW = {...WHEN, mw: "MW, + or −", rise_hours: "Hours to build up"};
const KINDS = {
  demand_changes: {title: "Demand", fields: IN_MW},
  wind_changes: {title: "Wind and sun", fields: IN_MW},
  trips: {title: "Trip", fields: {...WHEN, unit: "Unit"}},
};
let sources = [];

const chosenSource = () => sources[byId("source").selectedIndex];

export function offerSources({cases, backtests}) {
  sources = [
    ...cases.map((each, k) => ({...each, place: {case: k}})),
    ...backtests.map((each, k) => ({...each, name: `${each.name}: real days`, place: {backtest: k}})),
  ];
  byId("source").replaceChildren(...sources.map(({name}) => element("option", {}, name)));
  showSource();
}

function showSource() {
  const {days = [], units, has_wind: hasWind} = chosenSource();
  byId("day-field").hidden = !days.length;
  byId("day").replaceChildren(...days.map(({date, peak, error}) => (
    element("option", {}, `${date}: peak ${megawatts(peak)} MW, at worst ${megawatts(error)} over forecast`)
  )));
  byId("unit-names").replaceChildren(...units.map((name) => element("option", {value: name})));
  byId("add-wind_changes").hidden = !hasWind;
}

function field(key, words) {
  const number = {type: "number", step: "any", required: key !== "rise_hours", min: key === "mw" ? "" : 0};
  const input = element("input", {name: key, ...(key === "unit" ? {placeholder: "the largest"} : number)});
  if (key === "unit") input.setAttribute("list", "unit-names");
  return element("label", {}, words, input);
}

function addEvent(kind) {
  const {title, fields} = KINDS[kind], remove = element("button", {type: "button", className: "small"}, "Remove");
  const inputs = Object.entries(fields).map(([key, words]) => field(key, words));
  const box = element("fieldset", {name: kind, className: "event"}, element("legend", {}, title), ...inputs, remove);
  remove.onclick = () => {
    box.remove();
    byId("add-demand_changes").focus();
  };
  byId("events").append(box);
  box.querySelector("input").focus();
}

function readEvent(box) {
  const filled = [...box.querySelectorAll("input")].filter((input) => input.value !== "");
  return Object.fromEntries(filled.map((input) => [input.name, input.type === "number" ? input.valueAsNumber : input.value]));
}

export function readDraft() {
  const drill = {
    name: byId("name").value,
    hours: byId("hours").valueAsNumber,
    seed: byId("seed").valueAsNumber,
    advisor: byId("has-advisor").checked,
  };
  if (byId("briefing").value) drill.briefing = byId("briefing").value;
  for (const box of byId("events").children) (drill[box.name] ??= []).push(readEvent(box));
  return {...chosenSource().place, day: Math.max(byId("day").selectedIndex, 0), drill};
}

byId("source").onchange = showSource;
for (const kind of Object.keys(KINDS)) byId(`add-${kind}`).onclick = () => addEvent(kind);
