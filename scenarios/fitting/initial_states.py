"""A state at the start for units whose source gives none."""

from collections.abc import Mapping, Sequence

from ucsim.model.costs.cost_curves import full_load_cost
from ucsim.model.unit import ThermalUnit

_INITIAL_LOADING = 0.8


def with_initial_states(
    fleet: Mapping[str, ThermalUnit], unplaced: Sequence[str], demand: float, notes: list[str]
) -> dict[str, ThermalUnit]:
    """All the units. Of those with no initial state, the cheapest are set running, enough to serve `demand`."""
    units, free = dict(fleet), set(unplaced)
    unserved = demand - sum(unit.power_output_t0 for name, unit in units.items() if name not in free)
    for name in sorted(unplaced, key=lambda name: (not units[name].must_run, full_load_cost(units[name]))):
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
