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

_DESCENT = 0.05  # the share of the predicted gain that a trial must achieve to become the centre
_MOST_ATTENUATIONS = 8


class OracleAnswer(NamedTuple):
    values: Floats
    """By component. An inexact oracle may overstate them."""
    slopes: Floats
    bound: float | None = None
    """A proven lower bound on the sum, if `values` are not."""

    @staticmethod
    def of(values: Floats, slopes: Floats, bound: float) -> "OracleAnswer":
        """An answer that counts as exact if `bound` equals the sum of `values`, apart from rounding."""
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
    """The proven value at the centre."""
    error: float
    slope: Floats
    """f(x) ≤ value + error + slope·(x − centre) throughout the box: the paper's ε and G."""
    gain: float
    """What the model predicts for the next step."""

    def is_within(self, tolerance: float, radius: float, coordinates: int | None = None) -> bool:
        """The paper's stopping test. It assumes an optimum within `radius` of the centre in each of `coordinates`."""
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
            self.step_size = self._first_step_size(linear)
        # `streak` counts serious steps in a row (the centre moves) if positive, and null steps if negative.
        streak, may_shorten = 0, True
        while True:
            for _ in range(_MOST_ATTENUATIONS):
                step, error, slope = self._propose(linear)
                predicted_gain = error + float(slope @ step)
                # Only an overstated value at the centre can make the error this negative.
                if error >= -0.5 * float(slope @ step) - 1e-12 * abs(value) or self.at_centre.bound is None:
                    break
                self.step_size = 10 * self.step_size
                self.attenuations += 1
                may_shorten = False
            _, centre_bound = self._totals(self.at_centre, self.centre, linear)
            yield Iterate(self.centre, value, bound, centre_bound, error, slope, predicted_gain)
            trial = (self.centre + step).clip(self.low, self.high)
            # Rescale each simplex to its exact sum. Otherwise the value at the trial would not be a bound.
            trial *= 1 + (self._simplices @ self.centre / (self._simplices @ trial) - 1) @ self._simplices
            answer = self._ask(trial)
            trial_value, trial_bound = self._totals(answer, trial, linear)
            bound = max(bound, trial_bound)
            achieved_share = (trial_value - value) / max(predicted_gain, 1e-300)
            # The multiple of the step at which a parabola through both values, with the predicted slope, peaks.
            stretch = 0.5 / max(1 - achieved_share, 0.05)
            if achieved_share >= _DESCENT:
                streak = max(streak, 0) + 1
                may_shorten = True
                if achieved_share > 0.5:
                    self.step_size *= stretch
                elif streak > 2:
                    self.step_size *= 1.5
                self.centre, self._at_centre, value = trial, answer, trial_value
            else:
                streak = min(streak, 0) - 1
                overshoot = trial_value - float((linear + answer.slopes.sum(axis=0)) @ step) - value
                if may_shorten and streak < -3 and overshoot > 10 * predicted_gain:
                    self.step_size *= max(stretch, 0.5)
                    streak = -1

    def _first_step_size(self, linear: Floats) -> float:
        """The step size at which the coordinates that are free to move go `first_step`, in root mean square."""
        can_move = (self.low < self.high) & ~self._simplices.any(axis=0)
        gradient = np.where(can_move, linear + self.at_centre.slopes.sum(axis=0), 0.0)
        gradient[((self.centre <= self.low) & (gradient < 0)) | ((self.centre >= self.high) & (gradient > 0))] = 0.0
        # With a zero gradient both fall back to one, and the step size is `first_step` itself.
        moving = np.count_nonzero(gradient) or 1
        norm = np.linalg.norm(gradient) or 1.0
        step_size: float = self._first_step * np.sqrt(moving) / norm
        return step_size

    def _propose(self, linear: Floats) -> tuple[Floats, float, Floats]:
        """Solve the master problem. Returns the step, and the aggregate cut's error and slope."""
        cuts = self.cuts
        low, high = self.low - self.centre, self.high - self.centre
        errors = cuts.intercepts + cuts.slopes @ self.centre - self.at_centre.values[cuts.component]
        master = Master(cuts.slopes, errors, cuts.component, linear, low, high, self._simplices, self.step_size)
        weights, step, simplex_slope = solve_master(master, cuts.weights)
        cuts.weigh(weights)
        gradient = linear + simplex_slope + weights @ cuts.slopes
        # The part of the gradient that the box cuts off is counted in the error, and not in the slope.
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
        """The objective at `point` as the oracle states it, and its proven lower bound."""
        linear_part, total = float(linear @ point), float(answer.values.sum())
        return linear_part + total, linear_part + (total if answer.bound is None else answer.bound)
