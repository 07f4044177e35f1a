"""What `dadp` would spend from a given state, on a drill's own events or on futures that were possible then."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.console.play.advisor import Advisor
from ucsim.console.play.drill_play import Move
from ucsim.model.case import Case
from ucsim.model.costs.ledger import Costs
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.events import Events, Outages
from ucsim.scenarios.markov import MarkovDemand, Stream
from ucsim.sim.simulator import Observation, Simulator

_LONGEST_HOURS = 36  # two courses that have not met by then are priced by DADP's values
_SAME = 1e-9  # of the largest value: outputs or volumes that are this close count as equal


class World(NamedTuple):
    events: Events
    expected: Callable[[int], MarkovDemand | None]
    """By period: the chain that is expected before it, where a surprise has moved that from the case's."""


class AdvisorRollouts:
    """Two courses that reach the same state go on alike, so each state is played only once."""

    def __init__(self, case: Case, advisor: Advisor) -> None:
        self._case, self._advisor, self._simulator = case, advisor, Simulator(case)
        self._outages = Outages.of(case)
        # A unit's age matters only up to these.
        self._longest_on = np.array([unit.min_up for unit in case.units])
        self._longest_off = np.array([unit.periods_to_cool for unit in case.units])
        self._mw = _SAME * max(unit.power_output_maximum for unit in case.units) or 1.0
        self._moves: dict[bytes, Move] = {}
        self._to_go: dict[bytes, Floats] = {}
        self.periods_played = 0

    def real_cost_from(self, now: Observation, world: World) -> Floats:
        """The fields of `Costs`, summed to the end. Every call must give the same `world`."""
        path = []
        while now.period < self._case.time_periods and (key := self._key(now)) not in self._to_go:
            now, costs = self._step(now, self._move(now), world)
            path.append((key, costs))
        total = np.zeros(len(Costs._fields)) if now.period == self._case.time_periods else self._to_go[self._key(now)]
        for key, costs in reversed(path):
            self._to_go[key] = total = total + costs
        return total

    def extra_cost(self, now: Observation, chosen: Move, world: World) -> float:
        """What this move costs more than `dadp`'s own, if `dadp` takes over after either."""
        end = min(now.period + round(_LONGEST_HOURS / self._case.period_hours) + 1, self._case.time_periods)
        courses, moves, extra = [now, now], [chosen, self._move(now)], 0.0
        while True:
            (yours, paid), (advised, due) = (self._step(*each, world) for each in zip(courses, moves, strict=True))
            extra += paid.total - due.total
            if yours.period == self._case.time_periods or self._key(yours) == self._key(advised):
                return extra
            if yours.period == end:
                return extra + self._advisor.cost_to_go(yours) - self._advisor.cost_to_go(advised)
            courses, moves = [yours, advised], [self._move(yours), self._move(advised)]

    def futures(self, now: Observation, expected: MarkovDemand | None, count: int) -> Iterator[World]:
        """Drawn from what was known then. Each period's chances are stratified, which lessens the noise."""
        chain, periods = expected or self._simulator.demand, self._case.time_periods
        generator = np.random.default_rng([int(Stream.DEBRIEF), now.period, count])

        def stratified(*shape: int) -> Floats:
            ranks = generator.random((count, *shape)).argsort(axis=0)
            return np.asarray((ranks + generator.random(ranks.shape)) / count)

        ahead = range(now.period, min(now.period + round(_LONGEST_HOURS / self._case.period_hours) + 1, periods))
        states = np.zeros((count, periods), dtype=np.int64)
        available = np.ones((count, periods, len(now.on)), dtype=bool)
        state, is_up = np.full(count, now.demand_state), np.tile(now.available, (count, 1))
        for period in ahead:
            cumulative = chain.transition[period, state].cumsum(axis=1)
            states[:, period] = state = (cumulative <= stratified(1) * cumulative[:, -1:]).sum(axis=1)
            available[:, period] = is_up = self._next_availability(is_up, stratified)
        for path, by_unit in zip(states, available, strict=True):
            yield World(_events(path, by_unit, expected), lambda _: expected)

    def _next_availability(self, is_up: Bools, stratified: Callable[[int], Floats]) -> Bools:
        if self._outages is None:
            return is_up
        chance = stratified(is_up.shape[1])
        return np.where(is_up, chance >= self._outages.failure, chance < self._outages.repair)

    def _move(self, now: Observation) -> Move:
        key = self._key(now) + (b"" if now.hour_ahead is None else now.hour_ahead.conditions.tobytes())
        if key not in self._moves:
            self._moves[key] = self._advisor.move(now)
        return self._moves[key]

    def _step(self, now: Observation, move: Move, world: World) -> tuple[Observation, Costs]:
        simulator = self._simulator
        simulator.resume(now)
        simulator.commit(move.request, world.events)
        costs = simulator.dispatch(None, move.flows).costs
        self.periods_played += 1
        chain = world.expected(simulator.period) if simulator.period < simulator.periods else None
        hour_ahead = Belief(chain, simulator.period, simulator.demand_state).coming() if chain else None
        return simulator.observe(hour_ahead), costs

    def _key(self, now: Observation) -> bytes:
        age = np.minimum(now.age, np.where(now.on, self._longest_on, self._longest_off))
        levels = np.concatenate([now.output, *(part.ravel() for part in now.plants)]) / self._mw
        parts = (
            np.array([now.period, now.demand_state]),
            now.on,
            age,
            now.available,
            now.fleet.pending,
            levels.round() + 0.0,
        )
        return b"".join(part.tobytes() for part in (*parts, now.usage) if part is not None)


def _events(states: Ints, available: Bools, expected: MarkovDemand | None) -> Events:
    if expected is None:
        return Events(states, available)
    along = np.arange(len(states)), states
    conditions = expected.conditions[along]
    by_bus = None if expected.bus_renewables is None else expected.bus_renewables[along]
    return Events(states, available, conditions[:, 0], conditions[:, 1:], bus_renewables=by_bus)
