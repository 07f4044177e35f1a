"""A case that starts from the fleet's true state. What is harmless is mended with a note, and the rest is refused."""

from collections.abc import Mapping
from math import ceil, floor
from typing import Any

import numpy as np

from ucsim.arrays import Ints
from ucsim.errors import InputError
from ucsim.formats.tables.cells import listing, nearest_or_all
from ucsim.formats.tables.state_table import StateRow
from ucsim.harness.advising.outages import able_to_comply, tripped
from ucsim.model.case import Case
from ucsim.model.plants import Valley
from ucsim.model.unit import ThermalUnit
from ucsim.policies.dadp.policy import FREE

_METER_ERROR = 0.05  # of a rating
_STANDING_STILL = 0.01  # a stopped unit's meter may show this share of its rating
_LONG_AGO = 10_000
_READ_FOR = {
    "unit": {"mw", "hours", "on", "max_mw", "derated_until", "available_from", "ordered_for"},
    "storage": {"mwh", "mw", "hours"},
    "reservoir": {"volume", "mw", "hours"},
}


def with_state(case: Case, rows: Mapping[str, StateRow], source: str, notes: list[str]) -> tuple[Case, Ints]:
    """Also the requests by [period, unit] that give the starts which are booked for later than their notice."""
    _check_names(case, rows, source)
    units, holds = {}, np.full((case.time_periods, len(case.units)), FREE)
    for index, (name, unit) in enumerate(case.thermal_generators.items()):
        mended: list[str] = []
        unit = _limited(_as_read(unit, rows[name], case.period_hours, mended), rows[name], case, mended)
        unit, order_in = _ordered(unit, rows[name], case.period_hours, mended)
        if order_in is not None:
            holds[:order_in, index], holds[order_in : order_in + 1, index] = 0, 1
        units[name] = able_to_comply(unit, case.time_periods, mended)
        notes += [f"{name}: {note}." for note in mended]
    storage = {
        name: store.model_copy(
            update={"energy_t0": _level(name, rows[name], "mwh", store.energy_minimum, store.energy_maximum, notes)}
        )
        for name, store in case.storage.items()
    }
    valleys = {name: _with_volumes(valley, rows, notes) for name, valley in case.hydro_valleys.items()}
    if ruled := [name for name, unit in units.items() if unit.operating_rules]:
        notes.append(f"Assumed: these have used none of today's changes and starts: {listing(ruled, 4)}.")
    return case.model_copy(update={"thermal_generators": units, "storage": storage, "hydro_valleys": valleys}), holds


def _check_names(case: Case, rows: Mapping[str, StateRow], source: str) -> None:
    kinds = {name: "reservoir" for valley in case.hydro_valleys.values() for name in valley.reservoirs}
    kinds |= dict.fromkeys(case.storage, "storage") | dict.fromkeys(case.thermal_generators, "unit")
    for name, row in rows.items():
        if name not in kinds:
            raise row.error(f"the fleet has no such unit, storage or reservoir{nearest_or_all(name, list(kinds))}")
        if unread := sorted(row.given - _READ_FOR[kinds[name]]):
            raise row.error(f"a {kinds[name]} has no {unread[0]}; leave that cell blank")
    if missing := [name for name, kind in kinds.items() if name not in rows and kind != "reservoir"]:
        raise InputError(f"{source}: it has no row for {listing(missing)}; a unit that is off has 0 MW")


def _as_read(unit: ThermalUnit, row: StateRow, period_hours: float, mended: list[str]) -> ThermalUnit:
    """With its output, and its time in its status."""
    low, high = unit.power_output_minimum, unit.power_output_maximum
    if row.mw is None:
        raise row.error("its mw is blank; a unit that is off has 0")
    if not -_METER_ERROR * high <= row.mw <= (1 + _METER_ERROR) * high:
        raise row.error(f"{row.mw:g} MW is too far outside 0 to {high:g} MW to be a meter's error")
    if row.hours is not None and row.hours < 0:
        raise row.error(f"hours is {row.hours:g}; give the time since it started or stopped, which is at least 0")
    if row.hours is None:
        mended.append("its hours are blank, so it is taken to be long past its last start or stop")
    age = _LONG_AGO if row.hours is None else int(np.clip(floor(row.hours / period_hours + 1e-9), 1, _LONG_AGO))
    is_starting = row.mw < low and (row.ordered_for or 0) > 0
    is_on = row.mw > min(_STANDING_STILL * high, low / 2) and not is_starting
    if row.on is not None:
        if row.on not in (0, 1) or (is_on and not row.on and row.mw >= low):
            raise row.error(f"on is {row.on:g}, which does not go with {row.mw:g} MW")
        is_on = bool(row.on) and not is_starting
    if is_on and row.mw < low - _METER_ERROR * high and age > max(unit.notice, 1):
        raise row.error(
            f"{row.mw:g} MW is far below its minimum, {low:g}. If it is starting, give ordered_for; "
            "if it is stopping, give 0 MW"
        )
    output = float(np.clip(row.mw, low, high)) if is_on else 0.0
    if output != row.mw:
        mended.append(
            f"its reading of {row.mw:g} MW is taken as {output:g}" + ", as it is still starting" * is_starting
        )
    ages = {"time_up_t0": age * is_on, "time_down_t0": age * (not is_on)}
    unit = _changed(unit, unit_on_t0=is_on, power_output_t0=output, start_pending_t0=0, **ages)
    if unit.must_run and not is_on and unit.initial_lock and not row.available_from:
        mended.append("it must run, so its minimum down time is waived")
        return _changed(unit, time_down_t0=unit.time_down_minimum)
    return unit


def _limited(unit: ThermalUnit, row: StateRow, case: Case, mended: list[str]) -> ThermalUnit:
    """A period that an outage or a derating touches has it throughout."""
    periods = np.arange(case.time_periods)
    if row.derated_until is not None and row.max_mw is None:
        raise row.error("derated_until needs max_mw")
    if row.max_mw is not None:
        if not 0 <= row.max_mw <= unit.power_output_maximum:
            raise row.error(f"max_mw {row.max_mw:g} is not from 0 to its maximum, {unit.power_output_maximum:g}")
        until = np.inf if row.derated_until is None else row.derated_until / case.period_hours
        unit = unit.limited_to(np.where(periods < until, row.max_mw, np.inf))
        mended += ["its derating has ended"] * (until <= 0)
    if row.available_from is None:
        return unit
    if row.available_from <= 0:
        mended.append("its available_from has passed, so it is taken to be repaired")
        return unit
    if unit.unit_on_t0:
        mended.append(f"it still gives {unit.power_output_t0:g} MW, and is taken to go out at once")
    return tripped(unit, ceil(row.available_from / case.period_hours), case.time_periods)


def _ordered(
    unit: ThermalUnit, row: StateRow, period_hours: float, mended: list[str]
) -> tuple[ThermalUnit, int | None]:
    """With a start that is pending. For one that is further off than its notice: the period in which to order it."""
    if row.ordered_for is None:
        return unit, None
    if unit.unit_on_t0:
        if row.ordered_for > 0:
            raise row.error(f"it is ordered to start, but runs already, at {unit.power_output_t0:g} MW")
        return unit, None
    arrival = max(ceil(row.ordered_for / period_hours), 0)
    if any(unit.planned_outages()[arrival : arrival + unit.min_up]):
        raise row.error("it is ordered for a time when it is out, or too soon before one to run its minimum up time")
    if not unit.can_start:
        raise row.error("it is ordered to start, but its start-up limit is below its minimum")
    if row.ordered_for < 0:
        mended.append("its start is overdue, and is taken to come now")
    if unit.initial_lock > arrival:
        mended.append("its start is ordered for before the end of its minimum down time, which is waived")
        unit = _changed(unit, time_down_t0=unit.time_down_minimum - arrival)
    if arrival < unit.notice:
        return _changed(unit, start_pending_t0=arrival + 1), None
    return unit, arrival - unit.notice


def _with_volumes(valley: Valley, rows: Mapping[str, StateRow], notes: list[str]) -> Valley:
    lakes = dict(valley.reservoirs)
    for name, lake in valley.reservoirs.items():
        if name in rows:
            volume = _level(name, rows[name], "volume", lake.volume_minimum, lake.volume_maximum, notes)
            lakes[name] = lake.model_copy(update={"volume_t0": volume})
        else:
            notes.append(f"Assumed: the reservoir {name!r}, which has no row, holds the case's {lake.volume_t0:g}.")
    return valley.model_copy(update={"reservoirs": lakes})


def _level(name: str, row: StateRow, key: str, least: float, most: float, notes: list[str]) -> float:
    if (reading := getattr(row, key)) is None:
        raise row.error(f"its {key} is blank")
    level = float(np.clip(reading, least, most))
    if abs(level - reading) > _METER_ERROR * most:
        raise row.error(f"{key} {reading:g} is too far outside {least:g} to {most:g} to be a meter's error")
    if level != reading:
        notes.append(f"{name}: its {key} of {reading:g} is taken as {level:g}.")
    return level


def _changed(unit: ThermalUnit, **changes: Any) -> ThermalUnit:
    return unit.model_copy(update=changes)
