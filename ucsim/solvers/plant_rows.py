"""Valleys, storage and located renewables as parts of a linear programme."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from ucsim.model.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.plants import Storage, Valley
from ucsim.sim.plants import PlantState, turbine_curve
from ucsim.solvers.linear import Programme, Solution, Term, shifted


class Operation(NamedTuple):
    """What one plant does. Blending two operations blends every field."""

    cost: float
    output: Floats
    detail: Floats
    """By [the plant's own quantity, period]."""


class PlantVariables(NamedTuple):
    output: list[Term]
    cost: list[Term]
    fixed_cost: float
    detail: list[list[Term]]

    def read(self, solution: Solution) -> Operation:
        output = solution.of(self.output)
        detail = np.array([solution.of(terms) + 0 * output for terms in self.detail]).reshape(-1, len(output))
        return Operation(self.fixed_cost + float(np.sum(solution.of(self.cost))), output, detail)


class Plant(Protocol):
    @property
    def is_convex(self) -> bool: ...

    @property
    def mw_range(self) -> tuple[Floats, Floats]:
        """Bounds on its output, by period."""
        ...

    def add(self, programme: Programme) -> PlantVariables:
        """Its variables and rows. The caller adds the cost."""
        ...

    def flows(self, detail: Floats) -> Floats:
        """Its part of the simulator's decision, by [decision, period]."""
        ...

    def window(self, periods: slice, state: PlantState) -> Self: ...


@dataclass(frozen=True)
class ValleyPlant:
    valley: Valley
    hours: float
    rows: slice
    """Its reservoirs among all the case's."""
    inflow: Floats
    volume: Floats
    in_transit: Floats

    @property
    def is_convex(self) -> bool:
        return not any(own.discrete for own in self.valley.reservoirs.values())

    @property
    def mw_range(self) -> tuple[Floats, Floats]:
        reservoirs, periods = self.valley.reservoirs.values(), self.inflow.shape[1]
        pumping = sum(own.pump.mw for own in reservoirs if own.pump)
        return np.full(periods, -pumping), np.full(periods, sum(turbine_curve(own)[1][-1] for own in reservoirs))

    def add(self, programme: Programme) -> PlantVariables:
        names, hours, periods = list(self.valley.reservoirs), self.hours, self.inflow.shape[1]
        reservoirs = list(self.valley.reservoirs.values())
        known, fixed_cost = hours * self.inflow, 0.0
        known[:, 0] += self.volume
        balance: list[list[Term]] = [[] for _ in names]
        output: list[Term] = []
        cost: list[Term] = []
        detail: list[list[Term]] = []
        for r, own in enumerate(reservoirs):
            flow, mw = turbine_curve(own)
            # The share of each step of the curve that is in use.
            steps = programme.variables((len(flow) - 1, periods), 0, 1, integer=own.discrete)
            programme.rows(steps[1:].shape, [(1.0, steps[1:]), (-1.0, steps[:-1])], high=0, where=own.discrete)
            spill = programme.variables((periods,), 0, np.inf)
            pump = programme.variables((periods,), 0, own.pump.flow if own.pump else 0.0)
            volume = programme.variables((periods,), own.volume_minimum, own.volume_maximum)
            release: list[Term] = [(1.0, spill), *zip(np.diff(flow), steps, strict=True)]
            generated: list[Term] = list(zip(np.diff(mw), steps, strict=True))
            balance[r] += [(1.0, volume), (-1.0, shifted(volume, 1)), (-hours, pump), *scaled(release, hours)]
            drop = own.water_value
            if own.downstream is not None:
                below = names.index(own.downstream)
                balance[below] += [
                    (hours, pump),
                    *((share, shifted(index, own.delay)) for share, index in scaled(release, -hours)),
                ]
                arriving = self.in_transit[r, :periods]
                known[below, : len(arriving)] += hours * arriving
                drop -= reservoirs[below].water_value
            output += [*generated, (-own.pump.mw / own.pump.flow if own.pump else 0.0, pump)]
            cost += [*scaled(release, hours * drop), (-hours * drop, pump)]
            fixed_cost -= own.water_value * hours * float(self.inflow[r].sum())
            detail += [generated, [(1.0, pump)], release]
        for terms, amount in zip(balance, known, strict=True):
            programme.rows((periods,), terms, amount, amount)
        return PlantVariables(output, cost, fixed_cost, detail)

    def flows(self, detail: Floats) -> Floats:
        """The turbine takes the least flow that gives the MW; the rest of the release is spilt."""
        flows = detail.clip(0)
        for r, own in enumerate(self.valley.reservoirs.values()):
            flow, mw = turbine_curve(own)
            flows[3 * r] = np.interp(detail[3 * r], mw, flow)
            flows[3 * r + 2] = (detail[3 * r + 2] - flows[3 * r]).clip(0)
        return flows

    def window(self, periods: slice, state: PlantState) -> Self:
        return replace(
            self,
            inflow=self.inflow[:, periods],
            volume=state.volume[self.rows],
            in_transit=state.in_transit[self.rows],
        )


@dataclass(frozen=True)
class StoragePlant:
    """A plan may share a period between charging and discharging."""

    storage: Storage
    hours: float
    index: int
    periods: int
    energy: float
    is_convex: bool = True

    @property
    def mw_range(self) -> tuple[Floats, Floats]:
        return np.full(self.periods, -self.storage.charge_maximum), np.full(
            self.periods, self.storage.discharge_maximum
        )

    def add(self, programme: Programme) -> PlantVariables:
        own, shape = self.storage, (self.periods,)
        charge, discharge, energy = (
            programme.variables(shape, 0, most)
            for most in (own.charge_maximum, own.discharge_maximum, own.energy_maximum)
        )
        programme.rows(shape, [(1 / own.charge_maximum, charge), (1 / own.discharge_maximum, discharge)], high=1)
        moved = [
            (-self.hours * own.charge_efficiency, charge),
            (self.hours / own.discharge_efficiency, discharge),
        ]
        initial = self.energy * (np.arange(self.periods) == 0)
        programme.rows(shape, [(1.0, energy), (-1.0, shifted(energy, 1)), *moved], initial, initial)
        return PlantVariables([(1.0, discharge), (-1.0, charge)], [], 0.0, [[(1.0, charge)], [(1.0, discharge)]])

    def flows(self, detail: Floats) -> Floats:
        return detail.clip(0)

    def window(self, periods: slice, state: PlantState) -> Self:
        energy = min(max(float(state.energy[self.index]), 0.0), self.storage.energy_maximum)
        return replace(self, periods=periods.stop - periods.start, energy=energy)


@dataclass(frozen=True)
class RenewablePlant:
    """On a network it matters which renewable is curtailed, so each is a plant of its own."""

    mw_range: tuple[Floats, Floats]
    is_convex: bool = True

    def add(self, programme: Programme) -> PlantVariables:
        return PlantVariables([(1.0, programme.variables(self.mw_range[0].shape, *self.mw_range))], [], 0.0, [])

    def flows(self, detail: Floats) -> Floats:
        return detail

    def window(self, periods: slice, state: PlantState) -> Self:
        return replace(self, mw_range=(self.mw_range[0][periods], self.mw_range[1][periods]))


def plants_of(case: Case, state: PlantState) -> tuple[Plant, ...]:
    """Valleys, then storage, then the renewables if there is a network."""
    plants: list[Plant] = []
    first, periods = 0, case.time_periods
    for valley in case.hydro_valleys.values():
        rows = slice(first, first := first + len(valley.reservoirs))
        inflow = np.array([own.inflow or [0.0] * periods for own in valley.reservoirs.values()])
        plants.append(ValleyPlant(valley, case.period_hours, rows, inflow, state.volume[rows], state.in_transit[rows]))
    plants += [
        StoragePlant(own, case.period_hours, index, periods, own.energy_t0)
        for index, own in enumerate(case.storage.values())
    ]
    if case.network:
        plants += [
            RenewablePlant((np.array(own.power_output_minimum), np.array(own.power_output_maximum)))
            for own in case.renewable_generators.values()
        ]
    return tuple(plants)


def scaled(terms: list[Term], factor: float | Floats) -> list[Term]:
    return [(factor * np.asarray(coefficient), index) for coefficient, index in terms]
