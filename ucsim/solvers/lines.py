"""Line limits in the DC model, as linear limits on the agents' outputs that are added only once broken.

Load is the reference: an injection is balanced by all loads pro rata, so demand drops out of the flows.
"""

import numpy as np

from ucsim.model.arrays import Floats, Ints
from ucsim.model.network import Network
from ucsim.solvers.linear import Programme, Term

_OVERLOAD_MW = 1e-5


class Lines:
    """A limit is a line with all lines in service, or a line after the loss of another."""

    def __init__(self, network: Network, agent_buses: list[str], periods: int, penalty: float) -> None:
        """`penalty` is the cost of one MW of overload for a period, where limits are elastic."""
        self.buses, lines = list(network.buses), list(network.lines.values())
        place = {bus: k for k, bus in enumerate(self.buses)}
        incidence = np.zeros((len(lines), len(place)))
        for row, line in zip(incidence, lines, strict=True):
            row[place[line.from_bus]] += 1
            row[place[line.to_bus]] -= 1
        weighted = incidence / np.array([line.reactance for line in lines])[:, None]
        shift = weighted @ np.linalg.pinv(incidence.T @ weighted, hermitian=True)
        load = np.array([bus.load for bus in network.buses.values()])
        self._shift = shift - (shift @ load / load.sum())[:, None]
        # Column k spreads lost line k's flow over the others. Column 0 is the intact network.
        transfer = shift @ incidence.T
        (lost,) = (network.secure & (1 - transfer.diagonal() > 1e-8)).nonzero()
        self._lost = np.append(0, lost)
        self._spread = np.column_stack([np.zeros(len(lines)), transfer[:, lost] / (1 - transfer.diagonal()[lost])])
        self._spread[lost, 1 + np.arange(len(lost))] = -1.0
        emergency = [line.limit if line.emergency_limit is None else line.emergency_limit for line in lines]
        self._limit = np.column_stack([[line.limit for line in lines], *[emergency] * len(lost)])
        self._agent_bus, self._penalty = np.array([place[bus] for bus in agent_buses]), penalty
        self.factors, self.limits = np.zeros((0, len(place))), np.zeros(0)
        """Of the watched limits: MW of flow for each MW at a bus, and the most flow either way."""
        self._watched: dict[tuple[int, int], int] = {}
        self._binds = np.zeros((0, periods), dtype=bool)

    @property
    def agent_factors(self) -> Floats:
        return self.factors[:, self._agent_bus]

    def _excess(self, output: Floats) -> tuple[Floats, Ints]:
        """By [line, period]: the worst overload, and the column in which it arises."""
        flow = self._shift[:, self._agent_bus] @ output
        worst, where = np.full(flow.shape, -np.inf), np.zeros(flow.shape, dtype=np.int64)
        for column, lost in enumerate(self._lost if len(flow) else ()):
            excess = np.abs(flow + np.outer(self._spread[:, column], flow[lost])) - self._limit[:, column, None]
            where[excess > worst] = column
            worst = np.maximum(worst, excess)
        return worst, where

    def assess(self, output: Floats) -> tuple[float, Floats]:
        excess = self._excess(output)[0]
        overload = (excess * (excess > _OVERLOAD_MW)).sum(axis=0)
        return self._penalty * float(overload.sum()), overload

    def tighten(self, output: Floats) -> bool:
        """Watch each overloaded line's worst limit. False if that is nothing new."""
        (excess, where), before = self._excess(output), int(self._binds.sum())
        for line, period in np.argwhere(excess > _OVERLOAD_MW).tolist():
            column = int(where[line, period])
            if (line, column) not in self._watched:
                self._watched[line, column] = len(self.limits)
                factors = self._shift[line] + self._spread[line, column] * self._shift[self._lost[column]]
                self.factors = np.vstack([self.factors, factors * (np.abs(factors) > 1e-9)])
                self.limits = np.append(self.limits, self._limit[line, column])
                self._binds = np.vstack([self._binds, np.zeros(self._binds.shape[1], dtype=bool)])
            # What binds in one period is likely to in the next ones, and each new row costs a fresh solve.
            self._binds[self._watched[line, column], max(period - 2, 0) : period + 3] = True
        return int(self._binds.sum()) > before

    def add(self, programme: Programme, output: Ints, is_elastic: bool) -> Ints:
        shape = self._binds.shape
        over = programme.variables((2, *shape), 0, np.inf, self._penalty, where=self._binds & is_elastic)
        terms: list[Term] = [(self.agent_factors.T[:, :, None], output[:, None, :]), (1.0, over[0]), (-1.0, over[1])]
        return programme.rows(shape, terms, -self.limits[:, None], self.limits[:, None], where=self._binds)

    def bus_prices(self, energy: Floats, duals: Floats) -> dict[str, list[float]]:
        """From the price at the loads' centre, and the duals of the rows that `add` made."""
        return dict(zip(self.buses, (energy + self.factors[: len(duals)].T @ duals).tolist(), strict=True))
