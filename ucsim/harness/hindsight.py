"""Perfect information: for one episode's events, a proven lower bound and a clairvoyant schedule's cost."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import FalseBoundError
from ucsim.model.case import Case
from ucsim.planners.best_so_far import PlanSettings
from ucsim.planners.duals.multipliers import MarketPrices
from ucsim.planners.gap_closing import close_by_milp
from ucsim.planners.known_events import KnownEvents
from ucsim.planners.methods import plan_by_duals
from ucsim.scenarios.events import Events
from ucsim.solvers.deadline import Deadline

_SETTINGS = PlanSettings(gap=0.01, heuristics=("ctd",), searches=0)
_MILP_GAP = 1e-3
# A MILP's time grows about as the square of its statuses, which are units × periods. These hold at an effort of 1.
_MOST_STATUSES = 500
_MOST_SQUARED_STATUSES = 1.5e6  # summed over the episodes


class Hindsight(NamedTuple):
    bound: float
    cost: float

    @staticmethod
    def of_row(row: dict[str, float]) -> "Hindsight":
        """Raises `ValueError`, `KeyError` or `TypeError` if the row is damaged."""
        if not np.isfinite(row["bound"]) or np.isnan(row["cost"]):
            raise ValueError("a figure is not finite")
        return Hindsight(**row)


def is_worth_a_milp(case: Case, episodes: int, effort: int) -> bool:
    """Whether the problems are so small and so few that a MILP may close the gap of each."""
    statuses = len(case.units) * case.time_periods
    return statuses <= _MOST_STATUSES * effort and episodes * statuses**2 <= _MOST_SQUARED_STATUSES * effort**2


class HindsightPlanner:
    def __init__(self, case: Case, uses_milp: bool = False, settings: PlanSettings = _SETTINGS) -> None:
        self._known, self._settings, self._uses_milp = KnownEvents(case), settings, uses_milp
        self._solved: dict[bytes, Hindsight] = {}

    def solve(self, events: Events, price_guess: Floats | None = None) -> Hindsight:
        """A short case draws some events many times. They are solved once."""
        key = b"".join(part.tobytes() for part in events if isinstance(part, np.ndarray))
        if key not in self._solved:
            self._solved[key] = self._solve(events, price_guess)
        return self._solved[key]

    def _solve(self, events: Events, price_guess: Floats | None) -> Hindsight:
        problem = self._known.problem(events)
        start = None if price_guess is None else MarketPrices(price_guess, 0 * problem.requirements.needed)
        so_far = plan_by_duals(problem, self._settings, Deadline(), start=start)
        if self._uses_milp:
            close_by_milp(problem, so_far, _MILP_GAP)
        if so_far.fault:
            raise FalseBoundError(so_far.fault)
        return Hindsight(so_far.bound, so_far.cost)
