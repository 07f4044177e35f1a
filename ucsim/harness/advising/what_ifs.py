"""Changes that an operator asks about, each as another situation."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import ceil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.tables.cells import nearest_or_all
from ucsim.formats.tables.status_table import read_statuses
from ucsim.harness.advising.outages import held_off, tripped
from ucsim.harness.advising.situation import Situation
from ucsim.model.unit import ThermalUnit
from ucsim.policies.dadp.policy import FREE
from ucsim.scenarios.loading import checked_again


class WhatIfs(NamedTuple):
    """As `advise` takes them."""

    hold_on: Iterable[str] | str = ()
    hold_off: Iterable[str] | str = ()
    trip: Iterable[str] | str = ()
    shift: Iterable[float | str] | float | str = ()
    schedule: Path | None = None


class WhatIf(NamedTuple):
    name: str
    situation: Situation
    statuses: dict[int, Floats] = {}  # noqa: RUF012
    """What it asks of each unit by period, with NaN for either."""


def what_ifs_of(base: Situation, asked: WhatIfs) -> Iterator[WhatIf]:
    for key, status in (("on", 1.0), ("off", 0.0)):
        for text in _listed(getattr(asked, f"hold_{key}")):
            name, periods, label = _unit_and_periods(base, text)
            yield _with_statuses(base, f"Hold {name} {key}{label}", {name: np.full(periods, status)})
    for text in _listed(asked.trip):
        name, periods, label = _unit_and_periods(base, text)
        unit = tripped(base.case.thermal_generators[name], periods, base.case.time_periods)
        yield WhatIf(f"{name} trips{label and ', out' + label}", _with_units(base, {name: unit}))
    for text in _listed(asked.shift):
        yield _shifted(base, text)
    if asked.schedule:
        statuses = read_statuses(asked.schedule, base.now.written(0) if base.now else None, base.notes)
        for name, on in statuses.items():
            _require_unit(base, name, f"{asked.schedule}: ")
            if len(on) > base.periods:
                raise InputError(f"{asked.schedule}: it has {len(on)} periods, and the advice has {base.periods}")
        yield _with_statuses(base, f"The schedule {asked.schedule.name}", statuses)


def _listed(given: Iterable[object] | float | str) -> list[str]:
    return [str(each) for each in ([given] if isinstance(given, str | int | float) else given)]


def _require_unit(base: Situation, name: str, place: str = "") -> None:
    if name not in base.case.thermal_generators:
        known = list(base.case.thermal_generators)
        raise InputError(f"{place}{name!r} is no thermal unit of the fleet{nearest_or_all(name, known)}")


def _unit_and_periods(base: Situation, text: str) -> tuple[str, int, str]:
    """From NAME or NAME:HOURS. The last is the words for how long."""
    timed = None if text in base.case.thermal_generators else re.fullmatch(r"(.+):(\d{1,5}(?:\.\d+)?)", text)
    _require_unit(base, timed[1] if timed else text)
    if not timed:
        return text, base.case.time_periods, ""
    if not float(timed[2]):
        raise InputError(f"{text!r}: the hours must be above 0")
    periods = min(ceil(float(timed[2]) / base.case.period_hours), base.case.time_periods)
    return timed[1], periods, f" for {timed[2]} h"


def _with_units(base: Situation, units: dict[str, ThermalUnit]) -> Situation:
    case = base.case.model_copy(update={"thermal_generators": base.case.thermal_generators | units})
    return replace(base, case=checked_again(case)) if units else base


def _with_statuses(base: Situation, title: str, statuses: dict[str, Floats]) -> WhatIf:
    """Periods off become planned outages, so that the unit ramps down for them and the prices know of them."""
    case, holds, units, asked = base.case, base.holds.copy(), {}, {}
    for name, given in statuses.items():
        index, unit = list(case.thermal_generators).index(name), case.thermal_generators[name]
        asked[index] = status = np.append(given, np.full(case.time_periods - len(given), np.nan))
        if (status == 0).any():
            units[name] = held_off(unit, status == 0)
        is_wanted = status == 1
        for start in np.flatnonzero(np.diff(is_wanted, prepend=False) & is_wanted).tolist():
            is_wanted[max(start - unit.notice, 0) : start] = True
        holds[:, index] = np.where(is_wanted, 1, np.where(np.isnan(status), holds[:, index], FREE))
    return WhatIf(title, replace(_with_units(base, units), holds=holds), asked)


def _shifted(base: Situation, text: str) -> WhatIf:
    found = re.fullmatch(r"([+-]?\d{1,9}(?:\.\d+)?) ?(%|MW)?", text.strip(), re.IGNORECASE)
    if not found:
        raise InputError(f"a shift is MW or a percentage of the load, such as 200 or -5%, got {text!r}")
    size, case, chain = float(found[1]), base.case, base.case.demand_chain
    assert chain is not None
    mw = np.array(case.demand) * size / 100 if found[2] == "%" else np.full(case.time_periods, size)
    chain = chain.model_copy(update={"levels": tuple(map(tuple, (chain.levels + mw[:, None]).tolist()))})
    case = case.model_copy(update={"demand": tuple((case.demand + mw).tolist()), "demand_chain": chain})
    ahead = base.hour_ahead
    ahead = ahead and ahead._replace(conditions=ahead.conditions + np.array([mw[0], 0, 0]))
    title = f"Load {abs(size):g}{'%' if found[2] == '%' else ' MW'} {'lower' if size < 0 else 'higher'}"
    return WhatIf(title, replace(base, case=checked_again(case), hour_ahead=ahead))
