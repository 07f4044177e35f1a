"""The bundle method's quadratic master problem, on DAQP.

    maximise Σ_c min over c's cuts of (error + slope·d) + linear·d − |d|²/2t   over low ≤ d ≤ high,

with d summing to zero over each simplex.

What comes back is a weight for each cut. Any weights that sum to one in each component give a valid
aggregate cut, so an inaccurate solve slows the method but cannot mislead it.
"""

from typing import NamedTuple

import daqp
import numpy as np

from ucsim.arrays import Bools, Floats, Ints

_CURVATURE = 1e-2  # on the components' model values, which DAQP needs strictly convex
_ACTIVE, _EQUALITY = 1, 5


class Master(NamedTuple):
    slopes: Floats
    errors: Floats
    component: Ints
    linear: Floats
    low: Floats
    high: Floats
    simplices: Floats
    """A row of ones and zeros for each."""
    step_size: float


class Proposal(NamedTuple):
    weights: Floats
    step: Floats
    tilt: Floats
    """What the simplices' multipliers add to the aggregate slope. It is constant over the domain."""


def solve_master(master: Master, weights: Floats) -> Proposal:
    """The given weights, of the last solve, say which bounds are likely to hold."""
    held = _pushed_out(master, master.linear + weights @ master.slopes) & ~master.simplices.any(axis=0)
    while True:
        weights, step, tilt = _solve_held(master, held, weights)
        still = held & _pushed_out(master, master.linear + weights @ master.slopes)
        if (still == held).all():
            return Proposal(weights, step.clip(master.low, master.high), tilt)
        held = still


def _pushed_out(master: Master, pull: Floats) -> Bools:
    return np.asarray(((master.low >= 0) & (pull <= 0)) | ((master.high <= 0) & (pull >= 0)))


def _solve_held(master: Master, held: Bools, guess: Floats) -> Proposal:
    """With the `held` coordinates at zero. Units are chosen so that step, values and t are all near one."""
    cuts, components, simplices = len(master.errors), int(master.component.max()) + 1, master.simplices
    member = np.eye(components)[master.component]
    # Moving a component's mean slope to the linear term keeps its model value small.
    mean = (member * guess[:, None]).T @ master.slopes
    linear = master.linear + mean.sum(axis=0)
    tilt = -(simplices @ linear / simplices.sum(axis=1)) @ simplices
    rows = np.vstack([master.slopes - mean[master.component], linear + tilt])
    rows[:, held] = 0.0
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    spread = float(np.sqrt(guess @ lengths[:-1] ** 2 / components) + lengths[-1]) or float(lengths.max())
    if spread == 0:
        return Proposal(_lowest_cuts(master), np.zeros(len(linear)), tilt)
    length, worth = master.step_size * spread, master.step_size * spread**2
    is_boxed = ~held & (np.isfinite(master.low) | np.isfinite(master.high))
    is_open = ~held & ~is_boxed
    boxed, is_long = int(is_boxed.sum()), is_open.sum() > cuts + 1
    in_box = rows[:, is_boxed]
    rows[:, is_boxed] = 0.0
    rows = np.hstack([in_box, _same_products(rows) if is_long else rows[:, is_open]]) / spread
    size, zeros = rows.shape[1], np.zeros(len(simplices))
    sense = np.concatenate([np.zeros(boxed), zeros + _EQUALITY, _ACTIVE * (guess > 1e-9)]).astype(np.intc)
    problem = (
        np.diag(np.concatenate([np.ones(size), np.full(components, _CURVATURE)])),
        np.concatenate([-rows[-1], -np.ones(components)]),
        np.vstack(
            [
                np.pad(simplices[:, is_boxed], ((0, 0), (0, size - boxed + components))),
                np.hstack([-rows[:-1], member]),
            ]
        ),
        np.concatenate([master.high[is_boxed] / length, zeros, master.errors / worth]).clip(max=1e30),
        np.concatenate([master.low[is_boxed] / length, zeros, np.full(cuts, -np.inf)]).clip(-1e30),
    )
    settings = {"primal_tol": 1e-11, "dual_tol": 1e-13, "iter_limit": 20 * (size + cuts)}
    point, _, flag, info = daqp.solve(*problem, sense.copy(), **settings)
    if flag < 1:
        point, _, flag, info = daqp.solve(*problem, sense * (sense == _EQUALITY), **settings | {"primal_tol": 1e-8})
    weights = np.nan_to_num(info["lam"][-cuts:]).clip(0)
    totals = weights @ member
    if flag < 1 or not (totals > 0).all():
        weights = _two_cut_weights(master._replace(linear=master.linear + tilt), guess)
        return Proposal(weights, master.step_size * (master.linear + tilt + weights @ master.slopes) * ~held, tilt)
    weights /= totals[master.component]
    step = np.zeros(len(linear))
    step[is_boxed] = length * point[:boxed]
    pull = (master.linear + weights @ master.slopes)[is_open]
    step[is_open] = master.step_size * pull if is_long else length * point[boxed:size]
    return Proposal(weights, step, tilt - spread * info["lam"][boxed:-cuts] @ simplices)


def _same_products(rows: Floats) -> Floats:
    """Short rows with the inner products of long ones: the step lies in their span."""
    gram = rows @ rows.T
    return np.linalg.cholesky(gram + (1e-13 * gram.trace() + 1e-300) * np.eye(len(gram)))


def _lowest_cuts(master: Master) -> Floats:
    weights = np.zeros(len(master.errors))
    order = np.lexsort((master.errors, master.component))
    weights[order[np.unique(master.component[order], return_index=True)[1]]] = 1.0
    return weights


def _two_cut_weights(master: Master, guess: Floats) -> Floats:
    """Should DAQP fail: the best blend of the last weights and the cuts that their step violates most."""
    pull = master.linear + guess @ master.slopes
    step = (master.step_size * pull).clip(master.low, master.high)
    toward = _lowest_cuts(master._replace(errors=master.errors + master.slopes @ step)) - guess
    change = toward @ master.slopes
    descent = -(toward @ master.errors + change @ step)
    return np.asarray(guess + np.clip(descent / (master.step_size * change @ change + 1e-300), 0, 1) * toward)
