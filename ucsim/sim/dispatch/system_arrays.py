"""The dispatch's rows and variables as the arrays that kernels read, and the steps that several kernels share."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints, Records, joining_kernel, lean_kernel, step
from ucsim.model.coupling.bus_offers import DUMP, RENEWABLES, SHED
from ucsim.model.coupling.flow_factors import NOISE, FlowFactors
from ucsim.model.coupling.gates import Gates
from ucsim.model.coupling.power_flow import ADDITION, find_factors

VARIABLE = np.dtype([("kind", "i8"), ("bus", "i8"), ("group", "i8"), ("cost", "f8"), ("width", "f8")])
LINK_ENDS = np.dtype([(name, "i8") for name in ("from_bus", "to_bus", "forward", "backward")])
"""The last two are its system variables."""
_MOST_KEPT_FACTORS = 2**22


class Lines(NamedTuple):
    """With no network, there are no gates."""

    additions: Records
    gates: Gates
    varying: Floats
    links: Records
    overload: Ints
    """By gate: the system variable that widens it, or −1."""
    kept_gate: Ints
    kept_factors: Floats
    """By [place, bus]. A gate's place is its number modulo their count, and `kept_gate` says whose are there now."""

    @staticmethod
    def of(lines: FlowFactors | None, link_variables: Ints, overload_variables: Ints) -> "Lines":
        if lines is None:
            no_gates = Gates.of(np.zeros((2, 0)), np.zeros(0, bool), np.zeros(0, np.int64), np.zeros((0, 1)))
            nothing = np.zeros(0, np.int64)
            return Lines(
                np.zeros(0, ADDITION),
                no_gates,
                np.zeros((1, 0)),
                np.zeros(0, LINK_ENDS),
                nothing,
                nothing,
                np.zeros((0, 1)),
            )
        incidence, gates = lines.link_incidence, len(lines.owner)
        links = np.zeros(incidence.shape[1], LINK_ENDS)
        links["from_bus"], links["to_bus"] = incidence.argmin(axis=0), incidence.argmax(axis=0)
        links["forward"], links["backward"] = link_variables.reshape(2, -1)
        overload = (overload_variables + 1) @ lines.is_relieved - 1
        places = min(gates, max(_MOST_KEPT_FACTORS // len(incidence), 1))
        kept = np.full(places, -1), np.empty((places, len(incidence)))
        return Lines(lines.power_flow.additions, lines.gates, lines.varying, links, overload, *kept)


class SystemArrays(NamedTuple):
    variables: Records
    group_bus: Ints
    by_group: Floats
    by_bus: Floats
    """The factors of the fixed rows."""
    requirements: int
    """They are the rows after the first."""
    first_line_row: int
    tolerance: float
    lines: Lines


@joining_kernel(find_factors, compiled_as=lean_kernel)
def fill_limit_row(
    system: SystemArrays, gate: int, condition: int, slots: Floats, by_bus: Floats, by_group: Floats
) -> None:
    """A limit's factors. `slots` is scratch space for a `PowerFlow`."""
    lines = system.lines
    factors = lines.kept_factors[_place_of(lines, gate, slots)]
    for bus in range(len(by_bus)):
        by_bus[bus] = factors[bus]
    if condition:
        factors = lines.kept_factors[_place_of(lines, lines.gates.lost[condition], slots)]
        for bus in range(len(by_bus)):
            by_bus[bus] += lines.gates.lodf[gate, condition] * factors[bus]
    for bus in range(len(by_bus)):
        by_bus[bus] = by_bus[bus] if abs(by_bus[bus]) > NOISE else 0.0
    for group in range(len(by_group)):
        by_group[group] = by_bus[system.group_bus[group]] if system.group_bus[group] >= 0 else 0.0
    for link in lines.links:
        carried = by_bus[link.to_bus] - by_bus[link.from_bus]
        by_group[system.variables[link.forward].group] = carried
        by_group[system.variables[link.backward].group] = -carried
    if lines.overload[gate] >= 0:
        by_group[system.variables[lines.overload[gate]].group] = 1.0


@joining_kernel(find_factors, compiled_as=step)
def _place_of(lines: Lines, gate: int, slots: Floats) -> int:
    """Among the kept factors, where it puts them if they are not there."""
    place = gate % len(lines.kept_gate)
    factors = lines.kept_factors[place]
    if lines.kept_gate[place] != gate:
        find_factors(lines.additions, len(slots) - len(lines.overload) + gate, slots)
        for bus in range(len(factors)):
            factors[bus] = slots[bus]
        lines.kept_gate[place] = gate
    return place


@lean_kernel
def fill_offer_ranges(
    variables: Records, load: Floats, renewables: Floats, widest: Floats, may_shed_more: bool, low: Floats, high: Floats
) -> None:
    """By [outcome, variable], as `offer_ranges` has them. Any other variable runs from 0 to its width."""
    for k in range(len(load)):
        for j in range(len(variables)):
            kind, bus = variables[j].kind, variables[j].bus
            least, most = 0.0, min(variables[j].width, widest[k])
            if kind == SHED and not may_shed_more:
                most = min(most, max(load[k, bus], 0.0))
            elif kind == RENEWABLES:
                least, most = renewables[k, bus, 0], min(most, renewables[k, bus, 1])
            elif kind == DUMP:
                least, most = -most, 0.0
            low[k, j], high[k, j] = least, most


@lean_kernel
def fill_reach(load: Floats, renewables: Floats, capacity: float, reach: Floats) -> None:
    """By outcome: more MW than any imbalance can be."""
    for k in range(len(load)):
        reach[k] = capacity
        for bus in range(load.shape[1]):
            reach[k] += abs(load[k, bus]) + renewables[k, bus, 1]


@lean_kernel
def add_by_label(label: Ints, mw: Floats, totals: Floats) -> None:
    """From [outcome, anything] into [outcome, label]. A label of −1 is left out."""
    for k in range(len(mw)):
        for j in range(len(label)):
            if label[j] >= 0:
                totals[k, label[j]] += mw[k, j]
