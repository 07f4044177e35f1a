"""Set-points that keep the lines' limits and count the price of reserve, in this period and the next."""

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.policies.baselines.dispatch.dispatch_costs import DispatchCosts, Priced, Prospects
from ucsim.policies.baselines.dispatch.ramp_dispatch import Reach
from ucsim.policies.baselines.recommitment.price_answers import FuelCurves
from ucsim.sim.dispatch.dispatch_lp import UnitBlocks
from ucsim.sim.dispatch.dispatcher import Dispatcher
from ucsim.sim.dispatch.records import Dispatched, Task, Window
from ucsim.sim.physics.grid import Grid

_POINTS = np.linspace(0, 1, 4)  # along a unit's window
_STEPS = 0.5 ** np.arange(5)
_MOST_ROUNDS = 4
_LEAST_GAIN = 1e-4  # of a period's fuel


def lawful(dispatcher: Dispatcher, task: Task, output: Floats, window: Window) -> Floats | None:
    """Set-points near `output` that the simulator will not move. None leaves it to dispatch at least cost.

    It moves set-points to avert any shedding or dumping behind a line, even at a higher cost.
    """
    followed = dispatcher.follow(task, output)
    if followed.corrected is None or not followed.corrected.any():
        return output
    least_cost = dispatcher.least_cost(task)
    keeps_window = (least_cost.output <= window[1] + dispatcher.grid.units["tolerance"]).all()
    return None if keeps_window and least_cost.costs.total <= followed.costs.total else followed.output


class NetworkRampDispatch:
    """The method of `RampDispatch`, with an LP in place of each merit order."""

    def __init__(self, grid: Grid, costs: DispatchCosts) -> None:
        self._grid, self._costs, self._curves = grid, costs, FuelCurves(grid)

    def outputs(self, task: Task, window: Window, least_cost: Dispatched, reach: Reach, ahead: Prospects) -> Floats:
        """`ahead` are the next period's outcomes."""
        on, output, paid = task.commitment.on, least_cost.output, least_cost.costs
        weighed = sum(cost for row, _, cost in least_cost.shortfalls if row.stated and row.account != "reserve")
        imbalance = (paid.of_misses + paid.markets + paid.overloads + weighed) / self._grid.hours
        (later,), priced = self._next_costs(on, output[None], reach, ahead)
        least_gain = _LEAST_GAIN * abs(paid.fuel) / self._grid.hours
        for _ in range(_MOST_ROUNDS if later < np.inf else 0):
            target, its_imbalance, added = self._target(task, window, output, reach, ahead.chance, priced)
            if not added + its_imbalance - imbalance < -least_gain:
                break
            trials = output + _STEPS[:, None] * (target - output)
            imbalances = imbalance + _STEPS * (its_imbalance - imbalance)
            laters, all_priced = self._next_costs(on, trials, reach, ahead)
            totals = self._fuel(task.period, trials) + imbalances + laters
            best, count = int(totals.argmin()), len(ahead.chance)
            if not totals[best] < self._fuel(task.period, output[None])[0] + imbalance + later:
                break
            output, imbalance, later = trials[best], imbalances[best], laters[best]
            priced = Priced._make(part[best * count : (best + 1) * count] for part in all_priced)
        return output

    def _fuel(self, period: int, outputs: Floats) -> Floats:
        """Per hour, for outputs by [trial, unit]. A unit that is off adds the same to every trial."""
        return np.asarray(self._curves.costs(period, outputs.T).sum(axis=0))

    def _next_costs(self, on: Bools, outputs: Floats, reach: Reach, ahead: Prospects) -> tuple[Floats, Priced]:
        """The next period's expected cost after each trial's outputs, and its prices by (trial, outcome)."""
        trials, count = len(outputs), len(ahead.chance)
        windows = _windows(on, outputs, reach)
        priced = self._costs.price(ahead.only(np.tile(np.arange(count), trials)), *windows.repeat(count, axis=1))
        return priced.cost.reshape(trials, count) @ ahead.chance + self._fuel(ahead.period[0], windows[0]), priced

    def _target(
        self, task: Task, window: Window, output: Floats, reach: Reach, chance: Floats, priced: Priced
    ) -> tuple[Floats, float, float]:
        """The best outputs if the next period's prices held, their imbalance's cost, and what they add to the rest."""
        (low, high), costs = window, self._costs
        points = np.sort(np.vstack([low + (high - low) * _POINTS[:, None], output]), axis=0)
        least, most, top = _windows(task.commitment.on, points, reach)
        later = np.tensordot(chance, costs.fuel.net_costs(task.period + 1, priced.energy[:, None], least, most), 1)
        total = self._curves.costs(task.period, points.T).T + later - (chance @ priced.room) * top
        width = np.diff(points, axis=0)
        is_wide = width > costs.rows.tolerance
        price = np.diff(total, axis=0)[is_wide] / width[is_wide]
        owner = is_wide.nonzero()[1]
        blocks = UnitBlocks(owner, price[None], points[:-1][is_wide][None], width[is_wide][None])
        ends = task.commitment.low[None], task.commitment.high[None]
        cleared = costs.clear(Prospects.certain(task), low[None], ends, blocks)
        taken, before = cleared.taken[0], (output - points[:-1]).clip(0, width)[is_wide]
        target = np.minimum(low + np.bincount(owner, taken, len(low)), high)
        return target, float(cleared.cost[0] - price @ taken), float(price @ (taken - before))


def _windows(on: Bools, outputs: Floats, reach: Reach) -> Floats:
    """By [part of the window, trial, unit]: the next period's, after outputs by [trial, unit]."""
    low = np.maximum(np.where(on, outputs - reach.ramp_down, 0.0), reach.low)
    top = np.maximum(np.minimum(np.where(on, outputs + reach.ramp_up, np.inf), reach.top), low)
    return np.asarray(np.array([low, np.maximum(np.minimum(top, reach.high), low), top]) * reach.runs)
