"""Thermal units as agents, on the exact dynamic programme.

That programme knows the curves, but no other operating rule. An answer that keeps the others anyway is still the best,
and a unit whose answer breaks one is solved again by `OperatingRulesAgent`.
"""

import zlib

import numpy as np

from ucsim.agents.scheduling import unit_dp
from ucsim.agents.scheduling.answers import Answers, UnitTerms
from ucsim.agents.scheduling.operating_rules_agent import Charges, OperatingRulesAgent, breaks_rules
from ucsim.agents.scheduling.timely_room import TimelyRoom
from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.fleet import Fleet


class ThermalAgents:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.forced = fleet.forced()
        self._work = _workspace(fleet.periods, tables=32, rows=128)
        self._under_rules: dict[int, OperatingRulesAgent] = {}
        self._timely: TimelyRoom | None = None

    def __len__(self) -> int:
        return len(self.fleet.units)

    def answer(self, terms: UnitTerms) -> Answers:
        return self._solve(np.arange(len(self)), self.forced, terms, is_whole=True)

    def answer_forced(self, units: Ints, forced: Ints, terms: UnitTerms) -> Answers:
        """Some units' answers with further statuses forced. `bound` is infinite where that is impossible."""
        already_forced = self.forced[units]
        answers = self._solve(units, np.where(already_forced < 0, forced, already_forced), terms)
        conflicts = (already_forced >= 0) & (forced >= 0) & (already_forced != forced)
        answers.bound[conflicts.any(axis=1)] = np.inf
        return answers

    def _solve(self, units: Ints, forced: Ints, terms: UnitTerms, is_whole: bool = False) -> Answers:
        if terms.weighed and self._timely is None:
            self._timely = TimelyRoom(self.fleet, terms.weighed)
            self.fleet, self._under_rules = self._timely.fleet, {}
        fleet, timely, paid = self.fleet if is_whole else self.fleet.subset(units), self._timely, terms.picked(units)
        energy, room, running = (np.ascontiguousarray(np.atleast_2d(part), float) for part in paid[:3])
        no_charge = np.zeros((1, fleet.periods))
        of_start, of_stop, under_way = (
            fleet.curves.net_costs(energy, fleet.hours) if fleet.curves else (no_charge, no_charge, np.zeros(1))
        )
        if fleet.switch_costs:
            of_start, of_stop = of_start + fleet.switch_costs[0], of_stop + fleet.switch_costs[1]
        tilts = np.zeros((0, fleet.periods))
        if timely and paid.held is not None:
            by_unit = np.zeros((len(self), len(timely.levels), fleet.periods))
            by_unit[units] = prices = paid.held[:, timely.levels]
            room, tilts = room + np.delete(paid.held, timely.levels, axis=1).sum(axis=1), timely.tilts(by_unit)
            running = running + (prices * timely.held(fleet.units["minimum"][:, None], units)).sum(axis=1)
            of_start = of_start + (prices * timely.lost_at_start[units]).sum(axis=1)
        priced = unit_dp.PricedFleet(
            fleet.units,
            fleet.pieces,
            fleet.tiers,
            fleet.limits,
            fleet.initial.on,
            fleet.initial.age,
            fleet.initial.output,
            forced,
            energy,
            room,
            running,
            tilts,
            fleet.hours,
            fleet.least_rest,
            of_start,
            of_stop,
        )
        value, on, output = self._without_other_rules(priced)
        bound = value.copy()
        for k in (breaks_rules(fleet, on, output) & (value < np.inf)).nonzero()[0].tolist():
            parts = (each[min(k, len(each) - 1)] for each in (energy, room, running, of_start, of_stop))
            its_tilts = tilts[fleet.units["first_piece"][k] : fleet.units["end_piece"][k]]
            found = self._agent_under_rules(int(units[k])).answer(forced[k], Charges._make([*parts, its_tilts]))
            value[k], bound[k], on[k], output[k] = found.value, max(found.bound, bound[k]), found.on, found.output
        if fleet.curves:
            output = fleet.with_curves(on, output)
        headroom, held = fleet.headroom(on, output), None
        cost = (
            value + under_way + (energy * output).sum(axis=1) + headroom @ paid.room + (paid.running * on).sum(axis=1)
        )
        if timely and paid.held is not None:
            held, starts = np.repeat(headroom[:, None], paid.held.shape[1], axis=1), on & ~fleet.was_on(on)
            held[:, timely.levels] = (
                timely.held(output, units) * on[:, None] - timely.lost_at_start[units] * starts[:, None]
            )
            cost += (paid.held * held).sum(axis=(1, 2))
        pieces, no_detail = _pieces(fleet, on, output), np.zeros(len(on), object)
        return Answers(cost, output, headroom, on, bound + under_way, pieces, no_detail, held)

    def _without_other_rules(self, priced: unit_dp.PricedFleet) -> tuple[Floats, Bools, Floats]:
        shape = priced.forced.shape
        while True:
            value, on, output = np.zeros(shape[0]), np.zeros(shape, bool), np.zeros(shape)
            if unit_dp.solve_units(priced, self._work, value, on, output):
                return value, on, output
            # The workspace overflowed: double it and solve again.
            tables, rows, _ = self._work.tables.shape
            self._work = _workspace(shape[1], 2 * tables, 2 * rows)

    def _agent_under_rules(self, index: int) -> OperatingRulesAgent:
        if index not in self._under_rules:
            self._under_rules[index] = OperatingRulesAgent(self.fleet.subset(np.array([index])))
        return self._under_rules[index]


def _pieces(fleet: Fleet, on: Bools, output: Floats) -> Ints:
    """A checksum of each unit's pattern. Only answers that share their bands and their periods of change blend."""
    pieces, rules = np.zeros(len(on), np.int64), fleet.rules
    if rules:
        patterns = 2 * rules.bands(output) * on + rules.has_changed(fleet.initial.on, fleet.initial.output, on, output)
        for k in rules.restricts_output.nonzero()[0].tolist():
            pieces[k] = zlib.crc32(patterns[k].tobytes())
    return pieces


def _workspace(periods: int, tables: int, rows: int) -> unit_dp.Workspace:
    return unit_dp.Workspace(
        np.zeros((tables, rows, 3)),
        np.zeros(tables, unit_dp.HEAD),
        np.arange(unit_dp.SPARE_TABLES, tables),
        np.zeros(periods + 1, unit_dp.PERIOD),
    )
