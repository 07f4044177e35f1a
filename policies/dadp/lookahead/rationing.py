"""When a unit should spend a change, or stop with no start left. Its sub-MDP relaxes those rules, so it cannot say.

Each such unit is scheduled alone instead, under all its rules, at the prices that are expected from here on.
"""

from dataclasses import replace

import numpy as np

from ucsim.agents.scheduling.answers import UnitTerms
from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.fleet import ON, Fleet
from ucsim.model.case import Case
from ucsim.model.feasibility.operating_rules import UNLIMITED
from ucsim.policies.dadp.values.value_function import ValueFunction
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.conditions import net_demand
from ucsim.sim.dispatch.dispatch_rows import BALANCE
from ucsim.sim.dispatch.records import Window
from ucsim.sim.physics.plant_dynamics import Plants
from ucsim.sim.simulator import Observation

_HOURS_AHEAD = 36  # past the next midnight, when the day's allowances come back


class Rationing:
    def __init__(self, case: Case, values: ValueFunction) -> None:
        self._values, self._fleet = values, Fleet.as_simulated(case)
        assert self._fleet.rules is not None
        self.rules = self._fleet.rules
        self._plant_mw = float(Plants(case).ratings[1].sum())
        self._ahead = max(round(_HOURS_AHEAD / case.period_hours), 2)

    def must_stay_on(self, observation: Observation, node: int, may_stop: Bools) -> Bools:
        """By unit: whether it has no start left today, and would be missed.

        It would be if its best schedule stops now only given another start, or if the fleet would be short without it.
        """
        assert observation.usage is not None
        stays, lattice = np.zeros(len(may_stop), bool), self._values.lattice
        (units,) = (may_stop & (observation.usage["starts"] >= self.rules.starts)).nonzero()
        if len(units):
            chance = (lattice.tail == node) * lattice.probability[observation.period]
            fleet, terms = self._priced(observation, chance, units)
            unlimited = replace(fleet, rules=self.rules.subset(units)._replace(starts=np.full(len(units), UNLIMITED)))
            limited_on, unlimited_on = (ThermalAgents(each).answer(terms).on[:, 0] for each in (fleet, unlimited))
            stays[units] = (limited_on & ~unlimited_on) | self._avert_shortage(observation, units)
        return stays

    def _avert_shortage(self, observation: Observation, units: Ints) -> Bools:
        """Whether the shortage that each averts today is worth running until then. The dearest are let go first.

        Prices cannot show this: a marginal unit earns nothing at them, however badly it is needed.
        """
        assert observation.usage is not None
        values, fleet, first = self._values, self._fleet, observation.period
        day = fleet.limits["day"][0, first:]
        today = fleet.limits[:, first : first + int((day == day[0]).sum())]
        can_run = observation.on | ((observation.usage["starts"] < self.rules.starts) & observation.available)
        capacity = today["high"] * (today["is_barred"] == 0) * can_run[:, None]
        chance = Belief(values.chain, first, observation.demand_state).distribution(today.shape[1])
        need = net_demand(values.chain.conditions[first : first + len(chance)])
        spare = (capacity.sum(axis=0) + self._plant_mw)[:, None] - need
        is_needed = np.zeros(len(units), bool)
        for k in np.argsort(-fleet.full_load_costs()[units], kind="stable").tolist():
            without = spare - capacity[units[k], :, None]
            averted = values.grid.slope[-1] * (chance * (spare.clip(max=0) - without.clip(max=0))).sum(axis=1)
            is_needed[k] = (averted - fleet.units["cost_at_minimum"][units[k]]).cumsum().max() > 0
            spare = spare if is_needed[k] else without
        return is_needed

    def window(self, observation: Observation, node: int, window: Window) -> Window:
        """A modulating unit holds, unless its best schedule changes now. The market then says how much of the way."""
        (low, high), lattice = window, self._values.lattice
        (units,) = (self.rules.modulates & observation.on & (low < high)).nonzero()
        if not len(units):
            return window
        pattern = lattice.patterns.nearest(observation.available) if lattice.patterns else 0
        is_revealed = (lattice.state == observation.demand_state) & (lattice.pattern == pattern)
        from_node = is_revealed & (lattice.tail == node)  # there is no such edge if demand left the chain
        fleet, terms = self._priced(observation, (from_node if from_node.any() else is_revealed).astype(float), units)
        agents = ThermalAgents(fleet)
        agents.forced[:, 0] = ON
        best, last = agents.answer(terms), observation.output[units]
        target = np.where(best.bound < np.inf, best.output[:, 0], last)
        low, high = low.copy(), high.copy()
        low[units], high[units] = np.sort([last, target], axis=0).clip(low[units], high[units])
        return low, high

    def _priced(self, observation: Observation, chance: Floats, units: Ints) -> tuple[Fleet, UnitTerms]:
        """The units from now on, and their expected terms. `chance` is by this period's edge."""
        values, lattice, first = self._values, self._values.lattice, observation.period
        periods, by_period = range(first, min(first + self._ahead, len(lattice.probability))), []
        for period in periods:
            if period > first:
                chance = np.bincount(lattice.head, chance, lattice.nodes)[lattice.tail] * lattice.probability[period]
            by_period.append(chance @ values.dispatch_prices[period] / chance.sum())
        by_row, rows = self._fleet.hours * np.array(by_period).T, values.dispatcher.rows
        terms = UnitTerms.of(by_row[None, BALANCE])
        if rows is not None:
            energy = rows.factors(values.prices.limits)[1][:, rows.unit_bus[units]].T @ by_row
            paid = UnitTerms.under(rows.requirements, terms.energy, by_row[rows.required].clip(0))
            terms = paid.picked(units)._replace(energy=energy)
        limits = self._fleet.limits[:, periods.start : periods.stop]
        return replace(self._fleet, initial=observation.fleet, limits=limits).subset(units), terms
