"""Each of a system's own keys through every layer, on random cases, against MILPs that share no code with them."""

import efforts
import gymnasium
import numpy as np
import pytest
from baseline_support import SETTINGS, baseline, play
from brackets import bracket
from lumpy_cases import lumpy_case
from mixed_cases import mixed_case
from random_grids import random_grid
from reference_milp import optimum
from ruled_cases import ruled_case
from support import checked_plan, seeds
from system_keys import KINDS, with_keys
from tree_milp import tree_optimum

import ucsim
from ucsim.agents.scheduling.agent_group import agents_of
from ucsim.harness.hindsight import HindsightPlanner
from ucsim.model.coupling.providers import Sites
from ucsim.planners.best_so_far import BestSoFar, PlanSettings
from ucsim.planners.duals.spatial import first_prices
from ucsim.planners.known_events import KnownEvents
from ucsim.planners.methods import solve_spatial_dual
from ucsim.scenarios.events import Episodes, Events
from ucsim.solvers.deadline import Deadline

pytestmark = pytest.mark.parametrize("kinds", [*([kind] for kind in KINDS), list(KINDS)], ids="+".join)


@pytest.mark.parametrize("seed", seeds(3, 18))
def test_every_plan_brackets_the_reference(kinds, seed):
    plain = ruled_case(seed) if seed % 3 == 2 else ucsim.Case.model_validate(random_grid(seed, seed % 3, False))
    case = with_keys(plain, seed, *kinds)
    best = optimum(case)
    for method in ("bundle", "space-time", "milp") if best < np.inf else ():
        plan, slack = checked_plan(case, method, gap=1e-3, workers=0), 1e-6 * abs(best)
        assert best - 1e-3 * abs(plan.cost) - slack <= plan.lower_bound <= best + slack <= plan.cost + 2 * slack


@pytest.mark.parametrize("seed", seeds(1, 12))
def test_dadp_and_its_bound_bracket_the_optimum(kinds, seed):
    """At the lowest effort no tree is solved outright, so the figures are the prices' own."""
    bound, best, cost = bracket(with_keys(mixed_case(seed), seed, *kinds), effort=0)
    assert 0.85 * best <= bound and cost <= 1.12 * best


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_with_certain_demand_dadp_proves_about_as_much_as_the_planners_dual(kinds, seed):
    """Its ascent takes a fixed number of steps at this effort, and the bundle method runs until it has converged."""
    case = with_keys(mixed_case(seed, 4, 1, parts=["network", "storage", "wind", "notice"][seed % 3 :]), seed, *kinds)
    problem, so_far = KnownEvents(case).problem(Events(np.zeros(4, int))), BestSoFar(1e-5, Deadline(), 0.0)
    solve_spatial_dual(problem, agents_of(problem), first_prices(problem), so_far, PlanSettings(1e-4))
    found = efforts.train(case, effort=0, workers=0).bound
    best = tree_optimum(case)
    assert so_far.bound - 0.07 * abs(best) <= found and max(found, so_far.bound) <= best + 1e-6 * abs(best)


@pytest.mark.parametrize("seed", seeds(0, 3))
def test_prices_on_statuses_keep_the_bound(kinds, seed, monkeypatch):
    monkeypatch.setattr("ucsim.policies.dadp.training.scenario_milp._MOST_STATUSES", 0)
    case = with_keys(lumpy_case(seed), seed, *kinds)
    best = tree_optimum(case)
    assert efforts.train(case, workers=0).bound <= best + 1e-7 * abs(best)


@pytest.mark.parametrize("seed", seeds(3, 15))
def test_baselines_play_valid_episodes_that_hindsight_bounds(kinds, seed):
    name, control = list(SETTINGS)[seed % 5], ("full", "commitment")[seed % 2]
    case = with_keys(mixed_case(seed, can_fail=True), seed, *kinds)
    name = "day-ahead" if name == "two-stage" and Sites.of(case) else name  # it refuses renewables as providers
    events = Episodes.sample(case, seed, 1)[0]
    episode = play(case, baseline(name, case, SETTINGS[name], control, efforts.ROUGH), events, control)
    assert HindsightPlanner(case).solve(events).bound <= episode.cost + 1e-7 * abs(episode.cost)


@pytest.mark.parametrize("seed", seeds(2, 8))
def test_an_environment_charges_what_the_validator_does(kinds, seed):
    plain = ruled_case(seed) if seed % 4 == 1 else mixed_case(seed, 6, parts=["storage"], can_fail=True)
    case = ucsim.load_case(with_keys(plain, seed, *kinds), hours=plain.time_periods * plain.period_hours)
    env, units = gymnasium.make("ucsim/UnitCommitment-v0", case=case).unwrapped, len(case.units)
    actions = np.random.default_rng(seed).integers(0, 2, (case.time_periods, env.action_space.n))
    actions[:, units:] = 0
    observation, _ = env.reset(options={"episode": 0, "seed": seed})
    assert observation in env.observation_space
    rewards = [env.step(action)[1] for action in actions]

    class Replay:
        def commit(self, observation):
            return actions[observation.period, :units]

    episode = play(env.case, Replay(), Episodes.sample(env.case, seed, 1)[0], "commitment")
    assert -sum(rewards) == pytest.approx(episode.cost)
