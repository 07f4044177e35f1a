"""A system's figures, and their differences from the base's, each with its interval."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ucsim.arrays import Floats
from ucsim.errors import FalseBoundError
from ucsim.harness.comparing.real_weeks import RealPlay
from ucsim.harness.comparing.simulated_weeks import SimulatedPlay
from ucsim.harness.statistics import Estimate, estimate, expected_cost, rare_change_range
from ucsim.model.costs.gaps import contradiction, contradicts
from ucsim.policies.episode import Episode
from ucsim.sim.accounts import Account, summed

FIGURES: dict[str, Callable[[Episode], float]] = {
    "fuel_cost": lambda episode: episode.fuel,
    "start_cost": lambda episode: episode.starts,
    "starts": lambda episode: sum(Account(*each).starts for each in (episode.accounts or {}).values()),
    "co2_tonnes": lambda episode: episode.co2_tonnes,
    "curtailed_mwh": lambda episode: episode.curtailed_mwh or 0.0,
    "unserved_mwh": lambda episode: episode.unserved_mwh,
    "loss_of_load_hours": lambda episode: episode.loss_of_load_hours,
}
RARE_FIGURES = ("unserved_mwh", "loss_of_load_hours")
_WEEK_DAYS, _FEWEST_WEEKS = 7, 4


class Samples(NamedTuple):
    """The arrays are by episode. On real days they are by [draw, day], and there is no luck."""

    cost: Floats
    luck: Floats | None
    figures: dict[str, Floats]
    bound: float
    accounts: dict[str, dict[str, float]] | None
    chance: Floats | None = None
    """Of each episode, if they are all the paths that there are."""
    units_can_fail: bool = False

    @staticmethod
    def simulated(play: SimulatedPlay, chance: Floats | None, units_can_fail: bool) -> "Samples":
        episodes = play.episodes
        figures = {key: np.array([value(each) for each in episodes]) for key, value in FIGURES.items()}
        cost, luck = np.array([(each.cost, each.luck) for each in episodes]).T
        weights = np.full(len(episodes), 1 / len(episodes)) if chance is None else chance
        return Samples(
            cost,
            luck,
            figures,
            play.bound,
            summed([each.accounts for each in episodes], weights),
            chance,
            units_can_fail,
        )

    @staticmethod
    def real(draws: Sequence[RealPlay], negligible: float) -> "Samples":
        figures = {
            key: np.array([[value(day) for day in draw.days] for draw in draws]) for key, value in FIGURES.items()
        }
        cost = np.array([[day.cost for day in draw.days] for draw in draws])
        for total, draw in zip(cost.sum(axis=1).tolist(), draws, strict=True):
            if contradicts(total, draw.bound, negligible):
                raise FalseBoundError(contradiction(draw.bound, total, "a variant"))
        accounts = summed([day.accounts for draw in draws for day in draw.days], 1 / len(draws))
        return Samples(cost, None, figures, float(np.mean([draw.bound for draw in draws])), accounts)

    def less(self, base: "Samples") -> "Samples":
        luck = None if self.luck is None or base.luck is None else self.luck - base.luck
        figures = {key: values - base.figures[key] for key, values in self.figures.items()}
        can_fail = self.units_can_fail or base.units_can_fail
        return self._replace(cost=self.cost - base.cost, luck=luck, figures=figures, units_can_fail=can_fail)

    @property
    def expected_cost(self) -> Estimate:
        if self.luck is None:
            return self.mean(self.cost)
        return expected_cost(self.cost, self.luck, self.chance, self.units_can_fail)

    @property
    def highest_cost(self) -> float:
        """The top of its interval. That of real days is for just those days, and is known."""
        cost = self.expected_cost
        return cost.mean + (0.0 if self.luck is None else cost.ci95 or 0.0)

    def mean(self, values: Floats) -> Estimate:
        if self.chance is not None:
            return Estimate(float(self.chance @ values), 0.0)
        return seasonal_total(values.mean(axis=0)) if values.ndim == 2 else estimate(values)

    def estimates(self) -> dict[str, dict[str, Any]]:
        found = {key: self.mean(values) for key, values in self.figures.items()}
        rare = {key: {"range95": self._rare_range(self.figures[key])} for key in RARE_FIGURES}
        return {key: {"value": each.mean, "ci95": each.ci95} | rare.get(key, {}) for key, each in found.items()}

    def _rare_range(self, values: Floats) -> list[float | None] | None:
        """Student's interval is too narrow where most samples are zero. Real days count as a sample of their spans."""
        if self.chance is not None:
            return None
        if values.ndim == 2:
            spans = _spans(values.mean(axis=0))
            values = len(spans) * np.array([span.sum() for span in spans])
        ends = rare_change_range(values)
        return None if ends is None else list(ends)


def _spans(by_day: Floats) -> list[Floats]:
    """Weeks, or single days if there are few."""
    weeks = len(by_day) // _WEEK_DAYS
    return np.array_split(by_day, weeks if weeks >= _FEWEST_WEEKS else len(by_day))


def seasonal_total(by_day: Floats) -> Estimate:
    """The interval is for another span with the same seasons, and other weather and outages.

    Neighbouring weeks share their season, so their differences measure chance alone.
    """
    means = np.array([span.mean() for span in _spans(by_day)])
    if (count := len(means)) < 3:
        return Estimate(float(by_day.sum()), None)
    variance = float((np.diff(means) ** 2).mean() / 2)
    freedom = 2 * (count - 1) ** 2 / (3 * count - 4)  # successive differences overlap
    return Estimate(float(by_day.sum()), float(stdtrit(freedom, 0.975) * len(by_day) * np.sqrt(variance / count)))
