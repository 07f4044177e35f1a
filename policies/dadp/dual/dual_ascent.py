"""One climb of the dual function. Any prices on any of the lines' limits give a valid bound.

Few lines ever bind, so a limit gets a price only once the expected flows break it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ucsim.agents.mdp.mdp_fleet import FleetResponse
from ucsim.arrays import Floats
from ucsim.model.costs.sizes import Sizes
from ucsim.policies.dadp.dual.priced_rows import PricedRows, by_outcome
from ucsim.scenarios.lattice import Lattice
from ucsim.solvers.ascent import PriceAscent
from ucsim.solvers.row_ascent import RowAscent, SlackRows

_WATCH_EVERY = 6  # steps, over which the flows are averaged
_ADDED_AT_ONCE = 3  # pricing one line often relieves its neighbours
_WORTH_PRICING = 2e-4  # the expected overload in a period, as a share of a typical unit


class DualAscent:
    """`slack_scale` is a typical demand. `is_smooth` is as `PriceAscent` takes it."""

    def __init__(
        self, rows: PricedRows, lattice: Lattice, prices: Floats, sizes: Sizes, slack_scale: float, is_smooth: bool
    ) -> None:
        self._rows, self._lattice, self._sizes = rows, lattice, sizes
        self._outputs: list[Floats] = []
        self._solver: PriceAscent | RowAscent
        start = by_outcome(rows.widened(prices))
        if rows.is_balance_alone:
            knots = [shared_by_rule(lattice, knot) for knot in np.moveaxis(rows.residual.knot, -1, 0)]
            by_price = by_outcome(np.array(knots))[:, None]
            self._solver = PriceAscent(by_price, rows.residual.slope, start, sizes.price, slack_scale, is_smooth)
        else:
            self._solver = RowAscent(self._shared_rows(), start, sizes.price, slack_scale)

    @property
    def prices(self) -> Floats:
        """By [row, period, edge]."""
        return np.ascontiguousarray(self._solver.prices.T).reshape(-1, *self._lattice.load.shape)

    def steps(
        self, rates: Floats, respond: Callable[[Floats], FleetResponse], watches: bool = False
    ) -> Iterator[FleetResponse]:
        """For each rate: yield what `respond` gives at the prices, and then step them. A rate of 0 skips its step.

        A rate is read only when its step is taken. If it `watches`, limits that the agents keep breaking get a price.
        """
        for k in range(len(rates)):
            response = respond(self.prices)
            yield response
            if rates[k]:
                self._step(response, rates[k])
            if watches:
                self._watch(response)

    def _step(self, response: FleetResponse, rate: float) -> None:
        """Along what the rows still need. An edge that cannot occur keeps its prices."""
        lattice, before = self._lattice, self._solver.prices
        slack = np.array([lattice.averaged_by_rule(row) for row in self._rows.slack(lattice, response)])
        self._solver.step(by_outcome(slack), rate)
        if lattice.rule == "transition":
            is_impossible = lattice.weight.ravel() <= 1e-280
            self._solver.prices[is_impossible] = before[is_impossible]

    def _watch(self, response: FleetResponse) -> None:
        rows, lattice, lines = self._rows, self._lattice, self._rows.dispatch.lines
        if lines is None or len(rows.limits) == lines.limit_count:
            return
        self._outputs.append(rows.by_bus(response))
        if len(self._outputs) < _WATCH_EVERY:
            return
        assert isinstance(self._solver, RowAscent)
        injection = by_outcome(np.mean(self._outputs, axis=0) - rows.dispatch.load_share.T[..., None] * lattice.load)
        injection += rows.dispatch.injected(self._solver.values)
        self._outputs = []
        periods = np.arange(len(lattice.load)).repeat(len(lattice.state))
        overload = lines.mean_overloads(periods, injection, lattice.weight.ravel() / len(lattice.weight))
        for limit in rows.limits:
            overload[limit] = 0.0
        worst_lines = np.argsort(-overload.max(axis=1))[:_ADDED_AT_ONCE].tolist()
        worst = [(line, int(overload[line].argmax())) for line in worst_lines]
        if added := tuple(limit for limit in worst if overload[limit] > _WORTH_PRICING * self._sizes.mw):
            rows.limits += added
            self._solver.widen(self._shared_rows())

    def _shared_rows(self) -> SlackRows:
        """Edges that share their prices under the lattice's rule also share the variables' ranges."""
        lattice, rows = self._lattice, self._rows.slack_rows(self._lattice)
        if lattice.rule == "transition":
            return rows
        low, high = (
            by_outcome(np.array([lattice.averaged_by_rule(mw.reshape(lattice.load.shape)) for mw in ends.T]))
            for ends in (rows.low, rows.high)
        )
        return rows._replace(low=low, high=high)


def shared_by_rule(lattice: Lattice, by_state: Floats) -> Floats:
    """Values by [period, edge], averaged over the edges that share a price. Certain values stay exactly as they are."""
    first = by_state[:, :1]
    return np.asarray(first + lattice.averaged_by_rule((by_state - first)[:, lattice.state]))
