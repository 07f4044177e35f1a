"""How injections at the buses flow on the lines in the DC model, with all lines in service or one lost.

A factor is the MW of flow for each MW at a bus. Injections add up to zero, so any constant may be taken off a row of
factors. It is chosen so that the loads' centre has a factor of zero: the system's price is then the loads' mean price.
"""

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.network import Network

Limit = tuple[int, int]
"""A line, and the condition under which its flow is limited."""


class FlowFactors:
    """Condition 0 is the intact network, and condition k is the loss of the k-th contingency."""

    def __init__(self, network: Network) -> None:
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
        # Power transfer distribution factors, by [line, bus].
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
        """By [line, condition]."""

    def of(self, line: int, condition: int) -> Floats:
        """The line's factors under that condition, by bus. Those that are only rounding noise become zero."""
        factors = self._ptdf[line] + self._lodf[line, condition] * self._ptdf[self._lost[condition]]
        return np.asarray(factors * (np.abs(factors) > 1e-12))

    def flows(self, injection: Floats) -> Floats:
        """MW by [..., line] in the intact network, from the start of each line to its end, for MW by [..., bus]."""
        return np.asarray(injection @ self._ptdf.T)

    def loadings(self, flows: Floats) -> Floats:
        """For MW by [line, period]: each flow as a share of its limit, under the condition that makes that highest."""
        highest = np.zeros(flows.shape)
        for condition, lost in enumerate(self._lost if len(flows) else ()):
            mw = np.abs(flows + np.outer(self._lodf[:, condition], flows[lost]))
            limit = self.limits[:, condition, None]
            # A line that may carry nothing is always at its limit.
            highest = np.maximum(highest, np.divide(mw, limit, out=np.ones(flows.shape), where=limit > 0))
        return highest

    def carries(self, injection: Floats, slack: float) -> bool:
        """Whether MW by bus balance each island and keep every limit, to within `slack` MW."""
        is_balanced = not len(self.exports) or np.abs(self.exports @ injection).max() <= slack
        return bool(is_balanced and not self.broken(injection[None], slack))

    def broken(self, injections: Floats, slack: float) -> list[Limit]:
        """For MW by [outcome, bus]: the worst limit of each line that is overloaded by more than `slack` in any."""
        flows = self.flows(injections)
        if len(self._lost) == 1:
            is_over = (np.abs(flows) > self.limits[:, 0] + slack).any(axis=0)
            return [(line, 0) for line in is_over.nonzero()[0].tolist()]
        excess = np.full(self.limits.shape, -np.inf)
        for flow in flows:
            np.maximum(excess, np.abs(flow[:, None] + self._lodf * flow[self._lost]) - self.limits, out=excess)
        return [(line, int(excess[line].argmax())) for line in (excess.max(axis=1) > slack).nonzero()[0].tolist()]

    def mean_overloads(self, injections: Floats, chance: Floats) -> Floats:
        """For MW by [outcome, bus]: the expected MW beyond each limit, by [line, condition]."""
        flows = self.flows(injections)
        overloads = [
            chance @ (np.abs(flows + np.outer(flows[:, lost], lodf)) - limits).clip(0)
            for lost, lodf, limits in zip(self._lost, self._lodf.T, self.limits.T, strict=True)
        ]
        return np.column_stack(overloads)

    def worst_excess(self, injection: Floats) -> tuple[Floats, Ints]:
        """For MW by [bus, period]: each [line, period]'s largest flow beyond a limit, and under which condition."""
        flow = self._ptdf @ injection
        worst = np.full(flow.shape, -np.inf)
        worst_condition = np.zeros(flow.shape, dtype=np.int64)
        for condition, lost in enumerate(self._lost if len(flow) else ()):
            excess = np.abs(flow + np.outer(self._lodf[:, condition], flow[lost])) - self.limits[:, condition, None]
            worst_condition[excess > worst] = condition
            worst = np.maximum(worst, excess)
        return worst, worst_condition


def _centred(factors: Floats, load: Floats) -> Floats:
    return np.asarray(factors - (factors @ load / load.sum())[:, None])
