"""What a caller asked to backtest, checked before any work starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from ucsim.errors import InputError
from ucsim.harness.evaluation_result import PERFECT_INFORMATION
from ucsim.harness.request import Policies, digest, named_policies, policy_files
from ucsim.harness.run_folder import library_versions
from ucsim.harness.trained_policy import FilePath, checked_options
from ucsim.model.parts import PARTS
from ucsim.policies.dadp.real_day_policy import TAIL_HOURS, watch_on_real_days
from ucsim.policies.dadp.tree.tree_policy import one_step_notes
from ucsim.policies.effort import DEFAULT_EFFORT, Effort
from ucsim.policies.protocol import Control, Recipe
from ucsim.scenarios.fitting.importing import reserve_price_notes
from ucsim.scenarios.fitting.sources import read_source
from ucsim.scenarios.real_days import RealDays, real_days, series_of
from ucsim.scenarios.real_options import SpanOptions, checked_span, table_options

DEFAULT_POLICIES = ("dadp", "rolling")


@dataclass(frozen=True)
class BacktestRequest:
    days: RealDays
    policies: dict[str, Recipe | None]
    """By name; None for a built-in one."""
    control: Control
    without: list[str]
    notes: list[str]
    inputs: list[Path]
    """The folder or the tables that were read."""
    effort: Effort = DEFAULT_EFFORT

    def settings(self) -> dict[str, Any]:
        """Everything that decides the results. A run folder is resumed only if these are unchanged."""
        days = self.days
        vendors = [*days.recording.issues.values(), *days.recording.spreads.values()]
        end = days.recording.first_hour + days.hours.stop
        return {
            "command": "backtest",
            "from": days.date_of(0).isoformat(),
            "days": days.count,
            "horizon": days.horizon,
            "without": self.without,
            "shortage_price": days.imbalance.shortage[0].cost,
            **({"reserve_price": days.imbalance.reserve[0].cost} if days.imbalance.reserve else {}),
            "states": days.states,
            "seed": days.seed,
            "control": self.control,
            **({} if self.effort.level == DEFAULT_EFFORT.level else {"effort": self.effort.level}),
            "policies": list(self.policies),
            "policy_files": policy_files(self.policies),
            "case_fingerprint": days.as_it_happened(range(1)).fingerprint(),
            # Data after the span is never read, so a source may grow between a run and its resumption.
            "load_and_renewables": digest(
                b"".join(mw[: days.hours.stop].tobytes() for _, mw in series_of(days.recording))
                + b"".join(each.mw[each.hour < end].tobytes() for each in vendors)
            ),
        }

    def refuse_to_overwrite_inputs(self, output: Path) -> None:
        written = output.resolve()
        for source in self.inputs:
            is_in_folder = source.resolve() in written.parents and written.suffix.lower() == ".csv"
            if written.exists() and (written == source.resolve() or is_in_folder):
                raise InputError(f"{output}: the trajectories would overwrite this input; choose another name")

    def description(self) -> dict[str, Any]:
        """What a reader of the results needs to know beside the settings."""
        recording = self.days.recording
        return {
            "source": recording.name,
            "units": len(recording.units),
            "imbalance": self.days.imbalance.model_dump(mode="json", exclude_none=True),
            "left_out": [part for part in PARTS if part in self.without],
            "versions": library_versions(),
        }


def checked_backtest(
    source: FilePath,
    history: Mapping[str, Any] | None,
    span: SpanOptions,
    policies: Policies | None,
    control: Control,
    for_cluster: bool,
    effort: int | Effort = DEFAULT_EFFORT,
) -> BacktestRequest:
    _, control, effort = checked_options("transition", control, effort)
    named = named_policies(DEFAULT_POLICIES if policies is None else policies, for_cluster)
    named.pop(PERFECT_INFORMATION, None)  # it is always found
    span = checked_span(span)
    assert isinstance(span.first_day, date)
    notes: list[str] = []
    tables, fleet_options = table_options(history or {})
    recording = read_source(Path(source), tables, fleet_options, notes, without=list(span.without))
    days = real_days(recording, span.first_day, span.days, span.horizon, span.shortage_price, span.reserve_price)
    days = replace(days, states=span.states or days.states, seed=span.seed)
    inputs = [Path(source), *(file for file, _ in (tables.paths() if tables.load else ()))]
    inputs += filter(None, [fleet_options.planned_outages, fleet_options.unit_rules])
    notes += _assumptions(days, span, "dadp" in named)
    notes += one_step_notes(days.as_it_happened(range(1)), control, effort) if "dadp" in named else []
    return BacktestRequest(days, named, control, list(span.without), notes, inputs, effort)


def _assumptions(days: RealDays, span: SpanOptions, plays_dadp: bool) -> list[str]:
    notes: list[str] = []
    days.initial_units(notes)
    prices, own = f"a MWh of surplus costs {days.imbalance.surplus[0].cost:g}", days.recording.system.imbalance
    if span.shortage_price is None:
        prices += f", and one of shortage {days.imbalance.shortage[0].cost:g} (see --shortage-price)"
    notes += [] if own else [f"Assumed: {prices}."]
    notes += [] if own and own.reserve else reserve_price_notes(days.imbalance, span.reserve_price)
    if days.available_on(range(1)) is not None:
        notes.append(
            f"Forced outages are drawn at the units' rates, with seed {days.seed}; every policy meets the same."
        )
        if plays_dadp and (note := watch_on_real_days(days.case(0, TAIL_HOURS)).note):
            notes.append(f"dadp, as of its first day: {note}")
    if days.model(0).is_assumed:
        notes.append(
            f"Too little is known from before {days.date_of(0)} to fit the forecast's errors. "
            "A model of them is assumed until enough days have been played."
        )
    return notes
