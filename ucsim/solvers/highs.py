"""The only place that calls HiGHS. Its tolerances are absolute, so it must be given a scaled programme."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.solvers.deadline import ABANDONED, Deadline, seconds_to_cut_off

_GRACE_SECONDS = 3.0
_Status = highspy.HighsModelStatus
_LEAVES_A_BOUND = (
    _Status.kOptimal,
    _Status.kObjectiveTarget,
    _Status.kSolutionLimit,
    _Status.kTimeLimit,
    _Status.kInterrupt,
)


class Model(NamedTuple):
    """Minimise offset + cost·x over low ≤ x ≤ high and row_low ≤ matrix·x ≤ row_high."""

    low: Floats
    high: Floats
    cost: Floats
    integer: Bools
    matrix: Any
    """A sparse array, stored by rows."""
    row_low: Floats
    row_high: Floats
    offset: float


class Result(NamedTuple):
    values: Floats | None
    """None if no feasible point was found."""
    objective: float
    bound: float
    """Proven; infinite if the programme is infeasible."""
    duals: Floats | None = None


INFEASIBLE = Result(None, np.inf, np.inf)


@dataclass(frozen=True)
class StoppingRule:
    """When branch and bound may stop. Node limits, unlike deadlines, give repeatable results."""

    gap: float = 0.0
    good_enough: float = -np.inf
    nodes: int | None = None
    deadline: Deadline | None = None


def _compressed(matrix: Any) -> tuple[Any, Any, Floats]:
    return matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data


class Highs:
    """A loaded model. An LP that is solved again starts from its last basis."""

    def __init__(self, model: Model) -> None:
        self._is_mixed = bool(model.integer.any())
        self._solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._solver.setOptionValue("output_flag", False)
        matrix = model.matrix
        row_wise, minimise = 2, 1  # HiGHS's codes for the matrix format and the objective's sense
        status = self._solver.passModel(
            *(len(model.low), len(model.row_low), matrix.nnz, row_wise, minimise, model.offset),
            *(model.cost, model.low, model.high, model.row_low, model.row_high),
            *_compressed(matrix),
            model.integer.astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused the model")

    def change_costs(self, costs: Floats) -> None:
        self._solver.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def change_bounds(self, columns: Ints, low: Floats, high: Floats) -> None:
        self._solver.changeColsBounds(len(columns), columns.astype(np.int32), low, high)

    def add_columns(self, low: Floats, high: Floats, cost: Floats, matrix: Any) -> None:
        """`matrix` is a sparse array of their entries in the present rows, stored by columns."""
        self._solver.addCols(len(low), cost, low, high, matrix.nnz, *_compressed(matrix))

    def add_rows(self, low: Floats, high: Floats, matrix: Any) -> None:
        self._solver.addRows(len(low), low, high, matrix.nnz, *_compressed(matrix))

    def write(self, path: Path, names: Mapping[int, str]) -> None:
        """The format follows the suffix. A column with no name gets one from its index."""
        for column in range(self._solver.getNumCol()):
            self._solver.passColName(column, names.get(column, f"x{column}"))
        for row in range(self._solver.getNumRow()):
            self._solver.passRowName(row, f"r{row}")
        if self._solver.writeModel(str(path)) == highspy.HighsStatus.kError:
            raise OSError(f"HiGHS could not write {path}")

    def start_from(self, values: Floats) -> None:
        """A value for every variable.

        HiGHS would also complete a partial start, but by a restricted MILP. If it were interrupted then, it would
        report that MILP's bound as the whole model's.
        """
        self._solver.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)

    def solve(self, stopping: StoppingRule) -> Result:
        return self._branch(stopping) if self._is_mixed else self._optimise()

    def _run(self) -> None:
        """Raises `OutOfTimeError` at a cut-off."""
        solver = self._solver
        # An LP's clock runs on from one solve to the next.
        solver.setOptionValue("time_limit", seconds_to_cut_off() + (0.0 if self._is_mixed else solver.getRunTime()))
        solver.run()
        seconds_to_cut_off()

    def _optimise(self) -> Result:
        """Solve an LP. It ignores deadlines, because a half-solved LP gives nothing of use."""
        solver = self._solver
        self._run()
        if solver.getModelStatus() not in (_Status.kOptimal, _Status.kInfeasible):
            # The last basis can be too ill-conditioned for new costs.
            solver.clearSolver()
            self._run()
        status = solver.getModelStatus()
        if status != _Status.kOptimal:
            return INFEASIBLE if status == _Status.kInfeasible else Result(None, np.inf, -np.inf)
        found, objective = solver.getSolution(), solver.getInfo().objective_function_value
        return Result(np.array(found.col_value), objective, objective, np.array(found.row_dual))

    def _branch(self, stopping: StoppingRule) -> Result:
        solver = self._solver
        solver.setOptionValue("mip_rel_gap", stopping.gap)
        solver.setOptionValue("objective_target", stopping.good_enough)
        solver.setOptionValue("mip_max_nodes", stopping.nodes or highspy.kHighsIInf)
        if stopping.deadline is None:
            self._run()
        else:
            abandoned = self._run_until(stopping.deadline)
            if abandoned is not None:
                return abandoned
        status, info = solver.getModelStatus(), solver.getInfo()
        if status == _Status.kInfeasible:
            return INFEASIBLE
        has_bound = info.valid and status in _LEAVES_A_BOUND and info.mip_dual_bound < np.inf
        bound = info.mip_dual_bound if has_bound else -np.inf
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Result(None, np.inf, bound)
        return Result(np.array(solver.getSolution().col_value), info.objective_function_value, bound)

    def _run_until(self, deadline: Deadline) -> Result | None:
        """Run HiGHS in a thread until the deadline. Returns None if it stops in time.

        HiGHS can go minutes without checking for an interrupt. The thread is then left running, and the result is the
        last incumbent and bound that it reported.
        """
        solver = self._solver
        reported = Result(None, np.inf, -np.inf)

        def record_incumbent(event: Any) -> None:
            nonlocal reported
            found = event.data_out
            reported = Result(np.array(found.mip_solution), found.objective_function_value, reported.bound)

        def record_bound_and_check_deadline(event: Any) -> None:
            nonlocal reported
            if event.data_out.mip_dual_bound < np.inf:
                reported = reported._replace(bound=event.data_out.mip_dual_bound)
            event.data_in.user_interrupt = deadline.has_passed

        solver.cbMipImprovingSolution.subscribe(record_incumbent)
        solver.cbMipInterrupt.subscribe(record_bound_and_check_deadline)
        solver.setOptionValue("time_limit", max(deadline.remaining, 1e-3))
        # It is no daemon, so Python waits for it before exiting. Tearing HiGHS down under it would abort the process.
        thread = threading.Thread(target=solver.run, name=ABANDONED)
        thread.start()
        while thread.is_alive() and not deadline.has_passed:
            thread.join(0.05)
        thread.join(min(_GRACE_SECONDS, seconds_to_cut_off() / 2))
        if thread.is_alive():
            return reported
        solver.clearCallbacks()  # they would stay, and end the next solve at this deadline
        return None
