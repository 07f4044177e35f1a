"""Space-time decomposition (Lemaréchal, Sagastizábal, Pellegrino and Renaud, section 2.2).

Outputs are duplicated. The agents choose one copy under their own rules, a network LP for each period
chooses the other, and a multiplier for each agent and period prices their difference.

Each multiplier is the period's price, plus the watched lines' prices through their flow factors, plus a part
of its own. That spans the same space, and only changes the bundle's metric: moving all multipliers together,
or along a line's factors, is a short step, and those are the moves that matter.
"""

from collections.abc import Callable

import numpy as np

from ucsim.agents.planners.spatial import Extension
from ucsim.model.arrays import Floats
from ucsim.solvers.linear import LoadedProgramme, Programme, Term
from ucsim.solvers.lines import Lines
from ucsim.solvers.problem import Problem
from ucsim.solvers.scaling import Scale

_OWN_SHARE = 0.03
_LINE_SHARE = 2.0
_PERIOD_GROUPS = 8


class SpaceTime(Extension):
    """It sees the limits that are watched when it is made, which is a relaxation and so gives a bound."""

    groups, memory = 8, 240

    def __init__(self, problem: Problem, lines: Lines | None, earlier: Floats | None = None) -> None:
        """`earlier` are the multipliers of a run with fewer limits, as a hot start."""
        ranges = [plant.mw_range for plant in problem.plants]
        high = np.vstack([problem.fleet.limits["high"], *(own[1] for own in ranges)])
        low = np.vstack([np.zeros(problem.fleet.limits.shape), *(own[0] for own in ranges)])
        self._factors = lines.agent_factors if lines else np.zeros((0, len(high)))
        self._periods = periods = high.shape[1]
        self._basis = _LINE_SHARE * self._factors
        limits, (least, most) = lines.limits if lines else np.zeros(0), problem.free_range
        self._solvers: list[LoadedProgramme] = []
        for t in range(periods):
            programme = Programme(Scale.around(problem.sizes.mw, problem.sizes.price))
            output = programme.variables((len(high),), low[:, t], high[:, t])
            programme.rows((1,), [(1.0, output[:, None])], least[t], most[t], where=problem.balance_is_hard)
            over = programme.variables((2, len(limits)), 0, np.inf, problem.reserve_penalty)
            flows: list[Term] = [(self._factors.T, output[:, None]), (1.0, over[0]), (-1.0, over[1])]
            programme.rows(limits.shape, flows, -limits, limits)
            self._overload_costs = np.full(2 * len(limits), problem.reserve_penalty)
            self._solvers.append(programme.loaded())
        start = np.zeros((len(high) + len(limits), periods))
        if earlier is not None:
            known = earlier.reshape(-1, periods)
            start[: len(known)] = known
        self.start, self.linear = start.ravel(), np.zeros(start.size)
        self.low, self.high, self.simplex = (
            np.full(start.size, -np.inf),
            np.full(start.size, np.inf),
            np.full(start.size, -1),
        )

    def shift(self, point: Floats) -> Floats:
        own, by_line = np.split(point.reshape(-1, self._periods), [self._basis.shape[1]])
        return np.asarray(_OWN_SHARE * own + self._basis.T @ by_line)

    def _slopes(self, outputs: Floats) -> Floats:
        """For outputs by [component, agent, period]."""
        return np.concatenate([_OWN_SHARE * outputs, self._basis @ outputs], axis=1).reshape(len(outputs), -1)

    def revenue_slopes(self, output: Floats, totals: Callable[[Floats], Floats]) -> Floats:
        return self._slopes(totals(np.eye(len(output)))[:, :, None] * output)

    def terms(self, point: Floats, energy: Floats) -> tuple[Floats, Floats, Floats]:
        prices, groups = self.shift(point), min(_PERIOD_GROUPS, self._periods)
        values, copies = np.zeros(groups), np.zeros((groups, *prices.shape))
        for t, solver in enumerate(self._solvers):
            solution = solver.solve(np.append(prices[:, t], self._overload_costs))
            assert solution.values is not None, "capacity was checked, and line limits are elastic"
            values[t % groups] += solution.objective
            copies[t % groups, :, t] = solution.values[: len(prices)]
        return values, np.zeros((groups, len(energy))), self._slopes(copies)
