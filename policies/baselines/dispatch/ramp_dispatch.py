"""A dispatch that looks one period ahead, and leaves the merit order where that buys ramping room worth its cost."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.policies.baselines.recommitment.price_answers import FuelCurves
from ucsim.policies.baselines.recommitment.search_records import PriceAnswers
from ucsim.scenarios.conditions import Conditions
from ucsim.sim.physics import one_period
from ucsim.sim.physics.grid import Grid

_POINTS = np.linspace(0, 1, 5)  # along a unit's window
_STEPS = np.append(0.0, 0.5 ** np.arange(7))
_MOST_ROUNDS = 10


class Reach(NamedTuple):
    """The units in the next period."""

    runs: Bools
    low: Floats
    high: Floats
    top: Floats
    """These three are a running unit's window, if this period's output suited."""
    ramp_down: Floats
    ramp_up: Floats


class NextPeriod(NamedTuple):
    reach: Reach
    need: Floats
    chance: Floats
    """As for one period of a `PeriodsAhead`."""


class RampDispatch:
    """Frank and Wolfe's method on this period's cost plus the next one's expected cost, from the least-cost dispatch.

    Each unit's window is cut into blocks. A round fills them in order of their cost less their worth at the next
    period's prices, and moves towards that dispatch as far as it pays.
    """

    def __init__(self, grid: Grid, offers: PriceAnswers) -> None:
        self._grid, self._offers, self._curves = grid, offers, FuelCurves(grid)

    def outputs(
        self, period: int, conditions: Conditions, on: Bools, low: Floats, high: Floats, ahead: NextPeriod
    ) -> Floats:
        grid, prices, sheet = self._grid.at(period), self._offers.prices, self._offers.sheet(period + 1)
        least_cost = one_period.least_cost(grid, conditions, low, high)[0]
        points = np.sort(np.column_stack([low[:, None] + (high - low)[:, None] * _POINTS, least_cost]), axis=1)
        net_costs = self._next_net_costs(period + 1, on, points, ahead.reach)
        # Imbalance gives the last blocks, one for each of its prices.
        most_left, least_left = conditions.demand - low.sum(), conditions.demand - high.sum()
        knots = grid.knots(conditions.renewable_low, conditions.renewable_high).clip(least_left, most_left)
        left = np.concatenate([[least_left], knots, [most_left]])
        width = np.append(np.diff(points), np.diff(left))
        # By block: what filling it adds to this period's cost, and to the next one's dual function at each price.
        cost = np.append(np.diff(self._curves.costs(period, points)), grid.slope * np.diff(left))
        effect = np.vstack(
            [np.diff(net_costs, axis=1).reshape(-1, len(prices)), np.zeros((len(left) - 1, len(prices)))]
        )
        dual = (
            (ahead.need[:, :, None] * prices).min(axis=1) + self._offers.imbalance[sheet] + net_costs[:, 0].sum(axis=0)
        )
        divisor = np.where(width > 0, width, np.inf)
        below = np.append(least_cost[:, None] - points[:, :-1], conditions.demand - least_cost.sum() - left[:-1])
        filled = below.clip(0, width) / divisor
        for _ in range(_MOST_ROUNDS):
            clearing = (dual + filled @ effect).argmax(axis=1)
            order = np.argsort((cost + effect[:, clearing] @ ahead.chance) / divisor, kind="stable")
            target = np.empty(len(width))
            target[order] = (most_left - least_left - width[order].cumsum() + width[order]).clip(0, width[order])
            trials = filled + _STEPS[:, None] * (target / divisor - filled)
            best = (trials @ cost + (dual + (trials @ effect)[:, None]).max(axis=2) @ ahead.chance).argmin()
            if best == 0:
                break
            filled = trials[best]
        return np.asarray(low + (filled * width)[: 1 - len(left)].reshape(len(low), -1).sum(axis=1))

    def _next_net_costs(self, period: int, on: Bools, points: Floats, ahead: Reach) -> Floats:
        """By [unit, this period's output, price]: its least cost less revenue in the next period."""
        offers, sheet = self._offers, self._offers.sheet(period)
        ramps = np.where(on, [ahead.ramp_down, ahead.ramp_up], np.inf)[..., None]
        low = np.maximum(points - ramps[0], ahead.low[:, None])
        high = np.maximum(np.minimum(points + ramps[1], ahead.high[:, None]), low)
        at_low, at_high = (
            self._curves.costs(period, end)[..., None] - offers.prices * end[..., None] for end in (low, high)
        )
        mw = offers.mw[sheet, :, None]
        net = np.where(
            mw < low[..., None], at_low, np.where(mw > high[..., None], at_high, offers.net_cost[sheet, :, None])
        )
        return np.asarray(net * ahead.runs[:, None, None])
