"""An offer that stores nothing, such as a market, as one more plant of a plan."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ucsim.arrays import Floats
from ucsim.formulation.plant_rows import PlantVariables
from ucsim.model.case import Case
from ucsim.model.coupling.bus_offers import MarketOffers
from ucsim.sim.physics.plant_dynamics import PlantState
from ucsim.solvers.programme import Programme, Term


@dataclass(frozen=True)
class OfferPlant:
    least: Floats
    most: Floats
    cost: Floats
    """Of a MW for a period. All three are by period."""
    is_convex: bool = True

    @property
    def mw_range(self) -> tuple[Floats, Floats]:
        return self.least, self.most

    def add(self, programme: Programme) -> PlantVariables:
        mw = programme.variables(self.cost.shape, self.least, self.most)
        output: list[Term] = [(1.0, mw)]
        return PlantVariables(output, [(self.cost, mw)], 0.0, [output])

    def flows(self, detail: Floats) -> Floats:
        """None, since the simulator settles it."""
        return np.zeros((0, len(self.cost)))

    def window(self, periods: slice, state: PlantState | None) -> Self:
        return replace(self, least=self.least[periods], most=self.most[periods], cost=self.cost[periods])


def market_plants(case: Case) -> tuple[OfferPlant, ...]:
    by_market = zip(*(part.T for part in MarketOffers.of(case)), strict=True)
    return tuple(OfferPlant(least, most, case.period_hours * price) for least, most, price in by_market)
