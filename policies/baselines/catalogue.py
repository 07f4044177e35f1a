"""The built-in baselines by name, and the tuning of their margins."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ucsim.model.case import Case
from ucsim.policies.baselines.day_ahead import DayAhead
from ucsim.policies.baselines.deterministic import ForecastPlan, polished_plan, quick_plan
from ucsim.policies.baselines.priority_list import PriorityList
from ucsim.policies.baselines.two_stage_policy import TwoStagePolicy
from ucsim.policies.protocol import Control, Recipe
from ucsim.policies.rollouts import Rollouts
from ucsim.workers.pool import Pool, run_all

BaselineSettings = dict[str, float]

_MARGINS = (0.0, 1.0, 2.0, 3.0)  # standard deviations of demand
_LIKELY_MARGIN, _WIDEST_MARGIN = 2.0, 8.0


class BaselineContext(NamedTuple):
    case: Case
    control: Control
    pool: Pool


class Tuned(NamedTuple):
    score: float
    settings: BaselineSettings
    recipe: Recipe


@dataclass(frozen=True)
class Baseline:
    recipes: Callable[[BaselineContext, Sequence[BaselineSettings]], Sequence[Recipe]]
    variants: Sequence[BaselineSettings] = ({},)
    """Settings other than the margin, which is tuned for each."""
    is_slow: bool = False
    """Whether it plans inside its episodes, and so is tuned on fewer margins."""

    def tune(self, context: BaselineContext, trials: Rollouts) -> Tuned:
        return min((self._tune_margin(context, trials, variant) for variant in self.variants), key=_score)

    def _tune_margin(self, context: BaselineContext, trials: Rollouts, variant: BaselineSettings) -> Tuned:
        """Try whole margins, or only a likely one if episodes are slow.

        Then take half steps from the best margin, until both of its neighbours are worse.
        """
        tried: list[Tuned] = []

        def best_margin_after(margins: Sequence[float]) -> float:
            choices = [{"margin": margin} | variant for margin in margins]
            for settings, recipe in zip(choices, self.recipes(context, choices), strict=True):
                tried.append(Tuned(trials.score(recipe), settings, recipe))
            return min(tried, key=_score).settings["margin"]

        margins = [_LIKELY_MARGIN] if self.is_slow else list(_MARGINS)
        while margins:
            best = best_margin_after(margins)
            known = [tuned.settings["margin"] for tuned in tried]
            margins = [near for near in (best - 0.5, best + 0.5) if 0 <= near <= _WIDEST_MARGIN and near not in known]
        return min(tried, key=_score)


def _score(tuned: Tuned) -> float:
    return tuned.score


class _PolishedBaseline(Baseline):
    """Margins are tuned on quick plans. The best one's plan is then polished, and kept if it plays no worse."""

    def tune(self, context: BaselineContext, trials: Rollouts) -> Tuned:
        score, settings, plan = super().tune(context, trials)
        assert isinstance(plan, ForecastPlan)
        (polished,) = run_all(context.pool, [partial(polished_plan, context.case, settings["margin"], plan)])
        if polished.so_far.cost < plan.so_far.cost and (polished_score := trials.score(polished)) <= score:
            score, settings, plan = polished_score, settings | {"polished": 1}, polished
        if plan.gap is not None:
            settings = settings | {"plan_gap": plan.gap}
        return Tuned(score, settings, plan)


def _deterministic(context: BaselineContext, choices: Sequence[BaselineSettings]) -> list[Recipe]:
    return list(
        run_all(context.pool, [partial(_plan, context.case, settings, context.control) for settings in choices])
    )


def _plan(case: Case, settings: BaselineSettings, control: Control) -> ForecastPlan:
    """The plan for stored settings. It is polished if it was in tuning, so that a resumed run follows the same one."""
    plan = quick_plan(case, settings["margin"], control)
    return polished_plan(case, settings["margin"], plan) if settings.get("polished") else plan


def _priority_list(_: BaselineContext, choices: Sequence[BaselineSettings]) -> list[Recipe]:
    return [
        partial(PriorityList, margin=settings["margin"], lead=settings["lead"], hold=settings["hold"])
        for settings in choices
    ]


def _replanning(policy: type[DayAhead], context: BaselineContext, choices: Sequence[BaselineSettings]) -> list[Recipe]:
    return [partial(policy, control=context.control, margin=settings["margin"]) for settings in choices]


BASELINES: dict[str, Baseline] = {
    "deterministic": _PolishedBaseline(_deterministic),
    "priority-list": Baseline(
        _priority_list, [{"lead": lead, "hold": hold} for lead, hold in ((0, 0), (0, 1), (0.5, 1))]
    ),
    "day-ahead": Baseline(partial(_replanning, DayAhead), is_slow=True),
    "two-stage": Baseline(partial(_replanning, TwoStagePolicy), is_slow=True),
}
