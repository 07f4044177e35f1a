"""What a caller asked to backtest, checked before any work starts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from datetime import date, datetime
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, get_args

from ucsim.errors import InputError, did_you_mean, require_choice
from ucsim.formats.tables.history_columns import HistoryOptions
from ucsim.harness.evaluation_result import PERFECT_INFORMATION
from ucsim.harness.request import Policies, digest, named_policies, policy_files
from ucsim.harness.run_folder import library_versions
from ucsim.harness.trained_policy import FilePath
from ucsim.integers import optional_whole_number, whole_number
from ucsim.model.limits import MOST_PERIODS, MOST_STATES
from ucsim.model.recording import DAY_HOURS, PARTS
from ucsim.policies.protocol import Control, Recipe
from ucsim.scenarios.fitting.history import History
from ucsim.scenarios.fitting.sources import FleetOptions, read_source, without
from ucsim.scenarios.real_days import RealDays, real_days, series_of

DEFAULT_POLICIES = ("dadp", "rolling")
LONGEST_HORIZON = 168
_FILES = ("load", "forecast")
_FILE_LISTS = ("renewables", "renewable_forecasts")
_READING = tuple(field.name for field in fields(HistoryOptions))
HISTORY_KEYS = (*_FILES, *_FILE_LISTS, "scale", "peak", *_READING, "fleet_sheet", "fleet_columns")


class SpanOptions(NamedTuple):
    """The arguments of `backtest` that say which days to play, and on what model of the grid."""

    first_day: date | str
    days: int
    horizon: int
    shortage_price: float | None
    without: Iterable[str]
    states: int | None
    seed: int


@dataclass(frozen=True)
class BacktestRequest:
    days: RealDays
    policies: dict[str, Recipe | None]
    """By name; None for a built-in one."""
    control: Control
    without: list[str]
    notes: list[str]

    def settings(self) -> dict[str, Any]:
        """Everything that decides the results. A run folder is resumed only if these are unchanged."""
        days = self.days
        return {
            "command": "backtest",
            "from": days.date_of(0).isoformat(),
            "days": days.count,
            "horizon": days.horizon,
            "without": self.without,
            "shortage_price": days.imbalance.shortage[0].cost,
            "states": days.states,
            "seed": days.seed,
            "control": self.control,
            "policies": list(self.policies),
            "policy_files": policy_files(self.policies),
            "case_fingerprint": days.as_it_happened(range(1)).fingerprint(),
            # Data after the span is never read, so a source may grow between a run and its resumption.
            "series": digest(b"".join(mw[: days.hours.stop].tobytes() for _, mw in series_of(days.recording))),
        }

    def description(self) -> dict[str, Any]:
        """What a reader of the results needs to know beside the settings."""
        recording = self.days.recording
        return {
            "source": recording.name,
            "units": len(recording.units),
            "imbalance": self.days.imbalance.model_dump(mode="json", exclude_none=True),
            "left_out": [part for part in PARTS if part in self.without or part in recording.unsimulated],
            "versions": library_versions(),
        }


def checked_backtest(
    source: FilePath,
    history: Mapping[str, Any] | None,
    span: SpanOptions,
    policies: Policies | None,
    control: Control,
    for_cluster: bool,
) -> BacktestRequest:
    require_choice("control", control, get_args(Control))
    named = named_policies(DEFAULT_POLICIES if policies is None else policies, for_cluster)
    named.pop(PERFECT_INFORMATION, None)  # it is always found
    span = _checked_span(span)
    assert isinstance(span.first_day, date)
    notes: list[str] = []
    recording = without(read_source(Path(source), *_table_options(history or {}), notes), span.without)
    days = real_days(recording, span.first_day, span.days, span.horizon, span.shortage_price)
    days = replace(days, states=span.states or days.states, seed=span.seed)
    return BacktestRequest(days, named, control, sorted(set(span.without)), notes + _assumptions(days, span))


def _checked_span(span: SpanOptions) -> SpanOptions:
    count, horizon = whole_number("days", span.days, 1), whole_number("horizon", span.horizon, DAY_HOURS)
    if count * DAY_HOURS > MOST_PERIODS:
        raise InputError(f"days must be at most {MOST_PERIODS // DAY_HOURS:,}, got {count:,}")
    if horizon > LONGEST_HORIZON:
        raise InputError(f"the horizon must be from {DAY_HOURS} to {LONGEST_HORIZON} hours, got {horizon}")
    states = optional_whole_number("states", span.states, 2)
    if states and states > MOST_STATES:
        raise InputError(f"states must be from 2 to {MOST_STATES}, got {states}")
    price = span.shortage_price
    if price is not None and not (isinstance(price, Real) and 0 < price <= 1e15):
        raise InputError(f"the shortage price must be a number above 0, got {price!r}")
    parts = [span.without] if isinstance(span.without, str) else list(span.without)
    price = None if price is None else float(price)
    return SpanOptions(_as_date(span.first_day), count, horizon, price, parts, states, whole_number("seed", span.seed))


def _as_date(day: date | str) -> date:
    try:
        moment = datetime.fromisoformat(str(day))
    except ValueError:
        raise InputError(f"{day!r} is not a date such as 2024-07-31") from None
    if moment.time() != moment.min.time():
        raise InputError(f"a backtest begins at midnight, so give a date, not {moment}")
    return moment.date()


def _table_options(given: Mapping[str, Any]) -> tuple[History, FleetOptions]:
    for key in given:
        if key not in HISTORY_KEYS:
            raise InputError(f"history has no key {key!r}{did_you_mean(key, HISTORY_KEYS, ', '.join(HISTORY_KEYS))}")

    def listed(key: str) -> list[Any]:
        value = given.get(key) or []
        return list(value) if isinstance(value, list | tuple) else [value]

    reading: dict[str, Any] = {
        key: listed(key) if key.endswith("columns") else given[key] for key in _READING if key in given
    }
    files: dict[str, Any] = {key: Path(given[key]) for key in _FILES if given.get(key)}
    files |= {key: [Path(file) for file in listed(key)] for key in _FILE_LISTS}
    history = History(reading=HistoryOptions(**reading), scale=given.get("scale"), peak=given.get("peak"), **files)
    return history, FleetOptions(given.get("fleet_sheet"), given.get("fleet_columns") or {})


def _assumptions(days: RealDays, span: SpanOptions) -> list[str]:
    notes: list[str] = []
    days.initial_units(notes)
    prices = f"a MWh of surplus costs {days.imbalance.surplus[0].cost:g}"
    if span.shortage_price is None:
        prices += f", and one of shortage {days.imbalance.shortage[0].cost:g} (see --shortage-price)"
    notes.append(f"Assumed: {prices}.")
    if days.available_on(range(1)) is not None:
        notes.append(
            f"Forced outages are drawn at the units' rates, with seed {days.seed}; every policy meets the same."
        )
    if days.model(0).is_assumed:
        notes.append(
            f"Too little is known from before {days.date_of(0)} to fit the forecast's errors. "
            "A model of them is assumed until enough days have been played."
        )
    return notes
