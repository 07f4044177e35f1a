"""The second stage on a network, where a scenario's loads and renewables are not just linear terms of its dual.

Each scenario gets a spatial dual of its own, which prices the lines from the recourse time on. Before that time the
lower model counts imbalance as if on one bus, which is no more than it costs.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ucsim.agents.scheduling.answers import Agents
from ucsim.arrays import Floats
from ucsim.formulation.problem import Problem
from ucsim.planners.duals.multipliers import DualExtension, MarketPrices
from ucsim.planners.duals.spatial import SpatialDual
from ucsim.planners.two_stage.recourse import Cut, SecondStage, alike_in_turn, maximised
from ucsim.planners.two_stage.stages import scenario_problem
from ucsim.scenarios.forecasts import Scenarios
from ucsim.solvers.deadline import Deadline


class _EarlyPrices(DualExtension):
    """A multiplier for each agent's output in each period before the recourse time, which must be `early`."""

    groups, memory = 4, 100

    def __init__(self, early: Floats, periods: int, start: Floats) -> None:
        self._shape, self._later = early.shape, periods - early.shape[1]
        self.start, self.linear = start, early.ravel()
        self.low, self.high = np.full(early.size, -np.inf), np.full(early.size, np.inf)
        self.simplex = np.full(early.size, -1)

    def shift(self, point: Floats) -> Floats:
        return np.pad(point.reshape(self._shape), ((0, 0), (0, self._later)))

    def revenue_slopes(self, output: Floats, totals: Callable[[Floats], Floats]) -> Floats:
        count, tau = self._shape
        return (totals(np.eye(count))[:, :, None] * output[:, :tau]).reshape(-1, count * tau)


class NetworkSecondStage(SecondStage):
    """If `hot`, each scenario starts from the last one's prices, and watches the limits that it broke."""

    def __init__(self, problem: Problem, agents: Agents, scenarios: Scenarios, start: MarketPrices, hot: bool) -> None:
        super().__init__(problem, agents, scenarios, start, hot)
        self._prices, self._multipliers = start, np.zeros(len(agents) * scenarios.recourse)

    def cuts(self, output: Floats, accuracy: float, hopeless: float, deadline: Deadline) -> list[Cut]:
        fleet, early = self._problem.fleet, output[:, : self._tau]
        by_scenario: dict[int, Cut] = {}
        for index in alike_in_turn(self._scenarios):
            problem = self._late_problem(index, early)
            dual = SpatialDual(
                problem, self._agents, self._prices, _EarlyPrices(early, fleet.periods, self._multipliers)
            )
            state = maximised(dual.bundle, dual.linear, accuracy, hopeless, deadline)
            self.calls += dual.bundle.calls
            slope = fleet.hours * dual.agent_prices(state.centre).energy[:, : self._tau]
            by_scenario[index] = Cut(state.centre_bound - float(np.vdot(slope, early)), slope)
            if self._hot:
                self._prices, self._multipliers = dual.prices(state.centre), dual.multipliers(state.centre)
                dual.watch_overloads()
                self._problem = replace(self._problem, lines=problem.lines)
        return [by_scenario[index] for index in range(len(by_scenario))]

    def _late_problem(self, index: int, early: Floats) -> Problem:
        """The scenario, in which the early outputs just meet demand, with no renewables and no line limits."""
        problem, tau = scenario_problem(self._problem, self._scenarios, index), self._tau
        assert problem.lines is not None
        problem.lines.binds[:, :tau] = False
        knot = problem.residual.knot.copy()
        knot[:tau] = 0.0
        demand = np.append(early.sum(axis=0), problem.demand[tau:])
        return replace(problem, demand=demand, residual=problem.residual._replace(knot=knot))
