"""One plan, with its proven lower bound and its prices."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from ucsim.agents.panel import hosted_panel
from ucsim.agents.planners.bracket import Bracket, Settings
from ucsim.agents.planners.day_ahead import plan_by_bundle, plan_by_milp, plan_by_space_time
from ucsim.agents.planners.spatial import MarketPrices
from ucsim.agents.plants import DISCRETE_GAP
from ucsim.agents.pool import open_pool
from ucsim.harness.run_folder import library_versions, run_folder
from ucsim.harness.stabilising import Stabilisation
from ucsim.harness.training import FilePath
from ucsim.harness.two_stage import Job, TwoStage
from ucsim.model.case import Case
from ucsim.model.errors import InputError, NoSolutionError, require_choice
from ucsim.model.limits import require_memory
from ucsim.model.schedule import schedule_document
from ucsim.scenarios.loading import CaseSource, load_case
from ucsim.sim.plants import Plants
from ucsim.solvers.answers import Agents
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.heuristics import ALL_HEURISTICS
from ucsim.solvers.problem import Candidate, Problem

Method = Literal["bundle", "space-time", "milp", "two-stage"]

_BYTES_A_UNIT_PERIOD = 2000
_BYTES_A_PAIR_OF_PERIODS = 64  # the bundle's master problem is dense
_RAY_PAYS_ABOVE = 500_000  # unit-periods; below it, the whole job is shorter than Ray's start


@dataclass(frozen=True)
class Plan:
    case: Case = field(repr=False)
    method: str
    status: str
    """`solved` if the gap asked for is reached; otherwise `time limit`, `interrupted` or `gap not reached`."""
    cost: float
    lower_bound: float | None
    """On the cost; for `two-stage`, on that method's objective, which is in `details`."""
    gap: float | None
    schedule: dict[str, Any] = field(repr=False)
    prices: dict[str, Any] = field(repr=False)
    details: dict[str, Any] = field(repr=False)
    settings: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def depends_on_timing(self) -> bool:
        """Whether the clock or Ctrl-C ended the search, so that another run may give another answer."""
        return self.status in ("time limit", "interrupted")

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


def plan(
    case: CaseSource,
    method: Method | None = None,
    *,
    gap: float = 0.01,
    time_limit: float | None = None,
    heuristic: str = "all",
    hydro_gap: float = DISCRETE_GAP,
    two_stage: TwoStage | None = None,
    stabilisation: Stabilisation | None = None,
    workers: int | None = None,
    address: str | None = None,
    out: FilePath | None = None,
) -> Plan:
    """Plan for the case's forecast. At the time limit, or on Ctrl-C, the best plan so far is returned.

    The arguments are the options of `ucsim plan`. With `out`, the plan is also stored there as plan.json.
    """
    loaded = load_case(case)
    method = method or ("two-stage" if two_stage else "space-time" if loaded.network else "bundle")
    _check(loaded, method, {"gap": gap, "hydro gap": hydro_gap}, time_limit)
    require_choice("heuristic", heuristic, (*ALL_HEURISTICS, "all"))
    for options, wanted, what in (
        (two_stage, "two-stage", "scenario options"),
        (stabilisation, "bundle", "stable prices"),
    ):
        if options and method != wanted:
            raise InputError(f"{what} need the method {wanted}, not {method}")
    deadline, problem = Deadline(time_limit), Problem.of(loaded)
    penalty = stabilisation and stabilisation.penalty_for(loaded)
    job = (two_stage or TwoStage()).job(loaded, problem) if method == "two-stage" else None
    (job.first if job else problem).check_capacity()
    settings = Settings(gap, tuple(name for name in ALL_HEURISTICS if heuristic in (name, "all")))
    if method == "milp" or (workers is None and not address and problem.fleet.limits.size < _RAY_PAYS_ABOVE):
        workers, address = 0, None
    asked = {"command": "plan", "case_fingerprint": loaded.fingerprint(), "method": method, "gap": gap}
    asked |= {"time_limit": time_limit, "heuristic": heuristic, "hydro_gap": hydro_gap}
    asked |= {"two_stage": _plain(two_stage), "stabilisation": _plain(stabilisation)}
    with ExitStack() as stack:
        folder = stack.enter_context(run_folder(Path(out) if out else None, loaded, asked))
        pool = stack.enter_context(open_pool(workers, len(loaded.units) + len(problem.plants), address))
        agents = stack.enter_context(hosted_panel(problem, pool, hydro_gap))
        stack.enter_context(deadline.on_interrupt())
        if job:
            made = _two_stage_plan(loaded, problem, job, agents, settings, deadline)
        elif method == "milp":
            made = _plan_of(loaded, problem, method, plan_by_milp(problem, settings, deadline))
        else:
            planner = plan_by_bundle if method == "bundle" else plan_by_space_time
            bracket = planner(problem, settings, deadline, agents)
            made = _plan_of(loaded, problem, method, bracket)
            if stabilisation and penalty:
                prices, made.details["stabilisation"] = stabilisation.apply(problem, agents, bracket, penalty, settings)
                made.prices.update(_prices(prices))
        made.settings.update(asked, versions=library_versions())
        folder.store("plan.json", made.to_dict())
    return made


def _plain(options: TwoStage | Stabilisation | None) -> Any:
    def as_json(value: Any) -> Any:
        return str(value) if isinstance(value, Path) else np.asarray(value).tolist()

    return options and {key: as_json(value) for key, value in vars(options).items()}


def _two_stage_plan(
    case: Case, problem: Problem, job: Job, agents: Agents, settings: Settings, deadline: Deadline
) -> Plan:
    result, details = job.run(agents, settings, deadline)
    schedule = _schedule(case, problem, result.schedule) | ({} if job.band is None else {"band_mw": job.band})
    found = result.chosen
    status = "solved" if max(found.model_gap, found.duality_gap) <= settings.gap else _why_stopped(deadline)
    bounds = _bound_and_gap(found.objective, result.rounds[-1].lower_bound)
    return Plan(case, "two-stage", status, result.schedule.cost, *bounds, schedule, _prices(result.prices), details)


def _check(case: Case, method: str, gaps: dict[str, float], time_limit: float | None) -> None:
    require_choice("method", method, get_args(Method))
    needed = _BYTES_A_UNIT_PERIOD * len(case.units) * case.time_periods
    needed += _BYTES_A_PAIR_OF_PERIODS * case.time_periods**2 * (method != "milp")
    require_memory(needed, "this plan", "the periods or the units")
    if case.network and method not in ("space-time", "milp"):
        raise InputError(f"{case.name} has a network, which the method {method} cannot see: use space-time or milp")
    for name, gap in gaps.items():
        if not 0 <= gap < 1:
            raise InputError(f"the {name} is a fraction from 0 to below 1, such as 0.01 for 1%; got {gap}")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit must be above 0 seconds, got {time_limit}")


def _why_stopped(deadline: Deadline) -> str:
    return "interrupted" if deadline.interrupted else "time limit" if deadline.has_passed else "gap not reached"


def _bound_and_gap(cost: float, bound: float) -> tuple[float | None, float | None]:
    return (bound, (cost - bound) / (abs(cost) or 1.0)) if np.isfinite(bound) else (None, None)


def _prices(prices: MarketPrices | None) -> dict[str, Any]:
    return {key: (series + 0.0).tolist() for key, series in prices._asdict().items()} if prices else {}


def _schedule(case: Case, problem: Problem, best: Candidate) -> dict[str, Any]:
    reserve = problem.fleet.headroom(best.on, best.output)
    # Each unit holds its share of what is required, not all that it could.
    reserve *= np.minimum(problem.reserve / np.maximum(reserve.sum(axis=0), 1e-12), 1.0)
    plants, flows = Plants(case), problem.flows(best)
    schedule = schedule_document(case, best.on, best.output, reserve, problem.demand - plants.mw(flows), best.cost)
    if case.network:
        located = best.plants[len(case.hydro_valleys) + len(case.storage) :]
        schedule["renewables"] = {
            name: own.output.tolist() for name, own in zip(case.renewable_generators, located, strict=True)
        }
    return schedule | plants.document(flows)


def _plan_of(case: Case, problem: Problem, method: str, bracket: Bracket) -> Plan:
    deadline, best = bracket.deadline, bracket.best
    if best is None or not best.is_feasible:
        proven = f"; none costs less than {bracket.bound:,.2f}" if np.isfinite(bracket.bound) else ""
        raise NoSolutionError(f"no feasible schedule was found ({_why_stopped(deadline)}){proven}")
    log = [
        {key: None if value in (np.inf, -np.inf) else value for key, value in step._asdict().items()}
        for step in bracket.log
    ]
    return Plan(
        case,
        method,
        "solved" if bracket.is_closed else _why_stopped(deadline),
        best.cost,
        *_bound_and_gap(best.cost, bracket.bound),
        _schedule(case, problem, best),
        _prices(bracket.prices) | ({"buses": bracket.bus_prices} if bracket.bus_prices else {}),
        {"seconds": deadline.elapsed, "oracle_calls": bracket.oracle_calls, "log": log},
    )
