"""The least expected cost under full control, from one plain MILP over the whole scenario tree.

It is written from the manual's rules alone, for tiny cases with piecewise-linear costs and no forced outages. A node is
the tuple of the chain's states up to and including its period. Statuses are chosen at the node before, and orders to
start earlier still, by the unit's notice.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from reference_milp import Reference, Sum, bus_loads


class Period(NamedTuple):
    """Of one unit."""

    on: Sum
    mw: Sum


class UnitRules(Reference):
    """The rows that tie a period of a unit to `history`, which is its initial state and then each earlier period."""

    def __init__(self, case):
        self.case, self.hours, self.columns, self.rows, self.cost = case, case.period_hours, [], [], Sum()

    def binary(self):
        return self.variable(0, 1, True)

    def keep_rules(self, unit, history, now):
        t, last, floor, top = len(history) - 1, history[-1], unit.power_output_minimum, unit.power_output_maximum
        varying = {key: series[t] for key, series in unit.period_limits or () if series}
        self.at_most(varying.get("minimum", floor) * now.on, now.mw)
        self.at_most(now.mw, varying.get("maximum", top) * now.on)
        rise = now.mw - floor * now.on - last.mw + floor * last.on
        waived = top * unit.ramps_only_while_on
        self.at_most(rise, varying.get("ramp_up", unit.ramp_up_limit) + waived * (1 - last.on))
        self.at_most(-1 * rise, varying.get("ramp_down", unit.ramp_down_limit) + waived * (1 - now.on))
        self.at_most(now.mw, unit.ramp_startup_limit + top * last.on)
        self.at_most(last.mw, unit.ramp_shutdown_limit + top * now.on)
        for earlier in range(t):
            start = history[earlier + 1].on - history[earlier].on
            if t - earlier < unit.time_up_minimum:
                self.at_most(start, now.on)
            if t - earlier < unit.time_down_minimum:
                self.at_most(-1 * start, 1 - now.on)
        if t < unit.initial_lock:
            self.equal(now.on, unit.unit_on_t0)
        if unit.must_run and varying.get("maximum", top) >= floor:
            self.at_most(last.on, now.on)

    def keep_notice(self, unit, history, on, order):
        """`order` is the one that brings the unit on in this period."""
        t = len(history) - 1
        self.at_most(on - history[-1].on, order)
        self.at_most(order, on)
        if t < unit.start_notice:
            self.equal(order, t + 1 == unit.start_pending_t0)
        for waiting in history[-unit.start_notice - 1 :]:
            self.at_most(order, 1 - waiting.on)

    def keep_a_way_on(self, unit, history):
        """Some run of later periods keeps the unit's rules, with no further start."""
        while len(history) <= self.case.time_periods:
            later = Period(self.binary(), self.variable())
            self.at_most(later.on, history[-1].on)
            self.keep_rules(unit, history, later)
            history = [*history, later]


def initial_history(unit):
    return [Period(Sum() + unit.unit_on_t0, Sum() + unit.power_output_t0)]


def must_run_statuses(case, unit):
    """It is on in each period, from the first to the last, if any schedule allows that."""
    rules, history, statuses = UnitRules(case), initial_history(unit), []
    for _ in range(case.time_periods):
        now = Period(rules.binary(), rules.variable())
        rules.keep_rules(unit, history, now)
        rules.keep_notice(unit, history, now.on, rules.binary())
        history.append(now)
    for period in history[1:]:
        rules.equal(period.on, 1)
        statuses.append(rules.optimum() < np.inf)
        if not statuses[-1]:
            rules.rows.pop()
    return statuses


class TreeMilp(UnitRules):
    def __init__(self, case, chances):
        """`chances` has each node's probability, with every node after the one that leads to it."""
        super().__init__(case)
        assert not any(unit.outage for unit in case.units)
        self.chances, self.given, self.paid, self.states = (
            chances,
            defaultdict(Sum),
            defaultdict(Sum),
            defaultdict(dict),
        )
        self.statuses = {name: self.add_unit(unit, name) for name, unit in case.thermal_generators.items()}
        for name, plant in case.renewable_generators.items():
            self.add_renewable(plant, name)
        for name, store in case.storage.items():
            self.add_storage(store, name)
        for name, valley in case.hydro_valleys.items():
            self.with_output_of(name, valley.bus, chances, lambda valley=valley: self.add_valley(valley))
        for node, chance in chances.items():
            self.paid[node] += self.trade(len(node) - 1, node)
            self.add_balance(node)
            self.paid[node] += self.keep_requirements(len(node) - 1, node, node[:-1])
            self.cost += chance * self.paid[node]

    def add_unit(self, unit, name):
        histories, statuses, orders = {(): initial_history(unit)}, defaultdict(self.binary), defaultdict(self.binary)
        forced = must_run_statuses(self.case, unit) if unit.must_run else None
        for node in self.chances:
            t, history, on = len(node) - 1, histories[node[:-1]], statuses[node[:-1]]
            order = orders[t, node[: max(t - unit.start_notice, 0)]]
            now = Period(on, self.variable())
            histories[node] = [*history, now]
            self.keep_rules(unit, history, now)
            self.keep_notice(unit, history, on, order)
            if forced:
                self.equal(on, forced[t])
            start_cost = self.start_cost(unit, t, [period.on for period in history[1:]], order)
            self.paid[node] += start_cost + self.running_cost(unit, t, history[-1].on, on, now.mw)
            self.give(unit.bus, node, now.mw)
            holds_up = self.case.imbalance.reserve or any(each.of == "up" for each in self.case.requirements.values())
            room_up = self.end_of_window(unit, history, now, 1) - now.mw if holds_up else Sum()
            state = self.unit_state(unit, t, history[-1].mw, history[-1].on, on, now.mw, room_up)
            if unit.period_limits and any(each.of == "down" for each in self.case.requirements.values()):
                self.at_most(state["down"], now.mw - self.end_of_window(unit, history, now, -1))
            self.states[node][name] = state
        return statuses

    def end_of_window(self, unit, history, now, side):
        """An output that the unit could have given instead, and gone on from."""
        instead = Period(now.on, self.variable())
        self.at_most(side * now.mw, side * instead.mw)
        self.keep_rules(unit, history, instead)
        if unit.period_limits:
            self.keep_a_way_on(unit, [*history, instead])
        return instead.mw

    def add_renewable(self, plant, name):
        for node in self.chances:
            t = len(node) - 1
            most = plant.levels[t][node[-1]] if plant.levels else plant.power_output_maximum[t]
            self.offer(name, plant.bus, node, min(plant.power_output_minimum[t], most), most)

    def add_storage(self, store, name):
        energy = {(): Sum() + store.energy_t0}
        for node in self.chances:
            charge, discharge, is_charging = self.variable(), self.variable(), self.binary()
            self.at_most(charge, store.charge_maximum * is_charging)
            self.at_most(discharge, store.discharge_maximum * (1 - is_charging))
            stored = self.hours * (store.charge_efficiency * charge - 1 / store.discharge_efficiency * discharge)
            energy[node] = self.variable(store.energy_minimum, store.energy_maximum)
            self.equal(energy[node], (1 - store.self_discharge) ** self.hours * energy[node[:-1]] + stored)
            self.paid[node] += store.energy_value * (energy[node[:-1]] - energy[node])
            self.paid[node] += self.storage_cost(store, len(node) - 1, charge, discharge, energy[node])
            self.give(store.bus, node, discharge - charge)
            self.states[node][name] = self.storage_state(store, energy[node[:-1]], discharge - charge)

    def add_valley(self, valley):
        gained = defaultdict(Sum)
        for name, lake in valley.reservoirs.items():
            on_their_way = {(): [*lake.in_transit, *[0] * (lake.delay - len(lake.in_transit))]}
            for node in self.chances:
                released, lifted = self.add_station(valley.bus, lake, node)
                gained[name, node] += lifted - released + (lake.inflow[len(node) - 1] if lake.inflow else 0)
                if lake.downstream:
                    arriving, *on_their_way[node] = *on_their_way[node[:-1]], released
                    gained[lake.downstream, node] += arriving - lifted
                    # Water in transit has the value of the reservoir that it will reach.
                    self.paid[node] += (
                        self.hours * valley.reservoirs[lake.downstream].water_value * (arriving - released)
                    )
        for name, lake in valley.reservoirs.items():
            change = {(): Sum()}
            for node in self.chances:
                change[node] = change[node[:-1]] + self.hours * gained[name, node]
                self.at_most(lake.volume_minimum - lake.volume_t0, change[node])
                self.at_most(change[node], lake.volume_maximum - lake.volume_t0)
                self.paid[node] -= lake.water_value * self.hours * gained[name, node]

    def add_station(self, bus, lake, node):
        """The flows released and lifted. A blend of points below the curve is turbining less and spilling more."""
        blend = [(self.variable(0, 1, lake.discrete), point) for point in lake.turbine]
        self.at_most(sum(share for share, _ in blend), 1)
        pumping = self.variable(0, lake.pump is not None)
        flow, mw = (lake.pump.flow, lake.pump.mw) if lake.pump else (0, 0)
        self.give(bus, node, sum(share * point.mw for share, point in blend) - pumping * mw)
        spill, turbined = self.variable(), Sum() + sum(share * point.flow for share, point in blend)
        if lake.flow_limits:
            shares = [share for share, _ in blend]
            self.add_flow_limits(
                lake.flow_limits, len(node) - 1, shares, turbine=turbined, pump=pumping * flow, spill=spill
            )
        return spill + turbined, pumping * flow

    def in_tiers(self, node, tiers):
        """An amount that is paid for tier by tier."""
        taken = [self.variable(0, np.inf if tier.mw is None else tier.mw) for tier in tiers]
        self.paid[node] += self.hours * sum(mw * tier.cost for mw, tier in zip(taken, tiers, strict=True))
        return sum(taken)

    def add_balance(self, node):
        network, demand = self.case.network, self.case.demand_chain.levels[len(node) - 1][node[-1]]
        shortage, surplus = (
            self.in_tiers(node, tiers) for tiers in (self.case.imbalance.shortage, self.case.imbalance.surplus)
        )
        if not network:
            self.equal(self.given[None, node] + shortage - surplus, demand)
            return
        weights = bus_loads(network, len(node) - 1)
        loads = {name: demand * weight / sum(weights.values()) for name, weight in weights.items()}
        shed = {bus: self.variable(0, max(load, 0)) for bus, load in loads.items()}
        dump = {bus: self.variable() for bus in loads}
        self.equal(shortage, sum(shed.values()))
        self.equal(surplus, sum(dump.values()))
        net = {bus: self.given[bus, node] + shed[bus] - dump[bus] - loads[bus] for bus in loads}
        self.paid[node] += self.add_network(net, len(node) - 1)


def node_chances(case):
    chain, chances = case.demand_chain, {}
    last = {(): 1.0}
    for matrix in chain.probabilities():
        last = {
            (*node, state): chance * step
            for node, chance in last.items()
            for state, step in enumerate(matrix[node[-1] if node else chain.initial_state].tolist())
            if step > 0
        }
        chances |= last
    return chances


def tree_optimum(case):
    return TreeMilp(case, node_chances(case)).optimum()


def path_optimum(case, path):
    """With the whole path known in advance."""
    return TreeMilp(case, {tuple(path[: t + 1]): 1.0 for t in range(len(path))}).optimum()
