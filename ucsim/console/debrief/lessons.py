"""A debrief's costliest decisions, each in a sentence: what you did, what followed, and what would have been better."""

from typing import Any

import numpy as np

from ucsim.console.debrief.hours import Hour
from ucsim.console.play.drill_play import Play
from ucsim.console.play.hydro import hydro_in_words
from ucsim.console.views.words import in_words
from ucsim.report.wording import amount

_COSTLIEST = 3
_NEGLIGIBLE = 1e-4  # of a period's mean cost


def costliest_decisions(play: Play, hours: list[Hour]) -> list[dict[str, Any]]:
    """By regret, so that bad luck is not held against a trainee. One that may be only noise is left out."""
    negligible = _NEGLIGIBLE * abs(play.cost) / len(hours)
    costly = [hour for hour in hours if hour.regret > max(negligible, hour.regret_error)]
    return [_told(play, hour, negligible) for hour in sorted(costly, key=lambda hour: -hour.regret)[:_COSTLIEST]]


def _told(play: Play, hour: Hour, negligible: float) -> dict[str, Any]:
    step, advice = hour.step, hour.advice
    your_hydro: list[str] = []
    advised_hydro: list[str] = []
    if advice.flows is not None and step.decision.flows:
        flows = np.array(step.decision.flows)
        your_hydro = hydro_in_words(play.case, play.plants, flows, advice.flows)
        advised_hydro = hydro_in_words(play.case, play.plants, advice.flows, flows)
    when = play.clock(step.before.period)
    chosen = in_words(play, step.before, step.request, advice.request, your_hydro)
    better = in_words(play, step.before, advice.request, step.request, advised_hydro)
    followed = _what_followed(play, hour, negligible)
    return {
        "period": step.before.period,
        "when": when,
        "chosen": chosen,
        "followed": followed,
        "better": better,
        "regret": hour.regret,
        "outcome": hour.outcome.total,
        "sentence": f"At {when} you chose to {_as_clause(chosen)}, {followed}; it would have been better to "
        f"{_as_clause(better)}, which on average saves {amount(hour.regret)}.",
    }


def _as_clause(actions: str) -> str:
    return actions.replace("; ", " and to ")


def _what_followed(play: Play, hour: Hour, negligible: float) -> str:
    """Beside the advice, on the drill's own events, had `dadp` taken over after either."""
    extra, hours = hour.outcome, play.case.period_hours
    if extra.total <= negligible:
        return "and this time you got away with it"
    causes = {
        f"left {amount(hours * extra.shortage_mw)} MWh more unserved": extra.shortage,
        f"forced {amount(hours * extra.surplus_mw)} MWh more to be dumped": extra.surplus,
        f"left {amount(hours * extra.reserve_mw)} MWh more of reserve missing": extra.reserve,
        "fell further short of the requirements": extra.requirements,
        "meant buying more in the markets, or selling less,": extra.markets,
        "overloaded lines further": extra.overloads,
        "took more starts" + " or stops" * bool(play.grid.units["stop_cost"].any()): extra.starts,
        "used more fuel or water" if play.case.hydro_valleys else "burnt more or dearer fuel": extra.fuel,
    }
    return f"which {max(causes, key=causes.__getitem__)} and cost {amount(extra.total)} in the end"
