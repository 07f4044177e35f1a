"""The value function that a set of prices implies, and its use as a control variate."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.mdp_fleet import MdpHost, first_twins
from ucsim.agents.mdp.priced_lattice import priced_lattice
from ucsim.agents.mdp.storage_mdp import StorageMdp
from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.unit import MW_TOLERANCE
from ucsim.policies.dadp.pricing import FINE, demand_payments, residual_by_state
from ucsim.policies.dadp.value_tables import unit_values, value_tables
from ucsim.scenarios.conditions import Conditions
from ucsim.scenarios.events import Outages
from ucsim.scenarios.lattice import Lattice
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim import physics
from ucsim.sim.grid import grid_of
from ucsim.sim.physics import Commitment, FleetState
from ucsim.sim.plant_dynamics import Plants
from ucsim.sim.simulator import Observation


@dataclass(frozen=True)
class Prices:
    """All that training learns. The value tables follow from it in one backward pass."""

    lattice: Lattice
    energy: Floats
    """Per MWh by [period, edge]."""
    charges: Floats | None = None
    """Extra costs of running by [unit, period, node], which settle a lumpy fleet."""
    expected_charge: Floats | None = None
    """Their expected total by [period, node]. It is no real cost, so values leave it out."""

    def along(self, path: Ints) -> Floats:
        """The price in each period of a path of demand states."""
        return np.asarray(self.energy[np.arange(len(path)), self.lattice.along(path)])


class Dispatch(NamedTuple):
    """MW by [demand considered, unit or storage]."""

    output: Floats | None
    """None leaves it to least-cost dispatch."""
    storage: Floats


class ValueFunction:
    """The expected cost to go: the agents' values under the prices, plus the expected payments for demand."""

    def __init__(self, case: Case, prices: Prices) -> None:
        self.prices, self.lattice, self.grid = prices, prices.lattice, grid_of(case)
        self.plants, self.chain = Plants(case), MarkovDemand.of(case)
        self.outages = Outages.of(case)
        host = MdpHost(case)
        agent_units = first_twins(case) if prices.charges is None else range(len(case.units))
        priced = priced_lattice(self.lattice, prices.energy, case.period_hours)
        self.tables = value_tables([host.agent(unit, FINE) for unit in agent_units], priced, prices.charges)
        storage_mdps = [StorageMdp(store, case.period_hours) for store in self.plants.stores]
        self.storage = [(mdp, mdp.solve(priced)[2]) for mdp in storage_mdps]  # each with its value table
        payments = case.period_hours * demand_payments(residual_by_state(case), self.lattice, prices.energy)
        if prices.expected_charge is not None:
            payments -= prices.expected_charge[:, self.lattice.tail]
        self._demand_part = self.lattice.expected_from(payments)
        self._by_unit = np.zeros(len(case.units))  # scratch space

    def to_go(self, period: int, node: int, fleet: FleetState, energy: Iterable[float]) -> float:
        """An estimate of the least expected cost from `period` on."""
        total = unit_values(self.tables, period, node, *fleet[:4], self._by_unit) + self._demand_part[period, node]
        for (mdp, table), stored in zip(self.storage, energy, strict=True):
            total += np.interp(stored, mdp.energy, table[period, node])
        return float(total)

    def storage_offers(self, period: int, heads: Ints, energy: Floats) -> list[tuple[float, Floats, Floats]]:
        """For each storage its lowest MW, then widths and, by head, slopes of its value to go."""
        offers = []
        for (mdp, table), stored, least, most in zip(
            self.storage, energy, *self.plants.storage_window(energy), strict=True
        ):
            mw = np.unique(np.append(mdp.mw_for(mdp.energy - stored), 0.0).clip(least, most))
            mw = mw[np.diff(mw, prepend=-np.inf) > MW_TOLERANCE * (most - least)]
            values = np.array(
                [np.interp(mdp.energy_after(stored, mw), mdp.energy, table[period + 1, head]) for head in heads]
            )
            offers.append((float(mw[0]), np.diff(mw), np.diff(values) / np.diff(mw)))
        return offers

    def outcomes(self, before: Observation, commitment: Commitment, dispatch: Dispatch | None) -> Floats:
        """The period's cost plus the value to go, on each edge. With no dispatch: least cost, and storage idle."""
        lattice, period = self.lattice, before.period
        edges = lattice.edges_of(lattice.node_after(before.demand_state))
        after = physics.advance(before.fleet, commitment, before.output)
        possible = map(Conditions._make, self.chain.conditions[period, lattice.state[edges]].tolist())
        totals = []
        for k, (conditions, head) in enumerate(zip(possible, lattice.head[edges].tolist(), strict=True)):
            energy = before.plants.energy
            if dispatch and self.storage:
                conditions = conditions.less(dispatch.storage[k].sum())
                energy = np.array(
                    [
                        mdp.energy_after(stored, mw)
                        for (mdp, _), stored, mw in zip(self.storage, energy, dispatch.storage[k], strict=True)
                    ]
                )
            if dispatch and dispatch.output is not None:
                output = dispatch.output[k]
            else:
                output, _ = physics.least_cost(self.grid, conditions, commitment.low, commitment.high)
            cost = physics.settle(self.grid, conditions, commitment, output).total
            totals.append(cost + self.to_go(period + 1, head, after._replace(output=output), energy))
        return np.array(totals)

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
        node = self.lattice.node_after(before.demand_state)
        has_tripped = self.outages is not None and (commitment.override == physics.Override.TRIPPED).any()
        edges = self.lattice.edges_of(node)
        outcomes = self.outcomes(before, commitment, None if has_tripped else foreseen)
        revealed = outcomes[self.lattice.state[edges] == state]
        luck = float(revealed[0] - self.lattice.probability[before.period, edges] @ outcomes) if len(revealed) else 0.0
        if self.outages is None:
            return luck
        return luck + self._outage_luck(before, node, available, self.outages)

    def _outage_luck(self, before: Observation, node: int, available: Bools, outages: Outages) -> float:
        """Σ over units of (1 if its availability changed, less the chance of that) × what such a change costs."""
        same = (before.on, before.age + 1, before.output, before.available)
        changed = (np.zeros_like(before.on), np.where(before.on, 1, before.age + 1), before.output, ~before.available)
        if_same, if_changed = np.zeros(len(available)), np.zeros(len(available))
        unit_values(self.tables, before.period + 1, node, *same, if_same)
        unit_values(self.tables, before.period + 1, node, *changed, if_changed)
        chance = np.where(before.available, outages.failure, outages.repair)
        has_changed = available != before.available
        return float((has_changed - chance) @ (if_changed - if_same))
