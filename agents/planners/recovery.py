"""From prices and a pseudo-schedule to feasible schedules, cheapest method first."""

from collections.abc import Iterator, Sequence
from math import ceil

import numpy as np

from ucsim.agents.planners.spatial import MarketPrices, SpatialDual
from ucsim.agents.thermal import ThermalAgents
from ucsim.model.arrays import Bools, Floats, Ints
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.heuristics import Heuristic, Needs, priorities, recombine, repair
from ucsim.solvers.linear import Effort, Programme
from ucsim.solvers.milp import Frozen, add_system, dispatch
from ucsim.solvers.problem import Candidate, Problem
from ucsim.solvers.pseudo import PseudoSchedule

_DIVING_ROUNDS = 12
_DIVING_SHARE = 0.3  # of the undecided units, rounded in one round
_DIVING_CALLS = 15
_DIVING_ACCURACY = 3e-4
_REPAIR_ROUNDS = 4
_FREEZE_ABOVE_UNITS = 150


class Recovery:
    def __init__(
        self,
        problem: Problem,
        thermal: ThermalAgents,
        pseudo: PseudoSchedule,
        prices: MarketPrices,
        effort: Effort,
    ) -> None:
        self.problem, self.pseudo, self.effort = problem, pseudo, effort
        self._thermal, self._count, self._prices = thermal, len(thermal), prices
        self._energy, self._reserve = (
            problem.fleet.hours * prices.energy[None],
            problem.fleet.hours * prices.reserve,
        )
        self._nearest = pseudo.nearest()[: self._count]
        self._dispatched: dict[bytes, Candidate | None] = {}

    def candidates(self, heuristics: Sequence[Heuristic]) -> Iterator[Candidate]:
        for name in heuristics:
            recovery = self._dived() if name == "dive" else self
            guess = self._recombined() if name == "recombine" else recovery.pseudo.on[recovery._nearest]
            if guess is None:
                continue
            # Where imbalance has a price, paying it may beat any repair.
            if not self.problem.balance_is_hard and (as_it_is := recovery._dispatch(guess)):
                yield as_it_is
            yield from recovery._repaired(
                guess, priorities(recovery.pseudo, self.problem.fleet, name != "cti")
            )

    def _dived(self) -> "Recovery":
        """Round the largest undecided units, price again so that the others adapt, and repeat."""
        problem, pseudo, prices = self.problem, self.pseudo, self._prices
        thermal, size = ThermalAgents(problem.fleet), problem.fleet.units["maximum"]
        deadline = self.effort.deadline or Deadline()
        for _ in range(_DIVING_ROUNDS):
            undecided = pseudo.undecided[: self._count]
            (open_units,) = undecided.any(axis=1).nonzero()
            if not len(open_units) or deadline.has_passed:
                break
            rounded = open_units[np.argsort(-size[open_units], kind="stable")][
                : ceil(len(open_units) * _DIVING_SHARE)
            ]
            pattern = pseudo.on[pseudo.nearest()[rounded]]
            thermal.forced[rounded] = np.where(undecided[rounded], pattern, thermal.forced[rounded])
            dual = SpatialDual(problem, thermal, prices)
            *_, state = dual.solve(_DIVING_ACCURACY, _DIVING_CALLS, deadline)
            pseudo, prices = dual.pseudo_schedule(), dual.prices(state.centre)
        return Recovery(problem, self._thermal, pseudo, prices, self.effort)

    def frozen(self, on: Bools) -> Frozen | None:
        """In a large fleet, most units gave one and the same answer, and need not be dispatched again."""
        if self._count <= _FREEZE_ABOVE_UNITS:
            return None
        agreed = self.pseudo.unanimous[: self._count] & (on == self.pseudo.on[self._nearest]).all(axis=1)
        return Frozen(agreed, on, self.pseudo.output[self._nearest])

    def _repaired(self, on: Bools, ranking: Ints) -> Iterator[Candidate]:
        """An envelope ignores ramps across periods, so what a dispatch misses is asked for on top."""
        problem = self.problem
        needs = Needs(*problem.thermal_range, problem.reserve)
        for _ in range(_REPAIR_ROUNDS):
            on = repair(problem.fleet, on, ranking, needs, self._reschedule)
            if (candidate := self._dispatch(on)) is None:
                return
            yield candidate
            if candidate.is_feasible:
                return
            envelope = problem.fleet.envelope(on)
            spare = envelope.most_with_reserve.sum(axis=0) - needs.least
            needs = Needs(
                needs.least,
                np.where(candidate.over > 0, envelope.least.sum(axis=0) - candidate.over, needs.most),
                np.where(candidate.short > 0, spare + candidate.short, needs.reserve),
            )

    def _dispatch(self, on: Bools) -> Candidate | None:
        if (key := on.tobytes()) not in self._dispatched:
            frozen = self.frozen(on)
            candidate = dispatch(self.problem, on, frozen, self.effort.gap).candidate
            if frozen and not (candidate and candidate.is_feasible):
                candidate = dispatch(self.problem, on, None, self.effort.gap).candidate
            self._dispatched[key] = candidate
        return self._dispatched[key]

    def _reschedule(self, unit: int, forced: Ints) -> Bools | None:
        answer = self._thermal.answer_forced(np.array([unit]), forced[None], self._energy, self._reserve)
        return answer.on[0] if answer.bound[0] < np.inf else None

    def _recombined(self) -> Bools | None:
        problem, pseudo = self.problem, self.pseudo

        def tie(programme: Programme, weight: Ints) -> None:
            rows = add_system(programme, problem, problem.demand, problem.reserve, is_elastic=True)
            programme.extend(rows.balance, [(pseudo.output, weight[:, None])])
            programme.extend(rows.reserve, [(pseudo.reserve, weight[:, None])])

        blend = recombine(pseudo, tie, self.effort)
        return None if blend is None else blend.commitment[: self._count] > 0.5

    def flip_costs(self) -> tuple[Bools, Floats]:
        """The units' best statuses, and by how much the dual value rises if one of them is ruled out."""
        best = self._thermal.answer(self._energy, self._reserve)
        everyone, costs = np.arange(self._count), np.empty(best.on.shape)
        for t in range(best.on.shape[1]):
            forced = np.full(best.on.shape, -1)
            forced[:, t] = ~best.on[:, t]
            costs[:, t] = (
                self._thermal.answer_forced(everyone, forced, self._energy, self._reserve).bound - best.bound
            )
        return best.on, costs
