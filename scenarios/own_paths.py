"""A Markov chain from a user's own scenarios."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ucsim.arrays import Floats, Ints
from ucsim.errors import CaseWarning, InputError, did_you_mean
from ucsim.integers import whole_number
from ucsim.model.case import Case
from ucsim.model.demand import DemandChain
from ucsim.model.limits import MOST_STATES
from ucsim.scenarios.loading import CaseSource, load_case

_FEWEST_PATHS_A_STATE = 5


def chain_from_paths(
    case: CaseSource,
    demand: ArrayLike,
    *,
    renewables: Mapping[str, ArrayLike] | None = None,
    chances: ArrayLike | None = None,
    states: int = 8,
) -> Case:
    """Give a case a demand chain that is made from your own scenarios.

    In each period the paths are grouped by net demand. A group is a state, whose MW are its paths' means, and the
    chances of moving are the shares of paths that do so. Each period's mean is kept exactly. A chain remembers only its
    last state, so it also allows paths that switch from one scenario to another where two share a state.

    Args:
        case: As for `load_case`. Any chain that it has is replaced, and its forecast becomes the paths' mean.
        demand: MW by [path, period].
        renewables: For any of the case's renewables, by name: the MW that it could give, by [path, period].
        chances: Each path's weight. The default is equal weights.
        states: The most states in a period.

    Returns:
        The case with the chain. Its description says how much of the paths' variance the chain keeps. A warning says
        if the paths are too few to trust.

    Raises:
        InputError: A shape, a name or a value is wrong.

    Example:
        >>> import ucsim
        >>> case = ucsim.load_case("ten-unit", hours=2)
        >>> chain = ucsim.chain_from_paths(case, [[700, 740], [700, 800]], chances=[3, 1], states=2).demand_chain
        >>> chain.levels[1], chain.transition[1][0]
        ((740.0, 800.0), (0.75, 0.25))
    """
    case = load_case(case)
    load = _checked(demand, "demand", case.time_periods)
    given = {
        name: _checked(mw, f"renewable {name!r}", case.time_periods, len(load))
        for name, mw in (renewables or {}).items()
    }
    for name in given.keys() - case.renewable_generators.keys():
        raise InputError(f"the case has no renewable {name!r}{did_you_mean(name, case.renewable_generators)}")
    weights = np.ones(len(load)) if chances is None else _checked(np.reshape(chances, (1, -1)), "chances", len(load))[0]
    if (weights <= 0).any() or whole_number("states", states, 1) > MOST_STATES:
        raise InputError(f"chances must be above 0, and states at most {MOST_STATES}")
    weights, net = weights / weights.sum(), load - sum(given.values(), np.zeros(load.shape))
    groups = np.array([_grouped(mw, weights, states) for mw in net.T])
    share = weights[:, None] * (groups[..., None] == np.arange(groups.max() + 1))  # by [period, path, state]

    def levels(mw: Floats) -> Floats:
        """A state that a period lacks has its mean."""
        mass, mean = share.sum(axis=1), (weights @ mw)[:, None] + np.zeros(share.shape[2])
        return np.asarray(np.divide(np.einsum("tps,pt->ts", share, mw), mass, out=mean, where=mass > 0).round(9))

    units: dict[str, dict[str, Any]] = {
        name: dict(each) | {"levels": None} for name, each in case.renewable_generators.items()
    }
    for name, mw in given.items():
        mean = (weights @ mw).round(9)
        least = np.minimum(units[name]["power_output_minimum"], mean)
        units[name] |= {
            "levels": levels(mw).tolist(),
            "power_output_maximum": mean.tolist(),
            "power_output_minimum": least.tolist(),
        }
    lost = weights @ (net - np.take_along_axis(levels(net), groups, 1).T) ** 2
    kept = 1 - lost.sum() / ((weights @ (net - weights @ net) ** 2).sum() or 1)
    if lost.sum() > 1e-9 and len(load) < _FEWEST_PATHS_A_STATE * states:
        message = f"{len(load)} paths are too few to trust the chances of moving between {states} states"
        warnings.warn(message, CaseWarning, stacklevel=2)
    changes = {
        "description": f"Its chain is from {len(load)} paths, and keeps {kept:.1%} of their net demand's variance.",
        "demand": (weights @ load).round(9).tolist(),
        "renewable_generators": units,
        "demand_chain": DemandChain(levels=levels(load).tolist(), transition=_moves(share).tolist(), initial_state=0),
    }
    return Case(**(dict(case) | changes))


def _checked(values: ArrayLike, what: str, length: int, rows: int | None = None) -> Floats:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, in rows of one length") from None
    if array.ndim != 2 or array.shape != (rows or len(array) or 1, length):
        raise InputError(f"{what} must have the shape ({rows or 'any'}, {length}), got {array.shape}")
    if not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"{what} must be finite, and at least 0")
    return array


def _grouped(mw: Floats, weights: Floats, states: int) -> Ints:
    """Each path's state, rising with its MW. Neighbours merge where that loses the least variance, so tails survive."""
    means, group = np.unique(mw, return_inverse=True)
    mass, firsts = np.bincount(group, weights), np.arange(len(means))
    while len(means) > states:
        k = int((np.diff(means) ** 2 / (1 / mass[1:] + 1 / mass[:-1])).argmin())
        means[k], mass[k] = np.average(means[k : k + 2], weights=mass[k : k + 2]), mass[k : k + 2].sum()
        is_kept = np.arange(len(means)) != k + 1
        means, mass, firsts = means[is_kept], mass[is_kept], firsts[is_kept]
    return np.searchsorted(firsts, group, side="right") - 1


def _moves(share: Floats) -> Floats:
    """By [period, last state, state]. From a state that no path is in, the chances are those of all paths."""
    was_in = np.concatenate([np.zeros_like(share[:1]), share[:-1]]) > 0
    flows = np.einsum("tpr,tps->trs", was_in, share)
    flows = np.where(flows.any(axis=2, keepdims=True), flows, share.sum(axis=1)[:, None])
    return np.asarray(flows / flows.sum(axis=2, keepdims=True))
