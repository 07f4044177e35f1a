"""Price stabilisation on 150 agents over 96 half-hours, of which four valleys answer inexactly."""

import argparse
from pathlib import Path

import numpy as np
from common import header, row
from large_cases import doubled, half_hours, two_days

from ucsim import load_case
from ucsim.agents.scheduling.agent_group import agents_of
from ucsim.formulation.problem import Problem
from ucsim.harness.plans.stabilising import Stabilisation
from ucsim.planners.best_so_far import BestSoFar, PlanSettings
from ucsim.planners.duals.spatial import SpatialDual, first_prices
from ucsim.solvers.deadline import Deadline

SETTINGS = {
    "α = 100": Stabilisation(weight=100),
    "α = 1,000": Stabilisation(weight=1000),
    "α = 3,000": Stabilisation(weight=3000),
    "α = 10,000": Stabilisation(weight=10_000),
    "α = 1,000, rush hours freer": Stabilisation(weight=1000, rush_hours=(7, 8, 17, 18, 19)),
    "5% perturbation": Stabilisation(perturbation=0.05),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, help="write a picture of the prices here; needs matplotlib")
    parser.add_argument("--valleys", type=int, default=60, help="the rest are synthetic thermal units")
    parser.add_argument("--day", help="or twice the RTS-GMLC fleet on this day, such as 2020-01-27, with four valleys")
    options = parser.parse_args()
    settings = PlanSettings(0.003)
    thermal = doubled(load_case(f"pglib:rts_gmlc/{options.day}")) if options.day else two_days(150 - options.valleys)
    case = half_hours(thermal, valleys=150 - len(thermal.units), discrete=4)
    problem = Problem.of(case)
    agents = agents_of(problem, discrete_gap=0.02)
    so_far = BestSoFar(settings.gap, Deadline(), problem.sizes.negligible_cost)
    dual = SpatialDual(problem, agents, first_prices(problem))
    *_, state = dual.solve(settings.accuracy, 150, so_far.deadline)
    so_far.prices, so_far.dual_value = dual.prices(state.centre), state.value
    print(f"Unstabilised: {dual.bundle.calls} calls, value {state.value:,.0f}, proven {state.bound:,.0f}.\n")
    header("weights", "variation before", "after", "gain %", "dual value lost %", "oracle calls")
    curves = {"unstabilised": so_far.prices.energy}
    for name, stabilisation in SETTINGS.items():
        prices, effect = stabilisation.apply(problem, agents, so_far, stabilisation.penalty_for(case), settings)
        curves[name] = prices.energy
        figures = (
            f"{effect['variation_before']:.0f}",
            f"{effect['variation_after']:.0f}",
            f"{100 * effect['variation_gain']:.0f}",
        )
        row(name, *figures, f"{100 * effect['dual_loss']:.3f}", effect["oracle_calls"])
    if options.plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 3.2), layout="constrained")
        axes = figure.add_subplot(xlabel="hour", ylabel="price per MWh")
        for name in (list(curves)[k] for k in (0, 2, 4)):
            axes.step(np.arange(96) / 2, curves[name], where="post", label=name)
        axes.legend(frameon=False)
        figure.savefig(options.plot, dpi=110)


if __name__ == "__main__":
    main()
