"""The two-stage planner: the paper's toy, and random cases against the extensive form."""

import json
from dataclasses import replace
from unittest.mock import patch

import efforts
import numpy as np
import pytest
from extensive import solve_extensive
from support import CASES, IMBALANCE, checked_plan, make_case, random_unit, unit

import ucsim
from ucsim.agents.scheduling.agent_group import AgentGroup, agents_of
from ucsim.agents.scheduling.answers import Answers, UnitTerms
from ucsim.formulation.problem import Problem
from ucsim.model.schedule import Schedule, schedule_document
from ucsim.model.validation.validator import validate
from ucsim.planners.best_so_far import PlanSettings
from ucsim.planners.duals.multipliers import MarketPrices
from ucsim.planners.two_stage import proof
from ucsim.planners.two_stage.decomposition import Decomposition, TwoStageOptions, plan_two_stage
from ucsim.planners.two_stage.recourse import RecourseModel, SecondStage
from ucsim.report.plan_report import plan_report
from ucsim.report.wording import plan_table
from ucsim.scenarios.forecasts import Scenarios, ar3_scenarios, chain_scenarios
from ucsim.scenarios.markov import MarkovDemand
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import StoppingRule


class Menu:
    """An agent that picks from a few schedules. Those of a convex one may be blended."""

    def __init__(self, price, schedules, is_convex):
        self.price, self.schedules, self.is_convex = price, np.array(schedules, float), is_convex

    def __len__(self):
        return 1

    def answer(self, terms):
        values = self.schedules @ (self.price - terms.energy[0])
        pick = values.argmin()
        output = self.schedules[pick, None]
        piece = np.array([0 if self.is_convex else pick])
        return Answers(
            self.price * output.sum(axis=1),
            output,
            0 * output,
            output >= 0,
            values[pick, None],
            piece,
            np.zeros(1, object),
        )


def toy():
    """Section 3.4: 0 or 3 MW in both periods at 5, and up to 1 MW at 10, for a load of 2 give or take 1."""
    problem = Problem.of(make_case([2, 2], {"scale": unit(price=10)})).with_band(1)
    agents = AgentGroup([Menu(5, [[0, 0], [3, 3]], False), Menu(10, [[0, 0], [0, 1], [1, 0], [1, 1]], True)])
    return replace(problem, fleet=problem.fleet.subset(np.zeros(0, int))), agents


@pytest.mark.parametrize("multi_cut", [False, True])
def test_the_toy(multi_cut):
    problem, agents = toy()
    loads = np.random.default_rng(0).uniform(1, 2, (20 if multi_cut else 100, 1)).repeat(2, axis=1)
    scenarios = Scenarios.equally_likely(loads, 1)
    schedule = plan_two_stage(
        problem, problem, agents, scenarios, PlanSettings(0.001), TwoStageOptions(multi_cut), Deadline()
    )
    assert schedule.outputs.T.ravel() == pytest.approx([0, 1, 0, 1])


def convexified_recourse(first_period, demand):
    problem, agents = toy()
    scenarios, output = (
        Scenarios(np.array([demand], float), np.ones(1), 1),
        np.array([first_period, [0, 0]], float).T,
    )
    start = MarketPrices(np.full(2, 7.0), np.zeros((1, 2)))
    (cut,) = SecondStage(problem, agents, scenarios, start, True).cuts(output, 1e-9, 1000, Deadline())
    return cut.at(output) + RecourseModel.of(problem, scenarios, np.ones(1)).assess(output)[0]


@pytest.mark.parametrize("x", [(0, 1), (3, 0), (0.5, 0.7), (1, 0), (1.5, 0.5), (2, 1)])
def test_the_convexified_recourse_has_the_closed_form_of_section_4_3(x):
    assert convexified_recourse(x, [2, 2]) == pytest.approx(max(10 * x[1] + 10, 10 * (x[0] + x[1])), abs=1e-4)


def test_a_cut_rules_out_a_schedule_that_fails_only_after_the_recourse_time():
    assert convexified_recourse((3, 0), [2, 1.5]) >= 1000


def random_case(seed):
    """Every other pair of seeds has reserve, and every third seed a store."""
    rng = np.random.default_rng(seed)
    units = {f"G{i}": random_unit(rng) for i in range(3)} | {"flexible": unit(high=80, price=45, output=30)}
    demand = sum(record["power_output_t0"] for record in units.values()) + 15 + rng.normal(0, 8, 4).cumsum()
    extras = {"period_hours": rng.choice([0.5, 1]), "reserves": [rng.uniform(20, 55) * (seed % 4 < 2)] * 4}
    if seed % 3 == 0:
        limits = {"charge_maximum": 8, "discharge_maximum": 10, "energy_maximum": 12, "energy_t0": 5}
        extras["storage"] = {"store": limits | {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}}
    return make_case(demand.tolist(), units, imbalance=IMBALANCE, **extras)


def job_of(case, two_stage):
    return two_stage.job(case, Problem.of(case))


def unequal(job):
    chance = np.arange(1.0, len(job.stages) + 1) ** 2
    scenarios = job.stages.scenarios._replace(probability=chance / chance.sum())
    return job._replace(stages=replace(job.stages, scenarios=scenarios))


@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_of_the_extensive_form_lies_between_the_bound_and_the_objective(seed):
    options = {"band": 12.0 if seed % 2 else None, "multi_cut": seed % 8 >= 4, "post_treatment": seed % 5 == 0}
    job = unequal(job_of(random_case(seed), ucsim.TwoStage(3, dispersion=30, seed=seed, **options)))
    result, _ = job.run(agents_of(job.first), PlanSettings(0.005), Deadline())
    so_far, optimum = result.so_far, solve_extensive(job, StoppingRule()).objective
    value = result.schedule.cost + solve_extensive(job, StoppingRule(), result.schedule.outputs).objective
    assert so_far.bound - 1e-3 <= optimum <= value + 1e-3
    assert value - 1e-3 <= so_far.cost <= so_far.bound / (1 - 0.005)
    # The model is the largest of the cuts, so it lies below the recourse cost only if every cut does.
    rng, agents = np.random.default_rng(seed), agents_of(job.first)
    others = [agents.answer(UnitTerms.of(rng.uniform(10, 60, (len(agents), 4)))).output for _ in range(2)]
    for output in (result.schedule.outputs, *others):
        assert result.model.assess(output)[0] <= solve_extensive(job, StoppingRule(), output).objective + 1e-2


@pytest.fixture
def as_if_large(monkeypatch):
    """No MILP over every status may make up for the steps that a large fleet relies on."""
    monkeypatch.setattr(proof, "_EXTENSIVE_UNIT_PERIODS", 0)
    monkeypatch.setattr("ucsim.planners.best_so_far._SMALL_UNIT_PERIODS", 0)


@pytest.fixture
def from_rows(saved):
    def options(rows, recourse, **more):
        file = saved("".join(",".join(map(str, row)) + "\n" for row in rows), "scenarios.csv")
        return ucsim.TwoStage(file=file, recourse=recourse, **more)

    return options


@pytest.mark.parametrize("seed", [1, 4, 5, 8])
def test_every_recourse_is_a_valid_schedule_that_continues_the_first_stage(seed, as_if_large):
    case = random_case(seed)
    job = unequal(job_of(case, ucsim.TwoStage(3, dispersion=100, seed=seed)))
    result, _ = job.run(agents_of(job.first), PlanSettings(0.01), Deadline())
    objective, (demands, chances, *_) = result.schedule.cost, job.stages.scenarios
    for demand, chance, recourse in zip(demands, chances, result.recourses, strict=True):
        reserve = job.first.fleet.headroom(recourse.on, recourse.output)
        written = schedule_document(case, recourse.on, recourse.output, reserve, demand, recourse.cost)
        checked = validate(case.model_copy(update={"demand": tuple(demand)}), Schedule.model_validate(written))
        assert checked.violations == []
        assert recourse.output[:, :2] == pytest.approx(result.schedule.output[:, :2], abs=1e-5)
        objective += chance * checked.cost
    assert result.so_far.cost == pytest.approx(objective)


def ramping_case(mw=1.0, money=1.0, hours=1.0):
    """Convex, so that cuts alone can close the gap. A period costs the same whatever its length."""
    money /= hours
    units = {
        "slow": unit(0, 200 * mw, 10 * money / mw, 50 * mw, ramp_up_limit=20 * mw, ramp_down_limit=20 * mw),
        "fast": unit(0, 200 * mw, 90 * money / mw, 0, ramp_up_limit=200 * mw, ramp_down_limit=200 * mw),
    }
    for record in units.values():
        record.update(must_run=True, ramp_startup_limit=200 * mw, ramp_shutdown_limit=200 * mw)
    prices = {"shortage": [{"cost": 500 * money / mw}], "surplus": [{"cost": 2 * money / mw}]}
    return make_case([50 * mw] * 3, units, imbalance=prices, period_hours=hours)


RAMPING_ROWS = np.array([[50, 90, 90], [50, 90, 90], [50, 90, 90], [45, 50, 50]])
# The slow unit runs 20 MW over the forecast in period 0, so as to reach 90 MW in period 1.
RAMPING_OPTIMUM = (700 + 40 + 1000) + 0.75 * (700 + 40 + 1800) + 0.25 * (700 + 50 + 1000)


@pytest.mark.parametrize(
    ("multi_cut", "mw", "money", "hours"),
    [(False, 1, 1, 1), (True, 1, 1, 1), (False, 1e6, 1e-3, 0.25), (True, 1e-3, 1e6, 24)],
)
def test_cuts_alone_solve_a_convex_case_in_any_units(multi_cut, mw, money, hours, from_rows):
    case = ramping_case(mw, money, hours)
    job = job_of(case, from_rows(mw * RAMPING_ROWS, 1, multi_cut=multi_cut))
    stages, settings = job.stages, PlanSettings(1e-4)
    method = Decomposition(
        stages.first, stages.second, agents_of(job.first), stages.scenarios, settings, job.options, Deadline()
    )
    method.converge(lambda trial: False)
    best = method.best()
    assert best.schedule.output[0, 0] == pytest.approx(70 * mw)
    assert (method.bound, best.round.objective) == pytest.approx([RAMPING_OPTIMUM * money] * 2, rel=1e-4)
    assert best.floors == pytest.approx([1750 * money, 2540 * money], rel=1e-4)
    assert len(method.trials) < 10
    result, _ = job.run(agents_of(job.first), settings, Deadline())
    assert result.so_far.cost == pytest.approx(RAMPING_OPTIMUM * money)


def test_iterations_go_on_until_the_gap_is_proven(monkeypatch, from_rows, as_if_large):
    """The best early output lies between the slow unit's limits, and takes several cuts to find."""
    monkeypatch.setattr(proof._Proof, "post_treat", lambda *_: None)
    plan = checked_plan(ramping_case(), two_stage=from_rows([[50, 80, 80], [50, 20, 20]], 1), gap=1e-3)
    assert plan.status == "solved"
    assert plan.schedule["units"]["slow"]["mw"][0] == pytest.approx(60, abs=0.5)


def test_post_treatment_improves_a_schedule_that_saw_no_cuts(from_rows, as_if_large):
    job = job_of(ramping_case(), from_rows(RAMPING_ROWS, 1))
    job = job._replace(options=TwoStageOptions(most_iterations=1))
    result, _ = job.run(agents_of(job.first), PlanSettings(1e-3), Deadline())
    assert result.upper_bounds[0] > result.upper_bounds[1] == pytest.approx(RAMPING_OPTIMUM)


def test_a_hot_start_saves_most_oracle_calls():
    job = job_of(ramping_case(), ucsim.TwoStage(12, recourse=1, dispersion=50))
    start, output, calls = MarketPrices(np.full(3, 40.0), np.zeros((1, 3))), np.array([[50.0] * 3, [0.0] * 3]), {}
    for hot in (True, False):
        duals = SecondStage(job.stages.second, agents_of(job.first), job.stages.scenarios, start, hot)
        duals.cuts(output, 1e-4, np.inf, Deadline())
        calls[hot] = duals.calls
    assert calls[True] < calls[False] / 3


def test_the_recourse_holds_the_reserve(from_rows, as_if_large):
    """At 100 MW the base unit is full, so the spare must run at its minimum to hold 10 MW."""
    units = {"base": unit(0, 100, 10, 50), "spare": unit(10, 20, 50)}
    case = make_case([50, 50], units, reserves=[10, 10], imbalance=IMBALANCE)
    plan = checked_plan(case, two_stage=from_rows([[50, 100]], 1), gap=1e-3)
    assert plan.details["two_stage"]["objective"] == pytest.approx(1000 + 500 + 900 + 500)
    # Half the spare would do, were it divisible.
    assert plan.lower_bound == pytest.approx(1000 + 500 + 950 + 250, rel=2e-3)


def test_a_stop_at_the_recourse_time_may_not_take_the_reserve_before_it(from_rows, as_if_large):
    spare = unit(10, 60, 50, 10, ramp_shutdown_limit=10)
    case = make_case([100, 110], {"base": unit(0, 100, 10, 90), "spare": spare}, reserves=[40, 0])
    plan = checked_plan(case, two_stage=from_rows([[100, 50]], 1), gap=0.05)
    assert plan.details["two_stage"]["objective"] == pytest.approx((1400 + 1500) + (1400 + 400 + 500))


def test_a_large_fleet_plans_anew_from_its_state_at_the_recourse_time(from_rows, as_if_large):
    """The cheap unit has rested long enough by period 2, and no sooner."""
    rested = unit(40, 40, 20, time_down_minimum=3, time_down_t0=1)
    case = make_case([50] * 4, {"base": unit(0, 50, 10, 50), "rested": rested}, imbalance=IMBALANCE)
    plan = checked_plan(case, two_stage=from_rows([[50, 50, 90, 90]], 2))
    assert (plan.status, plan.details["two_stage"]["objective"]) == ("solved", pytest.approx(2000 + 2000 + 1600))


def lumpy_case():
    return make_case([50, 50], {"base": unit(0, 50, 10, 50), "lump": unit(100, 100, 20)}, imbalance=IMBALANCE)


LUMPY_OPTIMUM = 1000 + 500 + 2000


def test_solved_means_that_the_reported_gap_is_at_most_what_was_asked(from_rows):
    plan = checked_plan(lumpy_case(), two_stage=from_rows([[50, 100]], 1))
    assert (plan.status, plan.details["two_stage"]["objective"]) == ("solved", pytest.approx(LUMPY_OPTIMUM))
    assert plan.gap == pytest.approx(1 - plan.lower_bound / LUMPY_OPTIMUM, abs=1e-9)
    assert plan.gap <= 0.01


def test_a_duality_gap_in_the_recourse_is_reported(from_rows, as_if_large):
    """The cuts run half the lump, and both of the paper's gaps close on that."""
    plan = checked_plan(lumpy_case(), two_stage=from_rows([[50, 100]], 1))
    found = plan.details["two_stage"]
    assert max(found["duality_gap"], found["model_gap"]) < 0.01
    assert (plan.status, found["objective"]) == ("gap not reached", pytest.approx(LUMPY_OPTIMUM))
    assert plan.gap == pytest.approx(500 / LUMPY_OPTIMUM, abs=1e-3)
    assert plan.details["log"][-1]["upper_bound"] == found["objective"]


def test_at_the_time_limit_the_objective_is_still_achieved(from_rows):
    plan = ucsim.plan(lumpy_case(), two_stage=from_rows([[50, 100]], 1), time_limit=1e-9)
    assert (plan.status, plan.gap) == ("time limit", None)
    assert plan.details["two_stage"]["objective"] >= LUMPY_OPTIMUM
    assert ("gap", "none proven") in plan_table(plan).rows


def test_a_cut_above_a_real_recourse_withdraws_the_bound(monkeypatch, from_rows):
    cuts = SecondStage.cuts
    monkeypatch.setattr(
        SecondStage, "cuts", lambda *given: [cut._replace(intercept=cut.intercept + 600) for cut in cuts(*given)]
    )
    with pytest.warns(RuntimeWarning, match="is above 3,500"):
        plan = ucsim.plan(lumpy_case(), two_stage=from_rows([[50, 100]], 1))
    assert (plan.status, plan.lower_bound, plan.gap) == ("false bound", None, None)
    assert {entry["lower_bound"] for entry in plan.details["log"]} == {None}
    assert ("lower bound on the objective", "withdrawn") in plan_table(plan).rows
    assert "No gap is claimed" in plan_report(plan).headline


SLOW = {"slow": unit(0, 200, 10, 50, ramp_up_limit=20, ramp_down_limit=20, ramp_shutdown_limit=0)}
BEYOND_THE_BAND = {
    "totals, after": (SLOW, [[50, 50, 50], [49, 50, 900]], r"period 2 .* MW short.*scenario 1\b"),
    "totals, before": ({"g": unit(0, 50, 10, 50)}, [[56, 50, 50]], r"period 0 .* 1 MW short.*scenario 0\b"),
    "spread": (SLOW, [[56, 50, 50], [44, 50, 50]], r"period 0 .* 2 MW more .*scenario 1 is lowest, scenario 0 high"),
    "a fall": (SLOW, [[50, 50, 50], [50, 19, 19]], r"period 1 .* 1 MW over.*scenario 1\b"),
    "a gap between units": (
        {"small": unit(0, 50, 10, 50), "lump": unit(100, 100, 20)},
        [[50, 50, 50], [50, 50, 55.5]],
        r"period 2 .* 0.5 MW short.*scenario 1\b",
    ),
    "minimum up time": (
        {"small": unit(0, 50, 10, 50), "lump": unit(100, 100, 20, time_up_minimum=2)},
        [[50, 100, 50], [50, 50, 50]],
        r"period [12] .* 45 MW.*scenario 0\b",
    ),
    "only together": (
        SLOW,
        [[50, 78, 78], [50, 23, 23]],
        r"scenarios 0, 1 within the band; .* scenario [01] 5 MW (short|over) in period [01]",
    ),
}


@pytest.mark.parametrize("name", BEYOND_THE_BAND)
def test_a_scenario_beyond_the_band_is_infeasible(name, from_rows):
    units, rows, words = BEYOND_THE_BAND[name]
    with pytest.raises(ucsim.NoSolutionError, match=f"^infeasible: .*({words})"):
        ucsim.plan(make_case([50] * 3, units), two_stage=from_rows(rows, 1, band=5))


def test_a_first_stage_that_the_cuts_accept_is_refused_if_it_has_no_recourse(from_rows, as_if_large):
    """Only a whole lump can serve period 1, and only if the slow unit is down to 35 MW by then."""
    units = {
        "slow": unit(0, 60, 10, 50, ramp_down_limit=10, must_run=True),
        "dear": unit(0, 10, 30, 0),
        "lump": unit(100, 100, 40),
    }
    plan = checked_plan(make_case([50, 50], units), two_stage=from_rows([[50, 135]], 1, band=0))
    assert plan.schedule["units"]["slow"]["mw"][0] == pytest.approx(45)
    assert plan.details["two_stage"]["objective"] == pytest.approx((600 + 500) + (600 + 350 + 4000))


def test_an_infeasible_first_stage_is_explained():
    units = {"small": unit(0, 50, 10, 50), "lump": unit(100, 100, 20)}
    with pytest.raises(ucsim.NoSolutionError, match=r"^infeasible: in period 1 the fleet is 10 MW short[^(]*$"):
        ucsim.plan(make_case([50, 60], units), two_stage=ucsim.TwoStage(2))


def test_numpy_options_work_and_are_stored(tmp_path):
    options = ucsim.TwoStage(np.int64(2), np.int32(1), np.float32(2), seed=np.uint8(3), band=np.int64(5))
    ucsim.plan(ramping_case(), two_stage=options, out=tmp_path / "plan")
    stored = json.loads((tmp_path / "plan" / "plan.json").read_text())
    assert (stored["two_stage"]["recourse"], stored["band_mw"], stored["settings"]["two_stage"]["seed"]) == (1, 5, 3)


def test_scenarios_are_seen_up_to_the_recourse_time_and_forecast_after():
    chain, rng = MarkovDemand.of(ucsim.load_case(CASES / "tree1.json")), np.random.default_rng(0)
    for demand in chain_scenarios(chain, 30, 2, rng).demand:
        state = list(chain.levels[1]).index(demand[1])
        assert demand[2] == pytest.approx(chain.transition[2, state] @ chain.levels[2])
    error = ar3_scenarios(np.full(9, 1000.0), 2, 4000, 5, rng).demand - 1000
    assert error[:, 0].std() == pytest.approx(2, rel=0.05)
    assert error[:, 5:] == pytest.approx(0.9 * error[:, 4:-1] + 0.6 * error[:, 3:-2] - 0.51 * error[:, 2:-3])


def test_the_command_line_with_a_scenario_file(cli, saved):
    file = saved("150;160,5;90;70;110\n170;150;99;60;115\n", "scenarios.csv")
    code, out, _ = cli("plan", CASES / "tree1.json", "--scenario-file", file, "--recourse", 2, "--band", 15, "--json")
    plan = json.loads(out)
    assert (code, plan["method"], plan["two_stage"]["scenarios"]) == (0, "two-stage", 2)
    assert plan["cost"] < plan["lower_bound"] <= plan["two_stage"]["objective"] + 1e-6
    assert cli("check", CASES / "tree1.json", saved(out, "plan.json"))[0] == 0
    code, _, err = cli("plan", CASES / "tree1.json", "--scenario-file", file, "--band", 5)
    assert code == 3
    assert "period 0 the scenarios are 20 MW apart" in err


@pytest.mark.full
def test_the_policy_runs_in_the_harness(monkeypatch):
    case = ucsim.load_case(CASES / "tree1.json").model_copy(update={"period_hours": 6.0})
    found = efforts.evaluate(case, "two-stage", episodes=6, workers=0, effort=efforts.UNTUNED)
    assert found.policies["two-stage"].expected == pytest.approx(found.best_bound, rel=0.03)


def test_a_very_small_problem_goes_to_its_extensive_form_without_searches():
    case, stages = ucsim.load_case(CASES / "faults/two-stage-slow.json"), ucsim.TwoStage(scenarios=3, recourse=2)
    with patch("ucsim.planners.gap_closing.search_undecided") as search:
        plan = checked_plan(case, two_stage=stages)
    assert plan.status == "solved" and not search.called
