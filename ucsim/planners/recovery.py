"""From prices and a pseudo-schedule to feasible schedules."""

from collections.abc import Iterator, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from ucsim.agents.scheduling.answers import Agents, Answers, UnitTerms
from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.fleet import FREE
from ucsim.formulation.milp import FixedAgents, MilpResult, dispatch
from ucsim.formulation.plant_rows import Operation
from ucsim.formulation.problem import Candidate, Problem
from ucsim.formulation.system_rows import add_coupling, add_system
from ucsim.planners.best_so_far import keeps_patterns
from ucsim.planners.duals.multipliers import MarketPrices
from ucsim.planners.duals.pseudo_schedule import PseudoSchedule
from ucsim.planners.duals.spatial import SpatialDual
from ucsim.planners.heuristics import CapacityNeeds, Heuristic, priorities, recombine, repair
from ucsim.planners.top_up import topped_up
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import StoppingRule
from ucsim.solvers.programme import Programme

_REPAIR_ROUNDS = 4
_LARGE_FLEET = 150


class _Dive(NamedTuple):
    rounds: int
    share: float
    """The share of the undecided units that each round fixes."""
    calls: int
    """The most oracle calls with which each round solves the dual again."""
    accuracy: float


_QUICK_DIVE = _Dive(12, 0.3, 15, 3e-4)
_CAREFUL_DIVES = (_Dive(20, 0.3, 30, 3e-5), _Dive(40, 0.15, 40, 1e-5))


class Recovery:
    """The heuristics that round one pseudo-schedule and dispatch the result.

    `prices` are the final prices of the dual. Their `energy` is by period, or by [agent, period].
    """

    def __init__(self, problem: Problem, pseudo: PseudoSchedule, prices: MarketPrices, stopping: StoppingRule) -> None:
        self.problem, self.pseudo, self.stopping = problem, pseudo, stopping
        self.count = len(problem.fleet.units)
        self._thermal, self._prices = ThermalAgents(problem.fleet), prices
        self._terms = prices.terms(problem)
        self._dispatched: dict[bytes, MilpResult] = {}

    def candidates(self, heuristics: Sequence[Heuristic]) -> Iterator[Candidate]:
        for name in heuristics:
            if name == "dive" and self.problem.coupling:
                continue
            recovery = self._dived(_QUICK_DIVE) if name == "dive" else self
            guess = self._recombined() if name == "recombine" else recovery.pseudo.rounded()
            if guess is not None:
                ranking = priorities(recovery.pseudo, self.problem.fleet, by_period=name != "cti")
                yield from recovery._repaired(guess, ranking)

    def careful_candidates(self) -> Iterator[Candidate]:
        """Candidates from slower dives. They run only in a large fleet, where they are far quicker than a MILP."""
        if self.count <= _LARGE_FLEET or self.problem.is_coupled:
            return
        for dive in _CAREFUL_DIVES:
            pseudo = self._dived(dive).pseudo
            recovery = Recovery(self.problem, pseudo, self._prices, self.stopping)
            yield from recovery._repaired(pseudo.rounded(), priorities(pseudo, self.problem.fleet, by_period=True))

    def kept_plants(self, guess: PseudoSchedule) -> dict[int, Operation]:
        """The operations in `guess` of the plants that a dispatch cannot move. `guess` must be feasible for them."""
        others = range(len(guess.commitment) - self.count)
        return {j: guess.operation(self.count + j) for j in others if not self.problem.can_dispatch(j)}

    def frozen(self, on: Bools, plants: dict[int, Operation]) -> FixedAgents:
        """The agents to keep out of a dispatch: the given plants, and in a large fleet the units with one answer."""
        if self.count <= _LARGE_FLEET or self.problem.is_coupled:
            return FixedAgents.only(plants, on.shape)
        pseudo, units = self.pseudo, slice(self.count)
        agreed = pseudo.unanimous[units] & (on == (pseudo.commitment[units] > 0.5)).all(axis=1)
        return FixedAgents(agreed, on, pseudo.answers.output[pseudo.nearest()[units]], plants)

    def flip_costs(self) -> tuple[Bools, Floats]:
        """The units' best statuses, and by how much the dual value rises if one of them is ruled out."""
        best = self._thermal.answer(self._terms)
        all_units, costs = np.arange(self.count), np.empty(best.on.shape)
        for t in range(best.on.shape[1]):
            forced = np.full(best.on.shape, FREE)
            forced[:, t] = ~best.on[:, t]
            costs[:, t] = self._thermal.answer_forced(all_units, forced, self._terms).bound - best.bound
        return best.on, costs

    def _dived(self, dive: _Dive) -> "Recovery":
        """Round the largest undecided units, price again so that the others adapt, and repeat."""
        problem, pseudo, prices = self.problem, self.pseudo, self._prices
        thermal, size = ThermalAgents(problem.fleet), problem.fleet.units["maximum"]
        agents: Agents = _WithOthers(thermal, pseudo) if len(pseudo.commitment) > self.count else thermal
        deadline = self.stopping.deadline or Deadline()
        prices = _without_shifts(problem, prices)
        for _ in range(dive.rounds):
            undecided = pseudo.undecided[: self.count]
            open_units = np.flatnonzero(undecided.any(axis=1))
            if not len(open_units) or deadline.has_passed:
                break
            largest = open_units[np.argsort(-size[open_units], kind="stable")]
            rounded = largest[: ceil(len(largest) * dive.share)]
            pattern = pseudo.answers.on[pseudo.nearest()[rounded]]
            thermal.forced[rounded] = np.where(undecided[rounded], pattern, thermal.forced[rounded])
            dual = SpatialDual(problem, agents, prices)
            *_, state = dual.solve(dive.accuracy, dive.calls, deadline)
            pseudo, prices = dual.pseudo_schedule(), dual.prices(state.centre)
        return Recovery(problem, pseudo, prices, self.stopping)

    def _repaired(self, guess: PseudoSchedule, ranking: Ints) -> Iterator[Candidate]:
        """Repair the guess's commitment and dispatch it, for a few rounds or until it is feasible."""
        problem = self.problem
        on = guess.commitment[: self.count] > 0.5
        # Where imbalance has a price or plants can step in, the guess as it is may beat any repair.
        if (problem.plants or problem.lines or not problem.balance_is_hard) and (
            unrepaired := self._solved(on, guess).candidate
        ):
            yield unrepaired
        if problem.lines or any(row.tiers for row in problem.requirements):
            yield from self._topped_up(on, guess)
        needs = self._thermal_needs(guess)
        for _ in range(_REPAIR_ROUNDS):
            on = repair(problem.fleet, on, ranking, needs, self._reschedule)
            if (candidate := self._solved(on, guess).candidate) is None:
                return
            yield candidate
            if candidate.is_feasible:
                return
            needs = self._raised_needs(needs, on, candidate)

    def _topped_up(self, on: Bools, guess: PseudoSchedule) -> Iterator[Candidate]:
        """A priority list sees neither lines nor priced requirements. So with those, first start the units that pay."""
        last = self._solved(on, guess)
        for _ in range(_REPAIR_ROUNDS):
            if last.candidate is None:
                return
            better = self._solved(topped_up(self.problem, last, self._thermal, self._terms.energy), guess)
            if better.candidate is None or better.candidate.cost >= last.candidate.cost:
                return
            yield better.candidate
            last = better

    def _thermal_needs(self, guess: PseudoSchedule) -> CapacityNeeds:
        """What the units must cover if renewables may be curtailed, and other plants run as in the guess."""
        problem = self.problem
        least, most = problem.free_range
        for output in guess.blend(guess.answers.output)[self.count :]:
            least, most = least - output, most - output
        return CapacityNeeds(least, most, problem.requirements.room_needed, problem.sizes.slack_mw)

    def _raised_needs(self, needs: CapacityNeeds, on: Bools, dispatched: Candidate) -> CapacityNeeds:
        """An envelope takes each period alone, so a dispatch can still miss. The next repair covers that miss too."""
        envelope = self.problem.fleet.envelope(on)
        spare = envelope.most_with_reserve.sum(axis=0) - needs.least
        short = dispatched.short + dispatched.overload
        return needs._replace(
            most=np.where(dispatched.over > 0, envelope.least.sum(axis=0) - dispatched.over, needs.most),
            reserve=np.where(short > 0, spare + short, needs.reserve),
        )

    def _solved(self, on: Bools, guess: PseudoSchedule) -> MilpResult:
        """A cached dispatch. If fixing some units leaves no feasible one, all of them are dispatched."""
        plants, like = self.kept_plants(guess), self._lawful_outputs(on, guess)
        key = on.tobytes() + b"".join(operation.output.tobytes() for operation in plants.values())
        key += b"" if like is None else like.tobytes()
        if key not in self._dispatched:
            frozen = self.frozen(on, plants)
            result = dispatch(self.problem, on, frozen, self.stopping.gap, like)
            if frozen.units.any() and not (result.candidate and result.candidate.is_feasible):
                result = dispatch(self.problem, on, FixedAgents.only(plants, on.shape), self.stopping.gap, like)
            movable = [j for j in plants if j < len(self.problem.plants)]
            if result.candidate is None and self.problem.lines and movable:  # the lines may not feed a fixed pump
                plants = {j: operation for j, operation in plants.items() if j not in movable}
                result = dispatch(self.problem, on, FixedAgents.only(plants, on.shape), self.stopping.gap, like)
            self._dispatched[key] = result
        return self._dispatched[key]

    def _lawful_outputs(self, on: Bools, guess: PseudoSchedule) -> Floats | None:
        """Outputs whose patterns a dispatch keeps: the guess's, or a unit's best for statuses that were repaired."""
        if not keeps_patterns(self.problem):
            return None
        output = guess.blend(guess.answers.output)[: self.count]
        (repaired,) = (on != (guess.commitment[: self.count] > 0.5)).any(axis=1).nonzero()
        forced = on[repaired].astype(np.int64)
        output[repaired] = self._thermal.answer_forced(repaired, forced, self._terms).output
        return output

    def _reschedule(self, unit: int, forced: Ints) -> Bools | None:
        answer = self._thermal.answer_forced(np.array([unit]), forced[None], self._terms)
        return answer.on[0] if answer.bound[0] < np.inf else None

    def _recombined(self) -> PseudoSchedule | None:
        problem, pseudo = self.problem, self.pseudo

        def add_system_rows(programme: Programme, weight: Ints) -> None:
            rows = add_system(programme, problem, problem.demand, problem.requirements.needed, is_elastic=True)
            programme.extend(rows.balance, [(pseudo.answers.output, weight[:, None])])
            counted = pseudo.answers.counted(problem.requirements, pseudo.agent)
            programme.extend(rows.requirements[:, None], [(counted, weight[:, None])])
            if problem.is_coupled:
                output = programme.variables(pseudo.commitment.shape, -np.inf, np.inf)
                blended = programme.rows(output.shape, [(-1.0, output)], 0, 0)
                programme.extend(blended[pseudo.agent], [(pseudo.answers.output, weight[:, None])])
                add_coupling(programme, problem, output, rows, is_elastic=True)

        return recombine(pseudo, add_system_rows, problem.scale, self.stopping)


def _without_shifts(problem: Problem, prices: MarketPrices) -> MarketPrices:
    """From the agents' own energy prices to the system's, as far as the lines' prices explain the difference."""
    energy = np.atleast_2d(prices.energy)
    if problem.lines and prices.lines:
        energy = energy - problem.lines.congestion(prices.lines)[problem.lines.agent_bus]
    return prices._replace(energy=energy.mean(axis=0))


class _WithOthers:
    """The agents of a dive. Thermal units answer as usual; each other agent picks the best of its earlier answers."""

    def __init__(self, thermal: ThermalAgents, pseudo: PseudoSchedule) -> None:
        is_other = pseudo.agent >= len(thermal)
        self._thermal = thermal
        self._agent = pseudo.agent[is_other]
        self._known = pseudo.answers.picked(is_other)

    def __len__(self) -> int:
        return int(self._agent[-1]) + 1

    def answer(self, terms: UnitTerms) -> Answers:
        value = self._known.value(terms.picked(self._agent))
        order = np.lexsort((value, self._agent))
        best = order[np.unique(self._agent[order], return_index=True)[1]]
        chosen = self._known._replace(bound=value).picked(best)
        return Answers.joined([self._thermal.answer(terms), chosen])
