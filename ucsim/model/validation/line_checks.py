"""The validator's checks of a network. It solves for the bus angles, and so shares no logic with the planners."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.fields import Series, in_period
from ucsim.model.network import Network
from ucsim.model.schedule import BusSchedule, Schedule

Injections = Sequence[tuple[str | None, Sequence[float]]]
"""For each generator or plant: its bus, and the MW that it injects in each period."""


def network_faults(
    network: Network, demand: Sequence[float], injections: Injections, schedule: Schedule, slack: float
) -> tuple[list[str], float]:
    """Each imbalance, overload and wrongly stated flow, and the sum over the periods of the overloads' cost an hour.

    The schedule's `buses` say where load is shed or power dumped; without them, that is pro rata.
    """
    faults: list[str] = []
    buses, beyond = schedule.buses, dict[str, Floats]()
    index = {bus: k for k, bus in enumerate(network.buses)}
    weights = np.array([np.broadcast_to(bus.load, len(demand)) for bus in network.buses.values()])
    net_injection = np.zeros((len(index), len(demand)))
    for bus, mw in injections:
        net_injection[index[bus or ""]] += mw
    for name, link in network.links.items():
        faults += range_faults(f"link {name!r}", link.minimum, link.maximum, schedule.link_flows[name], slack)
        net_injection[index[link.from_bus]] -= schedule.link_flows[name]
        net_injection[index[link.to_bus]] += schedule.link_flows[name]
    loads = weights / weights.sum(axis=0) * (net_injection.sum(axis=0) if buses is None else np.array(demand))
    net_injection -= loads
    for name, imbalance in (buses or {}).items():
        faults += _bus_faults(name, imbalance, loads[index[name]], slack)
        net_injection[index[name]] += np.subtract(imbalance.shed, imbalance.dump)
    islands = network.islands()
    for island in islands:
        excess = net_injection[[index[bus] for bus in island]].sum(axis=0)
        where = f"the island of bus {island[0]!r}" if len(islands) > 1 else "the network"
        for t in np.flatnonzero(np.abs(excess) > slack):
            faults.append(f"period {t}: {where} is out of balance by {excess[t]:.6g} MW")
    non_reference = [index[bus] for island in islands for bus in island[1:]]
    intact = _flows(network, None, index, non_reference, net_injection)
    for lost in [None, *network.contingencies()]:
        flows = intact if lost is None else _flows(network, lost, index, non_reference, net_injection)
        faults += _overloads(network, lost, flows, slack, beyond)
        if lost is None and schedule.line_flows:
            faults += _misstated_flows(schedule.line_flows, flows, slack)
    cost = sum((network.lines[name].overload_cost or 0.0) * float(mw.sum()) for name, mw in beyond.items())
    for name, interface in network.interfaces.items():
        flow = sum(weight * intact[line] for line, weight in interface.lines.items()) + np.zeros(len(demand))
        least = -np.inf if interface.minimum is None else interface.minimum
        most = np.inf if interface.maximum is None else interface.maximum
        if interface.overload_cost:
            cost += interface.overload_cost * float(np.abs(flow - flow.clip(least, most)).sum())
        else:
            faults += range_faults(f"interface {name!r}", least, most, flow.tolist(), slack)
    return faults, cost


def range_faults(what: str, minimum: Series, maximum: Series, given: Sequence[float], slack: float) -> Iterator[str]:
    for t, mw in enumerate(given):
        least, most = in_period(minimum, t), in_period(maximum, t)
        if not least - slack <= mw <= most + slack:
            yield f"{what}, period {t}: {mw:.6g} MW is outside {least:g} to {most:g} MW"


def _bus_faults(name: str, imbalance: BusSchedule, loads: Floats, slack: float) -> Iterator[str]:
    for t, (shed, dump, load) in enumerate(zip(imbalance.shed, imbalance.dump, loads, strict=True)):
        if not -slack <= shed <= max(load, 0.0) + slack:
            yield f"bus {name!r}, period {t}: it sheds {shed:.6g} MW, outside 0 to its load of {load:.6g} MW"
        if dump < -slack:
            yield f"bus {name!r}, period {t}: it dumps a negative amount ({dump:.6g} MW)"


def _flows(
    network: Network, lost: str | None, index: dict[str, int], non_reference: list[int], net_injection: Floats
) -> dict[str, Floats]:
    """A DC power flow by line and period, without the line `lost`. Each island's reference bus has the angle 0."""
    lines = {name: line for name, line in network.lines.items() if name != lost}
    susceptance = np.zeros((len(index), len(index)))
    angle = np.zeros(net_injection.shape)
    for line in lines.values():
        for here, there in ((line.from_bus, line.to_bus), (line.to_bus, line.from_bus)):
            susceptance[index[here], index[here]] += 1 / line.reactance
            susceptance[index[here], index[there]] -= 1 / line.reactance
    angle[non_reference] = np.linalg.solve(
        susceptance[np.ix_(non_reference, non_reference)], net_injection[non_reference]
    )
    return {
        name: (angle[index[line.from_bus]] - angle[index[line.to_bus]]) / line.reactance for name, line in lines.items()
    }


def _misstated_flows(stated: Mapping[str, Sequence[float]], flows: dict[str, Floats], slack: float) -> Iterator[str]:
    for name, flow in flows.items():
        for t in np.flatnonzero(np.abs(flow - stated[name]) > slack).tolist():
            yield f"line {name!r}, period {t}: its flow is given as {stated[name][t]:.6g} MW, but is {flow[t]:.6g} MW"


def _overloads(
    network: Network, lost: str | None, flows: dict[str, Floats], slack: float, beyond: dict[str, Floats]
) -> Iterator[str]:
    """A line that may be overloaded has no faults. Its worst MW so far go into `beyond`, by period."""
    for name, signed in flows.items():
        line, flow = network.lines[name], np.abs(signed)
        limit = line.limit if lost is None or line.emergency_limit is None else line.emergency_limit
        after = "" if lost is None else f" after the loss of {lost!r}"
        if line.overload_cost:
            beyond[name] = np.maximum(beyond.get(name, 0.0), flow - limit)
            continue
        for t in np.flatnonzero(flow > limit + slack):
            yield f"line {name!r}, period {t}: {flow[t]:.6g} MW{after} is above its limit of {limit:g} MW"
