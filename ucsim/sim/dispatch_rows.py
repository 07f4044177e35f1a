"""What ties a period's outputs together, as linear rows: balance, spinning reserve, and the lines' limits.

The simulator and the policies solve these rows as an LP, and DADP puts a price on each. Besides the agents' outputs
they hold the system's own variables: renewables, shedding and dumping by bus, and missing reserve.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.case import Case
from ucsim.model.demand import ImbalanceTier
from ucsim.model.flow_factors import FlowFactors, Limit
from ucsim.model.residual import imbalance_prices
from ucsim.model.sizes import Sizes
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_LOW
from ucsim.sim.plant_dynamics import Plants

BALANCE = 0
RENEWABLE, SHED, DUMP, TIER, MISSING_RESERVE = range(5)
"""The kinds of system variable. Each is MW put in at its bus, so a dump is negative."""

_VARIABLE = np.dtype([("kind", "i8"), ("bus", "i8"), ("group", "i8"), ("cost", "f8"), ("width", "f8")])
_NOWHERE = -1
_MOST_KEPT = 256


class Outcomes(NamedTuple):
    """Things that a period may bring, or did."""

    period: int | Ints
    demand: Floats
    renewables: Floats
    """MW by [outcome, bus, least or most]."""

    @staticmethod
    def of(period: int | Ints, conditions: Floats, bus_renewables: Floats | None) -> "Outcomes":
        """From the fields of `Conditions` by [outcome, field], and on a network the renewables by bus."""
        one_bus = conditions[:, None, RENEWABLE_LOW:]
        return Outcomes(period, conditions[:, DEMAND], one_bus if bus_renewables is None else bus_renewables)


class DispatchRows:
    """A case with no network is one bus. Variables that enter the rows alike form a group.

    The first `fixed_rows` are always there: balance, reserve if it is priced, a total for tiered shedding or dumping,
    and the islands' exports. A row for each watched `Limit` of a line follows them.
    """

    def __init__(self, case: Case) -> None:
        plants, prices = Plants(case), imbalance_prices(case)
        self.lines = FlowFactors(case.network) if case.network else None
        periods = case.time_periods
        self.load_share = case.network.load_shares(periods) if case.network else np.ones((periods, 1))
        """By [period, bus]."""
        self.bus_count = self.load_share.shape[1]
        self.unit_bus = np.array(case.bus_numbers(unit.bus for unit in case.units), dtype=np.int64)
        self.plant_bus = np.array(case.bus_numbers(plants.buses), dtype=np.int64)
        self.tolerance = Sizes.of(case).slack_mw
        self._capacity = sum(unit.power_output_maximum for unit in case.units) + plants.largest_swing
        self.required_reserve = case.reserve_requirement() if case.prices_reserve() else None
        self.reserve_row = BALANCE + 1 if case.prices_reserve() else None

        self.first_line_row = BALANCE + 1 + case.prices_reserve()
        self._groups: dict[tuple[int, int, float], int] = {}
        self._variables: list[tuple[int, int, int, float, float]] = []
        self.unit_group = np.array([self._group(bus, self.reserve_row, -1.0) for bus in self.unit_bus], dtype=np.int64)
        self.plant_group = np.array([self._group(bus) for bus in self.plant_bus], dtype=np.int64)
        with_renewables = set(case.bus_numbers(unit.bus for unit in case.renewable_generators.values()))
        for bus in sorted(with_renewables if case.network else {0}):
            self._variables.append((RENEWABLE, bus, self._group(bus), 0.0, np.inf))
        self._add_imbalance(SHED, 1.0, prices.shortage)
        self._add_imbalance(DUMP, -1.0, prices.surplus)
        for tier in prices.reserve if prices.reserve and case.prices_reserve() else ():
            self._add_tier(MISSING_RESERVE, _NOWHERE, self._group(_NOWHERE, self.reserve_row), 1.0, tier)
        self.variables = np.array(self._variables, _VARIABLE)
        self.group_bus = np.array([bus for bus, _, _ in self._groups], dtype=np.int64)
        self.fixed_rows = self.first_line_row + (len(self.lines.exports) if self.lines else 0)
        self.factors = lru_cache(_MOST_KEPT)(self._factors)
        """For the watched limits: the factors by [row, group] and by [row, bus], and each row's room either way."""

    def _group(self, bus: int, row: int | None = None, factor: float = 1.0) -> int:
        """The group of variables that put MW in at `bus`, and also enter `row` with `factor`."""
        key = (int(bus), BALANCE, 0.0) if row is None else (int(bus), row, factor)
        return self._groups.setdefault(key, len(self._groups))

    def _add_tier(self, kind: int, bus: int, group: int, sign: float, tier: ImbalanceTier) -> None:
        self._variables.append((kind, bus, group, sign * tier.cost, np.inf if tier.mw is None else tier.mw))

    def _add_imbalance(self, kind: int, sign: float, tiers: tuple[ImbalanceTier, ...]) -> None:
        buses = range(self.bus_count)
        if len(tiers) == 1 or self.lines is None:
            for bus in buses:
                for tier in tiers:
                    self._add_tier(kind, bus, self._group(bus), sign, tier)
            return
        # The tiers apply to the total over all buses, which takes a row of its own.
        row = self.first_line_row
        self.first_line_row += 1
        self._variables += [(kind, bus, self._group(bus, row, sign), 0.0, np.inf) for bus in buses]
        for tier in tiers:
            self._add_tier(TIER, _NOWHERE, self._group(_NOWHERE, row, -1.0), 1.0, tier)

    def _factors(self, limits: tuple[Limit, ...]) -> tuple[Floats, Floats, Floats]:
        by_bus, room = np.zeros((self.fixed_rows + len(limits), self.bus_count)), np.zeros(self.fixed_rows)
        by_bus[BALANCE] = 1.0
        if lines := self.lines:
            by_bus[self.first_line_row :] = np.vstack([lines.exports, *(lines.of(*limit) for limit in limits)])
            room = np.append(room, [lines.limits[limit] for limit in limits])
        by_group = by_bus[:, self.group_bus] * (self.group_bus != _NOWHERE)
        for (_, row, factor), group in self._groups.items():
            by_group[row, group] += factor
        return np.ascontiguousarray(by_group), by_bus, room

    def loads(self, outcomes: Outcomes) -> Floats:
        """MW by [outcome, bus]."""
        return np.asarray(outcomes.demand[:, None] * self.load_share[outcomes.period])

    def ranges(self, outcomes: Outcomes) -> tuple[Floats, Floats]:
        """The least and the most of each system variable, by [outcome, variable]."""
        kind, bus = self.variables["kind"], self.variables["bus"]
        load = self.loads(outcomes)
        # No imbalance can exceed this, so it stands in for no limit.
        reach = self._capacity + np.abs(load).sum(axis=1) + outcomes.renewables[..., 1].sum(axis=1)
        if self.required_reserve is not None:
            reach = np.maximum(reach, self.required_reserve.max())
        high = np.minimum(self.variables["width"], reach[:, None])
        low = np.where(kind == DUMP, -high, 0.0)
        high[:, kind == DUMP] = 0.0
        if self.lines:
            high[:, kind == SHED] = np.maximum(load, 0.0)
        is_renewable = kind == RENEWABLE
        at_buses = outcomes.renewables[:, bus[is_renewable]]
        low[:, is_renewable], high[:, is_renewable] = at_buses[..., 0], at_buses[..., 1]
        return low, high

    def first_prices(self) -> Floats:
        """For the fixed rows. A total that is split into tiers starts at the first tier's price, the rest at 0."""
        prices = np.zeros(self.fixed_rows)
        for variable in self.variables[self.variables["kind"] == TIER][::-1]:
            prices[self.factors(())[0][:, variable["group"]] < 0] = -variable["cost"]
        return prices

    def injected(self, values: Floats) -> Floats:
        """What all system variables put in, by [outcome, bus]."""
        return summed_by(self.variables["bus"], values, self.bus_count)

    def by_bus(self, values: Floats, kind: int) -> Floats:
        """The totals by [outcome, bus] of one kind of system variable."""
        is_kind = self.variables["kind"] == kind
        return summed_by(self.variables["bus"][is_kind], values[:, is_kind], self.bus_count)


def summed_by(label: Ints, mw: Floats, count: int) -> Floats:
    """From [outcome, anything] to [outcome, label], for labels below `count`. A label of −1 is left out."""
    slots = (label + 1) + (count + 1) * np.arange(len(mw))[:, None]
    totals = np.bincount(slots.ravel(), mw.ravel(), len(mw) * (count + 1)).astype(float, copy=False)
    return totals.reshape(len(mw), count + 1)[:, 1:]
