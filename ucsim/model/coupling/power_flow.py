"""The DC power flow as a list of additions, which a sparse factorisation keeps short.

Each adds a multiple of one slot of a vector to another. Run forward, they turn the buses' injections into flows. Run
backward with target and source swapped, they give one flow's factors by bus. No matrix of all factors is ever made.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ucsim.arrays import Floats, Ints, Records, kernel, step
from ucsim.model.coupling.topology import Topology

ADDITION = np.dtype([("target", "u4"), ("source", "u4"), ("factor", "f8")])


class PowerFlow(NamedTuple):
    """The slots are the buses' injections, then their angles, then the injections' total, and last the flows."""

    additions: Records
    bus_count: int
    flow_count: int

    @staticmethod
    def of(topology: Topology, load_share: Floats) -> "PowerFlow":
        """With each line's flow. Whatever the injections add up to is taken out at the buses by `load_share`."""
        buses, lines = np.arange(topology.bus_count), np.arange(len(topology.start))
        total, susceptance = 2 * len(buses), 1 / topology.reactance
        parts = [
            _additions(total, buses, 1.0),
            _additions(buses, total, -load_share),
            _solving_for_angles(topology),
            _additions(total + 1 + lines, len(buses) + topology.start, susceptance),
            _additions(total + 1 + lines, len(buses) + topology.end, -susceptance),
        ]
        return PowerFlow(np.concatenate(parts), len(buses), len(lines))

    def with_sums(self, count: int, of_sum: Ints, of_flow: Ints, weight: ArrayLike) -> "PowerFlow":
        """With so many more flows. Each entry of the arrays adds a weighted flow to one of the new ones."""
        first = 2 * self.bus_count + 1
        more = _additions(first + self.flow_count + of_sum, first + of_flow, weight)
        return PowerFlow(np.concatenate([self.additions, more]), self.bus_count, self.flow_count + count)

    @property
    def slots(self) -> int:
        return 2 * self.bus_count + 1 + self.flow_count

    def flows(self, injections: Floats) -> Floats:
        """MW by [..., flow], for MW by [..., bus]."""
        by_outcome = np.ascontiguousarray(injections, float).reshape(-1, self.bus_count)
        flows = np.empty((len(by_outcome), self.flow_count))
        _flows_of_each(self.additions, by_outcome, np.empty(self.slots), flows)
        return flows.reshape(*injections.shape[:-1], self.flow_count)

    def factors(self, flow: int) -> Floats:
        """By bus: the MW of that flow for each MW there."""
        slots = np.empty(self.slots)
        _factors(self.additions, self.slots - self.flow_count + flow, slots)
        return slots[: self.bus_count].copy()


def _solving_for_angles(topology: Topology) -> Records:
    """Substitution through the factors L and U, a column at a time."""
    buses = topology.with_angles()
    if not len(buses):
        return np.zeros(0, ADDITION)
    factors = topology.factorised()
    injection, angle = buses[factors.perm_r.argsort()], topology.bus_count + buses[factors.perm_c.argsort()]
    lower, upper, diagonal = factors.L.tocoo(), factors.U.tocoo(), factors.U.diagonal()
    forward = _additions(injection[lower.row], injection[lower.col], -lower.data * (lower.row != lower.col))
    above = -upper.data / diagonal[upper.row] * (upper.row != upper.col)
    backward = _additions(angle[upper.row], angle[upper.col], above)[::-1]
    return np.concatenate([forward, _additions(angle, injection, 1 / diagonal), backward])


def _additions(target: ArrayLike, source: ArrayLike, factor: ArrayLike) -> Records:
    fields = np.broadcast_arrays(target, source, factor)
    additions = np.empty(len(fields[0]), ADDITION)
    additions["target"], additions["source"], additions["factor"] = fields
    return np.asarray(additions[additions["factor"] != 0])


@step
def find_flows(additions: Records, bus_count: int, slots: Floats) -> None:
    """From the injections in the first slots, which it uses up, to the flows in the last."""
    for slot in range(bus_count, len(slots)):
        slots[slot] = 0.0
    for addition in additions:
        slots[addition.target] += addition.factor * slots[addition.source]


@step
def find_factors(additions: Records, flow_slot: int, slots: Floats) -> None:
    """Leaves the factors of one flow in the first slots."""
    for slot in range(len(slots)):
        slots[slot] = slot == flow_slot
    for k in range(len(additions) - 1, -1, -1):
        slots[additions[k].source] += additions[k].factor * slots[additions[k].target]


@kernel
def _flows_of_each(additions: Records, injections: Floats, slots: Floats, flows: Floats) -> None:
    buses, first_flow = injections.shape[1], len(slots) - flows.shape[1]
    for k in range(len(injections)):
        for bus in range(buses):
            slots[bus] = injections[k, bus]
        find_flows(additions, buses, slots)
        for flow in range(flows.shape[1]):
            flows[k, flow] = slots[first_flow + flow]


@kernel
def _factors(additions: Records, flow_slot: int, slots: Floats) -> None:
    find_factors(additions, flow_slot, slots)
