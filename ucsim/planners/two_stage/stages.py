"""A two-stage problem, and what its totals alone show to be impossible."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ucsim.errors import InputError, NoSolutionError
from ucsim.formulation.problem import Problem
from ucsim.planners.infeasibility import check_feasible
from ucsim.scenarios.forecasts import Scenarios
from ucsim.solvers.deadline import Deadline


def scenario_problem(second: Problem, scenarios: Scenarios, index: int) -> Problem:
    """`second` with one scenario's demand and renewables."""
    if scenarios.renewables is not None:
        low, high = scenarios.renewables[index].T
        by_bus = None if scenarios.bus_renewables is None else scenarios.bus_renewables[index]
        second = second.with_renewables(low, high, by_bus)
    return replace(second.with_own_limits(), demand=scenarios.demand[index])


@dataclass(frozen=True)
class Stages:
    first: Problem
    second: Problem
    """The first stage's problem, but with the rule for imbalance that holds in the scenarios."""
    scenarios: Scenarios
    numbers: list[int]
    """The number that each scenario has in messages to the user."""

    def __post_init__(self) -> None:
        if sites := self.first.sites:
            raise InputError(
                f"renewable {sites.members[0][0]!r} is a provider of a requirement, which two stages cannot plan for"
            )

    def __len__(self) -> int:
        return len(self.numbers)

    def scenario(self, index: int) -> Problem:
        return scenario_problem(self.second, self.scenarios, index)

    def only(self, indices: list[int]) -> "Stages":
        """These scenarios, as if no other could occur."""
        chosen = self.scenarios.only(indices, self.scenarios.probability[indices])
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
        """Raise if no one output is within the band of every net demand before the recourse time."""
        problems = [*map(self.scenario, range(len(self))), self.first]
        names = [*(f"scenario {number}" for number in self.numbers), "the forecast"]
        least, most = np.stack([problem.free_range for problem in problems], axis=1)[..., : self.scenarios.recourse]
        excess = least.max(axis=0) - most.min(axis=0)
        for t in np.flatnonzero(excess > self.first.sizes.slack_mw):
            lowest, highest = most[:, t].argmin(), least[:, t].argmax()
            spread = least[highest, t] - least[lowest, t]
            raise NoSolutionError(
                f"infeasible: in period {t} the scenarios are {spread:.6g} MW apart, {excess[t]:.6g} MW more than "
                f"the band allows ({names[lowest]} is lowest, {names[highest]} highest)"
            )
