"""DADP's bound and policy against the known optima of the tests' five-period trees, over all their paths."""

import sys
from pathlib import Path

from common import header, row

import ucsim
from ucsim.agents.mdp.mdp_fleet import mdp_fleet
from ucsim.model.case import Case
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Events
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Simulator
from ucsim.workers.pool import LocalPool

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support import CASES, SYSTEM_TREE_OPTIMA, TREE_OPTIMA, all_paths

from ucsim.policies.dadp.dual.pricer import Pricer


def bound_by_transition_prices(case: Case) -> float:
    """Without the deeper lattice, and without branching."""
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    with mdp_fleet(case, LocalPool()) as fleet:
        pricer = Pricer(case, fleet)
        return pricer.certify(lattice, pricer.optimise(lattice))


def main() -> None:
    header("case", "optimum", "transition prices alone, %", "bound, %", "`dadp`, %")
    for name, optimum in (TREE_OPTIMA | SYSTEM_TREE_OPTIMA).items():
        case = ucsim.load_case(CASES / f"{name}.json")
        training, (paths, chance) = ucsim.train(case, workers=0), all_paths(case)
        policy, simulator = training.policy(case), Simulator(case)
        cost = chance @ [run_episode(simulator, policy, Events(path), "full").cost for path in paths]
        figures = (bound_by_transition_prices(case), training.bound, cost)
        row(name, f"{optimum:,.0f}", *(f"{100 * figure / optimum:.1f}" for figure in figures))


if __name__ == "__main__":
    main()
