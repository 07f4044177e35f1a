"""Two-stage plans whose scenarios differ in their renewables: hand arithmetic, the extensive form, the validator."""

import numpy as np
import pytest
from extensive import solve_extensive
from support import CASES, IMBALANCE, checked_plan, make_case, unit, windy_case

import ucsim
from ucsim.agents.scheduling.agent_group import agents_of
from ucsim.errors import CaseWarning
from ucsim.formulation.problem import Problem
from ucsim.model.renewable import RenewableUnit
from ucsim.model.schedule import Schedule, schedule_document
from ucsim.model.validation.validator import validate
from ucsim.planners.best_so_far import PlanSettings
from ucsim.planners.two_stage import proof
from ucsim.scenarios.conditions import Outcomes
from ucsim.scenarios.forecasts import chain_scenarios
from ucsim.scenarios.markov import MarkovDemand
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import StoppingRule


def calm_or_windy(levels=(10, 90)):
    """Demand is certain. The forecast leaves the wind no room, but the windy state does."""
    chain = {"levels": [[100, 100]] * 2, "transition": [[[0.5, 0.5]] * 2, [[0.75, 0.25], [0, 1]]], "initial_state": 0}
    farm = {"power_output_minimum": [50, 50], "power_output_maximum": [50, 50], "levels": [levels] * 2}
    units = {"G": unit(output=50)}
    return make_case([100, 100], units, renewable_generators={"W": farm}, demand_chain=chain, imbalance=IMBALANCE)


def job_of(case, *arguments, **options):
    return ucsim.TwoStage(*arguments, **options).job(case, Problem.of(case))


def test_a_scenario_has_its_renewables_until_the_recourse_time_and_their_expectation_after():
    scenarios = job_of(calm_or_windy(), 20).stages.scenarios
    assert scenarios.renewables.tolist() == [[[10, 10], [20, 30]], [[50, 90], [50, 90]]]


def test_a_forecast_of_the_first_hour_replaces_the_chain_there():
    """Its 30 MW lie a quarter of the way from calm to windy."""
    hour_ahead = Outcomes(np.array([[100.0, 30, 30], [100, 0, 0]]), np.array([1.0, 0]))
    scenarios = chain_scenarios(MarkovDemand.of(calm_or_windy()), 400, 1, np.random.default_rng(0), hour_ahead)
    assert scenarios.renewables[..., 1].tolist() == [[30, 30], [30, 90]]
    assert scenarios.probability == pytest.approx([0.75, 0.25], abs=0.06)


def test_the_first_stage_covers_a_calm(monkeypatch):
    """It gives 90 MW, and pays for 40 MW of surplus under the forecast and in the wind."""
    monkeypatch.setattr(proof, "_EXTENSIVE_UNIT_PERIODS", 0)
    case = calm_or_windy()
    chances = job_of(case, 20).stages.scenarios.probability
    plan = checked_plan(case, two_stage=ucsim.TwoStage(20), gap=1e-4, workers=0)
    assert plan.schedule["units"]["G"]["mw"] == pytest.approx([90, 50])
    objective = (900 + 800 + 500) + chances @ [900 + 700, 900 + 800 + 100]
    assert (plan.lower_bound, plan.details["two_stage"]["objective"]) == pytest.approx([objective] * 2, rel=1e-4)


def test_levels_count_even_if_all_states_agree():
    plan = checked_plan(calm_or_windy((20, 20)), "two-stage", workers=0)
    assert plan.schedule["units"]["G"]["mw"] == pytest.approx([80, 50])


def test_the_band_moves_with_the_renewables():
    plan = checked_plan(calm_or_windy(), two_stage=ucsim.TwoStage(20, band=25), workers=0)
    assert plan.schedule["units"]["G"]["mw"] == pytest.approx([65, 25])
    with pytest.raises(ucsim.NoSolutionError, match=r"10 MW more than the band allows .*scenario 0 highest"):
        ucsim.plan(calm_or_windy(), two_stage=ucsim.TwoStage(20, band=15), workers=0)


@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_lies_between_the_cuts_and_the_objective(seed, monkeypatch):
    monkeypatch.setattr(proof, "_EXTENSIVE_UNIT_PERIODS", 0 if seed % 2 else 3000)
    case = windy_case(seed, periods=4, quadratic=False)
    job = job_of(case, 4, seed=seed, multi_cut=seed >= 3, band=max(case.demand) / 2 if seed % 3 == 2 else None)
    result, _ = job.run(agents_of(job.first), PlanSettings(0.005), Deadline())
    recourse = solve_extensive(job, StoppingRule(), result.schedule.outputs).objective
    assert result.so_far.fault is None
    assert result.so_far.bound - 1e-3 <= solve_extensive(job, StoppingRule()).objective <= result.so_far.cost + 1e-3
    assert result.model.assess(result.schedule.outputs)[0] <= recourse + 1e-2
    assert result.so_far.cost == pytest.approx(result.schedule.cost + recourse, rel=0.005)


def test_every_recourse_is_valid_with_the_renewables_of_its_scenario():
    case = ucsim.load_case(CASES / "tree1-wind.json")
    job = job_of(case, 4)
    result, _ = job.run(agents_of(job.first), PlanSettings(0.01), Deadline())
    objective, scenarios = result.schedule.cost, job.stages.scenarios
    for k, recourse in enumerate(result.recourses):
        demand, (low, high) = scenarios.demand[k], scenarios.renewables[k].T.tolist()
        farm = RenewableUnit(power_output_minimum=low, power_output_maximum=high)
        known = case.model_copy(update={"demand": tuple(demand), "renewable_generators": {"W": farm}})
        written = schedule_document(known, recourse.on, recourse.output, 0 * recourse.output, demand, recourse.cost)
        checked = validate(known, Schedule.model_validate(written))
        assert checked.violations == []
        objective += scenarios.probability[k] * checked.cost
    assert result.so_far.cost == pytest.approx(objective)


def test_scenarios_of_demand_alone_keep_the_forecast_and_warn(saved):
    for options in ({"dispersion": 0}, {"file": saved("100,100\n", "scenarios.csv")}):
        with pytest.warns(CaseWarning, match="'W' has levels.* at their forecast"):
            plan = ucsim.plan(calm_or_windy(), two_stage=ucsim.TwoStage(**options), workers=0)
        assert plan.details["two_stage"]["objective"] == pytest.approx(2000)
