"""A unit's rules as a small graph. A state is what matters of its past, and an arc is what it does in one period.

Ramps are followed on a few levels of output: a unit climbs them after a start, and comes down them for a stop.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Records

OFF = 0
"""The mode of a unit that does not run."""
STAYS, STARTS, STOPS = range(3)
"""What an arc pays for. A start is paid for when it is ordered."""
STILL_ON, STILL_OFF, ORDERED = range(3)
"""The first states: on before the tree, off since before it, and then one for each period of notice that is left."""
STATE = np.dtype([("on", "?"), ("age", "i8"), ("output", "f8"), ("pending", "i8")])
ARC = np.dtype([(name, "i8") for name in ("source", "target", "mode", "switch")])
MODE = np.dtype([("high", "f8"), ("top", "f8")])
"""The most MW as planned, and the most that the unit could give if it put off its stop."""
_MOST_LEVELS = 4


class UnitRules(NamedTuple):
    minimum: float
    maximum: float
    ramp_up: float
    ramp_down: float
    start_reach: float
    stop_reach: float
    min_up: int
    notice: int
    cooling: int
    """For how many periods after a stop the time off still matters."""


class UnitGraph(NamedTuple):
    states: Records
    arcs: Records
    """By source."""
    modes: Records


class _State(NamedTuple):
    on: bool
    age: int
    level: int = 0
    pending: int = 0


@lru_cache(4096)
def unit_graph(rules: UnitRules, periods: int) -> UnitGraph:
    builder = _Builder(rules, periods)
    arcs = []
    for source, state in enumerate(builder.states):  # the list grows as arcs lead to new states
        arcs += [(source, builder.number(to), mode, switch) for to, mode, switch in builder.arcs_from(state)]
    outputs = np.append(builder.levels[:-1], (rules.minimum + rules.maximum) / 2)
    states = [
        (on, rules.min_up if on and age == builder.unlocked else age, on * outputs[level], pending)
        for on, age, level, pending in builder.states
    ]
    return UnitGraph(np.array(states, STATE), np.array(arcs, ARC), np.array(builder.modes, MODE))


class _Builder:
    def __init__(self, rules: UnitRules, periods: int) -> None:
        self._rules, self.levels = rules, _levels(rules)
        self.unlocked = max(min(rules.min_up, periods + 1), 1)
        self._stop_level = int(np.searchsorted(self.levels, max(rules.stop_reach, rules.minimum), "right")) - 1
        ordered = (_State(False, 1, pending=left + 1) for left in range(rules.notice))
        self.states = [_State(True, 0), _State(False, 0), *ordered]
        self.modes = [(0.0, 0.0)]

    def number(self, state: _State) -> int:
        if state not in self.states:
            self.states.append(state)
        return self.states.index(state)

    def arcs_from(self, state: _State) -> list[tuple[_State, int, int]]:
        rules, stop = self._rules, (_State(False, 1), OFF, STOPS)
        if state == self.states[STILL_ON]:  # the true window decides which of these are open
            return [(*self._running(self.unlocked, level), STAYS) for level in range(len(self.levels))] + [stop]
        if state.on:
            may_stop = state.age == self.unlocked and state.level <= self._stop_level
            return [(*each, STAYS) for each in self._running_on(state)] + [stop] * may_stop
        started = self._running(1, int(np.searchsorted(self.levels, rules.start_reach)), is_rising=True)
        if state.pending:
            return [
                (*started, STAYS) if state.pending == 1 else (state._replace(pending=state.pending - 1), OFF, STAYS)
            ]
        cooler = _State(False, state.age and min(state.age + 1, rules.cooling))
        ordered = (_State(False, 1, pending=rules.notice), OFF) if rules.notice else started
        return [(cooler, OFF, STAYS), (*ordered, STARTS)]

    def _running_on(self, state: _State) -> list[tuple[_State, int]]:
        """As high as it can go, or toward a stop if it will be free by the time that it is low enough."""
        age, above = min(state.age + 1, self.unlocked), self._above(state.level)
        reach = int(np.searchsorted(self.levels, self.levels[state.level] - self._rules.ramp_down))
        below = max(min(reach, state.level - 1), self._stop_level)
        may_lower = below < above and age + below - self._stop_level >= self.unlocked
        return [self._running(age, above, is_rising=True)] + ([self._running(age, below)] if may_lower else [])

    def _above(self, level: int) -> int:
        reach = int(np.searchsorted(self.levels, self.levels[level] + self._rules.ramp_up, "right")) - 1
        return min(max(reach, level + 1), len(self.levels) - 1)

    def _running(self, age: int, level: int, is_rising: bool = False) -> tuple[_State, int]:
        mode = float(self.levels[level]), float(self.levels[level if is_rising else self._above(level)])
        if mode not in self.modes[1:]:
            self.modes.append(mode)
        return _State(True, age, level), self.modes.index(mode, 1)


def _levels(rules: UnitRules) -> Floats:
    """Rising. They include the most that it can give after a start, before a stop, and at all."""
    ends = np.unique(np.clip([rules.start_reach, rules.stop_reach, rules.maximum], rules.minimum, rules.maximum))
    span, ramp = rules.maximum - ends[0], min(rules.ramp_up, rules.ramp_down)
    if span <= ramp or ramp <= 0:
        return ends
    steps = min(int(np.ceil(span / ramp)), _MOST_LEVELS - len(ends) + 1)
    return np.union1d(ends, ends[0] + np.arange(1, steps) * max(ramp, span / (steps + 1)))
