// The facts of the unit that the trainee has chosen or points at.

import {amount, byId, element, fill, span} from "./page.js";

export function showFacts(unit, periodHours) {
  byId("facts").hidden = !unit;
  if (!unit) return;
  const [minimumUp, minimumDown, notice, age] = unit.periods.map((periods) => span(periods * periodHours));
  const [up, down] = unit.ramps.map((mw) => amount(mw / periodHours));
  const facts = {
    limits: `${amount(unit.minimum)} to ${amount(unit.maximum)} MW`,
    ramps: `+${up}, −${down} MW/h`,
    cost: `${amount(unit.price)}/MWh`,
    "start cost": amount(unit.start_cost),
    ...(unit.stop_cost && { "stop cost": amount(unit.stop_cost) }),
    notice: unit.periods[2] ? notice : "none",
    "least on, off": `${minimumUp}, ${minimumDown}`,
    ...unit.rules,
  };
  const freedom = unit.is_locked ? unit.note || "cannot be switched" : ["may switch now", unit.note].filter(Boolean).join("; ");
  fill({"facts-name": unit.name, "facts-state": `${unit.on ? "on" : "off"} for ${age}; ${freedom}`});
  byId("facts-list").replaceChildren(...Object.entries(facts).map(([name, value]) => (
    element("div", {}, element("dt", {}, name), element("dd", {}, value))
  )));
}
