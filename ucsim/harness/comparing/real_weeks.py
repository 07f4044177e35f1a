"""Each system through the same real days, in a row, once for each draw of outages.

A job is one week of one draw. Those of all systems and draws go side by side.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from ucsim.harness.backtesting.dadp_day import play_dadp_day
from ucsim.harness.backtesting.perfect_information import PlannedWeek, plan_week, span_bound, week_starts
from ucsim.harness.backtesting.played_day import PlayedDay, first_start, play_day
from ucsim.harness.backtesting.request import BacktestRequest
from ucsim.harness.backtesting.tuning import baseline_case, baseline_recipe, tuned_settings, tuning_days
from ucsim.harness.comparing.study import StudyPolicy, System
from ucsim.harness.journal import Journal, Row, mixed_versions
from ucsim.harness.request import digest
from ucsim.harness.run_folder import RunFolder
from ucsim.model.progress import Progress
from ucsim.policies.baselines.catalogue import BASELINES
from ucsim.policies.baselines.tuning.settings_search import BaselineSettings
from ucsim.policies.episode import Episode
from ucsim.scenarios.real_days import DayStart, RealDays
from ucsim.workers.pool import LocalPool, Pool, run_all


class RealPlay(NamedTuple):
    """One draw."""

    days: list[Episode]
    bound: float
    """From perfect information."""


class _Week(NamedTuple):
    """Only its last days, of the policy and of the plan, are kept in full."""

    days: list[Episode]
    end: DayStart
    plan: PlannedWeek
    settings: BaselineSettings | None
    span_bound: float | None
    """In the last week."""

    @staticmethod
    def of_row(row: Row) -> "_Week":
        days, end = [Episode.of_row(day) for day in row["days"]], PlayedDay.of_row(row["last"]).end
        return _Week(days, end, PlannedWeek.of_row(row["plan"]), row["settings"], row["span_bound"])


@dataclass
class _Draw:
    days: RealDays
    journal: Journal[_Week]
    weeks: list[_Week] = field(default_factory=list)


def days_key(days: RealDays) -> str:
    """Equal for days that would be played alike."""
    settings = BacktestRequest(days, {}, "full", [], [], []).settings()
    return digest(f"{settings} {days.as_it_happened().fingerprint()}".encode())


def play_real(
    systems: Sequence[System[RealDays]],
    draws: int,
    operation: StudyPolicy,
    pool: Pool,
    folder: RunFolder,
    progress: Progress,
    notes: list[str],
) -> list[list[RealPlay]]:
    """By system and draw."""
    keys = [days_key(system.world) for system in systems]
    runs = {
        (key, draw): _Draw(replace(system.world, draw=draw), folder.journal(f"{key} {draw}", "week", _Week.of_row))
        for key, system in zip(keys, systems, strict=True)
        for draw in range(draws)
    }
    for run in runs.values():
        run.weeks = run.journal.stored()
    base, count = runs[keys[0], 0], len(week_starts(systems[0].world))
    while due := [run for run in runs.values() if len(run.weeks) < count]:
        progress("Playing weeks", sum(len(run.weeks) for run in runs.values()), count * len(runs))
        if operation.policy in BASELINES and not base.weeks:
            due = [base]  # the others' tuning starts from its settings
        settings = base.weeks[0].settings if base.weeks else None
        jobs = [partial(_next_week, run.days, run.weeks, operation, settings) for run in due]
        for run, row in zip(due, run_all(pool, jobs), strict=True):
            run.weeks.append(run.journal.append(row))
    progress("Playing weeks", count * len(runs), count * len(runs))
    notes += mixed_versions(operation.policy, *(run.journal for run in runs.values()))
    return [[_whole(runs[key, draw].weeks) for draw in range(draws)] for key in keys]


def _whole(weeks: list[_Week]) -> RealPlay:
    assert weeks[-1].span_bound is not None
    return RealPlay([day for week in weeks for day in week.days], weeks[-1].span_bound)


def _next_week(days: RealDays, before: list[_Week], operation: StudyPolicy, settings: BaselineSettings | None) -> Row:
    """`dadp` finds its prices afresh each week, so that a resumed study goes on exactly as it would have."""
    name, recipe, control, _, effort = operation
    starts, first, pool = week_starts(days), first_start(days.as_it_happened(range(1))), LocalPool()
    week = range(days.count)[starts[len(before)] :][: starts.step]
    start, settings = (before[-1].end, before[-1].settings) if before else (first, settings)
    request, prices, played = BacktestRequest(days, {}, control, [], [], [], effort), None, []
    for day in week:
        if name == "dadp":
            new, prices = play_dadp_day(request, day, start, prices, pool)
        else:
            if name in BASELINES and day in tuning_days(days):
                settings = tuned_settings(name, request, day, settings, pool, lambda: None)
            case = days.case(day)
            known = case if recipe else baseline_case(days, day)
            new = play_day(
                recipe or baseline_recipe(name, settings or {}, request), known, start, days.events(day, case), control
            )
        played.append(new)
        start = played[-1].end
    plan = plan_week(days, week.start, before[-1].plan.days[-1].end if before else first, pool, effort)
    plans = [*(each.plan for each in before), plan]
    return {
        "days": [day.episode.row() for day in played],
        "last": played[-1].row(),
        "plan": plan._replace(days=plan.days[-1:]).row(),
        "settings": settings,
        "span_bound": span_bound(days, plans, first) if week.stop == days.count else None,
    }
