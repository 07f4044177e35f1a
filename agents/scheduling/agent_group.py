"""All of a problem's agents, asked together and spread over a pool's workers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ucsim.agents.scheduling.answers import Agents, Answers
from ucsim.agents.scheduling.plant_agents import DISCRETE_GAP, plant_agents
from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.arrays import Floats, Ints
from ucsim.formulation.problem import Problem
from ucsim.workers.pool import Pool, RemoteObject


class AgentGroup:
    """Several groups of agents asked as one. Their answers are joined in the members' order."""

    def __init__(self, members: Sequence[Agents]) -> None:
        self._members = members
        self._ends = np.cumsum([len(member) for member in members])

    def __len__(self) -> int:
        return int(self._ends[-1])

    def answer(self, energy: Floats, reserve: Floats) -> Answers:
        prices = np.split(energy, self._ends[:-1]) if len(energy) > 1 else [energy] * len(self._members)
        return Answers.joined(
            [member.answer(member_prices, reserve) for member, member_prices in zip(self._members, prices, strict=True)]
        )


def agents_of(problem: Problem, discrete_gap: float = DISCRETE_GAP, share: Ints | None = None) -> AgentGroup:
    """The agents of the thermal units, then of the plants. `share` picks some of them, by rising index."""
    unit_count = len(problem.fleet.units)
    share = np.arange(unit_count + len(problem.plants)) if share is None else share
    plants = tuple(problem.plants[index - unit_count] for index in share[share >= unit_count])
    return AgentGroup(
        [
            ThermalAgents(problem.fleet.subset(share[share < unit_count])),
            *plant_agents(plants, problem.scale, discrete_gap),
        ]
    )


class _AgentHost:
    """What one worker holds: the agents of each share that it has been asked about."""

    def __init__(self, problem: Problem, discrete_gap: float) -> None:
        self._problem, self._discrete_gap = problem, discrete_gap
        self._groups: dict[bytes, AgentGroup] = {}

    def answer(self, share: Ints, energy: Floats, reserve: Floats) -> Answers:
        if share.tobytes() not in self._groups:
            self._groups[share.tobytes()] = agents_of(self._problem, self._discrete_gap, share)
        return self._groups[share.tobytes()].answer(energy, reserve)


class RemoteAgentGroup:
    """Agents on a pool's workers. Each worker keeps the same ones, so their hot starts do not depend on timing."""

    def __init__(self, remote: RemoteObject, count: int, workers: int) -> None:
        self._remote = remote
        self._shares = [np.arange(first, count, workers) for first in range(min(workers, count))]
        self._order = np.concatenate(self._shares).argsort()

    def __len__(self) -> int:
        return len(self._order)

    def answer(self, energy: Floats, reserve: Floats) -> Answers:
        calls = [(share, energy[share] if len(energy) > 1 else energy, reserve) for share in self._shares]
        return Answers.joined(list(self._remote.map(_AgentHost.answer, calls))).picked(self._order)


@contextmanager
def remote_agents(problem: Problem, pool: Pool, discrete_gap: float = DISCRETE_GAP) -> Iterator[Agents]:
    with pool.host(_AgentHost, problem, discrete_gap) as remote:
        yield RemoteAgentGroup(remote, len(problem.fleet.units) + len(problem.plants), pool.size)
