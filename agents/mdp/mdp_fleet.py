"""A fleet's sub-MDP agents, spread over a pool's workers."""

import heapq
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ucsim.agents.mdp.agent_prices import AgentPrices
from ucsim.agents.mdp.mdp_host import MdpHost, Question, Resolution, joined
from ucsim.agents.mdp.plants.plant_mdps import PlantMdps, PlantResponse
from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.coupling.requirement_rows import RequirementRows
from ucsim.scenarios.lattice import Lattice
from ucsim.sim.physics.plant_dynamics import Plants
from ucsim.workers.pool import Pool, RemoteObject

_BALANCE_AFTER = (2, 8)  # calls on one grid after which the units are split among workers again, by measured time
_IDLE_TURNS = 5  # where that is allowed, an idle unit is asked once in so many calls


class FleetResponse(NamedTuple):
    value: float
    """The sum of the agents' expected cost less revenue."""
    by_bus: Floats
    """The units' expected MW by [bus, period, edge], given the edge."""
    credit: Floats
    """The sum of their expected `credits` and weighed parts, by [requirement, period, edge], given the edge."""
    plants: PlantResponse
    running: Floats | None
    """Under charges: the probability of being on by [unit, period, node], given the node."""
    by_unit: Sequence[Any] = ()
    """Under prices that depend on statuses: each unit's `RegimeResponse`."""


def first_twins(case: Case, available: Bools | None = None) -> Ints:
    """For each unit, the index of its first twin, which may be itself. Twins differ in name only."""
    seen: dict[tuple[str, bool, bytes], int] = {}
    is_available = [True] * len(case.units) if available is None else available.tolist()
    rows = RequirementRows.priced(case)
    weights = [
        by_row.tobytes() + (rows.weighed.class_of(unit) if rows.weighed else b"")
        for unit, by_row in enumerate(rows.running_weights.T)
    ]
    figures = (unit.model_dump_json(exclude={"name"}) for unit in case.thermal_generators.values())
    keys = zip(figures, is_available, weights, strict=True)
    return np.array([seen.setdefault(key, index) for index, key in enumerate(keys)])


class MdpFleet:
    """Asks all agents at once. Thermal units are solved on the workers, twins only once; plants are solved here."""

    def __init__(self, case: Case, remote: RemoteObject, workers: int, available: Bools | None = None) -> None:
        self._remote, self._workers = remote, workers
        self.plants = PlantMdps(case)
        self._plant_bus = case.bus_numbers(Plants(case).buses)
        self._buses = len(case.network.buses) if case.network else 1
        twins = first_twins(case, available)
        self._copies = np.bincount(twins, minlength=len(twins))
        # Each unit's solve time. Until it is measured, the minimum up time stands in for it.
        self._seconds = np.array([float(min(unit.min_up, 24)) for unit in case.units])
        self._worker = np.full(len(twins), -1)
        self._is_idle = np.zeros(len(twins), bool)
        self._task: tuple[Resolution, bool] | None = None
        self._calls = 0

    @property
    def busiest_seconds(self) -> float:
        """The processor time of the worker that had the most to do in the last `respond`."""
        return float(np.bincount(self._worker + 1, self._seconds)[1:].max())

    def respond(
        self, lattice: Lattice, prices: AgentPrices, resolution: Resolution, charges: Floats | None = None
    ) -> FleetResponse:
        """`charges` are extra costs of running, by [unit, period, node]. With them, twins are solved separately."""
        copies = self._copies if charges is None else np.ones_like(self._copies)
        self._rebalance_if_due(copies, (resolution, charges is None))
        is_skipped = self._is_idle & ((np.arange(len(copies)) + self._calls) % _IDLE_TURNS > 0)
        question = Question(resolution, prices, np.where(is_skipped, -1, self._worker), copies, charges)
        reply = self._remote.summed(MdpHost.respond, joined, lattice, question)
        values, by_bus = np.zeros(len(copies)), np.zeros((self._buses, *lattice.weight.shape))
        values[reply.units], self._seconds[reply.units] = reply.values, reply.seconds
        self._is_idle = (values == 0.0) & resolution.skips_idle
        for bus, output in reply.by_bus.items():
            by_bus[bus] = output
        running = None if charges is None else np.zeros(charges.shape)
        if running is not None:
            running[reply.units] = reply.running / np.maximum(lattice.node_weight, 1e-300)
        plants = self.plants.respond(lattice, prices.for_plants(lattice, self._plant_bus), resolution.is_coarse)
        credit = reply.credit
        if prices.weighed:
            weighed, providers = prices.weighed.weighed, prices.weighed.plants
            for unit, amounts in sorted(reply.by_class.items()):
                weights = np.column_stack([weighed.output[:, unit], weighed.room[..., unit]])
                credit = credit + np.tensordot(weights, amounts, 1)
            state = np.array([plants.output, plants.ends[:, 0] - plants.output, plants.output - plants.ends[:, 1]])
            credit = credit + np.einsum("skp,spte->kte", weighed.by_state[..., providers], state)
        return FleetResponse(float((values * copies).sum()) + plants.value, by_bus, credit, plants, running)

    def _rebalance_if_due(self, copies: Ints, task: tuple[Resolution, bool]) -> None:
        """Split the units among the workers when the task changes, and again once their times are measured."""
        if task != self._task:
            self._task = task
            self._calls, self._is_idle[:] = 0, False
        if self._calls == 0 or self._calls in _BALANCE_AFTER:
            self._worker[:], usual = -1, self._seconds / np.where(self._is_idle, _IDLE_TURNS, 1)
            for worker, units in enumerate(balanced_batches(copies.nonzero()[0], usual, self._workers)):
                self._worker[units] = worker
        self._calls += 1

    def proven_value(self, lattice: Lattice, prices: AgentPrices, strides: int, charges: Floats | None = None) -> float:
        """A lower bound on the sum of the agents' values."""
        assert not prices.dispatch_band
        copies = self._copies if charges is None else np.ones_like(self._copies)
        values = np.zeros(len(copies))
        groups = balanced_batches(copies.nonzero()[0], self._seconds, 4 * self._workers)
        relaxed = Resolution(strides, relaxed=True)
        calls = [(units, lattice, relaxed, prices, None if charges is None else charges[units]) for units in groups]
        for units, reply in zip(groups, self._remote.map(MdpHost.values, calls), strict=True):
            values[units] = reply
        plants_value = self.plants.proven_value(lattice, prices.for_plants(lattice, self._plant_bus), strides)
        return float((values * copies).sum() + plants_value)


@contextmanager
def mdp_fleet(case: Case, pool: Pool, available: Bools | None = None) -> Iterator[MdpFleet]:
    """`available` says which units are not broken at the start. By default none is broken."""
    with pool.host(MdpHost, case, available) as remote:
        yield MdpFleet(case, remote, pool.size, available)


def balanced_batches(units: Sequence[int] | Ints, seconds: Floats, count: int) -> list[Ints]:
    """At most `count` batches of about equal time. The slowest unit goes first, each to the lightest batch so far."""
    heap: list[tuple[float, int, list[int]]] = [(0.0, number, []) for number in range(min(count, len(units)))]
    for unit in sorted(units, key=lambda unit: -seconds[unit]):
        work, number, batch = heap[0]
        batch.append(unit)
        heapq.heapreplace(heap, (work + seconds[unit] + 1e-9, number, batch))
    return [np.array(batch) for _, _, batch in heap]
