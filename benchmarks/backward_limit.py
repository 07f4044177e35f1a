"""How near the backward pass comes to what one core can do, in arithmetic and in memory.

An update is one edge's term in the value of one on state: a row, a grid point and a node. At its plainest it takes
seven operations: a product and two sums for the outcome, two minima for the sliding window, and a product and a sum for
the expectation. Each state's value, of eight bytes, must be written once and read once.
"""

import argparse
import time
from collections.abc import Callable

import numba
import numpy as np
from common import header, row

from ucsim.agents.mdp.mdp_host import MdpHost
from ucsim.agents.mdp.priced_lattice import priced_lattice
from ucsim.lanes import WIDTH, lesser, load, store
from ucsim.policies.dadp.dual.pricer import FINE
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.loading import simulation_case
from ucsim.scenarios.markov import MarkovDemand

_ROUNDS = 10_000_000


@numba.njit
def _arithmetic(table: np.ndarray, rounds: int) -> None:
    """The same mix of operations, in registers, in chains that do not wait for each other."""
    a, b, c, d = load(table, (0, 0)), load(table, (1, 0)), load(table, (2, 0)), load(table, (3, 0))
    e, f, g, one = load(table, (4, 0)), load(table, (5, 0)), load(table, (6, 0)), load(table, (7, 0))
    for _ in range(rounds):
        a, b, c, d, e, f, g = a * one, b * one, c + one, d + one, e + one, lesser(f, one), lesser(g, one)
    store(table, (0, 0), a + b + c + d + e + f + g)


def least_seconds(job: Callable[[], object]) -> float:
    times = []
    for _ in range(5):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="+")
    by_arithmetic = _ROUNDS * WIDTH / least_seconds(lambda: _arithmetic(np.ones((8, WIDTH)), _ROUNDS))
    source, target = np.ones((2, 2**25))
    values_a_second = len(source) / least_seconds(lambda: np.copyto(target, source))
    header("case", "10⁹ updates a second", "arithmetic's limit", "memory's limit", "lanes in use")
    for name in parser.parse_args().cases:
        case = simulation_case(name)
        lattice, host = lattice_for(MarkovDemand.of(case), "transition"), MdpHost(case)
        priced = priced_lattice(lattice, np.full(lattice.load.shape, 30.0), case.period_hours)
        agents = [host.agent(unit, FINE) for unit in range(len(case.units))]
        seconds = least_seconds(lambda agents=agents, priced=priced: [agent.values(priced).on.size for agent in agents])
        edges = np.count_nonzero(lattice.probability) / case.time_periods
        updates = edges * sum(len(agent.graph.lock) * len(agent.grid.mw) for agent in agents)
        rates = (updates / seconds, by_arithmetic, values_a_second * edges / lattice.nodes)
        row(case.name, *(f"{rate / 1e9:.2f}" for rate in rates), f"{edges / (WIDTH * priced.fans.mean()):.0%}")


if __name__ == "__main__":
    main()
