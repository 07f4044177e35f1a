"""A lattice with its prices, laid out for the sub-MDP kernels."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.lanes import WIDTH
from ucsim.scenarios.lattice import Lattice


class PricedLattice(NamedTuple):
    """The lattice's edges in two layouts: a list sorted by tail, and packed into fans.

    An edge leads from its tail node to its head node. A fan is the edges of one demand state into one head, from eight
    consecutive tails, so that one vector holds them. A lane with no edge has probability zero. Prices are per MW held
    for a period.
    """

    first_edge: Ints
    """Node n has the edges first_edge[n] to first_edge[n + 1]."""
    head: Ints
    probability: Floats
    """By [period, edge], given the edge's tail."""
    price: Floats
    fan_tail: Ints
    fan_head: Ints
    fan_probability: Floats
    """By [period, fan, lane]."""
    fan_price: Floats
    root: int
    lane_of_edge: Ints
    reserve_price: Floats
    """By [period, column]: the expected price of a MW of reserve, given the node."""
    band: float = 0.0
    """Above zero, a unit does not choose its output but is dispatched at least cost: each MW runs if the price covers
    its fuel. The true price also varies with the fleet's state, so the chance of that rises over a band so wide."""

    def with_price(self, price: Floats) -> "PricedLattice":
        """At other prices, per MW held for a period."""
        packed = _packed(price, self.lane_of_edge, len(self.fan_tail))
        return self._replace(price=np.ascontiguousarray(price), fan_price=packed)

    @property
    def columns(self) -> int:
        """Tables have a column for each node, padded to whole vectors."""
        return _padded(len(self.first_edge) - 1)


def priced_lattice(lattice: Lattice, prices: Floats, hours: float, reserve: Floats | None = None) -> PricedLattice:
    """`prices` and those of `reserve` are per MWh by [period, edge], and `hours` is the length of a period."""
    tail, head, state = lattice.tail, lattice.head, lattice.state
    last_start = _padded(lattice.nodes) - WIDTH
    fans: list[tuple[int, int, int]] = []
    lane_of_edge = np.empty(len(tail), dtype=np.int64)
    for edge in np.lexsort((tail, state, head)):
        if not fans or fans[-1][1:] != (head[edge], state[edge]) or tail[edge] >= fans[-1][0] + WIDTH:
            fans.append((min(tail[edge], last_start), head[edge], state[edge]))
        lane_of_edge[edge] = (len(fans) - 1) * WIDTH + tail[edge] - fans[-1][0]

    fan_tail, fan_head, _ = np.array(fans).T.copy()
    probability = lattice.probability
    price = np.ascontiguousarray(hours * prices)
    reserve_price = np.zeros((len(price), _padded(lattice.nodes)))
    if reserve is not None:
        reserve_price[:, : lattice.nodes] = lattice.expected_at_nodes(hours * reserve)
    return PricedLattice(
        lattice.first_edge,
        head,
        probability,
        price,
        fan_tail,
        fan_head,
        _packed(probability, lane_of_edge, len(fans)),
        _packed(price, lane_of_edge, len(fans)),
        lattice.root,
        lane_of_edge,
        reserve_price,
    )


def _packed(values: Floats, lane_of_edge: Ints, fans: int) -> Floats:
    lanes = np.zeros((len(values), fans * WIDTH))
    lanes[:, lane_of_edge] = values
    return lanes.reshape(len(values), fans, WIDTH)


def _padded(nodes: int) -> int:
    return (nodes + WIDTH - 1) // WIDTH * WIDTH
