"""The starts and stops to order now, and those that are likely later."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ucsim.harness.advising.alternatives import refusing, span_of
from ucsim.harness.advising.futures import FuturePlayer, affordable_periods
from ucsim.harness.advising.prospects import PlayedFutures
from ucsim.harness.advising.situation import Situation
from ucsim.model.costs.cost_curves import full_load_cost
from ucsim.model.progress import Progress
from ucsim.policies.dadp.policy import FREE

NEARBY_PERIODS = 2
"""A likely order's chance is that of its coming within so many periods of its time."""
_CLEARLY = 0.1
_LONGEST_REFUSAL = 6
_FEWEST_FUTURES = 16


def orders_of(
    situation: Situation, player: FuturePlayer, advised: PlayedFutures, progress: Progress
) -> list[dict[str, Any]]:
    """By deadline. Times are periods."""
    was_wanted = player.was_wanted
    is_due = player.wanted_after(advised.request) != was_wanted
    is_open = is_due & (player.wanted_after(was_wanted) == was_wanted) & (situation.holds[0] == FREE)
    due = {unit: _order(situation, advised, unit, not was_wanted[unit], 0) for unit in np.flatnonzero(is_due).tolist()}
    notices = [unit.notice for unit in situation.case.units]
    refusals = {unit: min(max(due[unit]["periods"], 2), _LONGEST_REFUSAL) for unit in np.flatnonzero(is_open).tolist()}
    work = sum(span_of(held, notices[unit], situation.periods) for unit in refusals for held in (1, refusals[unit]))
    count = max(affordable_periods(situation.case) // max(work, 1) // 2, _FEWEST_FUTURES)
    for done, (unit, held_for) in enumerate(refusals.items(), 1):
        for key, periods in (("wait", 1), ("otherwise", min(held_for, situation.periods))):
            due[unit][key] = refusing(player, advised, situation, unit, periods, count)
        progress("Weighing the orders", done, len(refusals))
    for unit in due.keys() - refusals.keys():
        due[unit]["forced_by"] = "its rules" if situation.holds[0, unit] == FREE else "the state"
    return [*due.values(), *sorted(_likely(situation, advised), key=lambda order: order["deadline"])]


def _likely(situation: Situation, advised: PlayedFutures) -> Iterator[dict[str, Any]]:
    """Wherever a unit's chance of running crosses one half, and goes on to be clearly on the other side."""
    for unit, chance in enumerate(advised.futures.mean(advised.on).T):
        is_on, crossed = chance[0] > 0.5, 0
        for period in range(1, len(chance)):
            if (chance[period] > 0.5) != (chance[period - 1] > 0.5):
                crossed = period
            if (chance[period] > 0.5) != is_on and abs(chance[period] - 0.5) >= _CLEARLY:
                is_on = not is_on
                if (deadline := crossed - is_on * situation.case.units[unit].notice) > 0:
                    yield _order(situation, advised, unit, is_on, deadline)


def _order(situation: Situation, advised: PlayedFutures, unit: int, is_start: bool, deadline: int) -> dict[str, Any]:
    case, mean = situation.case, advised.futures.mean
    first, on = deadline + is_start * case.units[unit].notice, advised.on[..., unit]
    has_ended = (mean(on[:, first:]) > 0.5) != is_start
    run = slice(first, first + max(int(np.append(has_ended, True).argmax()), 1))
    order = {
        "unit": list(case.thermal_generators)[unit],
        "action": "start" if is_start else "stop",
        "deadline": deadline,
        "is_due": deadline == 0,
        "takes_effect": first,
        "periods": run.stop - run.start,
    }
    if deadline:
        switches = (on[:, 1:] == is_start) & (on[:, :-1] != is_start) & advised.available[:, 1:, unit]
        nearby = switches[:, max(first - 1 - NEARBY_PERIODS, 0) : first + NEARBY_PERIODS]
        return order | {"chance": float(mean(nearby.any(axis=1)))}
    if first >= situation.periods:
        return order | {"chance": 1.0}
    return order | {
        "chance": 1.0,
        "mean_mw": float(mean(advised.output[:, run, unit]).mean()),
        "median_price": float(advised.futures.quantiles(advised.price[:, run], (0.5,)).mean()),
        "full_load_cost": float(full_load_cost(case.units[unit])),
    }
