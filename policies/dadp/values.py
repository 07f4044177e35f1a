"""The value function that a set of prices implies, and its use as a control variate."""

from dataclasses import dataclass

import numpy as np

from ucsim.agents.mdp_fleet import MdpHost, first_twins
from ucsim.agents.priced_lattice import priced_lattice
from ucsim.model.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.residual import Residual
from ucsim.policies.dadp.pricing import FINE
from ucsim.policies.dadp.tables import value_tables, value_to_go
from ucsim.scenarios.lattice import Lattice
from ucsim.sim import physics
from ucsim.sim.grid import grid_of
from ucsim.sim.physics import Commitment, FleetState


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


class ValueFunction:
    def __init__(self, case: Case, prices: Prices) -> None:
        self.prices, self.lattice, self.grid = prices, prices.lattice, grid_of(case)
        host = MdpHost(case)
        owners = first_twins(case) if prices.charges is None else range(len(case.units))
        priced = priced_lattice(self.lattice, prices.energy, case.period_hours)
        self.tables = value_tables([host.agent(owner, FINE) for owner in owners], priced, prices.charges)
        residual = Residual(self.grid.knot, self.grid.knot_cost, self.grid.slope)
        payments = case.period_hours * (
            prices.energy * self.lattice.load + residual.dual_value(prices.energy)
        )
        if prices.expected_charge is not None:
            payments -= prices.expected_charge[:, self.lattice.tail]
        self._demand_part = self.lattice.expected_from(payments)

    def to_go(self, period: int, node: int, fleet: FleetState) -> float:
        """An estimate of the least expected cost from `period` on."""
        return value_to_go(self.tables, period, node, *fleet) + float(self._demand_part[period, node])

    def outcomes(
        self, period: int, node: int, fleet: FleetState, commitment: Commitment, dispatch: Floats | None
    ) -> Floats:
        """The period's cost plus the value to go, on each edge of the node.

        `dispatch` is by [edge of the node, unit]; least cost is assumed without it.
        """
        lattice, edges = self.lattice, self.lattice.edges_of(node)
        age = physics.advance(fleet, commitment.on, fleet.output).age
        totals = []
        for k, (demand, head) in enumerate(
            zip(lattice.load[period, edges], lattice.head[edges], strict=True)
        ):
            if dispatch is None:
                output, _ = physics.least_cost(self.grid, period, demand, commitment.low, commitment.high)
            else:
                output = dispatch[k]
            cost = physics.settle(self.grid, period, demand, commitment, output).total
            totals.append(cost + self.to_go(period + 1, head, FleetState(commitment.on, age, output)))
        return np.array(totals)

    def luck(self, period: int, node: int, state: int, outcomes: Floats) -> float:
        """How much worse the revealed state is than the average one.

        The outcomes are fixed before the reveal, so this has mean zero under any policy. A state that
        cannot occur counts for nothing.
        """
        edges = self.lattice.edges_of(node)
        revealed = outcomes[self.lattice.state[edges] == state]
        return (
            float(revealed[0] - self.lattice.probability[period, edges] @ outcomes) if len(revealed) else 0.0
        )
