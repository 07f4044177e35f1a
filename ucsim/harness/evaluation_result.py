"""What an evaluation found. The fields are the keys of `ucsim evaluate --json`."""

from dataclasses import asdict, dataclass, field
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

from ucsim.errors import InputError
from ucsim.formats.result_tables import Rows, as_frames, tidy_rows, trajectory_prices
from ucsim.model.case import Case
from ucsim.model.costs.ledger import ACCOUNTS
from ucsim.model.coupling.requirement_rows import case_cost_fields
from ucsim.pickling import PickledAsData
from ucsim.policies.episode import Episode

if TYPE_CHECKING:
    from pandas import DataFrame

PERFECT_INFORMATION = "perfect-information"
OPTIONAL_FIGURES = ("missing_reserve_mwh", "congested_hours", "co2_tonnes")


def cost_parts(case: Case) -> tuple[str, ...]:
    """The attributes of `Episode` that add up to its cost in this case."""
    return tuple(name for name in case_cost_fields(case) if name in ACCOUNTS)


def optional_figures(case: Case) -> tuple[str, ...]:
    """Those of `OPTIONAL_FIGURES` that this case has the parts for."""
    return tuple(compress(OPTIONAL_FIGURES, (case.prices_reserve(), case.network, case.fuels)))


def policy_document(result: Any) -> dict[str, Any]:
    """A policy's result as JSON, without the figures that its case has no parts for."""
    optional = (*OPTIONAL_FIGURES, "fuel_burnt", "accounts")
    return {key: value for key, value in asdict(result).items() if value is not None or key not in optional}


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
        fuel_burnt: The mean amount of each fuel in an episode. None, and not in the JSON, without `fuels`.
        co2_tonnes: The same for the CO2 that they emit.
        accounts: By unit and storage, an episode's mean "mwh", "hours", "starts", "cost" and "revenue". None, and not
            in the JSON, unless they were asked for.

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
    fuel_burnt: dict[str, float] | None = None
    co2_tonnes: float | None = None
    accounts: dict[str, dict[str, float]] | None = field(default=None, repr=False)


class Sample(NamedTuple):
    """One policy's first episode."""

    policy: str
    schedule: dict[str, Any]
    prices: list[float] | None

    def rows(self, case: Case) -> dict[str, Rows]:
        return tidy_rows(case, self.schedule, trajectory_prices(self.schedule, self.prices))


@dataclass(frozen=True)
class Evaluation(PickledAsData):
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
