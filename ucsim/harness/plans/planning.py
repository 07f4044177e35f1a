"""One plan, with its proven lower bound and its prices."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from ucsim.agents.scheduling.agent_group import remote_agents
from ucsim.agents.scheduling.answers import Agents
from ucsim.agents.scheduling.plant_agents import DISCRETE_GAP
from ucsim.errors import CaseWarning, InputError, NoSolutionError, require_choice
from ucsim.formulation.network_limits import LARGE_ABOVE_BUSES
from ucsim.formulation.problem import Problem
from ucsim.harness.plans.milp_file import write_milp
from ucsim.harness.plans.plan_result import Plan, plan_of, price_document
from ucsim.harness.plans.stabilising import Stabilisation
from ucsim.harness.plans.two_stage_options import TwoStage, two_stage_plan
from ucsim.harness.run_folder import library_versions, run_folder
from ucsim.harness.trained_policy import FilePath
from ucsim.model.case import Case
from ucsim.model.feasibility.lawful_flows import first_flow_clash
from ucsim.model.limits import require_memory
from ucsim.planners.best_so_far import BestSoFar, PlanSettings
from ucsim.planners.heuristics import ALL_HEURISTICS
from ucsim.planners.infeasibility import check_feasible
from ucsim.planners.methods import plan_by_bundle, plan_by_milp, plan_by_space_time
from ucsim.scenarios.loading import CaseSource, load_case
from ucsim.solvers.deadline import Deadline, OutOfTimeError
from ucsim.workers.opening import open_pool

Method = Literal["bundle", "space-time", "milp", "two-stage"]

_BYTES_A_UNIT_PERIOD = 2000
_BYTES_A_PAIR_OF_PERIODS = 64  # the bundle's master problem is dense
_RAY_PAYS_ABOVE = 500_000  # unit-periods; below it, the whole job is shorter than Ray's start
_RAY_PAYS_ABOVE_SECONDS = 10.0  # of a time limit. Ray's start cannot be cut short
_SECONDS_A_FIGURE = (1.5e-6, 1e-5)  # to write out a plan, and to write a report on it too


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
    milp_file: FilePath | None = None,
) -> Plan:
    """Find a schedule for the case's forecast, with a proven lower bound on the cost of any schedule, and prices.

    At the time limit, or on Ctrl-C, the best plan so far is returned.

    Args:
        case: A `Case`, a case file, a built-in name such as "ten-unit", or "pglib:NAME".
        method: "bundle" prices demand, reserve and line limits, and is the default. "space-time" prices each unit's
            output, and is the default with a network of up to 200 buses. "milp" hands the whole problem to HiGHS,
            which suits small cases. "two-stage" plans against scenarios, and is the default with `two_stage`.
        gap: Stop once the cost is proven to be within this fraction of the best: 0.01 is 1%.
        time_limit: In seconds, with reading and set-up. The answer may then vary from run to run.
        heuristic: Which way of turning prices into a schedule to use: "ctd", "cti", "dive", "recombine" or "all".
        hydro_gap: The fraction to which a valley with discrete operating points solves its own MILP.
        two_stage: The scenarios and rules of a two-stage plan.
        stabilisation: How to trade a little of the dual value for prices that jump less. It needs "bundle", and
            one bus.
        workers: How many Ray actors host the units; 0 works in this process. By default only a very large case
            starts Ray.
        address: "HOST:PORT" or "auto", to use a running Ray cluster.
        out: A run folder, in which the plan is stored as plan.json.
        milp_file: An .mps or .lp file, to which the whole problem is written first, for another solver.

    Returns:
        The plan, with `cost`, `lower_bound`, `gap`, `schedule` and `prices`. Its `status` is "solved" if the gap is
        proven, and otherwise "time limit", "interrupted", "gap not reached" or "false bound". `to_dict()` gives what
        `ucsim plan --json` prints.

    Raises:
        InputError: The case or an option is wrong, or the method cannot plan this case.
        NoSolutionError: The case is infeasible, or no schedule was found in time. The message says where and why.

    Example:
        >>> import ucsim
        >>> plan = ucsim.plan(ucsim.load_case("ten-unit", hours=6), gap=0.01)
        >>> plan.status
        'solved'
        >>> plan.lower_bound <= plan.cost <= plan.lower_bound / 0.99
        True
    """
    options = PlanOptions(method, gap, time_limit, heuristic, hydro_gap, two_stage, stabilisation)
    return plan_since(time.perf_counter(), partial(load_case, case), options, workers, address, out, milp_file)


def plan_since(
    started: float,
    load: Callable[[], Case],
    options: "PlanOptions",
    workers: int | None,
    address: str | None,
    out: FilePath | None,
    milp_file: FilePath | None,
) -> Plan:
    """`plan`, with a time limit that runs from this reading of `time.perf_counter`."""
    if options.time_limit is not None and not options.time_limit > 0:
        raise InputError(f"the time limit must be above 0 seconds, got {options.time_limit}")
    deadline = Deadline(options.time_limit, started)
    try:
        planner = deadline.enforced(lambda: _Planner(load(), options, deadline, milp_file))
        deadline.bring_forward(_seconds_to_write(planner.case, has_report=out is not None))
        with run_folder(Path(out) if out else None, planner.case, planner.settings) as folder:
            with planner.start_agents(workers, address) as agents:
                result = planner.solve(agents)
            if out:
                folder.store("plan.json", result.to_dict())
    except OutOfTimeError:
        raise NoSolutionError("no feasible schedule was found (time limit)") from None
    if result.fault:
        warnings.warn(result.fault, RuntimeWarning, stacklevel=3)
    return result


def _seconds_to_write(case: Case, has_report: bool) -> float:
    series = 3 * len(case.units) + len(case.renewable_generators)
    series += 3 * len(case.network.buses) + len(case.network.lines) if case.network else 0
    return _SECONDS_A_FIGURE[has_report] * series * case.time_periods


def check_plannable(case: Case) -> None:
    """Raise what `plan` would before its search, whatever the options."""
    _check_feasible(case, Problem.of(case), Deadline())


def _check_feasible(case: Case, problem: Problem, deadline: Deadline) -> None:
    if clash := first_flow_clash(case, is_simulated=False):
        raise NoSolutionError(f"infeasible: {clash}")
    check_feasible(problem, deadline)


def _default_method(case: Case, two_stage: TwoStage | None) -> Method:
    if two_stage:
        return "two-stage"
    return "space-time" if case.network and len(case.network.buses) <= LARGE_ABOVE_BUSES else "bundle"


class PlanOptions(NamedTuple):
    """The arguments of `plan` that decide its result."""

    method: Method | None
    gap: float
    time_limit: float | None
    heuristic: str
    hydro_gap: float
    two_stage: TwoStage | None
    stabilisation: Stabilisation | None

    def check(self, case: Case) -> None:
        method = self.method
        require_choice("method", str(method), get_args(Method))
        require_choice("heuristic", self.heuristic, (*ALL_HEURISTICS, "all"))
        needed = _BYTES_A_UNIT_PERIOD * len(case.units) * case.time_periods
        if method != "milp":
            needed += _BYTES_A_PAIR_OF_PERIODS * case.time_periods**2
        require_memory(needed, "this plan", "the periods or the units")
        for name, gap in (("gap", self.gap), ("hydro gap", self.hydro_gap)):
            if not 0 <= gap < 1:
                raise InputError(f"the {name} is a fraction from 0 to below 1, such as 0.01 for 1%; got {gap}")
        if self.two_stage and method != "two-stage":
            raise InputError(f"scenario options need the method two-stage, not {method}")
        if self.stabilisation and method != "bundle":
            raise InputError(f"stable prices need the method bundle, not {method}")
        if self.stabilisation and case.network:
            raise InputError(f"{case.name} has a network, and stable prices are for one bus only")

    def settings(self, case: Case) -> dict[str, Any]:
        """The options and the case's fingerprint as JSON, by which a run folder recognises its run."""
        return {"command": "plan", "case_fingerprint": case.fingerprint(), **_as_json(self._asdict())}


def _as_json(value: Any) -> Any:
    if isinstance(value, TwoStage | Stabilisation):
        # Run folders that were stored before there was a `loss` must still be recognised.
        value = {key: part for key, part in vars(value).items() if key != "loss" or part is not None}
    if isinstance(value, dict):
        return {key: _as_json(part) for key, part in value.items()}
    return str(value) if isinstance(value, Path) else np.asarray(value).tolist()


class _Planner:
    """One case under one set of options. Building it reads and checks whatever the options refer to."""

    def __init__(self, case: Case, options: PlanOptions, deadline: Deadline, milp_file: FilePath | None) -> None:
        self._method = options.method or _default_method(case, options.two_stage)
        self.case, self._options, self._deadline = case, options._replace(method=self._method), deadline
        self._options.check(case)
        if milp_file is not None:
            if self._method == "two-stage":
                raise InputError("a MILP file holds one stage, so it cannot go with the method two-stage")
            write_milp(case, Path(milp_file), options.gap)
        self.settings = self._options.settings(case)
        self._problem = Problem.of(case)
        heuristics = tuple(name for name in ALL_HEURISTICS if options.heuristic in (name, "all"))
        self._settings = PlanSettings(options.gap, heuristics)
        self._penalty = options.stabilisation.penalty_for(case) if options.stabilisation else None
        is_two_stage = self._method == "two-stage"
        self._job = (options.two_stage or TwoStage()).job(case, self._problem) if is_two_stage else None
        _check_feasible(case, self._job.first if self._job else self._problem, deadline)

    @contextmanager
    def start_agents(self, workers: int | None, address: str | None) -> Iterator[Agents]:
        problem = self._problem
        is_too_small_for_ray = workers is None and not address and problem.fleet.limits.size < _RAY_PAYS_ABOVE
        is_too_late_for_ray = not address and self._deadline.remaining < _RAY_PAYS_ABOVE_SECONDS
        if self._method == "milp" or is_too_small_for_ray or is_too_late_for_ray:
            workers, address = 0, None
        with (
            open_pool(workers, len(self.case.units) + len(problem.plants), address) as pool,
            remote_agents(problem, pool, self._options.hydro_gap) as agents,
        ):
            yield agents

    def solve(self, agents: Agents) -> Plan:
        with self._deadline.on_interrupt():
            if self._job:
                result = two_stage_plan(self.case, self._problem, self._job, agents, self._settings, self._deadline)
            else:
                result = self._single_stage_plan(agents)
        result.settings.update(self.settings, versions=library_versions())
        return result

    def _single_stage_plan(self, agents: Agents) -> Plan:
        problem, stabilisation = self._problem, self._options.stabilisation
        so_far = BestSoFar(self._settings.gap, self._deadline, problem.sizes.negligible_cost)
        with suppress(OutOfTimeError):
            self._deadline.enforced(partial(self._search, so_far, agents), lambda: so_far.cost < np.inf)
        so_far = replace(so_far, log=list(so_far.log))  # a search that was cut off may still record a step
        result = plan_of(self.case, problem, self._method, so_far)
        if stabilisation and self._penalty:
            stabilise = partial(stabilisation.apply, problem, agents, so_far, self._penalty, self._settings)
            try:
                prices, result.details["stabilisation"] = self._deadline.enforced(stabilise)
                result.prices.update(price_document(problem, prices))
            except OutOfTimeError:
                result.details["hurried"] = True
                warnings.warn("the time limit came before the prices were stabilised", CaseWarning, stacklevel=5)
        return result

    def _search(self, so_far: BestSoFar, agents: Agents) -> None:
        if self._method == "milp":
            plan_by_milp(self._problem, self._settings, so_far)
        elif self._method == "bundle":
            plan_by_bundle(self._problem, self._settings, so_far, agents)
        else:
            plan_by_space_time(self._problem, self._settings, so_far, agents)
