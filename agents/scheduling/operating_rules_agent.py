"""One unit with forbidden ranges, modulation or a limit on its starts, as an agent."""

from math import ceil
from typing import NamedTuple

import numpy as np

from ucsim.agents.scheduling import operating_rules_dp
from ucsim.agents.scheduling.output_levels import Levels, output_levels
from ucsim.arrays import Bools, Floats, Ints, Records
from ucsim.formulation.fleet import Fleet
from ucsim.formulation.plant_rows import scaled
from ucsim.formulation.thermal_rows import add_thermal
from ucsim.model.limits import require_memory
from ucsim.solvers.highs import StoppingRule
from ucsim.solvers.programme import Programme
from ucsim.solvers.rescaling import Scale

_MILP_GAP = 1e-4
_FIRST_ROWS = 8  # of the trace, for each period. It doubles whenever it is full


class Charges(NamedTuple):
    """One unit's, by period. They are as in `PricedFleet`, and `tilts` has the unit's own pieces."""

    energy: Floats
    room: Floats
    running: Floats
    of_start: Floats
    of_stop: Floats
    tilts: Floats


class UnitAnswer(NamedTuple):
    """The values leave out a shut-down curve that is under way, and the outputs leave out all curves."""

    value: float
    bound: float
    on: Bools
    output: Floats


def breaks_rules(fleet: Fleet, on: Bools, output: Floats) -> Bools:
    """By unit, for schedules that keep every rule but the forbidden ranges, modulation and the limit on starts."""
    rules, initial = fleet.rules, fleet.initial
    if rules is None or not len(on):
        return np.zeros(len(on), bool)
    low, high = rules.forbidden.transpose(2, 0, 1)[..., None]
    tolerance, mw = fleet.units["tolerance"][:, None, None], output[:, None]
    is_forbidden = on & ((mw > low + tolerance) & (mw < high - tolerance)).any(axis=1)
    changes, periods = rules.has_changed(initial.on, initial.output, on, output), np.arange(fleet.periods)
    free_from = np.maximum.accumulate(np.where(changes, periods + rules.hold[:, None], 0), axis=1)
    is_early = changes & (
        periods < np.column_stack([0 * rules.hold, free_from[:, :-1]]).clip(fleet.usage["wait"][:, None])
    )
    is_broken = (is_forbidden | is_early).any(axis=1)
    midnights = np.flatnonzero(np.diff(fleet.limits["day"][0], prepend=-1))
    starts = on & ~np.column_stack([initial.on, on[:, :-1]])
    for events, most, used in ((changes, rules.changes, "changes"), (starts, rules.starts, "starts")):
        by_day = np.add.reduceat(events.astype(np.int64), midnights, axis=1)
        by_day[:, 0] += fleet.usage[used]
        is_broken |= by_day.max(axis=1) > most
    return np.asarray(is_broken)


class OperatingRulesAgent:
    """`fleet` holds the one unit. Its answer is exact if its costs are piecewise linear and its levels are closed."""

    def __init__(self, fleet: Fleet) -> None:
        assert fleet.rules is not None
        self._fleet, self._forbidden = fleet, fleet.rules.forbidden[0]
        self._levels: dict[bool, Levels] = {}
        self._sizes, self._rows = _sizes(fleet), _FIRST_ROWS * fleet.periods

    def answer(self, forced: Ints, charges: Charges) -> UnitAnswer:
        prices_reserve = bool(charges.room.any())
        if prices_reserve not in self._levels:
            self._levels[prices_reserve] = output_levels(self._fleet, prices_reserve)
        levels = self._levels[prices_reserve]
        value, on, output = self._solve(levels, (levels.mw, levels.mw), forced, charges)
        bound = value
        if not levels.is_closed:
            # Any schedule is a blend of ones on the levels whose ramps are a level longer at each end.
            bound = self._solve(levels, levels.neighbours(self._forbidden), forced, charges)[0]
            if value == np.inf and bound < np.inf:
                return self._by_milp(forced, charges)
        return UnitAnswer(value, bound - len(on) * levels.fuel_error, on, output)

    def _solve(
        self, levels: Levels, ends: tuple[Floats, Floats], forced: Ints, charges: Charges
    ) -> tuple[float, Bools, Floats]:
        fleet, sizes = self._fleet, self._sizes
        sizes["level"] = np.abs(levels.mw - fleet.initial.output).argmin()
        # Arrays that come from another process are read-only, and the kernel would be compiled again for those.
        paid = (*charges[:5], self._tilted(levels.mw, charges))
        given = (fleet.units, sizes, fleet.tiers, fleet.limits[0], forced, *levels[:3], *ends, *paid)
        unit = operating_rules_dp.PricedUnit._make(np.require(part, requirements=["C", "W"]) for part in given)
        while True:
            on, output = np.zeros(fleet.periods, bool), np.zeros(fleet.periods)
            value = operating_rules_dp.solve_under_rules(unit, self._workspace(len(levels.mw)), on, output)
            if not np.isnan(value):
                return value, on, output
            self._rows *= 2

    def _tilted(self, mw: Floats, charges: Charges) -> Floats:
        """What the tilts add at these outputs, by [period, output]. It has no rows if there are none."""
        if not len(charges.tilts):
            return np.zeros((0, len(mw)))
        unit = self._fleet.units[0]
        pieces = self._fleet.pieces[unit["first_piece"] : unit["end_piece"], None]
        return np.asarray(charges.tilts.T @ (mw.clip(pieces["start"], pieces["end"]) - pieces["start"]))

    def _workspace(self, levels: int) -> operating_rules_dp.LevelTables:
        waits, changes, starts, _, _, _, locks, *_ = self._sizes[0].item()
        rows, stops = (waits * changes * starts, locks + 1), (self._fleet.periods + 1, waits * changes * starts)
        needed = 8 * levels * (3 * rows[0] * rows[1] + self._rows)
        require_memory(needed, "a unit's operating rules", "its hold_hours, its limits by day or the periods")
        return operating_rules_dp.LevelTables(
            value=np.empty((2, *rows, levels)),
            is_alive=np.empty((2, *rows), bool),
            row=np.empty((2, *rows), np.int64),
            origin=np.empty((*rows, levels, 2), np.int32),
            trace=np.empty((self._rows, levels, 2), np.int32),
            stop_value=np.empty(stops),
            stop_origin=np.empty((*stops, 2), np.int64),
            scratch=np.empty((2, levels)),
            reach=np.empty((3, levels), np.int64),
        )

    def _by_milp(self, forced: Ints, charges: Charges) -> UnitAnswer:
        """For limits so tight that no schedule on the levels keeps them."""
        fleet, (energy, reserve, running, *_) = self._fleet, charges
        price = max(abs(fleet.hours * fleet.full_load_costs()[0]), np.abs(energy).mean()) or 1.0
        programme = Programme(Scale.around(fleet.units["maximum"][0], price))
        unit = add_thermal(programme, fleet, forced[None], reserve > 0, _MILP_GAP)
        programme.add_cost([*scaled(unit.output, -energy), (-reserve, unit.reserve), (-running, unit.on)])
        solution = programme.solve(StoppingRule(_MILP_GAP))
        if solution.values is None:
            return UnitAnswer(np.inf, solution.bound, np.zeros(len(forced), bool), np.zeros(len(forced)))
        on, output = unit.read(solution)
        given = fleet.with_curves(on, output)
        # The value counts the charges as the programme does. The MILP knows only those of the curves and the fuel.
        fixed = fleet.curves.net_costs(energy[None], fleet.hours) if fleet.curves else np.zeros((3, 1))
        of_start = charges.of_start - fixed[0] - (fleet.switch_costs[0] if fleet.switch_costs else 0.0)
        tilted = self._tilted(output[0], charges)
        more = (of_start * (on & ~fleet.was_on(on))).sum() + (tilted.diagonal() @ on[0] if len(tilted) else 0.0)
        widths = fleet.pieces[fleet.units["first_piece"][0] :][: len(charges.tilts)]
        least_more = (widths["end"] - widths["start"]) @ charges.tilts.clip(max=0).sum(axis=1)
        value = fleet.costs(on, given) - given @ energy - fleet.headroom(on, given) @ reserve - on @ running
        under_way = float(np.ravel(fixed[2])[0])
        return UnitAnswer(float(value[0] + more - under_way), solution.bound + least_more - under_way, on[0], output[0])


def _sizes(fleet: Fleet) -> Records:
    """A limit that no day has room to reach is not counted."""
    assert fleet.rules is not None
    rules, (wait, changes, starts, _), sizes = fleet.rules, fleet.usage[0].item(), np.zeros(1, operating_rules_dp.SIZES)
    day, rest = int(np.bincount(fleet.limits["day"][0]).max()), int(fleet.least_rest[0])
    waits = min(int(rules.hold[0]), fleet.periods + 1)
    sizes["counts_changes"] = counts_changes = rules.changes[0] < changes + ceil(day / waits)
    sizes["counts_starts"] = counts_starts = rules.starts[0] < starts + ceil(day / (rest + 1))
    sizes["waits"], sizes["modulates"], sizes["rest"] = waits, rules.modulates, rest
    sizes["changes"], sizes["starts"] = 1 + counts_changes * rules.changes, 1 + counts_starts * rules.starts
    sizes["locks"] = 1 + min(max(fleet.units["min_up"][0], 1), fleet.periods + 1)
    sizes["was_on"], sizes["age"] = fleet.initial.on, fleet.initial.age
    counts = counts_starts * starts * sizes["changes"] + counts_changes * changes
    sizes["usage"] = counts * waits + min(wait, waits - 1)
    return sizes
