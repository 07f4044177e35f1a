"""What one worker holds of a fleet's sub-MDP agents, and what it is asked and answers."""

import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.agent_prices import AgentPrices
from ucsim.agents.mdp.fleet_sums import add_credits, add_quanta
from ucsim.agents.mdp.priced_lattice import PricedLattice
from ucsim.agents.mdp.thermal.curve_charges import CurveCharges
from ucsim.agents.mdp.thermal.output_grid import (
    OutputGrid,
    ResponseTime,
    interpolated_grid,
    relaxed_grid,
    training_grid,
    with_long_locks_estimated,
)
from ucsim.agents.mdp.thermal.status_graph import status_graph
from ucsim.agents.mdp.thermal.unit_mdp import Response, UnitMdp
from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.costs.fuel_use import fuel_premiums
from ucsim.model.costs.sizes import Sizes
from ucsim.model.coupling.requirement_rows import RequirementRows
from ucsim.model.coupling.weighed import UP, Weighed
from ucsim.scenarios.lattice import Lattice
from ucsim.solvers.rescaling import Scale

# Outputs are rounded to multiples of this, in the solvers' unit of power, before they are added. The sums are then
# exact, so they do not depend on how the units are split among workers.
_QUANTUM = 2.0**-20
_FEWEST_STRIDES = 20
_LEAST_SHARE = 0.01


class Resolution(NamedTuple):
    """Which output grid the agents use."""

    points: int
    relaxed: bool = False
    """A relaxed grid gives a bound. `points` then counts the largest unit's strides; smaller ones get fewer."""
    even: bool = False
    """Evenly spaced points, as in the published method."""
    is_rough: bool = False
    """Long locks are estimated, as `OutputGrid.long_lock` says."""
    skips_idle: bool = False
    """A unit that never ran in its last answer is asked only now and then. That leaves noise in the prices."""
    is_coarse: bool = False
    """Reservoirs have fewer points, and a unit's unlikely states are merged into its likeliest."""


class Question(NamedTuple):
    """Every worker gets the same one."""

    resolution: Resolution
    prices: AgentPrices
    worker: Ints
    """By unit: who is to solve it, or −1 for nobody."""
    copies: Ints
    """By unit: how many twins it stands for."""
    charges: Floats | None
    """By [unit, period, node]."""


class Reply(NamedTuple):
    """As in `FleetResponse`, for some of the units. `values`, `seconds` and `running` follow `units`."""

    units: Ints
    values: Floats
    seconds: Floats
    running: Floats
    """It is empty unless there are charges."""
    by_bus: dict[int, Floats]
    credit: Floats
    by_class: dict[int, Floats]
    """With weighed requirements, by the first unit of each class: MW by [output or level, period, edge]."""


def _added(first: dict[int, Floats], second: dict[int, Floats]) -> dict[int, Floats]:
    return {key: np.add(first.get(key, 0.0), second.get(key, 0.0)) for key in first.keys() | second.keys()}


def joined(first: Reply, second: Reply) -> Reply:
    return Reply(
        np.concatenate([first.units, second.units]),
        np.concatenate([first.values, second.values]),
        np.concatenate([first.seconds, second.seconds]),
        np.concatenate([first.running, second.running]),
        _added(first.by_bus, second.by_bus),
        first.credit + second.credit,
        _added(first.by_class, second.by_class),
    )


def _on_edges(lattice: Lattice, priced: PricedLattice, by_node: Floats) -> Floats:
    credit = by_node[..., lattice.tail]
    if priced.probability is lattice.probability:
        return np.asarray(credit)
    # On an edge on which it fails, it gives nothing.
    return np.asarray(credit * priced.probability / np.maximum(lattice.probability, 1e-300))


def _amounts(
    weighed: Weighed, lattice: Lattice, priced: PricedLattice, response: Response, by_edge: Floats, by_node: Floats
) -> Floats:
    """A unit's output and its room at each level, in whole quanta by [period, edge]."""
    amounts, held = [response.output * by_edge], iter(response.held)
    for side, is_capped in zip(weighed.side.tolist(), weighed.is_capped.tolist(), strict=True):
        if is_capped:
            amounts.append(next(held) * by_edge)
        else:
            end = _on_edges(lattice, priced, (response.top if side == UP else response.bottom) * by_node)
            amounts.append(end - amounts[0] if side == UP else amounts[0] - end)
    return np.asarray(np.rint(amounts))


class MdpHost:
    """What one worker holds: the agents that it has been asked about, on the latest grid."""

    def __init__(self, case: Case, available: Bools | None = None) -> None:
        """`available` says which units are not broken at the start. By default none is broken."""
        self._case, self._units = case, case.units
        self._available = np.ones(len(case.units), bool) if available is None else available
        self._largest = max(unit.power_output_maximum for unit in self._units) or 1.0  # it is a divisor
        sizes = Sizes.of(case)
        self._quantum = _QUANTUM * Scale.around(sizes.mw, sizes.price).amount
        self._bus = case.bus_numbers(unit.bus for unit in self._units)
        self._requirements = RequirementRows.priced(case)
        self._times: list[ResponseTime] = []
        self._first_of_class: list[int] = []
        if weighed := self._requirements.weighed:
            capped = zip(weighed.side[weighed.is_capped].tolist(), weighed.minutes[weighed.is_capped], strict=True)
            self._times = [ResponseTime(side == UP, minutes / (60 * case.period_hours)) for side, minutes in capped]
            seen: dict[bytes, int] = {}
            self._first_of_class = [seen.setdefault(weighed.class_of(unit), unit) for unit in range(weighed.units)]
        self._has_plain_rows = self._requirements.counts_running or self._requirements.room_weights.any()
        self._fuels, self._premiums = [unit.fuel for unit in case.thermal_generators.values()], fuel_premiums(case)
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
                grid = relaxed_grid(unit, max(round(resolution.points * share), _FEWEST_STRIDES), self._times)
            elif resolution.even:
                ends = (unit.power_output_minimum, unit.power_output_maximum)
                grid = interpolated_grid(unit, np.unique(np.linspace(*ends, resolution.points)), self._times)
            else:
                grid = training_grid(unit, resolution.points, self._times)
                grid = with_long_locks_estimated(unit, grid) if resolution.is_rough else grid
            self._agents[index] = self._on_grid(index, grid)
        return self._agents[index]

    def _on_grid(self, index: int, grid: OutputGrid) -> UnitMdp:
        unit, periods, hours = self._units[index], self._case.time_periods, self._case.period_hours
        fuel, is_available = self._fuels[index], bool(self._available[index])
        if fuel is None or self._premiums is None:
            return UnitMdp(
                status_graph(unit, periods, is_available), grid, hours, CurveCharges.of(unit, periods, hours)
            )
        premium = self._premiums[:, index]
        by_point = np.outer(premium, fuel.burnt_at(grid.mw))
        graph = status_graph(unit, periods, is_available, premium * fuel.start)
        return UnitMdp(graph, grid, hours, CurveCharges.of(unit, periods, hours, by_point[:, 0]), by_point)

    def respond(self, worker: int, lattice: Lattice, question: Question) -> Reply:
        (units,), charges = (question.worker == worker).nonzero(), question.charges
        prices = question.prices.for_units(lattice, self._case.period_hours)
        values, seconds = np.zeros((2, len(units)))
        output: dict[int, Floats] = defaultdict(lambda: np.zeros(lattice.weight.shape))
        by_class: dict[int, Floats] = {}
        credit = np.zeros((len(self._requirements), *lattice.weight.shape))
        running = np.zeros((0 if charges is None else len(units), *lattice.node_weight.shape))
        # An agent reports probability times MW. Dividing by the probability gives MW, here counted in quanta.
        by_edge, by_node = (
            np.divide(1 / self._quantum, chance, out=np.zeros_like(chance), where=chance > 1e-280)
            for chance in (lattice.weight, lattice.node_weight)
        )
        least_share = _LEAST_SHARE * question.resolution.is_coarse
        for k, index in enumerate(units.tolist()):
            agent, bus, copies = self.agent(index, question.resolution), self._bus[index], question.copies[index]
            started = time.thread_time()
            priced = prices.for_unit(index, bus)
            response = agent.respond(priced, None if charges is None else charges[index], least_share)
            add_quanta(response.output, by_edge, copies, output[bus])
            if weighed := self._requirements.weighed:
                amounts = _amounts(weighed, lattice, priced, response, by_edge, by_node)
                by_class[self._first_of_class[index]] = (
                    by_class.get(self._first_of_class[index], 0.0) + copies * amounts
                )
            if self._has_plain_rows:
                given_node = response.top * by_node, response.running * by_node
                add_credits(self._requirements, index, lattice, priced, *given_node, credit, int(copies))
            values[k], seconds[k] = response.value, time.thread_time() - started
            if charges is not None:
                running[k] = response.running
        by_bus = {bus: quanta * self._quantum for bus, quanta in output.items()}
        by_class = {unit: quanta * self._quantum for unit, quanta in by_class.items()}
        return Reply(units, values, seconds, running, by_bus, credit * self._quantum, by_class)

    def values(
        self, units: Ints, lattice: Lattice, resolution: Resolution, prices: AgentPrices, charges: Floats | None
    ) -> list[float]:
        """`charges` follow `units`."""
        for_units = prices.for_units(lattice, self._case.period_hours)
        return [
            self.agent(index, resolution).value(
                for_units.for_unit(index, self._bus[index]), None if charges is None else charges[k]
            )
            for k, index in enumerate(units)
        ]
