"""Perfect information over a span of real days: a proven lower bound, and a schedule made with the future known.

A long span is planned a week at a time, each week looking two days further, from where the last one left off. The
weeks' bounds do not add up to a bound, since each starts from one schedule's state. Their prices do give one: the
Lagrangian dual of the whole span is a lower bound at any prices, and is quick to evaluate.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ucsim.agents.scheduling.agent_group import agents_of, remote_agents
from ucsim.arrays import Bools, Floats
from ucsim.errors import FalseBoundError
from ucsim.formulation.problem import Problem
from ucsim.harness.backtesting.played_day import PlayedDay, play_day
from ucsim.model.case import Case
from ucsim.model.recording import DAY_HOURS
from ucsim.planners.duals.multipliers import MarketPrices
from ucsim.planners.duals.spatial import SpatialDual
from ucsim.planners.gap_closing import close_by_milp
from ucsim.planners.methods import plan_by_duals
from ucsim.policies.effort import DEFAULT_EFFORT, Effort
from ucsim.policies.protocol import Policy
from ucsim.scenarios.events import Events
from ucsim.scenarios.real_days import DayStart, RealDays
from ucsim.sim.simulator import Observation
from ucsim.solvers.deadline import Deadline
from ucsim.workers.pool import Pool

_WEEK_DAYS = 7
_OVERLAP_DAYS = 2
_GAP, _MILP_GAP = 0.005, 1e-4
_MOST_STATUSES_FOR_MILP = 2000  # units × hours


class PlannedWeek(NamedTuple):
    days: list[PlayedDay]
    prices: MarketPrices
    """For the hours of those days."""
    bound: float
    """For all the hours that were planned, from the week's own start."""

    def row(self) -> dict[str, Any]:
        energy, (reserve, *others), lines = self.prices
        row = {"days": [day.row() for day in self.days], "prices": energy.tolist(), "bound": self.bound}
        if reserve.any():
            row["reserve_prices"] = reserve.tolist()
        if others:
            row["requirement_prices"] = [prices.tolist() for prices in others]
        if lines:
            row["line_prices"] = [[*limit, prices.tolist()] for limit, prices in lines.items()]
        return row

    @staticmethod
    def of_row(row: dict[str, Any]) -> "PlannedWeek":
        energy = np.array(row["prices"])
        lines = {(line, condition): np.array(prices) for line, condition, prices in row.get("line_prices", ())}
        by_row = [row.get("reserve_prices", 0 * energy), *row.get("requirement_prices", ())]
        prices = MarketPrices(energy, np.array(by_row), lines)
        return PlannedWeek([PlayedDay.of_row(day) for day in row["days"]], prices, row["bound"])


class _Replay(NamedTuple):
    """A policy that does as a schedule says. Its arrays are by [unit or flow, hour]."""

    requests: Bools
    output: Floats
    plant_flows: Floats

    def recipe(self, _: Case) -> Policy:
        return self

    def commit(self, observation: Observation) -> Bools:
        return self.requests[:, observation.period]

    def dispatch(self, observation: Observation) -> Floats:
        return self.output[:, observation.period]

    def flows(self, observation: Observation) -> Floats:
        return self.plant_flows[:, observation.period]


def week_starts(days: RealDays) -> range:
    return range(0, days.count, _WEEK_DAYS)


def plan_week(
    days: RealDays, first_day: int, start: DayStart, pool: Pool, effort: Effort = DEFAULT_EFFORT
) -> PlannedWeek:
    """The schedule is played on the simulator, so that its days are costed just as a policy's are."""
    kept = range(first_day, min(first_day + _WEEK_DAYS, days.count))
    problem = _problem(days, range(first_day, min(kept.stop + _overlap(days), days.count)), start)
    settings = effort.plan_settings(problem, _GAP)
    with remote_agents(problem, pool) as agents:
        so_far = plan_by_duals(problem, settings, Deadline(), agents)
    if problem.fleet.limits.size <= _MOST_STATUSES_FOR_MILP:
        close_by_milp(problem, so_far, _MILP_GAP)
    if so_far.fault:
        raise FalseBoundError(so_far.fault)
    schedule, played = so_far.schedule(), []
    # Orders are placed over the whole plan, so a day also gives notice of the next day's or the next week's starts.
    requests, flows = problem.fleet.requests(schedule.on), problem.flows(schedule)
    for day in kept:
        hours = slice((day - first_day) * DAY_HOURS, (day + 1 - first_day) * DAY_HOURS)
        replay = _Replay(requests[:, hours], schedule.output[:, hours], flows[:, hours])
        events = Events(np.zeros(DAY_HOURS, dtype=np.int64), days.available_on(range(day, day + 1)))
        played.append(play_day(replay.recipe, days.as_it_happened(range(day, day + 1)), start, events, "full"))
        start = played[-1].end
    assert so_far.prices is not None
    return PlannedWeek(played, so_far.prices.during(slice(len(kept) * DAY_HOURS)), so_far.bound)


def span_bound(days: RealDays, weeks: list[PlannedWeek], start: DayStart) -> float:
    """A lower bound on the cost of every schedule over all the days, from `start`."""
    if days.count <= _WEEK_DAYS + _overlap(days):
        return weeks[0].bound
    problem = _problem(days, range(days.count), start)
    prices = MarketPrices.joined([week.prices for week in weeks])
    if problem.lines:
        problem.lines.watch_priced(prices.lines)
    return SpatialDual(problem, agents_of(problem), prices).bound_at_start()


def _overlap(days: RealDays) -> int:
    """The days that a week looks further. They cover every start that must be ordered within the week."""
    return _OVERLAP_DAYS + max(unit.start_notice for unit in days.recording.units.values()) // DAY_HOURS


def _problem(days: RealDays, planned: range, start: DayStart) -> Problem:
    problem = Problem.for_simulation(start.applied_to(days.as_it_happened(planned)))
    available = days.available_on(planned)
    if available is None:
        return problem
    fleet = replace(problem.fleet, initial=problem.fleet.initial._replace(available=start.available))
    return replace(problem, fleet=fleet.with_outages(available.T))
