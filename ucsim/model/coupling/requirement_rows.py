"""Requirements as rows of data. The dispatch, the MILP, both duals and the searches are all derived from these.

In each period a row asks that  Σ over units of (room weight × room up + running weight × status) + more ≥ needed,
where a unit's room up is the MW between its output and the top of its window. A shortfall is paid for in tiers. In a
plain row there is no more. A weighed row counts each provider's MW or room by a weight of its own, and any holdings.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.costs.ledger import cost_fields
from ucsim.model.coupling.providers import provider_names
from ucsim.model.coupling.reserve_pools import Counted, pooled
from ucsim.model.coupling.weighed import Weighed
from ucsim.model.fields import by_period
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
    stated: Counted | None = None
    """Of a weighed requirement: what counts toward it, as the case says."""
    counted: Counted | None = None
    """The part of that which needs no holding. A pool has only this."""


def spinning_reserve(case: Case) -> RequirementRow:
    tiers = case.imbalance.reserve or () if case.imbalance and case.prices_reserve() else ()
    no_weights = np.zeros(len(case.thermal_generators))
    return RequirementRow("reserve", "reserve", case.reserve_requirement(), tiers, 1.0, no_weights, is_hard=not tiers)


def _row(case: Case, name: str, requirement: Requirement) -> RequirementRow:
    """It is scaled so that weights on statuses add up to their units' capacity, and so that no other is above 1."""
    providers, units = requirement.providers or {}, len(case.thermal_generators)
    weights = np.array([providers.get(names[0], 0.0) for names in provider_names(case)])
    weights[:units] += not providers
    scale, running, stated = 1 / float(np.abs(weights).max()), np.zeros(units), None
    if requirement.of == "running":
        capacity = (weights[:units] > 0) @ [unit.power_output_maximum for unit in case.units]
        scale = float(capacity / weights[:units].sum()) or 1.0
        running = scale * weights[:units]
    else:
        stated = Counted(requirement.of, scale * weights, requirement.minutes or np.inf)
    tiers = tuple(
        ImbalanceTier.model_construct(mw=tier.mw and scale * tier.mw, cost=tier.cost / scale)
        for tier in requirement.shortfall
    )
    needed = scale * by_period(requirement.needed, case.time_periods)
    return RequirementRow(name, "requirements", needed, tiers, 0.0, running, scale, stated=stated)


@dataclass(frozen=True)
class RequirementRows:
    rows: tuple[RequirementRow, ...]
    """The pools come last."""
    units: int
    periods: int
    weighed: Weighed | None = None
    """None if all rows are plain."""

    @staticmethod
    def for_plans(case: Case) -> "RequirementRows":
        """Spinning reserve is always the first, even if none is needed."""
        return RequirementRows._of(case, lambda row: True)

    @staticmethod
    def priced(case: Case) -> "RequirementRows":
        """Those that bind simulations."""
        return RequirementRows._of(case, lambda row: bool(row.tiers))

    @staticmethod
    def priced_in_dispatch(case: Case) -> "RequirementRows":
        """Without those that only statuses count toward, since no dispatch changes their cost."""
        return RequirementRows._of(case, lambda row: bool(row.tiers) and not row.running_weights.any())

    @staticmethod
    def _of(case: Case, is_kept: Callable[[RequirementRow], bool]) -> "RequirementRows":
        units, periods, reserve = len(case.thermal_generators), case.time_periods, spinning_reserve(case)
        others = [_row(case, *named) for named in case.requirements.items()]
        if ups := [row.stated for row in others if row.stated and row.stated.of == "up"]:
            weights = np.asarray(np.arange(len(ups[0].weights)) < units, dtype=float)
            reserve = reserve._replace(room_weight=0.0, stated=Counted("up", weights))
        rows = list(filter(is_kept, [reserve, *others]))
        if not any(row.stated for row in rows):
            return RequirementRows(tuple(rows), units, periods)
        counted, holdings = pooled([row.stated for row in rows])
        rows += [RequirementRow("", "", np.zeros(periods), (), 0.0, np.zeros(units))] * (len(counted) - len(rows))
        rows = [row._replace(counted=each) for row, each in zip(rows, counted, strict=True)]
        return RequirementRows(tuple(rows), units, periods, Weighed.of(case, counted, holdings))

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[RequirementRow]:
        return iter(self.rows)

    def during(self, periods: slice) -> "RequirementRows":
        rows = tuple(row._replace(needed=row.needed[periods]) for row in self.rows)
        weighed = self.weighed and self.weighed.during(periods)
        return RequirementRows(rows, self.units, len(range(self.periods)[periods]), weighed)

    @cached_property
    def named(self) -> list[RequirementRow]:
        """All but the pools."""
        return [row for row in self.rows if row.account]

    @cached_property
    def outline(self) -> "RequirementRows":
        """Plain rows that any dispatch which meets these must about meet, for searches that see only plain ones.

        A weighed requirement counts the most that each running unit could give. A last row adds up all reserve up.
        """
        if self.weighed is None:
            return self
        rows, ups = [], []
        for row in self.named:
            if row.stated:
                most = self.weighed.most_given(row.stated)
                needed, running = row.needed - most[:, self.units :].sum(axis=1), most[:, : self.units].max(axis=0)
                ups += [row._replace(needed=needed.clip(0))] * (row.stated.of == "up")
                row = row._replace(needed=needed, running_weights=running, stated=None, counted=None)
            rows.append(row)
        if ups:
            tiers = min((row.tiers for row in ups if row.tiers), key=lambda tiers: tiers[-1].cost)
            needed = np.sum([row.needed for row in ups], axis=0)
            rows.append(RequirementRow("room", "requirements", needed, tiers, 1.0, np.zeros(self.units)))
        return RequirementRows(tuple(rows), self.units, self.periods)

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
        return np.asarray(self.outline.room_weights @ self.outline.needed)

    def counted(self, room: Floats, on: Bools | Floats, agents: Ints | None = None) -> Floats:
        """The plain part of what each agent gives, by [row, agent, period]. The agents after the units give nothing."""
        agents = np.arange(len(on)) if agents is None else agents
        weights = np.pad(self.running_weights, ((0, 0), (0, 1)))[:, agents.clip(max=self.units), None]
        return np.asarray(self.room_weights[:, None, None] * room + weights * on)

    def missing(self, room: Floats, on: Bools) -> Floats:
        """What the plain parts leave by [row, period], for units by [unit, period]. It may be negative."""
        return np.asarray(self.needed - self.counted(room, on).sum(axis=1))

    def spare(self, period: int | Ints, room: Floats, on: Bools, needed: Floats | None = None) -> Floats:
        """The opposite by [..., row], in one period, for units by [..., unit]. `needed` stands in for the rows' own."""
        held = room.sum(axis=-1, keepdims=True) * self.room_weights
        if self.counts_running:
            held = held + on @ self.running_weights.T
        return np.asarray(held - (self.needed.T[period] if needed is None else needed))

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
