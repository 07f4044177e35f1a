"""A case as the arrays that the simulator's kernel reads."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records
from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import cost_curve
from ucsim.model.costs.fuel_use import fuel_premiums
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
        ("stop_cost", "f8"),
        ("burn_at_minimum", "f8"),  # of its fuel, in an hour
        ("start_burn", "f8"),
        ("start_premium", "f8"),  # on top of any tier, in the grid of one period
    ]
)
# From `start` to `end` MW, the marginal cost is slope + 2·a·(p − start). `mw_per_price` is 1 / (2·a), or 0 if a is 0.
# `burn` is the fuel that a MWh takes.
PIECE = np.dtype([(name, "f8") for name in ("start", "end", "slope", "a", "mw_per_price", "burn")])
TIER = np.dtype([("lag", "i8"), ("cost", "f8")])
_MOST_KEPT = 512


class Grid(NamedTuple):
    """The fleet and the cost of imbalance as flat arrays. It has nothing to do with a transmission network.

    A unit's cost curve is pieces[first_piece:end_piece], and its start-up costs are tiers[first_tier:end_tier]. `knot`,
    `knot_cost` and `slope` are the fields of a `Residual` for no renewables; `knots` moves it to a period's.
    Fuels are at their mean prices, and `at` gives the grid with a period's.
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
    premiums: Floats | None = None
    """By [period, unit], as `fuel_premiums` gives them. None in the grid of one period, which has its `premium`."""
    premium: Floats | None = None
    repriced: dict[bytes, dict[str, Any]] = {}  # noqa: RUF012
    """The fields that `at` has worked out, by premium."""

    def at(self, period: int) -> "Grid":
        """With that period's fuel prices. After the end, they are the last period's."""
        if self.premiums is None:
            return self
        premium = self.premiums[min(period, len(self.premiums) - 1)]
        if (key := premium.tobytes()) not in self.repriced:
            if len(self.repriced) >= _MOST_KEPT:
                self.repriced.clear()
            units, pieces = self.units.copy(), self.pieces.copy()
            units["cost_at_minimum"] += premium * units["burn_at_minimum"]
            units["start_premium"] = premium * units["start_burn"]
            pieces["slope"] += premium.repeat(units["end_piece"] - units["first_piece"]) * pieces["burn"]
            self.repriced[key] = _priced_fields(units, pieces, self.tiers, self.slope)
        return self._replace(premiums=None, premium=premium, **self.repriced[key])

    def with_units(self, units: Records) -> "Grid":
        """For `commit` alone, with other rules or with the fleet repeated. The cost curves stay as they are."""
        return self._replace(units=units, rules=rules_in_lanes(units, self.tiers), premiums=None)

    def knots(self, renewable_low: float, renewable_high: float) -> Floats:
        """The surplus tiers end at the least that renewables give, and the shortage tiers begin at the most."""
        knot = self.knot + renewable_high
        knot[: self.free_piece] = self.knot[: self.free_piece] + renewable_low
        return knot


def grid_of(case: Case) -> Grid:
    units = []
    pieces: list[tuple[float, ...]] = []
    tiers: list[tuple[int, float]] = []
    for unit, given in zip(case.units, case.thermal_generators.values(), strict=True):
        curve, fuel = cost_curve(unit), given.fuel
        burnt = fuel.burnt_at(curve.mw).tolist() if fuel else [0.0] * len(curve.mw)
        first_piece, first_tier = len(pieces), len(tiers)
        for k, (start, end) in enumerate(pairwise(curve.mw.tolist())):
            burn = (burnt[k + 1] - burnt[k]) / (end - start)
            pieces.append((start, end, curve.slope[k], curve.a, 0.5 / curve.a if curve.a else 0.0, burn))
        tiers += [(tier.lag, tier.cost) for tier in unit.startup]
        limits = (
            unit.power_output_minimum,
            unit.power_output_maximum,
            unit.ramp_up_limit,
            unit.ramp_down_limit,
        )
        rules = (unit.start_reach, unit.stop_reach, curve.cost[0], unit.tolerance)
        times = (unit.time_up_minimum, unit.time_down_minimum, unit.must_run, unit.notice)
        others = (unit.shutdown_cost, burnt[0], fuel.start if fuel else 0.0, 0.0)
        units.append((*limits, *rules, *times, first_piece, len(pieces), first_tier, len(tiers), *others))
    imbalance = imbalance_prices(case)
    residual = residual_around(np.zeros(()), np.zeros(()), imbalance)
    tier_records, operating_rules = np.array(tiers, TIER), OperatingRules.of(case.units, case.period_hours)
    return Grid(
        **_priced_fields(np.array(units, UNIT), np.array(pieces, PIECE), tier_records, residual.slope),
        tiers=tier_records,
        knot=residual.knot,
        knot_cost=residual.cost,
        slope=residual.slope,
        free_piece=len(imbalance.surplus),
        hours=case.period_hours,
        limits=OutputLimits(case) if operating_rules or any(unit.period_limits for unit in case.units) else None,
        keeper=operating_rules and RuleKeeper(case, operating_rules),
        premiums=fuel_premiums(case),
        repriced={},
    )


def _priced_fields(units: Records, pieces: Records, tiers: Records, imbalance: Floats) -> dict[str, Any]:
    """Those of a `Grid` that depend on the units' costs. `imbalance` are the residual's slopes."""
    end_prices = pieces["slope"] + 2 * pieces["a"] * (pieces["end"] - pieces["start"])
    prices = np.unique(np.concatenate([pieces["slope"], end_prices, imbalance]).clip(imbalance[0], imbalance[-1]))
    curves, first_row = curves_in_lanes(units, pieces)
    lanes = {"curves": curves, "first_row": first_row, "rules": rules_in_lanes(units, tiers)}
    return lanes | {"units": units, "pieces": pieces, "prices": prices, "merit": merit_order(curves, prices)}


def burnt(units: Records, pieces: Records, on: Bools | bool, output: Floats) -> Floats:
    """Each unit's fuel in an hour, for outputs by [unit, any]. One that is off is on a curve."""
    at_minimum, minimum = units["burn_at_minimum"][:, None], units["minimum"][:, None]
    running = at_minimum + np.zeros(output.shape)
    for k in range(int((units["end_piece"] - units["first_piece"]).max(initial=0))):
        has_piece = units["first_piece"] + k < units["end_piece"]
        piece = pieces[units["first_piece"][has_piece] + k, None]
        running[has_piece] += (output[has_piece].clip(piece["start"], piece["end"]) - piece["start"]) * piece["burn"]
    return np.asarray(np.where(on, running, output * at_minimum / np.where(minimum > 0, minimum, 1.0)))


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
