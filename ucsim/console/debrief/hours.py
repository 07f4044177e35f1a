"""Each hour's share of a trainee's difference from `dadp`, and how much of that could have been foreseen.

Let V(t, x) be what `dadp` would spend from the state x at hour t. An hour's outcome is its cost, plus V after it,
less V before it, on the drill's own events. So the outcomes add up to the trainee's cost less `dadp`'s. Its regret is
the same difference, averaged over the futures that were possible then. The rest of the outcome is luck.
"""

from typing import NamedTuple

import numpy as np

from ucsim.console.debrief.advisor_rollouts import AdvisorRollouts, World
from ucsim.console.play.advisor import Advisor
from ucsim.console.play.drill_play import Move, Play, Step
from ucsim.model.costs.ledger import Costs

# Periods to play for one debrief, times the units and this many more, which stand for a period's fixed work.
_WORK, _FIXED_UNITS = 900_000, 120
_NETWORK_WORK = 4  # a period that takes an LP is about this much slower
_TRIAL_FUTURES, _FEWEST_FUTURES, _MOST_FUTURES = 2, 8, 256


class Hour(NamedTuple):
    step: Step
    advice: Move
    outcome: Costs
    """By kind of cost, and in MW summed over periods."""
    regret: float
    regret_error: float
    """The standard error that comes of the few futures."""

    @property
    def luck(self) -> float:
        return self.outcome.total - self.regret


def review_hours(play: Play, advisor: Advisor) -> list[Hour]:
    """Of a finished play."""
    case, rollouts = play.case, AdvisorRollouts(play.case, advisor)
    real = World(play.revealed_events(), play.surprised_chain)
    states = [play.steps[0].before, *(step.after for step in play.steps)]
    to_go = [rollouts.real_cost_from(now, real) for now in states]
    advice = [advisor.move(step.before) for step in play.steps]
    differs = [_differs(play, step, move) for step, move in zip(play.steps, advice, strict=True)]
    work = _WORK / (len(case.units) + _FIXED_UNITS) / (_NETWORK_WORK if case.network else 1)
    hours = []
    for t, step in enumerate(play.steps):
        outcome = Costs(*(to_go[t + 1] - to_go[t] + step.outcome.costs).tolist())
        regret = _regret(rollouts, play, step, work / sum(differs)) if differs[t] else (0.0, 0.0)
        hours.append(Hour(step, advice[t], outcome, *regret))
    return hours


def _differs(play: Play, step: Step, advice: Move) -> bool:
    """Whether the choice had another effect than the advice. A switch that a unit's rules overrule has none."""
    now = step.before
    chosen, advised = (play.commitment(now, each) for each in (step.request, advice.request))
    if any((getattr(chosen, key) != getattr(advised, key)).any() for key in ("on", "high", "pending")):
        return True
    return advice.flows is not None and not np.array_equal(step.decision.flows, advice.flows)


def _regret(rollouts: AdvisorRollouts, play: Play, step: Step, periods: float) -> tuple[float, float]:
    """The mean and its standard error, over as many futures as fit into about so many periods of play."""
    chosen, expected = step.move, play.surprised_chain(step.before.period)

    def extra_costs(count: int) -> list[float]:
        return [
            rollouts.extra_cost(step.before, chosen, world) for world in rollouts.futures(step.before, expected, count)
        ]

    before = rollouts.periods_played
    extra_costs(_TRIAL_FUTURES)
    a_future = (rollouts.periods_played - before) / _TRIAL_FUTURES
    costs = extra_costs(int(np.clip(periods / a_future, _FEWEST_FUTURES, _MOST_FUTURES)))
    return float(np.mean(costs)), float(np.std(costs, ddof=1) / np.sqrt(len(costs)))
