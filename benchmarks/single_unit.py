"""The exact single-unit programme beside HiGHS on the tight formulation, under noisy daily prices."""

import time

import numpy as np
from common import header, row

from ucsim import load_case
from ucsim.agents.scheduling.answers import UnitTerms
from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.formulation.fleet import Fleet
from ucsim.formulation.thermal_rows import add_thermal
from ucsim.solvers.programme import Programme

REPEATS = 20


def main() -> None:
    header("periods", "DP, µs a unit", "HiGHS, µs a unit", "ratio")
    for periods in (24, 96, 168):
        fleet = Fleet.of(load_case("fleet30", hours=periods))
        rng = np.random.default_rng(periods)
        fleet = fleet.subset(fleet.units["ramp_up"] < fleet.units["maximum"] - fleet.units["minimum"])
        shape = 1 + 0.4 * np.sin(np.arange(periods) * np.pi / 12) + rng.normal(0, 0.15, fleet.limits.shape)
        energy = fleet.full_load_costs()[:, None] * shape
        reserve = rng.uniform(0, 2, periods)
        agents = ThermalAgents(fleet)
        values = agents.answer(UnitTerms.of(energy, reserve)).bound
        started = time.perf_counter()
        for _ in range(REPEATS):
            agents.answer(UnitTerms.of(energy, reserve))
        ours = (time.perf_counter() - started) / REPEATS
        theirs = 0.0
        for i, value in enumerate(values):
            one = fleet.subset(np.array([i]))
            programme = Programme()
            variables = add_thermal(programme, one, one.forced(), reserve > 0, 0.0)
            programme.add_cost(
                [
                    (-reserve, variables.reserve),
                    *((-energy[i] * share, index) for share, index in variables.output),
                ]
            )
            started = time.perf_counter()
            np.testing.assert_allclose(programme.solve().objective, value, rtol=1e-7, atol=1e-4)
            theirs += time.perf_counter() - started
        row(
            periods,
            f"{1e6 * ours / len(values):.0f}",
            f"{1e6 * theirs / len(values):,.0f}",
            f"{theirs / ours:,.0f}",
        )


if __name__ == "__main__":
    main()
