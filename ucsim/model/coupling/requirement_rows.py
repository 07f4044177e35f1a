"""Requirements as rows of data. The dispatch, the MILP, both duals and the searches are all derived from these.

In each period a row asks that  Σ over units of (room weight × room up + running weight × status) ≥ needed,
where a unit's room up is the MW between its output and the top of its window. A shortfall is paid for in tiers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.costs.ledger import cost_fields
from ucsim.model.requirement import Requirement
from ucsim.model.tiers import ImbalanceTier, Tiers


class RequirementRow(NamedTuple):
    """Its amounts are scaled to be like MW, since the solvers' steps and tolerances are sized for those."""

    name: str
    account: str
    """The field of `Costs` that a shortfall is charged to."""
    needed: Floats
    """By period."""
    tiers: Tiers
    """The prices of a shortfall. There are none if the row only binds plans."""
    room_weight: float
    """For every unit alike."""
    running_weights: Floats
    """By unit."""
    scale: float = 1.0
    """The row's MW for each of the units in which the case states it."""
    is_hard: bool = False
    """Whether a plan with a shortfall is infeasible."""


def spinning_reserve(case: Case) -> RequirementRow:
    tiers = case.imbalance.reserve or () if case.imbalance and case.prices_reserve() else ()
    no_weights = np.zeros(len(case.thermal_generators))
    return RequirementRow("reserve", "reserve", case.reserve_requirement(), tiers, 1.0, no_weights, is_hard=not tiers)


def _running_row(case: Case, name: str, requirement: Requirement) -> RequirementRow:
    """It is scaled so that the providers' weights add up to their capacity."""
    providers = requirement.providers or dict.fromkeys(case.thermal_generators, 1.0)
    weights = np.array([providers.get(unit, 0.0) for unit in case.thermal_generators])
    scale = float((weights > 0) @ [unit.power_output_maximum for unit in case.units] / weights.sum()) or 1.0
    tiers = tuple(
        ImbalanceTier.model_construct(mw=tier.mw and scale * tier.mw, cost=tier.cost / scale)
        for tier in requirement.shortfall
    )
    needed = scale * np.broadcast_to(requirement.needed, case.time_periods)
    return RequirementRow(name, "requirements", needed, tiers, 0.0, scale * weights, scale)


@dataclass(frozen=True)
class RequirementRows:
    rows: tuple[RequirementRow, ...]
    units: int
    periods: int

    @staticmethod
    def for_plans(case: Case) -> "RequirementRows":
        """Spinning reserve is always the first, even if none is needed."""
        rows = (spinning_reserve(case), *(_running_row(case, *named) for named in case.requirements.items()))
        return RequirementRows(rows, len(case.thermal_generators), case.time_periods)

    @staticmethod
    def priced(case: Case) -> "RequirementRows":
        """Those that bind simulations."""
        return RequirementRows.for_plans(case).only(lambda row: bool(row.tiers))

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[RequirementRow]:
        return iter(self.rows)

    def only(self, is_kept: Callable[[RequirementRow], bool]) -> "RequirementRows":
        return replace(self, rows=tuple(filter(is_kept, self.rows)))

    def during(self, periods: slice) -> "RequirementRows":
        rows = tuple(row._replace(needed=row.needed[periods]) for row in self.rows)
        return RequirementRows(rows, self.units, len(range(self.periods)[periods]))

    @cached_property
    def needed(self) -> Floats:
        """By [row, period]."""
        return np.array([row.needed for row in self.rows]).reshape(len(self), self.periods)

    @cached_property
    def room_weights(self) -> Floats:
        """By row."""
        return np.array([row.room_weight for row in self.rows])

    @cached_property
    def running_weights(self) -> Floats:
        """By [row, unit]."""
        return np.array([row.running_weights for row in self.rows]).reshape(len(self), self.units)

    @cached_property
    def counts_running(self) -> bool:
        return bool(self.running_weights.any())

    @cached_property
    def room_needed(self) -> Floats:
        """By period: the MW of capacity that they ask for beyond demand."""
        return np.asarray(self.room_weights @ self.needed)

    def counted(self, room: Floats, on: Bools | Floats, agents: Ints | None = None) -> Floats:
        """What each agent gives toward each row, by [row, agent, period]. The agents after the units give nothing."""
        agents = np.arange(len(on)) if agents is None else agents
        weights = np.pad(self.running_weights, ((0, 0), (0, 1)))[:, agents.clip(max=self.units), None]
        return np.asarray(self.room_weights[:, None, None] * room + weights * on)

    def missing(self, room: Floats, on: Bools) -> Floats:
        """By [row, period], for units by [unit, period]. It is negative where there is more than enough."""
        return np.asarray(self.needed - self.counted(room, on).sum(axis=1))

    def spare(self, period: int | Ints, room: Floats, on: Bools) -> Floats:
        """The opposite by [..., row], in one period, for units by [..., unit]."""
        held = room.sum(axis=-1, keepdims=True) * self.room_weights + on @ self.running_weights.T
        return np.asarray(held - self.needed.T[period])

    def credits(self, top: Floats) -> Floats:
        """By [row, unit]: what a running unit would give toward each row if its output took up none of its room."""
        return np.asarray(self.room_weights[:, None] * top + self.running_weights)


def case_cost_fields(case: Case) -> tuple[str, ...]:
    """The fields of `Costs` that this case's results show."""
    accounts = [row.account for row in RequirementRows.priced(case)] + ["markets"] * bool(case.markets)
    return cost_fields(accounts + ["overloads"] * bool(case.network and case.network.soft_limits()))


def ties_more_than_balance(case: Case) -> bool:
    """Whether a simulation has lines, requirements or markets, and so may need an LP."""
    return bool(case.network or case.markets or RequirementRows.priced(case))
