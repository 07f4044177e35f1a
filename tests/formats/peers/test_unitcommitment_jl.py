"""UnitCommitment.jl's JSON, in its old and new versions, on cases that can be solved by hand."""

import gzip
import json

import pytest

import ucsim
from ucsim.model.costs.cost_curves import cost_curve

pytestmark = pytest.mark.filterwarnings("ignore::ucsim.errors.CaseWarning")


def generator(bus, price, **others):
    curve = {"Production cost curve (MW)": [0, 200], "Production cost curve ($)": [0, 200 * price]}
    return {"Bus": bus, "Initial status (h)": 5, "Initial power (MW)": 0} | curve | others


def two_buses(parameters=None, sections=None, **unit):
    """The cheap unit is behind a line of 60 MW."""
    line = {"Source bus": "w", "Target bus": "e", "Susceptance (S)": 20, "Normal flow limit (MW)": 60}
    return {
        "Parameters": {"Version": "0.4", "Time horizon (h)": 2} | (parameters or {}),
        "Buses": {"w": {"Load (MW)": [10, 40]}, "e": {"Load (MW)": [50, 90]}},
        "Generators": {"cheap": generator("w", 20, **unit), "dear": generator("e", 45)},
        "Transmission lines": {"tie": line},
    } | (sections or {})


def test_bus_prices_follow_each_buss_own_load(saved):
    plan = ucsim.plan(saved(gzip.compress(json.dumps(two_buses()).encode()), "two.json.gz"), gap=0)
    assert (plan.case.name, plan.cost) == ("two", pytest.approx(20 * 160 + 45 * 30))
    assert plan.prices["buses"] == {"w": pytest.approx([20, 20]), "e": pytest.approx([20, 45])}


def test_costs_and_ramps_are_for_a_step_and_times_are_hours(saved):
    unit = {
        "Ramp up limit (MW)": 70,
        "Minimum uptime (h)": 6,
        "Startup delays (h)": [1, 3],
        "Startup costs ($)": [7, 9],
    }
    content = two_buses({"Time horizon (h)": None, "Time horizon (min)": 60, "Time step (min)": 30}, **unit)
    case = ucsim.load_case(saved(content))
    cheap = case.units[0]
    assert (cheap.ramp_up_limit, cheap.initial_lock, [tier.lag for tier in cheap.startup]) == (70, 2, [2, 6])
    assert case.imbalance.shortage[0].cost == 2000
    assert ucsim.plan(case, gap=0).cost == pytest.approx(20 * 160 + 45 * 30)


def test_reserve_in_the_old_form_and_the_new(saved):
    old = two_buses(
        {"Version": None, "Time horizon (h)": None, "Time (h)": 2, "Reserve shortfall penalty ($/MW)": 8},
        {"Reserves": {"Spinning (MW)": [15, 25]}},
    )
    new = two_buses(sections={"Reserves": {"r": {"Type": "Spinning", "Amount (MW)": [15, 25]}}})
    for unit in new["Generators"].values():
        unit["Reserve eligibility"] = ["r"]
    assert ucsim.load_case(saved(new)).imbalance.reserve is None
    new["Reserves"]["r"]["Shortfall penalty ($/MW)"] = 8
    case = ucsim.load_case(saved(old))
    assert (case.reserves, case.imbalance.reserve[0].cost, case) == ((15, 25), 8, ucsim.load_case(saved(new)))


def test_profiled_units_are_renewables_if_they_are_free(saved):
    content = two_buses()
    for name, cost in (("wind", 0), ("import", 30)):
        limits = {"Maximum power (MW)": [5, 10], "Cost ($/MW)": cost}
        content["Generators"][name] = {"Bus": "e", "Type": "Profiled"} | limits
    plan = ucsim.plan(saved(content), gap=0)
    assert list(plan.case.renewable_generators) == ["wind"]
    assert plan.cost == pytest.approx(20 * 155 + 30 * 10 + 45 * 10)


def test_limits_by_period_and_a_status_that_is_fixed_throughout(saved):
    curve = {"Production cost curve (MW)": [10, [30, 200]], "Production cost curve ($)": [200, [600, 4000]]}
    unit = curve | {"Initial power (MW)": 10}
    assert ucsim.plan(saved(two_buses(**unit)), gap=0).cost == pytest.approx(20 * 130 + 45 * 60)
    held = two_buses(**unit, **{"Commitment status": [True, False]})
    assert ucsim.plan(saved(held), gap=0).schedule["units"]["cheap"]["on"] == [1, 0]


def test_a_curve_that_is_not_convex_is_mended_as_that_tool_does(saved):
    curve = {"Production cost curve (MW)": [0, 10, 20], "Production cost curve ($)": [0, 300, 400]}
    with pytest.warns(UserWarning, match="not convex"):
        assert cost_curve(ucsim.load_case(saved(two_buses(**curve))).units[0]).at(20) == 600


def test_units_with_no_initial_state_are_given_one(saved):
    with pytest.warns(UserWarning, match="of 1 units with no initial state, the cheapest 1 run"):
        case = ucsim.load_case(saved(two_buses(**{"Initial status (h)": None, "Initial power (MW)": None})))
    assert case.units[0].power_output_t0 == 60


def test_a_loss_factor_is_for_a_step(saved):
    store = {"Bus": "e", "Maximum level (MWh)": 9, "Maximum charge rate (MW)": 1, "Maximum discharge rate (MW)": 1}
    content = two_buses(
        {"Time horizon (h)": 1, "Time step (min)": 30}, {"Storage units": {"S": store | {"Loss factor": 0.1}}}
    )
    assert ucsim.load_case(saved(content)).storage["S"].self_discharge == pytest.approx(0.19)


RESERVE = {"Type": "spinning", "Amount (MW)": 5}
PLAIN_COST = 20 * 160 + 45 * 30
BID = {"Bus": "w", "Demand (MW)": 10, "Revenue ($/MW)": [30, 10]}
PRODUCTS = {"r": RESERVE, "s": RESERVE | {"Shortfall penalty ($/MW)": 3}}


@pytest.mark.parametrize(
    ("content", "change"),
    [
        (two_buses(sections={"Price-sensitive loads": {"p": BID}}), 10 * (20 - 30)),
        (
            two_buses(
                sections={"Reserves": {"s": PRODUCTS["s"] | {"Amount (MW)": 110}}}, **{"Reserve eligibility": ["s"]}
            ),
            30,
        ),
        (
            two_buses(
                sections={"Reserves": {"r": PRODUCTS["r"] | {"Amount (MW)": 98}, "s": PRODUCTS["s"]}},
                **{"Reserve eligibility": ["r", "s"]},
            ),
            9,
        ),
    ],
    ids=["a load that bids", "only the cheap unit may hold it", "the soft product gives way to the hard one"],
)
def test_bids_and_reserve_products_change_the_cost_as_they_should(saved, content, change):
    assert ucsim.plan(saved(content), "milp", gap=0).cost == pytest.approx(PLAIN_COST + change)


def test_a_limit_that_is_cheap_to_pass_is_passed(saved):
    content = two_buses()
    content["Transmission lines"]["tie"]["Flow limit penalty ($/MW)"] = 5
    assert ucsim.plan(saved(content), "milp", gap=0).cost == pytest.approx(20 * 190 + 5 * 30)


def test_daily_starts_are_read(saved):
    assert ucsim.load_case(saved(two_buses(**{"Maximum daily starts": 2}))).units[0].starts_per_day == 2


@pytest.mark.parametrize(
    ("parts", "content"),
    [
        ("ancillary-services", two_buses(sections={"Reserves": {"r": RESERVE | {"Type": "flexiramp"}}})),
        ("reserve-eligibility", two_buses(sections={"Reserves": {"r": RESERVE}})),
        ("contingencies", two_buses(sections={"Contingencies": {"c": {"Affected generators": ["dear"]}}})),
        ("daily-limits", two_buses(**{"Maximum daily energy (MWh)": 50})),
        ("fixed-commitment", two_buses(**{"Must run?": [True, False]})),
        ("varying-costs", two_buses(**{"Production cost curve ($)": [0, [4000, 5000]]})),
    ],
)
def test_what_is_not_modelled_is_refused_unless_it_is_left_out(saved, parts, content):
    with pytest.raises(ucsim.InputError, match=f"a case of UnitCommitment.jl: (?s:.*)give --without {parts} "):
        ucsim.load_case(saved(content))
    assert ucsim.load_case(saved(content), without=parts.split(",")).demand == (60, 130)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (two_buses({"Version": "0.5"}), "the newest that can be read is 0.4"),
        (two_buses({"Time step (min)": 50}), "2.4 periods"),
        (two_buses(sections={"Interfaces": {"i": {}}}), "the section 'Interfaces' is not known"),
        (two_buses(**{"Initial status (h)": 0}), "an initial status of 0 h"),
        (two_buses(**{"Production cost curve ($)": [0]}), "the same number of points"),
    ],
)
def test_what_is_wrong_is_named(saved, content, words):
    with pytest.raises(ucsim.InputError, match=words):
        ucsim.load_case(saved(content))
