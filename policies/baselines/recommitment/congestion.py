"""What lines and weighed requirements add to a commitment's expected cost, for a search that sees neither."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.case import Case
from ucsim.model.coupling.requirement_rows import RequirementRows
from ucsim.model.tiers import tiered_costs
from ucsim.policies.baselines.dispatch.dispatch_costs import DispatchCosts, Prospects
from ucsim.policies.baselines.recommitment.search_records import HIGH, LOW, TOP
from ucsim.sim.physics.grid import Grid


class LineCostCut(NamedTuple):
    """An estimate of the added cost per hour. It is linear in the units' windows, and exact where it was made."""

    cost: Floats
    """By period, where it was made."""
    constant: Floats
    weights: Floats
    """By [period, unit, part of the window]."""


def hides_costs(case: Case) -> bool:
    """Whether the case has anything that a search on one bus does not see."""
    return bool(case.network or RequirementRows.priced(case).weighed)


class Congestion:
    """Each outcome is dispatched in full, and as the search sees it. The two sets of prices give the slopes."""

    def __init__(self, case: Case, grid: Grid, on_network: DispatchCosts) -> None:
        self._units, self._on_network = grid.units, on_network
        seen: dict[str, object] = {"network": None}
        rows, self._is_weighed = RequirementRows.priced(case), on_network.rows.weighed is not None
        self._outlined = [plain for row, plain in zip(rows.named, rows.outline, strict=False) if row.stated]
        if self._is_weighed:
            seen["requirements"] = {}
            for room in (row for row in rows.outline if row.room_weight and case.imbalance):
                imbalance = case.imbalance and case.imbalance.model_copy(update={"reserve": room.tiers})
                seen |= {"reserves": tuple(room.needed.tolist()), "imbalance": imbalance}
        self._on_one_bus = DispatchCosts(case.model_copy(update=seen), grid)

    def cut(self, prospects: Prospects, place: Ints, windows: Floats) -> LineCostCut:
        """At windows by [unit, period or node, part]. `place` is each outcome's; one that has none gets zero."""
        by_period = windows.clip(0).transpose(1, 0, 2)
        cost, weights = np.zeros(len(by_period)), np.zeros(by_period.shape)
        parts = by_period[place].transpose(2, 0, 1)
        network = self._on_network.price(prospects, *parts)
        if (binds := network.is_congested | (self._is_weighed & (network.cost < np.inf))).any():
            congested = prospects.only(binds)
            one_bus = self._on_one_bus.price(congested.on_one_bus(), *parts[:, binds])
            slopes = self._slopes(congested.period, one_bus.energy, network.energy[binds])
            slopes[..., TOP] = (one_bus.room - network.room[binds])[:, None]
            added = network.cost[binds] - one_bus.cost
            for row in self._outlined:  # the search has counted this much already
                missing = row.needed[congested.period] - (parts[TOP, binds] > 0) @ row.running_weights
                added = added - tiered_costs(row.tiers, missing)
            np.add.at(cost, place[binds], congested.chance * added)
            np.add.at(weights, place[binds], congested.chance[:, None, None] * slopes)
        return LineCostCut(cost, cost - (weights * by_period).sum(axis=(1, 2)), weights)

    def _slopes(self, period: Ints, one_bus: Floats, at_bus: Floats) -> Floats:
        """A unit earns the difference of its two prices on an output between the two ends of its window."""
        least, most = self._units["minimum"], self._units["maximum"]
        net_costs = self._on_network.fuel.net_costs(period, np.array([one_bus, at_bus]), least, most)
        rise = at_bus - one_bus
        above_least = net_costs[0] - net_costs[1] - rise * least
        on_high = np.divide(above_least, most - least, out=np.zeros(rise.shape), where=most > least)
        slopes = np.zeros((*rise.shape, 3))
        slopes[..., LOW], slopes[..., HIGH] = on_high - rise, -on_high
        return slopes
