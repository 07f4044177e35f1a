"""What a backtest found. The fields are the keys of `ucsim backtest --json`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import require_choice
from ucsim.formats.result_tables import Rows, as_frames, tidy_rows, trajectory_prices
from ucsim.harness.backtesting.played_day import PlayedDay
from ucsim.harness.evaluation_result import PERFECT_INFORMATION, cost_parts, optional_figures, policy_document
from ucsim.model.case import Case
from ucsim.model.costs.gaps import relative_gap
from ucsim.model.costs.sizes import Sizes
from ucsim.pickling import PickledAsData
from ucsim.sim.accounts import summed
from ucsim.sim.trajectory import Trajectory

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class RealCosts:
    """What one policy cost over all the days.

    Attributes:
        total: The cost of all the days.
        costs: The cost of each day. A start is paid on its own day.
        gap: (total − bound) / total, with the bound of perfect information. None if that was withdrawn.
        split: The total in its parts: "fuel", "starts", "shortage" and "surplus", and "reserve" if missing reserve
            has a price.
        unserved_mwh: The demand that was shed.
        loss_of_load_hours: The hours in which some was.
        curtailed_mwh: What renewables could have given and did not.
        starts: How many times a unit started.
        overrides: How many requests a unit's rules overruled.
        seconds: The time that the policy took to decide. It leaves out tuning.
        settings: For a built-in baseline, what each tuning chose, by the date from which that held.
        missing_reserve_mwh: The spinning reserve that was missing, in MW times hours. None, and not in the JSON, unless
            it has a price.
        congested_hours: The hours in which a line was at its limit. None, and not in the JSON, without a network.
        fuel_burnt: The amount of each fuel. None, and not in the JSON, without `fuels`.
        co2_tonnes: The same for the CO2 that they emit.
        accounts: By unit and storage, its "mwh", "hours", "starts", "cost" and "revenue". None, and not in the JSON, if
            an earlier release played any of the days.
    """

    total: float
    costs: list[float] = field(repr=False)
    gap: float | None
    split: dict[str, float]
    unserved_mwh: float
    loss_of_load_hours: float
    curtailed_mwh: float
    starts: int
    overrides: int
    seconds: float
    settings: dict[str, dict[str, float]]
    missing_reserve_mwh: float | None = None
    congested_hours: float | None = None
    fuel_burnt: dict[str, float] | None = None
    co2_tonnes: float | None = None
    accounts: dict[str, dict[str, float]] | None = field(default=None, repr=False)


@dataclass(frozen=True)
class SpanBound:
    """Perfect information.

    Attributes:
        value: A proven lower bound on the cost of all the days together, for any schedule at all.
        clairvoyant: The cost of a schedule that was made with the future known. The best one lies between the two. It
            is never above a policy's total.
        costs: That schedule's cost on each day. They are no bounds, since a schedule can move cost between days.
    """

    value: float
    clairvoyant: float
    costs: list[float] = field(repr=False)

    @property
    def slack(self) -> float:
        """The most by which the bound can lie below the best schedule's cost."""
        return self.clairvoyant - self.value


@dataclass(frozen=True)
class Backtest(PickledAsData):
    """What `backtest` returns. Printing it gives a line for the bound and for each policy.

    Attributes:
        settings: The options and library versions that are needed to repeat the run.
        dates: The days that were played, as "YYYY-MM-DD".
        bounds: A `SpanBound` under "perfect-information".
        policies: The `RealCosts` of each policy that finished, by name.
        failures: By name, the reason why a policy failed or the bound was withdrawn.
        models: By the date from which it was used, how each fit of the forecast's errors did on held-out days.
        notes: What was assumed or left out in reading the source, and whether a resumed run mixes two releases.
        case: The days as they really happened. Every policy's `schedule` is valid against it.
        days: By policy, and for "perfect-information", each day in full.
        forecasts: By hour, the forecast "load", and each renewable's forecast under "renewables".
        wind: The renewables that a fit took for wind: those that are uncertain and do not stop at night.
    """

    settings: dict[str, Any]
    dates: list[str] = field(repr=False)
    bounds: dict[str, SpanBound]
    policies: dict[str, RealCosts]
    failures: dict[str, str]
    models: dict[str, dict[str, Any]] = field(repr=False)
    notes: list[str] = field(repr=False)
    case: Case = field(repr=False)
    days: dict[str, list[PlayedDay]] = field(repr=False)
    forecasts: dict[str, Any] = field(repr=False)
    wind: list[str] = field(repr=False)

    def trajectory(self, name: str) -> Trajectory:
        days = [day.trajectory for day in self.days[name]]
        if self.case.prices_reserve():  # a day that requires no reserve states none
            days = [day._replace(reserve=0 * day.output) if day.reserve is None else day for day in days]
        by_field = zip(*days, strict=True)
        joined: list[Any] = [None if parts[0] is None else np.concatenate(parts, axis=-1) for parts in by_field]
        return Trajectory(*joined)

    def schedule(self, name: str) -> dict[str, Any]:
        """What a policy, or "perfect-information", did over all the days, in the form of a schedule file."""
        return self.trajectory(name).document(self.case, float(daily(self.days[name], "cost").sum()))

    def tables(self, name: str | None = None) -> dict[str, "DataFrame"]:
        """That schedule as tidy pandas frames, like a plan's. By default it is the cheapest policy's."""
        return as_frames(self.tidy_rows(name))

    def tidy_rows(self, name: str | None = None) -> dict[str, Rows]:
        name = name or min(self.policies, key=lambda each: self.policies[each].total, default=PERFECT_INFORMATION)
        require_choice("the policy", name, tuple(self.days))
        schedule = self.schedule(name)
        return tidy_rows(self.case, schedule, trajectory_prices(schedule))

    def to_dict(self) -> dict[str, Any]:
        """What `ucsim backtest --json` prints: all but `case`, `days` and `forecasts`."""
        return {
            "settings": self.settings,
            "dates": self.dates,
            "bounds": {name: asdict(bound) | {"slack": bound.slack} for name, bound in self.bounds.items()},
            "policies": {name: policy_document(result) for name, result in self.policies.items()},
            "failures": self.failures,
            "models": self.models,
            "wind": self.wind,
            "notes": self.notes,
        }

    def __str__(self) -> str:
        lines = [f"{PERFECT_INFORMATION} bound: {bound.value:,.0f}" for bound in self.bounds.values()]
        for name, result in self.policies.items():
            lines.append(f"{name}: {result.total:,.0f}" + ("" if result.gap is None else f", gap {result.gap:.2%}"))
        return "\n".join(lines + [f"{name} failed: {reason}" for name, reason in self.failures.items()])


def daily(days: Sequence[PlayedDay], figure: str) -> Floats:
    """An attribute of `Episode`, by day."""
    return np.array([getattr(day.episode, figure) for day in days], dtype=float)


def real_costs(
    days: Sequence[PlayedDay], bound: SpanBound | None, case: Case, settings: dict[str, dict[str, float]]
) -> RealCosts:
    def total(figure: str) -> float:
        return float(daily(days, figure).sum())

    return RealCosts(
        total=total("cost"),
        costs=daily(days, "cost").tolist(),
        gap=None if bound is None else relative_gap(total("cost"), bound.value, Sizes.of(case).negligible_cost),
        split={part: total(part) for part in cost_parts(case)},
        unserved_mwh=total("unserved_mwh"),
        loss_of_load_hours=total("loss_of_load_hours"),
        curtailed_mwh=total("curtailed_mwh"),
        starts=sum(day.start_count for day in days),
        overrides=int(total("overrides")),
        seconds=total("seconds"),
        settings=settings,
        accounts=summed([day.episode.accounts for day in days]),
        fuel_burnt={name: sum((day.episode.fuel_burnt or {})[name] for day in days) for name in case.fuels} or None,
        **{figure: total(figure) for figure in optional_figures(case)},
    )
