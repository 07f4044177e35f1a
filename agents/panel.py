"""All of a problem's agents, asked together and spread over a pool's workers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ucsim.agents.pool import Hosted, Pool
from ucsim.agents.protocol import Agents, Answers
from ucsim.model.arrays import Floats


class Panel:
    """It is `Agents` itself: the members' answers, one after another."""

    def __init__(self, members: Sequence[Agents], hosted: Hosted | None = None) -> None:
        self._members, self._hosted = list(members), hosted
        self._ends = np.cumsum([len(member) for member in members])

    def __len__(self) -> int:
        return int(self._ends[-1])

    def answer(self, energy: Floats, reserve: Floats) -> Answers:
        prices = np.split(energy, self._ends[:-1]) if len(energy) > 1 else [energy] * len(self._members)
        calls = [(index, own, reserve) for index, own in enumerate(prices)]
        if self._hosted is None:
            return Answers.joined([_ask(self._members, *call) for call in calls])
        return Answers.joined(list(self._hosted.map(_ask, calls)))


def _ask(members: list[Agents], index: int, energy: Floats, reserve: Floats) -> Answers:
    return members[index].answer(energy, reserve)


@contextmanager
def hosted_panel(members: Sequence[Agents], pool: Pool) -> Iterator[Panel]:
    with pool.host(list, members) as hosted:
        yield Panel(members, hosted)
