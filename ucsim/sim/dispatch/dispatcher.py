"""A period's dispatch and its costs, on one bus or on a network, with or without requirements.

The merit order is tried first. An LP is solved only if that breaks a line or could save on missing reserve, or if there
are markets.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.model.costs.sizes import Sizes
from ucsim.model.coupling.bus_offers import DUMP, SHED
from ucsim.model.coupling.requirement_rows import RequirementRows, ties_more_than_balance
from ucsim.model.coupling.residual import imbalance_prices
from ucsim.model.tiers import tiered_cost
from ucsim.scenarios.conditions import Outcomes
from ucsim.sim.dispatch.accounting import RESERVE_MW, Accounting
from ucsim.sim.dispatch.dispatch_lp import Blocks, Cleared, DispatchLp
from ucsim.sim.dispatch.dispatch_rows import DispatchRows, Standing, summed_by
from ucsim.sim.dispatch.fuel_blocks import FuelBlocks
from ucsim.sim.dispatch.records import Dispatched, Dispatches, Task, Tasks, Window
from ucsim.sim.physics import one_period
from ucsim.sim.physics.grid import Grid, grid_of

_CHORDS = 32  # of a quadratic cost
_MOVE_PRICE = 1e-3  # of a typical price: so little that a correction sheds and dumps only what it must
_FUEL_SHARE = 1e-2  # of the price of a move: among moves that help equally, the cheapest in fuel is taken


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
        if self.rows is None:
            output, price = one_period.least_cost(self.grid.at(task.period), task.left_to_units, low, high)
            return self._on_one_bus(task, output)._replace(prices=np.array([price]))
        found, is_served = self.least_cost_of_each(Tasks.of(task), low[None], high[None])
        if not is_served[0]:
            raise self._unserved(task.period)
        return found.of_first(self.requirements)

    def least_cost_of_each(self, tasks: Tasks, low: Floats, high: Floats) -> tuple[Dispatches, Bools]:
        """The same for many episodes, each as if it were alone. Also whether its plants can be served.

        It is for a case in which more than the balance ties the units together.
        """
        assert self.rows is not None
        output, prices = one_period.least_cost_each(self.grid.at(tasks.period), tasks.left_to_units, low, high)
        if not self.rows.may_idle[tasks.period]:
            return self._by_lp(tasks, low, high, prices)
        found, is_served = self._accounting.on_one_bus(tasks, output), np.ones(len(low), bool)
        found.prices[:] = prices[:, None]
        if (needs_lp := found.is_congested | (found.costs[:, RESERVE_MW] > 0)).any():
            by_lp, is_served[needs_lp] = self._by_lp(
                tasks.only(needs_lp), low[needs_lp], high[needs_lp], prices[needs_lp]
            )
            found.put(needs_lp, by_lp._replace(is_congested=found.is_congested[needs_lp]))
        return found, is_served

    def _by_lp(self, tasks: Tasks, low: Floats, high: Floats, guess: Floats) -> tuple[Dispatches, Bools]:
        assert self.rows is not None
        lp, blocks = (
            DispatchLp(self.rows, tasks.period, tasks.outcomes, are_apart=True),
            self._fuel.within(tasks.period, low, high),
        )
        cleared = lp.clear(tasks.standing(low), self._accounting.given(tasks, low), blocks, guess=guess)
        found = self._accounting.of_lp(tasks, self._fuel.outputs(low, high, cleared.taken), cleared)
        found.prices[:] = self._accounting.bus_prices(tasks.period, cleared, found)
        found.requirement_prices[:] = cleared.duals[:, self.rows.required]
        return found, cleared.cost < np.inf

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
        return bool(self.periods_with_full_lines([period], [dispatched]))

    def periods_with_full_lines(self, periods: Sequence[int], dispatched: Sequence[Dispatched]) -> int:
        injections = [each.network.injection for each in dispatched if each.network]
        if not injections:
            return 0
        assert self.rows is not None and self.rows.lines is not None
        excess = self.rows.lines.worst_excess(np.array(periods), np.array(injections), -self.rows.tolerance)[0]
        return int(np.count_nonzero((excess > -self.rows.tolerance).any(axis=1)))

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
    def _accounting(self) -> Accounting:
        assert self.rows is not None
        return Accounting(self.grid, self.rows, self._prices)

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
        if self.rows:
            return self._accounting.on_one_bus(Tasks.of(task), output[None]).of_first(self.requirements)
        left = task.left_to_units
        costs = one_period.settle(self.grid.at(task.period), left, task.commitment, output)
        return Dispatched(output, costs, left.curtailed(output.sum()))

    def _given(self, task: Task, output: Floats) -> Floats:
        return self._accounting.given(Tasks.of(task), output[None])

    def _solve(
        self, task: Task, output: Floats, blocks: Blocks, spare: Floats | None, may_fail: bool = False
    ) -> Cleared:
        """`blocks` come on top of `output`. With no `spare`, imbalance is all that the system pays for."""
        assert self.rows is not None
        lp = DispatchLp(self.rows, task.period, task.outcome)
        lp = lp.with_only_imbalance_priced() if spare is None else lp
        cleared = lp.solve(blocks, self._given(task, output), spare)
        if cleared.cost[0] == np.inf and not may_fail:
            raise self._unserved(task.period)
        return cleared

    def _unserved(self, period: int) -> UnservedPlantError:
        assert self.rows is not None
        may_be_forced = self.rows.has_choices or (self._case.network and self._case.network.interfaces)
        others = ", or a market, a link or an interface has to take some" if may_be_forced else ""
        return UnservedPlantError(
            f"period {period}: a storage or a pump has to draw power{others}, "
            "and nothing that runs can bring it within the lines' limits"
        )

    def _settled(self, task: Task, output: Floats, cleared: Cleared) -> Dispatched:
        return self._accounting.of_lp(Tasks.of(task), output[None], cleared).of_first(self.requirements)
