"""The simulator's state as a flat vector in [0, 1], for learning agents."""

import numpy as np
from numpy.typing import NDArray

from ucsim.arrays import Bools, Floats, Ints, kernel
from ucsim.model.case import Case
from ucsim.model.coupling.requirement_rows import RequirementRows
from ucsim.model.feasibility.operating_rules import USAGE, OperatingRules
from ucsim.model.feasibility.viable_outputs import ViableOutputs
from ucsim.scenarios.conditions import net_demand
from ucsim.scenarios.events import Outages
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.physics.fleet_state import FleetState
from ucsim.sim.physics.plant_dynamics import Plants, PlantState

FORECAST_PERIODS = 24
_OLDEST = 2**31 - 1  # ages are cut to 32 bits, which most processors convert to floats much faster
Vectors = NDArray[np.float32]


class Features:
    """The layout is in docs/reference/environments.md. It holds the whole Markov state."""

    def __init__(self, case: Case, demand: MarkovDemand) -> None:
        self._scales = unit_scales(case).T.copy()
        self._system = _system_features(case, demand)
        self._can_fail = Outages.of(case) is not None
        self._plant_scales = plant_scales(case)
        units = len(case.units)
        self._fleet_end = self._system.shape[2] + 3 * units
        availabilities = units if self._can_fail else 0
        self._plants_end = self._fleet_end + availabilities + len(self._plant_scales)
        self._notices = notice_scales(case)
        self._timetable = _timetable(case)
        self._orders_end = self._plants_end + len(self._notices)
        self._timetable_end = self._orders_end + self._coming(0).size
        self._usage_scales = _usage_scales(case)
        self.size = self._timetable_end + self._usage_scales.size

    def __call__(self, period: int, last_state: int, fleet: FleetState, plants: PlantState) -> Vectors:
        """The features before committing `period`."""
        vectors = self.of_all(period, np.array([last_state]), fleet.each(lambda part: part[None]), plants.by_episode())
        return np.asarray(vectors[0])

    def of_all(self, period: int, last_states: Ints, fleets: FleetState, plants: PlantState) -> Vectors:
        """A row of features for each of many episodes that are in the same period."""
        vectors = np.empty((len(last_states), self.size), dtype=np.float32)
        _fill(self._system[period], last_states, self._scales, fleets.on, fleets.age, fleets.output, vectors)
        if self._can_fail:
            vectors[:, self._fleet_end : self._fleet_end + self._scales.shape[1]] = fleets.available
        if len(self._plant_scales):
            held = np.hstack([plants.volume, plants.in_transit.reshape(len(vectors), -1), plants.energy])
            vectors[:, self._plants_end - held.shape[1] : self._plants_end] = (held / self._plant_scales).clip(0, 1)
        if self.size > self._plants_end:
            if len(self._notices):
                vectors[:, self._plants_end : self._orders_end] = fleets.pending / self._notices
            vectors[:, self._orders_end : self._timetable_end] = self._coming(period)
        if self._usage_scales.size:
            usage = np.zeros(fleets.on.shape, USAGE) if fleets.usage is None else fleets.usage
            shares = np.stack([usage[field] for field in USAGE.names or ()], axis=1) / self._usage_scales
            vectors[:, self._timetable_end :] = shares.reshape(len(vectors), -1)
        return vectors

    def _coming(self, period: int) -> Floats:
        """Each series of the timetable, in the last period and in the next ones."""
        return self._timetable[:, period : period + 1 + FORECAST_PERIODS].ravel()


@kernel
def _fill(
    system: Vectors, states: Ints, scales: Floats, on: Bools, age: Ints, output: Floats, vectors: Vectors
) -> None:
    """Write the system's and the units' features into the start of each episode's vector.

        vector = [system[state], on, min(age · age scale, 1), min(output · output scale, 1)]

    The last three have an entry for each unit. `scales` is `unit_scales`, transposed.
    """
    first, units = system.shape[1], scales.shape[1]
    for k in range(len(states)):
        vector, shared = vectors[k], system[states[k]]
        for j in range(first):
            vector[j] = shared[j]
        status, memory, level = vector[first:], vector[first + units :], vector[first + 2 * units :]
        # Each part has a loop of its own, which the compiler can then vectorise.
        for i in range(units):
            status[i] = on[k, i]
        for i in range(units):
            off_scale, on_scale = scales[0, i], scales[1, i]
            memory[i] = min(np.int32(min(age[k, i], _OLDEST)) * (on_scale if on[k, i] else off_scale), 1.0)
        for i in range(units):
            level[i] = min(output[k, i] * scales[2, i], 1.0)


def unit_scales(case: Case) -> Floats:
    """By unit, the factors that bring its time off, its time on and its output to [0, 1]."""
    largest = []
    for unit in case.units:
        # Time off matters until the unit is both free to start and fully cold.
        longest_off = unit.periods_to_cool
        largest.append((longest_off, unit.min_up, unit.power_output_maximum or 1.0))
    return np.asarray(1 / np.array(largest, dtype=float))


def notice_scales(case: Case) -> Floats:
    """What each unit's count of periods to an ordered start is divided by. Empty if no unit needs notice."""
    notices = np.array([unit.notice for unit in case.units], dtype=float)
    return notices.clip(1) if notices.any() else np.zeros(0)


def _usage_scales(case: Case) -> Floats:
    """By [field of `USAGE`, unit]: what it is divided by. Empty if no unit has operating rules."""
    rules = OperatingRules.of(case.units, case.period_hours)
    if rules is None:
        return np.zeros(0)
    return np.array([rules.hold - 1, rules.changes, rules.starts, rules.shutdown_periods - 1], dtype=float).clip(1)


def plant_scales(case: Case) -> Floats:
    """What each entry of a flattened `PlantState` is divided by."""
    plants = Plants(case)
    volumes = np.array([reservoir.volume_maximum for reservoir in plants.reservoirs])
    transit = np.repeat(volumes / case.period_hours, plants.initial.in_transit.shape[1])
    energies = [store.energy_maximum for store in plants.stores]
    return np.asarray(np.concatenate([volumes, transit, energies]).clip(1e-9))


def _timetable(case: Case) -> Floats:
    """What is known ahead, by [series, period + 1]: limits, priced requirements, and other series that vary.

    Each series begins with its first value twice, and ends with zeros, as the forecast of demand does.
    """
    series = []
    for unit in case.units:
        if unit.period_limits:
            limits = ViableOutputs(unit, case.time_periods)
            mw = np.where(limits.is_out, 0.0, [limits.minimum, limits.maximum])
            series += list(mw / (unit.power_output_maximum or 1.0))
    above_least = (row.needed - min(row.needed.min(), 0.0) for row in RequirementRows.priced(case).named)
    series += [needed / (needed.max() or 1.0) for needed in above_least]
    series += [prices / prices.max() for prices in case.fuel_prices().values() if np.ptp(prices)]
    ties = [*case.network.links.values(), *case.network.interfaces.values()] if case.network else []
    ranges = (
        np.array(values) for each in (*case.markets.values(), *ties) for _, values in each if isinstance(values, tuple)
    )
    series += [(values - values.min()) / np.ptp(values) for values in ranges if np.ptp(values)]
    shares = np.array(series).reshape(-1, case.time_periods)
    return np.hstack([shares[:, :1], shares, np.zeros((len(shares), FORECAST_PERIODS))])


def _system_features(case: Case, demand: MarkovDemand) -> Vectors:
    """By [period, last state]: the clock, the state, and net demand last period and as forecast."""
    periods, states = demand.levels.shape
    net = net_demand(demand.conditions)
    floor = min(net.min(), 0.0)
    net = (net - floor) / (net.max() - floor or 1.0)
    # Entry 0 is last period's net demand, and entry j its conditional mean j periods later.
    ahead = np.zeros((periods + 1, states, FORECAST_PERIODS + 1))
    ahead[1:, :, 0] = net
    ahead[0, :, 0] = net[0]
    for period in reversed(range(periods)):
        ahead[period, :, 1:] = demand.transition[period] @ ahead[period + 1, :, :-1]
    index = np.arange(periods + 1)
    angle = 2 * np.pi * index * case.period_hours / 24
    clock = np.column_stack([index / periods, (1 + np.sin(angle)) / 2, (1 + np.cos(angle)) / 2])
    parts = (clock[:, None].repeat(states, axis=1), np.tile(np.eye(states), (periods + 1, 1, 1)), ahead)
    return np.ascontiguousarray(np.concatenate(parts, axis=2, dtype=np.float32).clip(0, 1))
