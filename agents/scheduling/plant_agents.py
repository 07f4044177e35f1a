"""Valleys and storage as agents."""

import zlib

import numpy as np

from ucsim.agents.scheduling.answers import Answers, UnitTerms
from ucsim.formulation.plant_rows import Operation, Plant, scaled
from ucsim.model.coupling.weighed import UP
from ucsim.solvers.highs import StoppingRule
from ucsim.solvers.programme import LoadedProgramme, Programme
from ucsim.solvers.rescaling import Scale

DISCRETE_GAP = 0.005
_DISCRETE_NODES = 1


class PlantAgent:
    """An LP that stays loaded, so that each answer starts from the last basis.

    With discrete operating points it is a MILP solved to a tolerance: the agent is then inexact, and
    `bound` lies below the value of its answer.
    """

    def __init__(self, plant: Plant, scale: Scale, gap: float) -> None:
        self._plant, self._gap = plant, gap
        self._programme = Programme(scale)
        self._variables = plant.add(self._programme)
        self._solver: LoadedProgramme | None = None

    def __len__(self) -> int:
        return 1

    def answer(self, terms: UnitTerms) -> Answers:
        self._solver = self._solver or self._programme.loaded()
        paid, rooms = scaled(self._variables.output, -terms.energy[0]), []
        if terms.weighed and terms.held is not None and self._variables.rooms:
            rooms = [self._variables.rooms[side - UP] for side in terms.weighed.side.tolist()]
            paid += zip(-terms.held[0], rooms, strict=True)
        costs = self._programme.coefficients([*self._variables.cost, *paid])
        solution = self._solver.solve(costs, StoppingRule(self._gap, nodes=_DISCRETE_NODES))
        if solution.values is None:
            solution = self._solver.solve(costs, StoppingRule(self._gap))
        operation = self._variables.read(solution)
        piece = 0 if self._plant.is_convex else self._piece(operation)
        answer = _one_answer(operation, solution.bound + self._variables.fixed_cost, piece)
        if terms.held is None:
            return answer
        held = [[solution.of([(1.0, room)]) for room in rooms]] if rooms else np.zeros(terms.held.shape)
        return answer._replace(held=np.array(held))

    def _piece(self, operation: Operation) -> int:
        """A checksum of the turbines' outputs. With discrete operating points, only answers that share them blend."""
        turbines = operation.detail[::3] / self._programme.scale.amount  # the first of each reservoir's three rows
        rounded = turbines.round(4) + 0.0  # adding zero turns −0.0 into 0.0, whose bytes differ
        return zlib.crc32(rounded.tobytes())


def _one_answer(operation: Operation, bound: float, piece: int) -> Answers:
    shape = (1, len(operation.output))
    detail = np.empty(1, dtype=object)
    detail[0] = operation.detail
    return Answers(
        cost=np.array([operation.cost]),
        output=operation.output[None],
        room=np.zeros(shape),
        on=np.ones(shape, bool),
        bound=np.array([bound]),
        piece=np.array([piece]),
        detail=detail,
    )
