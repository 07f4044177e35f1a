"""The validator's checks of valleys, storage and lines. They too share no logic with what they check."""

from collections.abc import Iterator

import numpy as np

from ucsim.model.case import Case
from ucsim.model.network import Network
from ucsim.model.plants import Reservoir, Storage, Valley
from ucsim.model.schedule import StorageSchedule, ValleySchedule

_SLACK = 1e-4


def valley_faults(valley: Valley, own: ValleySchedule, hours: float) -> tuple[list[str], float]:
    """What is wrong, and the value of the water used up."""
    faults, cost, periods = [], 0.0, len(own.mw)
    change = {name: list(reservoir.inflow or [0.0] * periods) for name, reservoir in valley.reservoirs.items()}
    mw = [0.0] * periods
    for name, reservoir in valley.reservoirs.items():
        flows = own.reservoirs[name]
        released = [turbine + spill for turbine, spill in zip(flows.turbine, flows.spill, strict=True)]
        for t in range(periods):
            faults += [
                f"reservoir {name!r}, period {t}: {fault}"
                for fault in _flow_faults(reservoir, flows.turbine[t], flows.pump[t], flows.spill[t])
            ]
            mw[t] += _turbine_mw(reservoir, flows.turbine[t])
            mw[t] -= flows.pump[t] * reservoir.pump.mw / reservoir.pump.flow if reservoir.pump else 0.0
            change[name][t] += flows.pump[t] - released[t]
        if (below := reservoir.downstream) is not None:
            arriving = [
                *reservoir.in_transit,
                *[0.0] * (reservoir.delay - len(reservoir.in_transit)),
                *released,
            ]
            for t in range(periods):
                change[below][t] += arriving[t] - flows.pump[t]
            # Water on its way is worth what it will be worth on arrival.
            cost += valley.reservoirs[below].water_value * hours * (sum(reservoir.in_transit) - sum(arriving[periods:]))
    for name, reservoir in valley.reservoirs.items():
        volume = reservoir.volume_t0
        for t, stated in enumerate(own.reservoirs[name].volume):
            volume += hours * change[name][t]
            slack = _SLACK + 1e-7 * reservoir.volume_maximum
            if abs(stated - volume) > slack:
                faults.append(
                    f"reservoir {name!r}, period {t}: the volume is given as {stated:g}, but the flows leave {volume:g}"
                )
            if not reservoir.volume_minimum - slack <= volume <= reservoir.volume_maximum + slack:
                faults.append(f"reservoir {name!r}, period {t}: the volume {volume:g} is outside its limits")
        cost += reservoir.water_value * (reservoir.volume_t0 - volume)
    faults += [
        f"period {t}: mw is {own.mw[t]:g}, but the flows give {mw[t]:g}"
        for t in range(periods)
        if abs(own.mw[t] - mw[t]) > _SLACK
    ]
    return faults, cost


def _flow_faults(reservoir: Reservoir, turbine: float, pump: float, spill: float) -> Iterator[str]:
    points = [0.0, *(point.flow for point in reservoir.turbine)]
    for what, flow, most in (
        ("turbine", turbine, points[-1]),
        ("pump", pump, reservoir.pump.flow if reservoir.pump else 0.0),
        ("spill", spill, np.inf),
    ):
        if not -_SLACK <= flow <= most + _SLACK:
            yield f"the {what} flow {flow:g} is outside 0 to {most:g}"
    if reservoir.discrete and min(abs(turbine - point) for point in points) > _SLACK:
        yield f"the turbine flow {turbine:g} is not one of its operating points"


def _turbine_mw(reservoir: Reservoir, flow: float) -> float:
    last_flow = last_mw = 0.0
    for point in reservoir.turbine:
        if flow <= point.flow:
            return last_mw + (point.mw - last_mw) * (flow - last_flow) / (point.flow - last_flow)
        last_flow, last_mw = point.flow, point.mw
    return last_mw


def storage_faults(storage: Storage, own: StorageSchedule, hours: float) -> Iterator[str]:
    energy = storage.energy_t0
    for t, (charge, discharge, stated) in enumerate(zip(own.charge, own.discharge, own.energy, strict=True)):
        energy += hours * (charge * storage.charge_efficiency - discharge / storage.discharge_efficiency)
        if (
            min(charge, discharge) < -_SLACK
            or charge / storage.charge_maximum + discharge / storage.discharge_maximum > 1 + 1e-6
        ):
            yield f"period {t}: charging {charge:g} MW and discharging {discharge:g} MW is beyond its rating"
        if abs(stated - energy) > _SLACK:
            yield f"period {t}: the energy is given as {stated:g} MWh, but the flows leave {energy:g} MWh"
        if not -_SLACK <= energy <= storage.energy_maximum + _SLACK:
            yield f"period {t}: the energy {energy:g} MWh is outside 0 to {storage.energy_maximum:g}"


def line_faults(case: Case, network: Network, injections: list[tuple[str | None, tuple[float, ...]]]) -> Iterator[str]:
    """It solves for the bus angles, anew for each lost line. Any imbalance falls on the loads pro rata."""
    index = {bus: k for k, bus in enumerate(network.buses)}
    net = np.zeros((len(index), case.time_periods))
    for bus, mw in injections:
        net[index[bus or ""]] += mw
    loads = np.array([bus.load for bus in network.buses.values()])
    net -= np.outer(loads / loads.sum(), net.sum(axis=0))
    for lost in [None, *(name for name in network.lines if network.secure and network.is_connected(name))]:
        lines = {name: line for name, line in network.lines.items() if name != lost}
        admittance = np.zeros((len(index), len(index)))
        for line in lines.values():
            for here, there in ((line.from_bus, line.to_bus), (line.to_bus, line.from_bus)):
                admittance[index[here], index[here]] += 1 / line.reactance
                admittance[index[here], index[there]] -= 1 / line.reactance
        angle = np.vstack([np.zeros(case.time_periods), np.linalg.solve(admittance[1:, 1:], net[1:])])
        for name, line in lines.items():
            flow = np.abs(angle[index[line.from_bus]] - angle[index[line.to_bus]]) / line.reactance
            limit = line.limit if lost is None or line.emergency_limit is None else line.emergency_limit
            after = "" if lost is None else f" after the loss of {lost!r}"
            for t in np.flatnonzero(flow > limit + 10 * _SLACK):
                yield f"line {name!r}, period {t}: {flow[t]:.3f} MW{after} is above its limit of {limit:g} MW"
