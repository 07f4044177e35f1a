"""The bundle method's quadratic master problem, on DAQP.

    maximise Σ_c min over c's cuts of (error + slope·d) + linear·d − |d|²/2t   over low ≤ d ≤ high,

with d summing to zero over each simplex.

What comes back is a weight for each cut. Any weights that sum to one in each component give a valid
aggregate cut, so an inaccurate solve slows the method but cannot mislead it.
"""

from typing import NamedTuple

import daqp
import numpy as np
from numpy.typing import NDArray

from ucsim.arrays import Bools, Floats, Ints

_CURVATURE = 1e-2  # on the components' model values, which DAQP needs strictly convex
_ACTIVE, _EQUALITY = 1, 5  # DAQP's flags for a constraint: active at the start, and an equality


class Master(NamedTuple):
    slopes: Floats
    errors: Floats
    component: Ints
    linear: Floats
    low: Floats
    high: Floats
    simplices: Floats
    """By [simplex, coordinate]: one if the coordinate belongs to it, and otherwise zero."""
    step_size: float


class Proposal(NamedTuple):
    weights: Floats
    step: Floats
    simplex_slope: Floats
    """What the simplices' multipliers add to the aggregate slope. It is constant over the domain."""


def solve_master(master: Master, weights: Floats) -> Proposal:
    """`weights` are those of the last solve. They predict which coordinates will stay at their bounds.

    Those are fixed, which makes the QP smaller. Any that the solution would move off its bound is freed, and the QP
    is solved again.
    """
    fixed = _blocked_by_bound(master, master.linear + weights @ master.slopes) & ~master.simplices.any(axis=0)
    while True:
        weights, step, simplex_slope = _solve_with_fixed(master, fixed, weights)
        still_fixed = fixed & _blocked_by_bound(master, master.linear + weights @ master.slopes)
        if (still_fixed == fixed).all():
            return Proposal(weights, step.clip(master.low, master.high), simplex_slope)
        fixed = still_fixed


def _blocked_by_bound(master: Master, gradient: Floats) -> Bools:
    """The coordinates that are at a bound, with a gradient that does not point into the box."""
    return np.asarray(((master.low >= 0) & (gradient <= 0)) | ((master.high <= 0) & (gradient >= 0)))


def _solve_with_fixed(master: Master, fixed: Bools, last_weights: Floats) -> Proposal:
    """Solve with the `fixed` coordinates at zero. The QP is scaled so that step, values and t are all near one."""
    cuts = len(master.errors)
    components = int(master.component.max()) + 1
    simplices = master.simplices
    member = np.eye(components)[master.component]
    # Moving a component's mean slope to the linear term keeps its model value small.
    mean = (member * last_weights[:, None]).T @ master.slopes
    linear = master.linear + mean.sum(axis=0)
    simplex_slope = -(simplices @ linear / simplices.sum(axis=1)) @ simplices
    rows = np.vstack([master.slopes - mean[master.component], linear + simplex_slope])
    rows[:, fixed] = 0.0
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    slope_unit = float(np.sqrt(last_weights @ lengths[:-1] ** 2 / components) + lengths[-1])
    if slope_unit == 0:  # only cuts without weight can have a slope
        slope_unit = float(lengths.max())
    if slope_unit == 0:
        return Proposal(_lowest_cuts(master), np.zeros(len(linear)), simplex_slope)
    step_unit = master.step_size * slope_unit
    value_unit = master.step_size * slope_unit**2

    # The QP's variables are the boxed coordinates, the unbounded ones, and then each component's model value.
    is_boxed = ~fixed & (np.isfinite(master.low) | np.isfinite(master.high))
    is_unbounded = ~fixed & ~is_boxed
    boxed = int(is_boxed.sum())
    is_compressed = is_unbounded.sum() > cuts + 1
    in_box = rows[:, is_boxed]
    rows[:, is_boxed] = 0.0
    rows = np.hstack([in_box, _compressed(rows) if is_compressed else rows[:, is_unbounded]]) / slope_unit
    size = rows.shape[1]
    zeros = np.zeros(len(simplices))
    # Its constraints are the box, the simplices, and then the cuts.
    cut_sense = np.where(last_weights > 1e-9, _ACTIVE, 0)
    sense = np.concatenate([np.zeros(boxed), np.full(len(simplices), _EQUALITY), cut_sense]).astype(np.intc)
    problem = (
        np.diag(np.concatenate([np.ones(size), np.full(components, _CURVATURE)])),
        np.concatenate([-rows[-1], -np.ones(components)]),
        np.vstack(
            [
                np.pad(simplices[:, is_boxed], ((0, 0), (0, size - boxed + components))),
                np.hstack([-rows[:-1], member]),
            ]
        ),
        np.concatenate([master.high[is_boxed] / step_unit, zeros, master.errors / value_unit]).clip(max=1e30),
        np.concatenate([master.low[is_boxed] / step_unit, zeros, np.full(cuts, -np.inf)]).clip(-1e30),
    )
    point, flag, multipliers = _run_daqp(problem, sense, iterations=20 * (size + cuts))

    weights = np.nan_to_num(multipliers[-cuts:]).clip(0)
    totals = weights @ member
    if flag < 1 or not (totals > 0).all():
        weights = _two_cut_weights(master._replace(linear=master.linear + simplex_slope), last_weights)
        step = master.step_size * (master.linear + simplex_slope + weights @ master.slopes)
        step[fixed] = 0.0
        return Proposal(weights, step, simplex_slope)
    weights /= totals[master.component]
    step = np.zeros(len(linear))
    step[is_boxed] = step_unit * point[:boxed]
    gradient = (master.linear + weights @ master.slopes)[is_unbounded]
    step[is_unbounded] = master.step_size * gradient if is_compressed else step_unit * point[boxed:size]
    return Proposal(weights, step, simplex_slope - slope_unit * multipliers[boxed:-cuts] @ simplices)


def _run_daqp(problem: tuple[Floats, ...], sense: NDArray[np.intc], iterations: int) -> tuple[Floats, int, Floats]:
    """The solution, DAQP's exit flag (below one on failure) and the multipliers.

    If the hot start fails, it tries once more from a cold start, with a looser tolerance.
    """
    settings = {"primal_tol": 1e-11, "dual_tol": 1e-13, "iter_limit": iterations}
    point, _, flag, info = daqp.solve(*problem, sense.copy(), **settings)
    if flag < 1:
        cold_sense = np.where(sense == _EQUALITY, _EQUALITY, 0).astype(np.intc)
        point, _, flag, info = daqp.solve(*problem, cold_sense, **settings | {"primal_tol": 1e-8})
    return point, flag, info["lam"]


def _compressed(rows: Floats) -> Floats:
    """Shorter rows with the same inner products. The step lies in the rows' span, so the cuts' weights are the same."""
    gram = rows @ rows.T
    return np.linalg.cholesky(gram + (1e-13 * gram.trace() + 1e-300) * np.eye(len(gram)))


def _lowest_cuts(master: Master) -> Floats:
    """Weights that pick the cut with the least error in each component."""
    weights = np.zeros(len(master.errors))
    order = np.lexsort((master.errors, master.component))
    weights[order[np.unique(master.component[order], return_index=True)[1]]] = 1.0
    return weights


def _two_cut_weights(master: Master, last_weights: Floats) -> Floats:
    """Should DAQP fail: the best blend of the last weights and the cuts that their step violates most."""
    gradient = master.linear + last_weights @ master.slopes
    step = (master.step_size * gradient).clip(master.low, master.high)
    toward = _lowest_cuts(master._replace(errors=master.errors + master.slopes @ step)) - last_weights
    change = toward @ master.slopes
    descent = -(toward @ master.errors + change @ step)
    return np.asarray(last_weights + np.clip(descent / (master.step_size * change @ change + 1e-300), 0, 1) * toward)
