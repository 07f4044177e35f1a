"""The two-stage planner at the paper's size: 150 units, 96 half-hours, recourse after 48, AR(3) scenarios."""

import argparse
import resource
from dataclasses import replace

from common import header, row
from extensive import solve_extensive
from large_cases import half_hours, two_days

from ucsim.agents.scheduling.agent_group import agents_of
from ucsim.formulation.problem import Problem
from ucsim.harness.plans.two_stage_options import TwoStage, TwoStageJob
from ucsim.planners.best_so_far import PlanSettings
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import StoppingRule


def run(label: str, job: TwoStageJob) -> float:
    result, details = job.run(agents_of(job.first), PlanSettings(0.01), Deadline())
    found = details["two_stage"]
    calls = found["second_stage_calls"] / found["iterations"] / found["scenarios"]
    gaps = (f"{100 * found[key]:.2f}" for key in ("duality_gap", "model_gap"))
    counts = (found[key] for key in ("iterations", "first_stage_calls", "second_stage_calls"))
    proven = f"{100 * (1 - result.so_far.bound / result.so_far.cost):.2f}"
    row(label, found["scenarios"], *counts, f"{calls:.2f}", *gaps, proven, f"{details['seconds']:.0f}")
    return float(details["seconds"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, nargs="*", default=[50, 100, 250])
    parser.add_argument("--dispersions", type=float, nargs="*", default=[1.1, 2, 3])
    parser.add_argument("--patience", type=float, default=15, help="HiGHS gets this many times our time; 0 skips it")
    options = parser.parse_args()
    case = half_hours(two_days(150))

    def job(scenarios: int, dispersion: float, **more: float) -> TwoStageJob:
        return TwoStage(scenarios, dispersion=dispersion, **more).job(case, Problem.of(case))

    header(
        "run",
        "scenarios",
        "iterations",
        "first-stage calls",
        "second-stage calls",
        "a scenario and iteration",
        "Δ_G %",
        "Δ_A %",
        "proven gap %",
        "s",
    )
    for dispersion in options.dispersions:
        for scenarios in options.scenarios:
            run(f"dispersion {dispersion:g}", job(scenarios, dispersion))
    hot = job(50, 3)
    run("dispersion 3, cold starts", hot._replace(options=replace(hot.options, hot_start=False)))
    run("dispersion 3, multi-cut", job(50, 3, multi_cut=True))
    seconds = run("dispersion 3", job(20, 3))
    print(f"\nPeak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB.", flush=True)
    if options.patience:
        deadline = Deadline(options.patience * seconds)
        found = solve_extensive(job(20, 3), StoppingRule(0.01, deadline=deadline))
        print(
            f"HiGHS on the extensive form after {deadline.elapsed:.0f} s: "
            f"cost {found.objective:,.0f}, bound {found.bound:,.0f}."
        )


if __name__ == "__main__":
    main()
