"""The outputs that a unit with forbidden ranges or modulation may give, without breaking a rule then or later.

With constant limits it can always hold its output, so only the coming period matters. With limits by period it must
keep the changes that it will need, and the outputs are worked out backwards as in `ViableOutputs`, for every usage.
"""

from functools import cached_property, lru_cache
from itertools import product
from math import ceil
from typing import NamedTuple

from ucsim.model.feasibility.operating_rules import UNLIMITED, daily_changes, day_of, hold_periods
from ucsim.model.feasibility.viable_outputs import Ranges, ViableOutputs
from ucsim.model.unit import ThermalUnit

_MOST_KEPT = 1024


class ModulationState(NamedTuple):
    """The first two fields of a unit's usage before a period."""

    wait: int
    changes: int


class LawfulOutputs:
    def __init__(self, unit: ThermalUnit, periods: int, hours: float) -> None:
        self._unit, self._periods, self._plain = unit, periods, ViableOutputs(unit, periods)
        self._day = day_of(range(periods + 1), hours).tolist()
        self._hold, self._most = min(hold_periods(unit, hours), periods), daily_changes(unit)
        if self._most >= ceil(24 / hours / self._hold):
            self._most = UNLIMITED  # a day has no room for more
        ends = [unit.power_output_minimum, *sum(sorted(unit.forbidden_ranges), ()), unit.power_output_maximum]
        self._bands = tuple(zip(ends[::2], ends[1::2], strict=True))

    def staying_on(self, period: int, age: int, last_output: float, moves: ModulationState) -> Ranges:
        """For a unit that has been on for `age` periods before this one. Empty if it has to stop."""
        plain, (held, changed) = self._plain, self._following(period, moves)
        holding = plain.within(self._running(period, age + 1, held), (last_output, last_output))
        if changed is None:
            return holding
        reach = (last_output - plain.ramp_down[period], last_output + plain.ramp_up[period])
        return plain.merged([*holding, *plain.within(self._running(period, age + 1, changed), reach)])

    def starting(self, period: int, moves: ModulationState) -> Ranges:
        """Empty if it cannot start in this period."""
        running = self._running(period, 1, self._following(period, moves)[0])
        return self._plain.within(running, (0.0, self._plain.start_reach[period]))

    def after_resting(self, period: int, until: int, moves: ModulationState) -> ModulationState:
        """The usage before period `until`, if the unit is off from `period` to then."""
        return ModulationState(
            max(moves.wait - (until - period), 0), moves.changes * (self._day[until] == self._day[period])
        )

    def first_clash(self) -> str | None:
        """Why the simulator could not keep the unit within its rules, if that is so."""
        unit, plain, unused = self._unit, self._plain, ModulationState(0, 0)
        keys = " and ".join(key for key in unit.operating_rules if key in ("forbidden_ranges", "modulation"))
        pending = unit.start_pending_t0
        if 0 < pending <= self._periods and not self.starting(pending - 1, unused):
            return f"the start that is pending for period {pending - 1} cannot keep its period_limits and {keys}"
        has_no_way_on = unit.unit_on_t0 and not self.staying_on(0, unit.time_up_t0, unit.power_output_t0, unused)
        if has_no_way_on and not plain.can_stop_at_first():
            return f"from {unit.power_output_t0:g} MW, its limits and {keys} leave it no lawful schedule"
        # The bounds take a must-run unit to come back at a time that does not depend on its earlier outputs.
        spent = ModulationState(self._hold - 1, min(self._most, self._periods))
        for t in range(self._first_restart(), self._periods) if unit.must_run else ():
            if plain.starting(t) and not self.starting(t, spent):
                return (
                    f"it must run, but its period_limits and {keys} may bar a start in period {t}; "
                    "a simulation cannot combine these, so set must_run to 0"
                )
        return None

    def _first_restart(self) -> int:
        if self._unit.outage or not self._unit.unit_on_t0:
            return 0
        return next((t for t, is_out in enumerate(self._plain.is_out) if is_out), self._periods)

    def _following(self, period: int, moves: ModulationState) -> tuple[ModulationState, ModulationState | None]:
        """The usage after a period without a change, and after one with a change, if that is allowed."""
        is_kept = self._most < UNLIMITED and self._day[period + 1] == self._day[period]
        held = ModulationState(min(max(moves.wait - 1, 0), self._hold - 1), moves.changes * is_kept)
        if moves.wait or moves.changes >= self._most:
            return held, None
        return held, ModulationState(self._hold - 1, (moves.changes + 1) * is_kept)

    def _running(self, period: int, age: int, after: ModulationState) -> Ranges:
        """In a period that brings its time on to `age` periods, and leaves it with this usage."""
        if self._unit.period_limits is None:
            return self._bands
        return _at_lock(self._table[period][after], max(self._unit.min_up - age, 0))

    @cached_property
    def _table(self) -> list[dict[ModulationState, list[Ranges]]]:
        """By period, by the usage that it leaves, and by the periods that the unit must still run after it."""
        counts = range(self._most + 1 if self._most < UNLIMITED else 1)
        usages = [ModulationState(wait, changes) for wait, changes in product(range(self._hold), counts)]
        table: list[dict[ModulationState, list[Ranges]]] = [{}]
        for t in reversed(range(self._periods)):
            table.append({moves: self._by_lock(t, moves, table[-1]) for moves in usages})
        return table[:0:-1]

    def _by_lock(self, t: int, moves: ModulationState, later: dict[ModulationState, list[Ranges]]) -> list[Ranges]:
        plain = self._plain
        allowed = () if plain.is_out[t] else plain.within(self._bands, (plain.minimum[t], plain.maximum[t]))
        if not later:
            return [allowed]
        after_hold, after_change = self._following(t + 1, moves)
        held = later[after_hold]
        changed: list[Ranges] = later[after_change] if after_change else [()]
        up, down = plain.ramp_up[t + 1], plain.ramp_down[t + 1]
        going_on = [
            [*_at_lock(held, lock), *((low - up, high + down) for low, high in _at_lock(changed, lock))]
            for lock in range(max(len(held), len(changed)))
        ]
        options = [going_on[0] + plain.stopping(t + 1), *going_on][: self._unit.min_up + 1]
        by_lock = [sum((plain.within(plain.merged(ranges), band) for band in allowed), ()) for ranges in options]
        while len(by_lock) > 1 and by_lock[-1] == by_lock[-2]:
            by_lock.pop()
        return by_lock


def _at_lock(by_lock: list[Ranges], lock: int) -> Ranges:
    """Longer locks are like the last."""
    return by_lock[min(lock, len(by_lock) - 1)]


lawful_outputs = lru_cache(_MOST_KEPT)(LawfulOutputs)
"""Every policy builds a simulator's grid of its own, and the table takes a while."""
