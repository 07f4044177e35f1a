"""The futures on which advice is weighed, and `dadp` played through them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.harness.advising.situation import Situation
from ucsim.harness.statistics import Estimate, expected_cost
from ucsim.model.case import Case
from ucsim.policies.dadp.luck import Luck
from ucsim.policies.dadp.policy import FREE, DadpPolicy
from ucsim.policies.dadp.tree.tree_policy import TreeDadp, lowered
from ucsim.policies.episode import Player
from ucsim.scenarios.events import Episodes, Events, Outages
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.settlement import Outcome
from ucsim.sim.simulator import Observation, Simulator

_WORK = 12_000  # periods of a small fleet on one bus
_UNITS_TO_DOUBLE, _NETWORK_WORK = 100, 3
_FEWEST, _MOST = 32, 2000


@dataclass(frozen=True)
class Futures:
    events: list[Events]
    chance: Floats
    is_every_path: bool

    @staticmethod
    def of(situation: Situation, count: int | None, seed: int) -> "Futures":
        """With no `count`: every path if there are few and no unit can fail, or else as many as are quick to play."""
        case, periods = situation.case, situation.periods
        most = int(np.clip(affordable_periods(case) // periods, _FEWEST, _MOST))
        if count is None and not Outages.of(case) and (every := MarkovDemand.of(case).every_path(periods, most)):
            return Futures([Events(path) for path in every[0]], every[1], True)
        drawn = Episodes.sample(case, seed, count or most)
        return Futures([drawn[n] for n in range(len(drawn))], np.full(len(drawn), 1 / len(drawn)), False)

    def first(self, count: int) -> "Futures":
        if self.is_every_path or count >= len(self.events):
            return self
        return Futures(self.events[:count], np.full(count, 1 / count), False)

    def mean(self, by_future: Floats | Bools) -> Floats:
        total = np.tensordot(self.chance, by_future, 1)
        # Summed in the same order, a certainty comes to exactly 1.
        return np.asarray(total / np.tensordot(self.chance, np.ones(by_future.shape), 1))

    def quantiles(self, by_future: Floats, levels: tuple[float, ...]) -> Floats:
        return np.asarray(np.quantile(by_future, levels, axis=0, weights=self.chance, method="inverted_cdf"))

    def expected(self, costs: Floats, luck: Floats) -> Estimate:
        chance = self.chance if self.is_every_path else None
        return expected_cost(costs, luck, chance, self.events[0].available is not None)


def affordable_periods(case: Case) -> int:
    """How many can be played in some ten seconds. It is counted, and not timed, so that an answer can be repeated."""
    return int(_WORK / (1 + len(case.units) / _UNITS_TO_DOUBLE) / (_NETWORK_WORK if case.network else 1))


class PlayedPeriod(NamedTuple):
    outcome: Outcome
    luck: float
    after: Observation


class FirstMove(NamedTuple):
    request: Bools
    ceiling: Floats | None
    """The most that each unit may give in the first period, if it is to stop as planned."""


class HeldDadp:
    """`dadp` looking one step ahead, with the requests that are settled by [period, unit]."""

    def __init__(self, policy: DadpPolicy, holds: Ints, first_ceiling: Floats | None) -> None:
        self._policy, self._holds, self._ceiling = policy, holds, first_ceiling

    def dispatch(self, observation: Observation) -> Floats | None:
        return self._policy.dispatch(self._for_stops(observation))

    def flows(self, observation: Observation) -> Floats:
        return self._policy.flows(self._for_stops(observation))

    def _for_stops(self, observation: Observation) -> Observation:
        if observation.period or self._ceiling is None:
            return observation
        return lowered(self._policy, observation, self._ceiling)

    def commit(self, observation: Observation) -> Bools:
        held = self._holds[observation.period]
        return self._policy.commit(observation, held=None if (held == FREE).all() else held)


class FuturePlayer:
    def __init__(self, case: Case, policy: DadpPolicy, judge: DadpPolicy, tree: TreeDadp | None) -> None:
        """The `judge` knows only the periods that are advised on. Its values measure luck, and the cost to go.

        A `tree` makes the first move. It is too slow to play the futures.
        """
        self.simulator, self.policy, self.judge, self._luck = Simulator(case), policy, judge, Luck(judge.values)
        self.start, self._tree = self.simulator.observe(), tree

    @property
    def was_wanted(self) -> Bools:
        """Whether each unit is on at the start, or ordered to start."""
        return self.start.on | (self.start.fleet.pending > 0)

    def wanted_after(self, request: Bools) -> Bools:
        """The same, after this first request."""
        return self.simulator.settlement.commit(self.start.fleet, self.start.plants, request, 0).is_wanted

    def first_move(self, situation: Situation, held: Ints) -> FirstMove:
        """It is made as in a backtest, from the forecast of the hour ahead."""
        observation = replace(self.start, hour_ahead=situation.hour_ahead)
        if self._tree is None:
            return FirstMove(self.policy.commit(observation, held=held), None)
        self._tree.reset()
        return FirstMove(self._tree.commit(observation, held), self._tree.last and self._tree.last.ceiling)

    def steps(self, events: Events, holds: Ints, periods: int, ceiling: Floats | None) -> Iterator[PlayedPeriod]:
        simulator, before = self.simulator, self.start
        simulator.reset()
        player = Player(simulator, HeldDadp(self.policy, holds, ceiling), "full")
        for _ in range(periods):
            outcome = player.play_period(events)
            luck = self._luck.of(player.decision(before, outcome), simulator.demand_state, simulator.fleet.available)
            before = simulator.observe()
            yield PlayedPeriod(outcome, luck, before)
