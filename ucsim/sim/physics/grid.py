"""A case as the arrays that the simulator's kernel reads."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records
from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import cost_curve
from ucsim.model.coupling.residual import imbalance_prices, residual_around
from ucsim.model.feasibility.operating_rules import USAGE, OperatingRules
from ucsim.sim.physics.fleet_lanes import curves_in_lanes, merit_order, rules_in_lanes
from ucsim.sim.physics.output_limits import OutputLimits
from ucsim.sim.physics.rule_keeper import RuleKeeper

UNIT = np.dtype(
    [
        ("minimum", "f8"),
        ("maximum", "f8"),
        ("ramp_up", "f8"),
        ("ramp_down", "f8"),
        ("start_reach", "f8"),
        ("stop_reach", "f8"),
        ("cost_at_minimum", "f8"),
        ("tolerance", "f8"),
        ("min_up", "i8"),
        ("min_down", "i8"),
        ("must_run", "i8"),
        ("notice", "i8"),
        ("first_piece", "i8"),
        ("end_piece", "i8"),
        ("first_tier", "i8"),
        ("end_tier", "i8"),
    ]
)
# From `start` to `end` MW, the marginal cost is slope + 2·a·(p − start). `mw_per_price` is 1 / (2·a), or 0 if a is 0.
PIECE = np.dtype([("start", "f8"), ("end", "f8"), ("slope", "f8"), ("a", "f8"), ("mw_per_price", "f8")])
TIER = np.dtype([("lag", "i8"), ("cost", "f8")])


class Grid(NamedTuple):
    """The fleet and the cost of imbalance as flat arrays. It has nothing to do with a transmission network.

    A unit's cost curve is pieces[first_piece:end_piece], and its start-up costs are tiers[first_tier:end_tier]. `knot`,
    `knot_cost` and `slope` are the fields of a `Residual` for no renewables; `knots` moves it to a period's.
    """

    units: Records
    pieces: Records
    tiers: Records
    knot: Floats
    knot_cost: Floats
    slope: Floats
    prices: Floats
    """Every price at which total supply jumps or bends, rising."""
    free_piece: int
    """The index of the slope that spans the renewables' range."""
    hours: float
    limits: OutputLimits | None = None
    """None if no unit has limits by period or operating rules."""
    # A grid that an earlier release pickled lacks the rest, and is rebuilt.
    curves: Floats = np.zeros((0, 0, 0))
    """The pieces again, by [row, field, lane]. A row holds one piece from each of eight consecutive units."""
    first_row: Ints = np.zeros(0, np.int64)
    """Those of units 8·b to 8·b + 7 are the rows first_row[b] to first_row[b + 1]."""
    merit: Ints = np.zeros((2, 0), np.int64)
    """For the pieces by rising slope: each one's 16·row + lane, and then the index of its slope in `prices`."""
    rules: Floats = np.zeros((0, 0, 0))
    """The units and their tiers again, by [block of eight units, field, lane]."""
    keeper: RuleKeeper | None = None
    """None if no unit has operating rules."""

    def with_units(self, units: Records) -> "Grid":
        """For `commit` alone, with other rules or with the fleet repeated. The cost curves stay as they are."""
        return self._replace(units=units, rules=rules_in_lanes(units, self.tiers))

    def knots(self, renewable_low: float, renewable_high: float) -> Floats:
        """The surplus tiers end at the least that renewables give, and the shortage tiers begin at the most."""
        knot = self.knot + renewable_high
        knot[: self.free_piece] = self.knot[: self.free_piece] + renewable_low
        return knot


def grid_of(case: Case) -> Grid:
    units = []
    pieces: list[tuple[float, float, float, float]] = []
    tiers: list[tuple[int, float]] = []
    for unit in case.units:
        curve = cost_curve(unit)
        first_piece, first_tier = len(pieces), len(tiers)
        pieces += [(curve.mw[k], curve.mw[k + 1], slope, curve.a) for k, slope in enumerate(curve.slope)]
        tiers += [(tier.lag, tier.cost) for tier in unit.startup]
        limits = (
            unit.power_output_minimum,
            unit.power_output_maximum,
            unit.ramp_up_limit,
            unit.ramp_down_limit,
        )
        rules = (unit.start_reach, unit.stop_reach, curve.cost[0], unit.tolerance)
        times = (unit.time_up_minimum, unit.time_down_minimum, unit.must_run, unit.notice)
        units.append((*limits, *rules, *times, first_piece, len(pieces), first_tier, len(tiers)))
    imbalance = imbalance_prices(case)
    residual = residual_around(np.zeros(()), np.zeros(()), imbalance)
    end_prices = [slope + 2 * a * (end - start) for start, end, slope, a in pieces]
    prices = np.concatenate([[piece[2] for piece in pieces], end_prices, residual.slope])
    unit_records = np.array(units, UNIT)
    piece_records = np.array([(*piece, 0.5 / piece[3] if piece[3] else 0.0) for piece in pieces], PIECE)
    prices = np.unique(prices.clip(residual.slope[0], residual.slope[-1]))
    tier_records = np.array(tiers, TIER)
    curves, first_row = curves_in_lanes(unit_records, piece_records)
    operating_rules = OperatingRules.of(case.units, case.period_hours)
    return Grid(
        unit_records,
        piece_records,
        tier_records,
        *residual,
        prices=prices,
        free_piece=len(imbalance.surplus),
        hours=case.period_hours,
        limits=OutputLimits(case) if operating_rules or any(unit.period_limits for unit in case.units) else None,
        curves=curves,
        first_row=first_row,
        merit=merit_order(curves, prices),
        rules=rules_in_lanes(unit_records, tier_records),
        keeper=operating_rules and RuleKeeper(case, operating_rules),
    )


def initial_state(case: Case) -> tuple[Bools, Ints, Floats, Bools, Ints, Records | None]:
    """The fields of `FleetState` before the first period."""
    units = case.units
    on = np.array([unit.unit_on_t0 for unit in units])
    output = [min(max(unit.power_output_t0, unit.power_output_minimum), unit.power_output_maximum) for unit in units]
    return (
        on,
        np.array([unit.initial_age for unit in units], dtype=np.int64),
        np.where(on, output, 0.0),
        np.ones(len(on), bool),
        np.array([unit.start_pending_t0 for unit in units], dtype=np.int64),
        np.zeros(len(on), USAGE) if any(unit.operating_rules for unit in units) else None,
    )
