"""How injections at the buses flow on the lines in the DC model, with all lines in service or one lost.

A factor is the MW of flow for each MW at a bus. Injections add up to zero, so any constant may be taken off a row of
factors. It is chosen so that the loads' centre has a factor of zero: the system's price is then the loads' mean price.

A gate is a flow that has a limit. The first gates are the lines. A line with a hard limit keeps it in both directions,
and every other gate is one-sided: its flow is at least minus its limit. So an interface has a gate for each end of its
range, and a line that may be overloaded has a second one, which runs backwards.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, kernel
from ucsim.model.fields import by_period
from ucsim.model.network import Network

Limit = tuple[int, int]
"""A gate, and the condition under which its flow is limited."""


class FlowFactors:
    """Condition 0 is the intact network, and condition k is the loss of the k-th contingency."""

    def __init__(self, network: Network) -> None:
        self._line_count = len(network.lines)
        bus_index = {bus: k for k, bus in enumerate(network.buses)}
        lines = list(network.lines.values())
        incidence = np.zeros((len(lines), len(bus_index)))
        for row, line in zip(incidence, lines, strict=True):
            row[bus_index[line.from_bus]] += 1
            row[bus_index[line.to_bus]] -= 1
        islands = network.islands()
        # Each island's angles are measured from its first bus.
        non_reference = [bus_index[bus] for island in islands for bus in island[1:]]
        weighted = incidence[:, non_reference] / np.array([line.reactance for line in lines])[:, None]
        ptdf = np.zeros(incidence.shape)
        ptdf[:, non_reference] = np.linalg.solve(incidence[:, non_reference].T @ weighted, weighted.T).T
        load = network.loads().mean(axis=0).clip(0)
        # Power transfer distribution factors, by [gate, bus].
        self._ptdf = _centred(ptdf, load)
        membership = np.array([np.isin(list(bus_index), island) for island in islands], dtype=float)
        self.exports = _centred(membership[1:], load)
        """By [island after the first, bus]: the factors of what it would send to the others, which must be zero."""

        line_index = {name: k for k, name in enumerate(network.lines)}
        lost = np.array([line_index[name] for name in network.contingencies()], dtype=np.int64)
        transfer = ptdf @ incidence.T
        self._lost = np.append(0, lost)
        # Line outage distribution factors: column k has the share of the lost line's flow that each line takes on.
        self._lodf = np.column_stack([np.zeros(len(lines)), transfer[:, lost] / (1 - transfer.diagonal()[lost])])
        self._lodf[lost, 1 + np.arange(len(lost))] = -1.0
        emergency = [line.limit if line.emergency_limit is None else line.emergency_limit for line in lines]
        self.limits = np.column_stack([[line.limit for line in lines], *[emergency] * len(lost)])
        """By [gate, condition]. An interface's are in `limits_in`, as they may vary."""
        self._add_one_sided_gates(network)
        self.link_incidence = np.zeros((len(bus_index), len(network.links)))
        """By [bus, link]: what the bus gets of a MW on the link."""
        for column, link in zip(self.link_incidence.T, network.links.values(), strict=True):
            column[bus_index[link.from_bus]] -= 1
            column[bus_index[link.to_bus]] += 1

    def _add_one_sided_gates(self, network: Network) -> None:
        count, lines = self._line_count, list(network.lines.values())
        (soft,) = np.array([line.overload_cost is not None for line in lines], bool).nonzero()
        owners, weights, series = soft.tolist(), [], []
        for k, interface in enumerate(network.interfaces.values(), count):
            for sign, end in ((1.0, interface.minimum), (-1.0, interface.maximum)):
                if end is not None:
                    owners.append(k)
                    weights.append([sign * interface.lines.get(name, 0.0) for name in network.lines])
                    series.append(-sign * np.atleast_1d(end))
        self.owner = np.append(np.arange(count), owners).astype(np.int64)
        """By gate: its place among the lines, and then the interfaces."""
        self.is_one_sided = np.isin(self.owner, owners)
        only_intact = np.where(np.arange(len(self._lost)) == 0, 0.0, np.inf)
        self._ptdf = np.vstack([self._ptdf, -self._ptdf[soft], np.reshape(weights, (len(series), count)) @ self._ptdf])
        self._lodf = np.vstack([self._lodf, -self._lodf[soft], np.zeros((len(series), len(self._lost)))])
        self.limits = np.vstack([self.limits, self.limits[soft], np.tile(only_intact, (len(series), 1))])
        self._varying = np.column_stack(np.broadcast_arrays(*np.zeros((count + len(soft), 1)), *series, [0.0]))[:, :-1]
        costs = np.array([each.overload_cost or 0.0 for each in network.limited()])
        self.overload_costs = costs[costs > 0]
        self.is_relieved = np.asarray(self.owner == np.flatnonzero(costs)[:, None])
        """By [soft limit, gate]: whether an overload of that line or interface widens the gate."""

    def all_limits(self) -> list[Limit]:
        return [(gate, condition) for gate, condition in np.argwhere(self.limits < np.inf).tolist()]

    def limits_in(self, period: int | Ints, limit: Limit) -> Floats:
        return np.asarray(self.limits[limit] + self._varying[np.minimum(period, len(self._varying) - 1), limit[0]])

    def of(self, gate: int, condition: int) -> Floats:
        """The gate's factors under that condition, by bus. Those that are only rounding noise become zero."""
        factors = self._ptdf[gate] + self._lodf[gate, condition] * self._ptdf[self._lost[condition]]
        return np.asarray(factors * (np.abs(factors) > 1e-12))

    def flows(self, injection: Floats) -> Floats:
        """MW by [..., line] in the intact network, from the start of each line to its end, for MW by [..., bus]."""
        return np.asarray(injection @ self._ptdf[: self._line_count].T)

    def loadings(self, flows: Floats) -> Floats:
        """For MW by [line, period]: each flow as a share of its limit, under the condition that makes that highest."""
        highest, lines = np.zeros(flows.shape), slice(self._line_count)
        for condition, lost in enumerate(self._lost if len(flows) else ()):
            mw = np.abs(flows + np.outer(self._lodf[lines, condition], flows[lost]))
            limit = self.limits[lines, condition, None]
            # A line that may carry nothing is always at its limit.
            highest = np.maximum(highest, np.divide(mw, limit, out=np.ones(flows.shape), where=limit > 0))
        return highest

    def carries(self, period: int, injection: Floats, slack: float) -> bool:
        """Whether MW by bus balance each island and keep every limit, to within `slack` MW."""
        is_balanced = not len(self.exports) or np.abs(self.exports @ injection).max() <= slack
        return bool(is_balanced and not self.broken(period, injection[None], slack))

    def broken(
        self, period: int | Ints, injections: Floats, slack: float, overloads: Floats | None = None
    ) -> list[Limit]:
        """For MW by [outcome, bus]: the worst limit of each gate that is passed by more than `slack` in any.

        `overloads` are the MW that are paid for, by [outcome, soft limit].
        """
        flows, wider = injections @ self._ptdf.T, self._wider(period)
        if overloads is not None and overloads.size:
            wider = wider + overloads @ self.is_relieved
        worst = np.empty(len(self.limits), np.int64)
        gates = (self.is_one_sided, self.limits, self._lodf, self._lost)
        _worst_conditions(flows, np.atleast_2d(wider), *gates, slack, worst)
        return [(gate, int(worst[gate])) for gate in (worst >= 0).nonzero()[0].tolist()]

    def mean_overloads(self, period: Ints, injections: Floats, chance: Floats) -> Floats:
        """For MW by [outcome, bus]: the expected MW beyond each limit, by [gate, condition]."""
        return np.column_stack([chance @ excess.clip(0) for excess in self._excesses(period, injections)])

    def worst_excess(self, period: int | Ints, injections: Floats) -> tuple[Floats, Ints]:
        """For MW by [outcome, bus]: each [outcome, gate]'s largest flow beyond a limit, and under which condition."""
        worst = np.full((len(injections), len(self.owner)), -np.inf)
        worst_condition = np.zeros(worst.shape, dtype=np.int64)
        for condition, excess in enumerate(self._excesses(period, injections)):
            worst_condition[excess > worst] = condition
            worst = np.maximum(worst, excess)
        return worst, worst_condition

    def overloads(self, period: int | Ints, injections: Floats, slack: float) -> Floats:
        """MW by [outcome, soft limit], under the condition that makes each highest. Less than `slack` is none."""
        if not len(self.overload_costs):
            return np.zeros((len(injections), 0))
        excess = self.worst_excess(period, injections)[0]
        return np.column_stack([(excess * (excess > slack))[:, gates].max(axis=1) for gates in self.is_relieved])

    def most_overloads(self, injected: Floats, links: Floats) -> Floats:
        """By [outcome, soft limit]: more than can occur, if the buses put in and take out so many MW in all."""
        injected = injected + 2 * np.abs(links).max(axis=(0, 2)).sum()
        return np.asarray(injected[:, None] * self._steepest + np.abs(self._varying).max(initial=0.0))

    @cached_property
    def _steepest(self) -> Floats:
        """By soft limit: no factor of its gates is larger, under any condition."""
        if not len(self.overload_costs):
            return np.zeros(0)
        largest = np.abs(self._ptdf).max(axis=1)
        return np.asarray(
            (self.is_relieved * (largest + (np.abs(self._lodf) * largest[self._lost]).max(axis=1))).max(axis=1)
        )

    def _excesses(self, period: int | Ints, injections: Floats) -> Iterator[Floats]:
        """For each condition: the MW beyond the limit by [outcome, gate]."""
        flows, wider = injections @ self._ptdf.T, self._wider(period)
        for lost, lodf, limits in zip(self._lost if len(self.owner) else (), self._lodf.T, self.limits.T, strict=False):
            yield self._toward_limit(flows + np.outer(flows[:, lost], lodf)) - (limits + wider)

    def _toward_limit(self, flows: Floats) -> Floats:
        return np.where(self.is_one_sided, -flows, np.abs(flows)) if self._has_one_sided else np.abs(flows)

    def _wider(self, period: int | Ints) -> Floats:
        return np.asarray(self._varying[0 if len(self._varying) == 1 else period])

    @cached_property
    def _has_one_sided(self) -> bool:
        return bool(self.is_one_sided.any())


@kernel
def _worst_conditions(
    flows: Floats,
    wider: Floats,
    is_one_sided: Bools,
    limits: Floats,
    lodf: Floats,
    lost: Ints,
    slack: float,
    worst: Ints,
) -> None:
    """Fill in, by gate, the condition under which any outcome passes its limit most, or −1 if none does by `slack`."""
    for gate in range(len(limits)):
        worst[gate], most = -1, slack
        for condition in range(len(lost)):
            for k in range(len(flows)):
                flow = flows[k, gate] + lodf[gate, condition] * flows[k, lost[condition]]
                toward_limit = -flow if is_one_sided[gate] else abs(flow)
                excess = toward_limit - wider[min(k, len(wider) - 1), gate] - limits[gate, condition]
                if excess > most:
                    worst[gate], most = condition, excess


def link_ranges(network: Network | None, periods: int) -> Floats:
    """MW by [least or most, link, period]."""
    links = network.links.values() if network else ()
    series = [by_period(getattr(link, end), periods) for end in ("minimum", "maximum") for link in links]
    return np.reshape(series, (2, -1, periods))


def _centred(factors: Floats, load: Floats) -> Floats:
    return np.asarray(factors - (factors @ load / load.sum())[:, None])
