"""The dual function with prices on reserve, on the lines' limits and on water, as well as on the balance.

Any prices on any of the limits give a valid bound. Few lines ever bind, so a limit gets a price only once the expected
flows break it.
"""

from dataclasses import replace

import numpy as np

from ucsim.agents.mdp.agent_prices import AgentPrices
from ucsim.agents.mdp.mdp_fleet import FleetResponse, MdpFleet
from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.flow_factors import Limit
from ucsim.model.progress import Progress, silent
from ucsim.policies.dadp.price_rows import PriceRows, by_outcome, has_price_rows
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.pricing import Ascent, Pricer
from ucsim.scenarios.lattice import Lattice
from ucsim.sim.dispatch_rows import BALANCE
from ucsim.solvers.row_ascent import RowAscent, SlackRows

_FEW_LIMITS = 12  # a network with no more has a price on each from the start
_WATCH_EVERY = 6  # steps, over which the flows are averaged
_ADDED_AT_ONCE = 3  # pricing one line often relieves its neighbours
_WORTH_PRICING = 2e-4  # the expected overload in a period, as a share of a typical unit


def pricer_for(case: Case, fleet: MdpFleet, progress: Progress = silent, limits: tuple[Limit, ...] = ()) -> Pricer:
    """`limits` are those that have prices already."""
    return RowPricer(case, fleet, progress, limits) if has_price_rows(case) else Pricer(case, fleet, progress)


class _Ascent:
    """A `RowAscent` on prices by [row, period, edge], with the MW by [period and edge, bus] of its last steps."""

    def __init__(self, inner: RowAscent, shape: tuple[int, ...]) -> None:
        self.inner, self._shape = inner, shape
        self.outputs: list[Floats] = []

    @property
    def prices(self) -> Floats:
        return np.ascontiguousarray(self.inner.prices.T).reshape(-1, *self._shape)


class RowPricer(Pricer):
    """Its prices are by [row, period, edge], as in `PriceRows`."""

    def __init__(self, case: Case, fleet: MdpFleet, progress: Progress, limits: tuple[Limit, ...]) -> None:
        super().__init__(case, fleet, progress)
        self.rows = PriceRows(case, limits)
        lines = self.rows.dispatch.lines
        if lines and lines.limits.size <= _FEW_LIMITS:
            every = [(line, condition) for line, condition in np.ndindex(lines.limits.shape)]
            self.rows.limits += tuple(limit for limit in every if limit not in limits)
        self._kept: tuple[Lattice, int, SlackRows] | None = None

    def first_prices(self, lattice: Lattice) -> Floats:
        return self.rows.first_prices(super().first_prices(lattice))

    def for_agents(self, prices: Floats) -> AgentPrices:
        return self.rows.for_agents(self.widened(prices))._replace(dispatch_band=self._dispatch_band)

    def learnt(self, lattice: Lattice, prices: Floats) -> Prices:
        return replace(super().learnt(lattice, prices[BALANCE]), rows=self.widened(prices), limits=self.rows.limits)

    def widened(self, prices: Floats) -> Floats:
        added = self.rows.count - len(prices)
        return np.pad(prices, ((0, added), (0, 0), (0, 0))) if added else prices

    def ascent(self, lattice: Lattice, prices: Floats) -> Ascent:
        start = by_outcome(self.widened(prices))
        return _Ascent(
            RowAscent(self._shared_rows(lattice), start, self.price_scale, self.mw_scale), lattice.load.shape
        )

    def payments(self, lattice: Lattice, prices: Floats) -> Floats:
        return self.case.period_hours * self.rows.payments(lattice, self.widened(prices), self._slack_rows(lattice))

    def step(self, lattice: Lattice, ascent: Ascent, response: FleetResponse, rate: float) -> None:
        assert isinstance(ascent, _Ascent)
        slack = np.array([lattice.averaged_by_rule(row) for row in self.rows.slack(lattice, response)])
        before = ascent.inner.prices
        ascent.inner.step(by_outcome(slack), rate)
        if lattice.rule == "transition":
            is_impossible = lattice.weight.ravel() <= 1e-280
            ascent.inner.prices[is_impossible] = before[is_impossible]

    def watch(self, lattice: Lattice, ascent: Ascent, response: FleetResponse) -> None:
        assert isinstance(ascent, _Ascent)
        lines = self.rows.dispatch.lines
        if lines is None or len(self.rows.limits) == lines.limits.size:
            return
        ascent.outputs.append(self.rows.by_bus(response))
        if len(ascent.outputs) < _WATCH_EVERY:
            return
        loads = self.rows.dispatch.load_share.T[..., None] * lattice.load
        injection = by_outcome(np.mean(ascent.outputs, axis=0) - loads)
        injection += self.rows.dispatch.injected(ascent.inner.values)
        ascent.outputs = []
        overload = lines.mean_overloads(injection, lattice.weight.ravel() / len(lattice.weight))
        for limit in self.rows.limits:
            overload[limit] = 0.0
        worst = [
            (line, int(overload[line].argmax())) for line in np.argsort(-overload.max(axis=1))[:_ADDED_AT_ONCE].tolist()
        ]
        if added := tuple(limit for limit in worst if overload[limit] > _WORTH_PRICING * self.sizes.mw):
            self.rows.limits += added
            ascent.inner.widen(self._shared_rows(lattice))

    def _slack_rows(self, lattice: Lattice) -> SlackRows:
        if self._kept is None or self._kept[0] is not lattice or self._kept[1] != self.rows.count:
            self._kept = lattice, self.rows.count, self.rows.slack_rows(lattice)
        return self._kept[2]

    def _shared_rows(self, lattice: Lattice) -> SlackRows:
        """Edges that share their prices under the lattice's rule also share the variables' ranges."""
        rows = self._slack_rows(lattice)
        if lattice.rule == "transition":
            return rows
        low, high = (
            by_outcome(np.array([lattice.averaged_by_rule(mw.reshape(lattice.load.shape)) for mw in ends.T]))
            for ends in (rows.low, rows.high)
        )
        return rows._replace(low=low, high=high)
