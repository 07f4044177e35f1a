"""Whether a unit's operating rules make sense beside its other keys."""

from itertools import pairwise
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ucsim.model.unit import ThermalUnit


def check_operating_rules(unit: "ThermalUnit") -> None:
    """Raise a `ValueError` that names the keys at fault."""
    _check_forbidden_ranges(unit)
    _check_curves(unit)
    if unit.modulation and not unit.modulation.hold_hours and unit.modulation.changes_per_day is None:
        raise ValueError("modulation limits nothing; give hold_hours, changes_per_day or both")
    if unit.starts_per_day == 0 and unit.start_pending_t0:
        raise ValueError(f"starts_per_day is 0, but start_pending_t0 is {unit.start_pending_t0}")
    has_to_start = unit.outage or any(unit.planned_outages()) or not unit.unit_on_t0
    if unit.must_run and unit.starts_per_day is not None and has_to_start:
        raise ValueError("a must_run unit starts whenever it is off and able to, so it cannot keep starts_per_day")
    if unit.must_run and unit.shutdown_curve and any(unit.planned_outages()):
        raise ValueError("a must_run unit runs right up to a planned outage, which leaves no time for a shutdown_curve")


def _check_forbidden_ranges(unit: "ThermalUnit") -> None:
    least, most = unit.power_output_minimum, unit.power_output_maximum
    for low, high in unit.forbidden_ranges:
        if low >= high:
            raise ValueError(f"forbidden_ranges has [{low:g}, {high:g}], whose low end is not below its high end")
        if low < least or high > most:
            raise ValueError(
                f"forbidden_ranges has [{low:g}, {high:g}], which reaches outside the limits {least:g} to {most:g} MW"
            )
    for lower, upper in pairwise(sorted(unit.forbidden_ranges)):
        if upper[0] < lower[1]:
            raise ValueError(f"forbidden_ranges overlap from {upper[0]:g} to {min(lower[1], upper[1]):g} MW; join them")


def _check_curves(unit: "ThermalUnit") -> None:
    for key, curve in (("startup_curve", unit.startup_curve), ("shutdown_curve", unit.shutdown_curve)):
        if curve and not unit.power_output_minimum:
            raise ValueError(f"{key} costs the average cost at the minimum, so power_output_minimum must be above 0")
        if max(curve, default=0.0) > unit.power_output_maximum:
            raise ValueError(f"{key} has {max(curve):g} MW, above power_output_maximum {unit.power_output_maximum:g}")
