"""Keeping a leaking storage at its minimum on a network, where shedding frees no more power than the load.

A storage at its minimum must be charged as fast as it leaks, and with every unit off there may be nothing to charge it
with. So it must hold enough to last until a unit could run again, and a unit is called on before it holds less.
"""

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.scenarios.conditions import RENEWABLE_HIGH
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Commitment, FleetState, Override
from ucsim.sim.physics.grid import Grid

_ROUNDING = 1e-9  # of a storage's minimum


class LeakGuard:
    def __init__(self, case: Case, grid: Grid, may_be_dark: Bools) -> None:
        """`may_be_dark` is by period: whether renewables may give too little to make up for the leaks."""
        self._grid, self._may_be_dark, self._hours = grid, may_be_dark, case.period_hours
        stores = list(case.storage.values())
        self._minimum = np.array([store.energy_minimum for store in stores])
        self._retention = np.array([store.retention(case.period_hours) for store in stores])
        self._efficiency = np.array([store.discharge_efficiency for store in stores])

    @staticmethod
    def of(case: Case, grid: Grid) -> "LeakGuard | None":
        """None if no storage can be left without power. A valley counts as a source."""
        leak_mw = sum(store.holding_mw(case.period_hours) for store in case.storage.values())
        if not (case.network and case.demand_chain and leak_mw) or case.hydro_valleys:
            return None
        return LeakGuard(case, grid, MarkovDemand.of(case).conditions[..., RENEWABLE_HIGH].min(axis=1) < leak_mw)

    def commit(self, fleet: FleetState, energy: Floats, request: Bools, period: int) -> Commitment:
        """As asked, but with the unit that can run soonest, if a storage could not last without one."""
        asked = one_period.commit(self._grid, fleet, request, period)
        needed = self._lasting_energy(fleet, asked, period, period)
        if (self._retention * energy >= (1 - _ROUNDING) * needed).all():
            return asked
        offered = one_period.commit(self._grid, fleet, np.ones_like(request), period)
        wait = np.where(offered.is_wanted & (self._grid.units["maximum"] > 0), offered.pending, np.inf)
        unit = np.lexsort((self._grid.units["minimum"], ~fleet.on, wait))[0]
        if wait[unit] == np.inf or asked.is_wanted[unit]:
            return asked
        commitment = one_period.commit(self._grid, fleet, request | (np.arange(len(request)) == unit), period)
        commitment.override[unit] = Override.STORAGE_MINIMUM
        return commitment

    def most_discharge(self, fleet: FleetState, commitment: Commitment, energy: Floats, period: int) -> Floats:
        """MW by storage."""
        spare = self._retention * energy - self._lasting_energy(fleet, commitment, period, period + 1)
        return np.asarray(spare.clip(0) * self._efficiency / self._hours)

    def _lasting_energy(self, fleet: FleetState, commitment: Commitment, period: int, first: int) -> Floats:
        """By storage: what it needs at the end of `period`, or 0 if there is surely power from the period `first`."""
        if not commitment.high.any():
            idle = self._idle_periods(fleet, commitment)[fleet.available].min(initial=len(self._may_be_dark))
            if len(dark := self._may_be_dark[first : period + 1 + idle].nonzero()[0]):
                return np.asarray(self._minimum / self._retention ** (first + dark[-1] - period))
        return np.zeros(len(self._minimum))

    def _idle_periods(self, fleet: FleetState, commitment: Commitment) -> Ints:
        """By unit, all of them off: in how many of the next periods it cannot run."""
        units, time_off = self._grid.units, np.where(fleet.on, 1, fleet.age + 1)
        if_ordered_next = np.maximum(units["min_down"] - time_off, units["notice"])
        return np.asarray(np.where(commitment.pending > 0, commitment.pending - 1, if_ordered_next))
