"""The policy `day-ahead`: each day, a 48-hour plan from the true state and the conditional forecast."""

from ucsim.agents.planners.day_ahead import best_commitment, plan_by_bundle, quick_settings
from ucsim.agents.planners.spatial import MarketPrices, first_prices
from ucsim.model.arrays import Bools
from ucsim.model.case import Case
from ucsim.policies.following import Follower, Forecaster
from ucsim.policies.protocol import Control
from ucsim.sim.simulator import Observation
from ucsim.solvers.deadline import Deadline


def periods_a_day(case: Case) -> int:
    return max(round(24 / case.period_hours), 1)


class DayAhead(Follower):
    def __init__(self, case: Case, margin: float, control: Control) -> None:
        super().__init__(case, control)
        self._forecaster, self._day = Forecaster(case, margin), periods_a_day(case)
        self._prices: MarketPrices | None = None
        self._opening: tuple[Bools, MarketPrices | None] | None = None

    def commit(self, observation: Observation) -> Bools:
        if observation.period == 0:
            # Every episode opens in the same state.
            self._opening = self._opening or self._plan(observation, None)
            on, self._prices = self._opening
            self.follow(0, on)
        elif observation.period % self._day == 0:
            on, self._prices = self._plan(observation, self._prices)
            self.follow(observation.period, on)
        return super().commit(observation)

    def _plan(
        self, observation: Observation, yesterday: MarketPrices | None
    ) -> tuple[Bools, MarketPrices | None]:
        problem = self._forecaster.problem(
            observation.period, observation.demand_state, observation.fleet, 2 * self._day
        )
        start = first_prices(problem)
        for guess, known in zip(start, yesterday or (), strict=False):
            guess[: len(known) - self._day] = known[self._day :]
        bracket = plan_by_bundle(problem, quick_settings(problem, 0.01), Deadline(), start=start)
        return best_commitment(bracket), bracket.prices
