"""The flows that have limits, as the arrays that kernels read, and the search for the limits that are passed.

A gate is a flow that has a limit. The first gates are the lines. A line with a hard limit keeps it in both directions,
and every other gate is one-sided: its flow is at least minus its limit. So an interface has a gate for each end of its
range, and a line that may be overloaded has a second one, which runs backwards.

Condition 0 is the intact network, and condition k is the loss of the k-th contingency.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, kernel, plain_int, step
from ucsim.model.coupling.power_flow import PowerFlow
from ucsim.model.coupling.topology import Topology
from ucsim.model.limits import require_memory

_WEAK_SHARE = 0.02  # of a lost line's flow. Most gates take on less than this of nearly every line's
_LOST_AT_ONCE = 128


class Gates(NamedTuple):
    limits: Floats
    """By [intact or after a loss, gate]."""
    is_one_sided: Bools
    lost: Ints
    """By condition: the line that is lost. The first entry stands for none."""
    lodf: Floats
    """Line outage distribution factors, by [gate, condition]: the share of the lost line's flow that it takes on."""
    first_strong: Ints
    strong: Ints
    """Gate g takes on more than a weak share under the conditions strong[first_strong[g] : first_strong[g + 1]]."""

    @staticmethod
    def of(limits: Floats, is_one_sided: Bools, lost: Ints, lodf: Floats) -> "Gates":
        gate, condition = ((lodf > _WEAK_SHARE) | (lodf < -_WEAK_SHARE)).nonzero()
        first_strong = np.searchsorted(gate, np.arange(len(lodf) + 1))
        return Gates(limits, is_one_sided, np.append(0, lost), lodf, first_strong, condition.copy())


def outage_factors(topology: Topology, flow: PowerFlow, lost: Ints) -> Floats:
    """`Gates.lodf`. It is all that grows with the square of a network's size, and only a secure one has it."""
    require_memory(12.0 * flow.flow_count * len(lost), "security against the loss of any line", "the lines")
    lodf = np.zeros((flow.flow_count, 1 + len(lost)))
    for first in range(0, len(lost), _LOST_AT_ONCE):
        lines = lost[first : first + _LOST_AT_ONCE]
        each, transfers = np.arange(len(lines)), np.zeros((len(lines), topology.bus_count))
        transfers[each, topology.start[lines]] += 1
        transfers[each, topology.end[lines]] -= 1
        carried = flow.flows(transfers)
        lodf[:, 1 + first + each] = carried.T / (1 - carried[each, lines])
    lodf[lost, 1 + np.arange(len(lost))] = -1.0
    return lodf


@step
def largest_lost_flow(gates: Gates, flows: Floats) -> float:
    largest = 0.0
    for condition in range(1, len(gates.lost)):
        largest = max(largest, abs(flows[gates.lost[condition]]))
    return largest


@step
def worst_condition(gates: Gates, gate: int, flows: Floats, largest_lost: float, floor: float) -> tuple[float, int]:
    """The gate's most MW beyond a limit, and under which condition. It is exact only if it is above `floor`."""
    worst = plain_int(0)
    most = _excess(gates, gate, worst, flows)
    if len(gates.lost) == 1:
        return most, worst
    for condition in gates.strong[gates.first_strong[gate] : gates.first_strong[gate + 1]]:
        excess = _excess(gates, gate, condition, flows)
        if excess > most:
            most, worst = excess, condition
    if abs(flows[gate]) + _WEAK_SHARE * largest_lost - gates.limits[1, gate] > max(most, floor):
        for condition in range(1, len(gates.lost)):
            excess = _excess(gates, gate, condition, flows)
            if excess > most:
                most, worst = excess, condition
    return most, worst


@step
def _excess(gates: Gates, gate: int, condition: int, flows: Floats) -> float:
    flow = flows[gate] + gates.lodf[gate, condition] * flows[gates.lost[condition]]
    return float((-flow if gates.is_one_sided[gate] else abs(flow)) - gates.limits[min(condition, 1), gate])


@kernel
def fill_excesses(gates: Gates, flows: Floats, wider: Floats, floor: float, excess: Floats, condition: Ints) -> None:
    """`worst_condition` for each [outcome, gate]. The limits are `wider` by so many MW, in each outcome or in all."""
    for k in range(len(flows)):
        largest_lost, more = largest_lost_flow(gates, flows[k]), wider[min(k, len(wider) - 1)]
        for gate in range(len(more)):
            most, condition[k, gate] = worst_condition(gates, gate, flows[k], largest_lost, floor + more[gate])
            excess[k, gate] = most - more[gate]


@kernel
def add_overloads(gates: Gates, flows: Floats, wider: Floats, chance: Floats, mean: Floats) -> None:
    """Add each outcome's MW beyond the limits, times its chance, to `mean`, which is by [gate, condition]."""
    for k in range(len(flows)):
        largest_lost, more = largest_lost_flow(gates, flows[k]), wider[min(k, len(wider) - 1)]
        for gate in range(len(more)):
            if worst_condition(gates, gate, flows[k], largest_lost, more[gate])[0] > more[gate]:
                for condition in range(len(gates.lost)):
                    mean[gate, condition] += chance[k] * max(
                        _excess(gates, gate, condition, flows[k]) - more[gate], 0.0
                    )
