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
from ucsim.model.residual import Residual
from ucsim.model.unit import MW_TOLERANCE
from ucsim.policies.dadp.pricing import FINE
from ucsim.policies.dadp.value_tables import unit_values, value_tables
from ucsim.scenarios.events import Outages
from ucsim.scenarios.lattice import Lattice
from ucsim.sim import physics
from ucsim.sim.grid import grid_of
from ucsim.sim.physics import Commitment, FleetState
from ucsim.sim.plant_dynamics import Plants
from ucsim.sim.simulator import Observation


@dataclass(frozen=True)
class Prices:
    """All that is learned. The value tables follow from it in one pass."""

    lattice: Lattice
    energy: Floats
    """Per MWh by [period, edge]."""
    charges: Floats | None = None
    """Extra costs of running by [unit, period, node], which settle a lumpy fleet."""
    expected_charge: Floats | None = None
    """Their expected total by [period, node]. It is no real cost, so values leave it out."""

    def along(self, path: Ints) -> Floats:
        return np.asarray(self.energy[np.arange(len(path)), self.lattice.along(path)])


class Dispatch(NamedTuple):
    """By [case considered, unit or storage]."""

    output: Floats | None
    """None for least cost."""
    storage: Floats


class ValueFunction:
    def __init__(self, case: Case, prices: Prices) -> None:
        self.prices, self.lattice, self.grid = prices, prices.lattice, grid_of(case)
        self.plants, self.outages, host = Plants(case), Outages.of(case), MdpHost(case)
        agent_units = first_twins(case) if prices.charges is None else range(len(case.units))
        priced = priced_lattice(self.lattice, prices.energy, case.period_hours)
        self.tables = value_tables([host.agent(unit, FINE) for unit in agent_units], priced, prices.charges)
        self.storage = [
            (mdp := StorageMdp(store, case.period_hours), mdp.solve(priced)[2]) for store in self.plants.stores
        ]
        residual = Residual(self.grid.knot, self.grid.knot_cost, self.grid.slope)
        payments = case.period_hours * (prices.energy * self.lattice.load + residual.dual_value(prices.energy))
        if prices.expected_charge is not None:
            payments -= prices.expected_charge[:, self.lattice.tail]
        self._demand_part, self._by_unit = self.lattice.expected_from(payments), np.zeros(len(case.units))

    def to_go(self, period: int, node: int, fleet: FleetState, energy: Iterable[float]) -> float:
        """An estimate of the least expected cost from `period` on."""
        total = unit_values(self.tables, period, node, *fleet, self._by_unit) + self._demand_part[period, node]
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
        lattice, period, totals = self.lattice, before.period, []
        edges = lattice.edges_of(lattice.node_after(before.demand_state))
        after = physics.advance(before.fleet, commitment.on, before.output)
        for k, (demand, head) in enumerate(
            zip(lattice.load[period, edges].tolist(), lattice.head[edges].tolist(), strict=True)
        ):
            energy = before.plants.energy
            if dispatch and self.storage:
                demand -= dispatch.storage[k].sum()
                energy = np.array(
                    [
                        mdp.energy_after(stored, mw)
                        for (mdp, _), stored, mw in zip(self.storage, energy, dispatch.storage[k], strict=True)
                    ]
                )
            if dispatch and dispatch.output is not None:
                output = dispatch.output[k]
            else:
                output, _ = physics.least_cost(self.grid, period, demand, commitment.low, commitment.high)
            cost = physics.settle(self.grid, period, demand, commitment, output).total
            totals.append(
                cost + self.to_go(period + 1, head, FleetState(after.on, after.age, output, after.available), energy)
            )
        return np.array(totals)

    def luck(
        self,
        before: Observation,
        commitment: Commitment,
        foreseen: Dispatch | None,
        state: int,
        available: Bools,
    ) -> float:
        """How much worse the period's events were than the average ones.

        Nothing in the outcomes depends on the revealed demand, and outages are independent of it, so this has
        mean zero under any policy. A state that cannot occur counts for nothing.
        """
        node = self.lattice.node_after(before.demand_state)
        has_tripped = self.outages is not None and (commitment.override == physics.Override.TRIPPED).any()
        edges, outcomes = (
            self.lattice.edges_of(node),
            self.outcomes(before, commitment, None if has_tripped else foreseen),
        )
        revealed = outcomes[self.lattice.state[edges] == state]
        luck = float(revealed[0] - self.lattice.probability[before.period, edges] @ outcomes) if len(revealed) else 0.0
        if self.outages is None:
            return luck
        # What each unit's value would be if its availability changed, and if it did not.
        same = physics.advance(before.fleet, before.on, before.output)
        changed = physics.advance(
            before.fleet._replace(available=~before.available), np.zeros_like(before.on), before.output
        )
        values_by_case = np.zeros((2, len(available)))
        for fleet, values in zip((same, changed), values_by_case, strict=True):
            unit_values(self.tables, before.period + 1, node, *fleet, values)
        chance = np.where(before.available, self.outages.failure, self.outages.repair)
        return luck + float(((available != before.available) - chance) @ (values_by_case[1] - values_by_case[0]))
