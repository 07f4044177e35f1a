"""The outputs that a unit's sub-MDP may take, and the moves between them.

`training_grid` is small and interpolates the ends of each ramp window. It is accurate, but gives no bound.
`relaxed_grid` is exact for a unit with slightly faster ramps, so its value is a lower bound.
docs/explanation/dadp.md has the proof.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.costs import cost_curve
from ucsim.model.unit import MW_TOLERANCE, ThermalUnit

_CURVE_POINTS = 64  # over a quadratic cost's range; the error is then 1/4096 of that of a single chord


class OutputGrid(NamedTuple):
    """From point j the next output is a point from first[j] to last[j], or an end of the window.

    The ends lie `below[j]` and `above[j]` of the way to the next point outside. The windows have one more
    entry than there are points: the last is that of a start.
    """

    mw: Floats
    cost: Floats
    """Per hour as built here; a sub-MDP rescales it to its period."""
    first: Ints
    last: Ints
    below: Floats
    above: Floats
    stoppable: int
    """The unit can stop from the points before this one."""
    initial: int
    """The point nearest to the output before the first period."""


def ramps_bind(unit: ThermalUnit) -> bool:
    span = unit.power_output_maximum - unit.power_output_minimum
    return min(unit.ramp_up_limit, unit.ramp_down_limit) < span - unit.tolerance


def training_grid(unit: ThermalUnit, points: int) -> OutputGrid:
    """The cost breakpoints and limits, then ramp multiples and an even fill up to about `points`."""
    mw = _required_points(unit)
    low, high = mw[0], mw[-1]
    if ramps_bind(unit):
        up, down = unit.ramp_up_limit, unit.ramp_down_limit
        # The outputs that the unit passes when it ramps at full rate from or toward a limit.
        origins = [(unit.stop_reach, down), (unit.start_reach, up), (high, -up), (high, -down), (low, up)]
        for multiple in range(1, points):
            for origin, stride in origins:
                point = origin + multiple * stride
                if low < point < high and len(mw) < points and np.abs(mw - point).min() > (high - low) / points / 4:
                    mw = np.sort(np.append(mw, point))
    if ramps_bind(unit) or cost_curve(unit).a > 0:
        mw = _filled(mw, points)
    return interpolated_grid(unit, mw)


def interpolated_grid(unit: ThermalUnit, mw: Floats) -> OutputGrid:
    moves = windows(mw, unit.ramp_up_limit, unit.ramp_down_limit, unit.start_reach)
    return OutputGrid(mw, cost_curve(unit).at(mw), *moves, *_stoppable_and_initial(unit, mw))


def relaxed_grid(unit: ThermalUnit, most_strides: int) -> OutputGrid:
    """A grid on which the unit's value is a lower bound: ramps are rounded up, and costs are rounded down."""
    required, curve = _required_points(unit), cost_curve(unit)
    ramps = np.array([unit.ramp_up_limit, unit.ramp_down_limit])
    fill = _CURVE_POINTS if curve.a > 0 else 0
    mw, (up, down) = closed_grid(required, ramps, most_strides, fill)
    # A chord over a cell of width w lies at most a·w²/4 above the quadratic.
    widths = np.diff(mw, prepend=mw[0], append=mw[-1])
    cost = curve.at(mw) - curve.a * np.maximum(widths[:-1], widths[1:]) ** 2 / 4
    return OutputGrid(mw, cost, *windows(mw, up, down, unit.start_reach), *_stoppable_and_initial(unit, mw))


def closed_grid(required: Floats, ramps: Floats, most_strides: int, fill: int = 0) -> tuple[Floats, Floats]:
    """A grid that repeats with a stride, and the ramps rounded up to multiples of that stride.

    A full ramp from any point therefore ends on another point, or beyond a limit. The grid holds the required points,
    and about `fill` evenly spread ones.
    """
    low, span = required[0], required[-1] - required[0]
    if span == 0:
        return required, ramps
    binds = ramps < span
    stride = _stride(ramps[binds], span / most_strides) if binds.any() else span
    pattern = np.append((required - low) % stride, np.linspace(0, stride, int(fill * stride / span), endpoint=False))
    points = (low + pattern + stride * np.arange(span // stride + 2)[:, None]).clip(max=required[-1])
    return _distinct(points), np.where(binds, stride * np.ceil(ramps / stride - 1e-12), ramps)


def _stride(ramps: Floats, shortest: float) -> float:
    """The stride of at least `shortest` that rounds the ramps up least; the longest of those that tie."""
    fractions = [ramp / count for ramp in ramps for count in range(1, int(ramp / shortest) + 1)]
    strides = np.array(sorted([*fractions, shortest], reverse=True))[:, None]
    excess = (strides * np.ceil(ramps / strides - 1e-12) - ramps).sum(axis=1)
    return float(strides[(excess <= excess.min() + 1e-9 * shortest).argmax(), 0])


def windows(mw: Floats, up: float, down: float, start_reach: float) -> tuple[Ints, Ints, Floats, Floats]:
    """The ramp window of each point, and then of a start, as `OutputGrid`'s first, last, below and above."""
    lowest = np.append(np.maximum(mw - down, mw[0]), mw[0])
    highest = np.append(np.minimum(mw + up, mw[-1]), max(start_reach, mw[0]))
    tolerance = MW_TOLERANCE * mw[-1]
    first = np.searchsorted(mw, lowest - tolerance)
    last = np.searchsorted(mw, highest + tolerance, side="right") - 1
    width = np.concatenate([[np.inf], np.diff(mw), [np.inf]])
    under, over = mw[first] - lowest, highest - mw[last]
    below = np.where(under > tolerance, under / width[first], 0.0)
    above = np.where(over > tolerance, over / width[last + 1], 0.0)
    return first, last, below, above


def _distinct(mw: Floats) -> Floats:
    mw = np.unique(mw)
    return np.asarray(mw[np.diff(mw, prepend=-np.inf) > 1e-11 * mw[-1]])


def _required_points(unit: ThermalUnit) -> Floats:
    low, high = unit.power_output_minimum, unit.power_output_maximum
    limits = [unit.start_reach, unit.stop_reach, unit.power_output_t0]
    return _distinct(np.clip([*cost_curve(unit).mw, *limits], low, high))


def _stoppable_and_initial(unit: ThermalUnit, mw: Floats) -> tuple[int, int]:
    stoppable = np.searchsorted(mw, unit.stop_reach + unit.tolerance, side="right")
    return int(stoppable), int(np.abs(mw - unit.power_output_t0).argmin())


def _filled(mw: Floats, points: int) -> Floats:
    """Add points up to `points` in all, by splitting cells into equal parts. Wider cells get more parts."""
    widths, parts = np.diff(mw), np.ones(len(mw) - 1, dtype=np.int64)
    for _ in range(points - len(mw) if len(mw) > 1 else 0):
        parts[(widths / parts).argmax()] += 1
    cells = [np.linspace(mw[k], mw[k + 1], count, endpoint=False) for k, count in enumerate(parts)]
    return np.concatenate([*cells, mw[-1:]])
