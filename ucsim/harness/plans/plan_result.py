"""A finished plan: its schedule, bound, status and prices."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import NoSolutionError
from ucsim.formats.result_tables import as_frames, tidy_rows
from ucsim.formulation.network_limits import BusBalance, NetworkLimits
from ucsim.formulation.problem import Candidate, Problem
from ucsim.model.case import Case
from ucsim.model.costs.gaps import relative_gap
from ucsim.model.coupling.allocation import held_by_provider, with_held
from ucsim.model.schedule import schedule_document
from ucsim.pickling import PickledAsData
from ucsim.planners.best_so_far import BestSoFar
from ucsim.planners.duals.multipliers import MarketPrices
from ucsim.planners.kept_water import with_water_kept
from ucsim.sim.physics.plant_dynamics import Plants
from ucsim.solvers.deadline import Deadline, OutOfTimeError

if TYPE_CHECKING:
    from pandas import DataFrame

FALSE_BOUND = "false bound"


@dataclass(frozen=True)
class Plan(PickledAsData):
    """What `plan` returns: a schedule, how far from the best it can be, and prices.

    Attributes:
        case: The case that was planned.
        method: The method that made the plan.
        status: "solved" if the gap that was asked for is proven. Otherwise it says why not: "time limit",
            "interrupted", "gap not reached" or "false bound". The schedule is valid under every status.
        cost: The cost of the schedule.
        lower_bound: No schedule costs less than this. For "two-stage" it bounds that method's objective, which is
            `details["two_stage"]["objective"]`. None if no bound was proven.
        gap: (cost − lower bound) / cost, so 0.01 is 1%; for "two-stage", the objective takes the cost's place. None
            if there is no bound, or if the cost is zero and the bound is not.
        schedule: As in a schedule file. `schedule["units"][name]` has the lists "on", "mw" and "reserve", by period.
            With a network, "line_flows" has each line's MW.
        prices: The "energy" and "reserve" prices per MWh by period, if the method gives any. With a network, "buses"
            has each bus's price.
        details: The "seconds" taken, the search's "log", and what else the method reports.
        settings: The options and library versions that are needed to repeat the plan.

    Example:
        >>> import ucsim
        >>> plan = ucsim.plan(ucsim.load_case("ten-unit", hours=4), workers=0)
        >>> plan.gap <= 0.01
        True
        >>> len(plan.schedule["units"]), len(plan.prices["energy"])
        (10, 4)
    """

    case: Case = field(repr=False)
    method: str
    status: str
    cost: float
    lower_bound: float | None
    gap: float | None
    schedule: dict[str, Any] = field(repr=False)
    prices: dict[str, Any] = field(repr=False)
    details: dict[str, Any] = field(repr=False)
    settings: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def depends_on_timing(self) -> bool:
        """Whether the clock or Ctrl-C ended any step, so that another run may give another answer."""
        return self.status in ("time limit", "interrupted") or "hurried" in self.details

    @property
    def fault(self) -> str | None:
        """With the status `false bound`: which bound lay above which cost. The schedule is still valid."""
        return self.details.get("fault")

    def tables(self) -> dict[str, "DataFrame"]:
        """Tidy pandas frames: "commitment", "output", "levels", "flows" and "prices"."""
        return as_frames(tidy_rows(self.case, self.schedule, self.prices))

    def to_dict(self) -> dict[str, Any]:
        """The JSON form: a schedule, with the rest added."""
        head = {
            "case": self.case.name,
            "method": self.method,
            "status": self.status,
            "depends_on_timing": self.depends_on_timing,
        }
        return (
            head
            | self.schedule
            | {"lower_bound": self.lower_bound, "gap": self.gap, "prices": self.prices}
            | self.details
            | {"settings": self.settings}
        )


def why_stopped(deadline: Deadline) -> str:
    if deadline.interrupted:
        return "interrupted"
    return "time limit" if deadline.has_passed or deadline.was_reached else "gap not reached"


def timing_details(deadline: Deadline) -> dict[str, Any]:
    return {"seconds": deadline.elapsed} | ({"hurried": True} if deadline.was_reached else {})


def water_kept_in_time(problem: Problem, schedule: Candidate, deadline: Deadline, keeps_mw: bool = False) -> Candidate:
    with suppress(OutOfTimeError):
        return deadline.enforced(partial(with_water_kept, problem, schedule, keeps_mw))
    return schedule


def plan_status(so_far: BestSoFar, deadline: Deadline) -> str:
    if so_far.fault:
        return FALSE_BOUND
    return "solved" if so_far.is_closed else why_stopped(deadline)


def bound_and_gap(problem: Problem, cost: float, bound: float) -> tuple[float | None, float | None]:
    if not np.isfinite(bound):
        return None, None
    return bound, relative_gap(cost, bound, problem.sizes.negligible_cost)


def price_document(problem: Problem, prices: MarketPrices | None) -> dict[str, Any]:
    if prices is None:
        return {}
    # Adding 0.0 turns −0.0 into 0.0.
    by_row = zip(problem.requirements.named, prices.requirements, strict=False)
    (_, reserve), *others = [(row.name, (row.scale * price + 0.0).tolist()) for row, price in by_row]
    return {"energy": (prices.energy + 0.0).tolist(), "reserve": reserve} | (
        {"requirements": dict(others)} if others else {}
    )


def plan_document(case: Case, problem: Problem, best: Candidate) -> dict[str, Any]:
    """The candidate in the form of a schedule file."""
    reserve = problem.fleet.headroom(best.on, best.output)
    # Where headroom exceeds the requirement, each unit's reserve is scaled down so that the total just meets it.
    held, needed = reserve.sum(axis=0), problem.reserve.needed
    reserve *= np.divide(needed, held, out=np.ones(len(held)), where=held > needed)
    plants = Plants(case)
    flows = problem.flows(best)
    offered, sites = best.outputs[len(best.on) + len(case.hydro_valleys) + len(case.storage) :], problem.sites
    left, others = problem.demand - plants.mw(flows) - offered.sum(axis=0), sites.left_out_of(case) if sites else case
    schedule = schedule_document(others, best.on, best.output, reserve, left, best.cost)
    if case.markets:
        schedule["markets"] = dict(zip(case.markets, (offered + 0.0).tolist(), strict=False))
    if problem.requirements.weighed:
        rows, state = problem.requirements, problem.provider_state(best.on, best.output, dict(enumerate(best.plants)))
        held = held_by_provider(
            rows, [problem.shortfall_prices(row) for row in rows], state, problem.sizes.slack_mw / 4
        )
        schedule = with_held(schedule, case, rows, held)
    if problem.lines and best.buses:
        schedule["renewables"] = _located_renewables(others, problem.lines, best.buses)
        if not problem.balance_is_hard:
            schedule["buses"] = {
                bus: {"shed": shed.tolist(), "dump": dump.tolist()}
                for bus, shed, dump in zip(problem.lines.buses, best.buses.shed, best.buses.dump, strict=True)
            }
        assert case.network is not None
        line_flows = problem.lines.flow_factors.flows(
            problem.lines.injection(best.outputs, problem.demand, best.buses).T
        )
        schedule["line_flows"] = dict(zip(case.network.lines, line_flows.T.tolist(), strict=True))
        if case.network.links:
            schedule["link_flows"] = dict(zip(case.network.links, (best.buses.links + 0.0).tolist(), strict=True))
    if sites:
        by_name = schedule["renewables"] | sites.shared_out(case, offered[len(case.markets) :])
        schedule["renewables"] = {name: by_name[name] for name in case.renewable_generators}
    return schedule | plants.document(flows)


def _located_renewables(case: Case, lines: NetworkLimits, buses: BusBalance) -> dict[str, list[float]]:
    """The renewables at one bus share its curtailment pro rata."""
    least, most = lines.renewables
    shares = np.divide(buses.renewables - least, most - least, out=np.zeros(least.shape), where=most > least)
    share_at: dict[str | None, Floats] = dict(zip(lines.buses, shares.clip(0, 1), strict=True))
    return {
        name: (
            unit.power_output_minimum
            + share_at[unit.bus] * np.subtract(unit.power_output_maximum, unit.power_output_minimum)
        ).tolist()
        for name, unit in case.renewable_generators.items()
    }


def plan_of(case: Case, problem: Problem, method: str, so_far: BestSoFar) -> Plan:
    """The result of a single-stage search. Raises `NoSolutionError` if it found no feasible schedule."""
    deadline, best = so_far.deadline, so_far.best
    if best is None or not best.is_feasible:
        proven = f"; none costs less than {so_far.bound:,.2f}" if np.isfinite(so_far.bound) else ""
        raise NoSolutionError(f"no feasible schedule was found ({why_stopped(deadline)}){proven}")
    best = water_kept_in_time(problem, best, deadline)
    if best.cost < so_far.cost:
        so_far.record("dispatch", best)
    log = [
        {key: None if value in (np.inf, -np.inf) else value for key, value in step._asdict().items()}
        for step in so_far.log
    ]
    return Plan(
        case,
        method,
        plan_status(so_far, deadline),
        best.cost,
        *bound_and_gap(problem, best.cost, so_far.bound),
        plan_document(case, problem, best),
        price_document(problem, so_far.prices) | ({"buses": so_far.bus_prices} if so_far.bus_prices else {}),
        timing_details(deadline)
        | {"oracle_calls": so_far.oracle_calls, "log": log}
        | ({"fault": so_far.fault} if so_far.fault else {}),
    )
