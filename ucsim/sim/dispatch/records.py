"""What a dispatch is asked, and what it gives: for one episode, and for many that are in the same period."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.model.costs.ledger import Costs
from ucsim.model.coupling.requirement_rows import RequirementRow, RequirementRows
from ucsim.scenarios.conditions import DEMAND, Conditions, Outcomes
from ucsim.sim.dispatch.dispatch_rows import Standing
from ucsim.sim.physics.fleet_state import Commitment


class Task(NamedTuple):
    """All that is settled in a period before the units' outputs are."""

    period: int
    commitment: Commitment
    conditions: Conditions
    bus_renewables: Floats | None = None
    """On a network: MW by [bus, least or most]."""
    plant_mw: Floats = np.zeros(0)
    """By hydro station, then by storage."""
    energy: Floats | None = None
    """By storage, before the period."""
    needed: Floats | None = None
    """By requirement, in place of what the case needs."""

    def standing(self, output: Floats) -> Standing:
        on, low, high, *_ = self.commitment
        return Standing(on, output, low, high, self.plant_mw, self.energy, self.needed)

    @property
    def left_to_units(self) -> Conditions:
        return self.conditions.less(float(self.plant_mw.sum())) if len(self.plant_mw) else self.conditions

    @property
    def outcome(self) -> Outcomes:
        return Outcomes.certain(self.conditions, self.bus_renewables)


class Shortfall(NamedTuple):
    row: RequirementRow
    missing: float
    cost: float


class NetworkState(NamedTuple):
    """MW by bus."""

    renewables: Floats
    shed: Floats
    dump: Floats
    injection: Floats
    """All that the bus puts into the lines."""


class Dispatched(NamedTuple):
    output: Floats
    costs: Costs
    curtailed_mw: float
    shortfalls: tuple[Shortfall, ...] = ()
    network: NetworkState | None = None
    prices: Floats | None = None
    """Per MWh by bus, if the dispatch was at least cost."""
    is_congested: bool = False
    """Whether the lines changed the dispatch, or where load was shed and power dumped."""
    corrected: Bools | None = None
    """By unit: whether it was moved from its set-point to keep a line's limit."""
    markets: Floats = np.zeros(0)
    """The MW that come in from each."""
    links: Floats = np.zeros(0)
    overloads: Floats = np.zeros(0)
    """MW by soft limit."""
    sites: Floats = np.zeros(0)
    requirement_prices: Floats | None = None
    """By row, if an LP found the dispatch at least cost."""


Window = tuple[Floats, Floats]


class Tasks(NamedTuple):
    """The fields of a `Task`, by episode first."""

    period: int
    commitment: Commitment
    conditions: Floats
    bus_renewables: Floats | None
    plant_mw: Floats
    energy: Floats | None
    needed: Floats | None = None

    @staticmethod
    def of(task: Task) -> "Tasks":
        commitment = Commitment._make([part[None] for part in task.commitment])
        others = [None if part is None else part[None] for part in task[3:]]
        return Tasks._make([task.period, commitment, np.array([task.conditions], float), *others])

    def only(self, chosen: Bools) -> "Tasks":
        commitment = Commitment._make([part[chosen] for part in self.commitment])
        return Tasks._make([self.period, commitment, *(None if part is None else part[chosen] for part in self[2:])])

    def standing(self, output: Floats) -> Standing:
        on, low, high, *_ = self.commitment
        return Standing(on, output, low, high, self.plant_mw, self.energy, self.needed)

    @property
    def left_to_units(self) -> Floats:
        if not self.plant_mw.size:
            return self.conditions
        left = self.conditions.copy()
        left[:, DEMAND] -= self.plant_mw.sum(axis=1)
        return left

    @property
    def outcomes(self) -> Outcomes:
        return Outcomes(self.conditions, np.ones(len(self.conditions)), self.bus_renewables)


class Dispatches(NamedTuple):
    """As `Dispatched`, by episode first. An array has no columns where the case lacks that part."""

    output: Floats
    costs: Floats
    """By field of `Costs`."""
    curtailed_mw: Floats
    missing: Floats
    """By [episode, MW or their cost, requirement]."""
    network: Floats
    """By [episode, field of `NetworkState`, bus]."""
    is_congested: Bools
    markets: Floats
    links: Floats
    overloads: Floats
    sites: Floats
    prices: Floats
    requirement_prices: Floats
    """These two are NaN where they are not known."""

    def put(self, chosen: Bools, others: "Dispatches") -> None:
        for whole, part in zip(self, others, strict=True):
            if whole.size:
                whole[chosen] = part

    def of_first(self, requirements: RequirementRows) -> Dispatched:
        short = zip(requirements, *self.missing[0].tolist(), strict=True)
        prices, by_row = (part[0] if part.size and part[0, 0] == part[0, 0] else None for part in self[-2:])
        return Dispatched(
            self.output[0],
            Costs._make(self.costs[0].tolist()),
            self.curtailed_mw.item(0),
            tuple(Shortfall(*each) for each in short if each[1]),
            NetworkState._make(self.network[0]) if self.network.size else None,
            prices,
            self.is_congested.item(0),
            None,
            self.markets[0],
            self.links[0],
            self.overloads[0],
            self.sites[0],
            by_row,
        )
