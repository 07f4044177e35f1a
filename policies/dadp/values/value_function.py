"""The value function that a set of prices implies, and what it says that a period's outcomes cost."""

from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.agent_prices import AgentPrices
from ucsim.agents.mdp.mdp_fleet import first_twins
from ucsim.agents.mdp.mdp_host import MdpHost
from ucsim.agents.mdp.status_prices.regime_mdp import RegimeMdp, contradiction_penalty
from ucsim.agents.mdp.thermal.backward_pass import Values
from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import start_costs
from ucsim.policies.dadp.dual.priced_rows import PricedRows
from ucsim.policies.dadp.dual.pricer import FINE
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.values.plant_values import PlantValues
from ucsim.policies.dadp.values.value_tables import ValueTables, add_expected_values, unit_values, value_tables
from ucsim.scenarios.conditions import DEMAND, Conditions, Outcomes
from ucsim.scenarios.events import Outages
from ucsim.scenarios.lattice import RegimeLattice
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.dispatch.dispatcher import Dispatcher
from ucsim.sim.dispatch.records import Task
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Commitment, FleetState
from ucsim.sim.physics.plant_dynamics import Plants, PlantState
from ucsim.sim.simulator import Observation

NO_UNIT = -1


class Transitions(NamedTuple):
    """The outcomes of a period that are considered."""

    outcomes: Outcomes
    head: Floats
    """By [outcome, node]: its share in the next node. A real value may lie between two nodes."""
    prices: Floats
    """By [outcome, row of the dispatch]."""
    changed: Ints
    """By outcome: the unit that fails in it or is repaired, or `NO_UNIT`. It gives nothing in that outcome."""
    curve_mw: float = 0.0
    """What has been taken off demand for the units that are starting up or shutting down, which make no offer."""

    @property
    def conditions(self) -> Floats:
        return self.outcomes.conditions

    @property
    def chance(self) -> Floats:
        return self.outcomes.chance

    def less_curves(self, commitment: Commitment) -> "Transitions":
        curve_mw = float(commitment.curve_mw.sum())
        return self._replace(outcomes=self.outcomes.with_more_demand(-curve_mw), curve_mw=curve_mw)

    def followed_by(self, others: "Transitions") -> "Transitions":
        heads, prices, changed = (np.concatenate(parts) for parts in zip(self[1:4], others[1:4], strict=True))
        return Transitions(Outcomes.joined([self.outcomes, others.outcomes]), heads, prices, changed, self.curve_mw)

    def works(self, units: int) -> Bools:
        """By [outcome, unit]: whether it can give what it was committed for."""
        return np.asarray(self.changed[:, None] != np.arange(units))


class CalmOutcomes(NamedTuple):
    """Those in which no unit fails or is repaired, and what it takes to add trips to them."""

    transitions: Transitions
    prices: Floats
    """By [pattern of outages that is left, outcome, row]. The last entry is for no change."""
    likely: Ints
    """The outcomes that come again with each trip."""


class Dispatch(NamedTuple):
    """MW by [outcome considered, unit or plant]."""

    output: Floats | None
    """None leaves it to least-cost dispatch."""
    plants: Floats
    system_costs: Floats | None = None
    """By outcome, of imbalance and shortfalls, where the outputs alone do not show them. It may have NaNs."""


def _unit_tables(case: Case, prices: Prices, for_agents: AgentPrices) -> ValueTables:
    lattice, steering, host = prices.lattice, prices.steering, MdpHost(case)
    are_twins_alike = steering.charges is None and steering.regime_charges is None
    mdps = [host.agent(unit, FINE) for unit in (first_twins(case) if are_twins_alike else range(len(case.units)))]
    for_units, buses = for_agents.for_units(lattice, case.period_hours), case.bus_numbers(u.bus for u in case.units)

    def solve(unit: int) -> Values:
        priced, on_charge = (
            for_units.for_unit(unit, buses[unit]),
            None if steering.charges is None else steering.charges[unit],
        )
        if steering.regime_charges is None:
            return mdps[unit].values(priced, on_charge)
        assert isinstance(lattice, RegimeLattice)
        agent = RegimeMdp(mdps[unit], lattice, unit, contradiction_penalty(case), steering.regime_odds)
        return agent.values(priced, steering.regime_charges[unit], on_charge)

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
        rows, steering = PricedRows(case, prices.limits), prices.steering
        for_agents = rows.for_agents(prices.rows, steering.dispatch_band)
        self.dispatch_prices = np.moveaxis(rows.without_water(prices.rows), 0, -1)
        """By [period, edge, row of the dispatch]."""
        self.tables = _unit_tables(case, prices, for_agents)
        self.plants = PlantValues(
            case, self.lattice, for_agents.for_plants(self.lattice, case.bus_numbers(plants.buses))
        )
        payments = rows.payments(self.lattice, prices.rows)
        if steering.expected_charge is not None:
            payments -= steering.expected_charge[:, self.lattice.tail]
        demand_part = self.lattice.expected_from(payments) * (steering.regime_charges is None)
        self._common_part = self.tables.reference + demand_part
        self.calm_outcomes: dict[tuple[int, ...], CalmOutcomes] = {}
        """As `TransitionMaker` keeps them. They are shared, so nothing may write to them."""

    def to_go(self, period: int, node: int, fleet: FleetState, plants: PlantState) -> float:
        """An estimate of the least expected cost from `period` on."""
        total = self._common_part[period, node] + self.by_unit(period, np.array([node]), fleet).sum()
        total += self._ordered_starts(period, fleet).sum()
        return float(total + self.plants.to_go(period, node, plants) if self.has_plants else total)

    def by_unit(self, period: int, nodes: Ints, fleet: FleetState) -> Floats:
        """By [outcome, unit], as `unit_values` gives them. The outputs are by outcome too, or are the same in all."""
        on, age, output, available, pending, _ = fleet
        values = np.empty((len(nodes), len(on)))
        output = output if output.ndim == 2 else output[None]
        unit_values(self.tables, period, nodes, on, age, output, available, pending, values)
        return values

    def _ordered_starts(self, period: int, fleet: FleetState) -> Floats:
        """By unit: what its pending start will cost, if that comes before the end."""
        if not (self._has_notice and fleet.pending.any()):
            return np.zeros(len(fleet.on))
        periods_off = np.minimum(fleet.age + fleet.pending - 1, self._start_costs.shape[1] - 1)
        will_come = (fleet.pending > 0) & (period + fleet.pending <= len(self.chain.levels))
        units = np.arange(len(periods_off))
        costs = self._start_costs[units, periods_off]
        if (premiums := self.grid.premiums) is not None:
            costs = costs + premiums[(period + fleet.pending - 1) * will_come, units] * self.grid.units["start_burn"]
        return np.where(will_come, costs, 0.0)

    def order_gains(self, period: int, chance: Floats, fleet: FleetState, is_open: Bools) -> Floats:
        """By unit: what it gains by having just been ordered, before `period`. `chance` is by node."""
        ordered = fleet._replace(pending=np.where(is_open, self.grid.units["notice"], fleet.pending))
        gains = self._ordered_starts(period, fleet) - self._ordered_starts(period, ordered)
        nodes = np.flatnonzero(chance).copy()
        changes = self.by_unit(period, nodes, fleet) - self.by_unit(period, nodes, ordered)
        return np.asarray(gains + chance[nodes] @ changes)

    def outcomes(self, before: Observation, commitment: Commitment, ahead: Transitions, dispatch: Dispatch) -> Floats:
        """The period's cost plus the value to go, in each outcome. `commitment` is as it stands before any trip."""
        period, conditions = before.period + 1, ahead.conditions.copy()
        if ahead.curve_mw:
            conditions[:, DEMAND] += ahead.curve_mw
        works = ahead.works(len(commitment.on))
        output, system_costs = self._outputs(before, commitment, ahead, conditions, works, dispatch)
        if self.has_plants:
            conditions[:, DEMAND] -= dispatch.plants.sum(axis=1)
        of_units, of_imbalance = one_period.settle_each(self.grid.at(before.period), conditions, commitment, output)
        if system_costs is not None:
            of_imbalance = np.where(np.isnan(system_costs), of_imbalance, system_costs)
        totals = of_units + of_imbalance + ahead.head @ self._common_part[period]
        after = one_period.advance(before.fleet, commitment, output)
        ordered = self._ordered_starts(period, after)
        # One that trips pays nothing for its switch, for running or for its order.
        unpaid = self._fixed_costs(before.period, commitment) + ordered if self.outages else ordered
        totals += ordered.sum()
        add_expected_values(
            self.tables, period, ahead.head, *after[:5], ahead.changed, before.on, before.age, unpaid, totals
        )
        if self.has_plants:
            totals += self.plants.outcomes(before.period, before.plants, dispatch.plants, ahead.head)
        return np.asarray(totals)

    def own_cost_of_change(self, before: Observation, commitment: Commitment, node: int) -> Floats:
        """By unit: how much its own value at the next node rises if it fails, or is repaired."""
        period, nodes = before.period + 1, np.array([node])
        same = one_period.advance(before.fleet, commitment, before.output.clip(commitment.low, commitment.high))
        (rise,) = self.by_unit(period, nodes, _all_changed(before.fleet)) - self.by_unit(period, nodes, same)
        return np.asarray(rise - self._ordered_starts(period, same) - commitment.start_cost)

    def _fixed_costs(self, period: int, commitment: Commitment) -> Floats:
        """By unit: what it pays for a switch and for running at its minimum."""
        at_minimum = self.grid.at(period).units["cost_at_minimum"]
        return np.asarray(commitment.start_cost + self.grid.hours * at_minimum * commitment.on)

    def _outputs(
        self,
        before: Observation,
        commitment: Commitment,
        ahead: Transitions,
        conditions: Floats,
        works: Bools,
        dispatch: Dispatch,
    ) -> tuple[Floats, Floats | None]:
        """By [outcome, unit], and the system's costs where the outputs alone do not show them."""
        if dispatch.output is not None:
            return np.where(commitment.on, dispatch.output, commitment.low) * works, dispatch.system_costs
        if self.dispatcher.rows is not None:
            task = Task(
                before.period, commitment, Conditions(0.0, 0.0, 0.0), None, dispatch.plants[0], before.plants.energy
            )
            return self.dispatcher.least_costs(task, ahead.outcomes._replace(conditions=conditions), works)
        left = conditions - np.array([dispatch.plants[0].sum(), 0.0, 0.0])
        return one_period.least_cost_each(
            self.grid.at(before.period), left, commitment.low * works, commitment.high * works
        )[0], None


def _all_changed(before: FleetState) -> FleetState:
    """Each unit's state after a period in which it fails, or is repaired. Either way it is off, with no order."""
    age = np.where(before.on, 1, before.age + 1)
    return FleetState(np.zeros_like(before.on), age, before.output, ~before.available, np.zeros_like(age))
