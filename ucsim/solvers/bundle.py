"""A proximal bundle method: maximise linear·x + Σ_c f_c(x) over a box, given an oracle for the concave f_c.

It follows Lemaréchal, Sagastizábal, Pellegrino and Renaud, with Kiwiel's step-size control. The oracle may
be inexact, as long as its cuts lie above the functions; noise is then attenuated by lengthening the step.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.solvers.cuts import Cuts
from ucsim.solvers.master_qp import Master, solve_master

_DESCENT = 0.05  # of the predicted gain, for the centre to move
_MOST_ATTENUATIONS = 8


class OracleAnswer(NamedTuple):
    values: Floats
    """By component. An inexact oracle may overstate them."""
    slopes: Floats
    bound: float | None = None
    """A proven lower bound on the sum, if `values` are not."""

    @staticmethod
    def of(values: Floats, slopes: Floats, bound: float) -> "OracleAnswer":
        """It counts as exact if the bound is the sum but for rounding."""
        return OracleAnswer(values, slopes, bound if bound < values.sum() - 1e-8 * np.abs(values).sum() else None)


class Domain(NamedTuple):
    low: Floats
    high: Floats
    simplex: Ints | None = None
    """Non-negative variables with the same number here, other than −1, keep the sum that they start with."""


Oracle = Callable[[Floats, int], OracleAnswer]
"""Called with a point and the call's number, by which the cuts refer to it."""


class Iterate(NamedTuple):
    centre: Floats
    value: float
    bound: float
    """The best proven value so far."""
    centre_bound: float
    error: float
    slope: Floats
    """f(x) ≤ value + error + slope·(x − centre) throughout the box: the paper's ε and G."""
    gain: float
    """What the model predicts for the next step."""

    def is_within(self, tolerance: float, radius: float, coordinates: int | None = None) -> bool:
        """The paper's test, for an optimum at most `radius` from the centre in each of so many coordinates."""
        distance = radius * np.sqrt(coordinates or len(self.slope))
        return bool(self.error <= tolerance and np.linalg.norm(self.slope) * distance <= tolerance)


class ProximalBundle:
    """The cuts, the centre and the step size outlive a run, so a later run starts hot."""

    def __init__(self, oracle: Oracle, start: Floats, domain: Domain, first_step: float, memory: int) -> None:
        """`first_step` is how far the first step moves a typical coordinate."""
        self.oracle, self.low, self.high = oracle, domain.low, domain.high
        simplex = np.full(len(start), -1) if domain.simplex is None else domain.simplex
        self._simplices = (simplex == np.arange(simplex.max(initial=-1) + 1)[:, None]).astype(float)
        self.cuts = Cuts(len(start), memory)
        self.calls = self.attenuations = 0
        self.centre = start.clip(self.low, self.high)
        self.step_size = 0.0
        self._first_step = first_step
        self._at_centre: OracleAnswer | None = None

    @property
    def at_centre(self) -> OracleAnswer:
        if self._at_centre is None:
            self._at_centre = self._ask(self.centre)
        return self._at_centre

    def iterate(self, linear: Floats) -> Iterator[Iterate]:
        """Yields after each master problem, before the oracle call that follows it. The caller stops it."""
        value, bound = self._totals(self.at_centre, self.centre, linear)
        if not self.step_size:
            gradient = (linear + self.at_centre.slopes.sum(axis=0)) * (
                (self.low < self.high) & ~self._simplices.any(axis=0)
            )
            gradient[((self.centre <= self.low) & (gradient < 0)) | ((self.centre >= self.high) & (gradient > 0))] = 0.0
            self.step_size = (
                self._first_step * np.sqrt(np.count_nonzero(gradient) or 1) / (np.linalg.norm(gradient) or 1.0)
            )
        streak, may_shorten = 0, True
        while True:
            for _ in range(_MOST_ATTENUATIONS):
                step, error, slope = self._propose(linear)
                predicted_gain = error + float(slope @ step)
                # Only an overstated value at the centre can make the error this negative.
                if error >= -0.5 * float(slope @ step) - 1e-12 * abs(value) or self.at_centre.bound is None:
                    break
                self.step_size, self.attenuations, may_shorten = (
                    10 * self.step_size,
                    self.attenuations + 1,
                    False,
                )
            yield Iterate(
                self.centre,
                value,
                bound,
                self._totals(self.at_centre, self.centre, linear)[1],
                error,
                slope,
                predicted_gain,
            )
            trial = (self.centre + step).clip(self.low, self.high)
            # The sums must hold exactly, or the value would be no bound.
            trial *= 1 + (self._simplices @ self.centre / (self._simplices @ trial) - 1) @ self._simplices
            answer = self._ask(trial)
            trial_value, trial_bound = self._totals(answer, trial, linear)
            bound, achieved_share = max(bound, trial_bound), (trial_value - value) / max(predicted_gain, 1e-300)
            # Where a parabola through both values, with the predicted slope, has its top.
            stretch = 0.5 / max(1 - achieved_share, 0.05)
            if achieved_share >= _DESCENT:
                streak, may_shorten = max(streak, 0) + 1, True
                self.step_size *= stretch if achieved_share > 0.5 else 1.5 if streak > 2 else 1.0
                self.centre, self._at_centre, value = trial, answer, trial_value
            else:
                streak = min(streak, 0) - 1
                overshoot = trial_value - float((linear + answer.slopes.sum(axis=0)) @ step) - value
                if may_shorten and streak < -3 and overshoot > 10 * predicted_gain:
                    self.step_size, streak = self.step_size * max(stretch, 0.5), -1

    def _propose(self, linear: Floats) -> tuple[Floats, float, Floats]:
        cuts, low, high = self.cuts, self.low - self.centre, self.high - self.centre
        errors = cuts.intercepts + cuts.slopes @ self.centre - self.at_centre.values[cuts.component]
        master = Master(cuts.slopes, errors, cuts.component, linear, low, high, self._simplices, self.step_size)
        weights, step, simplex_slope = solve_master(master, cuts.weights)
        cuts.weigh(weights)
        gradient = linear + simplex_slope + weights @ cuts.slopes
        # What the box absorbs moves from the slope to the error.
        boxed_step = (self.step_size * gradient).clip(low, high)
        slope = boxed_step / self.step_size
        return step, float(weights @ errors + (gradient - slope) @ boxed_step), slope

    def _ask(self, point: Floats) -> OracleAnswer:
        answer = self.oracle(point, self.calls)
        self.cuts.add(point, answer.values, answer.slopes, self.calls)
        self.calls += 1
        return answer

    @staticmethod
    def _totals(answer: OracleAnswer, point: Floats, linear: Floats) -> tuple[float, float]:
        linear_part, total = float(linear @ point), float(answer.values.sum())
        return linear_part + total, linear_part + (total if answer.bound is None else answer.bound)
