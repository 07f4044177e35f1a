"""Jobs that time themselves and print JSON. They run under this release or the first, whichever Python finds."""

import json
import sys
import time

import gymnasium
from env_speed import COPIES, NAME, rate

import ucsim
from ucsim.agents.mdp.mdp_fleet import mdp_fleet
from ucsim.policies.dadp.dual.pricer import FINE, Pricer
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand

try:
    from ucsim.workers.opening import open_pool
except ImportError:  # the first release
    from ucsim.workers.opening import open_pool

_SETTLING_PASSES, _PASSES = 10, 20


def vector_env() -> dict[str, float]:
    envs = gymnasium.make_vec(NAME, COPIES, case="fleet100")
    return {"seconds": 1 / rate(lambda action: envs.step(action)[2][0], envs.reset, (COPIES, 100))}


def training(case: str, file: str) -> dict[str, float]:
    started = time.perf_counter()
    ucsim.train(case, file=file)
    return {"seconds": time.perf_counter() - started}


def pricing_pass(name: str, actors: str, address: str | None = None) -> dict[str, float]:
    """Seconds a pass: on the clock, and of the processor in all the driver's threads. The price step is left out."""
    case = ucsim.load_case(name)
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    with open_pool(int(actors), len(case.units), address) as pool, mdp_fleet(case, pool) as fleet:
        pricer = Pricer(case, fleet)
        prices = pricer.first_prices(lattice)
        for _ in range(_SETTLING_PASSES):
            pricer.estimate(lattice, prices, FINE)
        clock, processor = time.perf_counter(), time.process_time()
        for _ in range(_PASSES):
            value = pricer.estimate(lattice, prices, FINE).value
        clock, processor = time.perf_counter() - clock, time.process_time() - processor
    return {"seconds": clock / _PASSES, "driver": processor / _PASSES, "value": value}


if __name__ == "__main__":
    job = {job.__name__: job for job in (vector_env, training, pricing_pass)}[sys.argv[1]]
    print(json.dumps(job(*sys.argv[2:])))
