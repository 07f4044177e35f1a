"""One plan, with its proven lower bound and its prices."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from ucsim.agents.panel import hosted_panel
from ucsim.agents.planners.bracket import Settings
from ucsim.agents.planners.day_ahead import plan_by_bundle, plan_by_milp, plan_by_space_time
from ucsim.agents.planners.infeasibility import check_feasible
from ucsim.agents.plants import DISCRETE_GAP
from ucsim.agents.pool import open_pool
from ucsim.harness.plan_result import Plan, plan_of, price_document
from ucsim.harness.run_folder import library_versions, run_folder
from ucsim.harness.stabilising import Stabilisation
from ucsim.harness.training import FilePath
from ucsim.harness.two_stage import TwoStage, two_stage_plan
from ucsim.model.case import Case
from ucsim.model.errors import InputError, require_choice
from ucsim.model.limits import require_memory
from ucsim.scenarios.loading import CaseSource, load_case
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.heuristics import ALL_HEURISTICS
from ucsim.solvers.problem import Problem

Method = Literal["bundle", "space-time", "milp", "two-stage"]

_BYTES_A_UNIT_PERIOD = 2000
_BYTES_A_PAIR_OF_PERIODS = 64  # the bundle's master problem is dense
_RAY_PAYS_ABOVE = 500_000  # unit-periods; below it, the whole job is shorter than Ray's start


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
    check_feasible(job.first if job else problem, deadline)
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
            made = two_stage_plan(loaded, problem, job, agents, settings, deadline)
        elif method == "milp":
            made = plan_of(loaded, problem, method, plan_by_milp(problem, settings, deadline))
        else:
            planner = plan_by_bundle if method == "bundle" else plan_by_space_time
            bracket = planner(problem, settings, deadline, agents)
            made = plan_of(loaded, problem, method, bracket)
            if stabilisation and penalty:
                prices, made.details["stabilisation"] = stabilisation.apply(problem, agents, bracket, penalty, settings)
                made.prices.update(price_document(prices))
        if made.fault:
            warnings.warn(made.fault, RuntimeWarning, stacklevel=2)
        made.settings.update(asked, versions=library_versions())
        folder.store("plan.json", made.to_dict())
    return made


def _plain(options: TwoStage | Stabilisation | None) -> Any:
    def as_json(value: Any) -> Any:
        return str(value) if isinstance(value, Path) else np.asarray(value).tolist()

    return options and {key: as_json(value) for key, value in vars(options).items()}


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
