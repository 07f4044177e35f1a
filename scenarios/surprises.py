"""What to expect once demand or renewables have strayed from every state of the chain, as a drill can make them."""

from dataclasses import replace

import numpy as np

from ucsim.arrays import Floats
from ucsim.scenarios.events import Events
from ucsim.scenarios.markov import MarkovDemand

_PERSISTENCE = 0.9  # the share of a surprise that is expected to be left an hour later


def with_more_renewables(by_bus: Floats, mw: Floats) -> Floats:
    """From MW by [..., bus, least or most]. The buses share `mw` pro rata, and the total never falls below 0."""
    least, most = np.moveaxis(by_bus, -1, 0)
    total = most.sum(axis=-1)
    ratio = np.divide((total + mw).clip(0), total, out=np.ones(total.shape), where=total > 0)
    return np.stack([np.minimum(least, ratio[..., None] * most), ratio[..., None] * most], axis=-1)


def expected_chain(chain: MarkovDemand, events: Events, period: int, hours: float) -> MarkovDemand:
    """The chain before `period`, moved by how far the last period lay from its state. It reads no later event.

    It is the chain itself if there was no such surprise.
    """
    if not period or events.demand is None:
        return chain
    last = period - 1
    more_demand, _, more_renewables = events.conditions(chain, last) - chain.conditions[last, events.states[last]]
    if max(abs(more_demand), abs(more_renewables)) <= 1e-9 * np.abs(chain.levels).max():
        return chain
    later = np.arange(len(chain.levels))[:, None] - last
    left = (later > 0) * _PERSISTENCE ** (hours * np.abs(later))
    by_bus = chain.conditions[:, :, None, 1:] if chain.bus_renewables is None else chain.bus_renewables
    by_bus = with_more_renewables(by_bus, left * more_renewables)
    return replace(
        chain,
        levels=(chain.levels + left * more_demand).clip(chain.levels.clip(max=0)),
        renewables=by_bus.sum(axis=2),
        bus_renewables=None if chain.bus_renewables is None else by_bus,
    )
