"""The whole problem as a MILP. With some statuses forced it is a restricted search; with all, a dispatch."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.plant_rows import Operation, PlantVariables, scaled
from ucsim.formulation.problem import Candidate, Problem
from ucsim.formulation.system_rows import add_coupling, add_system
from ucsim.formulation.thermal_rows import ThermalVariables, add_thermal
from ucsim.solvers.highs import Effort
from ucsim.solvers.programme import Programme, Solution, Term

_FINEST_ACCURACY = 1e-7
_DISPATCH_NODES = 100  # a dispatch branches only on the directions of storage


class FixedAgents(NamedTuple):
    """Agents that keep a given schedule and stay out of the programme."""

    units: Bools
    on: Bools
    output: Floats
    plants: Mapping[int, Operation]

    @staticmethod
    def only(plants: Mapping[int, Operation], shape: tuple[int, ...]) -> "FixedAgents":
        return FixedAgents(np.zeros(shape[0], bool), np.zeros(shape, bool), np.zeros(shape), plants)


class Duals(NamedTuple):
    """Per MWh, from a dispatch."""

    energy: Floats
    reserve: Floats
    lines: Floats
    """By [watched limit, period]."""


class MilpResult(NamedTuple):
    candidate: Candidate | None
    bound: float
    """Proven for the programme as posed, which is the problem only if nothing was forced or frozen."""
    duals: Duals | None = None


class Formulation:
    """One problem inside a programme. Its costs count `weight` times."""

    def __init__(
        self,
        programme: Programme,
        problem: Problem,
        forced: Ints,
        frozen: FixedAgents,
        accuracy: float,
        is_elastic: bool | Bools,
        weight: float = 1.0,
    ) -> None:
        fleet, self.problem, self.programme, self.frozen = problem.fleet, problem, programme, frozen
        self.active = ~frozen.units & (forced.any(axis=1) | fleet.initial.on)
        self._on = frozen.on & frozen.units[:, None]
        self._fixed = np.zeros(
            (len(forced) + max([len(problem.plants), *(j + 1 for j in frozen.plants)]), fleet.periods)
        )
        units, plants = self._fixed[: len(forced)], self._fixed[len(forced) :]
        units[:] = frozen.output * self._on
        for j, operation in frozen.plants.items():
            plants[j] = operation.output
        fixed_costs = fleet.subset(frozen.units).costs(self._on[frozen.units], units[frozen.units]).sum()
        programme.offset += weight * float(fixed_costs + sum(operation.cost for operation in frozen.plants.values()))
        reserve = problem.reserve - fleet.headroom(self._on, units).sum(axis=0)
        self.rows = add_system(
            programme, problem, problem.demand - self._fixed.sum(axis=0), reserve, is_elastic, weight
        )
        self.thermal: ThermalVariables = add_thermal(
            programme, fleet.subset(self.active), forced[self.active], reserve > 0, accuracy, weight
        )
        programme.extend(self.rows.balance, self.thermal.output)
        programme.extend(self.rows.reserve, [(1.0, self.thermal.reserve)])
        self.plants: dict[int, PlantVariables] = {
            j: plant.add(programme) for j, plant in enumerate(problem.plants) if j not in frozen.plants
        }
        for variables in self.plants.values():
            programme.extend(self.rows.balance, variables.output)
            programme.add_cost(scaled(variables.cost, weight))
            programme.offset += weight * variables.fixed_cost
        if problem.balance_is_hard and problem.reserve_is_hard and not np.any(is_elastic):
            # Implied, but HiGHS derives cover cuts from it.
            needed = problem.free_range[0] - self._fixed.sum(axis=0) + reserve.clip(0)
            capacity: list[Term] = [(fleet.limits["high"][self.active], self.thermal.on)]
            programme.rows(
                (fleet.periods,),
                capacity + [term for variables in self.plants.values() for term in variables.output],
                low=needed,
            )
        self._network, self.misses = None, list(self.rows.misses)
        """The variables by which hard constraints are missed."""
        if problem.is_coupled:
            self._network = add_coupling(programme, problem, self.outputs(), self.rows, is_elastic, weight)
        if self._network and problem.balance_is_hard:
            self.misses += [self._network.shed, self._network.dump]

    def outputs(self) -> Ints:
        """A variable for each agent's output in each period."""
        units = len(self.active)
        is_free = np.append(self.active, [j in self.plants for j in range(len(self._fixed) - units)]).astype(bool)[
            :, None
        ]
        output = self.programme.variables(
            self._fixed.shape, np.where(is_free, -np.inf, self._fixed), np.where(is_free, np.inf, self._fixed)
        )
        rows = self.programme.rows(output.shape, [(-1.0, output)], 0, 0, where=is_free)
        self.programme.extend(rows[:units][self.active], self.thermal.output)
        for j, variables in self.plants.items():
            self.programme.extend(rows[units + j], variables.output)
        return output

    def read(self, solution: Solution) -> tuple[Candidate, Duals]:
        assert solution.duals is not None
        fleet, on, output = self.problem.fleet, self._on.copy(), self._fixed[: len(self.active)].copy()
        on[self.active], output[self.active] = self.thermal.read(solution)
        operations = {
            **self.frozen.plants,
            **{j: variables.read(solution) for j, variables in self.plants.items()},
        }
        output = on * output.clip(fleet.limits["low"], fleet.limits["high"])
        buses = self._network.read(solution) if self._network else None
        candidate = self.problem.assess(on, output, tuple(operations[j] for j in sorted(operations)), buses)
        duals = np.append(solution.duals, 0.0) / fleet.hours
        by_limit = duals[self._network.limits] if self._network else np.zeros(0)
        return candidate, Duals(duals[self.rows.balance], duals[self.rows.reserve], by_limit)


def solve_milp(
    problem: Problem,
    forced: Ints,
    effort: Effort,
    *,
    is_elastic: bool | Bools = False,
    frozen: FixedAgents | None = None,
    start: Bools | None = None,
    objective: Literal["cost", "misses"] = "cost",
    storage_like: Candidate | None = None,
) -> MilpResult:
    """Line limits, and storage's choice of direction, are added once a solution needs them, and it is solved again.

    Where it `is_elastic`, by period or in all, hard constraints may be missed at a penalty. The objective `misses` is
    the MW that are missed. With `storage_like`, storage takes that candidate's directions rather than choose.
    """
    accuracy, bound = max(effort.gap / 10, _FINEST_ACCURACY), -np.inf
    frozen = frozen or FixedAgents.only({}, forced.shape)
    while True:
        programme = Programme(problem.scale)
        model = Formulation(programme, problem, forced, frozen, accuracy, is_elastic)
        if objective == "misses":
            programme.minimise_only([(1.0, variables) for variables in model.misses])
        solution = programme.solve(effort, [] if start is None else [(start[model.active], model.thermal.on)])
        bound = max(bound, solution.bound)
        if solution.values is None:
            return MilpResult(None, bound)
        candidate, duals = model.read(solution)
        has_new_limits = problem.lines and problem.lines.tighten(candidate.outputs, problem.demand, candidate.buses)
        is_wasteful = problem.wastes_in_storage(candidate)
        if not (has_new_limits or is_wasteful) or (effort.deadline and effort.deadline.has_passed):
            return MilpResult(None, bound) if is_wasteful else MilpResult(candidate, bound, duals)
        if is_wasteful:
            problem = problem.with_exact_storage(storage_like)


def dispatch(problem: Problem, on: Bools, frozen: FixedAgents | None = None, gap: float = 0.0) -> MilpResult:
    """The cheapest ramp-feasible outputs for a commitment that obeys the units' rules."""
    return solve_milp(problem, on.astype(np.int64), Effort(gap, nodes=_DISPATCH_NODES), is_elastic=True, frozen=frozen)


def redispatch(problem: Problem, candidate: Candidate) -> MilpResult:
    """A candidate's dispatch at full accuracy, with every discrete choice kept."""
    kept = {j: operation for j, operation in enumerate(candidate.plants) if not problem.can_dispatch(j)}
    forced, frozen = candidate.on.astype(np.int64), FixedAgents.only(kept, candidate.on.shape)
    return solve_milp(problem, forced, Effort(), is_elastic=True, frozen=frozen, storage_like=candidate)
