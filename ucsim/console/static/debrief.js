// The end of a drill.

import {amount, ask, byId, draw, element, fill, notify, row, showView, signed} from "./page.js";

export function showDebrief(id, {headline, scores, hindsight, hours, decisions, renewables, parts = [], supply, race, regrets}) {
  const floor = hindsight.fault ? `But ${hindsight.fault}.` : `No one could have spent less than ${amount(hindsight.bound)}.`;
  fill({
    "debrief-headline": headline,
    curtailment: renewables,
    hindsight: `Hindsight is the cheapest play known, with every event foreseen. ${floor}`,
  });
  byId("scores").replaceChildren(
    ...scores.map((score) => row([score.name, amount(score.cost), amount(score.unserved_mwh)], 1)),
    row(["hindsight", amount(hindsight.cost), ""], 1),
  );
  byId("parts").replaceChildren(...parts.map((text) => element("p", {className: "muted"}, text)));
  byId("decisions").replaceChildren(...decisions.map((decision) => element("li", {}, `${decision.sentence} `, replayButton(id, decision))));
  byId("flawless").hidden = decisions.length > 0;
  showHours(id, hours);
  showView("debrief");
  draw("regrets", regrets);
  draw("final-supply", supply);
  draw("race", race);
}

function showHours(id, hours) {
  const keys = ["outcome", "regret", "luck"], total = (key) => hours.reduce((sum, hour) => sum + hour[key], 0);
  byId("hours").replaceChildren(...hours.map((hour) => row([hour.when, ...keys.map((key) => signed(hour[key])), replayButton(id, hour)], 1)));
  byId("hours-total").replaceChildren(row(["in all", ...keys.map((key) => signed(total(key))), ""], 1));
}

function replayButton(id, {period, when}) {
  const onclick = async () => {
    try {
      location.hash = (await ask(`attempts/${id}/replay`, {period})).id;
    } catch (error) {
      notify(error.message);
    }
  };
  return element("button", {className: "small", ariaLabel: `Replay from ${when}`, onclick}, "Replay");
}
