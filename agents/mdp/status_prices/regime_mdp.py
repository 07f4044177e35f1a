"""The DADP agent of one generator when prices also depend on the regime: the statuses of a few large units.

The agent keeps a copy of the regime, and pays a charge for each choice of it. A large unit is held to its own part of
its copy by a penalty, which no real policy pays. Charges, margins and odds are by [period, regime chosen, node].
"""

from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.priced_lattice import PricedLattice
from ucsim.agents.mdp.status_prices.regime_choice import Occupancy, RegimeChoice, Tracking
from ucsim.agents.mdp.status_prices.regime_flow import RegimeFlow, Softness
from ucsim.agents.mdp.status_prices.regime_passes import backward_with_regimes, forward_with_regimes
from ucsim.agents.mdp.thermal.backward_pass import Values
from ucsim.agents.mdp.thermal.unit_mdp import UnitMdp, aligned, running_charges
from ucsim.arrays import Floats
from ucsim.lanes import WIDTH
from ucsim.model.case import Case
from ucsim.model.coupling.residual import imbalance_prices
from ucsim.scenarios.lattice import RegimeLattice

_UNUSED = np.zeros((0, 0, 0))


class Preferences(NamedTuple):
    """What an agent carries from one pass to the next."""

    margins: Floats
    """Each choice's charge plus the mean, over the occupancy, of the value that it leads to."""
    occupancy: Occupancy | None = None
    """Without one, the margins are the charges."""
    odds: Floats | None = None
    """How often the occupancy makes each choice."""


class Copy(NamedTuple):
    """What one agent is asked with."""

    preferences: Preferences
    temperature: float
    on_charge: Floats | None = None
    """An extra cost of running, by [period, node]."""


class RegimeResponse(NamedTuple):
    value: float
    output: Floats
    """MW by [period, edge], given the edge."""
    running: Floats
    """The probability of being on, by [period, node], given the node."""
    top: Floats
    """What output and room add up to, likewise."""
    mass: Floats
    """The probability of each [period, node], with the regime that the agent chooses."""
    charges: Floats
    margins: Floats
    occupancy: Occupancy
    odds: Floats

    @property
    def preferences(self) -> Preferences:
        return Preferences(self.margins, self.occupancy, self.odds)


def contradiction_penalty(case: Case) -> float:
    """Any penalty keeps the bound valid. This one is ten times what energy's price can be worth to a unit."""
    largest, imbalance = max(unit.power_output_maximum for unit in case.units), imbalance_prices(case)
    price_range = imbalance.shortage[-1].cost + imbalance.surplus[-1].cost
    return float(10 * case.time_periods * case.period_hours * largest * price_range)


class RegimeMdp:
    """Given the fleet's `odds`, a unit that is not a large one meets each regime by chance. That gives no bound."""

    def __init__(
        self, plain: UnitMdp, lattice: RegimeLattice, unit: int, penalty: float, odds: Floats | None = None
    ) -> None:
        self._plain, self._lattice, self._penalty, graph = plain, lattice, penalty, plain.graph
        self._states = np.diff(graph.first_row)[:-1] * len(plain.grid.mw) + plain.off_states + graph.notice
        self._odds = _UNUSED if odds is None or unit in lattice.large_units else _padded(odds)
        self._tie = np.zeros(lattice.node_weight.shape)
        self._deposit: Floats = np.zeros((lattice.regimes, 1))
        if unit in lattice.large_units:
            # Where it must run, it pays the penalty ahead and earns it back by running, unless it fails.
            runs = lattice.runs(unit)
            self._tie += np.where(runs, -penalty, penalty)
            self._deposit += penalty * (1 - graph.failure) * runs[:: lattice.base.nodes, None]

    def values(self, prices: PricedLattice, charges: Floats, on_charge: Floats | None = None) -> Values:
        """The value of every state in every period, before the regime is chosen."""
        return self._solve(prices, charges, self._no_tracking(), on_charge, keeps_all=True)[0]

    def value(self, prices: PricedLattice, charges: Floats) -> float:
        """The initial state's value. It keeps only two periods of the table."""
        values, _ = self._solve(prices, charges, self._no_tracking(), None, keeps_all=False)
        return self._plain.initial_value(prices, values)

    def respond(
        self, prices: PricedLattice, copy: Copy, charges: Floats | None = None, groups: int = 0
    ) -> RegimeResponse:
        """Solve under the charges that give the copy's margins.

        Or, given `charges`, under those, moved by so many `groups` as `Tracking` says.
        """
        plain, lattice = self._plain, self._lattice
        tracking = self._tracking(copy.preferences, lattice.regimes if charges is None else groups)
        start = copy.preferences.margins if charges is None else charges
        values, choice = self._solve(prices, start, tracking, copy.on_charge, keeps_all=True)
        value, flow, moves = plain.initial_value(prices, values), plain.empty_flow(prices), self._empty_moves()
        softness = Softness(copy.temperature, self._penalty / 4)
        forward_with_regimes(plain.graph, plain.grid, prices, values, choice, softness, tracking.occupancy, flow, moves)
        first, state, share = moves.occupancy
        mass = np.maximum(moves.mass, 1e-300)
        return RegimeResponse(
            value,
            flow.output / np.maximum(mass[:, lattice.tail] * lattice.probability, 1e-300),
            flow.running / mass,
            flow.top / mass,
            moves.mass,
            choice.charges[..., : lattice.nodes] - self._deposit,
            moves.margins - self._deposit,
            Occupancy(first, state[: first[-1]].copy(), share[: first[-1]].copy()),
            moves.odds,
        )

    def _solve(
        self, prices: PricedLattice, charges: Floats, tracking: Tracking, on_charge: Floats | None, keeps_all: bool
    ) -> tuple[Values, RegimeChoice]:
        plain, states = self._plain, self._states
        first_state = states.cumsum() - states if keeps_all else np.zeros_like(states)
        q = aligned(int((first_state + states).max()) + 1, prices.columns + WIDTH)
        choice = RegimeChoice(_padded(charges + self._deposit), q, first_state, self._lattice.base.nodes, self._odds)
        values, work = plain.empty_values(prices, keeps_all), aligned(2, len(plain.grid.mw), WIDTH)
        tied = running_charges(prices, self._tie if on_charge is None else self._tie + on_charge)
        backward_with_regimes(plain.graph, plain.grid, prices, tied, values, work, choice, tracking)
        return values, choice

    def _tracking(self, preferences: Preferences, groups: int) -> Tracking:
        margins, occupancy, odds = preferences
        by_group = (np.ones(margins.shape) if odds is None else odds + 1e-300).reshape(
            len(margins), -1, max(groups, 1), margins.shape[2]
        )
        weights = (by_group / by_group.sum(axis=1, keepdims=True)).reshape(margins.shape)
        # Arrays that come from another process are read-only, and a kernel would be compiled again for those.
        writable = Occupancy._make(np.array(part) for part in occupancy) if occupancy else self._empty_occupancy()
        return Tracking(groups, writable, margins + self._deposit, weights)

    def _no_tracking(self) -> Tracking:
        return Tracking(0, self._empty_occupancy(), _UNUSED, _UNUSED)

    def _empty_occupancy(self, room: int = 0) -> Occupancy:
        cells = self._lattice.node_weight.size
        return Occupancy(np.zeros(cells + 1, np.int64), np.empty(room, np.int32), np.empty(room))

    def _empty_moves(self) -> RegimeFlow:
        (periods, nodes), regimes = self._lattice.node_weight.shape, self._lattice.regimes
        listed = int(self._states.max()) * regimes
        return RegimeFlow(
            occupancy=self._empty_occupancy(room=int(self._states.sum()) * nodes),
            odds=np.zeros((periods, regimes, nodes)),
            margins=np.zeros((periods, regimes, nodes)),
            mass=np.zeros((periods, nodes)),
            first=np.zeros(regimes + 1, np.int64),
            state=np.empty(listed, np.int64),
            held=np.empty(listed),
            moved=np.empty((listed + 1, regimes)),
        )


def _padded(by_node: Floats) -> Floats:
    padded = np.zeros((*by_node.shape[:-1], by_node.shape[-1] + WIDTH))
    padded[..., :-WIDTH] = by_node
    return padded
