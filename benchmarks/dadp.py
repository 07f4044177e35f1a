"""DADP's bound, cost and gap on cases, optionally beside the published method (Ramakrishnan and Luedtke).

The published rule: prices by state from a priority-list start, then 250 subgradient steps of
0.99^k · 50 / peak mean demand on a 50-point grid. It runs on our kernels, and its best prices are certified
and rolled out as ours are. "Sooner" compares its time with ours up to the first iterate whose certified
value passes its bound; certifying is off both clocks.
"""

import argparse
import time
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from common import header, row

from ucsim.agents.mdp.mdp_fleet import FleetResponse, MdpFleet, mdp_fleet
from ucsim.agents.mdp.mdp_host import Resolution
from ucsim.arrays import Floats
from ucsim.harness.statistics import Estimate, estimate
from ucsim.harness.warmup import compile_kernels
from ucsim.model.case import Case
from ucsim.policies.dadp.dual.priced_rows import residual_by_state
from ucsim.policies.dadp.dual.pricer import Pricer
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.training.stages import train_dadp
from ucsim.policies.rollouts import rollouts
from ucsim.scenarios.events import Episodes
from ucsim.scenarios.lattice import Lattice, lattice_for
from ucsim.scenarios.loading import simulation_case
from ucsim.scenarios.markov import MarkovDemand
from ucsim.workers.opening import open_pool
from ucsim.workers.pool import Pool


def costs(case: Case, prices: Prices, pool: Pool, episodes: int) -> tuple[Estimate, Estimate]:
    """With and without the control variate."""
    with rollouts(case, "full", None, pool) as trials:
        runs = list(trials.run(partial(DadpPolicy, prices=prices), Episodes.sample(case, 0, episodes)))
    return estimate([run.cost - run.luck for run in runs]), estimate([run.cost for run in runs])


def published_rule(case: Case, fleet: MdpFleet) -> tuple[Prices, float, float]:
    """Its best prices, their certified value, and the seconds of its steps."""
    pricer = Pricer(case, fleet)
    lattice = lattice_for(MarkovDemand.of(case), "state")
    knot, _, slope = residual_by_state(case)
    best = prices = pricer.first_prices(lattice)[0]
    best_value = -np.inf
    peak = (lattice.weight * lattice.load).sum(axis=1).max()
    for k in range(250):
        response = pricer.estimate(lattice, prices[None], Resolution(50, even=True))
        if response.value > best_value:
            best, best_value = prices, response.value
        piece = (np.searchsorted(slope, prices) - 1).clip(0, len(slope) - 2)
        taken = np.take_along_axis(knot[:, lattice.state], piece[..., None], axis=-1)[..., 0]
        prices = (
            prices + 0.99**k * 50 / peak * lattice.averaged_by_rule(pricer.rows.slack(lattice, response)[0] - taken)
        ).clip(slope[0], slope[-1])
    seconds = pricer.log[-1].seconds
    return Prices(lattice, best[None]), pricer.certify(lattice, best[None]), seconds


class _PassedError(Exception):
    pass


class _Racer(Pricer):
    """Our method, stopped at the first iterate that is proven to pass a bound."""

    def __init__(self, case: Case, fleet: MdpFleet, target: float) -> None:
        super().__init__(case, fleet)
        self.target, self.off_clock = target, 0.0

    def estimate(self, lattice: Lattice, prices: Floats, resolution: Resolution) -> FleetResponse:
        response = super().estimate(lattice, prices, resolution)
        if response.value >= self.target:
            started = time.perf_counter()
            has_passed = self.certify(lattice, prices) >= self.target
            self.off_clock += time.perf_counter() - started
            if has_passed:
                raise _PassedError
        return response


def seconds_to_pass(case: Case, fleet: MdpFleet, target: float) -> float:
    racer = _Racer(case, fleet, target)
    started = time.perf_counter()
    try:
        racer.optimise(lattice_for(MarkovDemand.of(case), "transition"))
    except _PassedError:
        return time.perf_counter() - started - racer.off_clock
    return np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--published", action="store_true", help="run the published rule too")
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    published = ["published: bound", "cost", "gap %", "s", "sooner"] if options.published else []
    header("case", "bound", "cost", "± %", "narrower", "gap %", "s", *published)
    gaps, narrowings = [], []
    with open_pool(options.workers, 1000) as pool:
        compile_kernels(pool)
        for name in options.cases:
            case = simulation_case(name)
            started = time.perf_counter()
            training = train_dadp(case, pool)
            cost, plain = costs(case, training.policy_prices, pool, options.episodes)
            gaps.append(100 - 100 * training.bound / cost.mean)
            narrowings.append(plain.ci95 / cost.ci95)
            cells = [f"{training.bound:,.0f}", f"{cost.mean:,.0f}", f"{100 * cost.ci95 / cost.mean:.3f}"]
            cells += [f"{narrowings[-1]:.0f}", f"{gaps[-1]:.2f}", f"{time.perf_counter() - started:.0f}"]
            if options.published:
                with mdp_fleet(case, pool) as fleet:
                    prices, bound, seconds = published_rule(case, fleet)
                    sooner = seconds / seconds_to_pass(case, fleet, bound)
                theirs = costs(case, prices, pool, options.episodes)[0].mean
                cells += [
                    f"{bound:,.0f}",
                    f"{theirs:,.0f}",
                    f"{100 - 100 * bound / theirs:.1f}",
                    f"{seconds:.1f}",
                    f"{sooner:.0f}",
                ]
            row(Path(name).stem, *cells)
    print(
        f"\nMedian gap {median(gaps):.2f}%, worst {max(gaps):.2f}%; "
        f"intervals {median(narrowings):.0f} times narrower at the median."
    )


if __name__ == "__main__":
    main()
