"""A drill as far as it has been played, on the real simulator."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.console.play.sandbox import Sandbox
from ucsim.console.server.attempts import Decision, as_bits, from_bits
from ucsim.model.case import Case
from ucsim.model.coupling.bus_offers import MarketOffers
from ucsim.model.feasibility.viable_outputs import ViableOutputs
from ucsim.model.unit import ThermalUnit
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.conditions import Outcomes
from ucsim.scenarios.events import Events
from ucsim.scenarios.markov import MarkovDemand
from ucsim.scenarios.surprises import expected_chain
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Commitment, Override
from ucsim.sim.settlement import Outcome
from ucsim.sim.simulator import Observation, Simulator


class Move(NamedTuple):
    """What a policy or a trainee does in a period. There are no `flows` if the case has no plants."""

    request: Bools
    flows: Floats | None


class Step(NamedTuple):
    before: Observation
    decision: Decision
    outcome: Outcome
    after: Observation

    @property
    def request(self) -> Bools:
        return from_bits(self.decision.request)

    @property
    def move(self) -> Move:
        return Move(self.request, np.array(self.decision.flows) if self.decision.flows else None)


class Play:
    """Only this class holds the events. Whatever is shown to a trainee is built from `steps` and `now`."""

    def __init__(self, case: Case, events: Events) -> None:
        self.case = case
        self.names = list(case.thermal_generators)
        self._events = events
        self._simulator = Simulator(case)
        self.grid, self.demand, self.plants = self._simulator.grid, self._simulator.demand, self._simulator.plants
        self.sandbox = Sandbox(self._simulator.settlement, self.demand)
        self._surprised: dict[int, MarkovDemand] = {}
        self.limits = {
            i: ViableOutputs(unit, case.time_periods) for i, unit in enumerate(case.units) if unit.period_limits
        }
        """By the index of each unit that has limits by period."""
        self.markets = MarketOffers.of(case)
        self._priced: dict[int, list[ThermalUnit]] = {}
        self.steps: list[Step] = []
        self.now = self._simulator.observe()

    @property
    def priced_units(self) -> list[ThermalUnit]:
        """At the fuel prices of the period to be decided."""
        period = min(self.now.period, self.case.time_periods - 1)
        if period not in self._priced:
            self._priced = {period: self.case.units_in(period)}
        return self._priced[period]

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
        return now.on & ~one_period.commit(self.grid, now.fleet, now.on, now.period).on

    def commitment(self, now: Observation, request: Bools) -> Commitment:
        """What would come of a request in this state."""
        return self._simulator.settlement.commit(now.fleet, now.plants, request, now.period)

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
        self.now = self._simulator.observe(self._expect_next())
        self.steps.append(Step(before, decision, outcome, self.now))
        return self.steps[-1]

    def surprised_chain(self, period: int) -> MarkovDemand | None:
        """What was expected before a past or present period, if a surprise had moved that from the case's chain."""
        return self._surprised.get(period)

    def revealed_events(self) -> Events:
        assert self.is_over
        return self._events

    @property
    def belief(self) -> Belief:
        return Belief(self.demand, self.now.period, self.now.demand_state)

    def clock(self, period: int) -> str:
        return clock(self.case, period)

    def _expect_next(self) -> Outcomes | None:
        """Move `demand` by any surprise in the last period. Returns the forecast that policies then need."""
        simulator = self._simulator
        self.demand = expected_chain(simulator.demand, self._events, simulator.period, self.case.period_hours)
        self.sandbox = self.sandbox._replace(chain=self.demand)
        if self.demand is simulator.demand or simulator.period == simulator.periods:
            return None
        self._surprised[simulator.period] = self.demand
        return Belief(self.demand, simulator.period, simulator.demand_state).coming()


def clock(case: Case, period: int) -> str:
    day, minute = divmod(round(60 * period * case.period_hours), 24 * 60)
    time = f"{minute // 60:02}:{minute % 60:02}"
    return f"day {day + 1}, {time}" if case.time_periods * case.period_hours > 24 else time


def played_by(choose: Callable[[Observation], Move], case: Case, events: Events) -> Play:
    play = Play(case, events)
    while not play.is_over:
        request, flows = choose(play.now)
        play.step(Decision(request=as_bits(request), flows=() if flows is None else flows.tolist()))
    return play
