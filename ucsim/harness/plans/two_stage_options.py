"""The options of a two-stage plan, and the job that they describe."""

import warnings
from copy import copy
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ucsim.agents.scheduling.answers import Agents
from ucsim.errors import CaseWarning, InputError
from ucsim.formulation.problem import Problem
from ucsim.harness.plans.plan_result import (
    Plan,
    bound_and_gap,
    plan_document,
    plan_status,
    price_document,
    timing_details,
    water_kept_in_time,
)
from ucsim.model.case import Case
from ucsim.model.coupling.residual import imbalance_prices
from ucsim.pickling import PickledAsData
from ucsim.planners.best_so_far import PlanSettings
from ucsim.planners.two_stage.decomposition import TwoStageOptions
from ucsim.planners.two_stage.proof import TwoStageResult, prove_two_stage
from ucsim.planners.two_stage.stages import Stages
from ucsim.scenarios.forecasts import Scenarios, ar3_scenarios, chain_scenarios
from ucsim.scenarios.markov import MarkovDemand
from ucsim.solvers.deadline import Deadline, OutOfTimeError

_MOST_SCENARIOS = 10_000
_DEFAULT_DISPERSION = 2.0


class TwoStageJob(NamedTuple):
    stages: Stages
    options: TwoStageOptions
    band: float | None

    @property
    def first(self) -> Problem:
        return self.stages.first

    def run(self, agents: Agents, settings: PlanSettings, deadline: Deadline) -> tuple[TwoStageResult, dict[str, Any]]:
        found: list[TwoStageResult] = []
        prove = partial(prove_two_stage, self.stages, agents, settings, self.options, deadline, found)
        try:
            result = deadline.enforced(prove, lambda: bool(found))
        except OutOfTimeError:
            if not found:
                raise
            result = found[-1]._replace(so_far=copy(found[-1].so_far))
        so_far = result.so_far
        last = result.rounds[-1]
        log = [
            _finite(iteration._asdict() | {"upper_bound": upper_bound})
            for iteration, upper_bound in zip(result.rounds, result.upper_bounds, strict=True)
        ]
        summary = {
            "objective": so_far.cost,
            "duality_gap": last.duality_gap,
            "model_gap": last.model_gap,
            "first_stage_calls": last.first_stage_calls,
            "second_stage_calls": last.second_stage_calls,
            "iterations": len(log),
            "scenarios": len(self.stages.scenarios.demand),
            "recourse": self.stages.scenarios.recourse,
        }
        details = timing_details(deadline) | {"two_stage": _finite(summary), "log": log}
        return result, details | ({"fault": so_far.fault} if so_far.fault else {})


def _finite(figures: dict[str, float]) -> dict[str, float | None]:
    """Infinity and NaN become None, since JSON cannot hold them."""
    return {key: value if np.isfinite(value) else None for key, value in figures.items()}


@dataclass(frozen=True)
class TwoStage(PickledAsData):
    """The options of `plan` for a schedule that allows for being revised once more is known about demand.

    The first stage is one schedule for the whole horizon. In the second, each scenario of demand plans anew from the
    recourse period on. The scenarios come from `file` if it is given. Otherwise they are drawn from the case's demand
    chain, or from an AR(3) model of forecast error if `dispersion` is set or the case has no chain. Renewables with
    `levels` vary only in scenarios from the chain; in the others they are at their forecast, with a warning. `plan`
    checks these options, and raises `InputError` if one is wrong.

    Attributes:
        scenarios: How many scenarios to draw, from 1 to 10,000.
        recourse: The first period that may be planned anew. The default is the middle one.
        dispersion: The size of the AR(3) model's shocks: their standard deviation, in thousandths of demand. It is 2
            if that model is used without it.
        file: A CSV file of equally likely scenarios in MW, with a row for each and no header.
        seed: The seed of the drawn scenarios.
        band: If given, imbalance up to this many MW either way is free and more is forbidden. This replaces the
            imbalance prices. It is for cases without a network.
        multi_cut: Whether the decomposition keeps a cut for each scenario, instead of one for their mean.
        post_treatment: Whether to try a small MILP for a better schedule even once the gap is proven.

    Example:
        >>> import ucsim
        >>> case = ucsim.load_case("ten-unit", hours=4)
        >>> plan = ucsim.plan(case, two_stage=ucsim.TwoStage(scenarios=3, recourse=2), workers=0)
        >>> plan.method, plan.details["two_stage"]["recourse"]
        ('two-stage', 2)
    """

    scenarios: int = 50
    recourse: int | None = None
    dispersion: float | None = None
    file: str | Path | None = None
    seed: int = 0
    band: float | None = None
    multi_cut: bool = False
    post_treatment: bool = False

    def __post_init__(self) -> None:
        # JSON cannot hold NumPy's scalars.
        for option in fields(self):
            if isinstance(value := getattr(self, option.name), np.generic):
                object.__setattr__(self, option.name, value.item())

    def job(self, case: Case, problem: Problem) -> TwoStageJob:
        """Check the options, and read or draw the scenarios. `plan` calls this."""
        scenarios, numbers = self._scenarios(case)
        if scenarios.renewables is None and (uncertain := case.uncertain_renewables()):
            message = (
                f"{case.name}: renewable {uncertain[0]!r} has levels, but scenarios from a file or a dispersion hold "
                "only demand, so renewables are at their forecast"
            )
            warnings.warn(message, CaseWarning, stacklevel=4)
        options = TwoStageOptions(self.multi_cut, self.post_treatment)
        if self.band is None:
            priced = Problem.of(case.model_copy(update={"imbalance": imbalance_prices(case)}))
            return TwoStageJob(Stages(problem, priced, scenarios, numbers), options, None)
        if not 0 <= self.band < np.inf:
            raise InputError(f"the band must be 0 MW or more, got {self.band}")
        if case.network:
            raise InputError(
                f"{case.name} has a network, and a band is for one bus only: leave it out to price imbalance"
            )
        banded = problem.with_band(self.band)
        stages = Stages(banded, banded, scenarios, numbers)
        stages.check_spread()
        return TwoStageJob(stages, options, self.band)

    def _scenarios(self, case: Case) -> tuple[Scenarios, list[int]]:
        """The distinct scenarios, and the number by which messages refer to each. For a file, that is its row."""
        recourse = case.time_periods // 2 if self.recourse is None else self.recourse
        if not 1 <= recourse < case.time_periods:
            raise InputError(f"the recourse period must be from 1 to {case.time_periods - 1}, got {recourse}")
        if not 1 <= self.scenarios <= _MOST_SCENARIOS or self.seed < 0:
            raise InputError(f"scenarios must be from 1 to {_MOST_SCENARIOS:,} and the seed 0 or more")
        if self.file is not None:
            from ucsim.formats.paths_file import read_demands  # pandas is slow to load

            rows = read_demands(Path(self.file), case.time_periods)
            return Scenarios.equally_likely(rows, recourse), np.unique(rows, axis=0, return_index=True)[1].tolist()
        scenarios = self._drawn(case, recourse)
        return scenarios, list(range(len(scenarios.demand)))

    def _drawn(self, case: Case, recourse: int) -> Scenarios:
        rng = np.random.default_rng(self.seed)
        if self.dispersion is None and case.demand_chain:
            return chain_scenarios(MarkovDemand.of(case), self.scenarios, recourse, rng)
        dispersion = _DEFAULT_DISPERSION if self.dispersion is None else self.dispersion
        if not 0 <= dispersion <= 100:
            raise InputError(f"the dispersion must be from 0 to 100, got {dispersion}")
        return ar3_scenarios(np.array(case.demand), dispersion, self.scenarios, recourse, rng)


def two_stage_plan(
    case: Case, problem: Problem, job: TwoStageJob, agents: Agents, settings: PlanSettings, deadline: Deadline
) -> Plan:
    result, details = job.run(agents, settings, deadline)
    kept = water_kept_in_time(job.first, result.schedule, deadline, keeps_mw=True)
    schedule = plan_document(case, problem, kept) | ({} if job.band is None else {"band_mw": job.band})
    so_far = result.so_far
    status = plan_status(so_far, deadline)
    bounds = bound_and_gap(problem, so_far.cost, so_far.bound)
    prices = price_document(problem, result.prices)
    if lines := problem.lines:
        by_bus = result.prices.energy + lines.congestion(result.prices.lines) + 0.0
        prices["buses"] = dict(zip(lines.buses, by_bus.tolist(), strict=True))
    return Plan(case, "two-stage", status, result.schedule.cost, *bounds, schedule, prices, details)
