"""One deterministic plan, with its proven lower bound and its prices."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np

from ucsim.agents.panel import hosted_panel
from ucsim.agents.planners.day_ahead import Bracket, Settings, plan_by_bundle, plan_by_milp
from ucsim.agents.pool import open_pool
from ucsim.agents.thermal import ThermalAgents
from ucsim.model.case import Case
from ucsim.model.errors import InputError, NoSolutionError
from ucsim.model.schedule import schedule_document
from ucsim.scenarios.loading import CaseSource, load_case
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.heuristics import ALL_HEURISTICS
from ucsim.solvers.problem import Problem

Method = Literal["bundle", "milp"]

_RAY_PAYS_ABOVE = 500_000  # unit-periods; below it, the whole job is shorter than Ray's start


@dataclass(frozen=True)
class Plan:
    case: Case = field(repr=False)
    method: str
    status: str
    """`solved` if the gap asked for is proven; otherwise `time limit`, `interrupted` or `gap not reached`."""
    cost: float
    lower_bound: float | None
    gap: float | None
    schedule: dict[str, Any] = field(repr=False)
    prices: dict[str, Any] = field(repr=False)
    details: dict[str, Any] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The JSON form: a schedule, with the rest added."""
        head = {"case": self.case.name, "method": self.method, "status": self.status}
        return (
            head
            | self.schedule
            | {"lower_bound": self.lower_bound, "gap": self.gap, "prices": self.prices}
            | self.details
        )


def plan(
    case: CaseSource,
    method: Method = "bundle",
    *,
    gap: float = 0.01,
    time_limit: float | None = None,
    heuristic: str = "all",
    workers: int | None = None,
    address: str | None = None,
) -> Plan:
    """Plan for the case's forecast. At the time limit, or on Ctrl-C, the best plan so far is returned."""
    _check(method, gap, time_limit, heuristic)
    deadline, loaded = Deadline(time_limit), load_case(case)
    problem = Problem.of(loaded)
    problem.check_capacity()
    settings = Settings(gap, tuple(name for name in ALL_HEURISTICS if heuristic in (name, "all")))
    if workers is None and not address and problem.fleet.limits.size < _RAY_PAYS_ABOVE:
        workers = 0
    with ExitStack() as stack:
        if method == "milp":
            stack.enter_context(deadline.on_interrupt())
            bracket = plan_by_milp(problem, settings, deadline)
        else:
            pool = stack.enter_context(open_pool(workers, len(loaded.units), address))
            shares = np.array_split(np.arange(len(loaded.units)), 1 if pool.size == 1 else 2 * pool.size)
            members = [ThermalAgents(problem.fleet.subset(share)) for share in shares if len(share)]
            panel = stack.enter_context(hosted_panel(members, pool))
            stack.enter_context(deadline.on_interrupt())
            bracket = plan_by_bundle(problem, settings, deadline, panel)
    return _plan_of(loaded, problem, method, bracket)


def _check(method: str, gap: float, time_limit: float | None, heuristic: str) -> None:
    for name, value, choices in (
        ("method", method, get_args(Method)),
        ("heuristic", heuristic, (*ALL_HEURISTICS, "all")),
    ):
        if value not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
    if not 0 <= gap < 1:
        raise InputError(f"gap is a fraction from 0 to below 1, such as 0.01 for 1%; got {gap}")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit must be above 0 seconds, got {time_limit}")


def _plan_of(case: Case, problem: Problem, method: str, bracket: Bracket) -> Plan:
    deadline, best = bracket.deadline, bracket.best
    stopped = (
        "interrupted" if deadline.interrupted else "time limit" if deadline.has_passed else "gap not reached"
    )
    bound = bracket.bound if np.isfinite(bracket.bound) else None
    if best is None or not best.is_feasible:
        raise NoSolutionError(
            f"no feasible schedule was found ({stopped})"
            + (f"; none costs less than {bound:,.2f}" if bound else "")
        )
    reserve = problem.fleet.headroom(best.on, best.output)
    # Each unit holds its share of what is required, not all that it could.
    reserve *= np.minimum(problem.reserve / np.maximum(reserve.sum(axis=0), 1e-12), 1.0)
    log = [
        {key: value if value not in (np.inf, -np.inf) else None for key, value in step._asdict().items()}
        for step in bracket.log
    ]
    return Plan(
        case,
        method,
        "solved" if bracket.is_closed else stopped,
        best.cost,
        bound,
        None if bound is None else (best.cost - bound) / (abs(best.cost) or 1.0),
        schedule_document(case, best.on, best.output, reserve, problem.demand, best.cost),
        {key: series.tolist() for key, series in bracket.prices._asdict().items()} if bracket.prices else {},
        {"seconds": deadline.elapsed, "oracle_calls": bracket.oracle_calls, "log": log},
    )
