"""A lattice with its prices, laid out for the sub-MDP kernels."""

import weakref
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.lanes import WIDTH
from ucsim.scenarios.lattice import Lattice
from ucsim.scenarios.outage_patterns import UNWATCHED

FAILS, STAYS_BROKEN, IS_REPAIRED = range(3)


class PricedLattice(NamedTuple):
    """The lattice's edges in two layouts: a list sorted by tail, and packed into fans.

    An edge leads from its tail node to its head node. A fan is the edges of one demand state into one head, from eight
    consecutive tails, so that one vector holds them. A lane with no edge has probability zero. Each period has fans of
    its own, for just the moves that can occur in it. Prices are per MW held for a period.
    """

    first_edge: Ints
    """Node n has the edges first_edge[n] to first_edge[n + 1]."""
    head: Ints
    probability: Floats
    """By [period, edge], given the edge's tail."""
    price: Floats
    fans: Ints
    """By period: how many there are."""
    fan_tail: Ints
    """By [period, fan], as is `fan_head`."""
    fan_head: Ints
    fan_probability: Floats
    """By [period, fan, lane]."""
    fan_price: Floats
    outage_probability: Floats
    """`probability` by [`FAILS`, `STAYS_BROKEN` or `IS_REPAIRED`, period, edge], given that the unit does so. For a
    unit that the lattice watches, `probability` itself is given that it stays sound. The others have one entry."""
    fan_outage_probability: Floats
    root: int
    lane_of_edge: Ints
    """By [period, edge]: its place in the flattened `fan_price`. An edge that cannot occur has the place after all."""
    room_price: Floats
    running_price: Floats
    """By [period, column]: the expected price of a MW of room up, and of running, given the node."""
    band: float = 0.0
    """Above zero, a unit does not choose its output but is dispatched at least cost: each MW runs if the price covers
    its fuel. The true price also varies with the fleet's state, so the chance of that rises over a band so wide."""
    order_charge: Floats = np.zeros((0, 0))
    stop_charge: Floats = np.zeros((0, 0))
    """By [period, column], for a unit with curves: their expected cost less revenue. Otherwise they are empty."""
    bottom_price: Floats = np.zeros((0, 0))
    """As `room_price`, for room down. It is empty if that has no price."""
    level_price: Floats = np.zeros((0, 0, 0))
    fan_level_price: Floats = np.zeros((0, 0, 0, 0))
    """As `price` and `fan_price`, by level of `OutputGrid.held` first."""

    def levels_priced(self, prices: Floats) -> dict[str, Any]:
        """The last two fields."""
        by_fan = [_packed(each, self.lane_of_edge, self.fan_tail.shape[1]) for each in prices]
        return {
            "level_price": prices,
            "fan_level_price": np.reshape(by_fan, (len(prices), *self.fan_probability.shape)),
        }

    def with_price(self, price: Floats) -> "PricedLattice":
        """At other prices, per MW held for a period."""
        packed = _packed(price, self.lane_of_edge, self.fan_tail.shape[1])
        return self._replace(price=np.ascontiguousarray(price), fan_price=packed)

    def at_nodes(self, by_edge: Floats) -> Floats:
        """The mean over each node's edges, by [period, column]."""
        mean = np.zeros(self.room_price.shape)
        mean[:, : len(self.first_edge) - 1] = np.add.reduceat(by_edge * self.probability, self.first_edge[:-1], axis=1)
        return mean

    @property
    def tail(self) -> Ints:
        """By edge."""
        return np.arange(len(self.first_edge) - 1).repeat(np.diff(self.first_edge))

    @property
    def columns(self) -> int:
        """Tables have a column for each node, padded to whole vectors."""
        return _padded(len(self.first_edge) - 1)


_NO_PRICE = np.zeros(0)
_unpriced: dict[int, dict[int, PricedLattice]] = {}
"""By the id of each lattice that is still in use, then by group of units."""


def priced_lattice(
    lattice: Lattice, prices: Floats, hours: float, room: Floats | None = None, group: int = UNWATCHED
) -> PricedLattice:
    """`prices` and those of `room` are per MWh by [period, edge], and `hours` is the length of a period.

    `group` is that of the unit that it is for, among the lattice's patterns of outages.
    """
    priced = _unpriced_lattice(lattice, group).with_price(hours * prices)
    return priced if room is None else priced._replace(room_price=priced.at_nodes(hours * room))


def _unpriced_lattice(lattice: Lattice, group: int) -> PricedLattice:
    if id(lattice) not in _unpriced:
        _unpriced[id(lattice)] = {UNWATCHED: _laid_out(lattice)}
        weakref.finalize(lattice, _unpriced.pop, id(lattice))
    by_group = _unpriced[id(lattice)]
    if group not in by_group:
        by_group[group] = _for_group(by_group[UNWATCHED], lattice, group)
    return by_group[group]


def _for_group(plain: PricedLattice, lattice: Lattice, group: int) -> PricedLattice:
    """A watched unit's own outage says something about the edge, so each edge's probability is given that."""
    assert lattice.patterns is not None
    by_edge = np.array([lattice.probability_under(given) for given in lattice.patterns.transitions_given(group)])
    by_fan = np.array([_packed(each, plain.lane_of_edge, plain.fan_tail.shape[1]) for each in by_edge])
    return plain._replace(
        probability=by_edge[0],
        fan_probability=by_fan[0],
        outage_probability=by_edge[1:],
        fan_outage_probability=by_fan[1:],
    )


def _laid_out(lattice: Lattice) -> PricedLattice:
    """With no prices. The edges are taken by head and rising tail, in all periods at once."""
    tail, head, state, probability = lattice.tail, lattice.head, lattice.state, lattice.probability
    periods, last_start = len(probability), _padded(lattice.nodes) - WIDTH
    fans, start = np.zeros((2, periods), np.int64)
    fan_tail, fan_head, lane = np.zeros((3, periods, len(tail)), np.int64)
    into = None
    for edge in np.lexsort((tail, state, head)):
        if into != (head[edge], state[edge]):
            into, start[:] = (head[edge], state[edge]), -WIDTH
        (opening,) = ((probability[:, edge] > 0) & (tail[edge] >= start + WIDTH)).nonzero()
        start[opening] = fan_tail[opening, fans[opening]] = min(tail[edge], last_start)
        fan_head[opening, fans[opening]] = head[edge]
        fans[opening] += 1
        lane[:, edge] = (fans - 1) * WIDTH + tail[edge] - start
    most = int(fans.max())
    lane = np.where(probability > 0, lane + most * WIDTH * np.arange(periods)[:, None], periods * most * WIDTH)
    fan_probability = _packed(probability, lane, most)
    return PricedLattice(
        first_edge=lattice.first_edge,
        head=head,
        probability=probability,
        price=_NO_PRICE,
        fans=fans,
        fan_tail=fan_tail[:, :most].copy(),
        fan_head=fan_head[:, :most].copy(),
        fan_probability=fan_probability,
        fan_price=_NO_PRICE,
        outage_probability=probability[None],
        fan_outage_probability=fan_probability[None],
        root=lattice.root,
        lane_of_edge=lane,
        room_price=np.zeros((periods, _padded(lattice.nodes))),
        running_price=np.zeros((periods, _padded(lattice.nodes))),
    )


def _packed(values: Floats, lane_of_edge: Ints, fans: int) -> Floats:
    lanes = np.zeros(len(values) * fans * WIDTH + 1)
    lanes[lane_of_edge] = values
    return lanes[:-1].reshape(len(values), fans, WIDTH)


def _padded(nodes: int) -> int:
    return (nodes + WIDTH - 1) // WIDTH * WIDTH
