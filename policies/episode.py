"""One policy along one demand path."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ucsim.model.arrays import Bools, Floats, Ints
from ucsim.model.errors import InputError
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.values import ValueFunction
from ucsim.policies.protocol import Control, Policy
from ucsim.sim.physics import Costs
from ucsim.sim.simulator import Observation, Outcome, Simulator

_LOSS_OF_LOAD_MW = 1e-4


class PolicyError(InputError):
    """A policy raised, or returned something that is not a decision."""


class Trajectory(NamedTuple):
    on: Bools
    """By [unit, period]; so is `output`."""
    output: Floats
    demand: Floats


@dataclass(frozen=True)
class Episode:
    fuel: float
    starts: float
    shortage: float
    surplus: float
    unserved_mwh: float
    loss_of_load_hours: float
    overrides: int
    luck: float
    """The control variate. It has mean zero, and the cost less it varies little."""
    seconds: float
    """Spent inside the policy."""
    trajectory: Trajectory | None = None

    @property
    def cost(self) -> float:
        return self.fuel + self.starts + self.shortage + self.surplus


def run_episode(
    simulator: Simulator,
    policy: Policy,
    path: Ints,
    control: Control,
    values: ValueFunction | None = None,
    keep_trajectory: bool = False,
) -> Episode:
    """The policy is handed observations only; the path stays here."""
    dispatch = getattr(policy, "dispatch", None) if control == "full" else None
    outcomes, luck, seconds = [], 0.0, 0.0

    def ask(question: Callable[[Observation], Any]) -> Any:
        nonlocal seconds
        observation, started = simulator.observe(), time.perf_counter()
        answer = question(observation)
        seconds += time.perf_counter() - started
        return answer

    simulator.reset()
    for period, state in enumerate(path.tolist()):
        fleet, last_state = simulator.fleet, simulator.demand_state
        with _blaming_policy(period):
            if period == 0 and hasattr(policy, "reset"):
                policy.reset()
            commitment = simulator.commit(ask(policy.commit), state)
            outcomes.append(simulator.dispatch(ask(dispatch) if dispatch else None))
        if values:
            node = values.lattice.node_after(last_state)
            foreseen = policy.foreseen if isinstance(policy, DadpPolicy) else None
            luck += values.luck(
                period, node, state, values.outcomes(period, node, fleet, commitment, foreseen)
            )
    costs = np.array([outcome.costs for outcome in outcomes])
    total, hours = Costs(*costs.sum(axis=0).tolist()), simulator.grid.hours
    return Episode(
        *total[:4],
        unserved_mwh=hours * total.shortage_mw,
        loss_of_load_hours=hours * sum(outcome.costs.shortage_mw > _LOSS_OF_LOAD_MW for outcome in outcomes),
        overrides=int(np.count_nonzero([outcome.commitment.override for outcome in outcomes])),
        luck=luck,
        seconds=seconds,
        trajectory=_trajectory(outcomes) if keep_trajectory else None,
    )


def _trajectory(outcomes: list[Outcome]) -> Trajectory:
    columns = zip(
        *((outcome.commitment.on, outcome.output, outcome.demand) for outcome in outcomes), strict=True
    )
    return Trajectory(*(np.array(column).T for column in columns))


@contextmanager
def _blaming_policy(period: int) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise PolicyError(f"period {period}: {describe(error)}") from error


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
