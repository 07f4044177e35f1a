"""A user's program, written against ucsim 0.1 and its manual. It writes to the current folder. Never edit it."""

import json
import pickle
from pathlib import Path

import gymnasium
import numpy as np

import ucsim


class AllOn:
    def reset(self):
        self.period = 0

    def commit(self, observation):
        assert isinstance(observation, ucsim.Observation) and observation.period == self.period
        assert observation.demand is None and 0 <= observation.demand_state < 3
        assert len(observation.on) == len(observation.age) == len(observation.output) == 10
        assert observation.available.all()
        assert observation.plants.volume.size == observation.plants.in_transit.size == 0
        assert observation.plants.energy.size == 0
        self.period += 1
        return [1] * 10

    def dispatch(self, observation):
        assert observation.demand > 0 and (observation.low <= observation.high)[observation.committed].all()


def all_on_agent(vector):
    return np.ones(10)


day = ucsim.load_case("ten-unit", hours=4, noise=0.03, autocorrelation=0.8, states=3)
assert isinstance(day, ucsim.Case) and day.time_periods == len(day.demand) == len(day.demand_chain.levels) == 4
assert day.units[0].power_output_maximum == day.thermal_generators["G1"].power_output_maximum == 455

training = ucsim.train(day, file="day.npz", prices="state", control="commitment", workers=0)
assert training.bound > 0 and len(training.log) > 0

policies = {"dadp": "dadp", "mine": AllOn, "agent": all_on_agent}
result = ucsim.evaluate(day, policies, episodes=3, seed=5, prices="state", trained=training, workers=0, out="run")
assert not result.failures and result.bounds["dadp"].value == training.bound
assert result.policies["mine"].gap > result.policies["dadp"].gap
assert np.allclose(result.policies["mine"].costs, result.policies["agent"].costs)
assert all(hasattr(result, key) for key in ("bounds", "best_bound", "policies", "failures", "settings", "log"))
for key in (
    *("costs", "mean", "ci95", "expected", "expected_ci95", "gap", "std", "cvar95", "split", "unserved_mwh"),
    *("loss_of_load_hours", "overrides", "seconds_per_decision", "paired", "settings"),
):
    assert hasattr(result.policies["mine"], key), key
assert json.loads(json.dumps(result.to_dict()))["policies"]["mine"]["mean"] == result.policies["mine"].mean

# The environment replays the evaluation's episodes, and they cost the same there.
env = gymnasium.make("ucsim/UnitCommitment-v0", case=day, render_mode="ansi")
env.reset(options={"episode": 2, "seed": 5})
first_reward = env.step(np.ones(10))[1]
env = pickle.loads(pickle.dumps(env))
rewards = [first_reward, *(env.step(np.ones(10))[1] for _ in range(3))]
assert np.isclose(-sum(rewards), result.policies["mine"].costs[2])
assert "G1" in env.render() and env.get_wrapper_attr("action_masks")().shape == (20,)

many = gymnasium.make_vec("ucsim/UnitCommitment-v0", 2, case=day, reward_scale="auto")
many.reset(seed=3)
env.reset(seed=4)
assert np.array_equal(many.step(np.ones((2, 10)))[0][1], env.step(np.ones(10))[0])

shaped = ucsim.ShapedReward(gymnasium.make("ucsim/UnitCommitment-v0", case=day), training, 1.0)
shaped.reset(options={"episode": 2, "seed": 5})
assert np.isclose(sum(shaped.step(np.ones(10))[1] for _ in range(4)) - sum(rewards), training.bound, rtol=0.01)
arrays = ucsim.demonstrations(day, training, 2, 0)
assert len({len(arrays[key]) for key in ("observations", "actions", "action_masks", "rewards")}) == 1

plan = ucsim.plan(day, "milp", gap=0.01, time_limit=60, workers=0)
assert plan.lower_bound <= plan.cost * (1 + 1e-6) and plan.gap <= 0.01 and plan.to_dict()["status"] == plan.status
assert np.allclose(np.sum([unit["mw"] for unit in plan.schedule["units"].values()], axis=0), day.demand)
stable = ucsim.plan(day, gap=0.2, stabilisation=ucsim.Stabilisation(penalty="variation"), workers=0)
assert len(stable.prices["energy"]) == 4
assert ucsim.plan(day, gap=0.2, two_stage=ucsim.TwoStage(scenarios=2, recourse=2), workers=0).cost > 0

for folder, reported in (("evaluation", result), ("plan", plan)):
    ucsim.write_report(reported, folder)
    assert Path(folder, "report.html").stat().st_size > 0

try:
    ucsim.load_case("no-such-case")
except ucsim.InputError:
    print("done")
