"""The two-stage planner: the paper's toy, and random cases against the extensive form."""

import json
from dataclasses import replace

import numpy as np
import pytest
from extensive import solve_extensive
from support import CASES, IMBALANCE, make_case, random_unit, unit

import ucsim
from ucsim.agents.panel import Panel, panel_of
from ucsim.agents.planners.bracket import Settings
from ucsim.agents.planners.recourse import RecourseModel, SecondStage
from ucsim.agents.planners.two_stage import TwoStageOptions, plan_two_stage
from ucsim.scenarios.forecasts import Scenarios, ar3_scenarios, chain_scenarios
from ucsim.scenarios.markov import MarkovDemand
from ucsim.solvers.answers import Answers
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import Effort
from ucsim.solvers.problem import Problem


class Menu:
    """An agent that picks from a few schedules. Those of a convex one may be blended."""

    def __init__(self, price, schedules, is_convex):
        self.price, self.schedules, self.is_convex = price, np.array(schedules, float), is_convex

    def __len__(self):
        return 1

    def answer(self, energy, reserve):
        values = self.schedules @ (self.price - energy[0])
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
    agents = Panel([Menu(5, [[0, 0], [3, 3]], False), Menu(10, [[0, 0], [0, 1], [1, 0], [1, 1]], True)])
    return replace(problem, fleet=problem.fleet.subset(np.zeros(0, int))), agents


@pytest.mark.parametrize("multi_cut", [False, True])
def test_the_toy(multi_cut):
    problem, agents = toy()
    loads = np.random.default_rng(0).uniform(1, 2, (20 if multi_cut else 100, 1)).repeat(2, axis=1)
    scenarios = Scenarios.equally_likely(loads, 1)
    result = plan_two_stage(
        problem, problem, agents, scenarios, Settings(0.001), TwoStageOptions(multi_cut), Deadline()
    )
    assert result.schedule.outputs.T.ravel() == pytest.approx([0, 1, 0, 1])


def convexified_recourse(first_period, demand):
    problem, agents = toy()
    scenarios, output = (
        Scenarios(np.array([demand], float), np.ones(1), 1),
        np.array([first_period, [0, 0]], float).T,
    )
    (cut,) = SecondStage(problem, agents, scenarios, np.full(2, 7.0), True).cuts(output, 1e-9, 1000, Deadline())
    return cut.at(output) + RecourseModel.of(problem, scenarios, np.ones(1)).assess(output)[0]


@pytest.mark.parametrize("x", [(0, 1), (3, 0), (0.5, 0.7), (1, 0), (1.5, 0.5), (2, 1)])
def test_the_convexified_recourse_has_the_closed_form_of_section_4_3(x):
    assert convexified_recourse(x, [2, 2]) == pytest.approx(max(10 * x[1] + 10, 10 * (x[0] + x[1])), abs=1e-4)


def test_a_cut_rules_out_a_schedule_that_fails_only_after_the_recourse_time():
    assert convexified_recourse((3, 0), [2, 1.5]) >= 1000


def random_job(seed, **options):
    rng = np.random.default_rng(seed)
    units = {f"G{i}": random_unit(rng) for i in range(3)} | {"flexible": unit(high=80, price=45, output=30)}
    demand = sum(own["power_output_t0"] for own in units.values()) + 15 + rng.normal(0, 8, 4).cumsum()
    case = make_case(demand.tolist(), units, imbalance=IMBALANCE, period_hours=rng.choice([0.5, 1]))
    two_stage = ucsim.TwoStage(3, dispersion=30, seed=seed, band=25.0 if seed % 2 else None, **options)
    return two_stage.job(case, Problem.of(case))


@pytest.mark.parametrize("seed", range(16))
def test_against_the_extensive_form(seed):
    job = random_job(seed, multi_cut=seed % 4 >= 2, post_treatment=seed % 3 == 0)
    result, _ = job.run(panel_of(job.first), Settings(0.002), Deadline())
    optimum = solve_extensive(job, Effort()).objective
    ours = result.schedule.cost + solve_extensive(job, Effort(), result.schedule.outputs).objective
    assert result.rounds[-1].lower_bound <= optimum + 1e-3
    assert optimum - 1e-3 <= ours <= 1.1 * optimum
    # The model is the largest of the cuts, so it lies below the recourse cost only if every cut does.
    rng = np.random.default_rng(seed)
    for output in (
        result.schedule.outputs,
        *(panel_of(job.first).answer(rng.uniform(10, 60, (4, 4)), np.zeros(4)).output for _ in range(3)),
    ):
        assert result.model.assess(output)[0] <= solve_extensive(job, Effort(), output).objective + 1e-2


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


def test_the_policy_runs_in_the_harness():
    case = ucsim.load_case(CASES / "tree1.json").model_copy(update={"period_hours": 6.0})
    found = ucsim.evaluate(case, "two-stage", episodes=6, workers=0)
    assert found.policies["two-stage"].expected == pytest.approx(found.best_bound, rel=0.1)
