"""The accounts of units and storage add up to what the simulator charged."""

import numpy as np
import pytest
from backtest_support import history_table, run, skip_perfect_information, skip_tuning, write_tables
from support import CASES, certain, unit

import ucsim
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Episodes
from ucsim.scenarios.loading import simulation_case
from ucsim.sim.simulator import Simulator


class AtRandom:
    def __init__(self, simulator):
        self.rng, self.size = np.random.default_rng(0), simulator.plants.size

    def commit(self, observation):
        return self.rng.random(len(observation.on)) < 0.6

    def flows(self, _):
        return self.rng.uniform(0, 30, self.size)


def with_curves_and_fuel():
    burn = {"name": "gas", "curve": [{"mw": 20, "amount": 50}, {"mw": 100, "amount": 300}], "start": 9}
    gas = unit(20, 100, startup_curve=[5, 12], shutdown_curve=[8], fuel=burn, shutdown_cost=7)
    store = {"energy_maximum": 50, "charge_maximum": 9, "discharge_maximum": 9, "energy_value": 4, "charge_cost": 2}
    fuels = {"gas": {"price": np.linspace(1, 9, 40).tolist()}}
    return certain([70] * 40, {"gas": gas, "coal": unit(output=9)}, fuels=fuels, storage={"battery": store})


@pytest.mark.parametrize(
    "source", [with_curves_and_fuel(), CASES / "four-outages.json", CASES / "tree2-markets.json"], ids=range(3)
)
def test_the_costs_add_up(source):
    simulator = Simulator(case := simulation_case(source))
    episode = run_episode(simulator, AtRandom(simulator), Episodes.sample(case, 0, 1)[0], "full", None, True, True)
    mwh, _, _, cost, _ = np.transpose(list(episode.accounts.values()))
    assert cost.sum() == pytest.approx(episode.fuel + episode.starts)
    assert mwh[: len(case.units)] == pytest.approx(case.period_hours * episode.trajectory.output.sum(axis=1))


def test_revenue_is_at_each_bus_s_price(cli, saved, tmp_path):
    line = {"from_bus": "a", "to_bus": "b", "reactance": 1, "limit": 30}
    units = {"coal": unit(price=10, output=30, bus="a"), "gas": unit(price=40, output=20, bus="b")}
    case = certain([50, 50], units, network={"buses": {"a": {}, "b": {"load": 1}}, "lines": {"L": line}})
    accounts = ucsim.evaluate(case, "dadp", episodes=2, accounts=True, workers=0).policies["dadp"].accounts
    assert [each["revenue"] for each in accounts.values()] == pytest.approx([2 * 30 * 10, 2 * 20 * 40])
    options = "--policy", "dadp", "--episodes", 2, "--workers", 0, "--accounts", "--out", tmp_path / "out"
    assert "Accounts under dadp" in cli("evaluate", saved(case.model_dump(mode="json", exclude_none=True)), *options)[1]
    assert "dadp,coal,60.0" in (tmp_path / "out/accounts.csv").read_text()


def test_a_backtest_has_them(tmp_path, monkeypatch):
    skip_tuning(monkeypatch)
    skip_perfect_information(monkeypatch)
    (result,) = run(write_tables(tmp_path, history_table()), 4, 2, "priority-list").policies.values()
    assert sum(each["starts"] for each in result.accounts.values()) == result.starts > 0
    assert sum(each["cost"] for each in result.accounts.values()) == pytest.approx(
        result.split["fuel"] + result.split["starts"]
    )
