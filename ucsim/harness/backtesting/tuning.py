"""Tuning a baseline as an operator could: by playing the last week's real days again under each setting."""

from collections.abc import Callable, Sequence
from functools import partial

from ucsim.harness.backtesting.played_day import first_start, play_day
from ucsim.harness.backtesting.request import BacktestRequest
from ucsim.model.case import Case
from ucsim.model.recording import DAY_HOURS
from ucsim.policies.baselines.catalogue import BASELINES
from ucsim.policies.baselines.day_ahead import periods_past_midnight
from ucsim.policies.baselines.tuning.settings_search import BaselineSettings
from ucsim.policies.protocol import Control, Recipe
from ucsim.scenarios.events import Events
from ucsim.scenarios.real_days import RealDays
from ucsim.workers.pool import Pool, run_all

_SHORTEST_WAIT_DAYS, _LONGEST_WAIT_DAYS = 7, 91


def tuning_days(days: RealDays) -> list[int]:
    """The first day, and then whenever the history has grown fourfold, or a season has passed."""
    found, day = [], 0
    while day < days.count:
        found.append(day)
        history = days.first // DAY_HOURS + day
        day += min(max(3 * history, _SHORTEST_WAIT_DAYS), _LONGEST_WAIT_DAYS)
    return found


def baseline_case(days: RealDays, day: int) -> Case:
    """The day's case. If today's orders bring starts near or past the horizon's end, it goes on with a tail."""
    needed = DAY_HOURS + periods_past_midnight(days.recording.units.values(), period_hours=1.0)
    return days.case(day, max(needed - days.horizon, 0))


def baseline_recipe(name: str, settings: BaselineSettings, request: BacktestRequest) -> Recipe:
    settings = settings | {"plan_hours": request.days.horizon}
    return partial(BASELINES[name].build, settings=settings, control=request.control, effort=request.effort)


def tuned_settings(
    name: str,
    request: BacktestRequest,
    day: int,
    earlier: BaselineSettings | None,
    pool: Pool,
    on_trial: Callable[[], None],
) -> BaselineSettings:
    """The best settings on the days before `day`. `on_trial` is called after each setting is scored."""
    rehearsal = request.days.rehearsal(day, request.effort.rehearsed_days)
    cases = [baseline_case(rehearsal, number) for number in range(rehearsal.count)]
    trials = [(case, rehearsal.events(number, case)) for number, case in enumerate(cases)]

    def score(choices: Sequence[BaselineSettings]) -> list[float]:
        recipes = (baseline_recipe(name, settings, request) for settings in choices)
        costs = []
        for cost in run_all(pool, [partial(_cost_less_luck, recipe, trials, request.control) for recipe in recipes]):
            costs.append(cost)
            on_trial()
        return costs

    return BASELINES[name].search(score, request.effort, earlier)


def _cost_less_luck(recipe: Recipe, trials: list[tuple[Case, Events]], control: Control) -> float:
    """A week holds too few shortages to judge a margin by, so each hour is charged the shortage that it risked."""
    start, total = first_start(trials[0][0]), 0.0
    for case, events in trials:
        day = play_day(recipe, case, start, events, control, keep_accounts=False)
        start, total = day.end, total + day.episode.cost - day.episode.luck
    return total
