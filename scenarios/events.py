"""Everything that chance decides in an episode. All policies meet the same events."""

from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, lean_kernel
from ucsim.model.case import Case
from ucsim.scenarios.conditions import Conditions, Outcomes
from ucsim.scenarios.markov import MarkovDemand, Stream
from ucsim.scenarios.outlook import Outlook

_OUTAGE_KEY = 1  # sets the outages' draws apart from those of the same episode's demand


class Events(NamedTuple):
    states: Ints
    available: Bools | None = None
    """By [period, unit], if any unit can fail."""
    demand: Floats | None = None
    """The actual MW by period, in a backtest. If None, demand is the level of each period's state."""
    renewables: Floats | None = None
    """The actual MW by [period, least or most], in a backtest. If None, they follow each period's state."""
    hour_ahead: Sequence[Outcomes] | None = None
    """By period, in a backtest. Each is made from the real hours before its period, so a policy may see it then."""
    outlooks: Sequence[Outlook] | None = None
    """By period, in a backtest. The same holds for them."""
    bus_renewables: Floats | None = None
    """The actual MW by [period, bus, least or most], in a backtest on a network."""

    def renewables_by_bus(self, chain: MarkovDemand, period: int) -> Floats | None:
        """By [bus, least or most]. None if there is no network."""
        if chain.bus_renewables is None:
            return None
        if self.renewables is None:
            return np.asarray(chain.bus_renewables[period, self.states[period]])
        assert self.bus_renewables is not None, "real renewables on a network must be given by bus"
        return np.asarray(self.bus_renewables[period])

    def conditions(self, chain: MarkovDemand, period: int) -> Conditions:
        demand, low, high = chain.conditions[period, self.states[period]].tolist()
        if self.renewables is not None:
            low, high = self.renewables[period].tolist()
        return Conditions(demand if self.demand is None else float(self.demand[period]), low, high)


class Outages(NamedTuple):
    """For each unit, the probability in one period that it fails if available, and is repaired if not."""

    failure: Floats
    repair: Floats

    @staticmethod
    def of(case: Case) -> "Outages | None":
        rates = np.array(
            [(unit.outage.failure, unit.outage.repair) if unit.outage else (0.0, 1.0) for unit in case.units]
        )
        return Outages(*rates.T.copy()) if rates[:, 0].any() else None

    def chance_of_change(self, available: Bools) -> Floats:
        return np.where(available, self.failure, self.repair)

    def draw(self, seed: list[int] | np.random.Generator, periods: int, names: Sequence[str] | None = None) -> Bools:
        """Availability by [period, unit]. Every unit is available before the first period.

        With `names`, a unit's draws depend on its name, and not on the rest of the fleet.
        """
        if names is None:
            uniform = np.random.default_rng(seed).random((periods, len(self.failure)))
        else:
            assert isinstance(seed, list)
            keys = (int.from_bytes(sha256(name.encode(errors="replace")).digest()[:8]) for name in names)
            uniform = np.column_stack([np.random.default_rng([*seed, key]).random(periods) for key in keys])
        available = np.empty(uniform.shape, bool)
        _follow(self.failure, self.repair, uniform, available)
        return available


@lean_kernel
def _follow(failure: Floats, repair: Floats, uniform: Floats, available: Bools) -> None:
    for t in range(len(uniform)):
        for i in range(len(failure)):
            available[t, i] = (
                uniform[t, i] >= failure[i] if t == 0 or available[t - 1, i] else uniform[t, i] < repair[i]
            )


@dataclass(frozen=True)
class Episodes:
    """Demand paths, with each episode's outages drawn when it is asked for."""

    paths: Ints
    outages: Outages | None = None
    seed: int = 0
    stream: Stream = Stream.EVALUATION
    demand: Floats | None = None
    names: tuple[str, ...] | None = None
    """As in `Outages.draw`."""

    @staticmethod
    def sample(case: Case, seed: int, count: int, stream: Stream = Stream.EVALUATION) -> "Episodes":
        return Episodes(MarkovDemand.of(case).sample(seed, count, stream), Outages.of(case), seed, stream)

    @staticmethod
    def real(case: Case, seed: int, demand: Floats) -> "Episodes":
        """Episodes from recorded MW by [episode, period]. Policies are told the chain's nearest state."""
        levels = MarkovDemand.of(case).levels
        paths = np.array([np.abs(levels - mw[:, None]).argmin(axis=1) for mw in demand])
        return Episodes(paths, Outages.of(case), seed, demand=demand)

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, number: int) -> Events:
        path = self.paths[number].astype(np.int64)
        available = None
        if self.outages:
            available = self.outages.draw([self.seed, int(self.stream), number, _OUTAGE_KEY], len(path), self.names)
        return Events(path, available, None if self.demand is None else self.demand[number])
