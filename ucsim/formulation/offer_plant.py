"""An offer that stores nothing, a market or a site, as one more plant of a plan."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ucsim.arrays import Floats
from ucsim.formulation.plant_rows import Operation, PlantVariables
from ucsim.model.case import Case
from ucsim.model.coupling.bus_offers import MarketOffers
from ucsim.model.coupling.providers import Sites
from ucsim.sim.physics.plant_dynamics import PlantState
from ucsim.solvers.programme import Programme, Term


@dataclass(frozen=True)
class OfferPlant:
    least: Floats
    most: Floats
    cost: Floats
    """Of a MW for a period. All three are by period."""
    is_convex: bool = True
    holds_reserve: bool = False

    @property
    def mw_range(self) -> tuple[Floats, Floats]:
        return self.least, self.most

    def add(self, programme: Programme) -> PlantVariables:
        mw = programme.variables(self.cost.shape, self.least, self.most)
        output: list[Term] = [(1.0, mw)]
        if not self.holds_reserve:
            return PlantVariables(output, [(self.cost, mw)], 0.0, [output])
        up, down = programme.variables((2, len(mw)), 0, self.most - self.least)
        programme.rows(mw.shape, [(1.0, mw), (1.0, up)], high=self.most)
        programme.rows(mw.shape, [(1.0, mw), (-1.0, down)], low=self.least)
        return PlantVariables(output, [(self.cost, mw)], 0.0, [output], (up, down))

    def window_ends(self, operation: Operation) -> tuple[Floats, Floats]:
        return self.least, self.most

    def flows(self, detail: Floats) -> Floats:
        """None, since the simulator settles it."""
        return np.zeros((0, len(self.cost)))

    def window(self, periods: slice, state: PlantState | None) -> Self:
        return replace(self, least=self.least[periods], most=self.most[periods], cost=self.cost[periods])


def offer_plants(case: Case, sites: Sites | None) -> tuple[OfferPlant, ...]:
    by_market = zip(*(part.T for part in MarketOffers.of(case)), strict=True)
    markets = [OfferPlant(least, most, case.period_hours * price) for least, most, price in by_market]
    by_site = sites.forecast[:, : len(sites)].transpose(1, 2, 0) if sites else ()
    return *markets, *(OfferPlant(least, most, 0 * most) for least, most in by_site)
