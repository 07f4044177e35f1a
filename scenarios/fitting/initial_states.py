"""A state at the start for units whose source gives none."""

from collections.abc import Mapping, Sequence

from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import full_load_cost
from ucsim.model.recording import DAY_HOURS, Recording
from ucsim.model.unit import ThermalUnit

_INITIAL_LOADING = 0.8


def placed_units(recording: Recording, hour: int, demand: float, notes: list[str]) -> dict[str, ThermalUnit]:
    """As `with_initial_states`. A unit that is soon out or derated by plan stays off, unless it must run."""
    soon = slice(hour, hour + DAY_HOURS)
    limited = {
        path[1]
        for path, mw in recording.system.hourly.items()
        if path[0] == "thermal_generators" and (mw[soon] < recording.units[path[1]].power_output_maximum).any()
    }
    free = [name for name in recording.unplaced if name not in limited or recording.units[name].must_run]
    return with_initial_states(recording.units, free, demand, notes, recording.fleet_case(hour))


def with_initial_states(
    fleet: Mapping[str, ThermalUnit], unplaced: Sequence[str], demand: float, notes: list[str], case: Case
) -> dict[str, ThermalUnit]:
    """All the units. Of those with no initial state, the cheapest are set running, enough to serve `demand`.

    The `case` gives their costs, fuel included.
    """
    cost = dict(zip(case.thermal_generators, map(full_load_cost, case.units), strict=True))
    units, free = dict(fleet), set(unplaced)
    unserved = demand - sum(unit.power_output_t0 for name, unit in units.items() if name not in free)
    for name in sorted(unplaced, key=lambda name: (not units[name].must_run, cost[name])):
        unit = units[name]
        if unserved > 0 or unit.must_run:
            output = max(
                round(min(_INITIAL_LOADING * unit.power_output_maximum, unserved), 2), unit.power_output_minimum
            )
            state = {"unit_on_t0": True, "power_output_t0": output, "time_up_t0": unit.initial_age, "time_down_t0": 0}
            units[name] = unit.model_copy(update=state)
            unserved = unserved - output - 0.01
    if free:
        running = sum(units[name].unit_on_t0 for name in free)
        notes.append(f"Assumed: of {len(free)} units with no initial state, the cheapest {running} run at the start.")
    return units
