"""What the search over starts and stops is given, and what it works on."""

from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records

MOVE = np.dtype([("change", "f8"), ("first", "i8"), ("end", "i8"), ("status", "i8")])
REMEMBERED = 4  # output windows a period, whose costs are kept while one unit's moves are tried
LOW, HIGH, TOP = range(3)
"""A window: the least and the most MW of a unit, and the MW up to which it holds reserve."""
MOST_MISSING, SPARE, LEAST, COLUMNS_A_REQUIREMENT = range(4)
"""A requirement's columns: the most that can be missing, all credits less what it needs, and all least outputs."""
SHORTFALL_TIER = np.dtype([("column", "i8"), ("room_weight", "f8"), ("begins", "f8"), ("rise", "f8")])
"""Its requirement's first further column and weight on room, the MW at which it begins, and the price's rise there."""


class PriceAnswers(NamedTuple):
    """A fleet's answers to a rising list of prices. A sheet holds a period's costs, or if none vary, all periods'."""

    units: Records
    pieces: Records
    """These two are by sheet first."""
    tiers: Records
    prices: Floats
    mw: Floats
    """By [sheet, unit, price]: the best output of a running unit."""
    net_cost: Floats
    """By [sheet, unit, price]: the cost per hour of that output, less its revenue."""
    imbalance: Floats
    """By [sheet, price]: the least cost of imbalance and markets, less their revenue."""
    shortfall_tiers: Records
    hours: float

    def sheet(self, period: Any) -> Any:
        return np.minimum(period, len(self.units) - 1)


class SearchRules(NamedTuple):
    """What the search may change."""

    lead: int
    """A move begins within so many periods."""
    stride: int
    """After the first few periods, moves begin and end at multiples of this, or at a unit's present switches."""
    swaps: int
    """How many changes to the first period are tried that pay only once other units adapt."""
    only_adds: bool
    """Whether a unit must run wherever the plan has it on."""
    sets_outputs: bool
    """If not, a unit comes down for a stop only by being held at its least output."""
    prices_reserve: bool
    negligible: float


class PeriodsAhead(NamedTuple):
    was_on: Bools
    age: Ints
    last: Floats
    pending: Ints
    barred: Ints
    """By unit: for how many periods it is expected to be out."""
    limits: Records
    spans: Ints
    """These two are as in `Timetable`."""
    planned: Bools
    """By [unit, period], like the commitment. Both go on past the costed periods, so that minimum times are seen."""
    need: Floats
    """By [costed period, outcome, 2]: demand less the least, and less the most, that renewables give."""
    chance: Floats
    constants: Floats
    """By [costed period, further column]: its value with no unit running."""
    weights: Floats
    """By [costed period, unit, further column, part of the window]."""
    running_weights: Floats
    """By [unit, further column of a requirement]."""
    sheet: Ints
    """By costed period: its costs among the `PriceAnswers`."""
    start_premium: Floats
    """By [unit, period]. It has no periods if no fuel's price varies."""
    day: Ints = np.zeros(0, np.int64)
    """By period, counted from today. It is empty in a case with no operating rules."""
    starts_left: Ints = np.zeros((0, 2), np.int64)
    """By [unit, today or a later day]."""


class Timeline(NamedTuple):
    """A commitment with its costs."""

    on: Bools
    windows: Floats
    """By [unit, period, part of the window]."""
    table: Floats
    odds: Floats
    """By [period, price]: the chance that this price clears the period. In a further column, the cost's slope in it."""
    cost: Floats
    """By period, per hour."""


class Scratch(NamedTuple):
    row: Bools
    window: Floats
    table: Floats
    odds: Floats
    gain: Floats
    known: Floats
    """By [period, slot]: a window, then the cost per hour."""
    moves: Records
    """By unit: its best move."""
