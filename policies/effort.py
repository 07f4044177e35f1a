"""How much work training and tuning may spend. It is passed in, and the defaults are what a user gets."""

from dataclasses import dataclass

from ucsim.formulation.problem import Problem
from ucsim.planners.best_so_far import PlanSettings, is_small

MOST_LEVEL = 3


@dataclass(frozen=True)
class Effort:
    level: int = 1
    """The user's `effort`. At 0 a wide gap gets no extra work, and each step up allows a few times more."""
    tuning_paths: tuple[int, int] = (8, 60)
    """The fewest and the most on which a policy or a setting is scored."""
    rounding_strengths: tuple[float, ...] = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)
    """Of the charge on a unit's fractions, by stage. With none, the fleet is not rounded."""
    measuring_steps: int = 12
    """Over which each unit's fractions are averaged."""
    status_steps: int = 100
    """For each large unit whose status the prices depend on. Like `timings`, it is multiplied by the level."""
    timings: int = 3
    """Of the first large unit, that are tried as policies."""
    timing_steps: int = 20
    foreseeing_steps: int = 50
    """Of the prices for commitment control."""
    foreseeing_stages: int = 5
    """Of rounding those."""
    swaps: int = 12
    """In each round of the search on a tree. The level is the number of rounds."""
    searches_settings: bool = True
    """If not, a baseline keeps the best of its first settings."""
    rehearsed_days: int = 7
    """On which a backtest tunes a baseline."""
    dual_calls: int = 400
    """The most oracle calls in a plan that a baseline or perfect information makes."""
    searches_plans: bool = True
    """Whether a small one of those plans is improved by a MILP."""
    scenarios: int = 20
    cut_rounds: int = 3
    """These two are of the policy `two-stage`."""

    def plan_settings(self, problem: Problem, gap: float) -> PlanSettings:
        """For whoever plans many times: quick heuristics, and a MILP only if the problem is small."""
        return PlanSettings(gap, ("ctd", "dive"), int(self.searches_plans and is_small(problem)), self.dual_calls)


DEFAULT_EFFORT = Effort()
