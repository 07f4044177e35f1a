// The instructor's page: the class as it plays, and the drills that the instructor has written.

import {offerSources, readDraft} from "./drill-form.js";
import {amount, ask, byId, draw, element, fill, notify, row, signed} from "./page.js";

const POLL_MS = 2000;
const token = new URLSearchParams(location.search).get("token");
const address = (path) => `instructor/${path}?${new URLSearchParams({token})}`;
let shownClass = null, isUnreachable = false;

async function followClass() {
  try {
    showClass((await ask(address("class"))).attempts);
    if (isUnreachable) notify("");
    isUnreachable = false;
  } catch (error) {
    isUnreachable = true;
    notify(error.message);
  }
  setTimeout(followClass, POLL_MS);
}

function showClass(attempts) {
  if (shownClass === JSON.stringify(attempts)) return;
  shownClass = JSON.stringify(attempts);
  byId("nobody").hidden = attempts.length > 0;
  byId("class-table").hidden = !attempts.length;
  const focused = document.activeElement.id;  // new rows must not take the keyboard's place away
  byId("class").replaceChildren(...attempts.map(attemptRow));
  if (focused.startsWith("debrief-")) byId(focused)?.focus();
}

function attemptRow(attempt) {
  const link = element("a", {id: `debrief-${attempt.id}`, href: `./#${attempt.id}`, target: "_blank"}, "See the debrief");
  const progress = attempt.period === attempt.periods ? link : `${attempt.period} of ${attempt.periods}`;
  const scores = attempt.cost === null
    ? ["", "", "", "", ""]
    : [signed(attempt.regret), signed(attempt.luck), signed(attempt.over_dadp), amount(attempt.cost), amount(attempt.unserved_mwh)];
  return row([attempt.trainee || "(no name)", `${attempt.drill} · ${attempt.case}`, progress, attempt.is_replay ? "replay" : attempt.try, ...scores], 4);
}

function showWritten({written}) {
  byId("written-card").hidden = !written.length;
  byId("written").replaceChildren(...written.map((drill) => {
    const withdraw = element("button", {className: "small", ariaLabel: `Withdraw ${drill.name}`}, "Withdraw");
    withdraw.onclick = () => reportingErrors(async () => {
      await ask(address(`drills/${drill.id}/withdraw`), {});
      showWritten(await ask(address("drills")));
      byId("name").focus();
    });
    const file = element("a", {href: `api/${address(`drills/${drill.id}`)}`, ariaLabel: `Download ${drill.name}`}, "Download");
    return row([drill.name, drill.case, file, withdraw], 4);
  }));
}

function showPreview({remarks, figure}) {
  byId("remarks").replaceChildren(...remarks.map((text) => element("p", {}, text)));
  byId("future").hidden = false;
  draw("future", figure);
}

async function reportingErrors(action) {
  try {
    await action();
    notify("");
  } catch (error) {
    notify(error.message);
  }
}

byId("draft").onsubmit = (event) => {
  event.preventDefault();
  byId("offered").hidden = true;
  reportingErrors(async () => {
    const draft = readDraft();
    showPreview(await ask(address("preview"), draft));
    if (event.submitter.value === "preview") return;
    await ask(address("drills"), draft);
    showWritten(await ask(address("drills")));
    fill({offered: `${draft.drill.name} is now in the trainees' list.`});
    byId("offered").hidden = false;
  });
};

byId("export").href = `api/${address("class.csv")}`;
followClass();
reportingErrors(async () => {
  const shelf = await ask(address("drills"));
  offerSources(shelf);
  showWritten(shelf);
});
