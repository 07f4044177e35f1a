"""Thermal units as agents, on the exact dynamic programme."""

import numpy as np

from ucsim.agents.scheduling import unit_dp
from ucsim.agents.scheduling.answers import Answers
from ucsim.arrays import Floats, Ints
from ucsim.formulation.fleet import Fleet


class ThermalAgents:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.forced = fleet.forced()
        self._work = _workspace(fleet.periods, tables=32, rows=128)

    def __len__(self) -> int:
        return len(self.fleet.units)

    def answer(self, energy: Floats, reserve: Floats) -> Answers:
        return self._solve(self.fleet, self.forced, energy, reserve)

    def answer_forced(self, units: Ints, forced: Ints, energy: Floats, reserve: Floats) -> Answers:
        """Some units' answers with further statuses forced. `bound` is infinite where that is impossible."""
        already_forced = self.forced[units]
        answers = self._solve(
            self.fleet.subset(units), np.where(already_forced < 0, forced, already_forced), energy, reserve
        )
        conflicts = (already_forced >= 0) & (forced >= 0) & (already_forced != forced)
        answers.bound[conflicts.any(axis=1)] = np.inf
        return answers

    def _solve(self, fleet: Fleet, forced: Ints, energy: Floats, reserve: Floats) -> Answers:
        energy, reserve = np.ascontiguousarray(energy, float), np.ascontiguousarray(reserve, float)
        batch = unit_dp.PricedFleet(
            fleet.units,
            fleet.pieces,
            fleet.tiers,
            fleet.limits,
            *fleet.initial[:3],
            forced,
            energy,
            reserve,
            fleet.hours,
        )
        while True:
            value, on, output = np.zeros(len(forced)), np.zeros(forced.shape, bool), np.zeros(forced.shape)
            if unit_dp.solve_units(batch, self._work, value, on, output):
                break
            # The workspace overflowed: double it and solve again.
            tables, rows, _ = self._work.tables.shape
            self._work = _workspace(fleet.periods, 2 * tables, 2 * rows)
        headroom = fleet.headroom(on, output)
        return Answers(
            cost=value + (energy * output).sum(axis=1) + headroom @ reserve,
            output=output,
            reserve=headroom,
            on=on,
            bound=value,
            piece=np.zeros(len(on), int),
            detail=np.zeros(len(on), object),
        )


def _workspace(periods: int, tables: int, rows: int) -> unit_dp.Workspace:
    return unit_dp.Workspace(
        np.zeros((tables, rows, 3)),
        np.zeros(tables, unit_dp.HEAD),
        np.arange(unit_dp.SPARE_TABLES, tables),
        np.zeros(periods + 1, unit_dp.PERIOD),
    )
