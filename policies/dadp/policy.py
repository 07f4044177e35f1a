"""The policy `dadp`."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.unit import MW_TOLERANCE
from ucsim.policies.dadp.lookahead.early_flows import best_plant_mw
from ucsim.policies.dadp.lookahead.one_step import Choices, Lookahead
from ucsim.policies.dadp.lookahead.orders import Orders
from ucsim.policies.dadp.lookahead.under_operating_rules import OperatingRulesLookahead, revealed_key
from ucsim.policies.dadp.playbook import Pages
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.values.value_function import Dispatch, Transitions, ValueFunction
from ucsim.policies.protocol import Control
from ucsim.scenarios.lattice import RegimeLattice
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Override
from ucsim.sim.simulator import Observation

FREE = -1
_FLOW_ROUNDS = 3


class _Trial(NamedTuple):
    node: int
    choices: Choices
    ahead: Transitions
    on: Bools
    foreseen: Dispatch


class DadpPolicy:
    """Commits and dispatches by one-step lookahead. It remembers nothing from one period to the next."""

    def __init__(self, case: Case, prices: Prices, control: Control = "full") -> None:
        self.values = ValueFunction(case, prices)
        self.foreseen = Dispatch(None, np.zeros((1, 0)))
        """The dispatch that it expects in each outcome that it weighed, known at the commitment."""
        self._lattice = prices.lattice
        self._large_units = prices.lattice.large_units if isinstance(prices.lattice, RegimeLattice) else ()
        self._control = control
        self._lookahead = Lookahead(self.values)
        self._orders = Orders(self.values, self._lookahead) if any(unit.notice for unit in case.units) else None
        self._under_rules = (
            OperatingRulesLookahead(case, self.values, self._lookahead) if self.values.grid.keeper else None
        )
        self._has_valleys = bool(case.hydro_valleys)
        self._pages = Pages(prices.steering.playbook, case) if prices.steering.playbook else None
        self._on = np.zeros(0, dtype=bool)
        self._node = 0
        self._last_revealed: tuple[object, Dispatch] | None = None
        """`flows` and `dispatch` ask for the same one."""
        self._available = np.zeros(0, dtype=bool)

    def commit(self, observation: Observation, station_mw: Floats | None = None, held: Ints | None = None) -> Bools:
        """`station_mw` is what the hydro stations will give under commitment control, if that is not up to it.

        `held` is by unit: 1 or 0 where the request is not up to it either, and `FREE` elsewhere.
        """
        request = self._request(observation, station_mw, held)
        if held is None:
            return request
        self.foreseen = self.foreseen._replace(output=None)  # a request to stop may narrow a unit's window
        return np.where(held == FREE, request, held == 1)

    def cost_to_go(self, observation: Observation) -> float:
        """Its estimate of the cost from an observation before a commitment to the case's end. It is no bound."""
        if observation.period >= len(self.values.chain.levels):
            return 0.0
        node = self._lattice.node_of(observation.demand_state, observation.on, observation.available)
        return float(self.values.to_go(observation.period, node, observation.fleet, observation.plants))

    def _request(self, observation: Observation, station_mw: Floats | None, held: Ints | None) -> Bools:
        choices, ahead = self._best_regime(observation, held)
        if self._under_rules:
            first, cost = (self._on, self.foreseen), partial(self._expected_cost, observation, ahead)
            self._on, self.foreseen = self._under_rules.outside_gaps(observation, ahead, choices, first, cost)
        output = self.foreseen.output
        assert output is not None
        request = self._on
        if self._control == "commitment":
            request = self._for_least_cost(observation, ahead, choices._replace(on=self._on), station_mw)
        is_allowed = None if held is None else lambda requests: ((held == FREE) | (held == requests)).all(axis=1)
        if self._pages and (best := self._pages.request(observation, is_allowed)) is not None:
            return best
        if self._orders:
            return request | self._orders.wanted(observation, self._node, ahead, request, ahead.chance @ output)
        return request

    def _best_regime(self, observation: Observation, held: Ints | None) -> tuple[Choices, Transitions]:
        """Decide under full control, once for each way to switch the large units, and keep the cheapest."""
        lookahead, trials = self._lookahead, []
        open_choices = (self._under_rules or lookahead).choices(observation)
        if held is not None:
            window, on, is_free = open_choices
            open_choices = Choices(window, on | (is_free & (held == 1)), is_free & (held == FREE))
        for choices in _by_regime(open_choices, self._large_units):
            node = self._lattice.node_of(observation.demand_state, choices.on, observation.available)
            ahead = lookahead.transitions.coming(observation, node, choices.window)
            trials.append(_Trial(node, choices, ahead, *lookahead.decide(observation, ahead, choices)))
        if len(trials) > 1:
            trials.sort(key=lambda trial: self._expected_cost(observation, trial.ahead, trial.on, trial.foreseen))
        self._node, choices, self._ahead, self._on, self.foreseen = trials[0]
        self._available, self._last_revealed = observation.available, None
        return choices, self._ahead

    def flows(self, observation: Observation) -> Floats:
        if self._pages and (best := self._pages.dispatch(observation)):
            return best.flows
        dispatch = self.foreseen if observation.demand is None else self.revealed(observation)
        return self.values.plants.flows(observation.period, observation.plants, dispatch.plants[0])

    def dispatch(self, observation: Observation) -> Floats | None:
        if self._pages and (best := self._pages.dispatch(observation)):
            return best.output
        dispatch = self.revealed(observation)
        if self._has_valleys:
            # The true water balance, or a turbine's set points, may not give what the stations offered.
            given = self.values.plants.given(observation.period, observation.plants, dispatch.plants[0])
            if abs(given - dispatch.plants[0]).max() > MW_TOLERANCE * self.values.plant_swing:
                dispatch = self._dispatched(observation, given)
        return None if dispatch.output is None else dispatch.output[0]

    def revealed(self, observation: Observation) -> Dispatch:
        """The dispatch for the revealed conditions: the foreseen one if it still applies, and otherwise a new one."""
        on = observation.committed
        assert on is not None
        chain, lattice = self.values.chain, self._lattice
        (rows,) = (lattice.state[lattice.calm_edges[self._node]] == observation.demand_state).nonzero()
        in_state = tuple(chain.conditions[observation.period, observation.demand_state].tolist())
        is_foreseen = len(rows) > 0 and observation.is_on_chain and observation.conditions(chain) == in_state
        is_foreseen = is_foreseen and not np.count_nonzero(
            (on != self._on) | (observation.available != self._available)
        )
        if is_foreseen and self.foreseen.output is not None and not self._under_rules:
            return Dispatch(self.foreseen.output.take(rows, axis=0), self.foreseen.plants.take(rows, axis=0))
        if self._last_revealed is None or self._last_revealed[0] != revealed_key(observation):
            self._last_revealed = revealed_key(observation), self._dispatched(observation)
        return self._last_revealed[1]

    def _dispatched(self, observation: Observation, plant_mw: Floats | None = None) -> Dispatch:
        if self._under_rules:
            return self._under_rules.dispatch(observation, self._node, plant_mw)
        return self._lookahead.dispatch(observation, plant_mw)

    def _for_least_cost(
        self, observation: Observation, ahead: Transitions, choices: Choices, station_mw: Floats | None
    ) -> Bools:
        """The commitment to request when the simulator dispatches at least cost, and not the policy.

        It searches again under that dispatch, with the plants' MW set in advance. Least-cost dispatch never ramps
        a unit down so that it can stop, but a request to stop does. Such a request is tried for each unit that full
        control would put at its lowest output, and kept where it lowers the expected cost.
        """
        full_control_output, plant_mw = self.foreseen.output, ahead.chance @ self.foreseen.plants
        if station_mw is not None:
            plant_mw[: len(station_mw)] = station_mw
        elif self._has_valleys:
            plant_mw = self.values.plants.given(observation.period, observation.plants, plant_mw)
        request, self.foreseen = self._around(observation, ahead, choices, plant_mw)
        if self.values.prices.steering.fits_flows and station_mw is None:
            request = self._with_better_flows(observation, ahead, choices._replace(on=request))
        if_stopped = one_period.commit(self.values.grid, observation.fleet, np.zeros_like(request), observation.period)
        at_floor = ahead.chance @ (full_control_output <= if_stopped.low + self.values.grid.units["tolerance"]) > 0.5
        (candidates,) = (at_floor & (if_stopped.override == Override.RAMPING_DOWN)).nonzero()
        best_cost = self.expected_cost(observation, request) if len(candidates) else 0.0
        for unit in candidates:
            request[unit] = False
            cost = self.expected_cost(observation, request)
            if cost < best_cost:
                best_cost = cost
            else:
                request[unit] = True
        return request

    def _around(
        self, observation: Observation, ahead: Transitions, choices: Choices, plant_mw: Floats
    ) -> tuple[Bools, Dispatch]:
        """The best statuses under least-cost dispatch, with the plants at these MW."""
        request, _ = self._lookahead.decide(observation, ahead, choices, plant_mw)
        return request, Dispatch(None, np.tile(plant_mw, (len(ahead.chance), 1)))

    def _with_better_flows(self, observation: Observation, ahead: Transitions, choices: Choices) -> Bools:
        """Fit the plants' MW to the statuses and the statuses to those MW, in turn, while that lowers the cost."""
        values, best_cost = self.values, self.expected_cost(observation, choices.on)
        for _ in range(_FLOW_ROUNDS):
            wanted = best_plant_mw(values, self._lookahead.markets, observation, ahead, choices.window, choices.on)
            given = values.plants.given(observation.period, observation.plants, wanted)
            request, foreseen = self._around(observation, ahead, choices, given)
            cost = self._expected_cost(observation, ahead, request, foreseen)
            if cost >= best_cost:
                break
            best_cost, self.foreseen, choices = cost, foreseen, choices._replace(on=request)
        return choices.on

    def expected_cost(self, observation: Observation, request: Bools) -> float:
        """This period's cost plus the value to go after a request, under the dispatch that `commit` foresaw."""
        return self._expected_cost(observation, self._ahead, request, self.foreseen)

    def _expected_cost(self, observation: Observation, ahead: Transitions, request: Bools, dispatch: Dispatch) -> float:
        commitment = one_period.commit(self.values.grid, observation.fleet, request, observation.period)
        if isinstance(self._lattice, RegimeLattice):  # they may have been made for another regime
            ahead = ahead._replace(head=self._lattice.in_regime(ahead.head, commitment.on))
        return float(ahead.chance @ self.values.outcomes(observation, commitment, ahead, dispatch))


def _by_regime(choices: Choices, large_units: tuple[int, ...]) -> Iterator[Choices]:
    """The choices that are left by each way to switch those of the large units that are free."""
    switched = [unit for unit in large_units if choices.is_free[unit]]
    if not switched:
        yield choices
        return
    for statuses in product((False, True), repeat=len(switched)):
        on, is_free = choices.on.copy(), choices.is_free.copy()
        on[switched], is_free[switched] = statuses, False
        yield Choices(choices.window, on, is_free)
