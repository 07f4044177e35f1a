"""A caller's options for real days, checked. A backtest and the environment over real days share them."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from datetime import date, datetime
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from ucsim.errors import InputError, did_you_mean, require_choice
from ucsim.formats.tables.history.columns import HistoryOptions
from ucsim.integers import optional_whole_number, whole_number
from ucsim.model.limits import MOST_PERIODS, MOST_STATES
from ucsim.model.parts import checked_parts
from ucsim.model.recording import DAY_HOURS
from ucsim.scenarios.fitting.history import History
from ucsim.scenarios.fitting.sources import FleetOptions

LONGEST_HORIZON = 168
_FILES = ("load", "forecast")
_FILE_LISTS = ("renewables", "renewable_forecasts")
_READING = tuple(field.name for field in fields(HistoryOptions))
_CHOICES = {"decimal": (".", ","), "date_order": ("dmy", "mdy", "ymd"), "stamps": ("start", "end")}
_PRICES = ("fuel_prices", "marginal_costs")
HISTORY_KEYS = (
    *_FILES,
    *_FILE_LISTS,
    "scale",
    "peak",
    *_READING,
    "fleet_sheet",
    "fleet_columns",
    *_PRICES,
    "planned_outages",
    "unit_rules",
    "full_system",
)


class SpanOptions(NamedTuple):
    """The arguments of `backtest` that say which days to play, and on what model of the grid."""

    first_day: date | str
    days: int
    horizon: int
    shortage_price: float | None
    without: Iterable[str]
    states: int | None
    seed: int
    reserve_price: float | None = None


def checked_span(span: SpanOptions) -> SpanOptions:
    count, horizon = whole_number("days", span.days, 1), whole_number("horizon", span.horizon, DAY_HOURS)
    if count * DAY_HOURS > MOST_PERIODS:
        raise InputError(f"days must be at most {MOST_PERIODS // DAY_HOURS:,}, got {count:,}")
    if horizon > LONGEST_HORIZON:
        raise InputError(f"the horizon must be from {DAY_HOURS} to {LONGEST_HORIZON} hours, got {horizon}")
    states = optional_whole_number("states", span.states, 2)
    if states and states > MOST_STATES:
        raise InputError(f"states must be from 2 to {MOST_STATES}, got {states}")
    return SpanOptions(
        as_date(span.first_day),
        count,
        horizon,
        checked_price("shortage", span.shortage_price),
        checked_parts(span.without),
        states,
        whole_number("seed", span.seed),
        checked_price("reserve", span.reserve_price),
    )


def checked_price(what: str, price: float | None) -> float | None:
    if price is not None and not (isinstance(price, Real) and 0 < price <= 1e15):
        raise InputError(f"the {what} price must be a number above 0, got {price!r}")
    return None if price is None else float(price)


def as_date(day: date | str) -> date:
    try:
        moment = datetime.fromisoformat(str(day))
    except ValueError:
        raise InputError(f"{day!r} is not a date such as 2024-07-31") from None
    if moment.time() != moment.min.time():
        raise InputError(f"a day begins at midnight, so give a date, not {moment}")
    return moment.date()


def table_options(given: Mapping[str, Any]) -> tuple[History, FleetOptions]:
    _check_history(given)

    def listed(key: str) -> list[Any]:
        value = given.get(key) or []
        return list(value) if isinstance(value, list | tuple) else [value]

    reading: dict[str, Any] = {
        key: listed(key) if key.endswith(("columns", "zones")) else given[key] for key in _READING if key in given
    }
    if reading.get("start") is not None:
        reading["start"] = as_date(reading["start"])
    files: dict[str, Any] = {key: Path(given[key]) for key in _FILES if given.get(key)}
    files |= {key: [Path(file) for file in listed(key)] for key in _FILE_LISTS}
    history = History(reading=HistoryOptions(**reading), scale=given.get("scale"), peak=given.get("peak"), **files)
    fuel_prices, marginal_costs = (given.get(key) or {} for key in _PRICES)
    fleet = FleetOptions(given.get("fleet_sheet"), given.get("fleet_columns") or {}, fuel_prices, marginal_costs)
    outages, rules = (Path(given[key]) if given.get(key) else None for key in ("planned_outages", "unit_rules"))
    return history, replace(
        fleet, planned_outages=outages, unit_rules=rules, full_system=bool(given.get("full_system"))
    )


def _check_history(given: Mapping[str, Any]) -> None:
    """Refuse what the command line's parser would."""
    if not isinstance(given, Mapping):
        raise InputError(f'history is a dict such as {{"load": "load.csv"}}, got {given!r}')
    for key, value in given.items():
        if key not in HISTORY_KEYS:
            advice = did_you_mean(str(key), HISTORY_KEYS, f"the keys are {', '.join(HISTORY_KEYS)}")
            raise InputError(f"history has no key {key!r}{advice}")
        if key in _CHOICES and value is not None:
            require_choice(key, value, _CHOICES[key])
        if key in ("scale", "peak") and not isinstance(value, Real | None):
            raise InputError(f"{key} must be a number, got {value!r}")
        if key in _PRICES and not isinstance(value, Mapping | None):
            raise InputError(f'{key} is a dict such as {{"gas": 3.5}}, got {value!r}')
    if given.get("scale") is not None and given.get("peak") is not None:
        raise InputError("give a scale or a peak, not both")
