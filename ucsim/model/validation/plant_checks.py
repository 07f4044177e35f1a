"""The validator's checks of valleys and storage. They share no logic with the simulator or the planners."""

from collections.abc import Iterator

import numpy as np

from ucsim.model.costs.sizes import Sizes
from ucsim.model.plants import Reservoir, Storage, Valley
from ucsim.model.schedule import ReservoirSchedule, StorageSchedule, ValleySchedule

_SLACK = 1e-6  # of a typical flow or output
_ROUNDING = 1e-12  # of a volume or an energy


def valley_faults(valley: Valley, schedule: ValleySchedule, sizes: Sizes) -> tuple[list[str], float]:
    """The rules that the valley's schedule breaks, and the value of the water that it uses up."""
    capacity = sum(reservoir.turbine[-1].mw for reservoir in valley.reservoirs.values() if reservoir.turbine)
    typical_mw = max(sizes.mw, capacity)
    hours = sizes.hours
    flow_slack = {name: _SLACK * valley.typical_flow(name, typical_mw, hours) for name in valley.reservoirs}
    faults: list[str] = []
    for name, reservoir in valley.reservoirs.items():
        flows = schedule.reservoirs[name]
        for t, (turbine, pump, spill) in enumerate(zip(flows.turbine, flows.pump, flows.spill, strict=True)):
            broken = _flow_faults(reservoir, t, turbine, pump, spill, flow_slack[name])
            faults += [f"reservoir {name!r}, period {t}: {fault}" for fault in broken]
    cost = _transit_cost(valley, schedule, hours)
    for name, net_inflow in _net_inflows(valley, schedule).items():
        reservoir = valley.reservoirs[name]
        slack = hours * flow_slack[name] + _ROUNDING * reservoir.volume_maximum
        gained = 0.0
        for t, stated in enumerate(schedule.reservoirs[name].volume):
            gained += hours * net_inflow[t]
            broken = _volume_faults(reservoir, stated, reservoir.volume_t0 + gained, slack)
            faults += [f"reservoir {name!r}, period {t}: {fault}" for fault in broken]
        cost -= reservoir.water_value * gained
    for t, stated in enumerate(schedule.mw):
        mw = _valley_mw(valley, schedule, t)
        if abs(stated - mw) > _SLACK * typical_mw:
            faults.append(f"period {t}: mw is {stated:g}, but the flows give {mw:g}")
    return faults, cost


def _releases(flows: ReservoirSchedule) -> list[float]:
    return [turbine + spill for turbine, spill in zip(flows.turbine, flows.spill, strict=True)]


def _arrivals(reservoir: Reservoir, flows: ReservoirSchedule) -> list[float]:
    """The flow that reaches the reservoir downstream, by period. The list runs past the horizon by the delay."""
    no_flow = [0.0] * (reservoir.delay - len(reservoir.in_transit))
    return [*reservoir.in_transit, *no_flow, *_releases(flows)]


def _net_inflows(valley: Valley, schedule: ValleySchedule) -> dict[str, list[float]]:
    """By reservoir and period: all that flows in, less all that flows out."""
    periods = len(schedule.mw)
    net_inflow = {name: list(reservoir.inflow or [0.0] * periods) for name, reservoir in valley.reservoirs.items()}
    for name, reservoir in valley.reservoirs.items():
        flows = schedule.reservoirs[name]
        for t, released in enumerate(_releases(flows)):
            net_inflow[name][t] += flows.pump[t] - released
        if reservoir.downstream is not None:
            for t, arriving in enumerate(_arrivals(reservoir, flows)[:periods]):
                net_inflow[reservoir.downstream][t] += arriving - flows.pump[t]
    return net_inflow


def _transit_cost(valley: Valley, schedule: ValleySchedule, hours: float) -> float:
    """The value of the water in transit at the start, less that at the end. It is valued where it will arrive."""
    cost = 0.0
    for name, reservoir in valley.reservoirs.items():
        if reservoir.downstream is not None:
            water_value = valley.reservoirs[reservoir.downstream].water_value
            in_transit_at_end = _arrivals(reservoir, schedule.reservoirs[name])[len(schedule.mw) :]
            cost += water_value * hours * (sum(reservoir.in_transit) - sum(in_transit_at_end))
    return cost


def _valley_mw(valley: Valley, schedule: ValleySchedule, period: int) -> float:
    """What the turbines give, less what the pumps take."""
    mw = 0.0
    for name, reservoir in valley.reservoirs.items():
        flows = schedule.reservoirs[name]
        mw += _turbine_mw(reservoir, flows.turbine[period])
        if reservoir.pump:
            mw -= flows.pump[period] * reservoir.pump.mw / reservoir.pump.flow
    return mw


def _volume_faults(reservoir: Reservoir, stated: float, volume: float, slack: float) -> Iterator[str]:
    if abs(stated - volume) > slack:
        yield f"the volume is given as {stated:g}, but the flows leave {volume:g}"
    if not reservoir.volume_minimum - slack <= volume <= reservoir.volume_maximum + slack:
        yield f"the volume {volume:g} is outside its limits"


def _flow_faults(
    reservoir: Reservoir, period: int, turbine: float, pump: float, spill: float, slack: float
) -> Iterator[str]:
    points = [0.0, *(point.flow for point in reservoir.turbine)]
    for what, flow, most in (
        ("turbine", turbine, points[-1]),
        ("pump", pump, reservoir.pump.flow if reservoir.pump else 0.0),
        ("spill", spill, np.inf),
    ):
        if not -slack <= flow <= most + slack:
            yield f"the {what} flow {flow:g} is outside 0 to {most:g}"
        elif reservoir.flow_limits:
            low, high = getattr(reservoir.flow_limits, what).in_period(period)
            if not low - slack <= flow <= high + slack:
                yield f"the {what} flow {flow:g} is outside its flow_limits of {low:g} to {high:g}"
    if reservoir.discrete and min(abs(turbine - point) for point in points) > slack:
        yield f"the turbine flow {turbine:g} is not one of its operating points"


def _turbine_mw(reservoir: Reservoir, flow: float) -> float:
    last_flow = last_mw = 0.0
    for point in reservoir.turbine:
        if flow <= point.flow:
            return last_mw + (point.mw - last_mw) * (flow - last_flow) / (point.flow - last_flow)
        last_flow, last_mw = point.flow, point.mw
    return last_mw


def storage_faults(storage: Storage, schedule: StorageSchedule, sizes: Sizes) -> tuple[list[str], float]:
    """The rules that the storage's schedule breaks, and its costs, with the value of the energy that it uses up."""
    slack = _SLACK * max(sizes.mw, storage.charge_maximum, storage.discharge_maximum)
    energy, least, most = storage.energy_t0, storage.energy_minimum, storage.energy_maximum
    energy_slack = slack * sizes.hours + _ROUNDING * most
    faults: list[str] = []
    for t, (charge, discharge, stated) in enumerate(
        zip(schedule.charge, schedule.discharge, schedule.energy, strict=True)
    ):
        energy *= (1 - storage.self_discharge) ** sizes.hours
        energy += sizes.hours * (charge * storage.charge_efficiency - discharge / storage.discharge_efficiency)
        broken = list(_rating_faults(storage, charge, discharge, slack))
        if abs(stated - energy) > energy_slack:
            broken.append(f"the energy is given as {stated:g} MWh, but the flows leave {energy:g} MWh")
        if not least - energy_slack <= energy <= most + energy_slack:
            broken.append(f"the energy {energy:g} MWh is outside {least:g} to {most:g}")
        faults += [f"period {t}: {fault}" for fault in broken]
    cost = sizes.hours * (storage.charge_cost * sum(schedule.charge) + storage.discharge_cost * sum(schedule.discharge))
    if level := storage.end_level:
        cost += level.cost * max(level.minimum - energy, 0.0 if level.maximum is None else energy - level.maximum, 0.0)
    return faults, cost + storage.energy_value * (storage.energy_t0 - energy)


def _rating_faults(storage: Storage, charge: float, discharge: float, slack: float) -> Iterator[str]:
    for verb, mw, most in (
        ("charging", charge, storage.charge_maximum),
        ("discharging", discharge, storage.discharge_maximum),
    ):
        if not -slack <= mw <= most + slack:
            yield f"{verb} {mw:g} MW is beyond its rating of 0 to {most:g} MW"
    if min(charge, discharge) > slack:
        yield f"it charges {charge:g} MW and discharges {discharge:g} MW at once"
