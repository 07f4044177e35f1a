"""The shortcuts that a large job takes while it prices, against the full work."""

import numpy as np
import pytest
from support import random_case, unit
from tree_milp import tree_optimum

import ucsim
from ucsim.agents.mdp.mdp_fleet import mdp_fleet
from ucsim.agents.mdp.mdp_host import MdpHost
from ucsim.agents.mdp.priced_lattice import priced_lattice
from ucsim.policies.dadp.dual import pricer
from ucsim.policies.dadp.dual.pricer import FINE, Pricer
from ucsim.scenarios.builtin.cases import synthetic_case
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.workers.pool import LocalPool


def test_estimated_long_locks_change_the_values_very_little():
    errors = []
    for seed in range(20):
        content, rng = random_case(seed, units=1, periods=24).model_dump(), np.random.default_rng(seed)
        ramps = {key: rng.uniform(12, 40) for key in ("ramp_up_limit", "ramp_down_limit")}
        content["thermal_generators"] = {"slow": unit(low=30, price=35, time_up_minimum=12, **ramps)}
        case = ucsim.Case.model_validate(content)
        lattice = lattice_for(MarkovDemand.of(case), "transition")
        prices = rng.normal(35, 10, (24, 1)) + rng.normal(0, 10, lattice.load.shape)
        priced = priced_lattice(lattice, prices, case.period_hours)
        agents = (MdpHost(case).agent(0, FINE._replace(is_rough=flag)) for flag in (False, True))
        exact, rough = (agent.values(priced).on[..., : lattice.nodes] for agent in agents)
        errors.append(np.abs(rough - exact).mean() / (24 * 35 * 100))  # as a share of a day's fuel
    assert 1e-9 < max(errors) < 2e-3


def proven(case):
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    with mdp_fleet(case, LocalPool()) as fleet:
        pricer = Pricer(case, fleet)
        return pricer.certify(lattice, pricer.optimise(lattice)), len(pricer.log)


def test_many_small_units_reach_the_same_bound_in_fewer_passes(monkeypatch):
    case = ucsim.load_case(synthetic_case(300), hours=12)
    full, passes = proven(case)
    monkeypatch.setattr(pricer, "_ROUGH_ABOVE_WORK", 0)
    quick, fewer = proven(case)
    assert quick == pytest.approx(full, rel=1e-4) and fewer < 0.8 * passes


@pytest.mark.parametrize("seed", range(3))
def test_no_shortcut_reaches_the_bound(monkeypatch, seed):
    monkeypatch.setattr(pricer, "_ROUGH_ABOVE_WORK", 0)
    monkeypatch.setattr(pricer, "_SMOOTH_BELOW", np.inf)
    case = random_case(seed, units=3, periods=4, states=2, quadratic=False)
    assert proven(case)[0] <= tree_optimum(case) * (1 + 1e-7)
