"""The prices that a backtest keeps from one pricing to the next, and from day to day, as one array.

It is by [period, last state, state], with NaN where there is no price yet. A case that has `PricedRows` has one more
axis: the fixed rows, then a row for each gate. A recording's network is not secure, so a gate has only one limit.
"""

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.coupling.flow_factors import Limit, flow_factors
from ucsim.model.recording import DAY_HOURS
from ucsim.policies.dadp.dual.priced_rows import PricedRows, prices_more_than_balance
from ucsim.policies.dadp.prices import Prices
from ucsim.scenarios.lattice import Lattice


def carried_over(earlier: Floats | None, case: Case, elapsed: int) -> Floats:
    """Prices to start from, at most a day later: the earlier ones, and their last day's for the hours added."""
    states = case.demand_chain.states if case.demand_chain else 1
    if earlier is None or earlier.shape[1] != states:
        rows = [PricedRows(case).count + _gate_count(case)] if prices_more_than_balance(case) else []
        return np.full((case.time_periods, states, states, *rows), np.nan)
    return np.concatenate([earlier[elapsed:], earlier[-DAY_HOURS:]])[: case.time_periods]


class KeptPrices:
    """The array from one period on, as seen by a lattice that has a node for each state."""

    def __init__(self, array: Floats, case: Case, lattice: Lattice) -> None:
        self._array = array if array.ndim == 4 else array[..., None]
        self._lattice, self._fixed = lattice, self._array.shape[-1] - _gate_count(case)
        self._by_row = np.moveaxis(self._array[:, lattice.tail, lattice.state], -1, 0)

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self._by_row).all())

    @property
    def limits(self) -> tuple[Limit, ...]:
        """Those that have a price at any time."""
        has_price = np.nan_to_num(self._by_row[self._fixed :]).any(axis=(1, 2))
        return tuple((line, 0) for line in np.flatnonzero(has_price).tolist())

    def filled_from(self, guess: Floats, limits: tuple[Limit, ...]) -> Floats:
        """For a pricer that watches `limits`: the kept prices, and its `guess` where there are none."""
        known = self._by_row[self._rows(limits)]
        return np.where(np.isnan(known), guess, known)

    def keep(self, prices: Prices) -> None:
        """Write them into the array, except on edges that cannot occur.

        Of prices that follow outages, it keeps those for as long as nothing fails or is repaired.
        """
        lattice, rows = self._lattice, self._rows(prices.limits)
        found = prices.rows
        if (last_pattern := prices.lattice.last_pattern) is not None:
            is_first = last_pattern[prices.lattice.tail] == last_pattern[prices.lattice.root]
            found = found[..., is_first & prices.lattice.is_calm]
        self._by_row[rows] = np.where(lattice.weight > 0, found, self._by_row[rows])
        self._array[:, lattice.tail, lattice.state] = np.moveaxis(self._by_row, 0, -1)

    def _rows(self, limits: tuple[Limit, ...]) -> list[int]:
        return [*range(self._fixed), *(self._fixed + line for line, _ in limits)]


def _gate_count(case: Case) -> int:
    return len(flow_factors(case.network).owner) if case.network else 0
