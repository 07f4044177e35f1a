// A drill in progress. The server holds the state; this page holds only the switches and hydro settings for the next period.

import {acknowledge, isAlarmRaised, showAlarms} from "./alarm.js";
import {amount, ask, byId, chance, draw, element, fill, megawatts, notify, row, sentence, showView, span} from "./page.js";
import {showSettings, showSystem, showSystemAhead} from "./system.js";
import {moveCursor, showUnits} from "./units.js";

const SEVERAL = 4;
const UNCERTAIN_RENEWABLES = "Renewables are uncertain here. Your reach includes their expected output. The 50% and 90% bands count a shortfall from it as extra demand, and a drill's surge may come as such a shortfall.";
const toSwitches = (bits) => [...bits].map((bit) => bit === "1");
let drill = null, isPreviewing = false, isAdvancing = false;
let latestLook = 0;  // numbers the requests for an outlook, so that only the newest reply is shown
let answered = Promise.resolve();  // settles once every such request has its reply

export function closeBoard() {
  drill = null;
}

export async function showBoard(id, state, show) {
  const {board} = state, standing = toSwitches(board.request);
  const system = board.system ?? {}, standingHydro = (system.stations ?? []).map((station) => station.setting);
  drill = {id, state, show, units: board.units, periodHours: board.period_hours, standing, request: [...standing], advised: null, standingHydro, hydro: standingHydro};
  showSystem(system, setStation);
  showSettings(standingHydro);
  byId("advance").firstChild.textContent = `Advance ${span(board.period_hours)}`;
  byId("advance-several").firstChild.textContent = `Advance ${span(SEVERAL * board.period_hours)}`;
  Object.assign(byId("progress"), {max: state.periods, value: state.period});
  const news = [...board.news, {when: "", text: state.briefing}];
  if (board.has_uncertain_renewables) news.push({when: "", text: UNCERTAIN_RENEWABLES});
  byId("news").replaceChildren(...news.map(({when, text}) => element("li", {}, when && element("time", {}, when), text)));
  fill({clock: board.clock, cost: amount(board.cost), "last-cost": board.last_cost === null ? "" : `${amount(board.last_cost)} in the last ${span(board.period_hours)}`});
  showView("board");
  showAlarms(id, state.period, board.alarms);
  await look();
  fill({count: `${state.period + 1} of ${state.periods}`});
}

function choice(more) {
  return {period: drill.state.period, request: drill.request.map(Number).join(""), hydro: drill.hydro, ...more};
}

async function recover({id, show}, error) {
  if (error.isStale) await show(id, await ask(`attempts/${id}`));
  notify(error.message);
}

async function look() {
  const thisLook = ++latestLook, asked = drill;
  showUnits(drill, flip);
  try {
    const reply = ask(`attempts/${drill.id}/look`, choice({preview: isPreviewing}));
    answered = Promise.allSettled([answered, reply]).then(() => {});
    const outlook = await reply;
    if (thisLook === latestLook && asked === drill) showOutlook(outlook);
  } catch (error) {
    if (asked === drill && !isAdvancing) await recover(asked, error);
  }
}

function showOutlook({ahead, advice, reach, demand_low: low, demand_high: high, renewables, system, largest_loss: loss, choice: words}) {
  const [next] = ahead, {figure, has_uncertain_renewables: isUncertain} = drill.state.board, spare = next.most - next.demand;
  const range = (prospect) => `${megawatts(prospect.least)}–${megawatts(prospect.most)}`;
  fill({
    demand: `${megawatts(next.demand)} MW`,
    "demand-band": `90%${isUncertain ? ", with renewables' error" : ""}: ${megawatts(low)} to ${megawatts(high)}`,
    renewables: isUncertain ? `with ${megawatts(renewables)} MW of renewables` : "",
    reach: `${range(next)} MW`,
    risk: chance(next.shortage_chance),
    headroom: `${megawatts(Math.abs(spare))} MW ${spare < 0 ? "short" : "to spare"}`,
    choice: sentence(words),
  });
  byId("risk-tile").className = `card tile ${riskClass(next.shortage_chance)}`;
  const left = Math.min(next.least, low), width = Math.max(next.most, high) - left || 1;
  for (const [id, from, to] of [["gauge-reach", next.least, next.most], ["gauge-demand", low, high]]) {
    Object.assign(byId(id).style, {left: `${(100 * (from - left)) / width}%`, width: `${(100 * (to - from)) / width}%`});
  }
  byId("ahead").replaceChildren(...ahead.map((prospect) => row([prospect.when, megawatts(prospect.demand), range(prospect), chance(prospect.shortage_chance), amount(prospect.cost)], 1)));
  byId("what-if").hidden = !isPreviewing;
  byId("log").hidden = isPreviewing;
  showLargestLoss(loss);
  showSystemAhead(system);
  showAdvice(advice);
  draw("supply", {data: [...figure.data, reach], layout: figure.layout});
}

function showLargestLoss(loss) {
  const isShort = Boolean(loss) && loss.spare < 0;
  fill({
    "loss-spare": loss ? `${megawatts(Math.abs(loss.spare))} MW ${isShort ? "short" : "spare"}` : "none",
    "loss-unit": loss ? `if ${loss.unit} trips from ${megawatts(loss.mw)} MW` : "no unit will run",
  });
  byId("loss-tile").classList.toggle("warn", isShort);
}

function riskClass(shortageChance) {
  if (shortageChance >= 0.2) return "bad";
  return shortageChance >= 0.02 ? "warn" : "";
}

function showAdvice(advice) {
  byId("advisor").hidden = byId("show-advised").hidden = byId("advised-key").hidden = !advice;
  byId("no-advisor").hidden = Boolean(advice);
  if (!advice) return;
  const action = sentence(advice.action).slice(0, -1);  // the reason often begins with it
  const reason = advice.reason.startsWith(action) ? advice.reason.slice(action.length) : `. ${advice.reason}`;
  fill({advice: action, reason, price: `Expected price ${amount(advice.price)}/MWh.`, verdict: advice.verdict});
  byId("verdict").classList.toggle("good", !advice.regret);
  drill.advised = toSwitches(advice.request).map((isWanted, i) => (drill.units[i].is_locked ? drill.standing[i] : isWanted));
  showUnits(drill, flip);
}

function flip(i) {
  setSwitches(drill.request.with(i, !drill.request[i]));
}

function setStation(r, mw) {
  if (isAdvancing) return;
  drill.hydro = drill.hydro.with(r, mw);
  notify("");
  look();
}

function setSwitches(request, hydro = drill.hydro) {
  if (!request || isAdvancing) return;
  Object.assign(drill, {request: [...request], hydro});
  showSettings(hydro);
  look();
}

async function advance(count) {
  if (isAdvancing) return;
  if (isAlarmRaised()) return byId("acknowledge").focus();
  isAdvancing = true;
  const asked = drill;
  try {
    const chosen = choice({count});
    await answered;  // the server would refuse, as stale, an outlook request that arrived after this step
    const state = await ask(`attempts/${asked.id}/advance`, chosen);
    notify("");
    await asked.show(asked.id, state);
  } catch (error) {
    await recover(asked, error);
  } finally {
    isAdvancing = false;
  }
}

function togglePreview() {
  isPreviewing = !isPreviewing;
  byId("preview").ariaPressed = isPreviewing;
  look();
}

const KEYS = {
  n: () => advance(1),
  m: () => advance(SEVERAL),
  k: acknowledge,
  p: togglePreview,
  a: () => setSwitches(drill.advised, drill.hydro.map(() => null)),
  r: () => setSwitches(drill.standing, drill.standingHydro),
  "/": () => byId("search").select(),
  arrowdown: () => moveCursor(1),
  arrowup: () => moveCursor(-1),
  pagedown: () => moveCursor(15),
  pageup: () => moveCursor(-15),
};

byId("advance").onclick = KEYS.n;
byId("advance-several").onclick = KEYS.m;
byId("preview").onclick = KEYS.p;
byId("take-advice").onclick = KEYS.a;

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase(), isTyping = event.target.matches("select, input");
  if (!drill || event.ctrlKey || event.metaKey || event.altKey) return;
  // While the user types, the only shortcut is the one from the search box into the unit table.
  const leavesSearch = event.target.id === "search" && ["arrowdown", "enter"].includes(key);
  if (isTyping && !leavesSearch) return;
  // In a list that scrolls, the arrows scroll it.
  if (/^(arrow|page)/.test(key) && event.target.matches(".card.scroll, .counsel")) return;
  const action = isTyping ? KEYS.arrowdown : KEYS[key];
  if (!action) return;
  event.preventDefault();
  action();
});
