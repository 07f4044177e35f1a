"""Stable prices in Zaourar and Malick's setting: a French-style fleet whose discrete valleys are solved inexactly.

As in their paper, the exact prices are those of the same case with the valleys as LPs.
"""

import argparse
from pathlib import Path

import numpy as np
from common import header, row

from ucsim.agents.scheduling.agent_group import remote_agents
from ucsim.agents.scheduling.answers import Agents
from ucsim.formulation.problem import Problem
from ucsim.harness.plans.stabilising import Stabilisation
from ucsim.model.case import Case
from ucsim.planners.best_so_far import BestSoFar, PlanSettings
from ucsim.planners.duals.multipliers import MarketPrices
from ucsim.planners.duals.spatial import SpatialDual, first_prices
from ucsim.planners.duals.stable_prices import total_variation
from ucsim.scenarios.builtin.french import french_case
from ucsim.solvers.deadline import Deadline
from ucsim.workers.opening import open_pool
from ucsim.workers.pool import Pool

VALLEYS, LARGER = 10, 5
HOURS_OF_STORAGE = {"lake": 10, "pond": 0.9}
SETTINGS, MOST_CALLS = PlanSettings(gap=0.003), 150


def tight_case(discrete: bool) -> Case:
    """`french`, with its hydro in a few large valleys that hold little water. A pond runs fully or not at all."""
    document = french_case().model_dump()
    document["hydro_valleys"] = valleys = dict(list(document["hydro_valleys"].items())[:VALLEYS])
    for valley in valleys.values():
        for name, lake in valley["reservoirs"].items():
            for point in (*lake["turbine"], *filter(None, [lake["pump"]])):
                point.update({key: LARGER * size for key, size in point.items()})
            volume = HOURS_OF_STORAGE[name] * lake["turbine"][-1]["flow"]
            lake |= {"volume_maximum": volume, "volume_t0": volume / 2, "flow_limits": None, "discrete": discrete}
            lake["inflow"] = lake["inflow"] and [LARGER * flow for flow in lake["inflow"]]
            lake["turbine"] = lake["turbine"][-1:] if name == "pond" else lake["turbine"]
    return Case.model_validate(document)


def solved_dual(problem: Problem, agents: Agents, accuracy: float) -> tuple[BestSoFar, float]:
    """The prices, and the share of the dual value that the agents' answers may overstate there."""
    so_far = BestSoFar(SETTINGS.gap, Deadline(), problem.sizes.negligible_cost)
    dual = SpatialDual(problem, agents, first_prices(problem))
    *_, state = dual.solve(accuracy, MOST_CALLS, so_far.deadline)
    so_far.prices, so_far.dual_value = dual.prices(state.centre), state.value
    return so_far, 1 - state.centre_bound / state.value


def true_value(problem: Problem, prices: MarketPrices, pool: Pool) -> float:
    """The proven dual value at these prices, with the valleys solved as well as their first node allows."""
    with remote_agents(problem, pool, 0.0) as agents:
        return SpatialDual(problem, agents, prices).bound_at_start()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hydro-gap", type=float, default=0.3, help="to which a valley's MILP is solved")
    parser.add_argument("--loss", type=float, nargs="*", default=[0.0001, 0.003])
    parser.add_argument("--workers", type=int)
    parser.add_argument("--plot", type=Path, help="write a picture of the prices here; needs matplotlib")
    options = parser.parse_args()
    case, linear = tight_case(discrete=True), Problem.of(tight_case(discrete=False))
    problem = Problem.of(case)
    with open_pool(options.workers, VALLEYS, None) as pool:
        with remote_agents(linear, pool) as agents:
            found = {"exact": solved_dual(linear, agents, 1e-6)[0].prices}
        with remote_agents(problem, pool, options.hydro_gap) as agents:
            noisy, error = solved_dual(problem, agents, SETTINGS.accuracy)
            found["inexact"], seen = noisy.prices, {}
            for loss in options.loss:
                stabilisation, name = Stabilisation(loss=loss), f"--loss {loss:g}"
                found[name], effect = stabilisation.apply(
                    problem, agents, noisy, stabilisation.penalty_for(case), SETTINGS
                )
                seen[name] = f"{100 * effect['dual_loss']:.2f}"
        values = {name: true_value(problem, prices, pool) for name, prices in found.items()}
    curves = {name: prices.energy for name, prices in found.items()}
    exact, before = total_variation(curves["exact"]), total_variation(curves["inexact"])
    print(f"The valleys' answers may overstate the dual value by {error:.2%}.\n")
    header("prices", "variation", "distance", "excess removed %", "total removed %", "lost % as seen", "lost % truly")
    for name, prices in curves.items():
        variation, distance = total_variation(prices), np.abs(prices - curves["exact"]).mean()
        removed = (f"{100 * (before - variation) / whole:.0f}" * (name in seen) for whole in (before - exact, before))
        lost = 100 * (1 - values[name] / values["inexact"])
        row(name, f"{variation:.0f}", f"{distance:.2f}", *removed, seen.get(name, ""), f"{lost:.3f}")
    if options.plot:
        plot(curves, case.period_hours, options.plot)


def plot(curves: dict[str, np.ndarray], period_hours: float, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.add_subplot(xlabel="hour", ylabel="price per MWh")
    for name, prices in curves.items():
        axes.step(period_hours * np.arange(len(prices)), prices, where="post", label=name, linewidth=1)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
