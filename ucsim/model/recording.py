"""A recording: a fleet, and hour by hour what was forecast and what happened. Backtests play one, and fits read one."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.case import Case
from ucsim.model.demand import Imbalance
from ucsim.model.fields import Record
from ucsim.model.network import Network
from ucsim.model.plants import Storage
from ucsim.model.tiers import ImbalanceTier
from ucsim.model.times.clock import Clock
from ucsim.model.times.issues import Issues
from ucsim.model.unit import ThermalUnit

DAY_HOURS = 24
KeyPath = tuple[str, ...]
"""The keys that lead to a value in a case, such as ("fuels", "gas", "price")."""

_SYSTEM_KEYS = ("requirements", "markets", "fuels", "co2_price", "hydro_valleys")
_SERIES_KEYS = ("needed", "minimum", "maximum", "price", "co2_price", "inflow", "load", "ramp_up", "ramp_down")


class SystemRules(NamedTuple):
    """What a source brings beside its units, storage, network and spinning reserve."""

    keys: Mapping[str, Any] = {}
    """Further keys of a case."""
    series: Mapping[KeyPath, Floats] = {}
    """By hour, or a single value for all hours. They are known as early as the forecasts are."""
    unpriced: tuple[str, ...] = ()
    """The requirements whose shortfall costs what one of spinning reserve does."""
    imbalance: Imbalance | None = None

    @staticmethod
    def of(case: Case) -> "SystemRules":
        """Its series are by period of the case."""
        keys = {key: getattr(case, key) for key in _SYSTEM_KEYS if getattr(case, key)}
        others = {"thermal_generators": case.thermal_generators, "network": case.network}
        return SystemRules(keys, dict(_series_in(keys | others, ())), imbalance=case.imbalance)

    @property
    def hourly(self) -> dict[KeyPath, Floats]:
        return {path: values for path, values in self.series.items() if values.ndim}

    def priced_at(self, price: float) -> "SystemRules":
        keys = self.keys
        for name in self.unpriced:
            keys = _with(keys, ("requirements", name, "shortfall"), (ImbalanceTier(cost=price),))
        return self._replace(keys=keys)

    def applied_to(self, keys: Mapping[str, Any], hours: Ints) -> dict[str, Any]:
        """These keys of a case and its own, with each series at these hours."""
        keys = {**keys, **self.keys}
        for path, values in self.series.items():
            keys = _with(keys, path, tuple((values[hours] if values.ndim else np.full(len(hours), values)).tolist()))
        return keys


def _series_in(node: Any, path: KeyPath) -> Iterator[tuple[KeyPath, Floats]]:
    if isinstance(node, dict | Record):
        for key, part in dict(node).items():
            yield from _series_in(part, (*path, key))
    elif isinstance(node, tuple) and node and path[-1] in _SERIES_KEYS:
        yield path, np.array(node, dtype=float)


def _with(node: Any, path: KeyPath, value: Any) -> Any:
    """A copy of nested records and dicts, with one value replaced."""
    if not path:
        return value
    changed = {path[0]: _with(dict(node).get(path[0]), path[1:], value)}
    return node.model_copy(update=changed) if isinstance(node, Record) else {**node, **changed}


class Track(NamedTuple):
    """MW for each hour of a recording, with NaN where nothing is known."""

    forecast: Floats
    actual: Floats


class RecordedRenewable(NamedTuple):
    maximum: Track
    """What it could give."""
    minimum: Track
    """What cannot be curtailed."""
    bus: str | None = None

    @staticmethod
    def curtailable(maximum: Track, bus: str | None = None) -> "RecordedRenewable":
        """One that can be turned down to 0."""
        return RecordedRenewable(maximum, Track(*(np.zeros_like(mw) for mw in maximum)), bus)


@dataclass(frozen=True)
class Recording:
    """Its hours follow one another in real time, from a midnight, and fill whole days."""

    name: str
    first_hour: int
    """Hours since 1970, on a clock that does not change in summer."""
    load: Track
    renewables: dict[str, RecordedRenewable]
    units: dict[str, ThermalUnit]
    unplaced: tuple[str, ...] = ()
    """The units whose initial state the source does not give."""
    storage: dict[str, Storage] = field(default_factory=dict)
    network: Network | None = None
    reserve: Floats | None = None
    """The spinning reserve required, in MW by hour. It is known as early as the forecasts are."""
    longest_horizon: int | None = None
    """If forecasts were made from earlier real values: the hours ahead for which they use only the past."""
    unforecast: tuple[str | None, ...] = ()
    """The renewables whose forecasts were made in that way, and None for the load."""
    kinds: dict[str, str] = field(default_factory=dict)
    """The fuel or technology of each unit whose source gives one."""
    system: SystemRules = SystemRules()  # noqa: RUF009  (it cannot be changed)
    clock: Clock = Clock()  # noqa: RUF009
    issues: Mapping[str | None, Issues] = field(default_factory=dict)
    """For each renewable, or None for the load, whose forecasts say when they were issued. Its track has, for each day,
    what was issued by that day's start."""
    spreads: Mapping[str | None, Issues] = field(default_factory=dict)
    """Likewise, the standard deviations that forecasts' quantiles or ensembles imply."""
    now: int | None = None
    """If it is `as_of` an hour, that one."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"issues": {}, "spreads": {}} | state)  # an earlier release pickled it without these

    @property
    def hours(self) -> int:
        return len(self.load.actual)

    def as_of(self, hour: int, repeats: bool = True) -> "Recording":
        """With the forecasts last issued by this hour. If it `repeats`, a later day with none is as the last."""
        if not (self.issues or self.spreads):
            return self
        ahead = self.first_hour + np.arange(hour, self.hours)

        def known(track: Track, name: str | None) -> Track:
            if name not in self.issues:
                return track
            mw = np.append(track.forecast[:hour], self.issues[name].latest(ahead, self.first_hour + hour))
            for first in range(max(hour, DAY_HOURS), self.hours, DAY_HOURS) if repeats else ():
                day = mw[first : first + DAY_HOURS]
                np.copyto(day, mw[first - DAY_HOURS :][: len(day)], where=np.isnan(day))
            return track._replace(forecast=mw)

        renewables = {name: each._replace(maximum=known(each.maximum, name)) for name, each in self.renewables.items()}
        return replace(self, load=known(self.load, None), renewables=renewables, now=hour)

    @cached_property
    def spread(self) -> Floats:
        """By hour: that of net demand, if the series' errors are independent. NaN where no forecast gives one."""
        hours, now = np.arange(self.hours), self.hours if self.now is None else self.now
        known_at = np.where(hours < now, hours - hours % DAY_HOURS, now)
        each = [issues.latest(self.first_hour + hours, self.first_hour + known_at) for issues in self.spreads.values()]
        return np.asarray(np.linalg.norm(each, axis=0)) if each else np.full(self.hours, np.nan)

    def case_keys(self, hours: slice | Ints) -> dict[str, Any]:
        """All that a case of these hours has but its demand, its renewables and its prices of imbalance."""
        index = np.arange(self.hours)[hours]
        reserves = None if self.reserve is None else tuple(self.reserve[index].tolist())
        keys = {"thermal_generators": self.units, "storage": self.storage, "network": self.network}
        return self.system.applied_to(keys | {"reserves": reserves}, index)

    def fleet_case(self, hour: int) -> Case:
        """One hour with no demand, which has the units' costs."""
        keys = self.case_keys(slice(hour, hour + 1))
        wanted = {key: keys[key] for key in ("thermal_generators", "fuels", "co2_price") if key in keys}
        return Case(time_periods=1, demand=(0.0,), **wanted)

    def by_bus(self, renewables: Iterable[Floats], shape: tuple[int, ...]) -> Floats | None:
        """Each renewable's MW by [*shape, least or most], summed by [*shape, bus, least or most]. None on one bus."""
        if self.network is None:
            return None
        index: dict[str | None, int] = {name: bus for bus, name in enumerate(self.network.buses)}
        total = np.zeros((*shape, len(index), 2))
        for renewable, mw in zip(self.renewables.values(), renewables, strict=True):
            total[..., index[renewable.bus], :] += mw
        return total
