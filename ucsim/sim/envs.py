"""The Gymnasium environments. Reward is minus cost; docs/environments.md gives the spaces."""

from collections.abc import Mapping
from typing import Any, TypeVar

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from ucsim.model.errors import InputError
from ucsim.scenarios.builtin import DEFAULT_CASE
from ucsim.scenarios.loading import CaseSource, simulation_case
from ucsim.sim.features import Features
from ucsim.sim.physics import Commitment, Override
from ucsim.sim.simulator import Outcome, Simulator

_Action = TypeVar("_Action")
_Vector = NDArray[np.float32]
_Step = tuple[_Vector, float, bool, bool, dict[str, Any]]
_REASONS = [reason.name.lower() for reason in Override]


class _GridEnv(gymnasium.Env[_Vector, _Action]):
    def __init__(self, case: CaseSource = DEFAULT_CASE, render_mode: None = None) -> None:
        if render_mode is not None:
            raise InputError(f"this environment does not render, got render_mode={render_mode!r}")
        self.case = simulation_case(case)
        self._names = list(self.case.thermal_generators)
        self._simulator = Simulator(self.case)
        self._features = Features(self.case, self._simulator.demand)
        cumulative = self._simulator.demand.transition.cumsum(axis=2)
        self._cumulative = cumulative / cumulative[:, :, -1:]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[_Vector, dict[str, Any]]:
        super().reset(seed=seed)
        self._simulator.reset()
        return self._observe(), {}

    def _observe(self) -> _Vector:
        simulator = self._simulator
        return self._features(simulator.period, simulator.demand_state, simulator.fleet)

    @property
    def _is_over(self) -> bool:
        return self._simulator.period == self._simulator.periods

    def _commit(self, request: ArrayLike) -> dict[str, Any]:
        if self._is_over:
            raise gymnasium.error.ResetNeeded("the episode is over: call reset()")
        simulator = self._simulator
        # Drawn only now, so that the environment never holds the future.
        row = self._cumulative[simulator.period, simulator.demand_state]
        state = int(row.searchsorted(self.np_random.random(), side="right"))
        return {"overrides": self._overrides(simulator.commit(request, state))}

    def _overrides(self, commitment: Commitment) -> dict[str, str]:
        codes = commitment.override
        return {self._names[i]: _REASONS[codes[i]] for i in codes.nonzero()[0].tolist()}


def _report(outcome: Outcome) -> dict[str, Any]:
    return {"demand": outcome.demand, "output": outcome.output.copy(), **outcome.costs._asdict()}


class CommitmentEnv(_GridEnv[ArrayLike]):
    """Each step commits one period, which the simulator then dispatches at least cost."""

    def __init__(self, case: CaseSource = DEFAULT_CASE, render_mode: None = None) -> None:
        super().__init__(case, render_mode)
        self.action_space = spaces.MultiBinary(len(self._names))
        self.observation_space = spaces.Box(0, 1, (self._features.size,), np.float32)

    def step(self, action: ArrayLike) -> _Step:
        info = self._commit(action)
        outcome = self._simulator.dispatch()
        return self._observe(), -outcome.costs.total, self._is_over, False, info | _report(outcome)


class DispatchEnv(_GridEnv[Mapping[str, ArrayLike]]):
    """Each step dispatches the period whose demand has been revealed, then commits the next.

    An episode has one step more than the case has periods: the first only commits, the last only dispatches.
    """

    def __init__(self, case: CaseSource = DEFAULT_CASE, render_mode: None = None) -> None:
        super().__init__(case, render_mode)
        count = len(self._names)
        self._capacity = self._simulator.grid.units["maximum"].copy()
        self.action_space = spaces.Dict(
            commit=spaces.MultiBinary(count), output=spaces.Box(0, 1, (count,), np.float32)
        )
        self.observation_space = spaces.Box(0, 1, (self._features.size + 1 + 3 * count,), np.float32)

    def step(self, action: Mapping[str, ArrayLike]) -> _Step:
        if not isinstance(action, Mapping) or set(action) != {"commit", "output"}:
            raise InputError("an action is a dict with the keys 'commit' and 'output'")
        simulator = self._simulator
        # Both parts are checked before either acts, so that a refused action changes nothing.
        request = simulator.checked_commitment(action["commit"])
        shares = simulator.checked_dispatch(action["output"])
        if simulator.commitment is None:
            info = self._commit(request)
            return self._observe(), 0.0, False, False, info
        # A float32 share cannot hit a limit exactly, and a unit a hair above its shut-down limit cannot stop.
        set_points, stop_reach = shares * self._capacity, simulator.grid.units["stop_reach"]
        near = np.abs(set_points - stop_reach) <= np.finfo(np.float32).eps * self._capacity
        outcome = simulator.dispatch(np.where(near, stop_reach, set_points))
        info = _report(outcome) | ({} if self._is_over else self._commit(request))
        return self._observe(), -outcome.costs.total, self._is_over, False, info

    def _observe(self) -> _Vector:
        simulator = self._simulator
        window = simulator.commitment
        if window is None:
            return np.pad(super()._observe(), (0, 1 + 3 * len(self._names)))
        seen = self._features(simulator.period + 1, simulator.demand_state, simulator.fleet)
        capacity = np.where(self._capacity > 0, self._capacity, 1.0)
        return np.concatenate(
            (seen, [1], window.on, window.low / capacity, window.high / capacity), dtype=np.float32
        )
