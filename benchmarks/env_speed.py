"""Steps a second of the environments under random actions, beside rl4uc if it is installed (it is GPL)."""

import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec

import gymnasium
import numpy as np
from common import header, row

import ucsim  # noqa: F401

NAME, COPIES, SECONDS = "ucsim/UnitCommitment-v0", 256, 2.0


def rate(
    step: Callable[[np.ndarray], bool],
    reset: Callable[[], object],
    shape: tuple[int, ...],
    share_on: float = 0.8,
) -> float:
    """`step` says whether the episode has ended."""
    actions = (np.random.default_rng(0).random((97, *shape)) < share_on).astype(np.int8)
    reset()
    for action in actions:  # some kernels are first needed, and so compiled, only after a while
        if step(action):
            reset()
    steps, started = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - started) < SECONDS:
        for action in actions:
            if step(action):
                reset()
        steps += len(actions)
    return steps / elapsed


def peer_rate(units: int) -> float:
    from rl4uc.environment import make_env

    warnings.simplefilter("ignore")
    env = make_env(num_gen=units)
    # Its episodes end early under random actions, so it gets the better of those and all units on.
    return max(rate(lambda action: env.step(action)[2], env.reset, (units,), share) for share in (0.8, 1))


def compare(case: str, units: int) -> None:
    env, envs = gymnasium.make(NAME, case=case), gymnasium.make_vec(NAME, COPIES, case=case)
    single = rate(lambda action: env.step(action)[2], env.reset, (units,))
    vector = COPIES * rate(lambda action: envs.step(action)[2][0], envs.reset, (COPIES, units))
    peer = peer_rate(units) if find_spec("rl4uc") else np.nan
    row(
        units,
        f"{peer:,.0f}",
        f"{single:,.0f}",
        f"{single / peer:.0f}",
        f"{vector:,.0f}",
        f"{vector / peer:.0f}",
    )


if __name__ == "__main__":
    header("units", "rl4uc", "single", "ratio", f"vector of {COPIES}", "ratio")
    compare("ten-unit", 10)
    compare("fleet100", 100)
