"""The planning problem of someone who knows an episode's events. Its optimum is at most any policy's cost on them."""

from dataclasses import replace

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.errors import InputError
from ucsim.formulation.problem import Problem
from ucsim.model.case import Case
from ucsim.scenarios.events import Events
from ucsim.scenarios.markov import MarkovDemand


class KnownEvents:
    def __init__(self, case: Case) -> None:
        self._problem = Problem.for_simulation(case)
        self._demand = MarkovDemand.of(case)

    def problem(self, events: Events) -> Problem:
        periods, by_bus = range(len(events.states)), None
        demand, low, high = np.array([events.conditions(self._demand, t) for t in periods]).T.copy()
        if self._problem.lines:
            by_bus = np.array([events.renewables_by_bus(self._demand, t) for t in periods])
        if events.available is not None and self._problem.fleet.rules:
            lapsed = self._lapsed_curves(events.available.T)
            high += lapsed.sum(axis=0)
            if by_bus is not None and (lines := self._problem.lines):
                np.add.at(by_bus[..., 1].T, lines.agent_bus[: len(lapsed)], lapsed)
        problem = replace(self._problem, demand=demand).with_renewables(low, high, by_bus)
        if events.available is not None:
            problem = replace(problem, fleet=problem.fleet.with_outages(events.available.T))
        return problem

    def _lapsed_curves(self, available: Bools) -> Floats:
        """By [unit, period]: the most that a start-up curve gives if the unit then fails, and so never starts.

        No plan has such a curve, but a policy may. To keep the bound valid, these MW are offered free, like wind.
        """
        rules, curves, mw = self._problem.fleet.rules, self._problem.fleet.curves, np.zeros(available.shape)
        assert rules is not None
        for i, t in zip(*(available[:, :-1] & ~available[:, 1:]).nonzero(), strict=True):
            weighed = self._problem.requirements.weighed
            if rules.startup[i].any() and weighed and (self._problem.sites or weighed.output[:, i].any()):
                raise InputError(
                    f"unit {self._problem.unit_names[i]!r} has a start-up curve and outages, and a requirement counts "
                    "its output or a renewable: perfect information has no bound"
                )
            if curves and curves.price[i].min() < 0:
                name = self._problem.unit_names[i]
                raise InputError(
                    f"unit {name!r} has curves, outages and a negative cost: perfect information has no bound"
                )
            mw[i, max(t + 1 - rules.startup_periods[i], 0) : t + 1] = rules.startup[i].max(initial=0.0)
        return mw
