"""How injections at the buses flow through the gates in the DC model, with all lines in service or one lost.

A factor is the MW of flow for each MW at a bus. Injections add up to zero, so any constant may be taken off a row of
factors. It is chosen so that the loads' centre has a factor of zero: the system's price is then the loads' mean price.
"""

import weakref
from functools import cached_property

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.coupling.gates import Gates, add_overloads, fill_excesses, outage_factors
from ucsim.model.coupling.power_flow import PowerFlow
from ucsim.model.fields import by_period
from ucsim.model.network import Network

Limit = tuple[int, int]
"""A gate, and the condition under which its flow is limited."""
NOISE = 1e-12
"""A factor that is smaller is zero but for rounding."""

_made: dict[int, "FlowFactors"] = {}
"""By the id of each network that is still in use."""


def flow_factors(network: Network) -> "FlowFactors":
    """They are made once, and shared by all who work on the network."""
    if id(network) not in _made:
        _made[id(network)] = FlowFactors(network)
        weakref.finalize(network, _made.pop, id(network), None)
    return _made[id(network)]


class FlowFactors:
    def __init__(self, network: Network) -> None:
        topology, load = network.topology(), network.loads().mean(axis=0).clip(0)
        self._line_count, island = len(network.lines), topology.islands()
        membership = island == np.arange(1, island.max() + 1)[:, None]
        self.exports = membership - (membership @ load / load.sum())[:, None]
        """By [island after the first, bus]: the factors of what it would send to the others, which must be zero."""
        self.power_flow = PowerFlow.of(topology, load / load.sum())
        self._add_one_sided_gates(network)
        lost = np.flatnonzero(topology.in_loops()) if network.secure else np.zeros(0, np.int64)
        lodf, limits = outage_factors(topology, self.power_flow, lost), np.zeros((2, len(self.owner)))
        of_lines = self.owner < self._line_count
        second_gates = np.flatnonzero(of_lines)[self._line_count :]
        lodf[second_gates], lodf[~of_lines] = -lodf[self.owner[second_gates]], 0.0
        ratings = [
            (line.limit, line.limit if line.emergency_limit is None else line.emergency_limit)
            for line in network.lines.values()
        ]
        limits[:, of_lines], limits[1, ~of_lines] = np.reshape(ratings, (-1, 2))[self.owner[of_lines]].T, np.inf
        self.gates = Gates.of(limits, self.is_one_sided, lost, lodf)
        """An interface's limits are 0 there. They may vary, and so are in `varying`."""
        self.link_incidence = np.zeros((topology.bus_count, len(network.links)))
        """By [bus, link]: what the bus gets of a MW on the link."""
        bus_index = {bus: k for k, bus in enumerate(network.buses)}
        for column, link in zip(self.link_incidence.T, network.links.values(), strict=True):
            column[bus_index[link.from_bus]] -= 1
            column[bus_index[link.to_bus]] += 1

    def _add_one_sided_gates(self, network: Network) -> None:
        count, number = self._line_count, {name: k for k, name in enumerate(network.lines)}
        owners = [k for k, line in enumerate(network.lines.values()) if line.overload_cost is not None]
        terms, series = [(gate, line, -1.0) for gate, line in enumerate(owners)], []
        for k, interface in enumerate(network.interfaces.values(), count):
            for sign, end in ((1.0, interface.minimum), (-1.0, interface.maximum)):
                if end is not None:
                    terms += [(len(owners), number[name], sign * weight) for name, weight in interface.lines.items()]
                    owners.append(k)
                    series.append(-sign * np.atleast_1d(end))
        gate, line, weight = np.reshape(terms, (-1, 3)).T
        self.power_flow = self.power_flow.with_sums(len(owners), gate.astype(int), line.astype(int), weight)
        self.owner = np.append(np.arange(count), owners).astype(np.int64)
        """By gate: its place among the lines, and then the interfaces."""
        self.is_one_sided = np.isin(self.owner, owners)
        self.varying = np.zeros((max(map(len, series), default=1), len(self.owner)))
        """By [period, gate]: what is added to its limit. There is one row if that is the same in all periods."""
        for column, limits in enumerate(series, len(self.owner) - len(series)):
            self.varying[:, column] = limits
        costs = np.array([each.overload_cost or 0.0 for each in network.limited()])
        self.overload_costs = costs[costs > 0]
        self.is_relieved = np.asarray(self.owner == np.flatnonzero(costs)[:, None])
        """By [soft limit, gate]: whether an overload of that line or interface widens the gate."""

    @cached_property
    def limit_count(self) -> int:
        intact, after_a_loss = (self.gates.limits < np.inf).sum(axis=1).tolist()
        return int(intact + after_a_loss * (len(self.gates.lost) - 1))

    def all_limits(self) -> list[Limit]:
        conditions = np.arange(len(self.gates.lost)).clip(max=1)
        return [(gate, condition) for gate, condition in np.argwhere(np.inf > self.gates.limits[conditions].T).tolist()]

    def rating(self, gate: int, condition: int) -> float:
        """The part of a limit that is the same in all periods."""
        return float(self.gates.limits[min(condition, 1), gate])

    def limits_in(self, period: int | Ints, limit: Limit) -> Floats:
        return np.asarray(self.rating(*limit) + self.varying[np.minimum(period, len(self.varying) - 1), limit[0]])

    def of(self, gate: int, condition: int) -> Floats:
        """The gate's factors under that condition, by bus."""
        factors = self.power_flow.factors(gate)
        if condition:
            factors += self.gates.lodf[gate, condition] * self.power_flow.factors(int(self.gates.lost[condition]))
        return np.asarray(factors * (np.abs(factors) > NOISE))

    def flows(self, injection: Floats) -> Floats:
        """MW by [..., line] in the intact network, from the start of each line to its end, for MW by [..., bus]."""
        return self.power_flow.flows(injection)[..., : self._line_count]

    def loadings(self, flows: Floats) -> Floats:
        """For MW by [line, period]: each flow as a share of its limit, under the condition that makes that highest."""
        highest, lines = np.zeros(flows.shape), slice(self._line_count)
        for condition, lost in enumerate(self.gates.lost if len(flows) else ()):
            mw = np.abs(flows + np.outer(self.gates.lodf[lines, condition], flows[lost]))
            limit = self.gates.limits[min(condition, 1), lines, None]
            # A line that may carry nothing is always at its limit.
            highest = np.maximum(highest, np.divide(mw, limit, out=np.ones(flows.shape), where=limit > 0))
        return highest

    def mean_overloads(self, period: Ints, injections: Floats, chance: Floats) -> Floats:
        """For MW by [outcome, bus]: the expected MW beyond each limit, by [gate, condition]."""
        mean = np.zeros(self.gates.lodf.shape)
        add_overloads(self.gates, self.power_flow.flows(injections), self._wider(period), chance, mean)
        return mean

    def worst_excess(self, period: int | Ints, injections: Floats, floor: float) -> tuple[Floats, Ints]:
        """For MW by [outcome, bus]: each [outcome, gate]'s largest flow beyond a limit, and under which condition.

        One that is not above `floor` may be understated.
        """
        flows = self.power_flow.flows(injections)
        excess, condition = np.empty(flows.shape), np.empty(flows.shape, np.int64)
        fill_excesses(self.gates, flows, self._wider(period), floor, excess, condition)
        return excess, condition

    def overloads(self, period: int | Ints, injections: Floats, slack: float) -> Floats:
        """MW by [outcome, soft limit], under the condition that makes each highest. Less than `slack` is none."""
        if not len(self.overload_costs):
            return np.zeros((len(injections), 0))
        excess = self.worst_excess(period, injections, slack)[0]
        return np.column_stack([(excess * (excess > slack))[:, gates].max(axis=1) for gates in self.is_relieved])

    def most_overloads(self, injected: Floats, links: Floats) -> Floats:
        """By [outcome, soft limit]: more than can occur, if the buses put in and take out so many MW in all."""
        injected = injected + 2 * np.abs(links).max(axis=(0, 2)).sum()
        return np.asarray(injected[:, None] * self._steepest + np.abs(self.varying).max(initial=0.0))

    @cached_property
    def _steepest(self) -> Floats:
        """By soft limit: no factor of its gates is larger, under any condition."""
        if not len(self.overload_costs):
            return np.zeros(0)
        largest, lodf, lost = np.zeros(len(self.owner)), self.gates.lodf, self.gates.lost
        for gate in np.union1d(self.is_relieved.nonzero()[1], lost[1:]).tolist():
            largest[gate] = np.abs(self.power_flow.factors(gate)).max()
        return np.asarray((self.is_relieved * (largest + (np.abs(lodf) * largest[lost]).max(axis=1))).max(axis=1))

    def _wider(self, period: int | Ints) -> Floats:
        return self.varying if len(self.varying) == 1 else self.varying[np.atleast_1d(period)]


def link_ranges(network: Network | None, periods: int) -> Floats:
    """MW by [least or most, link, period]."""
    links = network.links.values() if network else ()
    series = [by_period(getattr(link, end), periods) for end in ("minimum", "maximum") for link in links]
    return np.reshape(series, (2, -1, periods))
