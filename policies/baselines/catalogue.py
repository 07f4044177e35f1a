"""The built-in baselines by name: how each is built from its settings, and which settings are tuned."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, inf
from typing import NamedTuple

from ucsim.model.case import Case
from ucsim.policies.baselines.day_ahead import PLAN_HOURS, DayAhead
from ucsim.policies.baselines.deterministic import Deterministic, ForecastPlan, polished_plan, quick_plan
from ucsim.policies.baselines.modulating_list import ModulatingList
from ucsim.policies.baselines.priority_list import PriorityList
from ucsim.policies.baselines.recommitment.revision import Reaction
from ucsim.policies.baselines.tuning.settings_search import BaselineSettings, Ladders, Score, climb
from ucsim.policies.baselines.two_stage_policy import TwoStagePolicy
from ucsim.policies.effort import DEFAULT_EFFORT, Effort
from ucsim.policies.protocol import Control, Policy, Recipe
from ucsim.policies.racing import Race
from ucsim.policies.rollouts import Rollouts
from ucsim.workers.pool import Pool, run_all

_MARGINS = tuple(halves / 2 for halves in range(17))  # standard deviations of net demand
_PLAN_MARGINS = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0)
_CAUTIONS = (0.4, 0.6, 0.75, 0.9, 1.0, 1.1, 1.25, 1.5, 2.0, 3.0)  # multiples of the forecast's errors
_MOST_SCORED, _MOST_SCORED_FROM_START = 9, 5  # for a slow baseline
_FEWEST_PATHS = 4
_LARGE_FLEET = 100  # a larger one is tuned on fewer days: each takes longer, and its cost varies less
_BLIND = {"margin": 1.5}
_PLAN_FACTS = ("polished", "plan_gap")  # they describe one case's plan, so a search does not carry them on


class BaselineContext(NamedTuple):
    case: Case
    control: Control
    pool: Pool
    effort: Effort = DEFAULT_EFFORT
    start: BaselineSettings | None = None
    """The best settings for a case like this one."""


class Tuned(NamedTuple):
    settings: BaselineSettings
    recipe: Recipe


@dataclass(frozen=True)
class Baseline:
    build: Callable[..., Policy]
    """Builds the policy from any case, its `settings`, the `control` and the `effort`."""
    first_tries: Sequence[Sequence[BaselineSettings]]
    """A search from scratch climbs from the best of each group."""
    ladders: Ladders
    tuning_days: float | None = None
    """About how many days an evaluation plays to score one setting. None stands for all of its tuning paths."""
    is_slow: bool = False
    """Whether it plans inside its episodes, and so is tuned on fewer settings, which race."""

    def search(self, score: Score, effort: Effort, start: BaselineSettings | None = None) -> BaselineSettings:
        """The settings with the least score, searched from scratch or near an earlier result."""
        groups, most = self.first_tries, _MOST_SCORED
        if start is not None:
            groups = [[{name: value for name, value in start.items() if name not in _PLAN_FACTS}]]
            most = _MOST_SCORED_FROM_START
        ladders = self.ladders if effort.searches_settings else {}
        found = [climb(score, first, ladders, most if self.is_slow else inf) for first in groups]
        return min(found, key=lambda scored: scored[0])[1]

    def recipe(self, context: BaselineContext, settings: BaselineSettings) -> Recipe:
        return partial(self.build, settings=settings, control=context.control, effort=context.effort)

    def tune(self, context: BaselineContext, trials: Rollouts) -> Tuned:
        paths = self._tuning_paths(context.case)
        race = Race(len(range(trials.tuning_paths)[:paths]))

        def score(settings: BaselineSettings) -> float:
            recipe = self.recipe(context, settings)
            return race.score(partial(trials.tuning_costs, recipe)) if self.is_slow else trials.score(recipe, paths)

        best = self._search_or_follow_blindly(lambda choices: [score(choice) for choice in choices], context)
        return Tuned(best, self.recipe(context, best))

    def _search_or_follow_blindly(self, score: Score, context: BaselineContext) -> BaselineSettings:
        """A top-up can do harm where periods are long and units few, so it is kept only if it beats the plan alone."""
        scores: list[float] = []

        def remembered(choices: Sequence[BaselineSettings]) -> Sequence[float]:
            scores.extend(score(choices))
            return scores[-len(choices) :]

        can_start = context.start is not None and self.first_tries[0][0].keys() <= context.start.keys()
        best = self.search(remembered, context.effort, context.start if can_start else None)
        return dict(_BLIND) if "top_up" in best and score([_BLIND])[0] <= min(scores) else best

    def _tuning_paths(self, case: Case) -> int | None:
        if self.tuning_days is None:
            return None
        hours = 24 * self.tuning_days * min(_LARGE_FLEET / len(case.units), 1)
        return max(ceil(hours / (case.time_periods * case.period_hours)), _FEWEST_PATHS)


class _PlannedOnce(Baseline):
    """In an evaluation each plan is made once, and sent to the workers with the policy."""

    def recipe(self, context: BaselineContext, settings: BaselineSettings) -> Recipe:
        (plan,) = run_all(
            context.pool, [partial(_stored_plan, context.case, settings, context.control, context.effort)]
        )
        return plan

    def tune(self, context: BaselineContext, trials: Rollouts) -> Tuned:
        """Settings are tuned on quick plans. The best one's plan is then polished, and kept if it plays no worse."""
        case, control, pool, effort, _ = context
        paths = self._tuning_paths(case)
        plans: dict[float, ForecastPlan] = {}
        scores: list[float] = []

        def following(settings: BaselineSettings) -> ForecastPlan:
            return replace(plans[settings["margin"]], reaction=_top_up(settings))

        def score(choices: Sequence[BaselineSettings]) -> list[float]:
            margins = sorted({settings["margin"] for settings in choices} - set(plans))
            made = run_all(pool, [partial(quick_plan, case, margin, control, effort) for margin in margins])
            plans.update(zip(margins, made, strict=True))
            scores.extend(trials.score(following(settings), paths) for settings in choices)
            return scores[-len(choices) :]

        settings = self._search_or_follow_blindly(score, context)
        plan = following(settings)
        (polished,) = run_all(pool, [partial(polished_plan, case, settings["margin"], plan)])
        if polished.so_far.cost < plan.so_far.cost and trials.score(polished, paths) <= min(scores):
            settings, plan = settings | {"polished": 1}, polished
        if plan.gap is not None:
            settings = settings | {"plan_gap": plan.gap}
        return Tuned(settings, plan)


def _stored_plan(case: Case, settings: BaselineSettings, control: Control, effort: Effort) -> ForecastPlan:
    """The plan for stored settings. It is polished if it was in tuning, so that a resumed run follows the same one."""
    plan = replace(quick_plan(case, settings["margin"], control, effort), reaction=_top_up(settings))
    return polished_plan(case, settings["margin"], plan) if settings.get("polished") else plan


def _deterministic(case: Case, settings: BaselineSettings, control: Control, effort: Effort) -> Policy:
    return Deterministic(case, settings["margin"], control, _top_up(settings), bool(settings.get("polished")), effort)


def _priority_list(case: Case, settings: BaselineSettings, **_: object) -> Policy:
    kind = ModulatingList if any(unit.modulation for unit in case.units) else PriorityList
    return kind(case, settings["margin"], settings["lead"], settings["hold"])


def _daily(policy: type[DayAhead], case: Case, settings: BaselineSettings, control: Control, effort: Effort) -> Policy:
    return policy(case, settings["margin"], control, _top_up(settings), settings.get("plan_hours", PLAN_HOURS), effort)


def _rolling(case: Case, settings: BaselineSettings, control: Control, effort: Effort) -> Policy:
    reaction = Reaction.rolling(settings["reserve"])
    return DayAhead(case, settings["margin"], control, reaction, settings.get("plan_hours", PLAN_HOURS), effort)


def _top_up(settings: BaselineSettings) -> Reaction | None:
    """Settings that the first release stored have none, and their policies follow the plan blindly."""
    return Reaction.top_up(settings["top_up"]) if "top_up" in settings else None


def _margins(margins: Sequence[float], **others: float) -> list[BaselineSettings]:
    return [{"margin": float(margin)} | others for margin in margins]


_WITH_TOP_UP = {"margin": _PLAN_MARGINS, "top_up": _CAUTIONS}

BASELINES: dict[str, Baseline] = {
    "deterministic": _PlannedOnce(_deterministic, [_margins([0.5, 1.5], top_up=1)], _WITH_TOP_UP, tuning_days=28),
    "priority-list": Baseline(
        _priority_list,
        [_margins(range(4), lead=lead, hold=hold) for lead, hold in ((0, 0), (0, 1), (0.5, 1))],
        {"margin": _MARGINS},
    ),
    "day-ahead": Baseline(
        partial(_daily, DayAhead), [_margins([0.5], top_up=1)], _WITH_TOP_UP, tuning_days=28, is_slow=True
    ),
    "two-stage": Baseline(
        partial(_daily, TwoStagePolicy), [_margins([0.5], top_up=1)], _WITH_TOP_UP, tuning_days=8, is_slow=True
    ),
    "rolling": Baseline(
        _rolling,
        [_margins([0.5], reserve=1)],
        {"margin": _PLAN_MARGINS, "reserve": _CAUTIONS},
        tuning_days=28,
        is_slow=True,
    ),
}
