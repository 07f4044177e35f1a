"""A fleet's sub-MDP agents, spread over a pool's workers."""

import heapq
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.agent_prices import AgentPrices, UnitPrices
from ucsim.agents.mdp.output_grid import interpolated_grid, relaxed_grid, training_grid
from ucsim.agents.mdp.plant_mdps import PlantMdps, PlantResponse
from ucsim.agents.mdp.status_graph import status_graph
from ucsim.agents.mdp.unit_mdp import UnitMdp
from ucsim.arrays import Floats, Ints
from ucsim.model.case import Case
from ucsim.model.sizes import Sizes
from ucsim.scenarios.lattice import Lattice
from ucsim.sim.plant_dynamics import Plants
from ucsim.solvers.rescaling import Scale
from ucsim.workers.pool import Pool, RemoteObject

# Outputs are rounded to multiples of this, in the solvers' unit of power, before they are added. The sums are then
# exact, so they do not depend on how the units are split among workers.
_QUANTUM = 2.0**-20
_FEWEST_STRIDES = 20
_BALANCE_AFTER = (2, 8)  # calls on one grid after which the units are split among workers again, by measured time


class Resolution(NamedTuple):
    """Which output grid the agents use."""

    points: int
    relaxed: bool = False
    """A relaxed grid gives a bound. `points` then counts the largest unit's strides; smaller ones get fewer."""
    even: bool = False
    """Evenly spaced points, as in the published method."""


class FleetResponse(NamedTuple):
    value: float
    """The sum of the agents' expected cost less revenue."""
    by_bus: Floats
    """The units' expected MW by [bus, period, edge], given the edge."""
    top: Floats
    """By [period, node], given the node: what their outputs and their reserve add up to."""
    plants: PlantResponse
    running: Floats | None
    """Under charges: the probability of being on by [unit, period, node], given the node."""

    @property
    def output(self) -> Floats:
        """All agents' expected MW by [period, edge], given the edge."""
        return np.asarray(sum(self.plants.output, start=self.by_bus.sum(axis=0)))


class _Batch(NamedTuple):
    """What a worker is asked about."""

    units: Ints
    resolution: Resolution
    prices: UnitPrices
    charges: Floats | None
    """By [unit of the batch, period, node]."""


class _Reply(NamedTuple):
    """As in `FleetResponse`, for a batch. `values` and `seconds` are by unit."""

    values: Floats
    by_bus: dict[int, Floats]
    top: Floats
    running: Floats | None
    seconds: Floats


def first_twins(case: Case) -> Ints:
    """For each unit, the index of its first twin, which may be itself. Twins differ in name only."""
    seen: dict[str, int] = {}
    keys = (unit.model_dump_json(exclude={"name"}) for unit in case.units)
    return np.array([seen.setdefault(key, index) for index, key in enumerate(keys)])


class MdpHost:
    """What one worker holds: the agents that it has been asked about, on the latest grid."""

    def __init__(self, case: Case) -> None:
        self._case, self._units = case, case.units
        self._largest = max(unit.power_output_maximum for unit in self._units) or 1.0  # it is a divisor
        sizes = Sizes.of(case)
        self._quantum = _QUANTUM * Scale.around(sizes.mw, sizes.price).amount
        self._bus = case.bus_numbers(unit.bus for unit in self._units)
        self._prices_reserve = case.prices_reserve()
        self._resolution: Resolution | None = None
        self._agents: dict[int, UnitMdp] = {}

    def agent(self, index: int, resolution: Resolution) -> UnitMdp:
        if resolution != self._resolution:
            self._resolution, self._agents = resolution, {}
        if index not in self._agents:
            unit = self._units[index]
            if resolution.relaxed:
                # The bound loses value with the ramp's rounding in MW, which is about size / strides². Strides in
                # proportion to the root of the size give every unit about the same rounding.
                share = np.sqrt(unit.power_output_maximum / self._largest)
                grid = relaxed_grid(unit, max(round(resolution.points * share), _FEWEST_STRIDES))
            elif resolution.even:
                ends = (unit.power_output_minimum, unit.power_output_maximum)
                grid = interpolated_grid(unit, np.unique(np.linspace(*ends, resolution.points)))
            else:
                grid = training_grid(unit, resolution.points)
            self._agents[index] = UnitMdp(status_graph(unit, self._case.time_periods), grid, self._case.period_hours)
        return self._agents[index]

    def respond(self, batch: _Batch, copies: Ints, weight: Floats, node_weight: Floats) -> _Reply:
        values, seconds = np.zeros(len(batch.units)), np.zeros(len(batch.units))
        output: dict[int, Floats] = defaultdict(lambda: np.zeros(weight.shape))
        top, running = np.zeros(node_weight.shape), []
        # An agent reports probability times MW. Dividing by the probability gives MW, here counted in quanta.
        by_edge, by_node = (
            np.divide(1 / self._quantum, chance, out=np.zeros_like(chance), where=chance > 1e-280)
            for chance in (weight, node_weight)
        )
        for k, index in enumerate(batch.units):
            agent, lattice = self.agent(index, batch.resolution), batch.prices.at_bus(self._bus[index])
            started = time.process_time()
            response = agent.respond(lattice, None if batch.charges is None else batch.charges[k])
            output[self._bus[index]] += copies[k] * np.rint(response.output * by_edge)
            if self._prices_reserve:
                top += copies[k] * np.rint(response.top * by_node)
            values[k] = response.value
            seconds[k] = time.process_time() - started
            if batch.charges is not None:
                running.append(response.running)
        by_bus = {bus: quanta * self._quantum for bus, quanta in output.items()}
        return _Reply(values, by_bus, top * self._quantum, np.array(running) if running else None, seconds)

    def values(self, batch: _Batch) -> list[float]:
        return [
            self.agent(index, batch.resolution).value(
                batch.prices.at_bus(self._bus[index]), None if batch.charges is None else batch.charges[k]
            )
            for k, index in enumerate(batch.units)
        ]


class MdpFleet:
    """Asks all agents at once. Thermal units are solved on the workers, twins only once; plants are solved here."""

    def __init__(self, case: Case, remote: RemoteObject, workers: int) -> None:
        self._remote, self._workers, self._hours = remote, workers, case.period_hours
        self.plants = PlantMdps(case)
        self._plant_bus = case.bus_numbers(Plants(case).buses)
        self._buses = len(case.network.buses) if case.network else 1
        twins = first_twins(case)
        self._copies = np.bincount(twins, minlength=len(twins))
        # Each unit's solve time. Until it is measured, the minimum up time stands in for it.
        self._seconds = np.array([float(min(unit.min_up, 24)) for unit in case.units])
        self._batches: list[Ints] = []
        self._task: tuple[Resolution, bool] | None = None
        self._calls = 0

    @property
    def busiest_seconds(self) -> float:
        """The processor time of the worker that had the most to do in the last `respond`."""
        return float(max(self._seconds[units].sum() for units in self._batches))

    def respond(
        self, lattice: Lattice, prices: AgentPrices, resolution: Resolution, charges: Floats | None = None
    ) -> FleetResponse:
        """`charges` are extra costs of running, by [unit, period, node]. With them, twins are solved separately."""
        copies = self._copies if charges is None else np.ones_like(self._copies)
        self._rebalance_if_due(copies, (resolution, charges is None))
        batches = _batches(self._batches, resolution, prices.for_units(lattice, self._hours), charges)
        calls = [(batch, copies[batch.units], lattice.weight, lattice.node_weight) for batch in batches]
        values, top = np.zeros(len(copies)), np.zeros(lattice.node_weight.shape)
        by_bus = np.zeros((self._buses, *lattice.weight.shape))
        running = None if charges is None else np.zeros(charges.shape)
        for units, reply in zip(self._batches, self._remote.map(MdpHost.respond, calls), strict=True):
            values[units], self._seconds[units] = reply.values, reply.seconds
            top += reply.top
            for bus, output in reply.by_bus.items():
                by_bus[bus] += output
            if running is not None:
                running[units] = reply.running / np.maximum(lattice.node_weight, 1e-300)
        plants = self.plants.respond(lattice, *prices.for_plants(lattice, self._plant_bus))
        return FleetResponse(float((values * copies).sum()) + plants.value, by_bus, top, plants, running)

    def _rebalance_if_due(self, copies: Ints, task: tuple[Resolution, bool]) -> None:
        """Split the units among the workers when the task changes, and again once their times are measured."""
        if task != self._task:
            self._task = task
            self._calls = 0
        if self._calls == 0 or self._calls in _BALANCE_AFTER:
            self._batches = balanced_batches(copies.nonzero()[0], self._seconds, self._workers)
        self._calls += 1

    def proven_value(self, lattice: Lattice, prices: AgentPrices, strides: int, charges: Floats | None = None) -> float:
        """A lower bound on the sum of the agents' values."""
        assert not prices.dispatch_band
        copies = self._copies if charges is None else np.ones_like(self._copies)
        values = np.zeros(len(copies))
        groups = balanced_batches(copies.nonzero()[0], self._seconds, 4 * self._workers)
        batches = _batches(groups, Resolution(strides, relaxed=True), prices.for_units(lattice, self._hours), charges)
        for units, reply in zip(groups, self._remote.map(MdpHost.values, [(batch,) for batch in batches]), strict=True):
            values[units] = reply
        plants_value = self.plants.proven_value(lattice, *prices.for_plants(lattice, self._plant_bus), strides)
        return float((values * copies).sum() + plants_value)


def _batches(groups: list[Ints], resolution: Resolution, prices: UnitPrices, charges: Floats | None) -> list[_Batch]:
    return [_Batch(units, resolution, prices, None if charges is None else charges[units]) for units in groups]


@contextmanager
def mdp_fleet(case: Case, pool: Pool) -> Iterator[MdpFleet]:
    with pool.host(MdpHost, case) as remote:
        yield MdpFleet(case, remote, pool.size)


def balanced_batches(units: Sequence[int] | Ints, seconds: Floats, count: int) -> list[Ints]:
    """At most `count` batches of about equal time. The slowest unit goes first, each to the lightest batch so far."""
    heap: list[tuple[float, int, list[int]]] = [(0.0, number, []) for number in range(min(count, len(units)))]
    for unit in sorted(units, key=lambda unit: -seconds[unit]):
        work, number, batch = heap[0]
        batch.append(unit)
        heapq.heapreplace(heap, (work + seconds[unit] + 1e-9, number, batch))
    return [np.array(batch) for _, _, batch in heap]
