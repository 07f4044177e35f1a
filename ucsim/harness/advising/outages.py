"""Units that go out, or are held off, with too little warning for their own rules."""

import numpy as np

from ucsim.arrays import Bools
from ucsim.model.feasibility.viable_outputs import ViableOutputs
from ucsim.model.unit import ThermalUnit

_TRIED_OUTPUTS = 41


def tripped(unit: ThermalUnit, until: int, periods: int) -> ThermalUnit:
    """Off at once, whatever its ramps and times, and out for so many periods."""
    state = {"unit_on_t0": False, "power_output_t0": 0.0, "time_up_t0": 0, "start_pending_t0": 0}
    state |= {"time_down_t0": unit.time_down_t0 * (not unit.unit_on_t0) or 1}
    until = min(max(until, unit.available_from), periods)
    return unit.model_copy(update=state | {"available_from": until}).with_first_outage(periods)


def able_to_comply(unit: ThermalUnit, periods: int, mended: list[str]) -> ThermalUnit:
    """An outage or a derating will not wait. So a running unit's state gives way, as little as it can."""
    if not (unit.unit_on_t0 and _clashes(unit, periods)):
        return unit
    if unit.planned_outages()[0]:
        mended.append(
            f"it still gives {unit.power_output_t0:g} MW as its outage begins, and is taken to go out at once"
        )
        return tripped(unit, 1, periods)
    unlocked = unit.model_copy(update={"time_up_t0": max(unit.time_up_t0, unit.min_up)})
    for mw in np.linspace(unit.power_output_t0, unit.power_output_minimum, _TRIED_OUTPUTS).tolist():
        for each in (unit, unlocked):
            if not _clashes(lowered := each.model_copy(update={"power_output_t0": mw}), periods):
                if each is unlocked:
                    mended.append("its minimum up time is waived, for its outage")
                if mw != unit.power_output_t0:
                    mended.append(
                        f"its ramp cannot meet its coming limit, so it is taken to drop to {mw:.4g} MW at once"
                    )
                return lowered
    return unit


def held_off(unit: ThermalUnit, is_off: Bools) -> ThermalUnit:
    """Out in these periods, but for those at the start that its rules make it run."""
    periods = np.arange(len(is_off))
    for first in periods:
        limited = unit.limited_to(np.where(is_off & (periods >= first), 0.0, np.inf))
        if not _clashes(limited, len(periods)):
            return limited
    return unit


def _clashes(unit: ThermalUnit, periods: int) -> bool:
    return bool(unit.period_limits and ViableOutputs(unit, periods).first_clash())
