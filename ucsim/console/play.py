"""A drill as far as it has been played, on the real simulator."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools
from ucsim.console.attempts import Decision, as_bits, from_bits
from ucsim.model.case import Case
from ucsim.policies.protocol import Policy
from ucsim.scenarios.events import Events
from ucsim.sim.physics import Override
from ucsim.sim.settlement import Outcome
from ucsim.sim.simulator import Observation, Simulator


class Step(NamedTuple):
    before: Observation
    request: Bools
    outcome: Outcome
    after: Observation


class Play:
    """Only this class holds the events. Whatever is shown to a trainee is built from `steps` and `now`."""

    def __init__(self, case: Case, events: Events) -> None:
        self.case = case
        self.names = list(case.thermal_generators)
        self._events = events
        self._simulator = Simulator(case)
        self.grid, self.demand, self.plants = self._simulator.grid, self._simulator.demand, self._simulator.plants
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
        """The switches before the trainee changes any: on for running units, except those ramping down to stop."""
        if not self.steps:
            return self.now.on | (self.grid.units["must_run"] > 0)
        return np.asarray(self.now.on & (self.steps[-1].outcome.commitment.override != Override.RAMPING_DOWN))

    def catch_up(self, decisions: Sequence[Decision]) -> None:
        """Play the stored decisions that have not been played yet."""
        for decision in decisions[len(self.steps) :]:
            self.step(decision)

    def step(self, decision: Decision) -> Step:
        before, request = self.now, from_bits(decision.request)
        self._simulator.commit(request, self._events)
        outcome = self._simulator.dispatch(None, decision.flows or None)
        self.now = self._simulator.observe()
        self.steps.append(Step(before, request, outcome, self.now))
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
        flows = policy.flows(play.now).tolist() if play.plants.size else ()  # type: ignore[attr-defined]
        play.step(Decision(request=request, flows=flows))
    return play
