"""From an evaluation's episodes to its figures: the sampled bound, and each policy's costs and differences."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from ucsim.errors import FalseBoundError
from ucsim.harness.evaluation_result import PERFECT_INFORMATION, Bound, PolicyResult, cost_parts, optional_figures
from ucsim.harness.hindsight import Hindsight
from ucsim.harness.statistics import Estimate, estimate, estimate_less_luck, rare_amount_range, worst_tail_mean
from ucsim.model.case import Case
from ucsim.model.costs.gaps import contradiction, contradicts, relative_gap
from ucsim.model.costs.sizes import Sizes
from ucsim.policies.episode import Episode
from ucsim.scenarios.events import Outages
from ucsim.sim.accounts import summed


def hindsight_bound(
    solutions: Sequence[Hindsight], luck: Sequence[float], played: Mapping[str, Sequence[Episode]], case: Case
) -> Bound:
    """The perfect-information bound: the mean of the episodes' bounds.

    `luck` is a policy's control variate on the same episodes. It has mean zero, so subtracting it removes most of the
    sampling noise and adds no bias. What a policy did is a schedule too, so each episode counts the cheapest known.
    """
    bounds, costs = np.array(solutions).T
    costs = np.min([costs, *([episode.cost for episode in runs[: len(costs)]] for runs in played.values())], axis=0)
    found, slack = estimate_less_luck(bounds, luck, _can_fail(case)), float((costs - bounds).mean())
    details = {
        "per_path": bounds.tolist(),
        "mean": float(bounds.mean()),
        "clairvoyant": found.mean + slack,
        "slack": slack,
    }
    return Bound(found.mean, found.ci95, details)


def check_hindsight(bound: Bound, episodes: Mapping[str, Sequence[Episode]], sizes: Sizes) -> None:
    """No policy can beat perfect information on any one path, so this check has no sampling error."""
    for name, runs in episodes.items():
        for number, (path_bound, episode) in enumerate(zip(bound.details["per_path"], runs, strict=False)):
            if contradicts(episode.cost, path_bound, sizes.negligible_cost):
                raise FalseBoundError(contradiction(path_bound, episode.cost, f"{name} in episode {number}"))


def best_bound(bounds: Mapping[str, Bound], is_backtest: bool) -> float | None:
    """The highest bound. A sampled one counts by the low end of its interval, so that luck cannot narrow a gap.

    In a backtest only perfect information counts: DADP's bound holds for the demand chain, not for real demand. No
    interval is taken off then, because the bound is for exactly the weeks that were played.
    """
    if is_backtest:
        return bounds[PERFECT_INFORMATION].value if PERFECT_INFORMATION in bounds else None
    counted = [bound for name, bound in bounds.items() if name != PERFECT_INFORMATION or bound.ci95 is not None]
    return max((bound.value - (bound.ci95 or 0.0) for bound in counted), default=None)


def summarise(
    episodes: Mapping[str, Sequence[Episode]],
    settings: Mapping[str, dict[str, float]],
    bound: float | None,
    case: Case,
) -> dict[str, PolicyResult]:
    """Each policy's statistics. The others are compared with DADP if it played, and else with the first policy."""
    reference = "dadp" if "dadp" in episodes else next(iter(episodes), "")
    results = {}
    for name, runs in episodes.items():
        paired = None if name == reference else _paired(reference, extra_cost(runs, episodes[reference], case))
        results[name] = _policy_result(runs, bound, case, paired, settings.get(name, {}))
    return results


def extra_cost(runs: Sequence[Episode], others: Sequence[Episode], case: Case) -> Estimate:
    """How much more is expected to be spent in `runs` than in `others`, which met the same events."""
    ours, theirs = (np.array([(episode.cost, episode.luck) for episode in each]) for each in (runs, others))
    costs, luck = (ours - theirs).T
    return estimate_less_luck(costs, luck, _can_fail(case))


def _can_fail(case: Case) -> bool:
    return Outages.of(case) is not None


def too_few_episodes(results: Mapping[str, PolicyResult]) -> list[str]:
    """A note that names the intervals which are not to be trusted, if there are any."""
    doubtful = [f"{name}'s cost" for name, result in results.items() if result.needs_more_episodes]
    for name, result in results.items():
        if result.paired and result.paired["needs_more_episodes"]:
            doubtful.append(f"{name}'s difference from {result.paired['to']}")
    if not doubtful:
        return []
    return [
        f"The episodes are too few to be sure of the interval{'s' * (len(doubtful) > 1)} of {', '.join(doubtful)}: "
        "rare, costly episodes may be missing or overweighted. Run more."
    ]


def _paired(reference: str, extra: Estimate) -> dict[str, Any]:
    return {
        "to": reference,
        "difference": extra.mean,
        "ci95": extra.ci95,
        "needs_more_episodes": extra.needs_more_episodes,
    }


def _policy_result(
    runs: Sequence[Episode],
    bound: float | None,
    case: Case,
    paired: dict[str, Any] | None,
    settings: dict[str, float],
) -> PolicyResult:
    def mean_of(attribute: str) -> float:
        return float(np.mean([getattr(episode, attribute) for episode in runs]))

    def range_of(attribute: str) -> list[float | None] | None:
        ends = rare_amount_range([getattr(episode, attribute) for episode in runs])
        return None if ends is None else list(ends)

    sizes = Sizes.of(case)
    costs = [episode.cost for episode in runs]
    plain = estimate(costs)
    expected = estimate_less_luck(costs, [episode.luck for episode in runs], _can_fail(case))
    return PolicyResult(
        costs=costs,
        mean=plain.mean,
        ci95=plain.ci95,
        expected=expected.mean,
        expected_ci95=expected.ci95,
        gap=None if bound is None else relative_gap(expected.mean, bound, sizes.negligible_cost),
        std=float(np.std(costs, ddof=1)) if len(costs) > 1 else None,
        cvar95=worst_tail_mean(costs),
        split={part: mean_of(part) for part in cost_parts(case)},
        unserved_mwh=mean_of("unserved_mwh"),
        loss_of_load_hours=mean_of("loss_of_load_hours"),
        overrides=mean_of("overrides"),
        seconds_per_decision=mean_of("seconds") / sizes.periods,
        paired=paired,
        settings=settings,
        curtailed_mwh=mean_of("curtailed_mwh") if all(run.curtailed_mwh is not None for run in runs) else None,
        **{figure: mean_of(figure) for figure in optional_figures(case)},
        fuel_burnt={name: fmean((run.fuel_burnt or {})[name] for run in runs) for name in case.fuels} or None,
        accounts=summed([episode.accounts for episode in runs], 1 / len(runs)),
        needs_more_episodes=expected.needs_more_episodes,
        unserved_mwh_range95=range_of("unserved_mwh"),
        loss_of_load_hours_range95=range_of("loss_of_load_hours"),
    )
