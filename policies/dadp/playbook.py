"""The best decision in each state of a tiny case's scenario tree, and looking a state up in them."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.thermal.output_grid import ramps_bind
from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.sim.simulator import Observation, Simulator

_SAME_LEVEL = 1e-4  # of the range of an output, a volume or an energy


class BestMove(NamedTuple):
    """A period as the best policy plays it."""

    before: Observation
    request: Bools
    state: int
    """That demand moves to."""
    output: Floats
    flows: Floats


class Playbook(NamedTuple):
    """Each array has a row for each `BestMove`."""

    statuses: Ints
    """Before the move: the period and demand's state, then each unit's status, its age and its order."""
    levels: Floats
    """Before the move: the units' outputs, then the plants' water and energy."""
    request: Bools
    state: Ints
    output: Floats
    flows: Floats

    @staticmethod
    def of(moves: Sequence[BestMove]) -> "Playbook":
        rows = [(_statuses(move.before), _levels(move.before), *move[1:]) for move in moves]
        return Playbook._make(np.array(column) for column in zip(*rows, strict=True))

    def fits(self, case: Case) -> bool:
        simulator = Simulator(case)
        first, units = simulator.observe(), (len(case.units),)
        shapes = (_statuses(first).shape, _levels(first).shape, units, (), units, (simulator.plants.size,))
        return all(
            array.shape == (len(self.state), *shape) and np.isfinite(array).all()
            for array, shape in zip(self, shapes, strict=True)
        )


class SetPoints(NamedTuple):
    output: Floats
    flows: Floats


class Pages:
    """A playbook that is open at the last state that was asked about."""

    def __init__(self, playbook: Playbook, case: Case) -> None:
        self._book, self._open = playbook, np.zeros(0, np.int64)
        self._rows: dict[bytes, list[int]] = defaultdict(list)
        for row, statuses in enumerate(playbook.statuses.astype(np.int64)):
            self._rows[statuses.tobytes()].append(row)
        self._tolerance = _SAME_LEVEL * np.abs(playbook.levels).max(axis=0)
        for index, unit in enumerate(case.units):
            if not (ramps_bind(unit) or unit.stop_reach < unit.power_output_maximum or unit.modulation):
                self._tolerance[index] = np.inf  # its last output limits nothing

    def request(self, observation: Observation, is_allowed: Callable[[Bools], Bools] | None = None) -> Bools | None:
        """None in a state that the best policy never reaches, or where demand is known to have left the chain.

        `is_allowed` says which of several requests may be made.
        """
        rows = np.array(self._rows.get(_statuses(observation).tobytes(), []), dtype=np.int64)
        is_same = (np.abs(self._book.levels[rows] - _levels(observation)) <= self._tolerance).all(axis=1)
        self._open = rows[is_same & (observation.is_on_chain)]
        if is_allowed:
            self._open = self._open[is_allowed(self._book.request[self._open].astype(bool))]
        if not len(self._open):
            return None
        # Two histories may meet in one state, and go on in different ways that are equally good.
        self._open = self._open[(self._book.request[self._open] == self._book.request[self._open[0]]).all(axis=1)]
        return np.array(self._book.request[self._open[0]], dtype=bool)

    def dispatch(self, observation: Observation) -> SetPoints | None:
        """For the period of the last `request`. Before demand is known, there is one only if demand is certain."""
        rows, states = self._open, self._book.state[self._open]
        if observation.demand is not None:
            rows = rows[states == observation.demand_state]
        if not len(rows) or len(set(self._book.state[rows].tolist())) > 1:
            return None
        return SetPoints(self._book.output[rows[0]].copy(), self._book.flows[rows[0]].copy())


def _statuses(now: Observation) -> Ints:
    return np.concatenate([[now.period, now.demand_state], now.on, now.age, now.fleet.pending]).astype(np.int64)


def _levels(now: Observation) -> Floats:
    return np.concatenate([now.output, *(part.ravel() for part in now.plants)])
