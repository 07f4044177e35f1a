"""Space-time decomposition (Lemaréchal, Sagastizábal, Pellegrino and Renaud, section 2.2).

Outputs are duplicated. The agents choose one copy under their own rules, a network LP for each period
chooses the other, and a multiplier for each agent and period prices their difference.

Each multiplier is the period's price, plus the watched lines' prices through their flow factors, plus a part
for that agent alone. The dual's maximum is the same, but the bundle method finds it sooner: moving all multipliers
together, or along a line's factors, becomes a short step, and those are the moves that matter.
"""

from collections.abc import Callable

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import NoSolutionError
from ucsim.formulation.network_rows import NetworkRows
from ucsim.formulation.problem import Problem
from ucsim.planners.duals.multipliers import DualExtension
from ucsim.solvers.programme import LoadedProgramme, Programme
from ucsim.solvers.rescaling import Scale

_AGENT_SHARE = 0.03
_LINE_SHARE = 2.0
_PERIOD_GROUPS = 8


class SpaceTime(DualExtension):
    """The network's side of the dual, with the line limits that are watched when it is made.

    Leaving the other limits out is a relaxation, so the dual value is still a lower bound.
    """

    groups, memory = 8, 240

    def __init__(self, problem: Problem, earlier: Floats | None = None) -> None:
        """`earlier` are the multipliers of a run with fewer limits, as a hot start."""
        limits = problem.fleet.limits
        ranges = [plant.mw_range for plant in problem.plants]
        on_curves = problem.fleet.curves.peak if problem.fleet.curves else 0.0
        of_units = np.maximum(limits["high"] * (limits["is_barred"] == 0), on_curves)
        high = np.vstack([of_units, *(most for _, most in ranges)])
        low = np.vstack([np.zeros(limits.shape), *(least for least, _ in ranges)])
        self._basis = _LINE_SHARE * (problem.lines.agent_factors if problem.lines else np.zeros((0, len(high))))
        self._periods = periods = high.shape[1]
        self._demand = problem.demand if problem.lines else None
        self.balances = problem.lines is not None
        self._programmes = [_period_programme(problem, t, low[:, t], high[:, t]) for t in range(periods)]
        start = np.zeros((len(high) + len(self._basis), periods))
        if earlier is not None:
            known = earlier.reshape(-1, periods)
            start[: len(known)] = known
        self.start, self.linear = start.ravel(), np.zeros(start.size)
        self.low = np.full(start.size, -np.inf)
        self.high = np.full(start.size, np.inf)
        self.simplex = np.full(start.size, -1)

    def shift(self, point: Floats) -> Floats:
        by_agent, by_line = np.split(point.reshape(-1, self._periods), [self._basis.shape[1]])
        return np.asarray(_AGENT_SHARE * by_agent + self._basis.T @ by_line)

    def _slopes(self, outputs: Floats) -> Floats:
        """The slopes of revenue in the multipliers, for outputs by [component, agent, period]."""
        return np.concatenate([_AGENT_SHARE * outputs, self._basis @ outputs], axis=1).reshape(len(outputs), -1)

    def revenue_slopes(self, output: Floats, totals: Callable[[Floats], Floats]) -> Floats:
        return self._slopes(totals(np.eye(len(output)))[:, :, None] * output)

    def terms(self, point: Floats, energy: Floats) -> tuple[Floats, Floats, Floats]:
        """The least that each period's copy of the outputs can cost, imbalance included."""
        prices = self.shift(point)
        groups = min(_PERIOD_GROUPS, self._periods)
        values, by_energy = np.zeros(groups), np.zeros((groups, self._periods))
        copies = np.zeros((groups, *prices.shape))
        for t, programme in enumerate(self._programmes):
            # The dual function counts the period's price on all of demand. On a network the copy may serve more or
            # less than that, and pays that price on the difference.
            price, demand = (0.0, 0.0) if self._demand is None else (energy[t], self._demand[t])
            solution = programme.solve(prices[:, t] + price)
            if solution.values is None:  # capacity was checked, and a network can always shed and dump
                raise NoSolutionError(
                    f"infeasible: in period {t} the flow that a link or interface must carry cannot be had"
                )
            copy = solution.values[: len(prices)]
            copies[t % groups, :, t] = copy
            values[t % groups] += solution.objective - price * demand
            by_energy[t % groups, t] = 0.0 if self._demand is None else copy.sum() - demand
        return values, by_energy, self._slopes(copies)


def _period_programme(problem: Problem, period: int, low: Floats, high: Floats) -> LoadedProgramme:
    """One period's LP over the copy of the agents' outputs, which are its first variables.

    A network may always shed and dump, at a penalty if balance is hard. So the LP is feasible under any line limits.
    """
    programme = Programme(Scale.around(problem.sizes.mw, problem.sizes.price))
    output = programme.variables((len(high), 1), low[:, None], high[:, None])
    if lines := problem.lines:
        demand = problem.demand[period, None]
        lines = lines.window(slice(period, period + 1))
        lines.binds[:] = True
        balance = programme.rows((1,), [(1.0, output)], demand, demand)
        NetworkRows(lines, programme, output, demand, balance, hours=1.0, may_miss=np.ones(1, dtype=bool))
    elif problem.balance_is_hard:
        least, most = problem.free_range
        programme.rows((1,), [(1.0, output)], least[period], most[period])
    return programme.loaded()
