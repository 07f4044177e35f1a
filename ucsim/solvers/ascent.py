"""Adaptive supergradient ascent on many prices at once.

Each price belongs to a constraint whose slack has a convex, piecewise-linear cost. A price steps in proportion to its
own size, along its smoothed slack divided by that slack's recent magnitude, as in Adam. The cost is known in closed
form, so its kinks are handled by a proximal step: prices settle exactly on its slopes instead of chattering.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats

MOMENTUM = 0.8
MAGNITUDE_MEMORY = 0.9
LEAST_SIZE = 0.3  # of the price scale, so that a price can leave zero
LONGEST_STEP = 3.0  # times the rate
_SMOOTH_MOMENTUM = 0.5
_GAIN_RISE, _GAIN_CUT, _FASTEST_RATE = 1.3, 0.5, 0.6
_MOST_STEPS = 400  # the stopping rule ends a climb far sooner on every case that we have tried
_RATE_CUT = 0.4


class Patience(NamedTuple):
    """How long a rate is kept."""

    window: int = 6
    """In steps."""
    worthwhile_gain: float = 1.5e-3
    """The relative rise in value from one window to the next, at a rate of one."""


USUAL, BRIEF = Patience(), Patience(4, 5e-3)


class PriceAscent:
    """Prices have any shape. The slack of each costs slopes[k] between knots[..., k − 1] and knots[..., k].

    If the slack `is_smooth` in the prices, its sign can be trusted: a price then speeds up while that sign holds.
    """

    def __init__(
        self,
        knots: Floats,
        slopes: Floats,
        prices: Floats,
        price_scale: float,
        slack_scale: float,
        is_smooth: bool = False,
    ) -> None:
        self.prices = prices
        self._knots, self._slopes = knots, slopes
        self._least_size, self._least_slack = LEAST_SIZE * price_scale, 1e-4 * slack_scale
        self._slack, self._magnitude = np.zeros(prices.shape), np.zeros(prices.shape)
        self._is_smooth, self._momentum = is_smooth, _SMOOTH_MOMENTUM if is_smooth else MOMENTUM
        self._gain, self._excess = np.ones(prices.shape), np.zeros(prices.shape)
        self._steps = 0

    def step(self, slack: Floats, rate: float) -> None:
        """`slack` is the slack that the present prices leave."""
        knot, slope = self._knots, self._slopes
        prices = self.prices
        self._steps += 1
        # At each price, the range of slack that minimises the slack's cost less price times slack.
        least, most = (
            np.take_along_axis(knot, (np.searchsorted(slope, prices, side) - 1).clip(0, len(slope) - 2)[..., None], -1)[
                ..., 0
            ]
            for side in ("left", "right")
        )
        excess = slack - slack.clip(least, most)
        if self._is_smooth:
            trend, self._excess = excess * self._excess, excess
            self._gain *= np.where(trend > 0, _GAIN_RISE, np.where(trend < 0, _GAIN_CUT, 1.0))
            self._gain = self._gain.clip(1.0, max(_FASTEST_RATE / rate, 1.0))
        self._slack += (1 - self._momentum) * (slack - self._slack)
        self._magnitude += (1 - MAGNITUDE_MEMORY) * (excess**2 - self._magnitude)
        smoothed = self._slack / (1 - self._momentum**self._steps)
        step_length = rate * self._gain * (np.abs(prices) + self._least_size)
        price_per_slack = step_length / (
            np.sqrt(self._magnitude / (1 - MAGNITUDE_MEMORY**self._steps)) + self._least_slack
        )
        moved = self._proximal_prices(smoothed, price_per_slack)
        moved = moved.clip(prices - LONGEST_STEP * step_length, prices + LONGEST_STEP * step_length)
        # Rounding must not leave a price just off a kink, or outside the range in which the dual is finite.
        for kink in slope:
            moved[np.abs(moved - kink) <= 1e-12 * (slope[-1] - slope[0])] = kink
        self.prices = moved

    def _proximal_prices(self, slack: Floats, price_per_slack: Floats) -> Floats:
        """Solve new = old + price_per_slack·(slack − z), where z is a slack at which the cost's slope is `new`."""
        knot, slope = self._knots, self._slopes
        moved = np.full(self.prices.shape, slope[0])
        for k in range(knot.shape[-1]):
            at_knot = self.prices + price_per_slack * (slack - knot[..., k])
            moved += at_knot.clip(slope[k], slope[k + 1]) - slope[k]
        return moved


class RateSchedule:
    """The stopping rule: keep a rate while the value still climbs, then cut it, until it is below `last`."""

    def __init__(self, first: float, last: float, value_scale: float, patience: Patience = USUAL) -> None:
        self.rates = np.full(_MOST_STEPS, first)
        """By step. Those still to come are cut in place."""
        self._last, self._value_scale, self._patience = last, value_scale, patience
        self._values: list[float] = []
        self._steps = 0

    def is_done_at(self, value: float) -> bool:
        """Call it with the value before each step."""
        values, coming = self._values, self.rates[self._steps :]
        window, worthwhile_gain = self._patience
        values.append(value)
        self._steps += 1
        if len(values) >= 2 * window and len(values) % (window // 2) == 0:
            improvement = np.mean(values[-window:]) - np.mean(values[-2 * window : -window])
            if improvement <= worthwhile_gain * coming[0] * max(abs(value), self._value_scale):
                coming *= _RATE_CUT
                self._values = []
        return bool(coming[0] < self._last)
