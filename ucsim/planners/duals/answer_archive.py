"""The agents' answers at each oracle call, kept so that the bundle's weights can blend them into a schedule."""

import numpy as np

from ucsim.agents.scheduling.answers import Answers
from ucsim.arrays import Floats, Ints
from ucsim.planners.duals.pseudo_schedule import PseudoSchedule
from ucsim.solvers.cuts import Cuts

_PRUNE_EVERY = 20


class AnswerArchive:
    """`group` gives each agent's group. The bundle models each group's part of the dual function with separate cuts."""

    def __init__(self, group: Ints) -> None:
        self.group = group
        self._answers: dict[int, Answers] = {}
        self._order = np.argsort(group, kind="stable")
        self._first = np.flatnonzero(np.diff(group[self._order], prepend=-1))

    def totals(self, by_agent: Floats) -> Floats:
        """Sum over the agents of each group."""
        return np.add.reduceat(by_agent[self._order], self._first)

    def keep(self, call: int, answers: Answers, cuts: Cuts) -> None:
        """Store a call's answers. Now and then, drop the answers that no cut refers to any more."""
        if call % _PRUNE_EVERY == 0:
            self._answers = {kept: self._answers[kept] for kept in cuts.calls_in_use()}
        self._answers[call] = answers

    def pseudo_schedule(self, cuts: Cuts) -> PseudoSchedule:
        """The answers under the bundle's present weights. Equal answers of an agent are merged."""
        mixes = cuts.mixes()
        keys: dict[tuple[int, int], bytes] = {}
        for call in set().union(*(mixes[group] for group in set(self.group.tolist()))):
            (agents,) = np.array([call in mix for mix in mixes])[self.group].nonzero()
            for agent, row in zip(agents.tolist(), _keys(self._answers[call], agents), strict=True):
                keys[agent, call] = row.tobytes()
        rows: dict[tuple[int, bytes], tuple[int, int]] = {}
        weights: dict[tuple[int, bytes], float] = {}
        for agent, group in enumerate(self.group.tolist()):
            for call, weight in mixes[group].items():
                key = agent, keys[agent, call]
                rows[key] = (agent, call)
                weights[key] = weights.get(key, 0.0) + weight
        picked = Answers.joined([self._answers[call].picked(slice(i, i + 1)) for i, call in rows.values()])
        return PseudoSchedule(np.array([agent for agent, _ in rows]), np.array(list(weights.values())), picked)


def _keys(answers: Answers, agents: Ints) -> Floats:
    """A row for each agent, equal for answers that differ by rounding alone. Adding 0.0 turns −0.0 into 0.0."""
    parts = (answers.on, answers.output, answers.cost)
    mantissa, exponent = np.frexp(np.hstack([part[agents].reshape(len(agents), -1) for part in parts]))
    return np.asarray(np.ldexp(mantissa.round(10), exponent) + 0.0)


def groups_by_merit(cost_per_mwh: Floats, groups: int) -> Ints:
    """A group for each agent. Neighbours in the merit order are marginal together, so they go to different groups."""
    group = np.empty(len(cost_per_mwh), dtype=np.int64)
    group[np.argsort(cost_per_mwh, kind="stable")] = np.arange(len(group)) % groups
    return group
