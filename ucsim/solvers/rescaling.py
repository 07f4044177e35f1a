"""A programme in units that make its numbers moderate, whatever units it was written in.

Every unit is a power of two, so that converting to it and back rounds nothing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ucsim.arrays import Floats
from ucsim.solvers.highs import Model, Result, StoppingRule

_MODERATE_AMOUNT, _MODERATE_PRICE = 100.0, 25.0
_COARSE_STEP = 16.0


class Scale(NamedTuple):
    """The default unit of a continuous variable, and the unit of the objective."""

    amount: float = 1.0
    cost: float = 1.0

    @staticmethod
    def around(amount: float, price: float) -> "Scale":
        """The scale for a typical amount and a typical price. It is 1 where those are already of moderate size."""
        unit = _nearest_power(amount / _MODERATE_AMOUNT, _COARSE_STEP)
        return Scale(float(unit), float(_nearest_power(unit * price / _MODERATE_PRICE, _COARSE_STEP)))


class Scaling:
    """Columns have the units given. A row takes the unit of its largest term."""

    def __init__(self, model: Model, column_units: Floats, cost_unit: float, first_rows: Floats | None = None) -> None:
        """`first_rows` are the units of the rows that have been given theirs already."""
        self.columns = _nearest_power(column_units, 2.0)
        self.cost = cost_unit
        matrix = sparse.csr_array(model.matrix @ sparse.diags_array(self.columns))
        # An integer's coefficient is often large, such as a unit's capacity. Dividing the row by it would loosen the
        # tolerance, so integers count only in a row that has no continuous variable.
        by_amounts = _largest_by_row(matrix, ~model.integer)
        largest = np.where(by_amounts > 0, by_amounts, _largest_by_row(matrix, model.integer))
        self.rows = _nearest_power(np.where(largest > 0, largest, 1.0), 2.0)
        if first_rows is not None:
            self.rows[: len(first_rows)] = first_rows
        self.model = Model(
            model.low / self.columns,
            model.high / self.columns,
            self.costs(model.cost),
            model.integer,
            sparse.csr_array(sparse.diags_array(1 / self.rows) @ matrix).sorted_indices(),
            model.row_low / self.rows,
            model.row_high / self.rows,
            model.offset / cost_unit,
        )

    def costs(self, costs: Floats) -> Floats:
        return np.asarray(costs * self.columns[: len(costs)] / self.cost)

    def stopping(self, stopping: StoppingRule) -> StoppingRule:
        return replace(stopping, good_enough=stopping.good_enough / self.cost)

    def unscaled(self, result: Result) -> Result:
        return Result(
            None if result.values is None else result.values * self.columns,
            result.objective * self.cost,
            result.bound * self.cost,
            None if result.duals is None else result.duals * self.cost / self.rows,
        )


def _nearest_power(value: Floats | float, base: float) -> Floats:
    return np.asarray(base ** np.round(np.log2(value) / np.log2(base)))


def _largest_by_row(matrix: sparse.csr_array, counted: np.ndarray) -> Floats:
    largest = np.zeros(matrix.shape[0])
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    np.maximum.at(largest, rows, np.where(counted[matrix.indices], np.abs(matrix.data), 0.0))
    return largest
