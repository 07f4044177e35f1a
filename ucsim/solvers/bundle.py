"""A proximal bundle method: maximise linear·x + Σ_c f_c(x) over a box, given an oracle for the concave f_c.

It follows Lemaréchal, Sagastizábal, Pellegrino and Renaud, with Kiwiel's step-size control. The oracle may
be inexact, as long as its cuts lie above the functions; noise is then attenuated by lengthening the step.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ucsim.model.arrays import Floats
from ucsim.solvers.cuts import Cuts
from ucsim.solvers.master import Master, solve_master

_DESCENT = 0.05  # of the predicted gain, for the centre to move
_MOST_ATTENUATIONS = 8


class Evaluation(NamedTuple):
    values: Floats
    """By component. An inexact oracle may overstate them."""
    slopes: Floats
    bound: float | None = None
    """A proven lower bound on the sum, if `values` are not."""


Oracle = Callable[[Floats, int], Evaluation]
"""Called with a point and the call's number, by which the cuts refer to it."""


class Iterate(NamedTuple):
    centre: Floats
    value: float
    bound: float
    """The best proven value so far."""
    error: float
    slope: Floats
    """f(x) ≤ value + error + slope·(x − centre) throughout the box: the paper's ε and G."""
    gain: float
    """What the model predicts for the next step."""

    def is_within(self, tolerance: float, radius: float) -> bool:
        """The paper's test, for an optimum at most `radius` from the centre in each coordinate."""
        return (
            self.error <= tolerance
            and np.linalg.norm(self.slope) * np.sqrt(len(self.slope)) * radius <= tolerance
        )


class ProximalBundle:
    """The cuts, the centre and the step size outlive a run, so a later run starts hot."""

    def __init__(
        self, oracle: Oracle, start: Floats, low: Floats, high: Floats, first_step: float, memory: int
    ) -> None:
        """`first_step` is how far the first step moves a typical coordinate."""
        self.oracle, self.low, self.high = oracle, low, high
        self.cuts = Cuts(len(start), memory)
        self.calls = self.attenuations = 0
        self.centre = start.clip(low, high)
        self.step_size = 0.0
        self._first_step = first_step
        self._at_centre: Evaluation | None = None

    def move_to(self, centre: Floats, known: Evaluation | None = None) -> None:
        """Start the next run elsewhere. The oracle is called there unless its answer is `known`."""
        self.centre, self._at_centre = centre.clip(self.low, self.high), known

    @property
    def at_centre(self) -> Evaluation:
        if self._at_centre is None:
            self._at_centre = self._ask(self.centre)
        return self._at_centre

    def iterate(self, linear: Floats, constant: float = 0.0) -> Iterator[Iterate]:
        """Yields after each master problem, before the oracle call that follows it. The caller stops it."""
        value, bound = self._totals(self.at_centre, self.centre, linear, constant)
        if not self.step_size:
            pull = (linear + self.at_centre.slopes.sum(axis=0)) * (self.low < self.high)
            pull[((self.centre <= self.low) & (pull < 0)) | ((self.centre >= self.high) & (pull > 0))] = 0.0
            self.step_size = (
                self._first_step * np.sqrt(np.count_nonzero(pull) or 1) / (np.linalg.norm(pull) or 1.0)
            )
        streak, may_shorten = 0, True
        while True:
            for _ in range(_MOST_ATTENUATIONS):
                step, error, slope = self._propose(linear)
                gain = error + float(slope @ step)
                # Only an overstated value at the centre can make the error this negative.
                if error >= -0.5 * float(slope @ step) - 1e-12 * abs(value) or self.at_centre.bound is None:
                    break
                self.step_size, self.attenuations, may_shorten = (
                    10 * self.step_size,
                    self.attenuations + 1,
                    False,
                )
            yield Iterate(self.centre, value, bound, error, slope, gain)
            trial = (self.centre + step).clip(self.low, self.high)
            answer = self._ask(trial)
            trial_value, trial_bound = self._totals(answer, trial, linear, constant)
            bound, achieved = max(bound, trial_bound), (trial_value - value) / max(gain, 1e-300)
            # Where a parabola through both values, with the predicted slope, has its top.
            stretch = 0.5 / max(1 - achieved, 0.05)
            if achieved >= _DESCENT:
                streak, may_shorten = max(streak, 0) + 1, True
                self.step_size *= stretch if achieved > 0.5 else 1.5 if streak > 2 else 1.0
                self.centre, self._at_centre, value = trial, answer, trial_value
            else:
                streak = min(streak, 0) - 1
                overshoot = trial_value - float((linear + answer.slopes.sum(axis=0)) @ step) - value
                if may_shorten and streak < -3 and overshoot > 10 * gain:
                    self.step_size, streak = self.step_size * max(stretch, 0.5), -1

    def _propose(self, linear: Floats) -> tuple[Floats, float, Floats]:
        cuts, low, high = self.cuts, self.low - self.centre, self.high - self.centre
        errors = cuts.intercepts + cuts.slopes @ self.centre - self.at_centre.values[cuts.component]
        master = Master(cuts.slopes, errors, cuts.component, linear, low, high, self.step_size)
        weights, step = solve_master(master, cuts.weights)
        cuts.weigh(weights)
        pull = linear + weights @ cuts.slopes
        # What the box absorbs moves from the slope to the error.
        reach = (self.step_size * pull).clip(low, high)
        slope = reach / self.step_size
        return step, float(weights @ errors + (pull - slope) @ reach), slope

    def _ask(self, point: Floats) -> Evaluation:
        answer = self.oracle(point, self.calls)
        self.cuts.add(point, answer.values, answer.slopes, self.calls)
        self.calls += 1
        return answer

    @staticmethod
    def _totals(answer: Evaluation, point: Floats, linear: Floats, constant: float) -> tuple[float, float]:
        known, total = constant + float(linear @ point), float(answer.values.sum())
        return known + total, known + (total if answer.bound is None else answer.bound)
