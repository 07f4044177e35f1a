"""The validator's checks of valleys and storage. They too share no logic with what they check."""

from collections.abc import Iterator

import numpy as np

from ucsim.model.plants import Reservoir, Storage, Valley
from ucsim.model.schedule import StorageSchedule, ValleySchedule
from ucsim.model.sizes import Sizes

_SLACK = 1e-6  # of a typical flow or output
_ROUNDING = 1e-12  # of a volume or an energy


def valley_faults(valley: Valley, schedule: ValleySchedule, sizes: Sizes) -> tuple[list[str], float]:
    """What is wrong, and the value of the water used up."""
    capacity = sum(reservoir.turbine[-1].mw for reservoir in valley.reservoirs.values() if reservoir.turbine)
    hours, mw_slack = sizes.hours, _SLACK * max(sizes.mw, capacity)
    flow_slack = {
        name: _SLACK * valley.typical_flow(name, max(sizes.mw, capacity), hours) for name in valley.reservoirs
    }
    faults, cost, periods = [], 0.0, len(schedule.mw)
    net_inflow = {name: list(reservoir.inflow or [0.0] * periods) for name, reservoir in valley.reservoirs.items()}
    mw = [0.0] * periods
    for name, reservoir in valley.reservoirs.items():
        flows = schedule.reservoirs[name]
        released = [turbine + spill for turbine, spill in zip(flows.turbine, flows.spill, strict=True)]
        for t in range(periods):
            faults += [
                f"reservoir {name!r}, period {t}: {fault}"
                for fault in _flow_faults(reservoir, flows.turbine[t], flows.pump[t], flows.spill[t], flow_slack[name])
            ]
            mw[t] += _turbine_mw(reservoir, flows.turbine[t])
            mw[t] -= flows.pump[t] * reservoir.pump.mw / reservoir.pump.flow if reservoir.pump else 0.0
            net_inflow[name][t] += flows.pump[t] - released[t]
        if (downstream := reservoir.downstream) is not None:
            arriving = [
                *reservoir.in_transit,
                *[0.0] * (reservoir.delay - len(reservoir.in_transit)),
                *released,
            ]
            for t in range(periods):
                net_inflow[downstream][t] += arriving[t] - flows.pump[t]
            # Water on its way is worth what it will be worth on arrival.
            cost += (
                valley.reservoirs[downstream].water_value
                * hours
                * (sum(reservoir.in_transit) - sum(arriving[periods:]))
            )
    for name, reservoir in valley.reservoirs.items():
        gained, slack = 0.0, hours * flow_slack[name] + _ROUNDING * reservoir.volume_maximum
        for t, stated in enumerate(schedule.reservoirs[name].volume):
            gained += hours * net_inflow[name][t]
            volume = reservoir.volume_t0 + gained
            if abs(stated - volume) > slack:
                faults.append(
                    f"reservoir {name!r}, period {t}: the volume is given as {stated:g}, but the flows leave {volume:g}"
                )
            if not reservoir.volume_minimum - slack <= volume <= reservoir.volume_maximum + slack:
                faults.append(f"reservoir {name!r}, period {t}: the volume {volume:g} is outside its limits")
        cost -= reservoir.water_value * gained
    faults += [
        f"period {t}: mw is {schedule.mw[t]:g}, but the flows give {mw[t]:g}"
        for t in range(periods)
        if abs(schedule.mw[t] - mw[t]) > mw_slack
    ]
    return faults, cost


def _flow_faults(reservoir: Reservoir, turbine: float, pump: float, spill: float, slack: float) -> Iterator[str]:
    points = [0.0, *(point.flow for point in reservoir.turbine)]
    for what, flow, most in (
        ("turbine", turbine, points[-1]),
        ("pump", pump, reservoir.pump.flow if reservoir.pump else 0.0),
        ("spill", spill, np.inf),
    ):
        if not -slack <= flow <= most + slack:
            yield f"the {what} flow {flow:g} is outside 0 to {most:g}"
    if reservoir.discrete and min(abs(turbine - point) for point in points) > slack:
        yield f"the turbine flow {turbine:g} is not one of its operating points"


def _turbine_mw(reservoir: Reservoir, flow: float) -> float:
    last_flow = last_mw = 0.0
    for point in reservoir.turbine:
        if flow <= point.flow:
            return last_mw + (point.mw - last_mw) * (flow - last_flow) / (point.flow - last_flow)
        last_flow, last_mw = point.flow, point.mw
    return last_mw


def storage_faults(storage: Storage, schedule: StorageSchedule, sizes: Sizes) -> Iterator[str]:
    slack = _SLACK * max(sizes.mw, storage.charge_maximum, storage.discharge_maximum)
    energy, energy_slack = storage.energy_t0, slack * sizes.hours + _ROUNDING * storage.energy_maximum
    for t, (charge, discharge, stated) in enumerate(
        zip(schedule.charge, schedule.discharge, schedule.energy, strict=True)
    ):
        energy += sizes.hours * (charge * storage.charge_efficiency - discharge / storage.discharge_efficiency)
        for verb, mw, most in (
            ("charging", charge, storage.charge_maximum),
            ("discharging", discharge, storage.discharge_maximum),
        ):
            if not -slack <= mw <= most + slack:
                yield f"period {t}: {verb} {mw:g} MW is beyond its rating of 0 to {most:g} MW"
        if min(charge, discharge) > slack:
            yield f"period {t}: it charges {charge:g} MW and discharges {discharge:g} MW at once"
        if abs(stated - energy) > energy_slack:
            yield f"period {t}: the energy is given as {stated:g} MWh, but the flows leave {energy:g} MWh"
        if not -energy_slack <= energy <= storage.energy_maximum + energy_slack:
            yield f"period {t}: the energy {energy:g} MWh is outside 0 to {storage.energy_maximum:g}"
