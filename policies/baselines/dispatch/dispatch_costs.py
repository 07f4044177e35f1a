"""What dispatch would cost in many outcomes of the coming periods, under the lines' limits and the price of reserve."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.coupling.bus_offers import SHED
from ucsim.model.coupling.requirement_rows import RequirementRows
from ucsim.scenarios.conditions import Outcomes
from ucsim.sim.dispatch.dispatch_lp import Blocks, Cleared, DispatchLp, UnitBlocks
from ucsim.sim.dispatch.dispatch_rows import SHORTFALL, DispatchRows, Standing, summed_by
from ucsim.sim.dispatch.fuel_blocks import FuelBlocks
from ucsim.sim.dispatch.records import Task, Window
from ucsim.sim.physics.grid import Grid

_CHORDS = 4  # of a quadratic cost. These LPs are many, and only guide a choice.


class Prospects(NamedTuple):
    """Outcomes of one or more periods. Each array is by outcome first."""

    period: Ints
    outcomes: Outcomes
    plant_mw: Floats
    """By [outcome, plant]."""
    energy: Floats | None = None
    """By [outcome, storage], if it is known."""

    @staticmethod
    def certain(task: Task) -> "Prospects":
        energy = None if task.energy is None else task.energy[None]
        return Prospects(np.array([task.period]), task.outcome, task.plant_mw[None], energy)

    @staticmethod
    def by_bus(period: Ints, chance: Floats, demand: Floats, renewables: Floats, plant_mw: Floats) -> "Prospects":
        """`renewables` are MW by [outcome, bus, least or most]."""
        conditions = np.column_stack([demand, renewables.sum(axis=1)])
        return Prospects(period, Outcomes(conditions, chance, renewables), plant_mw)

    @property
    def chance(self) -> Floats:
        return self.outcomes.chance

    def only(self, chosen: Ints | Bools) -> "Prospects":
        energy = None if self.energy is None else self.energy[chosen]
        return Prospects(self.period[chosen], self.outcomes.only(chosen), self.plant_mw[chosen], energy)

    def on_one_bus(self) -> "Prospects":
        return self._replace(outcomes=self.outcomes._replace(bus_renewables=None))


class Priced(NamedTuple):
    """By outcome. Where the lines cannot feed the plants, the cost is infinite and the rest is zero."""

    cost: Floats
    """Per hour, beyond that of the units' least outputs."""
    energy: Floats
    """By [outcome, unit]: the worth of a MWh at its bus, less that of the room which it uses up."""
    room: Floats
    is_congested: Bools
    lacking: Floats
    """The MW of load that is shed, and of reserve that is missing."""


class DispatchCosts:
    """It leaves out the requirements that only statuses count toward, since no dispatch changes their cost."""

    def __init__(self, case: Case, grid: Grid) -> None:
        requirements = RequirementRows.priced_in_dispatch(case)
        self.rows = DispatchRows(case, requirements)
        self.fuel = FuelBlocks(grid, _CHORDS)

    def price(self, prospects: Prospects, low: Floats, high: Floats, top: Floats) -> Priced:
        """For windows by [outcome, unit]. A unit holds reserve up to its `top`."""
        rows, cleared = self.rows, self.clear(prospects, low, (low, top), self.fuel.within(prospects.period, low, high))
        is_solved = cleared.cost[:, None] < np.inf
        is_lacking = np.isin(rows.variables["kind"], (SHED, SHORTFALL))
        return Priced(
            cleared.cost,
            cleared.group_prices[:, rows.unit_group],
            cleared.duals[:, rows.required] @ rows.requirements.room_weights,
            cleared.is_congested,
            np.where(is_solved, cleared.system[:, is_lacking], 0.0).sum(axis=1),
        )

    def clear(
        self, prospects: Prospects, output: Floats, ends: Window, blocks: UnitBlocks, others: Blocks | None = None
    ) -> Cleared:
        """The cheapest use of `blocks`, which come on top of `output` by [outcome, unit]. Reserve reaches to `ends`."""
        rows = self.rows
        buses = np.append(rows.unit_bus, rows.plant_bus)
        given = summed_by(buses, np.hstack([output, prospects.plant_mw]), rows.bus_count)
        standing = Standing(ends[1] > 0, output, *ends, prospects.plant_mw, prospects.energy)
        return DispatchLp(rows, prospects.period, prospects.outcomes).clear(standing, given, blocks, others)
