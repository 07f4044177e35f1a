"""The rows that DADP prices where more than the balance ties the agents together.

Prices are by [row, period, edge]. The rows are the fixed ones of `DispatchRows`, then one for the water that reaches
each reservoir from others, then one for each watched limit of a line.
"""

import numpy as np

from ucsim.agents.mdp.agent_prices import AgentPrices, Congestion
from ucsim.agents.mdp.mdp_fleet import FleetResponse
from ucsim.agents.mdp.plant_mdps import PlantMdps
from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.flow_factors import Limit
from ucsim.scenarios.lattice import Lattice
from ucsim.sim.dispatch_rows import BALANCE, DispatchRows, Outcomes
from ucsim.solvers.row_ascent import SlackRows


def has_price_rows(case: Case) -> bool:
    return bool(case.network) or case.prices_reserve() or bool(case.hydro_valleys and PlantMdps(case).links)


class PriceRows:
    def __init__(self, case: Case, limits: tuple[Limit, ...] = ()) -> None:
        self.dispatch, self.limits = DispatchRows(case), limits
        self._water = slice(self.dispatch.fixed_rows, self.dispatch.fixed_rows + PlantMdps(case).links)

    @property
    def count(self) -> int:
        return self._water.stop + len(self.limits)

    def first_prices(self, energy: Floats) -> Floats:
        prices = np.zeros((self.count, *energy.shape))
        prices[: self.dispatch.fixed_rows] = self.dispatch.first_prices()[:, None, None]
        prices[BALANCE] = energy
        return prices

    def without_water(self, prices: Floats) -> Floats:
        """Just the rows of a dispatch."""
        return np.concatenate([prices[: self._water.start], prices[self._water.stop :]])

    def for_agents(self, prices: Floats) -> AgentPrices:
        reserve, by_bus = self.dispatch.reserve_row, self._factors()[1]
        located = [row for row, factors in enumerate(by_bus) if row != BALANCE and factors.any()]
        congestion = Congestion(prices[located], by_bus[located]) if located else None
        return AgentPrices(
            prices[BALANCE], None if reserve is None else prices[reserve], congestion, prices[self._water]
        )

    def slack_rows(self, lattice: Lattice) -> SlackRows:
        """With an outcome for each [period, edge]."""
        by_group, _, room = self._factors()
        chain, variables = lattice.demand, self.dispatch.variables
        conditions = chain.conditions.reshape(-1, chain.conditions.shape[-1])
        by_bus = chain.bus_renewables
        periods = np.arange(len(chain.levels)).repeat(chain.levels.shape[1])
        outcomes = Outcomes.of(periods, conditions, None if by_bus is None else np.concatenate(by_bus))
        by_state = self.dispatch.ranges(outcomes)
        low, high = (
            mw.reshape(*chain.levels.shape, -1)[:, lattice.state].reshape(-1, len(variables)) for mw in by_state
        )
        most_spare = room.copy()
        if self.dispatch.reserve_row is not None:
            most_spare[self.dispatch.reserve_row] = np.inf
        factors = np.ascontiguousarray(by_group[:, variables["group"]].T)
        return SlackRows(factors, variables["cost"].copy(), low, high, -room, most_spare)

    def needed(self, lattice: Lattice) -> Floats:
        """What each row asks of the agents and the system's variables, by [row, period, edge]."""
        needed = (self._factors()[1] @ self.dispatch.load_share.T)[..., None] * lattice.load
        if (required := self.dispatch.required_reserve) is not None:
            needed[self.dispatch.reserve_row] = required[:, None]
        return np.asarray(needed)

    def slack(self, lattice: Lattice, response: FleetResponse) -> Floats:
        """What the agents leave of that."""
        slack = self.needed(lattice) - np.tensordot(self._factors()[1], self.by_bus(response), 1)
        if self.dispatch.reserve_row is not None:
            slack[self.dispatch.reserve_row] -= response.top - response.by_bus.sum(axis=0)
        slack[self._water] = response.plants.water_slack
        return np.asarray(slack)

    def by_bus(self, response: FleetResponse) -> Floats:
        """The MW of the units and the plants, by [bus, period, edge]."""
        output = response.by_bus.copy()
        for bus, mw in zip(self.dispatch.plant_bus, response.plants.output, strict=True):
            output[bus] += mw
        return output

    def payments(self, lattice: Lattice, prices: Floats, slack_rows: SlackRows) -> Floats:
        """By [period, edge], for an hour: the part of the dual function that is not the agents'."""
        system = slack_rows.dual_value(by_outcome(prices)).reshape(prices.shape[1:])
        return np.asarray((prices * self.needed(lattice)).sum(axis=0) + system)

    def _factors(self) -> tuple[Floats, Floats, Floats]:
        """Those of `DispatchRows`, with zeros for the rows of water."""
        at = [self._water.start] * (self._water.stop - self._water.start)
        by_group, by_bus, room = (np.insert(part, at, 0.0, axis=0) for part in self.dispatch.factors(self.limits))
        return by_group, by_bus, room


def by_outcome(by_row: Floats) -> Floats:
    """From [row, period, edge] to [period and edge, row]."""
    return np.ascontiguousarray(by_row.reshape(len(by_row), -1).T)
