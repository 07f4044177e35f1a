"""A recording: a fleet, and hour by hour what was forecast and what happened. Backtests play one, and fits read one."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.network import Network
from ucsim.model.plants import Storage
from ucsim.model.unit import ThermalUnit

DAY_HOURS = 24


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

    @property
    def hours(self) -> int:
        return len(self.load.actual)

    def reserve_in(self, hours: slice | Ints) -> tuple[float, ...] | None:
        return None if self.reserve is None else tuple(self.reserve[hours].tolist())

    def by_bus(self, renewables: Iterable[Floats], shape: tuple[int, ...]) -> Floats | None:
        """Each renewable's MW by [*shape, least or most], summed by [*shape, bus, least or most]. None on one bus."""
        if self.network is None:
            return None
        index: dict[str | None, int] = {name: bus for bus, name in enumerate(self.network.buses)}
        total = np.zeros((*shape, len(index), 2))
        for renewable, mw in zip(self.renewables.values(), renewables, strict=True):
            total[..., index[renewable.bus], :] += mw
        return total
