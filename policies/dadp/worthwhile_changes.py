"""When a modulating unit should spend a change. Its sub-MDP relaxes that rule, so its values cannot say."""

from dataclasses import replace

import numpy as np

from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.arrays import Floats, Ints
from ucsim.formulation.fleet import ON, Fleet
from ucsim.model.case import Case
from ucsim.policies.dadp.values import ValueFunction
from ucsim.sim.dispatch_rows import BALANCE
from ucsim.sim.dispatcher import Window
from ucsim.sim.simulator import Observation

_HOURS_AHEAD = 36  # past the next midnight, when the day's changes come back


class WorthwhileChanges:
    """Each unit is scheduled alone, under all its rules, at the prices that are expected from here on."""

    def __init__(self, case: Case, values: ValueFunction) -> None:
        self._values, self._fleet = values, Fleet.as_simulated(case)
        assert self._fleet.rules is not None
        self._modulates = self._fleet.rules.modulates
        self._ahead = max(round(_HOURS_AHEAD / case.period_hours), 2)

    def window(self, observation: Observation, node: int, window: Window) -> Window:
        """A unit holds, unless that schedule changes now. It may then go up to as far, and the market says how far."""
        (low, high), t = window, observation.period
        (units,) = (self._modulates & observation.on & (low < high)).nonzero()
        if not len(units):
            return window
        energy = self._expected_prices(observation, node, units)
        whole = replace(self._fleet, initial=observation.fleet, limits=self._fleet.limits[:, t : t + energy.shape[1]])
        agents = ThermalAgents(whole.subset(units))
        agents.forced[:, 0] = ON
        best = agents.answer(whole.hours * energy, np.zeros(energy.shape[1]))
        last = observation.output[units]
        target = np.where(best.bound < np.inf, best.output[:, 0], last)
        low, high = low.copy(), high.copy()
        low[units], high[units] = np.sort([last, target], axis=0).clip(low[units], high[units])
        return low, high

    def _expected_prices(self, observation: Observation, node: int, units: Ints) -> Floats:
        """Per MWh by [unit, period from now], given the demand that was revealed at `node`."""
        values, lattice, t = self._values, self._values.lattice, observation.period
        chance = ((lattice.tail == node) & (lattice.state == observation.demand_state)).astype(float)
        if not chance.any():  # a move that the chain does not have
            chance = (lattice.state == observation.demand_state).astype(float)
        by_row = []
        for period in range(t, min(t + self._ahead, len(lattice.probability))):
            if period > t:
                chance = np.bincount(lattice.head, chance, lattice.nodes)[lattice.tail] * lattice.probability[period]
            by_row.append(chance @ values.dispatch_prices[period] / chance.sum())
        prices, rows = np.array(by_row).T, values.dispatcher.rows
        if rows is None or values.prices.rows is None:
            return np.asarray(prices[None, BALANCE])
        return np.asarray(rows.factors(values.prices.limits)[0][:, rows.unit_group[units]].T @ prices)
