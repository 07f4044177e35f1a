"""The search over starts and stops, against every single move costed by the simulator's own rules."""

from itertools import combinations

import numpy as np
import pytest
from support import random_case

from ucsim import Case
from ucsim.formulation.fleet import Fleet
from ucsim.model.tiers import tiered_cost
from ucsim.policies.baselines.recommitment.revision import Reaction, Recommitment
from ucsim.policies.baselines.recommitment.timetable import Timetable
from ucsim.scenarios.conditions import Conditions
from ucsim.sim.physics import one_period
from ucsim.sim.simulator import Simulator

PERIODS, UNITS = 6, 5


def cost_of(simulator, on):
    """With each period dispatched alone within the planners' envelope. Infinite if the simulator would override."""
    case, grid, state, total = simulator.case, simulator.grid, simulator.fleet, 0.0
    least, most, _ = Fleet.of(case).envelope(on)
    for t in range(PERIODS):
        arrival = np.where(state.on, t, t + grid.units["notice"])
        request = np.pad(on, ((0, 0), (0, PERIODS)))[np.arange(UNITS), arrival] | (state.pending > 0)
        commitment = one_period.commit(grid, state, request, t)
        if (commitment.on != on[:, t]).any():
            return np.inf
        conditions = Conditions(*simulator.demand.conditions[t, 0])
        output, _ = one_period.least_cost(grid, conditions, least[:, t].copy(), most[:, t].copy())
        total += one_period.settle(grid, conditions, commitment, output).total
        if case.prices_reserve():
            given = max(output.sum(), conditions.demand - conditions.renewable_high)
            total += tiered_cost(
                case.imbalance.reserve, np.clip(case.reserves[t] + given - commitment.high.sum(), 0, case.reserves[t])
            )
        state = one_period.advance(state, commitment, commitment.low)
    return total


def with_parts(case, seed):
    """Notice, planned outages, deratings and priced reserve. No ramp binds, so each period's window is known."""
    rng, content = np.random.default_rng([seed, 1]), case.model_dump()
    for record in content["thermal_generators"].values():
        low, high = record["power_output_minimum"], record["power_output_maximum"]
        record |= {f"ramp_{way}_limit": 1e3 for way in ("up", "down", "startup", "shutdown")}
        record["start_notice"] = notice = int(rng.integers(3))
        if notice and not record["unit_on_t0"] and rng.random() < 0.4:
            record |= {"start_pending_t0": notice, "time_down_t0": 5}
        elif rng.random() < 0.5:
            is_out = (np.arange(PERIODS) == rng.integers(4, PERIODS + 1)) & (low > 0)
            record["period_limits"] = {"maximum": (rng.uniform(low, high, PERIODS) * ~is_out).tolist()}
    content["imbalance"]["reserve"] = [{"mw": 10, "cost": 10}, {"cost": 60}]
    return Case.model_validate(content | {"reserves": (0.3 * np.array(case.demand)).tolist()})


@pytest.mark.parametrize("has_parts", [False, True])
@pytest.mark.parametrize("seed", range(24))
def test_no_single_move_improves_on_the_result(seed, has_parts):
    case = random_case(seed, units=UNITS, periods=PERIODS, states=1, quadratic=False)
    case = case.model_copy(update={"period_hours": 1.0})  # shorter periods are moved by the hour
    simulator = Simulator(with_parts(case, seed) if has_parts else case)
    timetable = Timetable(simulator.case, simulator.grid.units)
    search = Recommitment(simulator.case, "full", Reaction.rolling(1), simulator.settlement.dispatcher, timetable)
    search.follow(np.random.default_rng(seed).random((UNITS, PERIODS)) < 0.5, np.zeros((0, PERIODS)))
    search.revise(simulator.observe(), 0, np.zeros(0))
    found = cost_of(simulator, search.on)
    assert found < np.inf
    for i in range(UNITS):
        for first, end in combinations(range(PERIODS + 1), 2):
            moved = search.on.copy()
            moved[i, first:end] = not moved[i, first]
            assert cost_of(simulator, moved) >= found * (1 - 1e-6)
