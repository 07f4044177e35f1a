"""One plan, with its proven lower bound and its prices."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from ucsim.agents.scheduling.agent_group import remote_agents
from ucsim.agents.scheduling.answers import Agents
from ucsim.agents.scheduling.plant_agents import DISCRETE_GAP
from ucsim.errors import InputError, NoSolutionError, require_choice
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
from ucsim.planners.best_so_far import PlanSettings
from ucsim.planners.heuristics import ALL_HEURISTICS
from ucsim.planners.infeasibility import check_feasible
from ucsim.planners.methods import plan_by_bundle, plan_by_milp, plan_by_space_time
from ucsim.scenarios.loading import CaseSource, load_case
from ucsim.solvers.deadline import Deadline
from ucsim.workers.opening import open_pool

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
    milp_file: FilePath | None = None,
) -> Plan:
    """Find a schedule for the case's forecast, with a proven lower bound on the cost of any schedule, and prices.

    At the time limit, or on Ctrl-C, the best plan so far is returned.

    Args:
        case: A `Case`, a case file, a built-in name such as "ten-unit", or "pglib:NAME".
        method: "bundle" prices demand, reserve and line limits, and is the default. "space-time" prices each unit's
            output, and is the default with a network. "milp" hands the whole problem to HiGHS, which suits small
            cases. "two-stage" plans against scenarios, and is the default with `two_stage`.
        gap: Stop once the cost is proven to be within this fraction of the best: 0.01 is 1%.
        time_limit: In seconds. The answer may then vary from run to run.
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
    loaded = load_case(case)
    method = method or _default_method(loaded, two_stage)
    options = _Options(method, gap, time_limit, heuristic, hydro_gap, two_stage, stabilisation)
    options.check(loaded)
    if milp_file is not None:
        if method == "two-stage":
            raise InputError("a MILP file holds one stage, so it cannot go with the method two-stage")
        write_milp(loaded, Path(milp_file), gap)
    planner = _Planner(loaded, options)
    planner.check_feasible()
    with run_folder(Path(out) if out else None, loaded, options.settings(loaded)) as folder:
        with planner.start_agents(workers, address) as agents:
            result = planner.solve(agents)
        folder.store("plan.json", result.to_dict())
    if result.fault:
        warnings.warn(result.fault, RuntimeWarning, stacklevel=2)
    return result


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
    return "space-time" if case.network else "bundle"


class _Options(NamedTuple):
    """The arguments of `plan` that decide its result."""

    method: Method
    gap: float
    time_limit: float | None
    heuristic: str
    hydro_gap: float
    two_stage: TwoStage | None
    stabilisation: Stabilisation | None

    def check(self, case: Case) -> None:
        method = self.method
        require_choice("method", method, get_args(Method))
        require_choice("heuristic", self.heuristic, (*ALL_HEURISTICS, "all"))
        needed = _BYTES_A_UNIT_PERIOD * len(case.units) * case.time_periods
        if method != "milp":
            needed += _BYTES_A_PAIR_OF_PERIODS * case.time_periods**2
        require_memory(needed, "this plan", "the periods or the units")
        for name, gap in (("gap", self.gap), ("hydro gap", self.hydro_gap)):
            if not 0 <= gap < 1:
                raise InputError(f"the {name} is a fraction from 0 to below 1, such as 0.01 for 1%; got {gap}")
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError(f"the time limit must be above 0 seconds, got {self.time_limit}")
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

    def __init__(self, case: Case, options: _Options) -> None:
        self._case, self._options = case, options
        self._deadline = Deadline(options.time_limit)
        self._problem = Problem.of(case)
        heuristics = tuple(name for name in ALL_HEURISTICS if options.heuristic in (name, "all"))
        self._settings = PlanSettings(options.gap, heuristics)
        self._penalty = options.stabilisation.penalty_for(case) if options.stabilisation else None
        is_two_stage = options.method == "two-stage"
        self._job = (options.two_stage or TwoStage()).job(case, self._problem) if is_two_stage else None

    def check_feasible(self) -> None:
        _check_feasible(self._case, self._job.first if self._job else self._problem, self._deadline)

    @contextmanager
    def start_agents(self, workers: int | None, address: str | None) -> Iterator[Agents]:
        problem = self._problem
        is_too_small_for_ray = workers is None and not address and problem.fleet.limits.size < _RAY_PAYS_ABOVE
        if self._options.method == "milp" or is_too_small_for_ray:
            workers, address = 0, None
        with (
            open_pool(workers, len(self._case.units) + len(problem.plants), address) as pool,
            remote_agents(problem, pool, self._options.hydro_gap) as agents,
        ):
            yield agents

    def solve(self, agents: Agents) -> Plan:
        with self._deadline.on_interrupt():
            if self._job:
                result = two_stage_plan(self._case, self._problem, self._job, agents, self._settings, self._deadline)
            else:
                result = self._single_stage_plan(agents)
        result.settings.update(self._options.settings(self._case), versions=library_versions())
        return result

    def _single_stage_plan(self, agents: Agents) -> Plan:
        problem, settings, method = self._problem, self._settings, self._options.method
        if method == "milp":
            so_far = plan_by_milp(problem, settings, self._deadline)
        elif method == "bundle":
            so_far = plan_by_bundle(problem, settings, self._deadline, agents)
        else:
            so_far = plan_by_space_time(problem, settings, self._deadline, agents)
        result = plan_of(self._case, problem, method, so_far)
        stabilisation = self._options.stabilisation
        if stabilisation and self._penalty:
            prices, effect = stabilisation.apply(problem, agents, so_far, self._penalty, settings)
            result.details["stabilisation"] = effect
            result.prices.update(price_document(problem, prices))
        return result
