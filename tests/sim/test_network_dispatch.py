"""A period's dispatch on a network and under a price on reserve, against a MILP on bus angles and hand arithmetic."""

import numpy as np
import pytest
from random_grids import random_grid, rescaled
from reference_milp import optimum
from support import IMBALANCE, certain, steady, unit

from ucsim import Case
from ucsim.model.horizon import over_periods
from ucsim.model.schedule import Schedule
from ucsim.model.validation.line_checks import network_faults
from ucsim.scenarios.loading import simulation_case
from ucsim.sim.dispatch import dispatch_lp
from ucsim.sim.physics.fleet_state import Override
from ucsim.sim.simulator import Simulator
from ucsim.sim.trajectory import Trajectory, bus_prices


def one_period(seed):
    """Every unit is running and must run, so that a plan has only the dispatch to choose."""
    content = random_grid(seed, has_network=True, has_valley=False, is_priced=True, has_outages=False)
    for record in content["thermal_generators"].values():
        output = max(record["power_output_t0"], record["power_output_minimum"])
        record |= {"must_run": True, "unit_on_t0": True, "time_up_t0": 1, "time_down_t0": 0, "power_output_t0": output}
    if seed % 2:
        content["imbalance"] = {"shortage": [{"cost": 300}], "surplus": [{"cost": 10}]}
    case = over_periods(Case.model_validate(content | {"storage": {}, "reserves": None}), [0])
    chain = {"levels": [case.demand], "transition": [[1]], "initial_state": 0}
    return simulation_case(Case.model_validate(case.model_dump() | {"demand_chain": chain}))


def played(case, set_points=None, flows=None):
    simulator = Simulator(case)
    simulator.commit(np.ones(len(case.units)), steady(case))
    return simulator, simulator.dispatch(set_points, flows)


def line_faults(simulator, outcome):
    case = simulator.case
    document = Trajectory.of(simulator, [outcome], steady(case)).document(case, outcome.costs.total)
    schedule = Schedule.model_validate(document)
    outputs = [*(each.mw for each in schedule.units.values()), *schedule.renewables.values()]
    injections = [(bus, mw) for (_, bus), mw in zip(case.buses(), outputs, strict=True)]
    return network_faults(case.network, case.demand, injections, schedule, 1e-4)[0]


@pytest.mark.parametrize(
    "changes",
    [{}, {"_MOST_PIVOTS": 0}, {"_FIRST_ROOM": 1}],
    ids=["as it is", "when the simplex gives up", "with little room for limits"],
)
def test_the_least_cost_dispatch_is_the_optimum_on_random_networks(monkeypatch, changes):
    for name, value in changes.items():
        monkeypatch.setattr(dispatch_lp, name, value)
    congested = 0
    for seed in range(60):
        case = one_period(seed)
        simulator, outcome = played(case)
        assert outcome.costs.total == pytest.approx(optimum(case), rel=1e-6), seed
        assert line_faults(simulator, outcome) == []
        congested += outcome.dispatched.is_congested
    assert 20 < congested < 60


def test_any_set_points_end_within_the_lines_limits():
    corrected = 0
    for seed in range(60):
        case = one_period(seed)
        set_points = np.random.default_rng(seed).uniform(0, 80, len(case.units))
        simulator, outcome = played(case, set_points)
        assert line_faults(simulator, outcome) == []
        is_moved = np.abs(outcome.output - set_points.clip(outcome.commitment.low, outcome.commitment.high)) > 1e-3
        assert (is_moved == (outcome.commitment.override == Override.LINE_LIMIT)).all()
        corrected += is_moved.any()
    assert corrected > 10


def test_costs_do_not_depend_on_the_units_of_measure():
    for seed in range(10):
        case = one_period(seed)
        scaled = rescaled(case, power=1e6, money=1e-3)
        assert played(scaled)[1].costs.total == pytest.approx(1e-3 * played(case)[1].costs.total, rel=1e-6)


def two_buses(limit, **extras):
    units = {"cheap": unit(price=10, output=50, bus="west"), "dear": unit(price=40, output=50, bus="east")}
    line = {"from_bus": "west", "to_bus": "east", "reactance": 0.1, "limit": limit}
    network = {"buses": {"west": {}, "east": {"load": 1}}, "lines": {"tie": line}}
    return certain([90], units, **{"network": network} | extras)


def test_a_full_line_parts_the_bus_prices():
    simulator, outcome = played(two_buses(limit=60))
    assert outcome.output == pytest.approx([60, 30])
    document = Trajectory.of(simulator, [outcome], steady(simulator.case)).document(simulator.case, 0.0)
    assert document["bus_prices"] == {"west": [pytest.approx(10)], "east": [pytest.approx(40)]}
    assert document["line_flows"] == {"tie": [pytest.approx(60)]}


def test_set_points_that_break_a_line_are_moved_no_further_than_needed():
    simulator, outcome = played(two_buses(limit=60), [80, 10])
    assert outcome.output == pytest.approx([60, 30])
    assert outcome.commitment.override.tolist() == [Override.LINE_LIMIT] * 2
    assert bus_prices(simulator.settlement.dispatcher, outcome) == pytest.approx([10, 40])
    _, outcome = played(two_buses(limit=60), [20, 65])
    assert outcome.output.tolist() == [20, 65]
    assert outcome.costs.shortage_mw == pytest.approx(5)
    assert not outcome.commitment.override.any()


def test_a_battery_charges_no_faster_than_the_lines_can_feed_it():
    store = {"bus": "east", "energy_maximum": 500, "charge_maximum": 400, "discharge_maximum": 400}
    _, outcome = played(two_buses(limit=60, storage={"battery": store}), flows=[400, 0])
    assert outcome.flows == pytest.approx([160, 0])
    assert outcome.costs.shortage_mw == pytest.approx(90)


@pytest.mark.parametrize(
    ("price", "output", "cost"),
    [(50, 95, 950 + 2 * 5 + 13 * 50), (200, 85, 850 + 10 * 150 + 2 * 5 + 3 * 200)],
    ids=["reserve is missed", "load is shed where that is cheaper"],
)
def test_missing_reserve_has_its_price(price, output, cost):
    imbalance = IMBALANCE | {"reserve": [{"mw": 2, "cost": 5}, {"cost": price}]}
    case = certain([95], {"G": unit(high=120, output=80, ramp_up_limit=20)}, reserves=[20], imbalance=imbalance)
    _, outcome = played(case)
    assert outcome.output == pytest.approx([output])
    assert outcome.costs.total == pytest.approx(cost)
    assert outcome.costs.reserve_mw == pytest.approx(output - 80)
