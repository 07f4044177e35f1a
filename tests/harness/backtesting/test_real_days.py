"""Days played one by one make one valid schedule, and the bound holds for it."""

import numpy as np
import pandas as pd
import pytest
from backtest_support import (
    PERFECT,
    POLICIES,
    AllOn,
    assert_valid,
    fragile_rts,
    history_table,
    run,
    skip_tuning,
    write_tables,
)
from efforts import ROUGH
from made_up_rts import made_up_series, write_rts
from reference_milp import optimum

from ucsim.harness.backtesting import perfect_information
from ucsim.report.backtest_wording import backtest_headline
from ucsim.scenarios.events import Outages

SLOW_FLEET = """name,min_mw,max_mw,marginal_cost,startup_cost,cold_start_cost,cold_after_h,min_up_h,min_down_h,initial_h,must_run,mttf_h,mttr_h
Base,50,100,10,500,,,2,5,9,yes,900,9
Slow,20,400,30,100,7000,6,4,3,9,no,,
"""  # noqa: E501


def script_outages(monkeypatch, broken):
    """`broken` gives the hours for which each unit is out, by its number."""

    def draw(outages, seed, periods, names=None):
        available = np.ones((periods, len(outages.failure)), bool)
        for unit, hours in broken.items():
            available[hours, unit] = False
        return available

    monkeypatch.setattr(Outages, "draw", draw)


@pytest.mark.parametrize("control", ["full", "commitment"])
@pytest.mark.full
def test_every_built_in_policy_keeps_the_rules(tmp_path, monkeypatch, control):
    skip_tuning(monkeypatch)
    backtest = run(fragile_rts(tmp_path), 5, 2, POLICIES, ROUGH, control=control, horizon=26, states=2)
    assert_valid(backtest)
    assert list(backtest.policies) == POLICIES
    available = backtest.trajectory("dadp").available
    assert (~available[:, 23] & ~available[:, 24]).any()
    assert all((backtest.trajectory(name).available == available).all() for name in backtest.days)
    assert backtest.trajectory("dadp").flows.any()
    bound = backtest.bounds[PERFECT].value
    for name, result in backtest.policies.items():
        assert result.total == pytest.approx(sum(result.split.values())) == pytest.approx(sum(result.costs))
        assert result.gap == pytest.approx(1 - bound / result.total)
        initial = [[unit.unit_on_t0] for unit in backtest.case.units]
        assert result.starts == (np.diff(np.hstack([initial, backtest.trajectory(name).on]).astype(int)) > 0).sum()


def test_the_case_is_what_really_happened(tmp_path):
    case, series = run(write_rts(tmp_path, 8), 5, 2, AllOn).case, made_up_series(8)
    assert case.demand == pytest.approx(sum(actual for _, actual in series["Load"].values())[120:168])
    for name, (_, actual) in (series["WIND"] | series["PV"] | series["Hydro"]).items():
        assert case.renewable_generators[name].power_output_maximum == pytest.approx(actual[120:168])


def scripted(wanted):
    """A policy that runs the second unit in these hours of the span."""
    hours = iter(range(1000))

    class Scripted:
        def commit(self, observation):
            return [1, next(hours) in wanted]

    return Scripted


@pytest.mark.parametrize(
    ("wanted", "running", "start_costs"),
    [
        pytest.param({23}, [23, 24, 25, 26], [7000, 0], id="minimum up time"),
        pytest.param({*range(23), *range(24, 48)}, [*range(23), *range(26, 48)], [0, 100], id="minimum down time"),
        pytest.param({*range(21), *range(26, 48)}, [*range(21), *range(26, 48)], [0, 100], id="still hot"),
        pytest.param({*range(21), *range(27, 48)}, [*range(21), *range(27, 48)], [0, 7000], id="cold by then"),
    ],
)
def test_a_unit_remembers_its_past_over_midnight(tmp_path, wanted, running, start_costs):
    source = write_tables(tmp_path, history_table()[["load", "load forecast"]], SLOW_FLEET)
    backtest = run(source, 5, 2, {"mine": scripted(wanted)}, without="outages")
    assert_valid(backtest)
    assert np.flatnonzero(backtest.trajectory("mine").on[1]).tolist() == running
    assert [day.episode.starts for day in backtest.days["mine"]] == start_costs


@pytest.mark.parametrize(
    ("broken", "back"), [(range(22, 23), 27), (range(20, 30), 31), (range(15, 24), 25), (range(24, 25), 29)]
)
def test_a_must_run_unit_that_trips_comes_back_when_it_can(tmp_path, monkeypatch, broken, back):
    """It needs five hours off, and its repair is seen an hour late."""
    skip_tuning(monkeypatch)
    script_outages(monkeypatch, {0: broken})
    monkeypatch.setattr(perfect_information, "_WEEK_DAYS", 1)
    monkeypatch.setattr(perfect_information, "_OVERLAP_DAYS", 0)
    source = write_tables(tmp_path, history_table()[["load", "load forecast"]], SLOW_FLEET)
    backtest = run(source, 5, 2, ["dadp", "rolling", AllOn], states=2)
    assert_valid(backtest)
    for name in backtest.days:
        assert np.flatnonzero(~backtest.trajectory(name).on[0]).tolist() == list(range(broken.start, back)), name


@pytest.mark.full
def test_stored_energy_is_there_the_next_morning(tmp_path):
    mornings = []

    class ChargeLate(AllOn):
        def __init__(self, case):
            mornings.append(case.storage["2_STORAGE_1"].energy_t0)

        def flows(self, observation):
            return [10.0 * (observation.period == 23), 0.0]

    assert_valid(run(write_rts(tmp_path, 8), 4, 3, ChargeLate))
    assert mornings == pytest.approx([30, 38.1, 46.2])


def optimum_with_outage(case, broken):
    """The first unit runs until it trips, so it is modelled as two: one for before its outage and one for after."""
    name, unit = next(iter(case.thermal_generators.items()))
    hours, top = np.arange(case.time_periods), unit.power_output_maximum

    def only_when(may_run):
        return {
            "minimum": np.where(may_run, unit.power_output_minimum, 1).tolist(),
            "maximum": (top * may_run).tolist(),
        }

    # In the hour of a trip no limit on ramps or on the last output holds. A repair is seen an hour late.
    ramp_down = np.where(hours == broken.start, top, unit.ramp_down_limit).tolist()
    before = {"period_limits": only_when(hours < broken.start) | {"ramp_down": ramp_down}, "ramp_shutdown_limit": top}
    after = {"period_limits": only_when(hours > broken.stop), "unit_on_t0": False, "power_output_t0": 0}
    after |= {"time_up_t0": 0, "time_down_t0": -broken.start}  # it cools from the trip on
    units = {name: unit.model_copy(update=before), "repaired": unit.model_copy(update=after)}
    return optimum(case.model_copy(update={"thermal_generators": case.thermal_generators | units}))


def few_units(folder, is_convex):
    """Small enough for the reference MILP. With no minimum output and free starts, the bound can reach the optimum."""
    file = write_rts(folder, 8) / "SourceData/gen.csv"
    table = pd.read_csv(file, keep_default_na=False, index_col=0).drop(["2_STEAM_1", "1_CT_1", "2_CT_1", "2_CT_2"])
    convex = ["1_STEAM_1", "1_CC_1"] if is_convex else ["1_CC_1"]
    table.loc[convex, ["PMin MW", "Output_pct_0", "Non Fuel Start Cost $", *table.filter(like="Start Heat")]] = 0
    table.to_csv(file)
    return folder


@pytest.mark.parametrize(("is_convex", "least_share"), [(True, 0.995), (False, 0.95)])
def test_the_bound_is_below_an_independent_optimum(tmp_path, monkeypatch, is_convex, least_share):
    """The span is planned whole, and then a day at a time, as a long one is a week at a time."""
    broken, folder = range(20, 30), few_units(tmp_path, is_convex)
    script_outages(monkeypatch, {0: broken})
    whole = run(folder, 4, 2, PERFECT, shortage_price=150)
    monkeypatch.setattr(perfect_information, "_WEEK_DAYS", 1)
    monkeypatch.setattr(perfect_information, "_OVERLAP_DAYS", 0)
    steps = []
    stitched = run(folder, 4, 2, PERFECT, shortage_price=150, progress=lambda *step: steps.append(step))
    best = optimum_with_outage(whole.case, broken)
    for backtest in (whole, stitched):
        assert_valid(backtest)
        assert backtest.trajectory(PERFECT).flows.any()
        bound = backtest.bounds[PERFECT]
        assert least_share * best <= bound.value <= best * (1 + 1e-9) <= bound.clairvoyant * (1 + 2e-9)
    assert steps[-1] == ("Solving with perfect information", 2, 2)


def test_a_contradicted_bound_is_withdrawn(tmp_path, monkeypatch):
    """It lies above only the clairvoyant schedule's cost."""
    monkeypatch.setattr(
        "ucsim.harness.backtesting.run.span_bound", lambda *given: 1.15 * perfect_information.span_bound(*given)
    )
    backtest = run(write_rts(tmp_path, 8), 5, 1, AllOn)
    assert backtest.bounds == {} and backtest.policies["AllOn"].gap is None
    assert f"the cost of {PERFECT}" in backtest.failures[PERFECT]


def test_a_bound_that_only_a_policy_contradicts_is_withdrawn(tmp_path, monkeypatch):
    source = write_tables(tmp_path, history_table())
    total = run(source, 5, 1, AllOn).policies["AllOn"].total
    monkeypatch.setattr(perfect_information._Replay, "commit", lambda _, now: 0 * now.on)
    monkeypatch.setattr("ucsim.harness.backtesting.run.span_bound", lambda *_: 1.01 * total)
    backtest = run(source, 5, 1, AllOn)
    assert backtest.bounds == {} and "the cost of AllOn" in backtest.failures[PERFECT]


def test_a_small_spans_bound_is_closed_by_the_milp(tmp_path):
    backtest = run(write_tables(tmp_path, history_table()), 5, 1, AllOn)
    bound = backtest.bounds[PERFECT]
    assert [bound.value, bound.clairvoyant] == pytest.approx([optimum(backtest.case)] * 2, rel=2e-4)


def test_hindsight_takes_a_policys_days_if_they_are_cheaper(tmp_path, monkeypatch):
    monkeypatch.setattr(perfect_information._Replay, "commit", lambda _, now: 0 * now.on)
    backtest = run(write_tables(tmp_path, history_table()), 5, 1, AllOn)
    bound, policy = backtest.bounds[PERFECT], backtest.policies["AllOn"]
    assert (bound.clairvoyant, bound.costs) == (policy.total, policy.costs)
    assert f"At most {100 * policy.gap:.2f} points of it is the bound's own slack." in backtest_headline(backtest)
