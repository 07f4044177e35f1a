"""The unit table: each unit's figures, whether it can be switched, and if not, why."""

from math import ceil
from typing import Any

from ucsim.console.play.drill_play import Play
from ucsim.console.views.rule_words import holding_note, rule_facts
from ucsim.model.costs.cost_curves import full_load_cost, start_costs
from ucsim.model.unit import ThermalUnit
from ucsim.report.wording import amount
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Override


def unit_rows(play: Play) -> list[dict[str, Any]]:
    """A unit's "periods" are its minimum up and down times, its notice, and how long it has been on or off."""
    now = play.now
    # Ask to switch every unit over. The overrides then say which units cannot be switched, and why.
    overrides = one_period.commit(play.grid, now.fleet, ~(now.on | (now.fleet.pending > 0)), now.period).override
    has_to_stop, rows = play.has_to_stop, []
    for i, (name, unit) in enumerate(zip(play.names, play.priced_units, strict=True)):
        override = Override.PERIOD_LIMITS if has_to_stop[i] else Override(overrides[i])
        lock = _lock(play, i, unit, override)
        descent = _descent(play, i, unit) if override == Override.RAMPING_DOWN else ""
        notice = f"{unit.notice * play.case.period_hours:g} h" if unit.notice else ""
        state = holding_note(play, i, unit) or _period_range(play, i, unit)
        if now.on[i]:
            if_switched = descent.replace(" to ramp down", ", then stops") or "stopping"
        else:
            if_switched = f"ordering: on in {notice}" if notice else "starting"
        rows.append(
            {
                "name": name,
                "on": bool(now.on[i]),
                "is_broken": not now.available[i],
                "mw": round(float(now.output[i]), 1),
                "maximum": unit.power_output_maximum,
                "price": round(full_load_cost(unit), 4),
                "start_cost": float(start_costs(unit, unit.min_down if now.on[i] else int(now.age[i]))),
                "is_locked": lock is not None or (unit.must_run and not now.on[i]),
                "note": lock or state or descent or (notice and f"needs {notice} notice"),
                "if_switched": if_switched,
                "minimum": unit.power_output_minimum,
                "ramps": [unit.ramp_up_limit, unit.ramp_down_limit],
                "periods": [unit.min_up, unit.min_down, unit.notice, int(now.age[i])],
            }
            | ({"stop_cost": unit.shutdown_cost} if unit.shutdown_cost else {})
            | ({"bus": unit.bus} if play.case.network else {})
            | ({"rules": rule_facts(play, i, unit)} if unit.operating_rules else {})
        )
    return rows


def _lock(play: Play, i: int, unit: ThermalUnit, override: Override) -> str | None:
    now, hours = play.now, play.case.period_hours
    age = int(now.age[i])
    if pending := int(now.fleet.pending[i]):
        return f"ordered: on in {(pending - 1) * hours:g} h" if pending > 1 else "ordered: on now"
    if override == Override.PERIOD_LIMITS:
        if play.planned_outages(now.period)[i]:
            return "planned outage"
        return "limits force a stop" if now.on[i] else "limits bar a start"
    return {
        Override.MINIMUM_UP: f"min up: {(unit.time_up_minimum - age) * hours:g} h left",
        Override.MINIMUM_DOWN: f"min down: {(unit.time_down_minimum - unit.notice - age) * hours:g} h left",
        Override.MUST_RUN: "must run",
        Override.CANNOT_START: "cannot start",
        Override.OUTAGE: "forced outage",
        Override.STARTS_PER_DAY: "no start left today",
        Override.SHUTTING_DOWN: "shutting down",
    }.get(override)


def _period_range(play: Play, i: int, unit: ThermalUnit) -> str:
    """The unit's limits in the coming period, if they are not its own."""
    if i not in play.limits:
        return ""
    limits, period = play.limits[i], play.now.period
    if limits.is_out[period]:
        return "planned outage"  # it can be ordered for when that is over
    ends = limits.minimum[period], limits.maximum[period]
    is_own = ends == (unit.power_output_minimum, unit.power_output_maximum)
    return "" if is_own else f"now {amount(ends[0])}–{amount(ends[1])} MW"


def _descent(play: Play, i: int, unit: ThermalUnit) -> str:
    """How long the unit must ramp down before it can stop."""
    now, hours = play.now, play.case.period_hours
    output = float(now.output[i])
    if unit.has_output_rules:
        return "ramps down first"  # how long that takes depends on the changes that it has left
    if i not in play.limits:
        periods = (output - unit.stop_reach - unit.tolerance) / max(unit.ramp_down_limit, unit.tolerance)
        return (
            f"{ceil(periods) * hours:g} h to ramp down" if unit.can_stop and unit.ramp_down_limit > 0 else "cannot stop"
        )
    limits = play.limits[i]
    for waited, period in enumerate(range(now.period, play.case.time_periods)):
        ranges = limits.staying_on(period, int(now.age[i]) + waited, output)
        if not ranges or output <= limits.stop_reach[period] + unit.tolerance:
            return f"{waited * hours:g} h to ramp down"
        output = ranges[0][0]
    return "cannot stop"
