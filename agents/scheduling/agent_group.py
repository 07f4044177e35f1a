"""All of a problem's agents, asked together and spread over a pool's workers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ucsim.agents.scheduling.answers import Agents, Answers, UnitTerms
from ucsim.agents.scheduling.plant_agents import DISCRETE_GAP, PlantAgent
from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.arrays import Ints
from ucsim.formulation.problem import Problem
from ucsim.workers.pool import Pool, RemoteObject


class AgentGroup:
    """Several groups of agents asked as one. Their answers are joined in the members' order."""

    def __init__(self, members: Sequence[Agents]) -> None:
        self._members = members
        ends = np.cumsum([len(member) for member in members])
        self._agents = np.split(np.arange(ends[-1]), ends[:-1])

    def __len__(self) -> int:
        return sum(map(len, self._members))

    def answer(self, terms: UnitTerms) -> Answers:
        asked = zip(self._members, self._agents, strict=True)
        return Answers.joined([member.answer(terms.picked(agents)) for member, agents in asked])


def agents_of(problem: Problem, discrete_gap: float = DISCRETE_GAP, share: Ints | None = None) -> AgentGroup:
    """The agents of the thermal units, then of the plants. `share` picks some of them, by rising index."""
    unit_count = len(problem.fleet.units)
    share = np.arange(unit_count + len(problem.plants)) if share is None else share
    plants = tuple(problem.plants[index - unit_count] for index in share[share >= unit_count])
    return AgentGroup(
        [
            ThermalAgents(problem.fleet.subset(share[share < unit_count])),
            *(PlantAgent(plant, problem.scale, discrete_gap) for plant in plants),
        ]
    )


class _AgentHost:
    """What one worker holds: the agents of each share that it has been asked about."""

    def __init__(self, problem: Problem, discrete_gap: float) -> None:
        self._problem, self._discrete_gap = problem, discrete_gap
        self._groups: dict[bytes, AgentGroup] = {}

    def answer(self, share: Ints, terms: UnitTerms) -> Answers:
        if share.tobytes() not in self._groups:
            self._groups[share.tobytes()] = agents_of(self._problem, self._discrete_gap, share)
        return self._groups[share.tobytes()].answer(terms)


class RemoteAgentGroup:
    """Agents on a pool's workers. Each worker keeps the same ones, so their hot starts do not depend on timing."""

    def __init__(self, remote: RemoteObject, count: int, workers: int) -> None:
        self._remote = remote
        self._shares = [np.arange(first, count, workers) for first in range(min(workers, count))]
        self._order = np.concatenate(self._shares).argsort()

    def __len__(self) -> int:
        return len(self._order)

    def answer(self, terms: UnitTerms) -> Answers:
        calls = [(share, terms.picked(share)) for share in self._shares]
        return Answers.joined(list(self._remote.map(_AgentHost.answer, calls))).picked(self._order)


@contextmanager
def remote_agents(problem: Problem, pool: Pool, discrete_gap: float = DISCRETE_GAP) -> Iterator[Agents]:
    with pool.host(_AgentHost, problem, discrete_gap) as remote:
        yield RemoteAgentGroup(remote, len(problem.fleet.units) + len(problem.plants), pool.size)
