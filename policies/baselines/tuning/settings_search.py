"""The search for a baseline's best settings. It knows nothing of how they are scored."""

from collections.abc import Callable, Mapping, Sequence
from math import inf

BaselineSettings = dict[str, float]
Score = Callable[[Sequence[BaselineSettings]], Sequence[float]]
"""The cost of each of several settings, on the same episodes."""
Ladders = Mapping[str, Sequence[float]]
"""The values that each tuned setting may take, rising."""


def climb(
    score: Score, first: Sequence[BaselineSettings], ladders: Ladders, most_scored: float = inf
) -> tuple[float, BaselineSettings]:
    """Score the first settings, then step from the best along one ladder at a time, until no step helps.

    Returns the best score and its settings. Of equal scores, the earlier wins.
    """
    tried = list(first)
    scores = list(score(tried))
    while True:
        best = tried[scores.index(min(scores))]
        steps = [
            [near for near in _neighbours(best, name, rungs) if near not in tried] for name, rungs in ladders.items()
        ]
        untried = next(filter(None, steps), [])[: int(min(most_scored - len(tried), 2))]
        if not untried or len(tried) >= most_scored:
            return min(scores), best
        tried += untried
        scores += score(untried)


def _neighbours(settings: BaselineSettings, name: str, rungs: Sequence[float]) -> list[BaselineSettings]:
    if name not in settings:
        return []
    below = [rung for rung in rungs if rung < settings[name]]
    above = [rung for rung in rungs if rung > settings[name]]
    return [settings | {name: rung} for rung in below[-1:] + above[:1]]
