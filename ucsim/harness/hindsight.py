"""Perfect information: for one demand path, a proven lower bound and a clairvoyant schedule's cost."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ucsim.agents.planners.day_ahead import Settings, plan_by_bundle
from ucsim.agents.planners.spatial import MarketPrices
from ucsim.model.arrays import Floats
from ucsim.model.case import Case
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.problem import Problem

_SETTINGS = Settings(gap=0.01, heuristics=("ctd",), searches=0)


class Hindsight(NamedTuple):
    bound: float
    cost: float


class Clairvoyant:
    def __init__(self, case: Case) -> None:
        self._problem = replace(Problem.of(case), reserve=np.zeros(case.time_periods))

    def solve(self, demand: Floats, price_guess: Floats) -> Hindsight:
        start = MarketPrices(price_guess, np.zeros(len(demand)))
        bracket = plan_by_bundle(replace(self._problem, demand=demand), _SETTINGS, Deadline(), start=start)
        return Hindsight(bracket.bound, bracket.cost)
