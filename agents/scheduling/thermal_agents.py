"""Thermal units as agents, on the exact dynamic programme.

That programme knows the curves, but no other operating rule. An answer that keeps the others anyway is still the best,
and a unit whose answer breaks one is solved again by `OperatingRulesAgent`.
"""

import zlib

import numpy as np

from ucsim.agents.scheduling import unit_dp
from ucsim.agents.scheduling.answers import Answers, UnitTerms
from ucsim.agents.scheduling.operating_rules_agent import Charges, OperatingRulesAgent, breaks_rules
from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.fleet import Fleet


class ThermalAgents:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.forced = fleet.forced()
        self._work = _workspace(fleet.periods, tables=32, rows=128)
        self._under_rules: dict[int, OperatingRulesAgent] = {}

    def __len__(self) -> int:
        return len(self.fleet.units)

    def answer(self, terms: UnitTerms) -> Answers:
        return self._solve(self.fleet, np.arange(len(self)), self.forced, terms)

    def answer_forced(self, units: Ints, forced: Ints, terms: UnitTerms) -> Answers:
        """Some units' answers with further statuses forced. `bound` is infinite where that is impossible."""
        already_forced = self.forced[units]
        answers = self._solve(
            self.fleet.subset(units), units, np.where(already_forced < 0, forced, already_forced), terms
        )
        conflicts = (already_forced >= 0) & (forced >= 0) & (already_forced != forced)
        answers.bound[conflicts.any(axis=1)] = np.inf
        return answers

    def _solve(self, fleet: Fleet, units: Ints, forced: Ints, terms: UnitTerms) -> Answers:
        """`fleet` holds the `units`."""
        terms = UnitTerms._make(np.ascontiguousarray(part, float) for part in terms.picked(units))
        no_charge = np.zeros((1, fleet.periods))
        of_start, of_stop, under_way = (
            fleet.curves.net_costs(terms.energy, fleet.hours) if fleet.curves else (no_charge, no_charge, np.zeros(1))
        )
        if fleet.switch_costs:
            of_start, of_stop = of_start + fleet.switch_costs[0], of_stop + fleet.switch_costs[1]
        priced = unit_dp.PricedFleet(
            *(fleet.units, fleet.pieces, fleet.tiers, fleet.limits, *fleet.initial[:3]),
            *(forced, terms, fleet.hours, fleet.least_rest, of_start, of_stop),
        )
        value, on, output = self._without_other_rules(priced)
        bound = value.copy()
        for k in (breaks_rules(fleet, on, output) & (value < np.inf)).nonzero()[0].tolist():
            charges = (by_unit[min(k, len(by_unit) - 1)] for by_unit in (of_start, of_stop))
            found = self._agent_under_rules(int(units[k])).answer(
                forced[k], Charges(terms.picked(np.array([k])), *charges)
            )
            value[k], bound[k], on[k], output[k] = found.value, max(found.bound, bound[k]), found.on, found.output
        if fleet.curves:
            output = fleet.with_curves(on, output)
        headroom = fleet.headroom(on, output)
        return Answers(
            cost=value
            + under_way
            + (terms.energy * output).sum(axis=1)
            + headroom @ terms.room
            + (terms.running * on).sum(axis=1),
            output=output,
            room=headroom,
            on=on,
            bound=bound + under_way,
            piece=_pieces(fleet, on, output),
            detail=np.zeros(len(on), object),
        )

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
