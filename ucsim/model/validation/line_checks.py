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
    grid = _Grid(network, index, [index[bus] for island in islands for bus in island[1:]])
    flows = grid.flows(None, net_injection)
    intact = dict(zip(network.lines, flows, strict=True))
    faults += grid.overloads(None, flows, slack, beyond)
    if schedule.line_flows:
        faults += _misstated_flows(schedule.line_flows, intact, slack)
    for lost in network.contingencies():
        faults += grid.overloads(lost, grid.flows(lost, net_injection), slack, beyond)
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


def _misstated_flows(stated: Mapping[str, Sequence[float]], flows: dict[str, Floats], slack: float) -> Iterator[str]:
    for name, flow in flows.items():
        for t in np.flatnonzero(np.abs(flow - stated[name]) > slack).tolist():
            yield f"line {name!r}, period {t}: its flow is given as {stated[name][t]:.6g} MW, but is {flow[t]:.6g} MW"


class _Grid:
    """The arrays are by line. Each island's reference bus has the angle 0."""

    def __init__(self, network: Network, index: dict[str, int], non_reference: list[int]) -> None:
        from scipy.sparse import coo_array  # slow to load, and most cases have no network

        self._names, self._lines, self._non_reference = list(network.lines), list(network.lines.values()), non_reference
        self._number = {name: k for k, name in enumerate(self._names)}
        ends = np.array([index[bus] for line in self._lines for bus in (line.from_bus, line.to_bus)], int)
        signs, lines = np.tile([1.0, -1.0], len(self._lines)), np.arange(len(ends)) // 2
        self._incidence = coo_array((signs, (lines, ends)), shape=(len(self._lines), len(index))).tocsc()[
            :, non_reference
        ]
        self._susceptance = np.array([1 / line.reactance for line in self._lines])
        self._limit = np.array([line.limit for line in self._lines])
        emergency = [line.limit if line.emergency_limit is None else line.emergency_limit for line in self._lines]
        self._emergency_limit = np.array(emergency)

    def flows(self, lost: str | None, net_injection: Floats) -> Floats:
        """A DC power flow by [line, period], without the line `lost`."""
        from scipy.sparse.linalg import splu

        if not self._non_reference:
            return np.zeros((len(self._lines), net_injection.shape[1]))
        susceptance = self._susceptance.copy()
        if lost is not None:
            susceptance[self._number[lost]] = 0.0
        flow_per_angle = self._incidence * susceptance[:, None]
        angle = splu((self._incidence.T @ flow_per_angle).tocsc()).solve(net_injection[self._non_reference])
        return np.asarray(flow_per_angle @ angle)

    def overloads(self, lost: str | None, flows: Floats, slack: float, beyond: dict[str, Floats]) -> Iterator[str]:
        """A line that may be overloaded has no faults. Its worst MW so far go into `beyond`, by period."""
        limits = self._limit if lost is None else self._emergency_limit
        after = "" if lost is None else f" after the loss of {lost!r}"
        for k in np.flatnonzero((np.abs(flows) > limits[:, None]).any(axis=1)).tolist():
            name, flow, limit = self._names[k], np.abs(flows[k]), limits[k]
            if self._lines[k].overload_cost:
                beyond[name] = np.maximum(beyond.get(name, 0.0), flow - limit)
                continue
            for t in np.flatnonzero(flow > limit + slack):
                yield f"line {name!r}, period {t}: {flow[t]:.6g} MW{after} is above its limit of {limit:g} MW"
