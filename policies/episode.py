"""One policy through one episode's events."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.model.schedule import schedule_document
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.values import ValueFunction
from ucsim.policies.protocol import Control, Policy
from ucsim.scenarios.events import Events
from ucsim.sim.physics import Costs, Override
from ucsim.sim.plant_dynamics import Plants
from ucsim.sim.simulator import Observation, Outcome, Simulator

_LOSS_OF_LOAD = 1e-7  # of demand: any less is rounding


class PolicyError(InputError):
    """A policy raised, or returned something that is not a decision."""


class Trajectory(NamedTuple):
    on: Bools
    """By [unit, period]; so are `output` and `available`."""
    output: Floats
    demand: Floats
    flows: Floats
    available: Bools | None

    def document(self, case: Case, cost: float) -> dict[str, Any]:
        """As a schedule, with its demand."""
        plants = Plants(case)
        schedule = schedule_document(
            case, self.on, self.output, np.zeros(self.on.shape), self.demand - plants.mw(self.flows), cost
        )
        if self.available is not None:
            for unit, available in zip(schedule["units"].values(), self.available, strict=True):
                unit["available"] = available.astype(int).tolist()
        return {"demand": self.demand.tolist()} | schedule | plants.document(self.flows)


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

    def schedule(self, case: Case) -> dict[str, Any]:
        assert self.trajectory is not None
        return self.trajectory.document(case, self.cost)


def run_episode(
    simulator: Simulator,
    policy: Policy,
    events: Events,
    control: Control,
    values: ValueFunction | None = None,
    keep_trajectory: bool = False,
) -> Episode:
    """The policy is handed observations only; the events stay here."""
    dispatch = getattr(policy, "dispatch", None) if control == "full" else None
    flows = getattr(policy, "flows", None) if simulator.plants.size else None
    outcomes, luck, seconds = [], 0.0, 0.0

    def ask(question: Callable[[Observation], Any] | None) -> Any:
        nonlocal seconds
        if question is None:
            return None
        observation, started = simulator.observe(), time.perf_counter()
        answer = question(observation)
        seconds += time.perf_counter() - started
        return answer

    simulator.reset()
    for period in range(simulator.periods):
        before = simulator.observe()
        with _blaming_policy(period):
            if period == 0 and hasattr(policy, "reset"):
                policy.reset()
            request = ask(policy.commit)
            moved = ask(flows) if control == "commitment" else None
            commitment = simulator.commit(request, events)
            moved = ask(flows) if control == "full" else moved
            outcomes.append(simulator.dispatch(ask(dispatch), moved))
        # True demand does not follow the chain, so nothing has mean zero under it.
        if values and events.demand is None:
            foreseen = policy.foreseen if isinstance(policy, DadpPolicy) else None
            luck += values.luck(before, commitment, foreseen, simulator.demand_state, simulator.fleet.available)
    total, hours = (
        Costs(*np.sum([outcome.costs for outcome in outcomes], axis=0).tolist()),
        simulator.grid.hours,
    )
    overrides = np.array([outcome.commitment.override for outcome in outcomes])
    return Episode(
        *total[:4],
        unserved_mwh=hours * total.shortage_mw,
        loss_of_load_hours=hours
        * sum(outcome.costs.shortage_mw > _LOSS_OF_LOAD * abs(outcome.demand) for outcome in outcomes),
        overrides=int(np.count_nonzero(overrides[overrides != Override.TRIPPED])),
        luck=luck,
        seconds=seconds,
        trajectory=trajectory_of(outcomes, events) if keep_trajectory else None,
    )


def trajectory_of(outcomes: list[Outcome], events: Events) -> Trajectory:
    columns = zip(
        *((outcome.commitment.on, outcome.output, outcome.demand, outcome.flows) for outcome in outcomes), strict=True
    )
    on, output, demand, flows = (np.array(column).T for column in columns)
    return Trajectory(on, output, demand, flows, None if events.available is None else events.available.T)


@contextmanager
def _blaming_policy(period: int) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise PolicyError(f"period {period}: {describe(error)}") from error


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
