"""What an evaluation found. The fields are the keys of `ucsim evaluate --json`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ucsim.errors import FalseBoundError, InputError
from ucsim.formats.result_tables import Rows, as_frames, tidy_rows, trajectory_prices
from ucsim.harness.hindsight import Hindsight
from ucsim.harness.statistics import Estimate, estimate, estimate_less_luck, rare_amount_range, worst_tail_mean
from ucsim.model.case import Case
from ucsim.model.gaps import contradiction, contradicts, relative_gap
from ucsim.model.sizes import Sizes
from ucsim.policies.episode import Episode
from ucsim.scenarios.events import Outages

if TYPE_CHECKING:
    from pandas import DataFrame

PERFECT_INFORMATION = "perfect-information"
_COST_PARTS = ("fuel", "starts", "shortage", "surplus")
OPTIONAL_FIGURES = ("missing_reserve_mwh", "congested_hours")


def cost_parts(case: Case) -> tuple[str, ...]:
    """The attributes of `Episode` that add up to its cost in this case."""
    return (*_COST_PARTS, "reserve") if case.prices_reserve() else _COST_PARTS


def optional_figures(case: Case) -> tuple[str, ...]:
    """Those of `OPTIONAL_FIGURES` that this case has the parts for."""
    return tuple(compress(OPTIONAL_FIGURES, (case.prices_reserve(), case.network)))


def policy_document(result: Any) -> dict[str, Any]:
    """A policy's result as JSON, without the figures that its case has no parts for."""
    return {key: value for key, value in asdict(result).items() if value is not None or key not in OPTIONAL_FIGURES}


@dataclass(frozen=True)
class Bound:
    """A lower bound on the expected cost of every policy.

    Attributes:
        value: The bound, or its estimate if it is sampled.
        ci95: The half-width of the estimate's 95% confidence interval. None for DADP's bound, which is not sampled,
            and for a single episode.
        details: For perfect information: each episode's bound in "per_path", their plain "mean", in "clairvoyant"
            the expected cost of the cheapest schedules that were found, and in "slack" how far that lies above the
            bound. For DADP, where large units widen the gap: a "note" on whose outages and statuses the prices depend
            on, or on why they could not.

    Example:
        >>> import ucsim
        >>> case = ucsim.load_case("ten-unit", hours=3)
        >>> result = ucsim.evaluate(case, "perfect-information", episodes=2, workers=0)
        >>> len(result.bounds["perfect-information"].details["per_path"])
        2
    """

    value: float
    ci95: float | None = None
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class PolicyResult:
    """How one policy did. Costs are for a whole episode, and intervals are half-widths.

    The intervals and `std` are None if there was only one episode.

    Attributes:
        costs: The cost of each episode.
        mean: The plain mean of the costs.
        ci95: Student's 95% interval of `mean`. It is too narrow where costs have a heavy tail.
        expected: The best unbiased estimate of the expected cost: the mean of cost less a control variate, which has
            mean zero and cancels most of the luck of the draw. Where that would only add noise, it is `mean`.
        expected_ci95: The 95% confidence interval of `expected`, widened for a heavy tail.
        gap: (expected − best bound) / expected, so 0.01 is 1%. No policy can save more than this share. None if there
            is no bound, or if the cost is zero and the bound is not.
        std: The standard deviation of the costs.
        cvar95: The mean cost of the costliest 5% of episodes.
        split: The mean cost in its parts: "fuel", "starts", "shortage" and "surplus", and "reserve" if missing reserve
            has a price.
        unserved_mwh: The mean demand that was not served in an episode.
        loss_of_load_hours: The mean hours of an episode in which some demand was not served.
        overrides: The mean number of requests in an episode that a unit's rules overruled.
        seconds_per_decision: The mean time that the policy took for a period.
        paired: The "difference" in expected cost from the reference policy on the same episodes, its "ci95", and
            whether that "needs_more_episodes". The reference, named in "to", is "dadp" or else the first policy. None
            for the reference itself.
        settings: What tuning chose, for a built-in baseline.
        curtailed_mwh: The mean energy of an episode that renewables could have given and did not. None for a run that
            an earlier release began. The JSON has it only if the case's renewables are uncertain.
        missing_reserve_mwh: The mean of an episode's missing spinning reserve, in MW times hours. None, and not in the
            JSON, unless it has a price.
        congested_hours: The mean hours of an episode in which a line was at its limit. None, and not in the
            JSON, without a network.
        needs_more_episodes: Whether the episodes are too few for `expected_ci95` to be trusted.
        unserved_mwh_range95: The low and the high end of a 95% interval for `unserved_mwh`. The high end is None if no
            episode shed load.
        loss_of_load_hours_range95: The same for `loss_of_load_hours`.

    Example:
        >>> import ucsim
        >>> case = ucsim.load_case("ten-unit", hours=3)
        >>> dadp = ucsim.evaluate(case, "dadp", episodes=4, workers=0).policies["dadp"]
        >>> len(dadp.costs), list(dadp.split)
        (4, ['fuel', 'starts', 'shortage', 'surplus'])
    """

    costs: list[float] = field(repr=False)
    mean: float
    ci95: float | None
    expected: float
    expected_ci95: float | None
    gap: float | None
    std: float | None
    cvar95: float
    split: dict[str, float]
    unserved_mwh: float
    loss_of_load_hours: float
    overrides: float
    seconds_per_decision: float
    paired: dict[str, Any] | None
    settings: dict[str, float]
    curtailed_mwh: float | None = None
    missing_reserve_mwh: float | None = None
    congested_hours: float | None = None
    needs_more_episodes: bool = False
    unserved_mwh_range95: list[float | None] | None = None
    loss_of_load_hours_range95: list[float | None] | None = None


class Sample(NamedTuple):
    """One policy's first episode."""

    policy: str
    schedule: dict[str, Any]
    prices: list[float] | None

    def rows(self, case: Case) -> dict[str, Rows]:
        return tidy_rows(case, self.schedule, trajectory_prices(self.schedule, self.prices))


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` returns. Printing it gives a line for each bound and each policy.

    Attributes:
        settings: The options and library versions that are needed to repeat the run.
        bounds: Lower bounds on the expected cost, as a `Bound` by name: "dadp" and "perfect-information".
        best_bound: The highest bound, which the gaps use, or None. A sampled bound counts by the low end of its
            interval. In a backtest only perfect information counts.
        policies: A `PolicyResult` for each policy that finished, by name.
        failures: By name, the reason why a policy failed or a bound was withdrawn.
        log: The iterations of DADP's training.
        case: The case as it was simulated.
        episodes: By policy, the costs and counts of each episode.
        sample: The first policy's first episode in full, for the report. None unless `evaluate` was given `out`.
        notes: What limits trust in the figures: episodes too few for an interval, or a resumed run that mixes two
            releases of a policy.

    Example:
        >>> import ucsim
        >>> case = ucsim.load_case("ten-unit", hours=3)
        >>> result = ucsim.evaluate(case, "dadp", episodes=2, workers=0)
        >>> result.best_bound == result.bounds["dadp"].value
        True
        >>> list(result.to_dict())
        ['settings', 'bounds', 'best_bound', 'policies', 'failures', 'notes', 'log']
    """

    settings: dict[str, Any]
    bounds: dict[str, Bound]
    best_bound: float | None
    policies: dict[str, PolicyResult]
    failures: dict[str, str]
    log: list[dict[str, Any]] = field(repr=False)
    case: Case = field(repr=False)
    episodes: dict[str, list[Episode]] = field(repr=False)
    sample: Sample | None = field(repr=False)
    notes: tuple[str, ...] = ()

    def tables(self) -> dict[str, "DataFrame"]:
        """The sample episode as tidy pandas frames, like a plan's."""
        if self.sample is None:
            raise InputError("an evaluation keeps a sample episode only if `evaluate` is given `out`")
        return as_frames(self.sample.rows(self.case))

    def to_dict(self) -> dict[str, Any]:
        """What `ucsim evaluate --json` prints: all but `case`, `episodes` and `sample`."""
        return {
            "settings": self.settings,
            "bounds": {
                name: {"value": bound.value, "ci95": bound.ci95} | bound.details for name, bound in self.bounds.items()
            },
            "best_bound": self.best_bound,
            "policies": {name: self._policy_document(result) for name, result in self.policies.items()},
            "failures": self.failures,
            "notes": list(self.notes),
            "log": self.log,
        }

    def _policy_document(self, result: PolicyResult) -> dict[str, Any]:
        document = policy_document(result)
        if not self.case.uncertain_renewables():
            del document["curtailed_mwh"]
        return document

    def __str__(self) -> str:
        lines = [f"{name} bound: {bound.value:,.0f}" for name, bound in self.bounds.items()]
        for name, result in self.policies.items():
            gap = "" if result.gap is None else f", gap {result.gap:.2%}"
            lines.append(f"{name}: {result.expected:,.0f} ± {result.expected_ci95 or 0:,.0f}{gap}")
        lines += [bound.details["note"] for bound in self.bounds.values() if "note" in bound.details]
        lines += [f"{name} failed: {reason}" for name, reason in self.failures.items()]
        return "\n".join([*lines, *self.notes])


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
    costs, luck = np.subtract(*([(episode.cost, episode.luck) for episode in each] for each in (runs, others))).T
    return estimate_less_luck(costs, luck, _can_fail(case))


def _can_fail(case: Case) -> bool:
    return Outages.of(case) is not None


def too_few_episodes(results: Mapping[str, PolicyResult]) -> list[str]:
    """A note that names the intervals which are not to be trusted, if there are any."""
    doubtful = [f"{name}'s cost" for name, result in results.items() if result.needs_more_episodes]
    for name, result in results.items():
        if result.paired and result.paired["needs_more_episodes"]:
            doubtful.append(f"{name} over {result.paired['to']}")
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
        needs_more_episodes=expected.needs_more_episodes,
        unserved_mwh_range95=range_of("unserved_mwh"),
        loss_of_load_hours_range95=range_of("loss_of_load_hours"),
    )
