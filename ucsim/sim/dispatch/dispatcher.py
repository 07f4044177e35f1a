"""A period's dispatch and its costs, on one bus or on a network, with or without requirements.

The merit order is tried first. An LP is solved only if that breaks a line or could save on missing reserve, or if there
are markets.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.model.costs.ledger import Costs
from ucsim.model.costs.sizes import Sizes
from ucsim.model.coupling.bus_offers import DUMP, RENEWABLES, SHED
from ucsim.model.coupling.requirement_rows import RequirementRow, RequirementRows, ties_more_than_balance
from ucsim.model.coupling.residual import imbalance_prices
from ucsim.model.tiers import next_price, tiered_cost
from ucsim.scenarios.conditions import Conditions, Outcomes
from ucsim.sim.dispatch.dispatch_lp import Blocks, Cleared, DispatchLp
from ucsim.sim.dispatch.dispatch_rows import MARKET, SHORTFALL, DispatchRows, Standing, summed_by
from ucsim.sim.dispatch.fuel_blocks import FuelBlocks
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Commitment
from ucsim.sim.physics.grid import Grid, grid_of

_CHORDS = 32  # of a quadratic cost
_MOVE_PRICE = 1e-3  # of a typical price: so little that a correction sheds and dumps only what it must
_FUEL_SHARE = 1e-2  # of the price of a move: among moves that help equally, the cheapest in fuel is taken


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

    def standing(self, output: Floats) -> Standing:
        on, low, high, *_ = self.commitment
        return Standing(on, output, low, high, self.plant_mw, self.energy)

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
_NO_BLOCKS = Blocks(np.zeros(0, np.int64), *np.zeros((3, 1, 0)))


class UnservedPlantError(InputError):
    """Plants draw more than can be brought to them, however much load is shed."""


class Dispatcher:
    def __init__(self, case: Case, grid: Grid | None = None) -> None:
        self._case, self.grid = case, grid or grid_of(case)
        self._prices = imbalance_prices(case)
        self.requirements = RequirementRows.priced(case)
        self.rows = DispatchRows(case, self.requirements) if ties_more_than_balance(case) else None
        """None if only the balance ties the units together."""

    def least_cost(self, task: Task, window: Window | None = None) -> Dispatched:
        """The cheapest dispatch for this period alone, within the units' windows or a narrower `window`."""
        low, high = window or (task.commitment.low, task.commitment.high)
        if self.rows and not self.rows.may_idle[task.period]:
            return self._by_lp(task, low, high)
        output, price = one_period.least_cost(self.grid.at(task.period), task.left_to_units, low, high)
        merit_order = self._on_one_bus(task, output)
        if self.rows is None:
            return merit_order._replace(prices=np.array([price]))
        if not (merit_order.is_congested or merit_order.costs.reserve_mw):
            return merit_order._replace(prices=np.full(self.rows.bus_count, price))
        return self._by_lp(task, low, high)._replace(is_congested=merit_order.is_congested)

    def _by_lp(self, task: Task, low: Floats, high: Floats) -> Dispatched:
        assert self.rows is not None
        lp, blocks = (
            DispatchLp(self.rows, task.period, task.outcome),
            self._fuel.within(task.period, low[None], high[None]),
        )
        cleared = self._checked(task, lp.clear(task.standing(low), self._given(task, low), blocks))
        output = self._fuel.outputs(low, high, cleared.taken)[0]
        dispatched = self._settled(task, output, cleared)
        prices, by_row = self._bus_prices(task.period, cleared, dispatched), cleared.duals[0, self.rows.required]
        return dispatched._replace(prices=prices, requirement_prices=by_row)

    def least_costs(self, task: Task, outcomes: Outcomes, works: Bools) -> tuple[Floats, Floats]:
        """Had these outcomes come in place of the task's: each one's outputs, and its cost of imbalance and shortfalls.

        `works` is by [outcome, unit], and is False for a unit that trips.
        """
        rows, low, high = self.rows, task.commitment.low * works, task.commitment.high * works
        assert rows is not None
        standing = Standing(task.commitment.on & works, low, low, high, task.plant_mw, task.energy)
        given = summed_by(rows.unit_bus, low, rows.bus_count) + self._given(task, 0 * low[0])
        cleared = DispatchLp(rows, task.period, outcomes).clear(
            standing, given, self._fuel.within(task.period, low, high)
        )
        costs = self.grid.hours * cleared.system @ rows.costs(task.period)
        return self._fuel.outputs(low, high, cleared.taken), np.where(cleared.cost < np.inf, costs, np.inf)

    def follow(self, task: Task, set_points: Floats, window: Window | None = None) -> Dispatched:
        """The units give their set-points, clipped to their windows, and the system makes up the rest at least cost.

        If the lines would then force more shedding or dumping than one bus needs, units are moved by the fewest MW.
        """
        low, high = window or (task.commitment.low, task.commitment.high)
        wanted = np.minimum(np.maximum(set_points, low), high)
        if self.rows and self.rows.has_choices:
            return self._follow_with_choices(task, wanted, low, high)
        as_asked = self._on_one_bus(task, wanted)
        if not as_asked.is_congested:
            return as_asked
        on_one_bus = (as_asked.costs.shortage + as_asked.costs.surplus) / self.grid.hours
        output, cleared, corrected = self._least_moves(task, wanted, low, high, on_one_bus)
        return self._settled(task, output, cleared)._replace(corrected=corrected)

    def _follow_with_choices(self, task: Task, wanted: Floats, low: Floats, high: Floats) -> Dispatched:
        """A unit is never moved for the sake of a price, but only to avert shedding or dumping."""
        rows, corrected = self.rows, None
        assert rows is not None
        cleared = self._solve(task, wanted, _NO_BLOCKS, self._spare(task, wanted), may_fail=rows.lines is not None)
        is_balanced = not np.abs(cleared.system[:, np.isin(rows.variables["kind"], (SHED, DUMP))]).any()
        if rows.lines and not (cleared.cost[0] < np.inf and is_balanced):
            least, most = (float(mw[task.period].sum()) for mw in rows.markets[:2])
            demand, renewable_low, renewable_high = task.left_to_units.less(float(wanted.sum()))
            short, over = max(demand - renewable_high - most, 0.0), max(renewable_low + least - demand, 0.0)
            on_one_bus = tiered_cost(self._prices.shortage, short) + tiered_cost(self._prices.surplus, over)
            moved, _, is_moved = self._least_moves(task, wanted, low, high, on_one_bus)
            if is_moved is not None:
                after = self._solve(task, moved, _NO_BLOCKS, self._spare(task, moved))
                # The moves may count on an overload or a purchase that then costs more than it averts.
                if after.cost[0] < cleared.cost[0]:
                    wanted, cleared, corrected = moved, after, is_moved
        return self._settled(task, wanted, cleared)._replace(corrected=corrected)

    def _least_moves(
        self, task: Task, wanted: Floats, low: Floats, high: Floats, on_one_bus: float
    ) -> tuple[Floats, Cleared, Bools | None]:
        """The outputs, their LP, and which units were moved. `on_one_bus` is the imbalance's cost per hour there."""
        assert self.rows is not None
        moves = self._moves(task.period, wanted, low, high)
        still = moves._replace(low=0 * moves.low, high=0 * moves.high)
        unmoved = self._solve(task, wanted, still, None, may_fail=True)
        if unmoved.cost[0] <= on_one_bus + self.rows.tolerance * self._highest_price:
            return wanted, unmoved, None
        cleared = self._solve(task, wanted, moves, None)
        moved = cleared.taken[0].reshape(2, -1).sum(axis=0)
        return (wanted + moved).clip(low, high), cleared, np.abs(moved) > 100 * self.rows.tolerance

    def provider_state(self, task: Task, dispatched: Dispatched) -> Floats:
        """By [MW or room up or room down, provider]."""
        rows = self.rows
        assert rows is not None
        (low,), (high,) = rows.ranges(task.period, rows.loads(task.period, task.outcome), task.outcome)
        mw = np.append(dispatched.markets, dispatched.sites)
        of_offers = [mw, high[rows.of_offers] - mw, mw - low[rows.of_offers]]
        return np.hstack([rows.state(task.standing(dispatched.output)), of_offers])

    def fills_a_line(self, period: int, dispatched: Dispatched) -> bool:
        """Whether any line or interface is at one of its limits, or beyond."""
        if dispatched.network is None:
            return False
        assert self.rows is not None and self.rows.lines is not None
        return bool(self.rows.lines.broken(period, dispatched.network.injection[None], -self.rows.tolerance))

    def servable(self, task: Task) -> Floats:
        """The plants' MW, with their charging and pumping cut as little as lets the lines carry it."""
        assert self.rows is not None
        rows, low, high = self.rows, task.commitment.low, task.commitment.high
        price = np.append(np.zeros(len(low)), np.full(len(task.plant_mw), 1e3 * self._highest_price))
        width = np.append(high - low, (-task.plant_mw).clip(0))
        blocks = Blocks(np.append(rows.unit_group, rows.plant_group), price[None], 0 * width[None], width[None])
        return np.asarray(task.plant_mw + self._solve(task, low, blocks, None).taken[0, len(low) :])

    def _spare(self, task: Task, output: Floats) -> Floats:
        assert self.rows is not None
        return self.rows.spare(task.period, task.standing(output))

    @cached_property
    def _fuel(self) -> FuelBlocks:
        return FuelBlocks(self.grid, _CHORDS)

    @cached_property
    def _highest_price(self) -> float:
        return max(self._prices.shortage[-1].cost, self._prices.surplus[-1].cost, self._typical_price)

    @cached_property
    def _typical_price(self) -> float:
        return Sizes.of(self._case).price

    def _moves(self, period: int, wanted: Floats, low: Floats, high: Floats) -> Blocks:
        """A block for each unit to rise, then one for each to fall."""
        assert self.rows is not None
        marginal = self._fuel.marginal_costs(period, wanted)
        fuel = _FUEL_SHARE * marginal / (np.abs(marginal).max() or 1.0)
        price = _MOVE_PRICE * self._typical_price * np.append(fuel + 1, fuel - 1)
        still = np.zeros(len(wanted))
        ranges = np.append(still, low - wanted), np.append(high - wanted, still)
        return Blocks(np.tile(self.rows.unit_group, 2), price[None], ranges[0][None], ranges[1][None])

    def _on_one_bus(self, task: Task, output: Floats) -> Dispatched:
        """On a network, curtailment, shedding and dumping are shared pro rata, and the lines are only checked."""
        left = task.left_to_units
        costs = one_period.settle(self.grid.at(task.period), left, task.commitment, output)
        curtailed, rows = left.curtailed(output.sum()), self.rows
        if rows is None:
            return Dispatched(output, costs, curtailed)
        dispatched = self._with_shortfalls(task, output, costs, curtailed)
        if rows.lines is None:
            return dispatched
        assert task.bus_renewables is not None
        least, most = task.bus_renewables.T
        renewables = most - _pro_rata(curtailed, most - least)
        load, given = task.conditions.demand * rows.load_share[task.period], self._given(task, output) + renewables
        shed, dump = _pro_rata(costs.shortage_mw, load.clip(0)), _pro_rata(costs.surplus_mw, (given - load).clip(0))
        injection = given + shed - dump - load
        is_carried = costs.shortage_mw <= load.clip(0).sum() + rows.tolerance
        is_carried = is_carried and rows.lines.carries(task.period, injection, rows.tolerance)
        state, idle = NetworkState(renewables, shed, dump, injection), np.zeros(rows.lines.link_incidence.shape[1])
        return dispatched._replace(network=state, is_congested=not is_carried, links=idle)

    def _given(self, task: Task, output: Floats) -> Floats:
        """The units' and the plants' MW by bus."""
        assert self.rows is not None
        buses = self.rows.bus_count
        given: Floats = np.bincount(self.rows.unit_bus, output, buses).astype(float, copy=False)
        return given + np.bincount(self.rows.plant_bus, task.plant_mw, buses) if len(task.plant_mw) else given

    def _solve(
        self, task: Task, output: Floats, blocks: Blocks, spare: Floats | None, may_fail: bool = False
    ) -> Cleared:
        """`blocks` come on top of `output`. With no `spare`, imbalance is all that the system pays for."""
        assert self.rows is not None
        lp = DispatchLp(self.rows, task.period, task.outcome)
        lp = lp.with_only_imbalance_priced() if spare is None else lp
        cleared = lp.solve(blocks, self._given(task, output), spare)
        return cleared if may_fail else self._checked(task, cleared)

    def _checked(self, task: Task, cleared: Cleared) -> Cleared:
        assert self.rows is not None
        if cleared.cost[0] == np.inf:
            may_be_forced = self.rows.has_choices or (self._case.network and self._case.network.interfaces)
            others = ", or a market, a link or an interface has to take some" if may_be_forced else ""
            raise UnservedPlantError(
                f"period {task.period}: a storage or a pump has to draw power{others}, "
                "and nothing that runs can bring it within the lines' limits"
            )
        return cleared

    def _settled(self, task: Task, output: Floats, cleared: Cleared) -> Dispatched:
        assert self.rows is not None
        renewables, shed, dump = (self.rows.by_bus(cleared.system, kind)[0] for kind in (RENEWABLES, SHED, DUMP))
        dump, bought = 0.0 - dump, cleared.system[0, self.rows.of_markets]
        short, over, hours = float(shed.sum()), float(dump.sum()), self.grid.hours
        costs = one_period.settle(self.grid.at(task.period), task.conditions, task.commitment, output)._replace(
            shortage=hours * tiered_cost(self._prices.shortage, short),
            surplus=hours * tiered_cost(self._prices.surplus, over),
            shortage_mw=short,
            surplus_mw=over,
            markets=hours * float(bought @ self.rows.markets.price[task.period]),
        )
        curtailed = max(task.conditions.renewable_high - float(renewables.sum()), 0.0)
        dispatched = self._with_shortfalls(task, output, costs, curtailed, cleared)
        dispatched = dispatched._replace(markets=bought, sites=cleared.system[0, self.rows.of_offers[len(bought) :]])
        if self.rows.lines is None:
            return dispatched
        load = task.conditions.demand * self.rows.load_share[task.period]
        injection = self._given(task, output) + renewables + shed - dump - load
        is_congested = True
        if self.rows.has_choices:
            injection += (self.rows.by_bus(cleared.system, MARKET) + self.rows.linked(cleared.system))[0]
            (overloads,) = self.rows.lines.overloads(task.period, injection[None], self.rows.tolerance)
            costs = dispatched.costs._replace(overloads=hours * float(overloads @ self.rows.lines.overload_costs))
            links = self.rows.link_flows(cleared.system)[0]
            dispatched = dispatched._replace(costs=costs, links=links, overloads=overloads)
            is_congested = bool(cleared.duals[0, self.rows.first_line_row :].any())
        return dispatched._replace(network=NetworkState(renewables, shed, dump, injection), is_congested=is_congested)

    def _with_shortfalls(
        self, task: Task, output: Floats, costs: Costs, curtailed: float, cleared: Cleared | None = None
    ) -> Dispatched:
        """Only an LP can tell those of weighed requirements."""
        rows = self.rows
        assert rows is not None
        if not self.requirements:
            return Dispatched(output, costs, curtailed)
        lacking = -self.requirements.spare(task.period, task.commitment.high - output, task.commitment.on)
        if rows.weighed:
            is_shortfall, is_weighed = (
                rows.variables["kind"] == SHORTFALL,
                [bool(row.counted) for row in self.requirements],
            )
            factors = rows.factors(()).by_group[rows.required, rows.variables["group"][is_shortfall]]
            lacking = np.where(is_weighed, factors @ cleared.system[0, is_shortfall] if cleared else 0.0, lacking)
        shortfalls = tuple(
            Shortfall(row, mw, self.grid.hours * tiered_cost(row.tiers, mw))
            for row, mw in zip(self.requirements, lacking.tolist(), strict=True)
            if mw > rows.tolerance
        )
        for row, missing, cost in shortfalls:
            costs = costs.charged(row.account, cost, missing)
        return Dispatched(output, costs, curtailed, shortfalls)

    def _bus_prices(self, period: int, cleared: Cleared, dispatched: Dispatched) -> Floats:
        """What one more MW of load would cost. It could always be shed, so the price of shedding caps that."""
        assert self.rows is not None
        prices = cleared.duals[0] @ self.rows.factors(cleared.limits)[1]
        next_shed = next_price(self._prices.shortage, dispatched.costs.shortage_mw + 100 * self.rows.tolerance)
        return np.asarray(np.where(self.rows.load_share[period] < 0, prices, np.minimum(prices, next_shed)) + 0.0)


def _pro_rata(mw: float, weights: Floats) -> Floats:
    total = weights.sum() if mw else 0.0
    return weights * (mw / total if total > 0 else 0.0)
