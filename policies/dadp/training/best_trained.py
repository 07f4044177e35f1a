"""The best bound and the best policy that training has found."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf

from ucsim.model.progress import Progress
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.racing import Race


@dataclass
class BestTrained:
    bound: float
    policy: Prices
    cost: float
    """Of the policy, on the tuning paths."""
    score: Callable[[Prices], float]
    """Finds that cost."""
    race: Race
    """Which `score` runs."""
    progress: Progress
    note: str = ""
    """For the user: what else the bound's prices depend on, or why they could not."""
    fallback: str = ""
    """For the user: what could not be tried on a wide gap."""

    @property
    def gap(self) -> float:
        return self.cost - self.bound

    def gap_exceeds(self, share_of_cost: float) -> bool:
        return self.gap > share_of_cost * abs(self.cost)

    def try_policies(
        self,
        stage: str,
        candidates: Iterable[Prices],
        total: int | None = None,
        least_gain: float = 0.0,
        patience: float = inf,
    ) -> None:
        """Keep the cheapest candidate on the tuning paths, if it saves more than `least_gain`.

        It stops once `patience` candidates in a row were plainly worse than the best.
        """
        to_beat, self.race.dropped_in_a_row = self.cost - least_gain, 0
        for count, candidate in enumerate(candidates, 1):
            cost = self.score(candidate)
            if cost < to_beat:
                self.policy, self.cost, to_beat = candidate, cost, cost
            is_over = self.race.dropped_in_a_row >= patience
            self.progress(stage, count, count if is_over and total else total)
            if is_over:
                return
