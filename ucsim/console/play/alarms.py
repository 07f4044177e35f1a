"""What a trainee must acknowledge before going on: a trip, and the start of a shortage or of a line's overload."""

import numpy as np

from ucsim.console.play.drill_play import Play, Step
from ucsim.console.play.prospects import SHORT_MW
from ucsim.console.views.system_view import FULL, loadings
from ucsim.console.views.words import joined, listed
from ucsim.report.wording import amount


def alarms(play: Play) -> list[dict[str, str]]:
    """Those that the last period raised."""
    if not play.steps:
        return []
    last, earlier = play.steps[-1], play.steps[-2:-1]
    texts = {}
    if (failed := last.before.available & ~last.after.available).any():
        texts["trip"] = f"{listed(play, failed)} failed: {amount(float(last.before.output[failed].sum()))} MW lost."
    if _is_short(last) and not any(map(_is_short, earlier)):
        texts["shortage"] = f"Load is being shed: {last.outcome.costs.shortage_mw:,.1f} MW."
    if network := play.case.network:
        is_new = loadings(play, last.outcome) >= FULL
        for step in earlier:
            is_new &= loadings(play, step.outcome) < FULL
        if names := [list(network.lines)[line] for line in np.flatnonzero(is_new)]:
            texts["line"] = f"At the limit: {joined(names)}. Dearer units or shedding must keep it from an overload."
    return [{"kind": kind, "text": text} for kind, text in texts.items()]


def _is_short(step: Step) -> bool:
    return step.outcome.costs.shortage_mw > SHORT_MW
