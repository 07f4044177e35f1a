"""The suite's real test weeks. They never change, so every option is pinned here and none is left to a default."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import date, timedelta
from json import dumps
from pathlib import Path
from typing import Any

from ucsim.errors import InputError
from ucsim.harness.backtesting.request import BacktestRequest, checked_backtest
from ucsim.harness.backtesting.result import Backtest
from ucsim.harness.backtesting.run import BacktestRun, journal_of
from ucsim.harness.evaluation_result import PERFECT_INFORMATION
from ucsim.harness.journal import POLICY_VERSION
from ucsim.harness.request import digest
from ucsim.harness.run_folder import BuiltInResults, library_versions, run_folder
from ucsim.harness.warmup import compile_kernels
from ucsim.model.case import Case
from ucsim.model.costs.gaps import relative_gap
from ucsim.model.costs.sizes import Sizes
from ucsim.model.progress import Progress
from ucsim.model.recording import DAY_HOURS, Recording
from ucsim.policies.plugins.by_name import importable
from ucsim.policies.protocol import Control
from ucsim.scenarios.real_days import real_days, series_of
from ucsim.scenarios.real_options import SpanOptions
from ucsim.workers.opening import open_pool
from ucsim.workers.pool import Pool

MONDAYS = tuple(date(2020, 1, 20) + timedelta(weeks=4 * k) for k in range(13))
SPAN = SpanOptions(
    first_day=MONDAYS[0],
    days=7,
    horizon=48,
    shortage_price=2000.0,
    without=("network", "notice", "reserve", "outages"),
    states=8,
    seed=0,
)
_SHARED_SETTINGS = ("days", "horizon", "without", "shortage_price", "states", "control", "policies", "policy_files")


@dataclass(frozen=True)
class Score:
    """One policy over all the weeks."""

    total: float
    costs: list[float]
    """By week."""
    gap: float | None
    over_dadp: float | None
    unserved_mwh: float
    seconds_per_decision: float


@dataclass(frozen=True)
class WeekScores:
    settings: dict[str, Any]
    """Scores can be compared only if its "data" is the same."""
    bound: float | None
    """The sum of the weeks' bounds from perfect information. Each week starts afresh, so they do add up."""
    policies: dict[str, Score]
    """Those that finished every week."""
    weeks: list[Backtest] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {
            "settings": self.settings,
            "bounds": {} if self.bound is None else {PERFECT_INFORMATION: {"value": self.bound}},
            "policies": {name: asdict(score) for name, score in self.policies.items()},
            "failures": {name: reason for week in self.weeks for name, reason in week.failures.items()},
        }


def checked_weeks(folder: Path, policies: Sequence[str], control: Control, for_cluster: bool) -> list[BacktestRequest]:
    """A backtest for each test week. The folder is read once."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder; give a copy of RTS-GMLC")
    first = checked_backtest(folder, None, SPAN._replace(first_day=MONDAYS[0]), policies, control, for_cluster)
    weeks = (real_days(first.days.recording, day, SPAN.days, SPAN.horizon, SPAN.shortage_price) for day in MONDAYS)
    return [replace(first, days=replace(days, states=first.days.states, seed=first.days.seed)) for days in weeks]


def play_weeks(
    requests: Sequence[BacktestRequest], cache: Path, workers: int | None, address: str | None, progress: Progress
) -> WeekScores:
    first, weeks = requests[0], list[Backtest]()
    policies = first.policies
    with importable(policies.values()), open_pool(workers, len(first.days.recording.units), address) as pool:
        compile_kernels(pool)
        for request in requests:
            weeks.append(_play_week(replace(request, policies=policies), cache, pool, progress))
            policies = {name: recipe for name, recipe in policies.items() if name in weeks[-1].policies}
    settings = {key: weeks[0].settings[key] for key in (*_SHARED_SETTINGS, "units", "imbalance", "versions")}
    settings |= {"data": data_digest(first.days.recording), "weeks": [week.dates[0] for week in weeks]}
    bound = None
    if all(week.bounds for week in weeks):
        bound = sum(week.bounds[PERFECT_INFORMATION].value for week in weeks)
    return WeekScores(settings, bound, {name: _score(name, weeks, bound) for name in policies}, weeks)


def data_digest(recording: Recording) -> str:
    """Of the fleet and of every series. Days outside the test weeks count too, since policies are fitted on them."""
    fleet = Case(time_periods=1, demand=(0.0,), thermal_generators=recording.units, storage=recording.storage)
    return digest(b"".join([fleet.fingerprint().encode(), *(mw.tobytes() for _, mw in series_of(recording))]))


def _play_week(request: BacktestRequest, cache: Path, pool: Pool, progress: Progress) -> Backtest:
    case, monday = request.days.as_it_happened(), request.days.date_of(0)
    # One folder serves every choice of policies.
    settings = replace(request, policies={}).settings() | {"command": "leaderboard", "versions": library_versions()}
    path = cache / f"week-{monday}-{digest(dumps([settings, POLICY_VERSION]).encode())}"
    with run_folder(path, case, settings):
        folder = BuiltInResults(path, [journal_of(name) for name, recipe in request.policies.items() if recipe])
        run = BacktestRun(request, case, pool, folder, lambda stage, *steps: progress(f"{monday}: {stage}", *steps))
        run.play_policies()
        run.solve_with_perfect_information()
        return run.result()


def _score(name: str, weeks: Sequence[Backtest], bound: float | None) -> Score:
    results = [week.policies[name] for week in weeks]
    total = sum(result.total for result in results)
    over_dadp = None
    if name != "dadp" and all("dadp" in week.policies for week in weeks):
        over_dadp = total - sum(week.policies["dadp"].total for week in weeks)
    negligible = sum(Sizes.of(week.case).negligible_cost for week in weeks)
    return Score(
        total=total,
        costs=[result.total for result in results],
        gap=None if bound is None else relative_gap(total, bound, negligible),
        over_dadp=over_dadp,
        unserved_mwh=sum(result.unserved_mwh for result in results),
        seconds_per_decision=sum(result.seconds for result in results) / (len(weeks) * SPAN.days * DAY_HOURS),
    )
