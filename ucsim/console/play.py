"""A drill as far as it has been played, on the real simulator."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools
from ucsim.console.attempts import Decision, as_bits, from_bits
from ucsim.console.sandbox import Sandbox
from ucsim.model.case import Case
from ucsim.model.viable_outputs import ViableOutputs
from ucsim.policies.protocol import Policy
from ucsim.scenarios.events import Events
from ucsim.sim import physics
from ucsim.sim.physics import Override
from ucsim.sim.settlement import Outcome
from ucsim.sim.simulator import Observation, Simulator


class Step(NamedTuple):
    before: Observation
    decision: Decision
    outcome: Outcome
    after: Observation

    @property
    def request(self) -> Bools:
        return from_bits(self.decision.request)


class Play:
    """Only this class holds the events. Whatever is shown to a trainee is built from `steps` and `now`."""

    def __init__(self, case: Case, events: Events) -> None:
        self.case = case
        self.names = list(case.thermal_generators)
        self._events = events
        self._simulator = Simulator(case)
        self.grid, self.demand, self.plants = self._simulator.grid, self._simulator.demand, self._simulator.plants
        self.sandbox = Sandbox(self._simulator.settlement, self.demand)
        self.limits = {
            i: ViableOutputs(unit, case.time_periods) for i, unit in enumerate(case.units) if unit.period_limits
        }
        """By the index of each unit that has limits by period."""
        self.steps: list[Step] = []
        self.now = self._simulator.observe()

    @property
    def is_over(self) -> bool:
        return len(self.steps) == self.case.time_periods

    @property
    def cost(self) -> float:
        return sum(step.outcome.costs.total for step in self.steps)

    @property
    def standing_request(self) -> Bools:
        """The switches before the trainee changes any: on for running and ordered units, unless on their way off."""
        wanted = self.now.on | (self.now.fleet.pending > 0)
        if self.steps:
            wanted &= self.steps[-1].outcome.commitment.override != Override.RAMPING_DOWN
        else:
            wanted |= (self.grid.units["must_run"] > 0) & ~self.planned_outages(0)
        return np.asarray(wanted & ~self.has_to_stop)

    @property
    def has_to_stop(self) -> Bools:
        """By unit: whether it runs, and its limits by period stop it now."""
        now = self.now
        return now.on & ~physics.commit(self.grid, now.fleet, now.on, now.period).on

    def planned_outages(self, period: int) -> Bools:
        """By unit. None is out before the first period."""
        is_out = np.zeros(len(self.names), bool)
        for i, limits in self.limits.items():
            is_out[i] = period >= 0 and limits.is_out[period]
        return is_out

    def catch_up(self, decisions: Sequence[Decision]) -> None:
        """Play the stored decisions that have not been played yet."""
        for decision in decisions[len(self.steps) :]:
            self.step(decision)

    def step(self, decision: Decision) -> Step:
        before, request = self.now, from_bits(decision.request)
        self._simulator.commit(request, self._events)
        outcome = self._simulator.dispatch(None, decision.flows or None)
        self.now = self._simulator.observe()
        self.steps.append(Step(before, decision, outcome, self.now))
        return self.steps[-1]

    def clock(self, period: int) -> str:
        day, minute = divmod(round(60 * period * self.case.period_hours), 24 * 60)
        is_long = self.case.time_periods * self.case.period_hours > 24
        time = f"{minute // 60:02}:{minute % 60:02}"
        return f"day {day + 1}, {time}" if is_long else time


def played_by(policy: Policy, case: Case, events: Events) -> Play:
    play = Play(case, events)
    while not play.is_over:
        request = as_bits(np.asarray(policy.commit(play.now), dtype=bool))
        flows = policy.flows(play.now) if play.plants.size else None  # type: ignore[attr-defined]
        play.step(Decision(request=request, flows=() if flows is None else flows.tolist()))
    return play
