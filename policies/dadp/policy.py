"""The policy `dadp`."""

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.model.case import Case
from ucsim.model.unit import MW_TOLERANCE
from ucsim.policies.dadp.lookahead import Lookahead
from ucsim.policies.dadp.orders import Orders
from ucsim.policies.dadp.outlooks import Outlook
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.values import Dispatch, ValueFunction
from ucsim.policies.protocol import Control
from ucsim.sim import physics
from ucsim.sim.simulator import Observation


class DadpPolicy:
    """Commits and dispatches by one-step lookahead. It remembers nothing from one period to the next."""

    def __init__(self, case: Case, prices: Prices, control: Control = "full") -> None:
        self.values = ValueFunction(case, prices)
        self.foreseen = Dispatch(None, np.zeros((1, 0)))
        """The dispatch that it expects on each edge of the node, known at the commitment."""
        self._lattice = prices.lattice
        self._control = control
        self._lookahead = Lookahead(self.values)
        self._orders = Orders(self.values, self._lookahead) if any(unit.start_notice for unit in case.units) else None
        self._has_valleys = bool(case.hydro_valleys)
        self._on = np.zeros(0, dtype=bool)
        self._node = 0

    def commit(self, observation: Observation, station_mw: Floats | None = None) -> Bools:
        """`station_mw` is what the hydro stations will give under commitment control, if that is not up to it."""
        self._node = self._lattice.node_after(observation.demand_state)
        outlook = self._lookahead.outlooks.coming(observation, self._node)
        self._on, self.foreseen = self._lookahead.decide(observation, outlook)
        output = self.foreseen.output
        assert output is not None
        request = (
            self._on if self._control == "full" else self._for_least_cost(observation, outlook, output, station_mw)
        )
        if self._orders:
            return request | self._orders.wanted(observation, outlook, request, outlook.chance @ output)
        return request

    def flows(self, observation: Observation) -> Floats:
        dispatch = self.foreseen if observation.demand is None else self._revealed(observation)
        return self.values.plants.flows(observation.period, observation.plants, dispatch.plants[0])

    def dispatch(self, observation: Observation) -> Floats | None:
        dispatch = self._revealed(observation)
        if self._has_valleys:
            # The true water balance, or a turbine's set points, may not give what the stations offered.
            given = self.values.plants.after(observation.period, observation.plants, dispatch.plants[0])[2]
            if abs(given - dispatch.plants[0]).max() > MW_TOLERANCE * self.values.plant_swing:
                dispatch = self._lookahead.dispatch(observation, given)
        return None if dispatch.output is None else dispatch.output[0]

    def _revealed(self, observation: Observation) -> Dispatch:
        """The dispatch for the revealed conditions: the foreseen one if it still applies, and otherwise a new one."""
        on = observation.committed
        assert on is not None
        chain, lattice, edges = self.values.chain, self._lattice, self._lattice.edges_of(self._node)
        is_same_state = lattice.state[edges] == observation.demand_state
        (rows,) = is_same_state.nonzero()
        in_state = tuple(chain.conditions[observation.period, observation.demand_state].tolist())
        is_foreseen = len(rows) > 0 and observation.hour_ahead is None and observation.conditions(chain) == in_state
        if is_foreseen and self.foreseen.output is not None and (on == self._on).all():
            return Dispatch(self.foreseen.output[rows], self.foreseen.plants[rows])
        return self._lookahead.dispatch(observation)

    def _for_least_cost(
        self, observation: Observation, outlook: Outlook, full_control_output: Floats, station_mw: Floats | None
    ) -> Bools:
        """The commitment to request when the simulator dispatches at least cost, and not the policy.

        It searches again under that dispatch, with the plants at their expected output. Least-cost dispatch never ramps
        a unit down so that it can stop, but a request to stop does. Such a request is tried for each unit that full
        control would put at its lowest output, and kept where it lowers the expected cost.
        """
        plant_mw = outlook.chance @ self.foreseen.plants
        if station_mw is not None:
            plant_mw[: len(station_mw)] = station_mw
        elif self._has_valleys:
            plant_mw = self.values.plants.after(observation.period, observation.plants, plant_mw)[2]
        self.foreseen = Dispatch(None, np.tile(plant_mw, (self._lattice.successor.shape[1], 1)))
        request, _ = self._lookahead.decide(observation, outlook, self._on, plant_mw)
        if_stopped = physics.commit(self.values.grid, observation.fleet, np.zeros_like(request), observation.period)
        at_floor = outlook.chance @ (full_control_output <= if_stopped.low + self.values.grid.units["tolerance"]) > 0.5
        (candidates,) = (at_floor & (if_stopped.override == physics.Override.RAMPING_DOWN)).nonzero()
        best_cost = self.expected_cost(observation, request) if len(candidates) else 0.0
        for unit in candidates:
            request[unit] = False
            cost = self.expected_cost(observation, request)
            if cost < best_cost:
                best_cost = cost
            else:
                request[unit] = True
        return request

    def expected_cost(self, observation: Observation, request: Bools) -> float:
        """This period's cost plus the value to go after a request, under the dispatch that `commit` foresaw."""
        commitment = physics.commit(self.values.grid, observation.fleet, request, observation.period)
        outcomes = self.values.outcomes(observation, commitment, self.foreseen)
        return float(self._lattice.probability[observation.period, self._lattice.edges_of(self._node)] @ outcomes)
