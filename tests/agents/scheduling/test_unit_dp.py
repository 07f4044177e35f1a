"""The exact single-unit programme against a MILP, and its dual values against the optimality conditions."""

import itertools

import numba
import numpy as np
import pytest
from dispatch_duals import dispatch_duals
from support import make_case, random_unit, unit

from ucsim.agents.scheduling import unit_dp
from ucsim.agents.scheduling.answers import UnitTerms
from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.formulation.fleet import FREE, Fleet
from ucsim.formulation.thermal_rows import add_thermal
from ucsim.model.schedule import Schedule, schedule_document
from ucsim.model.validation.validator import validate
from ucsim.solvers.programme import Programme


def priced_unit(seed):
    rng = np.random.default_rng(seed)
    periods = int(rng.integers(1, 16))
    fields = random_unit(rng, quadratic=seed % 3 == 0, varying_periods=periods * (seed % 2))
    fields["ramps_only_while_on"] = seed % 5 == 4
    case = make_case([0] * periods, {"G": fields}, period_hours=rng.choice([0.5, 1]))
    energy = case.period_hours * (30 + rng.normal(0, 25, periods))
    reserve = case.period_hours * rng.uniform(0, 20, periods) * (rng.random(periods) < 0.5)
    return case, energy, reserve


def milp_value(fleet, forced, energy, reserve):
    programme = Programme()
    variables = add_thermal(programme, fleet, forced, np.ones(fleet.periods, bool), 1e-9)
    programme.add_cost([(-energy * share, index) for share, index in variables.output])
    programme.add_cost([(-reserve, variables.reserve)])
    return programme.solve().bound


@pytest.mark.parametrize("seed", range(300))
def test_equals_milp(seed):
    case, energy, reserve = priced_unit(seed)
    fleet = Fleet.of(case)
    answer = ThermalAgents(fleet).answer(UnitTerms.of(energy[None], reserve))
    expected = milp_value(fleet, fleet.forced(), energy, reserve)
    tangent_error = 0.04 * fleet.periods * (seed % 3 == 0)
    assert expected - 1e-4 <= answer.bound[0] <= expected + 1e-4 + tangent_error
    if expected < np.inf:
        served = case.model_copy(update={"demand": tuple(answer.output[0])})
        written = schedule_document(served, answer.on, answer.output, answer.room, answer.output[0], answer.cost[0])
        assert validate(served, Schedule.model_validate(written)).violations == []
        assert fleet.costs(answer.on, answer.output)[0] == pytest.approx(answer.cost[0], abs=1e-6)


@pytest.mark.parametrize("seed", range(1, 240, 3))
def test_forced_statuses_equal_milp(seed):
    case, energy, reserve = priced_unit(seed)
    fleet, rng = Fleet.of(case), np.random.default_rng(seed)
    forced = np.where(
        fleet.forced() == FREE, rng.choice([FREE, 0, 1], fleet.periods, p=[0.8, 0.1, 0.1]), fleet.forced()
    )
    if not (forced == FREE).any():
        forced = fleet.forced()
    answer = ThermalAgents(fleet).answer_forced(np.array([0]), forced, UnitTerms.of(energy[None], reserve))
    assert answer.bound[0] == pytest.approx(milp_value(fleet, forced, energy, reserve), abs=1e-4)


def test_slow_ramps_outgrow_the_first_workspace():
    rng = np.random.default_rng(0)
    slow = {"ramp_up_limit": 0.07, "ramp_down_limit": 0.05, "time_up_minimum": 60, "must_run": False}
    fleet = Fleet.of(make_case([0] * 150, {"G": random_unit(rng) | slow}))
    energy, reserve = 45 - np.linspace(0, 15, 150) + rng.normal(0, 30, 150), np.zeros(150)
    answer = ThermalAgents(fleet).answer(UnitTerms.of(energy[None], reserve))
    assert answer.bound[0] == pytest.approx(milp_value(fleet, fleet.forced(), energy, reserve), abs=1e-3)


@pytest.mark.parametrize("seed", range(0, 300, 6))
def test_duals_meet_the_optimality_conditions(seed):
    case, energy, reserve = priced_unit(seed)
    fleet, generator = Fleet.of(case), case.units[0]
    answer = ThermalAgents(fleet).answer(UnitTerms.of(energy[None], reserve))
    on, mw, held = answer.on[0], answer.output[0], answer.room[0]
    duals = dispatch_duals(fleet, 0, on, mw, energy, reserve)
    assert np.min(duals) >= -1e-9
    marginal = case.period_hours * (2 * generator.quadratic_production.a * mw + generator.quadratic_production.b)
    ramp = duals.ramp_up - duals.ramp_down
    stationarity = marginal - energy + duals.upper + duals.headroom - duals.lower + ramp - np.append(ramp[1:], 0)
    if generator.power_output_minimum < generator.power_output_maximum:
        assert stationarity[on] == pytest.approx(0, abs=1e-6)
    above = on * (mw - generator.power_output_minimum)
    rise = np.diff(above, prepend=generator.unit_on_t0 * (generator.power_output_t0 - generator.power_output_minimum))
    assert duals.lower @ above == pytest.approx(0, abs=1e-4)
    stays = on == np.append(generator.unit_on_t0, on[:-1])
    ramps = generator.ramp_up_limit, generator.ramp_down_limit
    up, down = (np.where(stays, ramp, generator.at_a_switch(ramp)) for ramp in ramps)
    assert duals.ramp_up @ (up - rise - held) == pytest.approx(0, abs=1e-4)
    assert duals.ramp_down @ (down + rise) == pytest.approx(0, abs=1e-4)
    assert (duals.headroom + duals.ramp_up - reserve)[held > 1e-6] == pytest.approx(0, abs=1e-6)


def best_value(case, energy, fleet=None):
    fleet, reserve = fleet or Fleet.of(case), np.zeros(len(energy))
    return ThermalAgents(fleet).answer(UnitTerms.of(np.array([energy], dtype=float), reserve)).bound[0]


def test_a_losing_run_is_kept_where_it_keeps_the_unit_warm():
    """One period at a loss of 100 halves the rest, and makes the next start 1,000 cheaper."""
    tiers = [{"lag": 1, "cost": 0}, {"lag": 3, "cost": 1000}]
    case = make_case([0] * 6, {"G": unit(10, 10, time_down_t0=1, startup=tiers)})
    # No run from the losing period pays, even one that lasts until the high price.
    assert best_value(case, [-500, 0, -500, -500, 200, -500]) == pytest.approx(100 - 1900)


def test_a_cheaper_run_that_cannot_stop_yet_does_not_displace_one_that_can():
    """Starting in period 1 is the better so far, but would have to run through period 3."""
    case = make_case([0] * 4, {"G": unit(10, 10, time_up_minimum=3)})
    assert best_value(case, [5, 50, 50, -20]) == pytest.approx(50 - 400 - 400)


def test_a_trip_ends_a_run_inside_its_minimum_up_time():
    case = make_case([0] * 4, {"G": unit(10, 10, time_up_minimum=4)})
    fleet = Fleet.of(case).with_outages(np.array([[True, True, False, True]]))
    assert best_value(case, [50] * 4, fleet) == pytest.approx(-400 - 400)


def test_pruning_loses_no_schedule_of_steeply_curved_units():
    """With every status forced, one function is alive at a time and nothing is pruned."""
    rng, count, periods = np.random.default_rng(0), 100, 6
    curved = [
        unit(
            piecewise_production=None,
            quadratic_production={"a": rng.uniform(0.1, 1), "b": 0, "c": rng.uniform(0, 300)},
            ramp_up_limit=rng.choice([rng.uniform(2, 60), 100]),
            ramp_down_limit=rng.uniform(2, 60),
            time_up_minimum=int(rng.integers(1, 4)),
            output=rng.choice([None, 20]),
        )
        for _ in range(count)
    ]
    agents = ThermalAgents(Fleet.of(make_case([0] * periods, {f"G{i}": fields for i, fields in enumerate(curved)})))
    units, reserve = np.arange(count).repeat(30), np.zeros(periods)
    energy = rng.normal(20, 40, (len(units), periods))

    def values(statuses):
        return agents.answer_forced(units, np.tile(statuses, (len(units), 1)), UnitTerms.of(energy, reserve)).bound

    best = np.min([values(statuses) for statuses in itertools.product([0, 1], repeat=periods)], axis=0)
    assert values([FREE] * periods) == pytest.approx(best, abs=1e-6)


@numba.njit
def lies_below(work):
    """Python cannot call a step of a kernel directly."""
    return unit_dp._lies_below(work, np.int64(0), np.int64(1))


def random_convex_table(rng, low, high):
    """A row (left end, slope there, growth of the slope) for each of a few pieces, then one for the right end."""
    knots = np.array([low, *np.sort(rng.uniform(low, high, rng.integers(3))), high])
    table, slope = np.zeros((len(knots), 3)), rng.uniform(-4, 0)
    table[:, 0] = knots
    for k, width in enumerate(np.diff(knots)):
        growth = rng.choice([0, rng.uniform(0, 2)])
        table[k, 1:] = slope, growth
        slope += growth * width + rng.uniform(0, 0.5)
    return table


def rise_from_left_end(table, outputs):
    widths = (outputs[:, None] - table[:-1, 0]).clip(0, np.diff(table[:, 0]))
    return (widths * (table[:-1, 1] + 0.5 * table[:-1, 2] * widths)).sum(axis=1)


def test_one_function_lies_below_another_as_dense_evaluation_says():
    """The first is shifted to just below or just above touching the second, often in the middle of a piece."""
    rng, margin = np.random.default_rng(0), 0.01
    work = unit_dp.Workspace(np.zeros((2, 4, 3)), np.zeros(2, unit_dp.HEAD), np.arange(2), np.zeros(1, unit_dp.PERIOD))

    def put(index, table, left_value):
        outputs = np.linspace(table[0, 0], table[-1, 0], 2001)
        work.tables[index, : len(table)] = table
        head = work.heads[index]
        head["pieces"], head["left_value"] = len(table) - 1, left_value
        head["least"] = left_value + rise_from_left_end(table, outputs).min()

    for _ in range(200):
        lower = random_convex_table(rng, 0, 10)
        upper = random_convex_table(rng, rng.choice([0, 1]), rng.choice([9, 10]))
        outputs = np.union1d(np.linspace(upper[0, 0], upper[-1, 0], 2001), upper[:, 0])
        excess = (rise_from_left_end(lower, outputs) - rise_from_left_end(upper, outputs)).max()
        put(1, upper, 0.0)
        put(0, lower, -excess - margin)
        assert lies_below(work)
        put(0, lower, -excess + margin)
        assert not lies_below(work)
