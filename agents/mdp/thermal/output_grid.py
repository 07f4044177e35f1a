"""The outputs that a unit's sub-MDP may take, and the moves between them.

`training_grid` is small and interpolates the ends of each ramp window. It is accurate, but gives no bound.
`relaxed_grid` is exact for a unit with slightly faster ramps, so its value is a lower bound.
docs/explanation/dadp-proofs.md has the proof.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.thermal.period_kinds import period_kinds
from ucsim.arrays import Bools, Floats, Ints, Records
from ucsim.model.costs.cost_curves import cost_curve
from ucsim.model.unit import MW_TOLERANCE, PeriodLimits, ThermalUnit

_CURVE_POINTS = 64  # over a quadratic cost's range; the error is then 1/4096 of that of a single chord
_NEVER = 2**62
_MOST_PERIOD_LIMITS = 4  # so many different ones become grid points. More would make the grid too large.


class ResponseTime(NamedTuple):
    """A time within which reserve must come."""

    is_up: bool
    periods: float


class OutputGrid(NamedTuple):
    """From point j the next output is a point from first[k, j] to last[k, j], or an end of the window.

    The ends lie `below` and `above` of the way to the next point outside. The windows have one more entry than there
    are points: the last is that of a start. Periods with the same limits are of one kind k.
    """

    mw: Floats
    cost: Floats
    """Per hour, with its fuel at the mean price."""
    kind: Ints
    """By period. The last entry holds for all later ones."""
    first: Ints
    last: Ints
    below: Floats
    above: Floats
    top: Floats
    """The MW that output and spinning reserve may add up to."""
    bottom: Floats
    """The MW down to which it holds reserve."""
    stoppable: Ints
    """By kind: the unit can stop from the points before this one."""
    stranded: Ints
    """By kind: the points before this one are stoppable, and too low to ramp to the period's least output."""
    must_stop: Bools
    """By kind: it cannot run at all."""
    initial: int
    """The point nearest to the output before the first period."""
    long_lock: int = _NEVER
    """Rows with a longer lock than this are estimated from the first that has it. Such values are no bound."""
    period_cost: Floats = np.zeros((0, 0))
    """By [period, point], as a sub-MDP fills it in. The last row holds for all later periods."""
    held: Floats = np.zeros((1, 2, 0, 0))
    """By [kind, staying on or starting, level, point]: the reserve that counts within each response time.

    A unit that stays on is taken to have the ramp left for it, which can only lower its value.
    """

    @property
    def is_rough(self) -> bool:
        return self.long_lock < _NEVER


def ramps_bind(unit: ThermalUnit) -> bool:
    span = unit.power_output_maximum - unit.power_output_minimum
    return bool(_ramps(unit).min() < span - unit.tolerance)


def _ramps(unit: ThermalUnit) -> Floats:
    """The slowest and the fastest, where they vary by period."""
    limits = unit.period_limits or PeriodLimits()
    series = [limits.ramp_up or (unit.ramp_up_limit,), limits.ramp_down or (unit.ramp_down_limit,)]
    return np.array([ramp for ramps in series for ramp in sorted({min(ramps), max(ramps)})])


def training_grid(unit: ThermalUnit, points: int, times: Sequence[ResponseTime] = ()) -> OutputGrid:
    """The cost breakpoints and limits, then ramp multiples and an even fill up to about `points`."""
    mw = _required_points(unit, times)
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
    if ramps_bind(unit) or cost_curve(unit).a > 0 or unit.period_limits:
        mw = _filled(mw, points)
    return interpolated_grid(unit, mw, times)


def with_long_locks_estimated(unit: ThermalUnit, grid: OutputGrid) -> OutputGrid:
    """A lock counts as long once it leaves the unit time to ramp down from its maximum and stop."""
    if unit.period_limits or not unit.can_stop or unit.ramp_down_limit <= 0:
        return grid
    descent = max(unit.power_output_maximum - unit.stop_reach, 0.0) / unit.ramp_down_limit
    return grid._replace(long_lock=int(min(np.ceil(descent), _NEVER)) + 1)


def interpolated_grid(unit: ThermalUnit, mw: Floats, times: Sequence[ResponseTime] = ()) -> OutputGrid:
    kinds, kind = period_kinds(unit)
    return _grid(unit, mw, cost_curve(unit).at(mw), kinds, kind)._replace(held=_held(mw, kinds, times, False))


def relaxed_grid(unit: ThermalUnit, most_strides: int, times: Sequence[ResponseTime] = ()) -> OutputGrid:
    """A grid on which the unit's value is a lower bound: ramps and limits are rounded out, and costs down."""
    required, curve = _required_points(unit, times), cost_curve(unit)
    stride = _closing_stride(required, _ramps(unit), most_strides)
    mw = _repeated(required, stride, _CURVE_POINTS if curve.a > 0 or unit.period_limits else 0)
    # A chord over a cell of width w lies at most a·w²/4 above the quadratic.
    widths = np.diff(mw, prepend=mw[0], append=mw[-1])
    cost = curve.at(mw) - curve.a * np.maximum(widths[:-1], widths[1:]) ** 2 / 4
    kinds, kind = period_kinds(unit)
    held = _held(mw, kinds, times, True)
    for ramp in ("up", "down"):
        kinds[ramp] = _rounded_up(kinds[ramp], stride, mw[-1] - mw[0])
    kinds["low"] = mw[_at_or_below(mw, kinds["low"])]
    for limit in ("high", "maximum", "start_reach", "stop_reach"):
        kinds[limit] = np.where(kinds[limit] < mw[0], kinds[limit], mw[_at_or_above(mw, kinds[limit])])
    return _grid(unit, mw, cost, kinds, kind)._replace(held=held)


def _held(mw: Floats, kinds: Records, times: Sequence[ResponseTime], is_relaxed: bool) -> Floats:
    """`OutputGrid.held`. If it `is_relaxed`, each bend is moved outward onto a point, so that no chord lies too low."""
    held = np.zeros((len(kinds), 2, len(times), len(mw)))
    tops = np.column_stack([kinds["maximum"], np.minimum(kinds["maximum"], kinds["start_reach"])])[..., None]
    for level, (is_up, periods) in enumerate(times):
        cap = periods * kinds["up" if is_up else "down"][:, None, None]
        bend = tops - cap if is_up else kinds["low"][:, None, None] + cap
        if is_relaxed:
            moved = mw[(_at_or_above if is_up else _at_or_below)(mw, bend)]
            bend = np.where((mw[0] < bend) & (bend < mw[-1]), moved, bend)
        held[:, :, level] = cap - (mw - bend if is_up else bend - mw).clip(0)
    return held if is_relaxed else held.clip(0)


def _grid(unit: ThermalUnit, mw: Floats, cost: Floats, kinds: Records, kind: Ints) -> OutputGrid:
    """A window that cannot reach the period's limits is moved onto them. No lawful schedule meets such a window."""
    moves, tops, bottoms = [], [], []
    for limits in kinds:
        moves.append(windows(mw, limits["up"], limits["down"], limits["start_reach"], limits["low"], limits["high"]))
        tops.append(np.append(mw + limits["up"], limits["start_reach"]).clip(mw[0], max(limits["maximum"], mw[0])))
        bottoms.append(np.append(mw - limits["down"], mw[0]).clip(max(limits["low"], mw[0]), mw[-1]))
    first, last, below, above = (np.array(by_kind) for by_kind in zip(*moves, strict=True))
    stoppable = np.searchsorted(mw, kinds["stop_reach"] + unit.tolerance, side="right")
    initial = int(np.abs(mw - unit.power_output_t0).argmin())
    stranded = np.minimum(np.searchsorted(mw, kinds["low"] - kinds["up"] - unit.tolerance), stoppable)
    stops = (stoppable, stranded, kinds["must_stop"].copy())
    return OutputGrid(mw, cost, kind, first, last, below, above, np.array(tops), np.array(bottoms), *stops, initial)


def closed_grid(required: Floats, ramps: Floats, most_strides: int) -> tuple[Floats, Floats]:
    """A grid that repeats with a stride, and the ramps rounded up to multiples of that stride.

    A full ramp from any point therefore ends on another point, or beyond a limit. The grid holds the required points.
    """
    stride = _closing_stride(required, ramps, most_strides)
    return _repeated(required, stride, fill=0), _rounded_up(ramps, stride, required[-1] - required[0])


def _closing_stride(required: Floats, ramps: Floats, most_strides: int) -> float:
    span = float(required[-1] - required[0])
    return _stride(ramps[ramps < span], span / most_strides) if (ramps < span).any() else span


def _repeated(required: Floats, stride: float, fill: int) -> Floats:
    """The required points at every stride across their range, with about `fill` evenly spread ones."""
    low, span = required[0], required[-1] - required[0]
    if span == 0:
        return required
    pattern = np.append((required - low) % stride, np.linspace(0, stride, int(fill * stride / span), endpoint=False))
    return _distinct((low + pattern + stride * np.arange(span // stride + 2)[:, None]).clip(max=required[-1]))


def _rounded_up(ramps: Floats, stride: float, span: float) -> Floats:
    return np.where(ramps < span, stride * np.ceil(ramps / stride - 1e-12), ramps) if span else ramps


def _stride(ramps: Floats, shortest: float) -> float:
    """The stride of at least `shortest` that rounds the ramps up least; the longest of those that tie."""
    fractions = [ramp / count for ramp in ramps for count in range(1, int(ramp / shortest) + 1)]
    strides = np.array(sorted([*fractions, shortest], reverse=True))[:, None]
    excess = (strides * np.ceil(ramps / strides - 1e-12) - ramps).sum(axis=1)
    return float(strides[(excess <= excess.min() + 1e-9 * shortest).argmax(), 0])


def windows(
    mw: Floats, up: float, down: float, start_reach: float, low: float = -np.inf, high: float = np.inf
) -> tuple[Ints, Ints, Floats, Floats]:
    """The ramp window of each point, and then of a start, as `OutputGrid`'s first, last, below and above."""
    limits = np.clip([low, high], mw[0], mw[-1])
    lowest, highest = np.append(mw - down, mw[0]).clip(*limits), np.append(mw + up, start_reach).clip(*limits)
    first, last = _at_or_above(mw, lowest), _at_or_below(mw, highest)
    # A start's window, and one that holds no grid point, reach out to the next points.
    is_widened = first > last
    is_widened[-1] = True
    first[is_widened], last[is_widened] = _at_or_below(mw, lowest[is_widened]), _at_or_above(mw, highest[is_widened])
    tolerance = MW_TOLERANCE * mw[-1]
    width = np.concatenate([[np.inf], np.diff(mw), [np.inf]])
    under, over = mw[first] - lowest, highest - mw[last]
    below = np.where(under > tolerance, under / width[first], 0.0)
    above = np.where(over > tolerance, over / width[last + 1], 0.0)
    return first, last, below, above


def _at_or_above(mw: Floats, values: Floats) -> Ints:
    return np.asarray(np.searchsorted(mw, values - MW_TOLERANCE * mw[-1]).clip(max=len(mw) - 1))


def _at_or_below(mw: Floats, values: Floats) -> Ints:
    return np.asarray(np.searchsorted(mw, values + MW_TOLERANCE * mw[-1], side="right").clip(1) - 1)


def _distinct(mw: Floats) -> Floats:
    mw = np.unique(mw)
    return np.asarray(mw[np.diff(mw, prepend=-np.inf) > 1e-11 * mw[-1]])


def _required_points(unit: ThermalUnit, times: Sequence[ResponseTime] = ()) -> Floats:
    low, high = unit.power_output_minimum, unit.power_output_maximum
    limits = [unit.start_reach, unit.stop_reach, unit.power_output_t0]
    limits += [high - each * unit.ramp_up_limit if up else low + each * unit.ramp_down_limit for up, each in times]
    by_period = unit.period_limits or PeriodLimits()
    varying = {mw for mw in (*(by_period.minimum or ()), *(by_period.maximum or ())) if low < mw < high}
    limits += varying if len(varying) <= _MOST_PERIOD_LIMITS else ()
    return _distinct(np.clip([*cost_curve(unit).mw, *limits], low, high))


def _filled(mw: Floats, points: int) -> Floats:
    """Add points up to `points` in all, by splitting cells into equal parts. Wider cells get more parts."""
    widths, parts = np.diff(mw), np.ones(len(mw) - 1, dtype=np.int64)
    for _ in range(points - len(mw) if len(mw) > 1 else 0):
        parts[(widths / parts).argmax()] += 1
    cells = [np.linspace(mw[k], mw[k + 1], count, endpoint=False) for k, count in enumerate(parts)]
    return np.concatenate([*cells, mw[-1:]])
