"""Zaourar and Malick's small example, whose oracle has a controlled noise, before and after stabilising.

The paper gives the example's form and size but not its data, so the instance is ours.
"""

import numpy as np
from common import header, row

from ucsim.agents.scheduling.agent_group import agents_of
from ucsim.agents.scheduling.answers import Agents, Answers, UnitTerms
from ucsim.formulation.problem import Problem
from ucsim.model.case import Case
from ucsim.planners.duals.spatial import first_prices
from ucsim.planners.duals.stable_prices import Penalty, Stabilised, heaviest_within, stabilised, total_variation
from ucsim.solvers.deadline import Deadline

# Twelve cheap units of 100 MW, then dear ones. Periods 3 and 4 truly need the dear ones; 6 and 8 only just do not.
PRICES = np.array([*np.linspace(2, 8, 12), *np.linspace(400, 450, 6)])
DEMAND = np.array([620, 760, 910, 1350, 1370, 830, 1170, 780, 1160, 740, 650, 560, 520, 510.0])
EXACT = PRICES[(DEMAND // 100).astype(int)]


def simple_case() -> Case:
    """Units with linear costs and no rule but their capacity."""
    limits = ("power_output_maximum", "ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit")
    unit = dict.fromkeys(limits, 100) | {"power_output_minimum": 0, "time_up_minimum": 1, "time_down_minimum": 1}
    unit |= {"unit_on_t0": True, "power_output_t0": 0, "time_up_t0": 1, "time_down_t0": 0}
    unit |= {"must_run": False, "startup": [{"lag": 1, "cost": 0}]}
    units = {
        f"G{i}": unit | {"piecewise_production": [{"mw": 0, "cost": 0}, {"mw": 100, "cost": 100 * price}]}
        for i, price in enumerate(PRICES.tolist())
    }
    return Case.model_validate({"time_periods": len(DEMAND), "demand": DEMAND.tolist(), "thermal_generators": units})


def simple_problem() -> Problem:
    return Problem.of(simple_case())


class Noisy:
    """Each unit gives up a random share of its output in each period, of at most `error`."""

    def __init__(self, agents: Agents, error: float) -> None:
        self.agents, self.error = agents, error

    def __len__(self) -> int:
        return len(self.agents)

    def answer(self, terms: UnitTerms) -> Answers:
        exact = self.agents.answer(terms)
        output = exact.output * (1 - np.random.default_rng(0).uniform(0, self.error, exact.output.shape))
        return exact._replace(output=output, cost=PRICES * output.sum(axis=1))


def measure(error: float, loss: float) -> None:
    problem, pairs = simple_problem(), len(DEMAND) - 1

    def solve(penalty: Penalty) -> Stabilised:
        return stabilised(problem, Noisy(agents_of(problem), error), first_prices(problem), penalty, 1e-6, Deadline())

    noisy = solve(Penalty("variation", np.zeros(pairs)))
    found = heaviest_within((1 - loss) * noisy.dual_value, Penalty("variation", np.ones(pairs)), solve, Deadline())
    assert found
    penalty, stable = found
    prices = noisy.prices.energy, stable.prices.energy
    before, after = map(total_variation, prices)
    distances = (f"{np.abs(each - EXACT).mean():.1f}" for each in prices)
    removed = (f"{(before - after) / whole:.0%}" for whole in (before - total_variation(EXACT), before))
    allowed_and_lost = f"{loss:.1%}", f"{1 - stable.dual_value / noisy.dual_value:.1%}"
    row(
        f"{error:.0%}",
        *allowed_and_lost,
        f"{penalty.weights[0]:.0f}",
        f"{before:.0f}",
        f"{after:.0f}",
        *distances,
        *removed,
    )


def main() -> None:
    print(f"The exact prices vary by {total_variation(EXACT):.0f}.\n")
    columns = "variation: before", "after", "mean distance: before", "after", "excess removed", "total removed"
    header("noise", "loss allowed", "lost", "weight", *columns)
    for error in (0.1, 0.15):
        for loss in (0.003, 0.1, 0.3):
            measure(error, loss)


if __name__ == "__main__":
    main()
