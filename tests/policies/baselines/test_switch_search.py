"""The search over starts and stops, against every single move costed by the simulator's own rules."""

from itertools import combinations

import numpy as np
import pytest
from support import random_case

from ucsim.formulation.fleet import Fleet
from ucsim.policies.baselines.recommitment import Reaction, Recommitment
from ucsim.policies.baselines.timetable import Timetable
from ucsim.scenarios.conditions import Conditions
from ucsim.sim import physics
from ucsim.sim.simulator import Simulator

PERIODS = 6


def cost_of(simulator, on):
    """With each period dispatched alone within the planners' envelope. Infinite if the simulator would override."""
    grid, state, total = simulator.grid, simulator.fleet, 0.0
    least, most, _ = Fleet.of(simulator.case).envelope(on)
    for t in range(PERIODS):
        commitment = physics.commit(grid, state, on[:, t].copy(), t)
        if (commitment.on != on[:, t]).any():
            return np.inf
        conditions = Conditions(*simulator.demand.conditions[t, 0])
        output, _ = physics.least_cost(grid, conditions, least[:, t].copy(), most[:, t].copy())
        total += physics.settle(grid, conditions, commitment, output).total
        state = physics.advance(state, commitment, commitment.low)
    return total


@pytest.mark.parametrize("seed", range(40))
def test_no_single_move_improves_on_the_result(seed):
    case = random_case(seed, units=5, periods=PERIODS, states=1, quadratic=False)
    simulator = Simulator(case.model_copy(update={"period_hours": 1.0}))  # shorter periods are moved by the hour
    search = Recommitment(
        simulator.case,
        "full",
        Reaction.rolling(1),
        simulator.settlement.dispatcher,
        Timetable(simulator.case, simulator.grid.units),
    )
    search.follow(np.random.default_rng(seed).random((5, PERIODS)) < 0.5, np.zeros((0, PERIODS)))
    search.revise(simulator.observe(), 0, np.zeros(0))
    found = cost_of(simulator, search.on)
    assert found < np.inf
    for i in range(5):
        for first, end in combinations(range(PERIODS + 1), 2):
            moved = search.on.copy()
            moved[i, first:end] = not moved[i, first]
            assert cost_of(simulator, moved) >= found * (1 - 1e-6)
