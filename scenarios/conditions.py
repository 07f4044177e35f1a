"""What a period brings for the fleet to balance: demand, and the range of the renewables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case

DEMAND, RENEWABLE_LOW, RENEWABLE_HIGH = range(3)
"""An array of conditions has the fields of `Conditions` along its last axis."""


class Conditions(NamedTuple):
    """In MW. Renewables give anything from `renewable_low` to `renewable_high`, free."""

    demand: float
    renewable_low: float
    renewable_high: float

    def less(self, mw: float) -> "Conditions":
        """With so much of demand served by others, such as storage."""
        return Conditions(self.demand - mw, self.renewable_low, self.renewable_high)

    def curtailed(self, output: float) -> float:
        """The MW that renewables could give and do not, when the units give `output`."""
        used = min(max(self.demand - output, self.renewable_low), self.renewable_high)
        return float(self.renewable_high - used)


class Outcomes(NamedTuple):
    """Things that a period may bring, each with its chance."""

    conditions: Floats
    """By [outcome, field of `Conditions`]."""
    chance: Floats
    bus_renewables: Floats | None = None
    """On a network: MW by [outcome, bus, least or most]."""

    @staticmethod
    def certain(conditions: Conditions, bus_renewables: Floats | None) -> "Outcomes":
        return Outcomes(np.array([conditions]), np.ones(1), None if bus_renewables is None else bus_renewables[None])

    @staticmethod
    def joined(parts: Sequence["Outcomes"]) -> "Outcomes":
        return Outcomes._make(None if each[0] is None else np.concatenate(each) for each in zip(*parts, strict=True))

    @property
    def renewables_by_bus(self) -> Floats:
        """With no network, there is one bus."""
        return self.conditions[:, None, RENEWABLE_LOW:] if self.bus_renewables is None else self.bus_renewables

    def only(self, chosen: Ints | Bools) -> "Outcomes":
        return Outcomes._make(None if part is None else part[chosen] for part in self)

    def with_more_demand(self, mw: float | Floats) -> "Outcomes":
        conditions = self.conditions.copy()
        conditions[:, DEMAND] += mw
        return self._replace(conditions=conditions)


def net_demand(conditions: Floats) -> Floats:
    """Demand less all that renewables can give."""
    return np.asarray(conditions[..., DEMAND] - conditions[..., RENEWABLE_HIGH])


def renewables_by_state(case: Case) -> Floats:
    """What all renewables give together, by [period, state, least or most]."""
    states = case.demand_chain.states if case.demand_chain else 1
    total = np.zeros((case.time_periods, states, 2))
    for unit in case.renewable_generators.values():
        total += np.stack(unit.range_by_state(), axis=-1)
    return total


def renewables_by_bus(case: Case) -> Floats | None:
    """What renewables give by [period, state, bus, least or most]. None if the case has no network."""
    if case.network is None:
        return None
    units = case.renewable_generators.values()
    total = np.zeros(
        (case.time_periods, case.demand_chain.states if case.demand_chain else 1, len(case.network.buses), 2)
    )
    for unit, bus in zip(units, case.bus_numbers(unit.bus for unit in units), strict=True):
        total[:, :, bus] += np.stack(unit.range_by_state(), axis=-1)
    return total
