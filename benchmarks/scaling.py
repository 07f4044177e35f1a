"""How DADP scales: by workers, by units and by episodes."""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

from common import UCSIM, header, row, run_process

from ucsim.agents.mdp.agent_prices import AgentPrices
from ucsim.agents.mdp.mdp_fleet import mdp_fleet
from ucsim.formats.case_file import case_json
from ucsim.model.case import Case
from ucsim.policies.dadp.dual.pricer import FINE, Pricer
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.rollouts import rollouts
from ucsim.scenarios.builtin.cases import synthetic_case
from ucsim.scenarios.events import Episodes
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.loading import simulation_case
from ucsim.scenarios.markov import MarkovDemand
from ucsim.workers.opening import local_workers, open_pool

SETTLING_PASSES, PASSES, EPISODES = 10, 20, 32


def measure(case: Case, workers: int, address: str | None) -> tuple[float, float, float]:
    """Seconds for a pricing pass, those of them in which the busiest worker computes, and seconds an episode."""
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    with open_pool(workers, len(case.units), address) as pool:
        with mdp_fleet(case, pool) as fleet:
            prices = Pricer(case, fleet).first_prices(lattice)
            passes = []
            for _ in range(SETTLING_PASSES + PASSES):
                started = time.perf_counter()
                fleet.respond(lattice, AgentPrices(prices[0]), FINE)
                passes.append((time.perf_counter() - started, fleet.busiest_seconds))
        with rollouts(case, "full", None, pool) as trials:
            episodes = Episodes.sample(case, 0, EPISODES * max(workers, 1))
            recipe = partial(DadpPolicy, prices=Prices(lattice, prices))
            list(trials.run(recipe, episodes, range(pool.size)))
            started = time.perf_counter()
            list(trials.run(recipe, episodes))
            episode = (time.perf_counter() - started) / len(episodes)
    wall, busy = (sum(column) / PASSES for column in zip(*passes[SETTLING_PASSES:], strict=True))
    return wall, busy, episode


def by_workers(case: Case, most: int, address: str | None) -> None:
    header("workers", "ms a pricing pass", "speed-up", "in communication", "ms an episode", "speed-up")
    counts = sorted({1, most, *(2**k for k in range(most.bit_length()))})
    found = {workers: measure(case, workers, address) for workers in counts}
    for workers, (wall, busy, episode) in found.items():
        cells = (f"{1e3 * wall:.0f}", f"{found[1][0] / wall:.2f}", f"{1 - busy / wall:.1%}", f"{1e3 * episode:.0f}")
        row(workers, *cells, f"{found[1][2] / episode:.2f}")
    print()


def by_size(folder: Path) -> None:
    header("units", "s", "GB")
    for units in (100, 300, 1000, 5000):
        (folder / "case.json").write_text(case_json(synthetic_case(units)))
        run = run_process([*UCSIM, "evaluate", str(folder / "case.json"), "--policy", "dadp", "--workers", "0"])
        row(units, f"{run.seconds:.0f}", f"{run.peak_gb:.2f}")
    print()
    header("episodes", "s", "GB")
    for episodes in ("1000", "10000"):
        options = ["--hours", "24", "--policy", "dadp", "--episodes", episodes, "--out", str(folder / episodes)]
        run = run_process([*UCSIM, "evaluate", "ten-unit", *options])
        row(episodes, f"{run.seconds:.0f}", f"{run.peak_gb:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="fleet1000", help="for the scaling by workers")
    parser.add_argument("--workers", type=int, help="the most to try; default one a core")
    parser.add_argument("--address", help="of a Ray cluster")
    options = parser.parse_args()
    by_workers(simulation_case(options.case), local_workers(options.workers), options.address)
    with tempfile.TemporaryDirectory() as folder:
        by_size(Path(folder))


if __name__ == "__main__":
    main()
