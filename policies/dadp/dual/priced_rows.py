"""The rows that DADP prices, and the part of the dual function that is not the agents'.

Prices are by [row, period, edge]. The rows are the fixed ones of `DispatchRows`, then one for the water that reaches
each reservoir from others, then one for each watched limit of a line.
"""

import numpy as np

from ucsim.agents.mdp.agent_prices import AgentPrices, SharedPrices, WeighedPrices
from ucsim.agents.mdp.mdp_fleet import FleetResponse
from ucsim.agents.mdp.plants.plant_mdps import PlantMdps
from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.coupling.flow_factors import Limit
from ucsim.model.coupling.requirement_rows import RequirementRows, ties_more_than_balance
from ucsim.model.coupling.residual import Residual, imbalance_prices, residual_around
from ucsim.scenarios.conditions import renewables_by_state
from ucsim.scenarios.lattice import Lattice
from ucsim.sim.dispatch.dispatch_rows import BALANCE, DispatchRows, RowFactors
from ucsim.solvers.row_ascent import SlackRows


def prices_more_than_balance(case: Case) -> bool:
    """Whether more than the balance of one bus has a price."""
    return ties_more_than_balance(case) or bool(case.hydro_valleys and PlantMdps(case).links)


class PricedRows:
    def __init__(self, case: Case, limits: tuple[Limit, ...] = ()) -> None:
        self.dispatch, self.limits = DispatchRows(case, RequirementRows.priced(case)), limits
        self._water = slice(self.dispatch.fixed_rows, self.dispatch.fixed_rows + PlantMdps(case).links)
        self._hours = case.period_hours
        self._kept: tuple[Lattice, int, SlackRows] | None = None
        self.residual = residual_by_state(case)
        self.is_balance_alone = not prices_more_than_balance(case)
        """If so, the `residual` gives the offers' part in closed form."""

    @property
    def count(self) -> int:
        return self._water.stop + len(self.limits)

    def first_prices(self, energy: Floats) -> Floats:
        prices = np.zeros((self.count, *energy.shape))
        prices[: self.dispatch.fixed_rows] = self.dispatch.first_prices()[:, None, None]
        prices[BALANCE] = energy
        return prices

    def widened(self, prices: Floats) -> Floats:
        """With zeros for the limits that have been given a price since."""
        added = self.count - len(prices)
        return np.pad(prices, ((0, added), (0, 0), (0, 0))) if added else prices

    def without_water(self, prices: Floats) -> Floats:
        """Just the rows of a dispatch."""
        return np.concatenate([prices[: self._water.start], prices[self._water.stop :]])

    def for_agents(self, prices: Floats, dispatch_band: float = 0.0) -> AgentPrices:
        prices, requirements, by_bus = self.widened(prices), self.dispatch.requirements, self._factors()[1]
        required, weights = prices[self.dispatch.required], requirements.room_weights
        located = [row for row, factors in enumerate(by_bus) if row != BALANCE and factors.any()]
        return AgentPrices(
            prices[BALANCE],
            np.tensordot(weights, required, 1) if weights.any() else None,
            SharedPrices(required, requirements.running_weights) if requirements.counts_running else None,
            SharedPrices(prices[located], by_bus[located]) if located else None,
            prices[self._water],
            dispatch_band,
            WeighedPrices(required, requirements.weighed, self.dispatch.plant_provider)
            if requirements.weighed
            else None,
        )

    def slack_rows(self, lattice: Lattice) -> SlackRows:
        """With an outcome for each [period, edge]."""
        if self._kept is None or self._kept[0] is not lattice or self._kept[1] != self.count:
            self._kept = lattice, self.count, self._slack_rows(lattice)
        return self._kept[2]

    def _slack_rows(self, lattice: Lattice) -> SlackRows:
        by_group, _, room, is_open = self._factors()
        chain, variables = lattice.demand, self.dispatch.variables
        periods, states = np.indices(chain.levels.shape).reshape(2, -1)
        outcomes = chain.outcomes(periods, states, np.ones(len(states)))
        low, high = (
            mw.reshape(*chain.levels.shape, -1)[:, lattice.state].reshape(-1, len(variables))
            for mw in self.dispatch.ranges(periods, self.dispatch.loads(periods, outcomes), outcomes)
        )
        factors = np.ascontiguousarray(by_group[:, variables["group"]].T)
        costs = self.dispatch.costs(np.arange(len(lattice.load)).repeat(len(lattice.state)))
        return SlackRows(factors, costs.copy(), low, high, -room, np.where(is_open, np.inf, room))

    def needed(self, lattice: Lattice) -> Floats:
        """What each row asks of the agents and the system's variables, by [row, period, edge]."""
        needed = (self._factors()[1] @ self.dispatch.load_share.T)[..., None] * lattice.load
        needed[self.dispatch.required] = self.dispatch.requirements.needed[..., None]
        if self.dispatch.weighed and len(self.dispatch.of_offers):
            rows = self.slack_rows(lattice)
            offered = np.transpose(self.dispatch.offered_room(rows.low, rows.high))
            needed[self.dispatch.required] -= offered.reshape(-1, *lattice.load.shape)
        for row, floor in self.dispatch.floors(np.arange(len(lattice.load)), self.limits):
            needed[row + self._water.stop - self._water.start] += floor[:, None]
        return np.asarray(needed)

    def slack(self, lattice: Lattice, response: FleetResponse) -> Floats:
        """What the agents leave of that."""
        slack = self.needed(lattice) - np.tensordot(self._factors()[1], self.by_bus(response), 1)
        room_taken = self.dispatch.requirements.room_weights[:, None, None] * response.by_bus.sum(axis=0)
        slack[self.dispatch.required] -= response.credit - room_taken
        slack[self._water] = response.plants.water_slack
        return np.asarray(slack)

    def by_bus(self, response: FleetResponse) -> Floats:
        """The MW of the units and the plants, by [bus, period, edge]."""
        output = response.by_bus.copy()
        for bus, mw in zip(self.dispatch.plant_bus, response.plants.output, strict=True):
            output[bus] += mw
        return output

    def payments(self, lattice: Lattice, prices: Floats) -> Floats:
        """By [period, edge]: what demand and the requirements pay, less what the system's variables earn at best."""
        if self.is_balance_alone:
            by_edge = self.residual._replace(knot=self.residual.knot[:, lattice.state])
            return np.asarray(self._hours * (prices[BALANCE] * lattice.load + by_edge.dual_value(prices[BALANCE])))
        prices = self.widened(prices)
        system = self.slack_rows(lattice).dual_value(by_outcome(prices)).reshape(prices.shape[1:])
        return np.asarray(self._hours * ((prices * self.needed(lattice)).sum(axis=0) + system))

    def _factors(self) -> RowFactors:
        """Those of `DispatchRows`, with zeros for the rows of water."""
        at = [self._water.start] * (self._water.stop - self._water.start)
        return RowFactors._make(np.insert(part, at, 0, axis=0) for part in self.dispatch.factors(self.limits))


def residual_by_state(case: Case) -> Residual:
    """Its knots are by [period, state, k]."""
    low, high = np.moveaxis(renewables_by_state(case), -1, 0)
    return residual_around(low, high, imbalance_prices(case))


def by_outcome(by_row: Floats) -> Floats:
    """From [row, period, edge] to [period and edge, row]."""
    return np.ascontiguousarray(by_row.reshape(len(by_row), -1).T)
