"""What ties a period's outputs together, as linear rows: balance, the requirements, and the lines' limits.

The simulator and the policies solve these rows as an LP, and DADP puts a price on each. Besides the agents' outputs
they hold the system's own variables: each offer at each bus, markets, links, overloads, holdings and shortfalls.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, plain
from ucsim.model.case import Case
from ucsim.model.costs.sizes import Sizes
from ucsim.model.coupling.bus_offers import DUMP, RENEWABLES, SHED, BusOffer, MarketOffers, bus_offers
from ucsim.model.coupling.flow_factors import Limit, flow_factors, link_ranges
from ucsim.model.coupling.providers import Sites
from ucsim.model.coupling.requirement_rows import RequirementRows
from ucsim.model.coupling.residual import imbalance_prices
from ucsim.model.coupling.weighed import DOWN, MW, UP
from ucsim.model.tiers import Tiers, tier_arrays
from ucsim.scenarios.conditions import DEMAND, Outcomes
from ucsim.sim.dispatch.bands import Bands
from ucsim.sim.dispatch.system_arrays import (
    VARIABLE,
    Lines,
    SystemArrays,
    add_by_label,
    fill_limit_row,
    fill_offer_ranges,
    fill_reach,
)
from ucsim.sim.physics.plant_dynamics import Plants

BALANCE = 0
TIER, SHORTFALL, MARKET, LINK, OVERLOAD, HOLDING = range(-1, -7, -1)
"""Kinds of system variable, beside the offers. An offer's is MW put in at its bus, so a dump is negative."""

_Entries = tuple[tuple[int, float], ...]
_NOWHERE = -1
_MOST_KEPT = 256


class RowFactors(NamedTuple):
    """For some watched limits. All are by row first."""

    by_group: Floats
    by_bus: Floats
    room: Floats
    """By how much it may miss what is needed, either way."""
    is_open: Bools
    """Whether it may exceed that by any amount."""


class Standing(NamedTuple):
    """Where the agents stand before any block is taken. The arrays may be by outcome first."""

    on: Bools
    output: Floats
    bottom: Floats
    top: Floats
    """These four are by unit. It holds reserve between its output and each end."""
    plant_mw: Floats
    energy: Floats | None = None
    """By [..., storage], before the period. If it is not known, only the ratings limit their reserve."""
    needed: Floats | None = None
    """By [outcome, requirement], in place of what the case needs."""


class DispatchRows:
    """A case with no network is one bus. Variables that enter the rows alike form a group.

    The first `fixed_rows` are always there: balance, the requirements, a total for each offer that has tiers,
    and the islands' exports. A row for each watched `Limit` of a line follows them.
    """

    def __init__(self, case: Case, requirements: RequirementRows) -> None:
        plants, offers = Plants(case), bus_offers(imbalance_prices(case))
        self.lines = flow_factors(case.network) if case.network else None
        periods = case.time_periods
        self.load_share = case.network.load_shares(periods) if case.network else np.ones((periods, 1))
        """By [period, bus]."""
        self.bus_count = self.load_share.shape[1]
        self.unit_bus = np.array(case.bus_numbers(unit.bus for unit in case.units), dtype=np.int64)
        self.plant_bus = np.array(case.bus_numbers(plants.buses), dtype=np.int64)
        self.tolerance = Sizes.of(case).slack_mw
        self._capacity = sum(unit.power_output_maximum for unit in case.units) + plants.largest_swing
        self.markets = MarketOffers.of(case)
        self._capacity = float(self._capacity + self.markets.largest)
        self._most_needed = requirements.needed.max(initial=0.0)
        self.requirements, self.first_line_row = requirements, BALANCE + 1 + len(requirements)
        self.required = slice(BALANCE + 1, self.first_line_row)
        """Where the requirements lie among the rows."""
        self._groups: dict[tuple[int, _Entries], int] = {}
        self._variables: list[tuple[int, int, int, float, float]] = []
        # A MW more of a unit's output is a MW less of its room.
        uses_room = tuple((k, -row.room_weight) for k, row in enumerate(requirements, BALANCE + 1) if row.room_weight)
        self.weighed, self.sites, self._plants = requirements.weighed, Sites.of(case), plants
        units, stations = len(self.unit_bus), [len(valley.reservoirs) for valley in case.hydro_valleys.values()]
        self.plant_provider = units + np.arange(len(stations) + len(case.storage)).repeat(
            stations + [1] * len(case.storage)
        )
        first_offer = units + len(stations) + len(case.storage)
        by_output = self._entries(self.weighed.output.T[:units]) if self.weighed else [()] * units
        by_mw = self._entries(self.weighed.by_mw.T) if self.weighed else [()] * (first_offer + len(case.markets))
        self.unit_group = np.array(
            [self._group(bus, *uses_room, *more) for bus, more in zip(self.unit_bus, by_output, strict=True)],
            dtype=np.int64,
        )
        """Of a MW that changes no weighed reserve. `band_group` is by [unit, band]."""
        self.plant_group = np.array(
            [self._group(bus, *by_mw[j]) for bus, j in zip(self.plant_bus, self.plant_provider, strict=True)],
            dtype=np.int64,
        )
        self.offer_groups = np.concatenate([self.unit_group, [0], self.plant_group])
        """Those of a policy's market: the units, a place for all that the system offers, and the plants."""
        self.bands = Bands(self.weighed) if self.weighed else None
        by_band = zip(self.unit_bus, self.bands.factors(), strict=True) if self.bands else ()
        self.band_group = np.array(
            [[self._group(bus, *uses_room, *more) for more in self._entries(each)] for bus, each in by_band]
        )
        with_renewables = set(case.bus_numbers(unit.bus for unit in case.renewable_generators.values()))
        self._add_offer(RENEWABLES, offers[RENEWABLES], sorted(with_renewables if case.network else {0}))
        for kind in (SHED, DUMP):
            self._add_offer(kind, offers[kind], range(self.bus_count))
        for k, row in enumerate(requirements, BALANCE + 1):
            if row.account:
                self._add_tiers(SHORTFALL, _NOWHERE, self._group(_NOWHERE, (k, 1.0)), 1.0, row.tiers)
        offered = [(MARKET, bus) for bus in case.bus_numbers(market.bus for market in case.markets.values())]
        offered += [(RENEWABLES, bus) for bus in (self.sites.bus.tolist() if self.sites else ())]
        self.of_offers = len(self._variables) + np.arange(len(offered))
        """Where the markets and the sites lie among the variables."""
        for (kind, bus), entries in zip(offered, by_mw[first_offer:], strict=True):
            self._add_tiers(kind, bus, self._group(bus, *entries), 1.0, ())
        for entries in self._entries(self.weighed.holding_factors) if self.weighed else ():
            self._add_tiers(HOLDING, _NOWHERE, self._group(_NOWHERE, *entries), 1.0, ())
        self._link_ranges = link_ranges(case.network, periods)
        self._add_ties()
        self.variables = np.array(self._variables, VARIABLE)
        self.of_markets, self._of_links, self.of_overloads, self._of_holdings = (
            np.flatnonzero(self.variables["kind"] == kind) for kind in (MARKET, LINK, OVERLOAD, HOLDING)
        )
        self.has_choices = bool(case.markets or self.weighed or len(self._of_links) or len(self.of_overloads))
        """Whether more than the agents' outputs must be chosen before a period's cost is known."""
        self.may_idle = (self._link_ranges.prod(axis=0) <= 0).all(axis=0) & (not (case.markets or self.weighed))
        """By period: whether it is free to leave those choices at zero, as long as that breaks no limit."""
        self.group_bus = np.array([bus for bus, _ in self._groups], dtype=np.int64)
        self.fixed_rows = self.first_line_row + (len(self.lines.exports) if self.lines else 0)
        self.factors = lru_cache(_MOST_KEPT)(self._factors)
        self._costs, self.variable_group = self.variables["cost"].copy(), self.variables["group"].copy()
        lines = Lines.of(self.lines, self._of_links, self.of_overloads)
        self.arrays = SystemArrays(
            self.variables,
            self.group_bus,
            *self._fixed_factors(),
            len(requirements),
            self.first_line_row,
            float(self.tolerance),
            lines,
        )
        self.slots = self.lines.power_flow.slots if self.lines else self.bus_count
        """The length of the scratch space in which flows are found."""

    def _add_ties(self) -> None:
        """A link has a variable for each direction, so that it rests where it may."""
        if self.lines is None:
            return
        for _ in range(2 * self._link_ranges.shape[1]):
            self._add_tiers(LINK, _NOWHERE, self._own_group(), 1.0, ())
        for cost in self.lines.overload_costs.tolist():
            self._variables.append((OVERLOAD, _NOWHERE, self._own_group(), cost, np.inf))

    def _group(self, bus: int, *entries: tuple[int, float]) -> int:
        """The group of variables that put MW in at `bus`, and also enter each of these rows with its factor."""
        return self._groups.setdefault((int(bus), entries), len(self._groups))

    @staticmethod
    def _entries(by_requirement: Floats) -> list[_Entries]:
        """For each of these lists of factors."""
        return [tuple((k, each) for k, each in enumerate(row, BALANCE + 1) if each) for row in by_requirement.tolist()]

    def _own_group(self) -> int:
        """One that no other variable joins. `_factors` fills it in."""
        return self._group(_NOWHERE, (len(self._groups), 0.0))

    def _add_tiers(self, kind: int, bus: int, group: int, sign: float, tiers: Tiers) -> None:
        width, price = tier_arrays(tiers) if tiers else ([np.inf], [0.0])
        self._variables += [(kind, bus, group, sign * cost + 0.0, mw) for mw, cost in zip(width, price, strict=True)]

    def _add_offer(self, kind: int, offer: BusOffer, buses: Iterable[int]) -> None:
        if len(offer.tiers) <= 1 or self.lines is None:
            for bus in buses:
                self._add_tiers(kind, bus, self._group(bus), offer.sign, offer.tiers)
            return
        # The tiers apply to the total over all buses, which takes a row of its own.
        row = self.first_line_row
        self.first_line_row += 1
        for bus in buses:
            self._add_tiers(kind, bus, self._group(bus, (row, offer.sign)), offer.sign, ())
        self._add_tiers(TIER, _NOWHERE, self._group(_NOWHERE, (row, -1.0)), 1.0, offer.tiers)

    def _fixed_factors(self) -> tuple[Floats, Floats]:
        """By group, and by bus."""
        by_bus = np.zeros((self.fixed_rows, self.bus_count))
        by_bus[BALANCE] = 1.0
        if self.lines:
            by_bus[self.first_line_row :] = self.lines.exports
        by_group = by_bus[:, self.group_bus] * (self.group_bus != _NOWHERE)
        for (_, entries), group in self._groups.items():
            for row, factor in entries:
                if factor:
                    by_group[row, group] += factor
        if self.lines:
            carried = by_bus @ self.lines.link_incidence
            by_group[:, self.variables["group"][self._of_links]] = np.hstack([carried, -carried])
        return np.ascontiguousarray(by_group), by_bus

    def _factors(self, limits: tuple[Limit, ...]) -> RowFactors:
        by_group, by_bus = (
            np.pad(fixed, ((0, len(limits)), (0, 0))) for fixed in (self.arrays.by_group, self.arrays.by_bus)
        )
        room, is_open = np.zeros(len(by_bus)), np.zeros(len(by_bus), bool)
        is_open[self.required] = True
        for row, limit in enumerate(limits, self.fixed_rows):
            assert self.lines is not None
            fill_limit_row(self.arrays, *limit, np.empty(self.slots), by_bus[row], by_group[row])
            is_open[row] = self.lines.is_one_sided[limit[0]]
            room[row] = 0.0 if is_open[row] else self.lines.rating(*limit)
        return RowFactors(by_group, by_bus, room, is_open)

    def floors(self, period: int | Ints, limits: tuple[Limit, ...]) -> Iterator[tuple[int, Floats]]:
        """Each row of a one-sided gate, with the least flow that it allows."""
        for row, limit in enumerate(limits, self.fixed_rows):
            if self.lines and self.lines.is_one_sided[limit[0]]:
                yield row, -self.lines.limits_in(period, limit)

    def loads(self, period: int | Ints, outcomes: Outcomes) -> Floats:
        """MW by [outcome, bus]."""
        return plain(outcomes.conditions[:, DEMAND, None] * self.load_share[period])

    def costs(self, period: int | Ints) -> Floats:
        """Of the system's variables, by [..., variable]."""
        if not len(self.of_markets):
            return self._costs
        costs = np.tile(self.variables["cost"], (*np.shape(period), 1))
        costs[..., self.of_markets] = self.markets.price[period]
        return costs

    def ranges(self, period: int | Ints, load: Floats, outcomes: Outcomes) -> tuple[Floats, Floats]:
        """The least and the most of each system variable, by [outcome, variable]."""
        renewables, reach = plain(outcomes.renewables_by_bus), np.empty(len(load))
        fill_reach(load, renewables, self._capacity, reach)  # it stands in for no limit
        widest = 2 * reach + self._most_needed if self.weighed else np.maximum(reach, self._most_needed)
        by_site, renewables = self.sites.split(period, renewables) if self.sites else (None, renewables)
        low, high = np.empty((2, len(load), len(self.variables)))
        # One bus may shed more than its load, as when a leaking storage must be charged.
        fill_offer_ranges(self.variables, load, plain(renewables), widest, self.lines is None, low, high)
        if len(self.of_markets):
            low[:, self.of_markets], high[:, self.of_markets] = self.markets.least[period], self.markets.most[period]
        if by_site is not None:
            of_sites = self.of_offers[len(self.of_markets) :]
            low[:, of_sites], high[:, of_sites] = by_site[..., 0], by_site[..., 1]
        if self.weighed and self.weighed.holdings:
            high[:, self._of_holdings] = self.weighed.most_held(self.requirements.needed.T[period])
        if len(self._of_links):
            least, most = self._link_ranges.transpose(0, 2, 1)[:, period]
            low[:, self._of_links] = np.concatenate([least, -most], axis=-1).clip(0)
            high[:, self._of_links] = np.concatenate([most, -least], axis=-1).clip(0)
        if self.lines and len(self.of_overloads):
            high[:, self.of_overloads] = self.lines.most_overloads(2 * reach, self._link_ranges)
        return low, high

    def state(self, standing: Standing) -> Floats:
        """The agents' by [MW or room up or room down, ..., provider], as `Weighed` takes it."""
        _, output, bottom, top, plant_mw, energy, _ = standing
        if not len(self.plant_provider):
            return np.array([output, top - output, output - bottom])
        state = np.zeros((3, *output.shape[:-1], self.plant_provider[-1] + 1))
        state[..., : output.shape[-1]] = output, top - output, output - bottom
        state[MW] += plant_mw @ np.equal.outer(self.plant_provider, np.arange(state.shape[-1]))
        if stores := len(self._plants.stores):
            drawn, given = self._plants.ratings[:, -stores:]
            least, most = -drawn, given
            if energy is not None:
                least, most = self._plants.storage_window(plain(energy))
            state[UP, ..., -stores:], state[DOWN, ..., -stores:] = (
                most - plant_mw[..., -stores:],
                plant_mw[..., -stores:] - least,
            )
        return state

    def spare(self, period: int | Ints, standing: Standing) -> Floats:
        """By [..., requirement]: how far the agents exceed it."""
        spare = self.requirements.spare(period, standing.top - standing.output, standing.on, standing.needed)
        return spare + self.weighed.given(period, self.state(standing)) if self.weighed else spare

    def offered_room(self, low: Floats, high: Floats) -> Floats | float:
        """By [..., requirement]: what the markets and the sites, with these `ranges`, would give at 0 MW."""
        if self.weighed is None or not len(self.of_offers):
            return 0.0
        _, up, down = self.weighed.by_state[..., -len(self.of_offers) :]
        return np.asarray(high[..., self.of_offers] @ up.T - low[..., self.of_offers] @ down.T)

    def first_prices(self) -> Floats:
        """For the fixed rows. A total that is split into tiers starts at the first tier's price, the rest at 0."""
        prices = np.zeros(self.fixed_rows)
        for variable in self.variables[self.variables["kind"] == TIER][::-1]:
            prices[self.factors(())[0][:, variable["group"]] < 0] = -variable["cost"]
        return prices

    def injected(self, values: Floats) -> Floats:
        """What all system variables put in, by [outcome, bus]."""
        return summed_by(self.variables["bus"], values, self.bus_count) + self.linked(values)

    def link_flows(self, values: Floats) -> Floats:
        """By [outcome, link]."""
        return np.asarray(np.subtract(*np.split(values[:, self._of_links], 2, axis=1)))

    def linked(self, values: Floats) -> Floats | float:
        """What the links bring, by [outcome, bus]."""
        return self.link_flows(values) @ self.lines.link_incidence.T if self.lines and len(self._of_links) else 0.0

    def by_bus(self, values: Floats, kind: int) -> Floats:
        """The totals by [outcome, bus] of one kind of system variable."""
        is_kind = self.variables["kind"] == kind
        return summed_by(self.variables["bus"][is_kind], values[:, is_kind], self.bus_count)


def summed_by(label: Ints, mw: Floats, count: int) -> Floats:
    """From [outcome, anything] to [outcome, label], for labels below `count`. A label of −1 is left out."""
    totals = np.zeros((len(mw), count))
    add_by_label(plain(label), plain(mw), totals)
    return totals
