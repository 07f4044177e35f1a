// The unit table. Only the rows in view exist, so a thousand units cost no more than thirty.

import {amount, byId, element, fill, megawatts} from "./page.js";
import {showFacts} from "./unit-facts.js";

const ROW_HEIGHT = 28, SPARE_ROWS = 8;
const scroller = byId("unit-scroll"), body = byId("units");
let fleet = {units: [], request: [], standing: [], advised: null}, onSwitch;
let listed = [], cursor = 0, pointedAt = null, sorting = {key: "price", sign: 1};

const isAdvisedOtherwise = (i) => Boolean(fleet.advised) && !fleet.units[i].is_locked && fleet.advised[i] !== fleet.request[i];
const FILTERS = {
  all: () => true,
  on: (i) => fleet.units[i].on,
  off: (i) => !fleet.units[i].on,
  free: (i) => !fleet.units[i].is_locked,
  changed: (i) => fleet.request[i] !== fleet.standing[i],
  advised: isAdvisedOtherwise,
};

export function showUnits(latest, switched) {
  [fleet, onSwitch] = [latest, switched];
  const {units} = fleet, {key, sign} = sorting, wanted = byId("search").value.toLowerCase();
  const compare = (a, b) => (typeof a === "string" ? a.localeCompare(b, "en", {numeric: true}) : a - b);
  listed = [...units.keys()]
    .filter((i) => FILTERS[byId("show").value](i) && [units[i].name, units[i].bus ?? ""].some((text) => text.toLowerCase().includes(wanted)))
    .sort((i, j) => sign * compare(units[i][key], units[j][key]));
  cursor = Math.max(Math.min(cursor, listed.length - 1), 0);
  fill({shown: `${units.filter((unit) => unit.on).length} of ${units.length} running`});
  paint();
}

export function moveCursor(step) {
  if (!listed.length) return;
  pointedAt = null;
  cursor = Math.max(Math.min(cursor + (body.contains(document.activeElement) ? step : 0), listed.length - 1), 0);
  const top = cursor * ROW_HEIGHT;
  scroller.scrollTop = Math.max(Math.min(scroller.scrollTop, top), top + 2.2 * ROW_HEIGHT - scroller.clientHeight);
  paint(true);
}

function paint(takesFocus = body.contains(document.activeElement)) {
  const count = Math.ceil(scroller.clientHeight / ROW_HEIGHT) + 2 * SPARE_ROWS;
  const first = Math.max(Math.min(Math.floor(scroller.scrollTop / ROW_HEIGHT) - SPARE_ROWS, listed.length - count), 0);
  const visible = listed.slice(first, first + count);
  // Rows are reused, so that a click that spans a repaint still lands.
  while (body.rows.length < visible.length) body.append(blankRow());
  while (body.rows.length > visible.length) body.lastChild.remove();
  visible.forEach((i, k) => fillRow(body.rows[k], i, first + k));
  body.style.setProperty("--above", `${first * ROW_HEIGHT}px`);
  body.style.setProperty("--below", `${(listed.length - first - visible.length) * ROW_HEIGHT}px`);
  showFacts(fleet.units[pointedAt ?? listed[cursor]], fleet.periodHours);
  if (takesFocus) body.rows[cursor - first]?.querySelector("button").focus({preventScroll: true});
}

function blankRow() {
  const cells = ["", "", "", "number", "number", ""].map((className) => element("td", {className}));
  cells[0].append(element("button", {className: "switch", role: "switch"}));
  const tableRow = element("tr", {}, ...cells);
  tableRow.style.height = `${ROW_HEIGHT}px`;
  return tableRow;
}

function fillRow(tableRow, i, place) {
  const unit = fleet.units[i], isWanted = fleet.request[i], [{firstChild: toggle}, ...cells] = tableRow.cells;
  const isChanged = isWanted !== unit.on && !unit.is_locked;
  const state = isChanged ? unit.if_switched : unit.note;
  const output = `${unit.on || unit.mw ? megawatts(unit.mw) : "off"} / ${megawatts(unit.maximum)}`;
  [unit.name, output, amount(unit.price), amount(unit.start_cost), state].forEach((text, k) => {
    cells[k].textContent = cells[k].title = text;
  });
  if (unit.bus) cells[0].title = `${unit.name}, at ${unit.bus}`;
  if (unit.bus) cells[0].append(element("span", {className: "bus"}, ` ${unit.bus}`));
  Object.assign(toggle, {ariaChecked: isWanted, ariaDisabled: unit.is_locked, ariaLabel: unit.name, tabIndex: place === cursor ? 0 : -1});
  const marks = {changed: isChanged, locked: unit.is_locked, broken: unit.is_broken, advised: isAdvisedOtherwise(i)};
  tableRow.className = Object.keys(marks).filter((mark) => marks[mark]).join(" ");
  tableRow.style.setProperty("--load", `${(100 * unit.mw) / (unit.maximum || 1)}%`);
  tableRow.onpointermove = () => showFacts(fleet.units[pointedAt = i], fleet.periodHours);
  // A click on the name only shows the unit's facts, which a finger cannot do by pointing.
  tableRow.onclick = ({target}) => {
    [cursor, pointedAt] = [place, null];
    paint(true);
    if (!unit.is_locked && !cells[0].contains(target)) onSwitch(i);
  };
}

scroller.onscroll = () => paint();
scroller.onpointerleave = () => {
  pointedAt = null;
  paint();
};
addEventListener("resize", () => paint());
byId("search").oninput = byId("show").onchange = () => showUnits(fleet, onSwitch);
byId("unit-columns").onclick = ({target}) => {
  const {key} = target.dataset;
  if (!key) return;
  sorting = {key, sign: sorting.key === key ? -sorting.sign : 1};
  for (const column of byId("unit-columns").cells) column.ariaSort = null;
  target.parentNode.ariaSort = sorting.sign > 0 ? "ascending" : "descending";
  showUnits(fleet, onSwitch);
};
