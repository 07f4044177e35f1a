"""A bound that is not one must never be reported."""

import json
import threading

import efforts
import highspy
import numpy as np
import pytest
from support import CASES, certain, unit

from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.harness.hindsight import HindsightPlanner
from ucsim.solvers import highs
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import StoppingRule
from ucsim.solvers.programme import Programme


@pytest.fixture
def overstated_answers(monkeypatch):
    honest = ThermalAgents.answer

    def answer(*arguments):
        answers = honest(*arguments)
        return answers._replace(bound=answers.bound + 0.05 * answers.cost, cost=1.05 * answers.cost)

    monkeypatch.setattr(ThermalAgents, "answer", answer)


@pytest.mark.usefixtures("overstated_answers")
def test_a_plan_withdraws_a_bound_above_its_cost(cli, saved):
    code, out, err = cli("plan", CASES / "kazarlis10.json", "--json")
    plan = json.loads(out)
    assert (code, plan["status"], plan["lower_bound"], plan["gap"]) == (1, "false bound", None, None)
    assert {step["lower_bound"] for step in plan["log"]} == {None}
    assert "That is a fault" in err
    assert cli("check", CASES / "kazarlis10.json", saved(out, "plan.json"))[0] == 0


@pytest.mark.usefixtures("overstated_answers")
def test_perfect_information_is_withdrawn_if_its_own_schedule_beats_it(cli, saved):
    file = saved(certain([50, 60], {"G": unit()}).model_dump(exclude_none=True))
    code, out, err = cli("evaluate", file, "--policy", "perfect-information", "--episodes", 2, "--workers", 0, "--json")
    assert (code, list(json.loads(out)["bounds"])) == (1, ["dadp"])
    assert "the cost of a feasible schedule" in err


def test_perfect_information_is_withdrawn_if_a_policy_beats_it(monkeypatch):
    honest = HindsightPlanner.solve
    monkeypatch.setattr(HindsightPlanner, "solve", lambda *arguments: honest(*arguments)._replace(bound=1101))
    case = certain([50, 60], {"G": unit()})
    result = efforts.evaluate(case, ["priority-list", "perfect-information"], episodes=2, workers=0)
    assert result.best_bound == pytest.approx(1100, rel=1e-3) and result.best_bound <= 1100
    assert "1,101 is above 1,100, the cost of priority-list in episode 0" in result.failures["perfect-information"]


def knapsack_with_a_costly_switch():
    """With the switch on, it is a hard MILP whose bound is about 2,000. With it off, the cost is below 0."""
    rng, programme = np.random.default_rng(0), Programme()
    weights = rng.integers(20, 100, (30, 5))
    switch = programme.variables((1,), 0, 1, 3000, integer=True)
    items = programme.variables((30,), 0, 1, -weights.mean(axis=1) - rng.uniform(0, 10, 30), integer=True)
    programme.rows((5,), [(weights, items[:, None])], high=weights.sum(axis=0) / 2)
    return programme, switch


def test_an_abandoned_milp_does_not_keep_the_bound_of_its_start(monkeypatch):
    programme, switch = knapsack_with_a_costly_switch()
    run, deadline, released, threads = highspy.Highs.run, Deadline(), threading.Event(), []

    def hang_at_the_first_bound(event):
        if np.isfinite(event.data_out.mip_dual_bound):
            deadline.interrupted = True
            released.wait()

    def run_and_hang(solver):
        threads.append(threading.current_thread())
        solver.cbMipInterrupt.subscribe(hang_at_the_first_bound)
        run(solver)

    monkeypatch.setattr(highspy.Highs, "run", run_and_hang)
    monkeypatch.setattr(highs, "_GRACE_SECONDS", 0.1)
    found = programme.solve(StoppingRule(deadline=deadline), [(1, switch)])
    released.set()
    threads[-1].join()
    assert deadline.interrupted
    assert not threads[-1].daemon, "an exit would abort the process"
    assert found.bound < 0
