// The address names the attempt, so a reload or a second tab opens the same one.

import {closeBoard, showBoard} from "./board.js";
import {showDebrief} from "./debrief.js";
import {showLobby} from "./lobby.js";
import {ask, fill, notify, showView} from "./page.js";

const POLL_MS = 500;
let poll;

function show(id, state) {
  if (id !== location.hash.slice(1)) return;
  clearTimeout(poll);
  fill({heading: [state.drill, state.case, state.trainee, state.is_replay && "replay"].filter(Boolean).join(" · ")});
  if (state.board) return showBoard(id, state, show);
  closeBoard();
  if (state.debrief) return showDebrief(id, state.debrief);
  const isOver = state.period === state.periods;
  fill({
    "waiting-title": isOver ? "Preparing your debrief" : "Preparing the drill",
    "waiting-text": isOver
      ? "Each of your decisions is being played out against the advice, on the same events and on others that could have come."
      : `${state.briefing} The advisor is studying this fleet, which it does only once. That can take a minute or two.`,
  });
  showView("waiting");
  poll = setTimeout(route, POLL_MS);
}

async function route() {
  clearTimeout(poll);
  closeBoard();
  const id = location.hash.slice(1);
  try {
    if (id) await show(id, await ask(`attempts/${encodeURIComponent(id)}`));
    else showLobby(await ask("lobby"));
    notify("");
  } catch (error) {
    notify(error.message);
  }
}

addEventListener("hashchange", route);
route();
