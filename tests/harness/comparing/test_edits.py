"""A variants file, and what its edits make of a system."""

import numpy as np
import pytest
from backtest_support import day, history_table, write_tables
from support import CASES, certain, unit

import ucsim
from ucsim.harness.comparing.study import real_systems, simulated_systems
from ucsim.harness.comparing.variants_file import read_variants
from ucsim.model.costs.cost_curves import full_load_cost
from ucsim.scenarios.real_options import SpanOptions

FLEET = """name,kind,min_mw,max_mw,heat_rate_mmbtu_mwh,fuel_price,co2_t_mwh,outage_rate
Coal,coal,100,300,10,2,1,0.3
Gas,gas,50,200,7,5,0.4,0.3
Peaker,gas,10,150,11,5,0.6,0.3
"""
SMALL = certain([50, 60], {"coal": unit(20, 100, 10, output=50), "gas": unit(10, 50, 30)})


def edited(case, **edits):
    return simulated_systems(case, [], read_variants({"v": edits}), ucsim.load_case)[1].world


@pytest.fixture
def on_real_days(tmp_path):
    fleet, history = write_tables(tmp_path, history_table(), FLEET)

    def edit(**edits):
        span = SpanOptions(day(5), 2, 48, None, (), None, 0)
        return [each.world for each in real_systems([fleet], read_variants({"v": edits}), history, span, [])]

    return edit


def test_lists_step_together_and_a_series_is_no_sweep(saved):
    text = '[bess]\nadd.B = { kind = "battery", energy_mwh = [40, 80], max_mw = [10, 20] }\n'
    text += "[slow]\nchange.gas.period_limits.maximum.series = [20, 30]\n"
    _, small, large, slow = simulated_systems(SMALL, [], read_variants(saved(text, "v.toml")), ucsim.load_case)
    assert [(each.name, each.sweep.key) for each in (small, large)] == [
        ("bess 40", "add.B.energy_mwh"),
        ("bess 80", "add.B.energy_mwh"),
    ]
    store = large.world.storage["B"]
    assert (store.energy_maximum, store.charge_maximum, store.energy_t0) == (80, 20, 0)
    assert large.edits == ['add B: kind = "battery", energy_mwh = 80, max_mw = 20']
    assert slow.world.thermal_generators["gas"].period_limits.maximum == (20, 30)


def test_a_resized_unit_costs_the_same_for_each_mwh():
    case = ucsim.load_case("ten-unit", hours=2)
    name, before = next(iter(case.thermal_generators.items()))
    after = edited(case, resize={name: 1.5}).thermal_generators[name]
    assert after.power_output_maximum == 1.5 * before.power_output_maximum
    assert full_load_cost(after) == pytest.approx(full_load_cost(before))
    assert [(tier.lag, tier.cost / 1.5) for tier in after.startup] == [(tier.lag, tier.cost) for tier in before.startup]


@pytest.mark.parametrize("tree", ["tree2-all", "tree2-system", "tree3-ties", "tree2-markets", "tree1-services"])
def test_every_part_can_be_resized_or_copied(tree):
    case = ucsim.load_case(CASES / f"{tree}.json")
    network = case.network
    lines = [*network.lines, *network.links] if network else []
    for name in (*case.thermal_generators, *case.storage, *case.markets, *case.requirements, *lines):
        same, larger, copied = (
            edited(case, **edit)
            for edit in ({"resize": {name: 1}}, {"resize": {name: 2}}, {"add": {"twin": {"like": name}}})
        )
        assert edited(case).fingerprint() == same.fingerprint() != larger.fingerprint()
        assert "twin" in copied.model_dump_json()


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"retier": "gas"}, "no edit 'retier'.*retire"),
        ({"retire": "gaz"}, "variant 'v': there is no unit.*'gaz'.*gas"),
        ({"change": {"gas": {"time_up_minimun": 2}}}, "no key 'time_up_minimun'.*time_up_minimum"),
        ({"change": {"gas": {"power_output_minimum": 500}}}, "variant 'v': gas"),
        ({"add": {"gas": {"max_mw": 5}}}, "already"),
        ({"add": {"new": {"max_mw": 5, "marginal_cost": 3, "colour": 2}}}, "colour"),
        ({"add": {"new": {"max_mw": 5}}}, "cost"),
        ({"add": {"new": {"from_bus": "a"}}}, "no network"),
        ({"scale": {"lode": 2}}, "no series 'lode'.*load"),
        ({"scale": 2}, "needs a name"),
        ({"resize": {"gas": -1}}, "at least 0"),
        ({"price": {"co2": 50}}, "no fuel has any CO2"),
        ({"scale": {"load": [1, 2]}, "resize": {"gas": [1]}}, "need one length"),
        ({"scale": {"load": [1, 1]}}, "two variants are named 'v 1'"),
    ],
)
def test_a_wrong_edit_is_named(edits, message):
    with pytest.raises(ucsim.InputError, match=message):
        edited(SMALL, **edits)


def test_a_dearer_fuel_leaves_the_price_of_shortage_and_the_first_state(on_real_days):
    base, days = on_real_days(scale={"gas": 20}, price={"co2": 10})
    before, after = base.as_it_happened(), days.as_it_happened()
    assert [full_load_cost(each) for each in after.units] == pytest.approx([20 + 10, 700 + 4, 1100 + 6])
    assert after.imbalance == before.imbalance
    assert [each.power_output_t0 for each in after.units] == [each.power_output_t0 for each in before.units]


def test_a_cases_forecast_is_made_better_around_its_mean():
    chain = {"levels": [[40, 80]] * 2, "transition": [[0.75, 0.25], [0.5, 0.5]], "initial_state": 0}
    case = certain([50, 60], {"coal": unit(20, 100, 10, output=50)}, demand_chain=chain)
    assert edited(case, forecast_error=0).demand_chain.levels == ((50, 50), (52.5, 52.5))
    assert edited(case, forecast_error=0.5, scale={"load": 2}).demand_chain.levels[0] == (90, 130)


def test_a_new_battery_takes_its_efficiency():
    battery = {"kind": "battery", "max_mw": 5, "energy_mwh": 9, "efficiency": 0.7}
    assert edited(SMALL, add={"B": battery}).storage["B"].charge_efficiency == 0.7


def test_series_are_scaled_and_forecasts_made_better(on_real_days):
    base, days = (each.recording for each in on_real_days(scale={"load": 1.1}, forecast_error={"load": 0.5, "wind": 0}))
    assert np.allclose(days.load.actual, 1.1 * base.load.actual)
    assert np.allclose(days.load.forecast - days.load.actual, 0.55 * (base.load.forecast - base.load.actual))
    assert np.array_equal(days.renewables["wind"].maximum.forecast, base.renewables["wind"].maximum.actual)
    assert np.array_equal(days.renewables["solar"].maximum, base.renewables["solar"].maximum)
