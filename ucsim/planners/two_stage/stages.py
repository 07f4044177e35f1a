"""A two-stage problem, and what its totals alone show to be impossible."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ucsim.errors import NoSolutionError
from ucsim.formulation.problem import Problem
from ucsim.planners.infeasibility import check_feasible
from ucsim.scenarios.forecasts import Scenarios
from ucsim.solvers.deadline import Deadline


@dataclass(frozen=True)
class Stages:
    first: Problem
    second: Problem
    """The first stage's problem, but with the rule for imbalance that holds in the scenarios."""
    scenarios: Scenarios
    numbers: list[int]
    """The number that each scenario has in messages to the user."""

    def __len__(self) -> int:
        return len(self.numbers)

    def scenario(self, index: int) -> Problem:
        return replace(self.second, demand=self.scenarios.demand[index])

    def only(self, indices: list[int]) -> "Stages":
        """These scenarios, as if no other could occur."""
        demand, probability, recourse = self.scenarios
        chosen = Scenarios(demand[indices], probability[indices] / probability[indices].sum(), recourse)
        return replace(self, scenarios=chosen, numbers=[self.numbers[index] for index in indices])

    @contextmanager
    def blaming(self, index: int) -> Iterator[None]:
        """Add a scenario's number to an explanation of why it is infeasible."""
        try:
            yield
        except NoSolutionError as error:
            raise NoSolutionError(f"{error} (scenario {self.numbers[index]}, after allowing for the band)") from None

    def check_totals(self, deadline: Deadline) -> None:
        """Raise if the fleet's totals show that a scenario is beyond the band."""
        if not self.second.balance_is_hard:
            return
        for index in np.argsort(self.numbers).tolist():
            if np.any(self.scenario(index).missed_by_totals()):
                with self.blaming(index):
                    check_feasible(self.scenario(index), deadline)

    def check_spread(self) -> None:
        """Raise if no one output is within the band of every demand before the recourse time."""
        early = np.vstack([self.scenarios.demand, self.first.demand])[:, : self.scenarios.recourse]
        names = [*(f"scenario {number}" for number in self.numbers), "the forecast"]
        spread = np.ptp(early, axis=0)
        least, most = self.second.free_range
        excess = spread - (most - least)[: len(spread)]
        for t in np.flatnonzero(excess > self.first.sizes.slack_mw):
            raise NoSolutionError(
                f"infeasible: in period {t} the scenarios are {spread[t]:.6g} MW apart, {excess[t]:.6g} MW more than "
                f"the band allows ({names[early[:, t].argmin()]} is lowest, {names[early[:, t].argmax()]} highest)"
            )
