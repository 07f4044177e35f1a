"""Adaptive supergradient ascent on the prices of several rows that share variables, for many outcomes at once.

It is `PriceAscent` for more than one row. The rows' slack is taken up by variables with costs and bounds, whose kinks
are again handled by a proximal step. With several rows that step has no closed form, so it is found by coordinate
descent from the last one.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints, kernel
from ucsim.solvers.ascent import LEAST_SIZE, LONGEST_STEP, MAGNITUDE_MEMORY, MOMENTUM

_MOST_SWEEPS = 30
_SETTLED = 1e-2  # a sweep that moves the prices by less than this share of a step is the last


class SlackRows(NamedTuple):
    """In each outcome the rows say: slack + spare = factors · x, with low ≤ x ≤ high at a cost, and `spare` free."""

    factors: Floats
    """By [variable, row]. The first row is the one that most variables share."""
    cost: Floats
    """By variable, or by [outcome, variable]."""
    low: Floats
    """By [outcome, variable], as is `high`."""
    high: Floats
    least_spare: Floats
    """By row, as is `most_spare`, which may be infinite. The row's price is then never negative."""
    most_spare: Floats

    def dual_value(self, prices: Floats) -> Floats:
        """By outcome, for prices by [outcome, row]: the least of cost·x + prices·(spare − factors·x)."""
        reduced = self.cost - prices @ self.factors.T
        spare = np.where(prices < 0, self.most_spare, self.least_spare)
        return np.asarray(
            (reduced * np.where(reduced < 0, self.high, self.low)).sum(axis=1) + (prices * spare).sum(axis=1)
        )


class RowAscent:
    """Prices and slack are by [outcome, row]."""

    def __init__(self, rows: SlackRows, prices: Floats, price_scale: float, slack_scale: float) -> None:
        self.rows, self.prices = rows, prices
        self.values = np.zeros(rows.low.shape).clip(rows.low, rows.high)
        """The variables in the last proximal step."""
        self._least_size, self._least_slack = LEAST_SIZE * price_scale, 1e-4 * slack_scale
        self._slack, self._magnitude, self._spare = np.zeros((3, *prices.shape))
        self._steps = np.zeros(prices.shape[1])

    def widen(self, rows: SlackRows) -> None:
        """Go on with more rows after the present ones. Their prices start at 0."""
        added = rows.factors.shape[1] - self.prices.shape[1]
        padded = (
            np.pad(part, ((0, 0), (0, added))) for part in (self.prices, self._slack, self._magnitude, self._spare)
        )
        self.prices, self._slack, self._magnitude, self._spare = padded
        self.rows, self._steps = rows, np.pad(self._steps, (0, added))

    def step(self, slack: Floats, rate: float) -> None:
        """`slack` is what the present prices leave, before the variables take up any."""
        rows, prices = self.rows, self.prices
        step_length = rate * (np.abs(prices) + self._least_size)
        if not self._steps.any():
            # So short a step finds the variables that suit the present prices.
            self._proximal_prices(slack, 1e-3 * step_length, np.abs(slack).max() + self._least_slack)
        self._steps += 1
        left = slack - self.values @ rows.factors
        spare = np.where(prices == 0, (-left).clip(rows.least_spare, rows.most_spare), self._spare)
        self._slack += (1 - MOMENTUM) * (slack - self._slack)
        self._magnitude += (1 - MAGNITUDE_MEMORY) * ((left + spare) ** 2 - self._magnitude)
        magnitude = np.sqrt(self._magnitude / (1 - MAGNITUDE_MEMORY**self._steps)) + self._least_slack
        moved = self._proximal_prices(self._slack / (1 - MOMENTUM**self._steps), step_length, magnitude)
        # All of an outcome's prices are held back alike, so that they stay where the dual is high.
        excess = np.maximum(np.abs(moved - prices) / (LONGEST_STEP * step_length), 1.0).max(axis=1, keepdims=True)
        self.prices = np.where(excess > 1, prices + (moved - prices) / excess, moved)

    def _proximal_prices(self, slack: Floats, step_length: Floats, magnitude: Floats) -> Floats:
        price_per_slack = step_length / magnitude
        moved = self.prices + price_per_slack * (slack + self._spare - self.values @ self.rows.factors)
        settled = _SETTLED * step_length.min(axis=1)
        active = np.empty(len(self.rows.factors), np.int64)
        rows = self.rows._replace(cost=np.atleast_2d(self.rows.cost))
        _descend(*rows, price_per_slack, settled, self.values, self._spare, moved, active)
        return np.asarray(moved)


@kernel
def _descend(
    factors: Floats, costs: Floats, low: Floats, high: Floats, least_spare: Floats, most_spare: Floats, step: Floats,
    settled: Floats, values: Floats, spare: Floats, prices: Floats, active: Ints,
) -> None:  # fmt: skip
    """Move each variable in turn to where its cost equals what the prices pay for it, or to a bound.

    Throughout, prices = old prices + step · (slack + spare − factors · values). Most variables stay at a bound, so
    only those that moved are swept again, until they settle and all are checked once more.
    """
    rows = factors.shape[1]
    largest, entered, entries = np.zeros(rows), np.empty(factors.shape, np.uint64), np.zeros(len(factors), np.uint64)
    for j in range(len(factors)):
        for r in range(1, rows):
            largest[r] = max(largest[r], abs(factors[j, r]))
            if factors[j, r] != 0.0:  # most variables enter few rows
                entered[j, entries[j]] = r
                entries[j] += np.uint64(1)
    for k in range(len(prices)):
        cost, price, count, is_full = costs[min(k, len(costs) - 1)], prices[k], 0, True
        for _ in range(_MOST_SWEEPS):
            change = spread = 0.0
            for r in range(rows):
                before = price[r]
                wanted = spare[k, r] - price[r] / step[k, r]
                allowed = min(max(wanted, least_spare[r]), most_spare[r])
                price[r] = 0.0 if allowed == wanted else price[r] + step[k, r] * (allowed - spare[k, r])
                spare[k, r] = allowed
                change = max(change, abs(price[r] - before))
                spread += largest[r] * abs(price[r])
            listed = len(cost) if is_full else count
            count = 0
            for place in range(listed):
                j = place if is_full else active[place]
                reduced = cost[j] - factors[j, 0] * price[0]
                if (reduced > spread and values[k, j] == low[k, j]) or (
                    reduced < -spread and values[k, j] == high[k, j]
                ):
                    continue
                curvature = step[k, 0] * factors[j, 0] ** 2
                for entry in range(entries[j]):
                    row = entered[j, entry]
                    reduced -= factors[j, row] * price[row]
                    curvature += step[k, row] * factors[j, row] ** 2
                if curvature == 0.0:  # it enters no row yet
                    continue
                moved = min(max(values[k, j] - reduced / curvature, low[k, j]), high[k, j])
                if moved != values[k, j]:
                    price[0] -= step[k, 0] * factors[j, 0] * (moved - values[k, j])
                    for entry in range(entries[j]):
                        row = entered[j, entry]
                        price[row] -= step[k, row] * factors[j, row] * (moved - values[k, j])
                    change = max(change, curvature * abs(moved - values[k, j]))
                    values[k, j], active[count] = moved, j
                    count += 1
            if change <= settled[k] and is_full:
                break
            is_full = change <= settled[k]
        for r in range(rows):
            if most_spare[r] == np.inf:
                price[r] = max(price[r], 0.0)
