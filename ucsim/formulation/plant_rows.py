"""Valleys and storage as parts of a linear programme."""

from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Literal, NamedTuple, Protocol, Self

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.feasibility.lawful_flows import PUMP, SPILL, TURBINE, flow_ranges
from ucsim.model.plants import Storage, Valley
from ucsim.sim.physics.plant_dynamics import PlantState, turbine_curve
from ucsim.solvers.programme import Programme, Solution, Term, shifted

_OVERFILL = 1e-7  # of a period's most flow: rounding alone may overfill a store, or spill, by this much


class Operation(NamedTuple):
    """What one plant does. Blending two operations blends every field."""

    cost: float
    output: Floats
    detail: Floats
    """By [quantity, period]. A store has its net output; a valley has each reservoir's MW, pumping and release."""


class PlantVariables(NamedTuple):
    output: list[Term]
    cost: list[Term]
    fixed_cost: float
    detail: list[list[Term]]
    rooms: tuple[Ints, ...] = ()
    """Up and down, if it holds reserve."""
    directions: tuple[Ints, ...] = ()
    """A storage's charge and discharge."""

    def read(self, solution: Solution) -> Operation:
        output = solution.of(self.output)
        # Adding 0 * output gives every row one value for each period.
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
        """Add its variables and rows. The caller puts the cost into the objective."""
        ...

    def flows(self, detail: Floats) -> Floats:
        """Its part of the simulator's decision, by [decision, period]."""
        ...

    def window(self, periods: slice, state: PlantState | None) -> Self:
        """The plant over some of its periods, starting from `state`, or from its initial state if that is None."""
        ...


class _ReservoirVariables(NamedTuple):
    volume: Ints
    pump: Ints
    release: list[Term]
    """The flow through the turbine, plus the spill."""
    generated: list[Term]


@dataclass(frozen=True)
class ValleyPlant:
    valley: Valley
    hours: float
    rows: slice
    """Where its reservoirs lie in the arrays over all reservoirs of the case."""
    inflow: Floats
    volume: Floats
    in_transit: Floats
    flow_ranges: Floats
    """By [least or most, reservoir, turbine or pump or spill, period]."""
    order: Literal["relaxed", "chosen"] | Floats = "relaxed"
    """Whether a turbine must use the steps of its curve in order. Out of order, it spills in all but name.

    That matters only where spill is capped, and takes binaries, so it is `relaxed` until `exact` is called. An array
    fixes the step in use, to that of these turbine flows by [reservoir, period].
    """

    @property
    def is_convex(self) -> bool:
        return not any(reservoir.discrete for reservoir in self.valley.reservoirs.values())

    @property
    def mw_range(self) -> tuple[Floats, Floats]:
        reservoirs, periods = self.valley.reservoirs.values(), self.inflow.shape[1]
        pumping = sum(reservoir.pump.mw for reservoir in reservoirs if reservoir.pump)
        generating = sum(turbine_curve(reservoir)[1][-1] for reservoir in reservoirs)
        return np.full(periods, -pumping), np.full(periods, generating)

    def add(self, programme: Programme) -> PlantVariables:
        """Water costs the value that it loses on its way down. Natural inflow is a fixed gain."""
        names, reservoirs = list(self.valley.reservoirs), list(self.valley.reservoirs.values())
        variables = [self._add_reservoir(programme, r, name) for r, name in enumerate(names)]
        self._add_water_balance(programme, variables)
        output: list[Term] = []
        cost: list[Term] = []
        detail: list[list[Term]] = []
        fixed_cost = 0.0
        for r, (reservoir, (_, pump, release, generated)) in enumerate(zip(reservoirs, variables, strict=True)):
            value_lost = reservoir.water_value
            if reservoir.downstream is not None:
                value_lost -= reservoirs[names.index(reservoir.downstream)].water_value
            output += [*generated, (-reservoir.pump.mw / reservoir.pump.flow if reservoir.pump else 0.0, pump)]
            cost += [*scaled(release, self.hours * value_lost), (-self.hours * value_lost, pump)]
            fixed_cost -= reservoir.water_value * self.hours * float(self.inflow[r].sum())
            detail += [generated, [(1.0, pump)], release]
        return PlantVariables(output, cost, fixed_cost, detail)

    def _add_reservoir(self, programme: Programme, r: int, name: str) -> _ReservoirVariables:
        reservoir, periods = self.valley.reservoirs[name], self.inflow.shape[1]
        flow, mw = turbine_curve(reservoir)
        mw_unit = programme.scale.amount
        flow_unit = self.valley.typical_flow(name, mw_unit, self.hours)
        # The share in use of each step of the turbine's curve. A discrete turbine takes whole steps, in order.
        share_unit = mw_unit / np.diff(mw)[:, None]
        least_flow, most_flow = self.flow_ranges[:, r]
        shares = (self.flow_ranges[:, r, TURBINE, None] - flow[:-1, None]) / np.diff(flow)[:, None]
        steps = programme.variables(shares.shape[1:], *shares.clip(0, 1), integer=reservoir.discrete, unit=share_unit)
        programme.rows(steps[1:].shape, [(1.0, steps[1:]), (-1.0, steps[:-1])], high=0, where=reservoir.discrete)
        if not reservoir.discrete:
            self._add_order(programme, r, steps, flow)
        spill = programme.variables((periods,), least_flow[SPILL], most_flow[SPILL], unit=flow_unit)
        pump = programme.variables((periods,), least_flow[PUMP], most_flow[PUMP], unit=flow_unit)
        # Volume is counted from the initial one, which may dwarf a period's flow.
        least, most = reservoir.volume_minimum - self.volume[r], reservoir.volume_maximum - self.volume[r]
        volume = programme.variables((periods,), least, most, unit=self.hours * flow_unit)
        release: list[Term] = [(1.0, spill), *zip(np.diff(flow), steps, strict=True)]
        generated: list[Term] = list(zip(np.diff(mw), steps, strict=True))
        return _ReservoirVariables(volume, pump, release, generated)

    def _add_order(self, programme: Programme, r: int, steps: Ints, flow: Floats) -> None:
        """A step is used only if the one before is full."""
        is_capped = np.isfinite(self.flow_ranges[1, r, SPILL])
        if self._is_relaxed or not is_capped.any():
            return
        ends = (0, 1) if isinstance(self.order, str) else (self.order[r] > flow[1:-1, None],) * 2
        is_full = programme.variables(steps[1:].shape, *ends, integer=True, where=is_capped)
        programme.rows(is_full.shape, [(1.0, steps[:-1]), (-1.0, is_full)], low=0, where=is_capped)
        programme.rows(is_full.shape, [(1.0, steps[1:]), (-1.0, is_full)], high=0, where=is_capped)

    @property
    def _is_relaxed(self) -> bool:
        return isinstance(self.order, str) and self.order == "relaxed"

    def is_wasteful(self, operation: Operation) -> bool:
        """Whether a relaxed operation spills more than it may, by running a turbine below its curve."""
        most = self.flow_ranges[1]
        if not self._is_relaxed or np.isinf(most[:, SPILL]).all():
            return False
        rounding = _OVERFILL * most[:, TURBINE].max(axis=1, keepdims=True)
        is_over = self.flows(operation.detail)[SPILL::3] > most[:, SPILL] + rounding
        return bool((is_over & (rounding > 0)).any())

    def exact(self, like: Operation | None) -> Self:
        """The valley with its turbines on their curves: on the steps of `like`, or on any if it is None."""
        return replace(self, order="chosen" if like is None else self.flows(like.detail)[TURBINE::3])

    def _add_water_balance(self, programme: Programme, variables: list[_ReservoirVariables]) -> None:
        """A reservoir gains its inflow, what it pumps up, and releases from above after their delay.

        It loses its release, and what the reservoirs above pump out of it.
        """
        names, hours, periods = list(self.valley.reservoirs), self.hours, self.inflow.shape[1]
        water_in = hours * self.inflow
        balance: list[list[Term]] = [[] for _ in names]
        for r, reservoir in enumerate(self.valley.reservoirs.values()):
            volume, pump, release, _ = variables[r]
            balance[r] += [(1.0, volume), (-1.0, shifted(volume, 1)), (-hours, pump), *scaled(release, hours)]
            if reservoir.downstream is not None:
                below = names.index(reservoir.downstream)
                balance[below] += [
                    (hours, pump),
                    *((share, shifted(index, reservoir.delay)) for share, index in scaled(release, -hours)),
                ]
                arriving = self.in_transit[r, :periods]
                water_in[below, : len(arriving)] += hours * arriving
        for terms, amount in zip(balance, water_in, strict=True):
            programme.rows((periods,), terms, amount, amount)

    def flows(self, detail: Floats) -> Floats:
        """The turbine takes the least flow that gives the MW; the rest of the release is spilt."""
        flows = detail.clip(0)
        for r, reservoir in enumerate(self.valley.reservoirs.values()):
            flow, mw = turbine_curve(reservoir)
            flows[3 * r] = np.interp(detail[3 * r], mw, flow)
            flows[3 * r + 2] = (detail[3 * r + 2] - flows[3 * r]).clip(0)
        return flows

    def window(self, periods: slice, state: PlantState | None) -> Self:
        start = replace(self, volume=state.volume[self.rows], in_transit=state.in_transit[self.rows]) if state else self
        return replace(start, inflow=self.inflow[:, periods], flow_ranges=self.flow_ranges[..., periods])


@dataclass(frozen=True)
class StoragePlant:
    """A store never charges and discharges in one period.

    That rule takes binaries, and matters only where the energy price is negative. So the rows relax it until `exact`
    is called. A bound is valid either way. The simulator is given only the net output.
    """

    name: str
    storage: Storage
    hours: float
    index: int
    periods: int
    energy: float
    direction: Literal["relaxed", "chosen"] | Bools = "relaxed"
    """`relaxed` has no binaries and `chosen` has free ones. An array fixes them: True where it may only charge."""
    is_convex: bool = True
    holds_reserve: bool = False

    @property
    def mw_range(self) -> tuple[Floats, Floats]:
        store = self.storage
        return np.full(self.periods, -store.charge_maximum), np.full(self.periods, store.discharge_maximum)

    @property
    def _mwh_per_mw(self) -> tuple[float, float]:
        """Gained by charging for a period, and lost by discharging."""
        return self.hours * self.storage.charge_efficiency, self.hours / self.storage.discharge_efficiency

    def add(self, programme: Programme) -> PlantVariables:
        store, shape = self.storage, (self.periods,)
        gain, loss = self._mwh_per_mw
        charge = programme.variables(shape, 0, store.charge_maximum)
        discharge = programme.variables(shape, 0, store.discharge_maximum)
        # Energy is counted from the initial amount, which may dwarf a period's flow.
        least, most = store.energy_minimum - self.energy, store.energy_maximum - self.energy
        stored = programme.variables(shape, least, most, unit=self.hours * programme.scale.amount)
        before, kept = shifted(stored, 1), store.retention(self.hours)
        leak = (1 - kept) * self.energy
        programme.rows(shape, [(1.0, stored), (-kept, before), (-gain, charge), (loss, discharge)], -leak, -leak)
        # A flow in one direction must fit by itself, which leaves the relaxation less room to do both.
        programme.rows(shape, [(kept, before), (gain, charge)], high=most + leak)
        programme.rows(shape, [(kept, before), (-loss, discharge)], low=kept * least)
        if isinstance(self.direction, str) and self.direction == "relaxed":
            programme.rows(
                shape, [(1 / store.charge_maximum, charge), (1 / store.discharge_maximum, discharge)], high=1
            )
        else:
            direction_range = (0, 1) if isinstance(self.direction, str) else (self.direction, self.direction)
            is_charging = programme.variables(shape, *direction_range, integer=True)
            programme.rows(shape, [(1.0, charge), (-store.charge_maximum, is_charging)], high=0)
            programme.rows(
                shape, [(1.0, discharge), (store.discharge_maximum, is_charging)], high=store.discharge_maximum
            )
        output: list[Term] = [(1.0, discharge), (-1.0, charge)]
        is_last = np.arange(self.periods) == self.periods - 1
        cost: list[Term] = [(-store.energy_value * is_last, stored)] if store.energy_value else []
        if store.charge_cost or store.discharge_cost:
            cost += [(self.hours * store.charge_cost, charge), (self.hours * store.discharge_cost, discharge)]
        if level := store.end_level:
            under, over = programme.variables((2, *shape), 0, np.inf, where=is_last)
            ends = np.subtract(level.ends, self.energy)
            programme.rows(shape, [(1.0, stored), (1.0, under), (-1.0, over)], *ends, where=is_last)
            cost += [(level.cost, under), (level.cost, over)]
        if not self.holds_reserve:
            return PlantVariables(output, cost, 0.0, [output], (), (charge, discharge))
        up, down = programme.variables((2, *shape), 0, store.charge_maximum + store.discharge_maximum)
        top, bottom = [*output, (1.0, up)], [*output, (-1.0, down)]
        programme.rows(shape, top, high=store.discharge_maximum)
        programme.rows(shape, bottom, low=-store.charge_maximum)
        # It must have the energy, or the room, to keep either up for the period.
        for per_mw in (gain, loss):
            programme.rows(shape, [*scaled(top, per_mw), (-kept, before)], high=-least - leak)
        programme.rows(shape, [*scaled(bottom, gain), (-kept, before)], low=-most - leak)
        return PlantVariables(output, cost, 0.0, [output], (up, down), (charge, discharge))

    def window_ends(self, operation: Operation) -> tuple[Floats, Floats]:
        """The least and the most that it could give in each period."""
        store, (gain, loss) = self.storage, self._mwh_per_mw
        kept = store.retention(self.hours) * np.append(self.energy, self.energy_path(operation)[:-1])
        spare = kept - store.energy_minimum
        least = np.maximum(-store.charge_maximum, (kept - store.energy_maximum) / gain)
        return least, np.minimum(store.discharge_maximum, np.minimum(spare / loss, spare / gain))

    def flows(self, detail: Floats) -> Floats:
        return np.vstack([-detail, detail]).clip(0)

    def energy_path(self, operation: Operation) -> Floats:
        """The MWh at the end of each period."""
        mw, kept = operation.output, self.storage.retention(self.hours)
        drawn = mw * np.where(mw < 0, *self._mwh_per_mw)
        return np.array([*accumulate(drawn, lambda held, out: kept * held - out, initial=self.energy)][1:])

    def is_wasteful(self, operation: Operation) -> bool:
        """Whether a relaxed operation loses energy through both directions at once, and so fits or has another cost."""
        store, energy = self.storage, self.energy_path(operation)
        rounding = _OVERFILL * self.hours * store.charge_maximum
        overfills = (energy > store.energy_maximum + rounding).any()
        cost = store.energy_value * (self.energy - energy[-1]) + store.end_cost(energy[-1])
        cost += self.hours * store.running_cost(operation.output).sum()
        prices = store.energy_value + store.charge_cost + store.discharge_cost
        prices += store.end_level.cost if store.end_level else 0.0
        is_mispriced = abs(operation.cost - cost) > prices * self.periods * rounding
        is_relaxed = isinstance(self.direction, str) and self.direction == "relaxed"
        return is_relaxed and bool(overfills or is_mispriced)

    def exact(self, like: Operation | None) -> Self:
        """The store with one direction in each period: that of `like`, or the solver's choice if it is None."""
        return replace(self, direction="chosen" if like is None else like.output < 0)

    def window(self, periods: slice, state: PlantState | None) -> Self:
        energy = self.energy if state is None else float(state.energy[self.index])
        least, most = self.storage.energy_minimum, self.storage.energy_maximum
        store = self.storage if periods.stop >= self.periods else self.storage.model_copy(update={"end_level": None})
        return replace(self, storage=store, periods=periods.stop - periods.start, energy=min(max(energy, least), most))


def plants_of(case: Case, state: PlantState) -> tuple[Plant, ...]:
    """Valleys, then storage."""
    plants: list[Plant] = []
    first, periods = 0, case.time_periods
    for valley in case.hydro_valleys.values():
        rows = slice(first, first + len(valley.reservoirs))
        first = rows.stop
        inflow = np.array([reservoir.inflow or [0.0] * periods for reservoir in valley.reservoirs.values()])
        water, ranges = (inflow, state.volume[rows], state.in_transit[rows]), np.array(flow_ranges(valley, periods))
        plant = ValleyPlant(valley, case.period_hours, rows, *water, ranges)
        # Dispatches keep a discrete valley's answers as they are, so those cannot be put right later.
        plants.append(plant if plant.is_convex else plant.exact(None))
    plants += [
        StoragePlant(name, store, case.period_hours, index, periods, store.energy_t0)
        for index, (name, store) in enumerate(case.storage.items())
    ]
    return tuple(plants)


def scaled(terms: list[Term], factor: float | Floats) -> list[Term]:
    return [(factor * np.asarray(coefficient), index) for coefficient, index in terms]
