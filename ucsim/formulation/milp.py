"""The whole problem as a MILP. With some statuses forced it is a restricted search; with all, a dispatch."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.fleet import FREE
from ucsim.formulation.network_rows import NetworkRows
from ucsim.formulation.plant_rows import Operation, PlantVariables, scaled
from ucsim.formulation.problem import Candidate, Problem
from ucsim.formulation.rule_rows import Patterns
from ucsim.formulation.system_rows import add_coupling, add_system
from ucsim.formulation.thermal_rows import ThermalVariables, add_thermal
from ucsim.model.coupling.bus_offers import DUMP, SHED
from ucsim.model.coupling.weighed import DOWN, UP, Weighed
from ucsim.solvers.highs import StoppingRule
from ucsim.solvers.programme import GrowingLp, Programme, Solution, Term

_FINEST_ACCURACY = 1e-7
_TANGENTS_FINER = 10  # than the gap
_DISPATCH_NODES = 100  # a dispatch branches only on the directions of storage, and on operating rules


class FixedAgents(NamedTuple):
    """Agents that keep a given schedule and stay out of the programme.

    `units` marks the thermal units that are fixed. `on` and `output` are by [unit, period], and `plants` by index.
    """

    units: Bools
    on: Bools
    output: Floats
    plants: Mapping[int, Operation]

    @staticmethod
    def only(plants: Mapping[int, Operation], shape: tuple[int, ...]) -> "FixedAgents":
        """Fix these plants and no thermal unit. `shape` is [unit, period]."""
        return FixedAgents(np.zeros(shape[0], bool), np.zeros(shape, bool), np.zeros(shape), plants)


class Duals(NamedTuple):
    """The marginal prices of a dispatch, per MWh."""

    energy: Floats
    requirements: Floats
    """By [requirement, period]."""
    lines: Floats
    """By [watched limit, period]."""


class MilpResult(NamedTuple):
    candidate: Candidate | None
    bound: float
    """A lower bound for the programme as posed. It holds for the problem only if nothing was forced or fixed."""
    duals: Duals | None = None


class Formulation:
    """One problem's variables and rows inside a programme. Its costs count `weight` times."""

    def __init__(
        self,
        programme: Programme,
        problem: Problem,
        forced: Ints,
        frozen: FixedAgents,
        accuracy: float,
        is_elastic: bool | Bools,
        weight: float = 1.0,
        patterns: Patterns | None = None,
        elastic_price: float | None = None,
    ) -> None:
        """`elastic_price` is as `NetworkRows` takes it."""
        self.problem, self.programme, self.frozen = problem, programme, frozen
        self.active = ~frozen.units & (forced.any(axis=1) | problem.fleet.initial.on)
        """The units that get variables: all but those that are fixed, or are off from start to end."""
        self._on = frozen.on & frozen.units[:, None]
        self._fixed = self._fixed_outputs()
        programme.offset += weight * self._fixed_cost()

        # The agents in the programme supply the demand and the requirements that the fixed ones leave.
        demand = problem.demand - self._fixed.sum(axis=0)
        needed = problem.unmet(self._on, self._fixed[: len(forced)], frozen.plants)
        reserve = problem.requirements.room_weights @ needed.clip(0)
        self.rows = add_system(programme, problem, demand, needed, is_elastic, weight)
        self.thermal = self._add_units(forced, reserve, accuracy, weight, patterns)
        self.plants = self._add_plants(weight)
        if problem.requirements.weighed:
            self._add_weighed(problem.requirements.weighed)
        if problem.balance_is_hard and problem.reserve.is_hard and not np.any(is_elastic):
            self._add_capacity_rows(reserve)

        self.network: NetworkRows | None = None
        if problem.is_coupled:
            self.network = add_coupling(
                programme, problem, self.outputs(), self.rows, is_elastic, weight, elastic_price
            )
        self.misses = list(self.rows.misses)
        """The slack variables of the hard constraints."""
        if self.network and problem.balance_is_hard:
            self.misses += [self.network.taken[SHED], self.network.taken[DUMP]]

    @staticmethod
    def whole(programme: Programme, problem: Problem, gap: float, is_elastic: bool, weight: float) -> "Formulation":
        """With every agent free, and storage exact. It is one of several that are solved together."""
        forced = problem.fleet.forced()
        nothing, accuracy = FixedAgents.only({}, forced.shape), gap / _TANGENTS_FINER
        return Formulation(programme, problem.with_exact_storage(None), forced, nothing, accuracy, is_elastic, weight)

    def _fixed_outputs(self) -> Floats:
        """The fixed agents' MW by [agent, period], with zeros for the other agents."""
        frozen, unit_count = self.frozen, len(self.active)
        # A fixed agent may lie past the problem's plants; see `Problem.can_dispatch`.
        plant_count = max([len(self.problem.plants), *(j + 1 for j in frozen.plants)])
        outputs = np.zeros((unit_count + plant_count, self.problem.fleet.periods))
        outputs[:unit_count] = self.problem.fleet.with_curves(self._on, frozen.output) * ~self.active[:, None]
        for j, operation in frozen.plants.items():
            outputs[unit_count + j] = operation.output
        return outputs

    def _fixed_cost(self) -> float:
        units, output = ~self.active, self._fixed[: len(self.active)]
        thermal_cost = self.problem.fleet.subset(units).costs(self._on[units], output[units]).sum()
        return float(thermal_cost + sum(operation.cost for operation in self.frozen.plants.values()))

    def _add_units(
        self, forced: Ints, reserve: Floats, accuracy: float, weight: float, patterns: Patterns | None
    ) -> ThermalVariables:
        fleet, patterns = self.problem.fleet.subset(self.active), patterns and patterns.subset(self.active)
        sides = weighed.side.tolist() if (weighed := self.problem.requirements.weighed) else []
        holds_up, holds_down = (reserve > 0) | (UP in sides), DOWN in sides
        thermal = add_thermal(
            self.programme, fleet, forced[self.active], holds_up, accuracy, weight, patterns, holds_down
        )
        self.programme.extend(self.rows.balance, thermal.output)
        for row, rows in zip(self.problem.requirements, self.rows.requirements, strict=True):
            weights = row.running_weights[self.active, None]
            self.programme.extend(rows, [(row.room_weight, thermal.reserve), (weights, thermal.on)])
        return thermal

    def _add_plants(self, weight: float) -> dict[int, PlantVariables]:
        programme = self.programme
        plants = {j: plant.add(programme) for j, plant in enumerate(self.problem.plants) if j not in self.frozen.plants}
        for variables in plants.values():
            programme.extend(self.rows.balance, variables.output)
            programme.add_cost(scaled(variables.cost, weight))
            programme.offset += weight * variables.fixed_cost
        return plants

    def _add_weighed(self, weighed: Weighed) -> None:
        programme, thermal, rows = self.programme, self.thermal, self.rows.requirements[:, None]
        (units,) = self.active.nonzero()
        programme.extend(rows, scaled(thermal.output, weighed.output[:, units, None]))
        for level, side in enumerate(weighed.side.tolist()):
            held, weights = thermal.reserve if side == UP else thermal.reserve_down, weighed.room[:, level, units, None]
            if weighed.is_capped[level]:
                room, caps, is_used = held, weighed.caps[:, level, units].T, weights.any(axis=0) & (held >= 0)
                held = programme.variables(caps.shape, 0, caps, where=is_used)
                programme.rows(caps.shape, [(1.0, held), (-1.0, room)], high=0, where=is_used)
                programme.rows(caps.shape, [(1.0, held), (-caps, thermal.on)], high=0, where=is_used)
            programme.extend(rows, [(weights, held)])
        for j, variables in self.plants.items():
            by_output, *by_side = weighed.by_state[:, :, weighed.units + j, None]
            programme.extend(
                rows[:, 0], [*scaled(variables.output, by_output), *zip(by_side, variables.rooms, strict=False)]
            )

    def _add_capacity_rows(self, reserve: Floats) -> None:
        """Committed capacity covers demand and reserve. Other rows imply this, but HiGHS derives cover cuts from it."""
        fleet = self.problem.fleet
        needed = self.problem.free_range[0] - self._fixed.sum(axis=0) + reserve
        capacity: list[Term] = [(fleet.limits["high"][self.active], self.thermal.on), *self.thermal.curves]
        capacity += [term for variables in self.plants.values() for term in variables.output]
        self.programme.rows((fleet.periods,), capacity, low=needed)

    def outputs(self) -> Ints:
        """Add a variable for each agent's output in each period, and return them by [agent, period]."""
        units = len(self.active)
        is_plant_free = [j in self.plants for j in range(len(self._fixed) - units)]
        is_free = np.append(self.active, is_plant_free).astype(bool)[:, None]
        output = self.programme.variables(
            self._fixed.shape, np.where(is_free, -np.inf, self._fixed), np.where(is_free, np.inf, self._fixed)
        )
        rows = self.programme.rows(output.shape, [(-1.0, output)], 0, 0, where=is_free)
        self.programme.extend(rows[:units][self.active], self.thermal.output)
        for j, variables in self.plants.items():
            self.programme.extend(rows[units + j], variables.output)
        return output

    def read(self, solution: Solution) -> tuple[Candidate, Duals]:
        fleet = self.problem.fleet
        on, output = self._on.copy(), self._fixed[: len(self.active)].copy()
        on[self.active], output[self.active] = self.thermal.read(solution)
        operations = {
            **self.frozen.plants,
            **{j: variables.read(solution) for j, variables in self.plants.items()},
        }
        output = fleet.with_curves(on, output.clip(fleet.limits["low"], fleet.limits["high"]))
        buses = self.network.read(solution) if self.network else None
        candidate = self.problem.assess(on, output, tuple(operations[j] for j in sorted(operations)), buses)
        return candidate, self.duals(solution)

    def duals(self, solution: Solution) -> Duals:
        assert solution.duals is not None
        # A row that was left out has the index −1, and so reads the zero that is appended.
        duals = np.append(solution.duals, 0.0) / self.problem.fleet.hours
        by_limit = duals[self.network.limits] if self.network else np.zeros(0)
        return Duals(duals[self.rows.balance], duals[self.rows.requirements], by_limit)


def accuracy_for(gap: float) -> float:
    """To which tangents must follow quadratic costs."""
    return max(gap / _TANGENTS_FINER, _FINEST_ACCURACY)


def solve_milp(
    problem: Problem,
    forced: Ints,
    stopping: StoppingRule,
    *,
    is_elastic: bool | Bools = False,
    frozen: FixedAgents | None = None,
    start: Bools | None = None,
    objective: Literal["cost", "misses"] = "cost",
    storage_like: Candidate | None = None,
    patterns: Patterns | None = None,
) -> MilpResult:
    """The cheapest schedule that keeps the `forced` statuses, which are FREE, OFF or ON by [unit, period].

    Line limits, and the binaries for storage's direction, are left out at first. When a solution breaks them, they are
    added and the programme is solved again.

    Where it `is_elastic`, in some periods or in all, hard constraints may be missed at a penalty. The objective
    `misses` minimises the MW that are missed. `start` is a commitment from which HiGHS starts. With `storage_like`,
    storage charges and discharges when that candidate's does. The units that `patterns` marks must be forced to its
    statuses, and keep its bands and its periods of change.
    """
    accuracy = accuracy_for(stopping.gap)
    bound = -np.inf
    frozen = frozen or FixedAgents.only({}, forced.shape)
    while True:
        formulated = partial(
            Formulation,
            problem=problem,
            forced=forced,
            frozen=frozen,
            accuracy=accuracy,
            is_elastic=is_elastic,
            patterns=patterns,
        )
        solution = None
        if problem.lines and problem.lines.is_large and objective == "cost" and FREE not in forced:
            model = formulated(Programme(problem.scale), elastic_price=problem.elastic_price)
            solution = _as_lazy_lp(model)
        if solution is None:
            model = formulated(programme := Programme(problem.scale))
            if objective == "misses":
                programme.minimise_only([(1.0, variables) for variables in model.misses])
            solution = programme.solve(stopping, [] if start is None else [(start[model.active], model.thermal.on)])
        bound = max(bound, solution.bound)
        if solution.values is None:
            return MilpResult(None, bound)
        candidate, duals = model.read(solution)
        has_new_limits = problem.watch_overloads(candidate)
        is_wasteful = problem.wastes_in_storage(candidate)
        if not (has_new_limits or is_wasteful) or (stopping.deadline and stopping.deadline.has_passed):
            return MilpResult(None, bound) if is_wasteful else MilpResult(candidate, bound, duals)
        if is_wasteful:
            problem = problem.with_exact_storage(storage_like)


def _as_lazy_lp(model: Formulation) -> Solution | None:
    """None if it is no LP, or if that gives no answer."""
    assert model.network is not None
    if len((lp := GrowingLp(model.programme)).integers):
        return None
    solution = model.network.solve_lazily(lp)
    return None if solution.values is None or model.network.misses(solution) else solution


class JointSolution(NamedTuple):
    schedules: list[Candidate]
    """By formulation. Empty if none were found."""
    bound: float
    """Infinite if the programme is infeasible."""


def solve_together(
    build: Callable[[], list[Formulation]], stopping: StoppingRule, start: Sequence[Candidate] = ()
) -> JointSolution:
    """`build` puts formulations into one programme. It is called again whenever a schedule has broken a new limit."""
    bound = -np.inf
    while True:
        parts = build()
        hints = [(known.on[part.active], part.thermal.on) for known, part in zip(start, parts, strict=False)]
        solution = parts[0].programme.solve(stopping, hints)
        bound = max(bound, solution.bound)
        schedules = [] if solution.values is None else [part.read(solution)[0] for part in parts]
        added = [part.problem.watch_overloads(schedule) for part, schedule in zip(parts, schedules, strict=False)]
        if not any(added) or (stopping.deadline and stopping.deadline.has_passed):
            return JointSolution(schedules, bound)


def dispatch(
    problem: Problem, on: Bools, frozen: FixedAgents | None = None, gap: float = 0.0, like: Floats | None = None
) -> MilpResult:
    """The cheapest ramp-feasible outputs for a commitment that obeys the units' rules.

    `like` are lawful outputs for it, whose patterns are kept. Without them, operating rules make this a search.
    """
    patterns = None if like is None else Patterns(np.ones(len(on), bool), on, like)
    stopping = StoppingRule(gap, nodes=_DISPATCH_NODES)
    return solve_milp(problem, on.astype(np.int64), stopping, is_elastic=True, frozen=frozen, patterns=patterns)


def redispatch(problem: Problem, candidate: Candidate) -> MilpResult:
    """A candidate's dispatch at full accuracy, with every discrete choice kept."""
    kept = {j: operation for j, operation in enumerate(candidate.plants) if not problem.can_dispatch(j)}
    forced = candidate.on.astype(np.int64)
    frozen = FixedAgents.only(kept, candidate.on.shape)
    patterns = Patterns(np.ones(len(forced), bool), candidate.on, candidate.output)
    return solve_milp(
        problem, forced, StoppingRule(), is_elastic=True, frozen=frozen, storage_like=candidate, patterns=patterns
    )
