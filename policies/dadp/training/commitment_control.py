"""Policies for commitment control, whose values foresee that the simulator dispatches at least cost.

The bound's agents choose their own outputs, so they climb ahead of a peak and hold back a store for a surprise. Under
commitment control nothing does that. Here each agent is dispatched by the price instead, and the prices are found again
for such agents. None of this touches the bound.
"""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from ucsim.agents.mdp.thermal.output_grid import ramps_bind
from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.policies.dadp.dual.outage_prices import is_quick
from ucsim.policies.dadp.dual.pricer import Pricer
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.training.rounding import rounded_prices
from ucsim.policies.effort import Effort
from ucsim.scenarios.lattice import Lattice

_STEPS_WITH_OUTAGES = 20


def dispatch_has_a_future(case: Case) -> bool:
    """Whether one period's dispatch can limit the next one's. If not, least cost is the best dispatch."""
    return _has_plants(case) or any(map(ramps_bind, case.units))


def least_cost_prices(
    pricer: Pricer, lattice: Lattice, optimal: Floats, plain: Prices, effort: Effort
) -> Iterator[Prices]:
    """Candidates to replace the `plain` policy. `optimal` maximises the dual function."""
    has_plants = _has_plants(pricer.case)
    if has_plants:
        yield plain.steered(fits_flows=True)
    foreseeing = pricer.foreseeing_least_cost()
    rates, stages = np.geomspace(0.3, 0.02, effort.foreseeing_steps), effort.foreseeing_stages
    if not is_quick(pricer, lattice):
        rates, stages = np.geomspace(0.2, 0.02, _STEPS_WITH_OUTAGES), 0
    prices = foreseeing.averaged_ascent(lattice, optimal, rates, watches=False)
    every_other_stage = islice(rounded_prices(foreseeing, lattice, prices, effort), 0, stages, 2)
    for candidate in chain([foreseeing.learnt(lattice, prices)], every_other_stage):
        yield candidate.steered(fits_flows=has_plants)


def _has_plants(case: Case) -> bool:
    return bool(case.storage or case.hydro_valleys)
