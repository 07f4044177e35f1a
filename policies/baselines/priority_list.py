"""The policy `priority-list`: merit order, with a margin over the forecast."""

from math import ceil
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Records
from ucsim.formulation.fleet import Fleet
from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import start_costs
from ucsim.model.costs.sizes import Sizes
from ucsim.model.coupling.bus_offers import MarketOffers
from ucsim.model.coupling.requirement_rows import RequirementRow, RequirementRows
from ucsim.policies.baselines.dispatch.dispatch_costs import DispatchCosts, Prospects
from ucsim.policies.baselines.dispatch.plant_moves import PlantMoves
from ucsim.policies.baselines.recommitment.timetable import Timetable, reaction_periods
from ucsim.scenarios.conditions import Conditions
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.dispatch.dispatcher import Dispatcher
from ucsim.sim.dispatch.records import Task
from ucsim.sim.physics import one_period
from ucsim.sim.physics.grid import burnt, grid_of
from ucsim.sim.physics.plant_dynamics import Plants
from ucsim.sim.simulator import Observation

_HORIZON_HOURS = 48
_TYPICAL_RUN_HOURS = 12  # over which a start's cost is spread in the ranking
_LEAST_IDLE_SHARE = 0.2  # an idling unit is taken to waste at least this share of its cost at minimum output


class _Target(NamedTuple):
    """By period ahead."""

    mw: Floats
    """What units and plants must cover: `demand` and any priced reserve, less renewables."""
    demand: Floats
    """As expected, plus the margin."""
    renewables: Floats
    """As expected, by [period, bus, least or most]."""


class PriorityList:
    """A unit is wanted in a period if the cheaper units and markets of that period fall short of the target.

    `margin` is in standard deviations of the first period's demand that a start can answer. A unit is ordered its
    notice ahead, and `lead` times its ramp time before that. It stays on if it is wanted again before it could restart,
    or before idling has cost `hold` starts.
    """

    def __init__(self, case: Case, margin: float, lead: float, hold: float) -> None:
        self._grid, self._demand, self._margin = grid_of(case), MarkovDemand.of(case), margin
        fleet, units = Fleet.of(case), self._grid.units
        self._plants, self._timetable = Plants(case), Timetable(case, units)
        self._horizon = max(round(_HORIZON_HOURS / case.period_hours), 1) + int(units["notice"].max())
        sizes = Sizes.of(case)
        self._slack_mw = sizes.slack_mw
        start_cost = np.array([start_costs(unit, unit.min_down) + unit.shutdown_cost for unit in case.units])
        # Must-run units come first. The others rank by full-load cost, plus a start's cost spread over a typical run.
        run_hours = np.maximum(units["min_up"] * case.period_hours, _TYPICAL_RUN_HOURS)
        run_mwh = run_hours * units["maximum"].clip(sizes.slack_mw)
        self._mean_cost = fleet.full_load_costs() + start_cost / run_mwh
        at_full_load = burnt(units, self._grid.pieces, True, units["maximum"][:, None])[:, 0]
        self._burn = (run_hours * at_full_load + units["start_burn"]) / run_mwh
        self._rank_by(self._mean_cost)
        ramp_periods = (units["maximum"] - units["start_reach"]) / units["ramp_up"].clip(sizes.slack_mw)
        self._lead = np.ceil(lead * ramp_periods.clip(0, self._horizon))
        at_minimum = np.abs(units["cost_at_minimum"])
        idling = np.maximum(at_minimum - units["minimum"] * sizes.price, _LEAST_IDLE_SHARE * at_minimum)
        worth_idling = hold * start_cost / (case.period_hours * idling.clip(sizes.slack_mw * sizes.price))
        # For so many periods, a running unit stays on and waits to be wanted again.
        self._patience = np.maximum(fleet.least_rest - 1, worth_idling)
        self._reaction, self._has_notice = reaction_periods(units), units["notice"].any()
        self._requirements, self._idling = RequirementRows.priced(case).outline, idling
        self._costs = DispatchCosts(case, self._grid) if case.network else None
        has_worth = self._plants.reservoirs or any(
            store.energy_value or store.end_level for store in case.storage.values()
        )
        self._plant_moves = PlantMoves(case, Dispatcher(case, self._grid)) if has_worth else None
        self._markets = MarketOffers.of(case)
        self._targets: dict[tuple[int, int], _Target] = {}

    def _rank_by(self, cost: Floats) -> None:
        self._cost, self._order = cost, np.lexsort((cost, -self._grid.units["must_run"]))
        self._rank = np.argsort(self._order)

    def commit(self, observation: Observation) -> Bools:
        if (premiums := self._grid.premiums) is not None:
            over_a_run = premiums[observation.period :][: ceil(_TYPICAL_RUN_HOURS / self._grid.hours)].mean(axis=0)
            self._rank_by(self._mean_cost + over_a_run * self._burn)
        period, fleet, order, target = observation.period, observation.fleet, self._order, self._target(observation)
        mw, plant_mw = target.mw, np.zeros(0)
        if self._plants.size:
            plant_mw = self._plants.mw_by_plant(self._plants.allowed(period, observation.plants, None))
            mw = mw - plant_mw.sum()
        limits = self._timetable.ahead(period, len(mw))
        can_run = self._can_run(observation, limits, len(mw))
        capacity = np.where(can_run, limits["maximum"], 0.0)[order]
        cheaper = capacity.cumsum(axis=0) - capacity
        if self._markets.price.size:
            cheaper = cheaper + self._markets.taken_at(slice(period, period + len(mw)), self._cost[order]).sum(axis=2).T
        wanted = (cheaper < mw)[self._rank]
        wait = self._lead + np.where(fleet.on, self._patience, self._grid.units["notice"])
        if self._grid.keeper and fleet.usage is not None:
            # A unit that has no start left today stays on if it is wanted again before it could come back.
            wait = np.maximum(wait, fleet.on * self._grid.keeper.periods_to_order(period, fleet.usage))
        is_soon = np.arange(len(mw)) <= wait[:, None]
        if self._costs or self._has_notice or self._grid.limits:
            wanted &= can_run
        for row in self._requirements:
            self._want_for_requirement(row, period, can_run, wanted)
        if self._costs:
            self._want_behind_lines(self._costs, observation, target, plant_mw, can_run, is_soon, wanted)
        request = (wanted & is_soon).any(axis=1) | (fleet.pending > 0)
        # Ramps may keep those units from the target in this period; the next in line then make it up.
        reach = one_period.commit(self._grid, fleet, request, period).high
        all_on = one_period.commit(self._grid, fleet, np.ones_like(request), period)
        extra = (all_on.high - reach)[order]
        request[order] |= (extra > 0) & (
            reach.sum() + extra.cumsum() - extra < mw[0] - self._markets.most[period].sum()
        )
        self._request = request & all_on.is_wanted if self._grid.limits else request
        return np.asarray(self._request)

    def flows(self, observation: Observation) -> Floats | None:
        """Water and stored energy are used where they are worth less than the fuel that they save.

        Before demand is known, that is judged at the target. The commitment counts only on the water that flows in.
        """
        if self._plant_moves is None:
            return None
        period, flows = observation.period, self._plants.allowed(observation.period, observation.plants, None)
        plant_mw = self._plants.mw_by_plant(flows)
        if observation.demand is None:
            _, demand, renewables = (part[0] for part in self._target(observation))
            commitment = one_period.commit(self._grid, observation.fleet, self._request, period)
            task = Task(
                period,
                commitment,
                Conditions(demand, *renewables.sum(axis=0)),
                renewables,
                plant_mw,
                observation.plants.energy,
            )
        else:
            task = observation.task(self._demand, plant_mw)
        return self._plant_moves.by_worth(task, (task.commitment.low, task.commitment.high), observation.plants, flows)

    def _can_run(self, observation: Observation, limits: Records, count: int) -> Bools:
        """By [unit, period ahead]: it is still on, or it can have been started since it was last off."""
        units, (on, age, _, available, pending, usage) = self._grid.units, observation.fleet
        ahead = np.arange(count)
        earliest = np.where(pending > 0, pending - 1, np.maximum(units["min_down"] - age, units["notice"]))
        if self._grid.keeper and usage is not None:
            refused = self._grid.keeper.periods_to_order(observation.period, usage)
            earliest = np.where(pending > 0, earliest, np.maximum(earliest, refused + units["notice"]))
        can_start = (limits["start_reach"] >= limits["minimum"]) & available[:, None]
        if not self._timetable.varies.any():
            return np.asarray(on[:, None] | (can_start & (ahead >= earliest[:, None])))
        can_run, runs = np.empty((len(on), count), bool), on
        earliest, rest = np.where(on, 0, earliest), np.maximum(units["min_down"], units["notice"] + 1)
        for t in range(count):
            is_out = limits["maximum"][:, t] < 0
            earliest = np.where(runs & is_out, t + rest, earliest)
            runs = can_run[:, t] = ~is_out & (runs | (can_start[:, t] & (t >= earliest)))
        return can_run

    def _want_for_requirement(self, row: RequirementRow, period: int, can_run: Bools, wanted: Bools) -> None:
        """While the wanted units' weights fall short, add the one that idles most cheaply for its weight."""
        weights = row.running_weights * (row.running_weights * row.tiers[-1].cost > self._idling)
        if weights.any():
            order = np.argsort(self._idling / weights.clip(self._slack_mw), kind="stable")
            lacking = row.needed[period : period + wanted.shape[1]] - row.running_weights @ (wanted & can_run)
            offered = (weights[:, None] * (can_run & ~wanted))[order]
            wanted[order] |= (offered > 0) & (offered.cumsum(axis=0) - offered < lacking - self._slack_mw)

    def _want_behind_lines(
        self,
        costs: DispatchCosts,
        observation: Observation,
        target: _Target,
        plant_mw: Floats,
        can_run: Bools,
        is_soon: Bools,
        wanted: Bools,
    ) -> None:
        """While the wanted units would shed load or miss reserve, add the one whose bus price best repays its cost."""
        period, count = observation.period, len(target.mw)
        limits = np.broadcast_to(self._timetable.ahead(period, count), wanted.shape)
        low, high = limits["minimum"].copy(), limits["maximum"].copy()
        now = one_period.commit(self._grid, observation.fleet, np.ones(len(wanted), bool), period)
        low[:, 0], high[:, 0] = now.low, now.high
        by_period = np.arange(period, period + count), np.ones(count), target.demand, target.renewables
        prospects = Prospects.by_bus(*by_period, np.tile(plant_mw, (count, 1)))
        # Only periods in which some unit's request could still change are worth an LP.
        is_open = ~(wanted & is_soon).any(axis=1, keepdims=True) & is_soon & can_run
        periods = np.flatnonzero(is_open.any(axis=0))
        while len(periods):
            least, most = ((mw * wanted)[:, periods].T for mw in (low, high))
            priced = costs.price(prospects.only(periods), least, most, most)
            price = priced.energy + priced.room[:, None]
            helps = (can_run & ~wanted)[:, periods].T & (price > self._cost.clip(0))
            helps &= priced.lacking[:, None] > 100 * costs.rows.tolerance
            best = np.divide(self._cost, price, out=np.full(price.shape, np.inf), where=helps).argmin(axis=1)
            periods, best = periods[helps.any(axis=1)], best[helps.any(axis=1)]
            wanted[best, periods] = True

    def _target(self, observation: Observation) -> _Target:
        period, belief = observation.period, observation.belief(self._demand)
        known = period, observation.demand_state
        if known not in self._targets or not observation.is_on_chain:
            mean, low, high, deviation = belief.forecast(self._horizon)
            demand = mean + self._margin * deviation[np.arange(len(mean)).clip(max=self._reaction)]
            by_bus = belief.bus_forecast(self._horizon)
            renewables = np.column_stack([low, high])[:, None] if by_bus is None else by_bus
            room = self._requirements.room_needed[period : period + len(mean)]
            self._targets[known] = _Target(demand - high + room, demand, renewables)
        return self._targets[known]
