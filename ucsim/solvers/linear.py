"""A linear or mixed-integer programme, built from index arrays and passed to HiGHS in bulk."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ucsim.model.arrays import Bools, Floats, Ints
from ucsim.solvers.deadline import Deadline

ABSENT = -1
"""In an index array: no variable here."""
Term = tuple[ArrayLike, Ints]
"""Coefficients and variables. Leading axes beyond the rows' shape are summed over."""

_GRACE_SECONDS = 3.0
_Status = highspy.HighsModelStatus


class Solution(NamedTuple):
    values: Floats | None
    """None if no feasible point was found."""
    objective: float
    bound: float
    """Proven; infinite if the programme is infeasible."""
    duals: Floats | None = None

    def of(self, terms: Sequence[Term]) -> Floats:
        """The sum of terms of one shape."""
        assert self.values is not None
        values = np.append(self.values, 0.0)
        return np.asarray(sum(np.asarray(coefficient) * values[index] for coefficient, index in terms))


@dataclass(frozen=True)
class Effort:
    """When branch and bound may stop. Node limits, unlike deadlines, give repeatable results."""

    gap: float = 0.0
    good_enough: float = -np.inf
    nodes: int | None = None
    deadline: Deadline | None = None


class Programme:
    """A minimisation."""

    def __init__(self) -> None:
        self.offset = 0.0
        self._columns: list[tuple[Floats, Floats, Floats, Bools]] = []
        self._bounds: list[tuple[Floats, Floats]] = [(np.zeros(0), np.zeros(0))]
        self._entries: list[tuple[Floats, Ints, Ints]] = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        self._added_costs: list[Term] = []
        self._column_count = self._row_count = 0

    def variables(
        self,
        shape: tuple[int, ...],
        low: ArrayLike,
        high: ArrayLike,
        cost: ArrayLike = 0.0,
        *,
        integer: ArrayLike = False,
        where: ArrayLike = True,
    ) -> Ints:
        index, mask = _numbered(shape, where, self._column_count)
        low, high, cost, integer = (np.broadcast_to(part, shape)[mask] for part in (low, high, cost, integer))
        self._columns.append((low.astype(float), high.astype(float), cost.astype(float), integer))
        self._column_count += len(low)
        return index

    def rows(
        self,
        shape: tuple[int, ...],
        terms: Sequence[Term],
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        *,
        where: ArrayLike = True,
    ) -> Ints:
        index, mask = _numbered(shape, where, self._row_count)
        self._bounds.append((np.broadcast_to(low, shape)[mask], np.broadcast_to(high, shape)[mask]))
        self._row_count += int(mask.sum())
        self.extend(index, terms)
        return index

    def extend(self, rows: Ints, terms: Sequence[Term]) -> None:
        for term in terms:
            coefficient, column, row = np.broadcast_arrays(np.asarray(term[0], dtype=float), term[1], rows)
            used = (row >= 0) & (column >= 0) & (coefficient != 0)
            self._entries.append((coefficient[used], row[used], column[used]))

    def add_cost(self, terms: Sequence[Term]) -> None:
        self._added_costs += terms

    def coefficients(self, terms: Sequence[Term]) -> Floats:
        """The sum of terms, by variable."""
        total = np.zeros(self._column_count + 1)
        for term in terms:
            coefficient, column = np.broadcast_arrays(np.asarray(term[0], dtype=float), term[1])
            np.add.at(total, column, coefficient)
        return total[:-1]

    def solve(self, effort: Effort | None = None, start: Sequence[tuple[ArrayLike, Ints]] = ()) -> Solution:
        """`start` gives values of integer variables, from which HiGHS completes a first incumbent."""
        effort = effort or Effort()
        low, high, cost, integer, matrix, row_low, row_high = self._arrays()
        # Fixed variables and idle rows are most of a restricted problem, and cheaper to drop here than in presolve.
        values, free = np.where(low == high, low, 0.0), (low != high).nonzero()[0]
        fixed_part, offset = matrix @ values, self.offset + float(cost @ values)
        row_low, row_high, matrix = row_low - fixed_part, row_high - fixed_part, matrix[:, free]
        low, high, cost, integer = low[free], high[free], cost[free], integer[free]
        plus, minus = matrix.maximum(0), matrix.minimum(0)
        least, most = plus @ low + minus @ high, plus @ high + minus @ low
        if (least > row_high + 1e-6).any() or (most < row_low - 1e-6).any():
            return Solution(None, np.inf, np.inf)
        kept = ((least < row_low - 1e-9) | (most > row_high + 1e-9)).nonzero()[0]
        if not len(free):
            return Solution(values, offset, offset, np.zeros(self._row_count))
        solver = loaded((low, high, cost, integer, matrix[kept], row_low[kept], row_high[kept]), offset)
        hint = np.full(self._column_count + 1, np.nan)
        for given, index in start:
            hint[index] = given
        if len(hinted := (integer & ~np.isnan(hint[free])).nonzero()[0]):
            solver.setSolution(len(hinted), hinted.astype(np.int32), hint[free][hinted])
        found = branch(solver, effort) if integer.any() else optimise(solver)
        if found.values is None:
            return found
        values[free], duals = found.values, np.zeros(self._row_count)
        if found.duals is not None:
            duals[kept] = found.duals
        return Solution(values, found.objective, found.bound, duals)

    def solver(self) -> Any:
        """HiGHS with the whole programme loaded, for solving it again and again under other costs."""
        return loaded(self._arrays(), self.offset)

    def _arrays(self) -> tuple[Floats, Floats, Floats, Bools, Any, Floats, Floats]:
        low, high, cost, integer = (np.concatenate(part) for part in zip(*self._columns, strict=True))
        cost += self.coefficients(self._added_costs)
        coefficient, row, column = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csr_array((coefficient, (row, column)), shape=(self._row_count, self._column_count))
        row_low, row_high = (np.concatenate(part) for part in zip(*self._bounds, strict=True))
        return low, high, cost, integer, matrix, row_low, row_high


def shifted(index: Ints, lag: int) -> Ints:
    """Entry t holds the variable of period t − lag."""
    moved, periods = np.full(index.shape, ABSENT), index.shape[-1]
    if 0 <= lag < periods:
        moved[..., lag:] = index[..., : periods - lag]
    elif -periods < lag < 0:
        moved[..., :lag] = index[..., -lag:]
    return moved


def _numbered(shape: tuple[int, ...], where: ArrayLike, first: int) -> tuple[Ints, Bools]:
    mask = np.broadcast_to(where, shape)
    return np.where(mask, first + mask.cumsum().reshape(shape) - 1, ABSENT) if prod(shape) else np.zeros(
        shape, int
    ), mask


def loaded(arrays: tuple[Floats, Floats, Floats, Bools, Any, Floats, Floats], offset: float) -> Any:
    low, high, cost, integer, matrix, row_low, row_high = arrays
    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    row_wise, minimise = 2, 1
    starts, columns = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    sizes = (len(low), len(row_low), matrix.nnz, row_wise, minimise, offset)
    status = solver.passModel(
        *sizes, cost, low, high, row_low, row_high, starts, columns, matrix.data, integer.astype(np.int32)
    )
    if status == highspy.HighsStatus.kError:
        raise RuntimeError("HiGHS refused the model")
    return solver


def optimise(solver: Any) -> Solution:
    """Solve a loaded LP. One that is under way is finished, as its answer is of no use half done."""
    solver.run()
    status = solver.getModelStatus()
    if status != _Status.kOptimal:
        return Solution(None, np.inf, np.inf if status == _Status.kInfeasible else -np.inf)
    found, objective = solver.getSolution(), solver.getInfo().objective_function_value
    return Solution(np.array(found.col_value), objective, objective, np.array(found.row_dual))


def branch(solver: Any, effort: Effort) -> Solution:
    """Solve a loaded MILP."""
    solver.setOptionValue("mip_rel_gap", effort.gap)
    solver.setOptionValue("objective_target", effort.good_enough)
    solver.setOptionValue("mip_max_nodes", effort.nodes or highspy.kHighsIInf)
    if effort.deadline is None:
        solver.run()
    elif abandoned := _run_until(solver, effort.deadline):
        return abandoned
    status, info = solver.getModelStatus(), solver.getInfo()
    if status == _Status.kInfeasible:
        return Solution(None, np.inf, np.inf)
    is_sound = status not in (_Status.kSolveError, _Status.kNotset, _Status.kUnknown) and info.mip_dual_bound < np.inf
    bound = info.mip_dual_bound if is_sound else -np.inf
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return Solution(None, np.inf, bound)
    return Solution(np.array(solver.getSolution().col_value), info.objective_function_value, bound)


def _run_until(solver: Any, deadline: Deadline) -> Solution | None:
    """HiGHS can go minutes without looking for an interrupt. If it does, leave it and keep what it reported."""
    reported = Solution(None, np.inf, -np.inf)

    def improve(event: Any) -> None:
        nonlocal reported
        found = event.data_out
        reported = Solution(np.array(found.mip_solution), found.objective_function_value, reported.bound)

    def poll(event: Any) -> None:
        nonlocal reported
        reported = reported._replace(bound=event.data_out.mip_dual_bound)
        event.data_in.user_interrupt = deadline.has_passed

    solver.cbMipImprovingSolution.subscribe(improve)
    solver.cbMipInterrupt.subscribe(poll)
    solver.setOptionValue("time_limit", max(deadline.remaining, 1e-3))
    thread = threading.Thread(target=solver.run, daemon=True)
    thread.start()
    while thread.is_alive() and not deadline.has_passed:
        thread.join(0.05)
    thread.join(_GRACE_SECONDS)
    thread.name = "abandoned solver"
    return reported if thread.is_alive() else None
