// The end of a drill.

import {amount, byId, draw, element, fill, row, showView} from "./page.js";

const signed = (value) => (value > 0 ? "+" : "") + amount(value);

export function showDebrief({headline, scores, hindsight, decisions, renewables, parts = [], supply, race}) {
  const floor = hindsight.fault ? `But ${hindsight.fault}.` : `No one could have spent less than ${amount(hindsight.bound)}.`;
  fill({
    "debrief-headline": headline,
    curtailment: renewables,
    hindsight: `Hindsight knew every event and set every output. ${floor}`,
  });
  byId("scores").replaceChildren(
    ...scores.map((score) => row([score.name, amount(score.cost), signed(score.luck), amount(score.cost - score.luck), amount(score.unserved_mwh)], 1)),
    row(["hindsight", amount(hindsight.cost), "", "", ""], 1),
  );
  byId("decisions").replaceChildren(...decisions.map((decision) => row([decision.when, decision.chosen, decision.better, amount(decision.regret)], 3)));
  byId("parts").replaceChildren(...parts.map((text) => element("p", {className: "muted"}, text)));
  byId("costliest").hidden = !decisions.length;
  byId("flawless").hidden = decisions.length > 0;
  showView("debrief");
  draw("final-supply", supply);
  draw("race", race);
}
