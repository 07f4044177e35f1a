"""A fleet as the search on a tree sees it, from its true state."""

import numpy as np

from ucsim.agents.mdp.mdp_fleet import first_twins
from ucsim.arrays import Bools, Floats, Ints, Records, joining_kernel
from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import start_costs
from ucsim.model.costs.sizes import Sizes
from ucsim.policies.baselines.recommitment.period_costs import fuel_at, net_cost_within
from ucsim.policies.baselines.recommitment.price_answers import offers_of
from ucsim.policies.baselines.recommitment.search_records import (
    COLUMNS_A_REQUIREMENT,
    HIGH,
    LEAST,
    LOW,
    MOST_MISSING,
    SPARE,
    TOP,
    PriceAnswers,
)
from ucsim.policies.baselines.recommitment.timetable import Timetable, repair_periods
from ucsim.policies.dadp.tree.records import TreeFleet, TreeNodes
from ucsim.policies.dadp.tree.unit_graph import (
    MODE,
    OFF,
    ORDERED,
    STARTS,
    STILL_OFF,
    STILL_ON,
    STOPS,
    UnitRules,
    unit_graph,
)
from ucsim.policies.dadp.values.value_function import ValueFunction
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Commitment, FleetState
from ucsim.sim.simulator import Observation

_RULES = [name for name in UnitRules._fields if name != "cooling"]
_PRICES = 32
_NEGLIGIBLE = 2e-3  # of a typical unit's cost in a period. Smaller gains would only prolong the search


class FleetCosts:
    """For trees of up to so many periods. The arrays by arc and by state are over all units."""

    def __init__(self, case: Case, values: ValueFunction, periods: int) -> None:
        self._grid, self._requirements = values.grid, values.dispatcher.requirements.outline
        units = self._grid.units
        self.offers, self._timetable = offers_of(case, self._grid, _PRICES), Timetable(case, units)
        lags = [[tier.lag for tier in unit.startup if tier.lag <= periods] for unit in case.units]
        cooling = [min(max(1, unit.min_down, *each), periods) for unit, each in zip(case.units, lags, strict=True)]
        graphs = [
            unit_graph(UnitRules._make((*rules, n)), periods)
            for rules, n in zip(units[_RULES].tolist(), cooling, strict=True)
        ]
        self.states, self.arcs = (np.concatenate([graph[part] for graph in graphs]) for part in range(2))
        self.first_state = np.cumsum([0, *(len(graph.states) for graph in graphs)])
        self._owner = np.arange(len(units)).repeat([len(graph.arcs) for graph in graphs])
        source, target = (self.first_state[self._owner] + self.arcs[end] for end in ("source", "target"))
        self._first_arc = np.searchsorted(source, np.arange(len(self.states) + 1))
        self.is_wanted = self.states["on"][target] | (self.states["pending"][target] > 0)
        """By arc: whether the unit is asked for."""
        self._age = self.states["age"][source]
        self._mode_counts = np.array([len(graph.modes) for graph in graphs])
        self.modes = np.zeros((len(units), self._mode_counts.max()), MODE)
        for modes, graph in zip(self.modes, graphs, strict=True):
            modes[: len(graph.modes)] = graph.modes
        self._lags = np.unique([0, *(tier.lag for unit in case.units for tier in unit.startup)])
        self._start_costs = np.array([start_costs(unit, self._lags) for unit in case.units])
        sizes = Sizes.of(case)
        self.negligible = _NEGLIGIBLE * self._grid.hours * sizes.mw * sizes.price
        # It is finite, so that a unit whose rules conflict with its state breaks as few as it can.
        most_saved = self._grid.hours * np.ptp(self.offers.prices) * units["maximum"] + self._start_costs.max(axis=1)
        self._barred = (100 * periods * most_saved + units["stop_cost"])[self._owner]
        self._twins, self._repair_periods = np.array(first_twins(case)), repair_periods(case, periods)

    def fleet(
        self, observation: Observation, tree: TreeNodes, end_value: Floats, held: Ints | None
    ) -> tuple[TreeFleet, Floats]:
        """With its windows by [unit, period, mode, part]. `held` is as `DadpPolicy.commit` takes it."""
        periods = len(tree.first_node) - 1
        state, t = observation.fleet, observation.period
        everyone = np.ones(len(state.on), bool)
        window, unwanted = (one_period.commit(self._grid, state, asked, t) for asked in (everyone, ~everyone))
        limits = np.broadcast_to(self._timetable.ahead(t, periods), (len(state.on), periods))
        arc_cost, is_barred = self._switches(state, t, limits)
        is_barred[0] = self._barred_at_root(window, unwanted)
        arc_cost += self._barred * is_barred
        if held is not None:
            arc_cost[0] += self._barred / 10 * (held[self._owner] == 1 - self.is_wanted)
        root_state = np.where(state.on, STILL_ON, np.where(state.pending > 0, ORDERED + state.pending - 1, STILL_OFF))
        windows, tiers = self._windows(limits, window), self.offers.shortfall_tiers.copy()
        tiers["rise"] *= self._grid.hours
        fleet = TreeFleet(
            self.first_state,
            self._first_arc,
            self.arcs,
            self._mode_counts,
            root_state,
            self._earlier_twins(state, held),
            arc_cost,
            end_value,
            self._columns(t, windows),
            np.zeros((len(state.on), len(tree.parent), self.modes.shape[1], 0)),
            self._grid.hours * self.offers.prices,
            tiers,
            self.negligible,
        )
        return fleet, windows

    def bare_table(self, periods: Ints) -> Floats:
        """By [one of these periods, column], with no unit running."""
        table = np.zeros((len(periods), len(self._requirements), COLUMNS_A_REQUIREMENT))
        for k, row in enumerate(self._requirements):
            table[:, k, MOST_MISSING] = row.needed[periods] if row.room_weight else np.inf
            table[:, k, SPARE] = -row.needed[periods]
        imbalance = self._grid.hours * self.offers.imbalance[self.offers.sheet(periods)]
        return np.hstack([imbalance, table.reshape(len(periods), -1)])

    def _switches(self, state: FleetState, first_period: int, limits: Records) -> tuple[Floats, Bools]:
        """By [period, arc]: what its start or stop costs, and whether the unit's rules forbid it."""
        units, owner, t = self._grid.units, self._owner, np.arange(limits.shape[1])[:, None]
        runs = self.arcs["mode"] != OFF
        starts, stops = (np.flatnonzero(self.arcs["switch"] == kind) for kind in (STARTS, STOPS))
        is_out = (limits["maximum"] < 0).T
        is_broken = t < np.where(state.available, 0, self._repair_periods)
        cost, is_barred = np.zeros((len(t), len(owner))), (is_out | is_broken)[:, owner] & runs
        is_barred |= ((units["must_run"] > 0) & ~is_out & ~is_broken)[:, owner] & ~self.is_wanted

        i, notice = owner[starts], units["notice"][owner[starts]]
        periods_off = notice + np.where(self._age[starts] > 0, self._age[starts], state.age[i] + t)
        cost[:, starts] = self._start_costs[i, np.searchsorted(self._lags, periods_off, "right") - 1]
        if (premiums := self._grid.premiums) is not None:
            start_period = (first_period + t + notice).clip(max=len(premiums) - 1)
            cost[:, starts] += premiums[start_period, i] * units["start_burn"][i]
        arrival = limits[i, (t + notice).clip(max=len(t) - 1)]
        is_barred[:, starts] |= (periods_off < units["min_down"][i]) | is_broken[:, i]
        is_barred[:, starts] |= arrival["start_reach"] < arrival["minimum"] - arrival["tolerance"]

        i = owner[stops]
        cost[:, stops] = units["stop_cost"][i]
        is_locked = state.on[i] & (state.age[i] + t < units["min_up"][i])
        cannot_stop = units["stop_reach"][i] < units["minimum"][i]
        is_barred[:, stops] |= (is_locked | cannot_stop) & ~is_out[:, i]
        return cost, is_barred

    def _barred_at_root(self, window: Commitment, unwanted: Commitment) -> Bools:
        """The simulator says what each unit would do if it were asked for, and if it were not."""
        owner, planned = self._owner, self.modes["high"][self._owner, self.arcs["mode"]]
        is_barred = np.where(self.is_wanted, ~window.is_wanted[owner], unwanted.is_wanted[owner])
        tolerance, levels = self._grid.units["tolerance"], self.modes["high"]
        highest = np.where(levels >= (window.high - tolerance)[:, None], levels, np.inf)[:, OFF + 1 :].min(axis=1)
        is_out_of_reach = (planned < (window.low - tolerance)[owner]) | (planned > highest[owner])
        return np.asarray(is_barred | (is_out_of_reach & self.is_wanted & (self.arcs["source"] == STILL_ON)))

    def _windows(self, limits: Records, first: Commitment) -> Floats:
        windows = np.empty((*limits.shape, self.modes.shape[1], 3))
        low, most = limits["minimum"].copy(), limits["maximum"].clip(0)
        low[:, 0], most[:, 0] = first.low, first.high
        windows[..., LOW] = low[..., None]
        for part, field in ((HIGH, "high"), (TOP, "top")):
            windows[..., part] = self.modes[field][:, None].clip(low[..., None], most[..., None])
        windows[:, :, OFF] = 0.0
        return windows

    def _columns(self, first_period: int, windows: Floats) -> Floats:
        prices = len(self.offers.prices)
        columns = np.zeros((*windows.shape[:3], prices + COLUMNS_A_REQUIREMENT * len(self._requirements)))
        sheets = self.offers.sheet(first_period + np.arange(windows.shape[1]))
        _fill_net_costs(self.offers, sheets, self._mode_counts, windows, columns)
        for k, row in enumerate(self._requirements):
            own, running = columns[:, :, OFF + 1 :, prices + COLUMNS_A_REQUIREMENT * k :], windows[:, :, OFF + 1 :]
            own[..., SPARE] = row.room_weight * running[..., TOP] + np.reshape(row.running_weights, (-1, 1, 1))
            own[..., LEAST] = row.room_weight * running[..., LOW]
        return columns

    def _earlier_twins(self, state: FleetState, held: Ints | None) -> Ints:
        units, holds = self._grid.units, np.zeros(len(state.on)) if held is None else held
        ages = state.age.clip(max=np.where(state.on, units["min_up"], units["min_down"].clip(self._lags[-1])))
        parts = self._twins, state.on, ages, state.output, state.available, state.pending, holds
        last: dict[tuple[float, ...], int] = {}
        twins = []
        for i, key in enumerate(map(tuple, np.column_stack(parts).tolist())):
            twins.append(last.get(key, -1))
            last[key] = i
        return np.array(twins)


@joining_kernel(fuel_at)
def _fill_net_costs(offers: PriceAnswers, sheets: Ints, modes: Ints, windows: Floats, columns: Floats) -> None:
    """At each price. A unit that is low for a stop may put the stop off, for the cost of a period at its minimum."""
    for i in range(len(modes)):
        for t, sheet in enumerate(sheets):
            for mode in range(OFF + 1, modes[i]):
                low, high, top = windows[i, t, mode, LOW], windows[i, t, mode, HIGH], windows[i, t, mode, TOP]
                at_low, at_high = fuel_at(offers, sheet, i, low), fuel_at(offers, sheet, i, high)
                at_top = fuel_at(offers, sheet, i, top)
                for j in range(len(offers.prices)):
                    planned = net_cost_within(offers, sheet, i, j, low, high, at_low, at_high)
                    put_off = net_cost_within(offers, sheet, i, j, low, top, at_low, at_top) + abs(at_low)
                    columns[i, t, mode, j] = offers.hours * min(planned, put_off)
