"""Prices for a lumpy fleet (one with units that are large for its demand) that make each unit clearly on or off.

The charge for lumpiness is raised from nothing in stages, while the prices follow. The largest units settle first, and
the others adapt to them. Each stage gives a candidate policy. None of this touches the bound.
"""

from collections.abc import Iterator

import numpy as np

from ucsim.agents.mdp.mdp_fleet import FleetResponse
from ucsim.arrays import Floats
from ucsim.policies.dadp.dual.pricer import FINE, Pricer
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.training.lumpiness import Lumpiness
from ucsim.policies.effort import Effort
from ucsim.scenarios.lattice import Lattice
from ucsim.sim.dispatch.dispatch_rows import BALANCE

_STEPS = 20  # in each stage
_RATES = np.geomspace(0.12, 0.03, _STEPS)
PROBABILITY_MEMORY = 0.88


def rounded_prices(pricer: Pricer, lattice: Lattice, prices: Floats, effort: Effort) -> Iterator[Prices]:
    """One candidate for each strength: the stage's averaged prices, with its charges for running."""
    lumpiness = Lumpiness(pricer, lattice, prices[BALANCE])
    run_probability = np.full((len(pricer.case.units), *lattice.node_weight.shape), 0.5)
    charges = np.zeros(run_probability.shape)

    def respond(at: Floats) -> FleetResponse:
        return pricer.respond(lattice, at, FINE, charges)

    # A first stage, without charges, measures how often each unit runs.
    for strength in (0.0, *effort.rounding_strengths):
        ascent = pricer.ascent(lattice, prices)
        weighted_prices, total_weight = np.zeros(prices.shape), 0.0
        rates = _RATES if strength else _RATES[_STEPS // 2 :]
        for count, response in enumerate(ascent.steps(rates, respond), 1):
            assert response.running is not None
            smoothing = 1 - PROBABILITY_MEMORY if strength else 1 / count
            run_probability += smoothing * (response.running - run_probability)
            charges = lumpiness.charges(run_probability, strength)
            weight = count**3  # later steps count for more
            weighted_prices += weight * ascent.prices
            total_weight += weight
        prices = ascent.prices
        if strength:
            learnt = pricer.learnt(lattice, weighted_prices / total_weight)
            yield learnt.steered(charges=charges, expected_charge=(charges * run_probability).sum(axis=0))
