"""The agents' answers behind a bundle's cuts."""

import numpy as np

from ucsim.agents.scheduling.answers import Answers
from ucsim.arrays import Floats, Ints
from ucsim.planners.pseudo_schedule import PseudoSchedule
from ucsim.solvers.cuts import Cuts

_PRUNE_EVERY = 20


class AnswerArchive:
    """Agents are dealt into groups, and each group is one component of the bundle."""

    def __init__(self, group: Ints) -> None:
        self.group = group
        self._answers: dict[int, Answers] = {}
        self._order = np.argsort(group, kind="stable")
        self._first = np.flatnonzero(np.diff(group[self._order], prepend=-1))

    def totals(self, by_agent: Floats) -> Floats:
        return np.add.reduceat(by_agent[self._order], self._first)

    def keep(self, call: int, answers: Answers, cuts: Cuts) -> None:
        if call % _PRUNE_EVERY == 0:
            self._answers = {kept: self._answers[kept] for kept in cuts.calls_in_use()}
        self._answers[call] = answers

    def pseudo_schedule(self, cuts: Cuts) -> PseudoSchedule:
        """Equal answers of an agent are merged."""
        mixes = cuts.mixes()
        rows: dict[tuple[int, bytes], tuple[int, int]] = {}
        weights: dict[tuple[int, bytes], float] = {}
        for agent, group in enumerate(self.group.tolist()):
            for call, weight in mixes[group].items():
                answers = self._answers[call]
                figures = np.append(answers.output[agent], answers.cost[agent])
                key = agent, answers.on[agent].tobytes() + _leading_digits(figures)
                rows[key], weights[key] = (agent, call), weights.get(key, 0.0) + weight
        picked = Answers.joined([self._answers[call].picked(slice(i, i + 1)) for i, call in rows.values()])
        return PseudoSchedule(np.array([agent for agent, _ in rows]), np.array(list(weights.values())), picked)


def _leading_digits(figures: Floats) -> bytes:
    """The same for figures that differ by rounding alone."""
    mantissa, exponent = np.frexp(figures)
    return np.asarray(np.ldexp(mantissa.round(10), exponent) + 0.0).tobytes()


def dealt_by_merit(cost_per_mwh: Floats, groups: int) -> Ints:
    """Neighbours in the merit order go to different groups, as they are marginal at the same time."""
    group = np.empty(len(cost_per_mwh), dtype=np.int64)
    group[np.argsort(cost_per_mwh, kind="stable")] = np.arange(len(group)) % groups
    return group
