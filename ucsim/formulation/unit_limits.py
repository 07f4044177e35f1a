"""Whether a unit's own limits leave it any schedule, and why not. Only limits that vary by period can clash."""

from ucsim.arrays import Ints
from ucsim.formulation.fleet import OFF, ON, Fleet


def first_clash(fleet: Fleet, index: int, forced: Ints) -> tuple[int, str] | None:
    """The first period whose limits the unit cannot keep, with the reason. `forced` are its statuses.

    It follows the range of outputs that the unit can reach. One that need not run is safe as soon as it can be off.
    """
    unit = fleet.units[index]
    is_on, age = bool(fleet.initial.on[index]), int(fleet.initial.age[index])
    least = most = float(fleet.initial.output[index])
    tolerance = unit["tolerance"]
    for t, limit in enumerate(fleet.limits[index]):
        if limit["is_barred"] and t + 1 == fleet.initial.pending[index]:
            return t, "its start has been ordered, and falls in a planned outage"
        stop_reach = min(limit["stop_cap"], unit["minimum"] + limit["stop_fall"])
        if not is_on:
            why_no_stop = None
        elif age < unit["min_up"]:
            why_no_stop = f"its minimum up time has {unit['min_up'] - age} periods left to run"
        elif least > stop_reach + tolerance:
            why_no_stop = f"it is still at {least:.6g} MW or more, and stops only from {stop_reach:.6g} MW or less"
        else:
            why_no_stop = None
        if forced[t] != ON and why_no_stop is None:
            if not unit["must_run"] and t >= fleet.initial.pending[index]:
                return None
            is_on, age = False, 0
            continue
        if forced[t] == OFF or limit["is_barred"]:
            return t, f"it cannot stop for its planned outage: {why_no_stop}"
        if is_on:
            least, most = least - limit["down"], most + limit["up"]
        else:
            least, most = unit["minimum"], min(limit["start_cap"], unit["minimum"] + limit["start_rise"])
        why_on = f"it cannot stop, as {why_no_stop}" if is_on else "its start has been ordered"
        if unit["must_run"]:
            why_on = "it must run"
        if least > limit["high"] + tolerance:
            return t, f"its ramp cannot bring it down to the maximum of {limit['high']:.6g} MW, and {why_on}"
        if most < limit["low"] - tolerance:
            return t, f"its ramp cannot bring it up to the minimum of {limit['low']:.6g} MW, and {why_on}"
        least, most = max(least, limit["low"]), min(most, limit["high"])
        age = age + 1 if is_on else 1
        is_on = True
    return None
