"""Compile the kernels before the work starts.

Two workers each compile a part into numba's cache on disk. Otherwise every worker would compile all of them.
"""

import numpy as np

from ucsim.agents.mdp.mdp_fleet import MdpHost
from ucsim.agents.mdp.priced_lattice import priced_lattice
from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.formulation.fleet import Fleet
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.pricing import COARSE
from ucsim.policies.dadp.values import Prices
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Episodes
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.loading import load_case
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Simulator
from ucsim.workers.pool import Pool, run_all

_HOURS = 2


def compile_kernels(pool: Pool) -> None:
    if pool.size > 1:
        list(run_all(pool, [_warm_dadp, _warm_planner]))


def _warm_dadp() -> None:
    case = load_case("ten-unit", hours=_HOURS)
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    policy = DadpPolicy(case, Prices(lattice, np.zeros(lattice.load.shape)))
    run_episode(Simulator(case), policy, Episodes.sample(case, 0, 1)[0], "full", policy.values)


def _warm_planner() -> None:
    case = load_case("ten-unit", hours=_HOURS)
    fleet = Fleet.of(case)
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    fleet.envelope(ThermalAgents(fleet).answer(np.zeros((1, _HOURS)), np.zeros(_HOURS)).on)
    MdpHost(case).agent(0, COARSE).respond(priced_lattice(lattice, np.zeros(lattice.load.shape), 1.0))
