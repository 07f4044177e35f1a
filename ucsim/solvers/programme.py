"""A linear or mixed-integer programme, built from index arrays and passed to HiGHS in bulk."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ucsim.arrays import Bools, Floats, Ints
from ucsim.solvers.highs import INFEASIBLE, Highs, Model, Result, StoppingRule
from ucsim.solvers.rescaling import Scale, Scaling

ABSENT = -1
"""In an index array: no variable here."""
Term = tuple[ArrayLike, Ints]
"""Coefficients and variables. Leading axes beyond the rows' shape are summed over."""

_COMPLETING_NODES = 500


class Solution(Result):
    """A result in the caller's units, from which the values of terms can be read."""

    def of(self, terms: Sequence[Term]) -> Floats:
        """The value of a sum of terms, which must all have the same shape."""
        assert self.values is not None
        values = np.append(self.values, 0.0)  # ABSENT indexes this last entry
        return np.asarray(sum(np.asarray(coefficient) * values[index] for coefficient, index in terms))


class Programme:
    """A minimisation. It is written and read in the caller's units, and solved in those of `scale`."""

    def __init__(self, scale: Scale | None = None) -> None:
        self.scale = scale or Scale()
        self.offset = 0.0
        self._columns: list[tuple[Floats, Floats, Floats, Bools, Floats]] = []
        self._bounds: list[tuple[Floats, Floats]] = [(np.zeros(0), np.zeros(0))]
        self._entries: list[tuple[Floats, Ints, Ints]] = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        self._added_costs: list[Term] = []
        self._column_count = self._row_count = 0

    @property
    def shape(self) -> tuple[int, int]:
        return self._row_count, self._column_count

    def variables(
        self,
        shape: tuple[int, ...],
        low: ArrayLike,
        high: ArrayLike,
        cost: ArrayLike = 0.0,
        *,
        integer: ArrayLike = False,
        unit: ArrayLike | None = None,
        where: ArrayLike = True,
    ) -> Ints:
        """Add variables, and return their indices: ABSENT wherever `where` is false.

        A continuous variable is solved in units of `scale.amount`, unless `unit` gives another, such as 1 for a share.
        """
        index, mask = _numbered(shape, where, self._column_count)
        unit = np.where(integer, 1.0, self.scale.amount if unit is None else unit)
        low, high, cost, integer, unit = (
            np.broadcast_to(part, shape)[mask] for part in (low, high, cost, integer, unit)
        )
        self._columns.append((low.astype(float), high.astype(float), cost.astype(float), integer, unit))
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
        """Add the constraints low ≤ Σ terms ≤ high, and return their indices: ABSENT wherever `where` is false."""
        index, mask = _numbered(shape, where, self._row_count)
        self._bounds.append((np.broadcast_to(low, shape)[mask], np.broadcast_to(high, shape)[mask]))
        self._row_count += int(mask.sum())
        self.extend(index, terms)
        return index

    def extend(self, rows: Ints, terms: Sequence[Term]) -> None:
        """Add terms to existing rows."""
        for term in terms:
            coefficient, column, row = np.broadcast_arrays(np.asarray(term[0], dtype=float), term[1], rows)
            used = (row >= 0) & (column >= 0) & (coefficient != 0)
            self._entries.append((coefficient[used], row[used], column[used]))

    def add_cost(self, terms: Sequence[Term]) -> None:
        self._added_costs += terms

    def minimise_only(self, terms: Sequence[Term]) -> None:
        """Replace the objective with a sum of amounts."""
        self._columns = [(low, high, 0 * cost, integer, unit) for low, high, cost, integer, unit in self._columns]
        self._added_costs = list(terms)
        self.offset = 0.0
        self.scale = self.scale._replace(cost=self.scale.amount)

    def coefficients(self, terms: Sequence[Term]) -> Floats:
        """The sum of terms, by variable."""
        total = np.zeros(self._column_count + 1)
        for term in terms:
            coefficient, column = np.broadcast_arrays(np.asarray(term[0], dtype=float), term[1])
            np.add.at(total, column, coefficient)
        return total[:-1]

    def solve(self, stopping: StoppingRule | None = None, start: Sequence[tuple[ArrayLike, Ints]] = ()) -> Solution:
        """`start` gives values of integer variables, from which a first incumbent is completed."""
        scaling = self._scaling()
        hint = np.full(self._column_count + 1, np.nan)  # ABSENT indexes the spare last entry
        for given, index in start:
            hint[index] = given
        return Solution(
            *scaling.unscaled(_solve_from(scaling.model, scaling.stopping(stopping or StoppingRule()), hint[:-1]))
        )

    def loaded(self) -> "LoadedProgramme":
        return LoadedProgramme(self._scaling())

    def taken(self) -> tuple[Model, Floats]:
        """The model, and its columns' units. The entries are then forgotten, so the next call has only new ones."""
        model = self.model()
        del self._entries[1:]
        return model, self._units()

    def _scaling(self) -> Scaling:
        return Scaling(self.model(), self._units(), self.scale.cost)

    def _units(self) -> Floats:
        return np.concatenate([units for *_, units in self._columns])

    def model(self) -> Model:
        """In the caller's units."""
        low, high, cost, integer, _ = (np.concatenate(part) for part in zip(*self._columns, strict=True))
        cost += self.coefficients(self._added_costs)
        coefficient, row, column = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csr_array((coefficient, (row, column)), shape=(self._row_count, self._column_count))
        row_low, row_high = (np.concatenate(part) for part in zip(*self._bounds, strict=True))
        return Model(low, high, cost, integer, matrix, row_low, row_high, self.offset)


class LoadedProgramme:
    """A programme that stays in HiGHS, to be solved again and again under other costs."""

    def __init__(self, scaling: Scaling) -> None:
        self._scaling, self._solver = scaling, Highs(scaling.model)

    def solve(self, costs: Floats, stopping: StoppingRule | None = None) -> Solution:
        """`costs` are those of the first variables. The others keep the costs that they have."""
        self._solver.change_costs(self._scaling.costs(costs))
        return Solution(*self._scaling.unscaled(self._solver.solve(self._scaling.stopping(stopping or StoppingRule()))))


class GrowingLp:
    """A programme with its integers relaxed, which stays in HiGHS. Each solve starts from the last one's basis.

    Variables and rows may be added to the programme between solves, but no entry where old ones cross.
    """

    def __init__(self, programme: Programme) -> None:
        self._programme = programme
        self._scaling = Scaling(*programme.taken(), programme.scale.cost)
        model = self._scaling.model
        self._solver = Highs(model._replace(integer=np.zeros(len(model.low), bool)))
        self.integers = np.flatnonzero(model.integer & (model.low < model.high))
        """The variables that were relaxed."""

    def bound(self, variables: Ints, low: ArrayLike, high: ArrayLike) -> None:
        units = self._scaling.columns[variables]
        self._solver.change_bounds(variables, np.asarray(low) / units, np.asarray(high) / units)

    def upper_bounds(self, variables: Ints) -> Floats:
        """As the programme has them."""
        return np.asarray(self._scaling.model.high[variables] * self._scaling.columns[variables])

    def solve(self) -> Solution:
        rows, columns = len(self._scaling.rows), len(self._scaling.columns)
        if (rows, columns) != self._programme.shape:
            self._scaling = Scaling(*self._programme.taken(), self._programme.scale.cost, self._scaling.rows)
            low, high, cost, _, matrix, row_low, row_high, _ = self._scaling.model
            self._solver.add_columns(low[columns:], high[columns:], cost[columns:], matrix[:rows, columns:].tocsc())
            self._solver.add_rows(row_low[rows:], row_high[rows:], matrix[rows:])
        return Solution(*self._scaling.unscaled(self._solver.solve(StoppingRule())))


def shifted(index: Ints, lag: int) -> Ints:
    """Entry t holds the variable of period t − lag."""
    periods = index.shape[-1]
    moved = np.full(index.shape, ABSENT)
    if 0 <= lag < periods:
        moved[..., lag:] = index[..., : periods - lag]
    elif -periods < lag < 0:
        moved[..., :lag] = index[..., -lag:]
    return moved


def _numbered(shape: tuple[int, ...], where: ArrayLike, first: int) -> tuple[Ints, Bools]:
    """Consecutive indices from `first` wherever `where` is true, and `where` broadcast to the shape."""
    mask = np.broadcast_to(where, shape)
    if not prod(shape):
        return np.zeros(shape, int), mask
    return np.where(mask, first + mask.cumsum().reshape(shape) - 1, ABSENT), mask


def _solve_reduced(model: Model, stopping: StoppingRule, start: Floats | None = None) -> Result:
    """Solve without the fixed variables and the rows that cannot bind.

    They are most of a restricted problem, and cheaper to drop here than in HiGHS's presolve.
    """
    values = np.where(model.low == model.high, model.low, 0.0)
    (free,) = (model.low != model.high).nonzero()
    fixed_part = model.matrix @ values
    offset = model.offset + float(model.cost @ values)
    row_low, row_high = model.row_low - fixed_part, model.row_high - fixed_part
    matrix = model.matrix[:, free]
    low, high, cost, integer = (part[free] for part in (model.low, model.high, model.cost, model.integer))
    positive, negative = matrix.maximum(0), matrix.minimum(0)
    least_activity, most_activity = positive @ low + negative @ high, positive @ high + negative @ low
    if (least_activity > row_high + 1e-6).any() or (most_activity < row_low - 1e-6).any():
        return INFEASIBLE
    (kept,) = ((least_activity < row_low - 1e-9) | (most_activity > row_high + 1e-9)).nonzero()
    duals = np.zeros(len(row_low))
    if not len(free):
        return Result(values, offset, offset, duals)
    solver = Highs(Model(low, high, cost, integer, matrix[kept], row_low[kept], row_high[kept], offset))
    if start is not None:
        solver.start_from(start[free])
    found = solver.solve(stopping)
    if found.values is None:
        return found
    values[free] = found.values
    if found.duals is not None:
        duals[kept] = found.duals
    return Result(values, found.objective, found.bound, duals)


def _solve_from(model: Model, stopping: StoppingRule, hint: Floats) -> Result:
    """Find an incumbent with the hinted integers fixed, then solve the whole model from it.

    The restricted programme's bound does not hold for the whole model, so it is discarded.
    """
    is_hinted = model.integer & (model.low < model.high) & ~np.isnan(hint)
    if not is_hinted.any():
        return _solve_reduced(model, stopping)
    restricted = model._replace(low=np.where(is_hinted, hint, model.low), high=np.where(is_hinted, hint, model.high))
    incumbent = _solve_reduced(restricted, replace(stopping, nodes=_COMPLETING_NODES))._replace(bound=-np.inf)
    if stopping.deadline and stopping.deadline.has_passed:
        return incumbent
    found = _solve_reduced(model, stopping, incumbent.values)
    return incumbent if found.values is None and incumbent.values is not None else found
