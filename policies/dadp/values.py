"""The value function that a set of prices implies, and its use as a control variate."""

from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.agent_prices import AgentPrices
from ucsim.agents.mdp.backward_pass import Values
from ucsim.agents.mdp.mdp_fleet import first_twins
from ucsim.agents.mdp.mdp_host import MdpHost
from ucsim.agents.mdp.regime_mdp import RegimeMdp, contradiction_penalty
from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.costs import start_costs
from ucsim.policies.dadp.plant_values import PlantValues
from ucsim.policies.dadp.price_rows import PriceRows
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.pricing import FINE, demand_payments, residual_by_state
from ucsim.policies.dadp.value_tables import ValueTables, unit_values, value_tables
from ucsim.scenarios.conditions import DEMAND, Conditions, net_demand
from ucsim.scenarios.events import Outages
from ucsim.scenarios.lattice import RegimeLattice
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim import physics
from ucsim.sim.dispatch_rows import Outcomes
from ucsim.sim.dispatcher import Dispatcher, Task
from ucsim.sim.physics import Commitment, FleetState
from ucsim.sim.plant_dynamics import Plants, PlantState
from ucsim.sim.simulator import Observation

__all__ = ["Dispatch", "Prices", "ValueFunction"]  # stored pickles look for `Prices` here


class Dispatch(NamedTuple):
    """MW by [outcome considered, unit or plant]."""

    output: Floats | None
    """None leaves it to least-cost dispatch."""
    plants: Floats
    system_costs: Floats | None = None
    """By outcome, of imbalance and reserve, where the outputs alone do not show them."""


def _unit_tables(case: Case, prices: Prices, for_agents: AgentPrices) -> ValueTables:
    lattice, host = prices.lattice, MdpHost(case)
    are_twins_alike = prices.charges is None and prices.regime_charges is None
    mdps = [host.agent(unit, FINE) for unit in (first_twins(case) if are_twins_alike else range(len(case.units)))]
    for_units, buses = for_agents.for_units(lattice, case.period_hours), case.bus_numbers(u.bus for u in case.units)

    def solve(unit: int) -> Values:
        priced, on_charge = for_units.at_bus(buses[unit]), None if prices.charges is None else prices.charges[unit]
        if prices.regime_charges is None:
            return mdps[unit].values(priced, on_charge)
        assert isinstance(lattice, RegimeLattice)
        agent = RegimeMdp(mdps[unit], lattice, unit, contradiction_penalty(case), prices.regime_odds)
        return agent.values(priced, prices.regime_charges[unit], on_charge)

    return value_tables(mdps, lattice.nodes, solve)


class ValueFunction:
    """The expected cost to go: the agents' values under the prices, plus the expected payments for demand."""

    def __init__(self, case: Case, prices: Prices) -> None:
        self.prices, self.lattice, self.dispatcher = prices, prices.lattice, Dispatcher(case)
        self.grid, self.chain, self.outages = self.dispatcher.grid, MarkovDemand.of(case), Outages.of(case)
        plants = Plants(case)
        coldest = max((tier.lag for unit in case.units if unit.notice for tier in unit.startup), default=0)
        self._start_costs = np.zeros((len(case.units), coldest + 1))  # by [unit with a notice, periods off]
        for i in self.grid.units["notice"].nonzero()[0].tolist():
            self._start_costs[i] = start_costs(case.units[i], np.arange(coldest + 1))
        self.has_plants, self.plant_swing = bool(plants.size), plants.largest_swing
        self._has_notice = bool(self.grid.units["notice"].any())
        self._station_mw = plants.ratings[1] * (np.arange(len(plants.buses)) < len(plants.reservoirs))
        if prices.rows is None:
            for_agents, by_row = AgentPrices(prices.energy), prices.energy[None]
            payments = demand_payments(residual_by_state(case), self.lattice, prices.energy)
        else:
            rows = PriceRows(case, prices.limits)
            for_agents, by_row = rows.for_agents(prices.rows), rows.without_water(prices.rows)
            payments = rows.payments(self.lattice, prices.rows, rows.slack_rows(self.lattice))
        for_agents = for_agents._replace(dispatch_band=prices.dispatch_band)
        self.dispatch_prices = np.moveaxis(by_row, 0, -1)
        """By [period, edge, row of the dispatch]."""
        self.tables = _unit_tables(case, prices, for_agents)
        self.plants = PlantValues(
            case, self.lattice, *for_agents.for_plants(self.lattice, case.bus_numbers(plants.buses))
        )
        payments = case.period_hours * payments
        if prices.expected_charge is not None:
            payments -= prices.expected_charge[:, self.lattice.tail]
        demand_part = self.lattice.expected_from(payments) * (prices.regime_charges is None)
        self._common_part = self.tables.reference + demand_part

    def to_go(self, period: int, node: int, fleet: FleetState, plants: PlantState) -> float:
        """An estimate of the least expected cost from `period` on."""
        total = self._common_part[period, node] + self._by_unit(period, np.array([node]), fleet).sum()
        total += self._ordered_starts(period, fleet).sum()
        return float(total + self.plants.to_go(period, node, plants) if self.has_plants else total)

    def _by_unit(self, period: int, nodes: Ints, fleet: FleetState) -> Floats:
        """By [outcome, unit], as `unit_values` gives them. The outputs are by outcome too, or are the same in all."""
        on, age, output, available, pending, _ = fleet
        values = np.empty((len(nodes), len(on)))
        output = output if output.ndim == 2 else np.tile(output, (len(nodes), 1))
        unit_values(self.tables, period, nodes, on, age, output, available, pending, values)
        return values

    def _ordered_starts(self, period: int, fleet: FleetState) -> Floats:
        """By unit: what its pending start will cost, if that comes before the end."""
        periods_off = np.minimum(fleet.age + fleet.pending - 1, self._start_costs.shape[1] - 1)
        will_come = (fleet.pending > 0) & (period + fleet.pending <= len(self.chain.levels))
        return np.where(will_come, self._start_costs[np.arange(len(periods_off)), periods_off], 0.0)

    def order_gains(self, period: int, chance: Floats, fleet: FleetState, is_open: Bools) -> Floats:
        """By unit: what it gains by having just been ordered, before `period`. `chance` is by node."""
        ordered = fleet._replace(pending=np.where(is_open, self.grid.units["notice"], fleet.pending))
        gains = self._ordered_starts(period, fleet) - self._ordered_starts(period, ordered)
        nodes = np.flatnonzero(chance).copy()
        changes = self._by_unit(period, nodes, fleet) - self._by_unit(period, nodes, ordered)
        return np.asarray(gains + chance[nodes] @ changes)

    def outcomes(self, before: Observation, commitment: Commitment, dispatch: Dispatch | None) -> Floats:
        """The period's cost plus the value to go, on each edge. With no dispatch: least cost, and hydro in need."""
        lattice, period = self.lattice, before.period
        edges = lattice.edges_of(lattice.node_of(before.demand_state, commitment.on))
        dispatch, heads = self._completed(before, commitment, dispatch, edges), lattice.head[edges]
        conditions, totals = self.chain.conditions[period, lattice.state[edges]], self._common_part[period + 1, heads]
        for k in range(len(heads) if self.has_plants else 0):
            plants, used, _ = self.plants.after(period, before.plants, dispatch.plants[k])
            totals[k] += used + self.plants.to_go(period + 1, int(heads[k]), plants)
            conditions[k, DEMAND] -= dispatch.plants[k].sum()
        if dispatch.output is None:
            each = map(Conditions._make, conditions.tolist())
            output = np.array([physics.least_cost(self.grid, one, commitment.low, commitment.high)[0] for one in each])
        else:
            output = np.where(commitment.on, dispatch.output[: len(heads)], commitment.low)  # the rest have a trip
        of_units, of_imbalance = physics.settle_each(self.grid, conditions, commitment, output)
        totals += of_units + (of_imbalance if dispatch.system_costs is None else dispatch.system_costs[: len(heads)])
        after = physics.advance(before.fleet, commitment, output)
        totals += self._by_unit(period + 1, heads, after).sum(axis=1)
        if self._has_notice:
            totals += self._ordered_starts(period + 1, after).sum()
        return np.asarray(totals)

    def expected_over(
        self, before: Observation, commitment: Commitment, dispatch: Dispatch, conditions: Floats, ends: Floats
    ) -> float:
        """The mean cost plus value to go, over outcomes that need not be the lattice's edges. There are no plants.

        `ends` is the chance of each [outcome, node that it leads to].
        """
        assert dispatch.output is not None and not self.has_plants
        period, output = before.period + 1, np.where(commitment.on, dispatch.output, commitment.low)
        of_units, of_imbalance = physics.settle_each(self.grid, conditions, commitment, output)
        costs = of_units + (of_imbalance if dispatch.system_costs is None else dispatch.system_costs)
        rows, nodes = (each.copy() for each in ends.nonzero())
        after = physics.advance(before.fleet, commitment, output[rows])
        to_go = self._common_part[period, nodes] + self._by_unit(period, nodes, after).sum(axis=1)
        ordered = self._ordered_starts(period, after).sum() if self._has_notice else 0.0
        return float(ends[rows, nodes] @ (costs[rows] + to_go) + ordered)

    def _completed(
        self, before: Observation, commitment: Commitment, dispatch: Dispatch | None, edges: slice
    ) -> Dispatch:
        """With the plants' MW, and with the least-cost outputs where those take more than a merit order."""
        chain, period, states = self.chain, before.period, self.lattice.state[edges]
        dispatch = dispatch or Dispatch(None, self._stations_in_need(period, states, commitment))
        if dispatch.output is not None or self.dispatcher.rows is None:
            return dispatch
        by_bus = None if chain.bus_renewables is None else chain.bus_renewables[period, states]
        task = Task(period, commitment, Conditions(0.0, 0.0, 0.0), None, dispatch.plants[0])
        output, system_costs = self.dispatcher.least_costs(
            task, Outcomes.of(period, chain.conditions[period, states], by_bus)
        )
        return Dispatch(output, dispatch.plants, system_costs)

    def _stations_in_need(self, period: int, states: Ints, commitment: Commitment) -> Floats:
        """MW by [state, plant]. Idle stations would show a shortage that is not there, and so add noise to the luck.

        The LP for lines and reserve takes the same MW for all states, so there they stay idle.
        """
        total = self._station_mw.sum()
        if self.dispatcher.rows or not total:
            return np.zeros((len(states), len(self._station_mw)))
        missing = net_demand(self.chain.conditions[period, states]) - commitment.high.sum()
        return np.outer((missing / total).clip(0, 1), self._station_mw)

    def luck(
        self,
        before: Observation,
        commitment: Commitment,
        foreseen: Dispatch | None,
        state: int,
        available: Bools,
    ) -> float:
        """The control variate: how much more the period's demand and outages cost than was to be expected.

        Nothing in the outcomes depends on the revealed demand, and outages are independent of it, so this has
        mean zero under any policy. A demand state that cannot occur contributes zero.
        """
        node = self.lattice.node_of(before.demand_state, before.on)
        has_tripped = self.outages is not None and (commitment.override == physics.Override.TRIPPED).any()
        edges = self.lattice.edges_of(node)
        outcomes = self.outcomes(before, commitment, None if has_tripped else foreseen)
        states, luck = self.lattice.state[edges].tolist(), 0.0
        if state in states and np.isfinite(outcomes).all():
            luck = float(outcomes[states.index(state)] - self.lattice.probability[before.period, edges] @ outcomes)
        if self.outages is None:
            return luck
        return luck + self._outage_luck(before, node, available, self.outages)

    def _outage_luck(self, before: Observation, node: int, available: Bools, outages: Outages) -> float:
        """Σ over units of (1 if its availability changed, less the chance of that) × what such a change costs."""
        no_orders = np.zeros_like(before.age)
        same = FleetState(before.on, before.age + 1, before.output, before.available, no_orders)
        changed = FleetState(
            np.zeros_like(before.on),
            np.where(before.on, 1, before.age + 1),
            before.output,
            ~before.available,
            no_orders,
        )
        (if_same,), (if_changed,) = (
            self._by_unit(before.period + 1, np.array([node]), each) for each in (same, changed)
        )
        chance = np.where(before.available, outages.failure, outages.repair)
        has_changed = available != before.available
        return float((has_changed - chance) @ (if_changed - if_same))
