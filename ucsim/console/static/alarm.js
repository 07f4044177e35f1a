// An alarm stops the clock until the trainee acknowledges it. A reload does not clear one, nor raise it again.

import {byId, element} from "./page.js";

let raised = null;

export const isAlarmRaised = () => raised !== null;

export function showAlarms(id, period, alarms) {
  const mark = {key: `acknowledged ${id}`, period: String(period)};
  raised = alarms.length && sessionStorage.getItem(mark.key) !== mark.period ? mark : null;
  byId("alarm-texts").replaceChildren(...alarms.map(({text}) => element("li", {}, text)));
  show();
}

export function acknowledge() {
  if (!raised) return;
  sessionStorage.setItem(raised.key, raised.period);
  raised = null;
  const hadFocus = byId("alarm").contains(document.activeElement);
  show();
  if (hadFocus) byId("board").focus({preventScroll: true});
}

function show() {
  byId("alarm").hidden = !raised;
  byId("advance").ariaDisabled = byId("advance-several").ariaDisabled = isAlarmRaised();
  if (raised) byId("acknowledge").focus();
}

byId("acknowledge").onclick = acknowledge;
