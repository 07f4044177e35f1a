"""Comparisons, against exact optima and arithmetic."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from backtest_support import day, history_table, write_tables
from efforts import BRIEF, ROUGH
from support import certain, random_case, seeds, unit
from tree_milp import tree_optimum

import ucsim
from ucsim.harness.comparing import real_weeks, simulated_weeks
from ucsim.harness.comparing.figures import seasonal_total
from ucsim.harness.comparing.study import real_systems, simulated_systems
from ucsim.harness.comparing.variants_file import read_variants
from ucsim.harness.statistics import rare_change_range
from ucsim.scenarios.events import Episodes
from ucsim.scenarios.real_options import SpanOptions

FRAGILE = {"outage": {"failure": 0.2, "repair": 0.5}}
FLEET = "name,min_mw,max_mw,marginal_cost,mttf_h,mttr_h\nCoal,100,300,20,30,5\nGas,50,200,35,30,5\nPeaker,10,400,80,,\n"
IDLE = {"add": {"idle": {"max_mw": 5, "min_mw": 4, "marginal_cost": 1e5, "mttf_h": 5, "mttr_h": 2}}}


def compared(base, variants, **options):
    return ucsim.compare(base, variants=variants, **{"workers": 0, "effort": replace(BRIEF, level=0)} | options)


def two_units(**keys):
    return certain(
        [120] * 6, {"coal": unit(20, 100, 10, output=100, **keys), "gas": unit(10, 50, 30, output=20, **keys)}
    )


@pytest.mark.parametrize("seed", seeds(2, 30))
def test_the_range_holds_the_difference_of_the_optima(seed):
    rng, case = np.random.default_rng(seed), random_case(seed, units=3, periods=3, states=2, quadratic=False)
    name, mw = str(rng.choice(list(case.thermal_generators))), float(rng.uniform(5, 40))
    edits = [
        {"retire": name},
        {"resize": {name: rng.uniform(0.5, 2)}},
        {"scale": {"load": rng.uniform(0.7, 1.3)}},
        {"add": {"new": {"like": name}}},
        {"add": {"new": {"kind": "battery", "max_mw": mw, "energy_mwh": 2 * mw}}},
        {"add": {"new": {"kind": "market", "max_mw": mw, "marginal_cost": 20}}},
    ]
    variants = {str(k): edits[k] for k in rng.permutation(len(edits))[:2]}
    result = compared(case, variants)
    base, *others = simulated_systems(case, [], read_variants(variants), ucsim.load_case)
    optimum = tree_optimum(base.world)
    for system in others:
        low, high = result.variants[system.name].optimal_range
        assert low - 1e-6 * abs(optimum) <= tree_optimum(system.world) - optimum <= high + 1e-6 * abs(optimum)


def test_what_changes_nothing_differs_by_exactly_nothing():
    result = compared(two_units(**FRAGILE), {"same": {}, "idle": IDLE}, episodes=20)
    assert (result.variants["same"].difference, result.variants["same"].ci95) == (0, 0)
    assert result.variants["idle"].differences["unserved_mwh"] == {"value": 0, "ci95": 0, "range95": [0, None]}
    assert result.base.figures["unserved_mwh"]["value"] > 0


def test_outages_are_drawn_by_name(tmp_path):
    variants = read_variants({"v": IDLE | {"retire": "coal"}})
    cases = [each.world for each in simulated_systems(two_units(**FRAGILE), [], variants, ucsim.load_case)]
    before, after = (simulated_weeks.paired_episodes(case, Episodes.sample(case, 0, 9)) for case in cases)
    gas = np.array([before[n].available[:, 1] for n in range(9)])
    assert np.array_equal(gas, [after[n].available[:, 0] for n in range(9)]) and not gas.all()
    fleet, history = write_tables(tmp_path, history_table(), FLEET)
    span, variants = SpanOptions(day(2), 5, 48, None, (), None, 0), read_variants({"v": IDLE | {"retire": "Coal"}})
    base, other = (each.world for each in real_systems([fleet], variants, history, span, []))
    first, same, second = (
        replace(days, draw=draw).available_on(range(5)) for days, draw in ((base, 0), (other, 0), (base, 1))
    )
    assert np.array_equal(first[:, 1], same[:, 0]) and not np.array_equal(first, second)


@pytest.mark.parametrize("policy", ["dadp", "priority-list"])
def test_differences_and_accounts_are_what_arithmetic_says(policy):
    result = compared(two_units(), {"growth": {"scale": {"load": 1.1}}, "no gas": {"retire": "gas"}}, policy=policy)
    growth, retired = result.variants.values()
    assert (growth.difference, *growth.optimal_range) == pytest.approx([6 * 12 * 30] * 3, rel=0.02)
    assert retired.differences["unserved_mwh"]["value"] == pytest.approx(6 * 20)
    assert retired.differences["loss_of_load_hours"]["value"] == 6
    assert result.base.accounts["coal"] == pytest.approx(
        {"mwh": 600, "hours": 6, "starts": 0, "cost": 6000, "revenue": 18000}
    )
    assert list(result.tables()["variants"]["variant"]) == ["base", "growth", "no gas"]


def test_a_line_can_be_added_resized_or_retired():
    lines = {name: {"from_bus": "a", "to_bus": "b", "reactance": 1, "limit": 15} for name in ("L", "M")}
    units = {"coal": unit(price=10, output=30, bus="a"), "gas": unit(price=40, output=20, bus="b")}
    case = certain([50], units, network={"buses": {"a": {}, "b": {"load": 1}}, "lines": lines})
    variants = {"less": {"retire": "L"}, "more": {"add": {"N": lines["L"]}}, "both": {"resize": {"L": 2, "M": 2}}}
    differences = [each.difference for each in compared(case, variants).variants.values()]
    assert differences == pytest.approx([15 * 30, -15 * 30, -20 * 30])


def test_a_finished_study_plays_only_a_new_variant(tmp_path, monkeypatch):
    case, variants, played, play = (
        two_units(**FRAGILE),
        {"growth": {"scale": {"load": 1.1}}},
        [],
        simulated_weeks._played,
    )
    first = compared(case, variants, episodes=4, out=tmp_path)
    monkeypatch.setattr(simulated_weeks, "_played", lambda case, *rest: played.append(case) or play(case, *rest))
    second = compared(case, variants | {"idle": IDLE}, episodes=4, out=tmp_path)
    assert ["idle" in each.thermal_generators for each in played] == [True]
    assert second.variants["growth"] == first.variants["growth"]
    assert second == compared(case, variants | {"idle": IDLE}, episodes=4)
    with pytest.raises(ucsim.InputError, match="episodes was 4, now 5"):
        compared(case, variants, episodes=5, out=tmp_path)


@pytest.mark.parametrize("policy", ["priority-list", pytest.param("dadp", marks=pytest.mark.full)])
def test_real_days_resume_after_an_interruption(tmp_path, monkeypatch, policy):
    fleet, history = write_tables(tmp_path, history_table(12), FLEET)
    variants = {"same": {}, "sure": {"forecast_error": 0}, "growth": {"scale": {"load": 1.2}}}
    options = {
        "first_day": day(3),
        "days": 8,
        "history": history,
        "draws": 2,
        "policy": policy,
        "effort": ROUGH,
        "states": 3,
    }
    played, play = [], real_weeks._next_week

    def interrupted(*arguments):
        played.append(len(arguments[1]))
        if len(played) == 8:
            raise KeyboardInterrupt
        return play(*arguments)

    monkeypatch.setattr(real_weeks, "_next_week", interrupted)
    with pytest.raises(KeyboardInterrupt):
        compared(fleet, variants, out=tmp_path / "out", **options)
    result = compared(fleet, variants, out=tmp_path / "out", **options)
    assert sorted(played) == [0] * 6 + [1] * 7
    same, sure, growth = result.variants.values()
    assert same.difference == 0 and sure.bound == pytest.approx(result.base.bound)
    assert 0 < growth.optimal_range[0] < growth.difference < growth.optimal_range[1]


def test_the_range_of_a_rare_change_holds_its_mean():
    rng = np.random.default_rng(0)
    studies = rng.exponential(100, (400, 100)) * rng.choice([0, 1, -1], (400, 100), p=[0.92, 0.06, 0.02])
    ranges = np.array([rare_change_range(each) for each in studies])
    assert np.mean((ranges[:, 0] < 4) & (ranges[:, 1] > 4)) > 0.93


def test_rounding_is_tried_only_for_other_units_if_it_did_not_help_the_base(monkeypatch):
    efforts, play = [], simulated_weeks._played
    monkeypatch.setattr(simulated_weeks, "_played", lambda *job: efforts.append(job[2].effort) or play(*job))
    compared(two_units(), {"growth": {"scale": {"load": 1.1}}, "no gas": {"retire": "gas"}})
    assert [bool(effort.rounding_strengths) for effort in efforts] == [False, False, True]


def test_a_stored_study_goes_on(tmp_path, monkeypatch):
    out = shutil.copytree(Path(__file__).parents[2] / "stored" / "study-1", tmp_path / "out")
    stored = json.loads((out / "results.json").read_text("utf-8"))["variants"]
    monkeypatch.setattr(simulated_weeks, "_played", None)
    result = ucsim.compare(out / "case.json", variants=out / "variants.toml", episodes=4, effort=0, workers=0, out=out)
    assert {name: each.difference for name, each in result.variants.items()} == pytest.approx(
        {name: each["difference"] for name, each in stored.items()}
    )


def test_the_interval_of_a_year_keeps_its_seasons():
    rng, seasons = np.random.default_rng(0), 100 + 50 * np.sin(np.arange(364) * 2 * np.pi / 364)
    years = [seasonal_total(seasons + rng.normal(0, 10, 52).repeat(7)) for _ in range(400)]
    assert 0.93 < np.mean([abs(year.mean - seasons.sum()) < year.ci95 for year in years]) < 0.985


@pytest.mark.parametrize("workers", [0, pytest.param(2, marks=pytest.mark.full)])
def test_the_command_compares_case_files(cli, saved, tmp_path, workers):
    base = two_units().model_dump(mode="json", exclude_none=True, exclude={"imbalance"})
    dearer = base | {"thermal_generators": base["thermal_generators"] | {"gas": unit(10, 50, 300, output=20)}}
    files = saved(base), saved(dearer, "=<b>dear.json"), "--variants", saved("[up]\nscale.load = [1.0, 1.1]", "v.toml")
    code, out, err = cli("compare", *files, "--out", tmp_path / "out", "--json", "--workers", workers)
    assert code == 0, err
    variant = json.loads(out)["variants"]["=<b>dear"]
    assert variant["edits"] == ["change gas"] and variant["difference"] == pytest.approx(6 * 20 * 270)
    assert "<b>dear" not in (tmp_path / "out/report.html").read_text("utf-8")
    said = " ".join(cli("compare", *files, "--out", tmp_path / "out", "--workers", 0)[1].split())
    assert "the cheapest to run is up 1, which costs the same. The dearest is =<b>dear, which costs 32,400 more" in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 2}, "draws is an option for real days"),
        ({"first_day": "2024-01-01", "episodes": 3}, "episodes is an option for simulated"),
        ({"policy": ["dadp", "rolling"]}, "one policy"),
        ({"variants": None}, "nothing to compare"),
        ({"cases": certain([1], {"coal": unit()})}, "the same periods"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ucsim.InputError, match=message):
        compared(two_units(), **{"variants": {"same": {}}} | options)
