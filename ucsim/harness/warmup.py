"""Compile the kernels before the work starts.

Each worker compiles a part into numba's cache on disk. Otherwise every worker would compile all of them.
"""

import numpy as np

from ucsim.agents.mdp.mdp_host import MdpHost
from ucsim.agents.mdp.priced_lattice import priced_lattice
from ucsim.agents.mdp.thermal.backward_pass import Values
from ucsim.agents.mdp.thermal.forward_pass import forward
from ucsim.agents.scheduling.answers import UnitTerms
from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.formulation.fleet import Fleet
from ucsim.model.case import Case
from ucsim.policies.dadp.dual.pricer import COARSE
from ucsim.policies.dadp.lookahead.commitment_search import Clearing, PeriodMarket, search
from ucsim.policies.dadp.luck import Luck
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Episodes
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.loading import load_case
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Simulator
from ucsim.workers.pool import Pool, run_all

_HOURS = 2


def compile_kernels(pool: Pool, plans: bool = True) -> None:
    """`plans` says whether the day-ahead planner will be needed. The parts are handed out as workers come free."""
    if pool.size > 1:
        list(run_all(pool, [_warm_values, _warm_simulator, _warm_search, _warm_forward_pass, *[_warm_planner] * plans]))


def _case() -> Case:
    return load_case("ten-unit", hours=_HOURS)


def _warm_values() -> None:
    """The backward pass, and the kernels that read its tables. By then another worker has compiled the rest."""
    case = _case()
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    policy = DadpPolicy(case, Prices(lattice, np.zeros((1, *lattice.load.shape))))
    run_episode(Simulator(case), policy, Episodes.sample(case, 0, 1)[0], "full", Luck(policy.values))


def _warm_simulator() -> None:
    case = _case()
    simulator = Simulator(case)
    simulator.commit(simulator.fleet.on, Episodes.sample(case, 0, 1)[0])
    simulator.dispatch(simulator.fleet.output)


def _warm_forward_pass() -> None:
    """On values of zero, as the backward pass is still being compiled."""
    case = _case()
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    agent, priced = MdpHost(case).agent(0, COARSE), priced_lattice(lattice, np.zeros(lattice.load.shape), 1.0)
    values = Values._make(np.zeros(table.shape) for table in agent.empty_values(priced, keeps_all=True))
    forward(agent.graph, agent.grid, priced, values, agent.empty_flow(priced), 0.0)


def _warm_search() -> None:
    """On a market with no offers and no outcomes."""
    ints, floats, table = np.zeros(1, np.int64), np.zeros(1), np.zeros((0, 0))
    order, none = np.zeros((0, 0), np.int64), ints[:0]
    by_outcome = (none, floats, floats, none)
    market = PeriodMarket(
        ints,
        none,
        table,
        table,
        order,
        floats[:0],
        table,
        *by_outcome,
        floats[:0],
        table,
        floats[:0],
        floats[:0],
        np.zeros((0, 0, 2)),
    )
    search(
        market,
        none,
        True,
        Clearing(np.zeros(0, bool), order, ints, floats, floats, floats, table, floats, floats),
        floats,
        table,
    )


def _warm_planner() -> None:
    fleet = Fleet.of(_case())
    fleet.envelope(ThermalAgents(fleet).answer(UnitTerms.of(np.zeros((1, _HOURS)))).on)
