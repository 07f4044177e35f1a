"""A unit's operating rules, and where it stands under them, in words."""

from ucsim.console.play.drill_play import Play
from ucsim.model.unit import ThermalUnit


def rule_facts(play: Play, i: int, unit: ThermalUnit) -> dict[str, str]:
    """By heading, for the rules that the unit has."""
    assert play.now.usage is not None
    usage, facts = play.now.usage[i], {}
    if unit.forbidden_ranges:
        gaps = (f"{low:g} to {high:g}" for low, high in sorted(unit.forbidden_ranges))
        facts["never between"] = f"{', '.join(gaps)} MW"
    if unit.modulation and unit.modulation.hold_hours:
        facts["holds after a change"] = f"{unit.modulation.hold_hours:g} h"
    if unit.modulation and unit.modulation.changes_per_day is not None:
        facts["changes today"] = f"{usage['changes']} of {unit.modulation.changes_per_day}"
    if unit.starts_per_day is not None:
        facts["starts today"] = f"{usage['starts']} of {unit.starts_per_day}"
    for heading, curve in (("start-up curve", unit.startup_curve), ("shut-down curve", unit.shutdown_curve)):
        if curve:
            facts[heading] = f"{', '.join(format(mw, 'g') for mw in curve)} MW"
    return facts


def holding_note(play: Play, i: int, unit: ThermalUnit) -> str:
    """Why a running unit cannot change its output in the coming period. Empty if it can."""
    usage = play.now.usage
    if usage is None or unit.modulation is None or not play.now.on[i]:
        return ""
    if usage["changes"][i] == unit.modulation.changes_per_day:
        return "no change left today"
    return f"holds for {usage['wait'][i] * play.case.period_hours:g} h" if usage["wait"][i] else ""
