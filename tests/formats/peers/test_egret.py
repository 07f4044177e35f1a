"""Egret's JSON: its optima on seeded cases, its defaults, and what is refused by name."""

import json

import pytest
from peer_egret import made_up, series, with_system_rules

import ucsim
from ucsim.formats.peers.entry import Entry
from ucsim.model.costs.cost_curves import cost_curve

# What Egret 0.6.2 finds for `peer_egret.made_up(seed)`.
EGRETS_OPTIMA = {0: 80394.64, 1: 45229.24, 2: 78785.26, 3: 87890.84}


@pytest.mark.parametrize("seed", EGRETS_OPTIMA)
def test_the_optimum_is_egrets(saved, seed):
    assert ucsim.plan(saved(made_up(seed)), "milp", gap=1e-7).cost == pytest.approx(EGRETS_OPTIMA[seed], rel=1e-6)


@pytest.mark.filterwarnings("ignore::ucsim.errors.CaseWarning")
@pytest.mark.parametrize(("seed", "egrets"), enumerate([83029.49, 44370.35, 77986.96, 85219.27]))
def test_so_it_is_with_ties_trade_fuels_and_curves(saved, seed, egrets):
    assert ucsim.plan(saved(with_system_rules(seed)), "milp", gap=1e-7).cost == pytest.approx(egrets, rel=1e-6)


@pytest.mark.filterwarnings("ignore::ucsim.errors.CaseWarning")
def test_what_was_refused_once_can_still_be_left_out(saved):
    parts = ["interfaces", "links", "soft-limits", "price-sensitive-loads", "shutdown-costs", "start-curves"]
    parts += ["storage-costs", "storage-end-level", "consuming-generators", "varying-costs", "reserve-eligibility"]
    case = ucsim.load_case(saved(with_system_rules(0)), without=parts)
    assert not (case.requirements or case.markets or case.fuels or case.network.links or case.network.soft_limits())
    assert not (case.storage["battery"].has_costs or any(unit.shutdown_cost or unit.has_curves for unit in case.units))


def small(minutes=60, system=None, elements=None, **unit):
    generator = {"generator_type": "thermal", "bus": "a", "p_min": 20, "p_max": 100, "ramp_up_60min": 40}
    generator |= {"ramp_down_60min": 60, "min_up_time": 2.5, "min_down_time": 1, "initial_status": 1.2}
    generator |= {"initial_p_output": 30, "p_cost": {"cost_curve_type": "polynomial", "values": {"0": 5, "1": 10}}}
    return {
        "system": {"time_keys": ["1", "2"], "time_period_length_minutes": minutes, "baseMVA": 100} | (system or {}),
        "elements": {
            "bus": {"a": {}},
            "load": {"town": {"bus": "a", "p_load": series([40, 50])}},
            "generator": {"G": generator | unit},
        }
        | (elements or {}),
    }


def test_defaults_and_hours_become_periods(saved):
    case = ucsim.load_case(saved(small(30, startup_cost=70)))
    (unit,) = case.units
    assert (case.period_hours, case.demand, case.imbalance.shortage[0].cost, case.network) == (0.5, (40, 50), 1e6, None)
    assert (unit.ramp_up_limit, unit.ramp_down_limit, unit.start_reach, unit.stop_reach) == (20, 30, 30, 35)
    assert (unit.min_up, unit.min_down, unit.initial_lock, unit.startup[0].cost) == (5, 2, 3, 70)
    assert cost_curve(unit).at(50) == 505


def test_a_load_may_be_spread_over_buses(saved):
    shares = {"data_type": "load_distribution_factor", "values": {"a": 0.25, "b": 0.75}}
    elements = {"bus": {"a": {}, "b": {}}, "load": {"town": {"bus": shares, "p_load": 40}}}
    assert [bus.load for bus in ucsim.load_case(saved(small(elements=elements))).network.buses.values()] == [10, 30]


def triangle(lost, **branch):
    ends = {"ab": "ab", "bc": "bc", "ca": "ca"}
    line = {"reactance": 0.1, "rating_long_term": 50, "rating_emergency": 60} | branch
    return {
        "bus": {bus: {} for bus in "abc"},
        "branch": {name: line | {"from_bus": one, "to_bus": other} for name, (one, other) in ends.items()},
        "contingency": {name: {"branch_contingency": name} for name in lost},
    }


def test_a_contingency_for_every_line_is_a_secure_network(saved):
    with pytest.warns(UserWarning, match="limits after a contingency are hard here"):
        assert ucsim.load_case(saved(small(elements=triangle(["ab", "bc", "ca"])))).network.secure


STORE = {"bus": "a", "energy_capacity": 10, "max_charge_rate": 5, "max_discharge_rate": 5, "end_state_of_charge": 0}


@pytest.mark.filterwarnings("ignore::ucsim.errors.CaseWarning")
@pytest.mark.parametrize(
    ("part", "content"),
    [
        ("ancillary-services", small(system={"regulation_up_requirement": series([0, 5])})),
        ("ancillary-services", small(elements={"area": {"A": {"spinning_reserve_requirement": 5}}})),
        ("interfaces", small(elements={"security_constraint": {"I": {"security_constraint_type": "qg"}}})),
        ("unknown-attributes", small(inertia=1)),
        ("unknown-attributes", small(elements={"pipeline": {"P": {"length": 1}}})),
        ("shunts", small(elements={"shunt": {"S": {"gs": 1}}})),
        ("soft-limits", small(elements=triangle(["ab", "bc", "ca"], violation_penalty=3))),
        ("phase-shifters", small(elements=triangle([], branch_type="transformer", transformer_phase_shift=5))),
        ("contingencies", small(elements=triangle(["ab"]))),
        ("price-sensitive-loads", small(elements={"load": {"L": {"bus": {}, "p_load": 5, "p_price": 9}}})),
        ("shutdown-costs", small(shutdown_cost=-9)),
        ("start-curves", small(startup_curve=[25])),
        ("fuel-limits", small(fuel_supply="pipe")),
        ("fixed-commitment", small(fixed_commitment=series([1, None]))),
        ("varying-costs", small(non_fuel_no_load_cost=series([1, 2]))),
        (
            "storage-end-level",
            small(elements={"storage": {"S": STORE | {"end_state_of_charge": 1, "max_charge_rate": 0}}}),
        ),
        ("storage-costs", small(elements={"storage": {"S": STORE | {"charge_cost": -1}}})),
        ("storage-rates", small(elements={"storage": {"S": STORE | {"ramp_up_input_60min": 1}}})),
    ],
)
def test_what_is_not_modelled_is_refused_unless_it_is_left_out(saved, part, content):
    with pytest.raises(ucsim.InputError, match=f"a case of Egret: (?s:.*)give --without {part} "):
        ucsim.load_case(saved(content))
    with pytest.warns(UserWarning, match=f"{part} is left out"):
        assert part in ucsim.load_case(saved(content), without=[part]).description


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (small(p_max="high"), "generator 'G': p_max should be a number"),
        (small(p_max=series([1, 2, 3])), "p_max has 3 values, but there are 2 periods"),
        (small(bus="z"), "there is no bus 'z'"),
        (small(ramp_up_60min=None), "ramp_up_60min is missing"),
        (small(p_cost={"cost_curve_type": "polynomial", "values": {"3": 1}}), "no power above 2"),
        (small(system={"time_keys": None}), "a power flow case"),
        (small(elements={"generator": {}}), "no thermal unit"),
    ],
)
def test_what_is_wrong_is_named(saved, content, words):
    with pytest.raises(ucsim.InputError, match=words):
        ucsim.load_case(saved(content))


def test_every_command_takes_it_and_leaves_parts_out(cli, saved, tmp_path):
    file, without = saved(small(shutdown_cost=-9), "theirs.txt"), ("--without", "shutdown-costs")
    simulation = ["evaluate", file, "--hours", 2, "--episodes", 2, "--policy", "priority-list", "--workers", 0]
    for command in (["check", file], ["plan", file], simulation, ["cases", file]):
        code, _, err = cli(*command)
        assert (code, "give --without shutdown-costs" in err) == (2, True)
        code, out, err = cli(*command, *without)
        assert (code, err.count("shutdown-costs is left out")) == (0, 1)
    assert ucsim.plan(saved(json.loads(out), "ours.json")).cost == 10 + 900
    assert "is not a part" in cli("import", file, "--out", tmp_path / "mine.json", *without)[2]


def test_a_gap_in_a_series_is_not_filled_with_the_default():
    entry = Entry({"reserve": [5, None], "unset": [None, None]}, "system", periods=2)
    assert entry.series("unset", 0).tolist() == [0, 0]
    with pytest.raises(ucsim.InputError, match="reserve has no number in period 1"):
        entry.series("reserve", 0)
