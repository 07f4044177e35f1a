"""The options of a two-stage plan, and the job that they describe."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ucsim.agents.planners.bracket import Settings
from ucsim.agents.planners.two_stage import TwoStageOptions, TwoStageResult, plan_two_stage
from ucsim.harness.plan_result import Plan, bound_and_gap, plan_document, price_document, why_stopped
from ucsim.model.case import Case
from ucsim.model.errors import InputError, NoSolutionError
from ucsim.model.residual import imbalance_prices
from ucsim.scenarios.forecasts import Scenarios, ar3_scenarios, chain_scenarios
from ucsim.scenarios.markov import MarkovDemand
from ucsim.solvers.answers import Agents
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.problem import Problem

_MOST_SCENARIOS = 10_000


class Job(NamedTuple):
    first: Problem
    second: Problem
    scenarios: Scenarios
    options: TwoStageOptions
    band: float | None

    def run(self, agents: Agents, settings: Settings, deadline: Deadline) -> tuple[TwoStageResult, dict[str, Any]]:
        result = plan_two_stage(self.first, self.second, agents, self.scenarios, settings, self.options, deadline)
        log = [
            {key: value if np.isfinite(value) else None for key, value in own._asdict().items()}
            for own in result.rounds
        ]
        chosen = log[result.rounds.index(result.chosen)]
        summary = {key: chosen[key] for key in ("objective", "duality_gap", "model_gap")}
        summary |= {key: log[-1][key] for key in ("first_stage_calls", "second_stage_calls")}
        summary |= {
            "iterations": len(log),
            "scenarios": len(self.scenarios.demand),
            "recourse": self.scenarios.recourse,
        }
        return result, {"seconds": deadline.elapsed, "two_stage": summary, "log": log}


@dataclass(frozen=True)
class TwoStage:
    """Scenarios come from `file`; else from the AR(3) model if `dispersion` is set or the case has no chain."""

    scenarios: int = 50
    recourse: int | None = None
    """The first period that may be planned anew; the middle one by default."""
    dispersion: float | None = None
    file: str | Path | None = None
    seed: int = 0
    band: float | None = None
    """MW of imbalance that are free either way, with more forbidden; in place of the imbalance prices."""
    multi_cut: bool = False
    post_treatment: bool = False

    def job(self, case: Case, problem: Problem) -> Job:
        scenarios, options = self._scenarios(case), TwoStageOptions(self.multi_cut, self.post_treatment)
        if self.band is None:
            priced = Problem.of(case.model_copy(update={"imbalance": imbalance_prices(case)}))
            return Job(problem, priced, scenarios, options, None)
        if not 0 <= self.band < np.inf:
            raise InputError(f"the band must be 0 MW or more, got {self.band}")
        banded, early = (
            problem.with_band(self.band),
            np.vstack([scenarios.demand, case.demand])[:, : scenarios.recourse],
        )
        least, most = (part[: scenarios.recourse] for part in banded.free_range)
        for t in np.flatnonzero((spread := np.ptp(early, axis=0)) > most - least):
            raise NoSolutionError(
                f"infeasible: in period {t} the scenarios are {spread[t]:.6g} MW apart, more than the band allows"
            )
        return Job(banded, banded, scenarios, options, self.band)

    def _scenarios(self, case: Case) -> Scenarios:
        recourse = case.time_periods // 2 if self.recourse is None else self.recourse
        if not 1 <= recourse < case.time_periods:
            raise InputError(f"the recourse period must be from 1 to {case.time_periods - 1}, got {recourse}")
        if not 1 <= self.scenarios <= _MOST_SCENARIOS or self.seed < 0:
            raise InputError(f"scenarios must be from 1 to {_MOST_SCENARIOS:,} and the seed 0 or more")
        rng = np.random.default_rng(self.seed)
        if self.file is not None:
            from ucsim.formats.paths_file import read_demands  # pandas is slow to load

            return Scenarios.equally_likely(read_demands(Path(self.file), case.time_periods), recourse)
        if self.dispersion is None and case.demand_chain:
            return chain_scenarios(MarkovDemand.of(case), self.scenarios, recourse, rng)
        if not 0 <= (dispersion := 2.0 if self.dispersion is None else self.dispersion) <= 100:
            raise InputError(f"the dispersion must be from 0 to 100, got {dispersion}")
        return ar3_scenarios(np.array(case.demand), dispersion, self.scenarios, recourse, rng)


def two_stage_plan(
    case: Case, problem: Problem, job: Job, agents: Agents, settings: Settings, deadline: Deadline
) -> Plan:
    result, details = job.run(agents, settings, deadline)
    schedule = plan_document(case, problem, result.schedule) | ({} if job.band is None else {"band_mw": job.band})
    found = result.chosen
    status = "solved" if max(found.model_gap, found.duality_gap) <= settings.gap else why_stopped(deadline)
    bounds = bound_and_gap(problem, found.objective, result.rounds[-1].lower_bound)
    return Plan(
        case, "two-stage", status, result.schedule.cost, *bounds, schedule, price_document(result.prices), details
    )
