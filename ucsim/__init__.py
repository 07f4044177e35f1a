"""Stochastic unit commitment: simulate policies and prove how close to optimal they are.

Start with `load_case`, which gives a `Case`: a fleet and its demand. Then:

- `evaluate` plays policies through the same random episodes, and reports their costs beside proven lower bounds.
  To write a policy, see `Policy` and `Observation`.
- `backtest` plays them through the real days of a history, beside a bound from perfect information.
- `advise` says which units to start or stop now, and why. `chain_from_paths` gives a case your own scenarios.
- `compare` says what a change to the system is worth.
- `plan` finds one schedule for the forecast, with a lower bound and prices. `TwoStage` and `Stabilisation` are its
  options.
- `train` runs DADP (dual approximate dynamic programming), which gives a lower bound and a policy that can be reused.
- `write_report` turns any of their results into an HTML page and tables.

For reinforcement learning, importing this package registers the Gymnasium environments "ucsim/UnitCommitment-v0",
"ucsim/UnitCommitmentDispatch-v0" and "ucsim/RealDays-v1". `ShapedReward` and `demonstrations` let an agent learn from
DADP.

Bad input raises `InputError`. A case that cannot be planned raises `NoSolutionError`.

Example:
    >>> import ucsim
    >>> case = ucsim.load_case("ten-unit", hours=4)
    >>> ucsim.plan(case, workers=0).status
    'solved'
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from ucsim.compatibility import MOVED, keep_importable

if TYPE_CHECKING:
    from ucsim.errors import InputError, NoSolutionError
    from ucsim.harness.advising.advise import advise
    from ucsim.harness.backtesting.backtest import backtest
    from ucsim.harness.comparing.compare import compare
    from ucsim.harness.evaluation import evaluate
    from ucsim.harness.imitation import demonstrations
    from ucsim.harness.plans.planning import plan
    from ucsim.harness.plans.stabilising import Stabilisation
    from ucsim.harness.plans.two_stage_options import TwoStage
    from ucsim.harness.trained_policy import train
    from ucsim.model.case import Case
    from ucsim.policies.dadp.shaping import ShapedReward
    from ucsim.policies.protocol import Policy
    from ucsim.report.reports import write_report
    from ucsim.scenarios.loading import load_case
    from ucsim.scenarios.own_paths import chain_from_paths
    from ucsim.sim.simulator import Observation

__all__ = [
    "Case",
    "InputError",
    "NoSolutionError",
    "Observation",
    "Policy",
    "ShapedReward",
    "Stabilisation",
    "TwoStage",
    "advise",
    "backtest",
    "chain_from_paths",
    "compare",
    "demonstrations",
    "evaluate",
    "load_case",
    "plan",
    "train",
    "write_report",
]

# Loaded on first use, so that `import ucsim` costs no more than Gymnasium.
_HOMES = {
    "Case": "model.case",
    "InputError": "errors",
    "NoSolutionError": "errors",
    "Observation": "sim.simulator",
    "Policy": "policies.protocol",
    "Stabilisation": "harness.plans.stabilising",
    "TwoStage": "harness.plans.two_stage_options",
    "ShapedReward": "policies.dadp.shaping",
    "advise": "harness.advising.advise",
    "chain_from_paths": "scenarios.own_paths",
    "backtest": "harness.backtesting.backtest",
    "compare": "harness.comparing.compare",
    "demonstrations": "harness.imitation",
    "evaluate": "harness.evaluation",
    "load_case": "scenarios.loading",
    "plan": "harness.plans.planning",
    "train": "harness.trained_policy",
    "write_report": "report.reports",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ucsim' has no attribute {name!r}")
    return getattr(import_module(f"ucsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    """Include the names that are not loaded yet, so that `help` and tab completion show them."""
    return sorted({*globals(), *__all__})


keep_importable(MOVED)

# Gymnasium's default wrappers would hide `action_masks`. The environment itself refuses a step before a reset.
gymnasium.register(
    "ucsim/UnitCommitment-v0",
    entry_point="ucsim.pickling:CommitmentEnv",
    vector_entry_point="ucsim.pickling:CommitmentVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)
gymnasium.register("ucsim/UnitCommitmentDispatch-v0", entry_point="ucsim.pickling:DispatchEnv")
gymnasium.register(
    "ucsim/RealDays-v0", entry_point="ucsim.pickling:RealDaysEnv", order_enforce=False, disable_env_checker=True
)
# Given a vector form, v0 would make `make_vec` refuse the wrappers that it takes today.
gymnasium.register(
    "ucsim/RealDays-v1",
    entry_point="ucsim.pickling:RealDaysEnv",
    vector_entry_point="ucsim.pickling:RealDaysVectorEnv",
    kwargs={"truncates": True},
    order_enforce=False,
    disable_env_checker=True,
)
