"""A finite set of outputs on which a unit with operating rules can be solved exactly, or with a known error.

Fix the unit's statuses, its pattern, and the cost segment of every output. What is left is an LP whose rows are limits,
ramps and holds. At a vertex of it, each output is an anchor (a limit, a bend of the cost or of the reserve, an end of a
forbidden range, or the initial output), or is tied to one by a chain of full ramps. So those outputs are enough.
docs/explanation/operating-rules.md has the cases in which this gives only a bound.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.formulation.fleet import Fleet
from ucsim.sim.physics.grid import burnt

_MOST_LEVELS = 400
_EVEN_LEVELS = 200  # where the chains give too many
_QUADRATIC_LEVELS = 48
_SAME = 1e-11  # of the maximum


class Levels(NamedTuple):
    mw: Floats
    """Rising. All are lawful, except perhaps the initial output."""
    fuel: Floats
    """The cost for a period. It is infinite in a forbidden range."""
    burn: Floats
    """The amount of fuel for a period, on which the premium is paid."""
    is_closed: bool
    """Whether every chain of ramps is among them."""
    fuel_error: float
    """The most by which a quadratic cost lies below the chord between two levels, for a period."""

    def neighbours(self, forbidden: Floats) -> tuple[Floats, Floats]:
        """The next level below each and the next above, or the level itself where no lawful output lies between."""
        is_gap = _is_forbidden((self.mw[1:] + self.mw[:-1]) / 2, forbidden, 0.0)
        below, above = np.where(is_gap, self.mw[1:], self.mw[:-1]), np.where(is_gap, self.mw[:-1], self.mw[1:])
        return np.append(self.mw[0], below), np.append(above, self.mw[-1])


def output_levels(fleet: Fleet, prices_reserve: bool) -> Levels:
    """For a fleet of one unit."""
    assert fleet.rules is not None
    unit, limits, forbidden = fleet.units[0], fleet.limits[0], fleet.rules.forbidden[0]
    low, high, tolerance = unit["minimum"], unit["maximum"], unit["tolerance"]

    def lawful(mw: Floats) -> Floats:
        mw = np.unique(mw[(mw >= low - tolerance) & (mw <= high + tolerance)].clip(low, high))
        mw = mw[np.diff(mw, prepend=-np.inf) > _SAME * high]
        return np.asarray(mw[~_is_forbidden(mw, forbidden, tolerance)])

    curvature = fleet.pieces["a"][unit["first_piece"] : unit["end_piece"]].max(initial=0.0)
    stride = _quadratic_stride(high - low, limits["up"].min()) if curvature else 0.0
    fill = np.arange(low, high, stride) if curvature else np.zeros(0)
    anchors = lawful(np.concatenate([_anchors(fleet, prices_reserve), fill]))
    # An output in a forbidden range before the first period starts chains too.
    initial = fleet.initial.output[fleet.initial.on]
    steps = np.concatenate([np.unique(limits["up"]), -np.unique(limits["down"])])
    mw, is_closed = anchors, True
    for direction in (1, -1):  # forwards in time from an anchor, and backwards
        reached = anchors
        for _ in range(_most_moves(fleet)):
            count = len(reached)
            reached = lawful(np.append(reached, np.append(reached, initial)[:, None] + direction * steps))
            if len(reached) == count or len(reached) > _MOST_LEVELS:
                break
        is_closed = is_closed and len(reached) <= _MOST_LEVELS
        mw = lawful(np.append(mw, reached))
    if not is_closed:
        mw = lawful(np.append(anchors, np.linspace(low, high, _EVEN_LEVELS)))
    mw = np.union1d(mw, initial[_is_forbidden(initial, forbidden, tolerance)])
    fuel = fleet.hours * fleet.subset(np.zeros(len(mw), np.int64)).fuel(np.ones((len(mw), 1), bool), mw[:, None])
    fuel[_is_forbidden(mw, forbidden, tolerance)] = np.inf
    burn = fleet.hours * burnt(fleet.units, fleet.pieces, True, mw[None])[0]
    return Levels(mw, fuel, burn, is_closed, float(fleet.hours * curvature * stride**2 / 4))


def _anchors(fleet: Fleet, prices_reserve: bool) -> Floats:
    assert fleet.rules is not None
    unit, limits = fleet.units[0], fleet.limits[0]
    parts = [
        np.array([unit["minimum"], unit["maximum"]]),
        fleet.initial.output[fleet.initial.on],
        fleet.pieces["start"][unit["first_piece"] : unit["end_piece"]],
        fleet.rules.forbidden.ravel(),
        limits["low"],
        limits["high"],
        np.minimum(limits["start_cap"], unit["minimum"] + limits["start_rise"]),
        np.minimum(limits["stop_cap"], unit["minimum"] + limits["stop_fall"]),
    ]
    if prices_reserve:
        # Below these, it is the ramp that limits the next period's reserve.
        before_a_stop = np.minimum(limits["high"][:-1], limits["stop_top"][1:])
        parts += [limits["high"] - limits["up"], before_a_stop - limits["up"][:-1]]
    return np.concatenate(parts)


def _most_moves(fleet: Fleet) -> int:
    """How many changes of output the horizon has room for. No chain is longer."""
    assert fleet.rules is not None
    days = len(np.unique(fleet.limits["day"]))
    return int(min(-(-fleet.periods // fleet.rules.hold[0]), days * fleet.rules.changes[0]))


def _quadratic_stride(span: float, ramp: float) -> float:
    """It divides the ramp where it can, so that chains from these levels add no others."""
    widest = span / _QUADRATIC_LEVELS
    return float(ramp / np.ceil(ramp / widest) if widest / 4 < ramp < span else widest)


def _is_forbidden(mw: Floats, forbidden: Floats, tolerance: float) -> Bools:
    return np.asarray(
        ((mw[:, None] > forbidden[:, 0] + tolerance) & (mw[:, None] < forbidden[:, 1] - tolerance)).any(1)
    )
