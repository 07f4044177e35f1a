"""The work of a backtest, kept in the run folder a day at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count

from ucsim.errors import FalseBoundError, NoSolutionError
from ucsim.harness.backtesting.dadp_day import play_dadp_day
from ucsim.harness.backtesting.perfect_information import PlannedWeek, plan_week, span_bound, week_starts
from ucsim.harness.backtesting.played_day import PlayedDay, first_start, play_day
from ucsim.harness.backtesting.request import BacktestRequest
from ucsim.harness.backtesting.result import Backtest, SpanBound, daily, real_costs
from ucsim.harness.backtesting.stored_prices import prices_after, store_prices
from ucsim.harness.backtesting.tuning import baseline_case, baseline_recipe, tuned_settings, tuning_days
from ucsim.harness.evaluation_result import PERFECT_INFORMATION
from ucsim.harness.journal import Journal, Row, mixed_versions
from ucsim.harness.run_folder import RunFolder
from ucsim.model.case import Case
from ucsim.model.costs.gaps import contradiction, contradicts
from ucsim.model.costs.sizes import Sizes
from ucsim.model.progress import Progress
from ucsim.policies.baselines.catalogue import BASELINES
from ucsim.policies.baselines.tuning.settings_search import BaselineSettings
from ucsim.policies.dadp.tree.tree_policy import ONE_STEP, TREE
from ucsim.policies.episode import PolicyError
from ucsim.policies.protocol import Control, Recipe
from ucsim.scenarios.events import Events
from ucsim.scenarios.real_days import DayStart
from ucsim.workers.pool import LocalPool, Pool, run_all

FEWEST_UNITS_TO_SPREAD = 100  # a smaller fleet answers prices sooner than the workers can be asked


@dataclass
class BacktestRun:
    """A policy or a bound that fails is recorded, and the others go on."""

    request: BacktestRequest
    case: Case
    """All the days, as they happened."""
    pool: Pool
    folder: RunFolder
    progress: Progress
    _played: dict[str, list[PlayedDay]] = field(default_factory=dict)
    _tuned: dict[str, dict[int, BaselineSettings]] = field(default_factory=dict)
    _failures: dict[str, str] = field(default_factory=dict)
    _bound: SpanBound | None = None
    _notes: list[str] = field(default_factory=list)

    def play_policies(self) -> None:
        """DADP spreads a large fleet over the workers. The other policies then play side by side, a worker each."""
        others = [name for name in self.request.policies if name != "dadp"]
        if "dadp" in self.request.policies:
            self._play_dadp()
        for name in others:
            if name in BASELINES:
                self._tune(name)
        self._play_together(others)

    def solve_with_perfect_information(self) -> None:
        try:
            weeks = self._plan_weeks()
            value = span_bound(self.request.days, weeks, first_start(self.case))
            self._played[PERFECT_INFORMATION] = [day for week in weeks for day in week.days]
            totals = {name: float(daily(played, "cost").sum()) for name, played in self._played.items()}
            name = min((name for name in reversed(totals) if name not in self._failures), key=totals.__getitem__)
            if contradicts(totals[name], value, Sizes.of(self.case).negligible_cost):
                raise FalseBoundError(contradiction(value, totals[name], name))
            # What a policy did is a schedule too, and hindsight takes the cheapest that is known.
            self._played[PERFECT_INFORMATION] = self._played[name]
            costs = daily(self._played[PERFECT_INFORMATION], "cost")
            self._bound = SpanBound(value, float(costs.sum()), costs.tolist())
        except (FalseBoundError, NoSolutionError) as error:
            self._failures[PERFECT_INFORMATION] = str(error)

    def result(self) -> Backtest:
        request, days = self.request, self.request.days
        dates = [days.date_of(day).isoformat() for day in range(days.count)]
        played = [name for name in (*request.policies, PERFECT_INFORMATION) if name in self._played]
        finished = [name for name in played if name not in self._failures]
        tuned = {name: {dates[day]: chosen for day, chosen in by_day.items()} for name, by_day in self._tuned.items()}
        renewables = days.recording.renewables.items()
        models = {dates[day]: days.model(day) for day in range(days.count) if days.fitted_on(day) == day}
        return Backtest(
            settings=request.description() | request.settings() | self._dadp_lookahead(),
            dates=dates,
            bounds={PERFECT_INFORMATION: self._bound} if self._bound else {},
            policies={
                name: real_costs(self._played[name], self._bound, self.case, tuned.get(name, {}))
                for name in finished
                if name != PERFECT_INFORMATION
            },
            failures=self._failures,
            models={first_used: model.summary() for first_used, model in models.items()},
            wind=[name for name, _ in renewables if any(name in model.relief.wind for model in models.values())],
            notes=[*request.notes, *self._notes],
            case=self.case,
            days={name: self._played[name] for name in finished},
            forecasts={
                "load": days.recording.load.forecast[days.hours],
                "renewables": {name: renewable.maximum.forecast[days.hours] for name, renewable in renewables},
            },
        )

    def _dadp_lookahead(self) -> dict[str, str]:
        """Stored days may have been played with the other one."""
        used = sorted({TREE if day.is_by_tree else ONE_STEP for day in self._played.get("dadp", ())})
        return {"dadp_lookahead": " and ".join(used)} if used else {}

    @property
    def _pool_for_units(self) -> Pool:
        return self.pool if len(self.case.units) >= FEWEST_UNITS_TO_SPREAD else LocalPool()

    def _start_of(self, name: str) -> DayStart:
        played = self._played[name]
        return played[-1].end if played else first_start(self.case)

    def _play_dadp(self) -> None:
        days = self.request.days
        played, journal = self._played.setdefault("dadp", []), self._days_of("dadp")

        def play(stored: int) -> Iterator[Row]:
            prices = prices_after(journal.file, stored - 1) if journal.file and 0 < stored < days.count else None
            for day in range(stored, days.count):
                new, prices = play_dadp_day(self.request, day, self._start_of("dadp"), prices, self._pool_for_units)
                if journal.file:
                    store_prices(journal.file, day, prices)
                yield new.row()

        self.progress("Playing dadp", 0, days.count)
        try:
            for day in journal.resume(play):
                played.append(day)
                self.progress("Playing dadp", len(played), days.count)
        except PolicyError as error:
            self._failures["dadp"] = f"{days.date_of(len(played))}, {error}"
        self._notes += mixed_versions("dadp", journal)

    def _days_of(self, policy: str) -> Journal[PlayedDay]:
        return self.folder.journal(journal_of(policy), "day", PlayedDay.of_row)

    def _tune(self, name: str) -> None:
        due = tuning_days(self.request.days)
        tuned = self._tuned[name] = {}
        tried = count(1)

        def on_trial() -> None:
            self.progress(f"Tuning {name}", next(tried), None)

        def tune(stored: int) -> Iterator[Row]:
            for day in due[stored:]:
                earlier = tuned[max(tuned)] if tuned else None
                yield tuned_settings(name, self.request, day, earlier, self.pool, on_trial)

        self.progress(f"Tuning {name}", 0, None)
        try:
            for settings in self.folder.journal(f"settings of {name}", "tuning", dict).resume(tune):
                tuned[due[len(tuned)]] = settings
        except PolicyError as error:
            self._failures[name] = f"its tuning, {error}"

    def _play_together(self, names: list[str]) -> None:
        days, control = self.request.days, self.request.control
        journals = {name: self._days_of(name) for name in names}
        self._played |= {name: journal.stored() for name, journal in journals.items()}
        for day in range(days.count):
            due = [name for name in names if len(self._played[name]) == day and name not in self._failures]
            if not due:
                continue
            self.progress(f"Playing {', '.join(names)}", day, days.count)
            case = days.case(day)
            events = days.events(day, case)
            longer = baseline_case(days, day) if set(due) & set(BASELINES) else case
            jobs = [
                partial(_attempt, self._recipe(name, day), known, self._start_of(name), events, control)
                for name, known in ((name, longer if name in BASELINES else case) for name in due)
            ]
            for name, outcome in zip(due, list(run_all(self.pool, jobs)), strict=True):
                if isinstance(outcome, str):
                    self._failures[name] = f"{days.date_of(day)}, {outcome}"
                else:
                    self._played[name].append(journals[name].append(outcome))
            self.progress(f"Playing {', '.join(names)}", day + 1, days.count)
        self._notes += [note for name in names if name in BASELINES for note in mixed_versions(name, journals[name])]

    def _recipe(self, name: str, day: int) -> Recipe:
        if recipe := self.request.policies[name]:
            return recipe
        settings = self._tuned[name][max(tuned_on for tuned_on in self._tuned[name] if tuned_on <= day)]
        return baseline_recipe(name, settings, self.request)

    def _plan_weeks(self) -> list[PlannedWeek]:
        days, weeks = self.request.days, list[PlannedWeek]()
        first_days = week_starts(days)

        def plan(stored: int) -> Iterator[Row]:
            for first_day in first_days[stored:]:
                start = weeks[-1].days[-1].end if weeks else first_start(self.case)
                yield plan_week(days, first_day, start, self._pool_for_units, self.request.effort).row()

        self.progress("Solving with perfect information", 0, len(first_days))
        for week in self.folder.journal(PERFECT_INFORMATION, "week", PlannedWeek.of_row).resume(plan):
            weeks.append(week)
            self.progress("Solving with perfect information", len(weeks), len(first_days))
        return weeks


def journal_of(policy: str) -> str:
    """No name of a user's policy can give that of another journal."""
    return f"days of {policy}"


def _attempt(recipe: Recipe, case: Case, start: DayStart, events: Events, control: Control) -> Row | str:
    """The day's row, or what went wrong with the policy."""
    try:
        return play_day(recipe, case, start, events, control).row()
    except PolicyError as error:
        return str(error)
