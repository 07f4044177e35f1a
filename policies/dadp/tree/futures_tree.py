"""A small tree that stands for the chain's many futures.

In each period the branches share out the chain's distribution: each holds a band of the last period's states, from the
lightest to the heaviest, and meets all that the next move can bring from there. So the chance of every level of demand
is kept, tails and all. Which band a branch holds follows a slow drift, up or down after each fork.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.policies.baselines.recommitment.forecast_errors import between_quantiles, shares_between
from ucsim.policies.dadp.tree.records import TreeNodes
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_LOW, net_demand

_PERSISTENCE = 0.95  # of the drift, over a period
# Outcomes are cut at these quantiles. They are finer at the top, where shortage is decided.
_QUANTILES = np.array([0, 0.1, 0.35, 0.65, 0.85, 0.94, 0.98, 0.995, 1])
_ROOT_QUANTILES = np.interp(np.arange(25) / 3, np.arange(9), _QUANTILES)


class TreeShape(NamedTuple):
    parent: Ints
    period: Ints
    band: Floats
    """By [node, 2]: the quantiles between which it lies."""


class FuturesTree(NamedTuple):
    nodes: TreeNodes
    before: Floats
    """By [node, state]: the chain's distribution before the node's period."""
    after: Floats
    net: Floats
    """By node: the expected net demand."""


@lru_cache(256)
def tree_shape(periods: int, forks: tuple[tuple[int, int], ...]) -> TreeShape:
    """`forks` has the period of each, and its number of branches."""
    parents, bands, drift, push, first = [np.array([-1])], [np.array([[0.0, 1.0]])], np.zeros(1), np.zeros(1), 0
    ends = dict(zip((period for period, _ in forks), [*(period for period, _ in forks[1:]), periods], strict=False))
    for period in range(1, periods):
        ways = dict(forks).get(period, 1)
        parent = np.arange(len(drift)).repeat(ways)
        if ways > 1:
            sides = np.arange(ways) - (ways - 1) / 2
            push = np.tile(sides / sides.std(), len(drift)) / np.sqrt(min(ends[period], periods) - period)
        parents.append(first + parent)
        first, drift = first + len(drift), _PERSISTENCE * drift[parent] + push
        bands.append((drift.argsort(kind="stable").argsort()[:, None] + (0, 1)) / len(drift))
    return TreeShape(np.concatenate(parents), np.arange(periods).repeat(list(map(len, parents))), np.vstack(bands))


def futures_tree(belief: Belief, shape: TreeShape, trips: tuple[Floats, Floats]) -> FuturesTree:
    """`trips` are the MW that a period may lose, and their chances."""
    chain, period, coming = belief.chain, shape.period, belief.coming()
    ahead = belief.period + period
    marginal, strain = belief.distribution(period[-1] + 1)[period[1:] - 1], chain.strain[ahead[1:] - 1]
    banded = shares_between(strain, marginal, shape.band[1:])[:, 0]
    before = np.vstack([np.arange(marginal.shape[1]) == belief.state, banded])
    before /= before.sum(axis=1, keepdims=True)
    after = np.einsum("ns,nst->nt", before, chain.transition[ahead])
    after[0] = belief.distribution(1)[0]
    conditions = chain.conditions[ahead]
    mean = after[:, None] @ conditions
    conditions = mean + _sharpness(belief) * (conditions - mean)
    root = _outcomes(coming.conditions[None], coming.chance[None], trips, _ROOT_QUANTILES)
    later = _outcomes(conditions[1:], after[1:], trips, _QUANTILES)
    need, odds = (np.concatenate(parts) for parts in zip(root, later, strict=True))
    first = np.append(0, len(root[1]) + (len(_QUANTILES) - 1) * np.arange(len(period)))
    first_node = np.searchsorted(period, np.arange(period[-1] + 2))
    nodes = TreeNodes(shape.parent, period, first_node, np.diff(shape.band)[:, 0], first, need, need.T.copy(), odds)
    return FuturesTree(nodes, before, after, net_demand(mean[:, 0]))


def _sharpness(belief: Belief) -> float:
    """Each later hour will have a forecast of its own too, so much narrower than the chain's move as this one's is."""
    finer, coarse = belief.forecast(1).deviation[0], belief._replace(hour_ahead=None).forecast(1).deviation[0]
    return float(finer / coarse) if finer < coarse else 1.0


def _outcomes(
    conditions: Floats, chance: Floats, trips: tuple[Floats, Floats], quantiles: Floats
) -> tuple[Floats, Floats]:
    """From conditions by [node, outcome]: the `need` and `odds` of so many for each node, one node after another."""
    lost, odds = trips
    if len(lost) > 1:
        conditions, chance = np.tile(conditions, (1, len(lost), 1)), np.hstack([each * chance for each in odds])
        conditions[..., DEMAND] += lost.repeat(chance.shape[1] // len(lost))
    conditions, chance = between_quantiles(conditions, chance, quantiles)
    return (conditions[..., DEMAND, None] - conditions[..., RENEWABLE_LOW:]).reshape(-1, 2), chance.ravel()
