// Choosing a case and a drill, or going back to an attempt.

import {ask, byId, element, fill, notify, row, showView} from "./page.js";

export function showLobby({cases, attempts}) {
  const chooser = byId("case");
  chooser.replaceChildren(...cases.map((offer) => element("option", {}, `${offer.name} (${offer.units.toLocaleString("en")} units)`)));
  chooser.onchange = () => {
    const {description, drills} = cases[chooser.selectedIndex];
    fill({heading: "Operator training", "case-description": description});
    byId("drills").replaceChildren(...drills.map(drillOption));
  };
  chooser.onchange();
  byId("earlier").hidden = !attempts.length;
  byId("attempts").replaceChildren(...attempts.map(attemptRow));
  showView("lobby");
}

function drillOption({name, briefing, hours}, index) {
  return element(
    "label",
    {},
    element("input", {type: "radio", name: "drill", value: index, title: name, checked: index === 0}),
    element("strong", {}, name),
    element("span", {className: "muted"}, briefing),
    element("span", {className: "muted"}, `${hours} h`),
  );
}

function attemptRow(attempt) {
  const action = attempt.period === attempt.periods ? "See the debrief" : `Resume at ${attempt.period + 1} of ${attempt.periods}`;
  const started = new Date(attempt.started).toLocaleString([], {dateStyle: "medium", timeStyle: "short"});
  return row([attempt.drill + (attempt.is_replay ? " (replay)" : ""), attempt.case, attempt.trainee, started, element("a", {href: `#${attempt.id}`}, action)], 4);
}

byId("enrol").onsubmit = async (event) => {
  event.preventDefault();
  const {value, title: name} = event.target.querySelector("[name=drill]:checked");
  const enrolment = {case: byId("case").selectedIndex, drill: Number(value), name, trainee: byId("trainee").value};
  try {
    location.hash = (await ask("attempts", enrolment)).id;
  } catch (error) {
    notify(error.message);
  }
};
