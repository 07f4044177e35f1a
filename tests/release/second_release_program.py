"""A user's program, written against 07e06af and its manual. It writes to the current folder. Never edit it."""

import json
import pickle
from pathlib import Path

import gymnasium
import numpy as np

import ucsim

RTS = Path(__file__).parents[1] / "stored/backtest-2/rts"


class AllOn:
    def commit(self, observation):
        assert len(observation.pending) == len(observation.available) == len(observation.on)
        assert observation.renewables is observation.bus_renewables is observation.usage is None
        if observation.hour_ahead is not None:
            assert observation.hour_ahead.conditions.shape == (len(observation.hour_ahead.chance), 3)
            assert observation.outlook.past.shape == observation.outlook.past_forecast.shape == (3, 3)
            assert observation.outlook.forecast.shape == (24, 3)
        return np.ones(len(observation.on))

    def dispatch(self, observation):
        least, most = observation.renewables
        assert least <= most and np.isclose(observation.bus_renewables[:, 1].sum(), most)


case = ucsim.load_case("all-parts", hours=3)
assert case.network.lines and case.units[0].start_notice == 4 and case.imbalance.reserve
assert ucsim.load_case("all-parts", hours=3, without=["network", "outages"]).network is None

training = ucsim.train(case, effort=0, workers=0)
assert training.fingerprint and isinstance(training.note, str) and training.dual_prices and training.policy_prices
policies = {"dadp": "dadp", "mine": AllOn, "built": training.policy(case, "full")}
result = ucsim.evaluate(case, policies, episodes=2, effort=0, trained=training, workers=0, out="run")
assert not result.failures and np.allclose(result.policies["built"].costs, result.policies["dadp"].costs)
mine = result.policies["mine"]
assert min(mine.curtailed_mwh, mine.missing_reserve_mwh, mine.congested_hours, mine.split["reserve"]) >= 0
assert mine.paired["to"] == "dadp" and mine.paired["ci95"] >= 0 and np.isfinite(mine.paired["difference"])
assert set(result.tables()) >= {"commitment", "output", "levels", "flows", "prices"}
assert len(result.episodes["mine"]) == 2 and result.case == case and "dadp" in str(result)

known = ucsim.evaluate(case, "perfect-information", episodes=2, trained=training, workers=0)
details = known.bounds["perfect-information"].details
assert len(details["per_path"]) == 2 and details["mean"] > 0 and details["clairvoyant"] > 0

plan = ucsim.plan(case, gap=0.2, workers=0)
assert len(plan.tables()["commitment"]) == 30 and len(plan.prices["buses"]) == 3 and plan.schedule["line_flows"]

days = ucsim.backtest(RTS, "2021-03-02", 1, {"mine": AllOn}, horizon=24, states=2, seed=3, reserve_price=50, workers=0)
bound, played = days.bounds["perfect-information"], days.policies["mine"]
assert not days.failures and days.dates == ["2021-03-02"] and days.case.time_periods == 24
assert bound.value <= bound.clairvoyant * (1 + 1e-6) and np.isclose(sum(bound.costs), bound.clairvoyant)
assert np.isclose(sum(played.split.values()), played.total) and played.costs == [played.total] and played.gap > 0
for key in ("unserved_mwh", "loss_of_load_hours", "curtailed_mwh", "starts", "overrides", "seconds"):
    assert getattr(played, key) >= 0, key
assert np.isclose(days.schedule("mine")["cost"], played.total) and len(days.tables("mine")["commitment"]) == 6 * 24
assert json.loads(json.dumps(days.to_dict())).keys() >= {"settings", "models", "notes", "wind"}
ucsim.write_report(days, "days")
assert Path("days/report.html").stat().st_size > 0

# The environment meets the backtest's outages, and the day costs the same there.
env = gymnasium.make("ucsim/RealDays-v0", source=RTS, days=1, horizon=24, reserve_price=50, test_days=["2021-03-04"])
assert env.reset(options={"day": "2021-03-02", "seed": 3})[1]["day"] and env.unwrapped.first_days
assert isinstance(env.unwrapped.notes, list | tuple)
action = np.append(np.ones(6), [0, 0])
first_reward = env.step(action)[1]
env = pickle.loads(pickle.dumps(env))
assert np.isclose(-first_reward - sum(env.step(action)[1] for _ in range(23)), played.total)
print("done")
