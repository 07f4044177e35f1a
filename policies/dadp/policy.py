"""The policy `dadp`."""

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.model.case import Case
from ucsim.policies.dadp.lookahead import Lookahead, Outlook
from ucsim.policies.dadp.values import Dispatch, Prices, ValueFunction
from ucsim.policies.protocol import Control
from ucsim.sim import physics
from ucsim.sim.plant_dynamics import storage_flows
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
        self._on = np.zeros(0, dtype=bool)
        self._node = 0

    def commit(self, observation: Observation) -> Bools:
        self._node = self._lattice.node_after(observation.demand_state)
        outlook = self._lookahead.outlook(observation, self._node)
        self._on, self.foreseen = self._lookahead.decide(observation, outlook)
        return self._on if self._control == "full" else self._for_least_cost(observation, outlook)

    def flows(self, observation: Observation) -> Floats:
        dispatch = self.foreseen if observation.demand is None else self._revealed(observation)
        return storage_flows(dispatch.storage[0])

    def dispatch(self, observation: Observation) -> Floats | None:
        output = self._revealed(observation).output
        return None if output is None else output[0]

    def _revealed(self, observation: Observation) -> Dispatch:
        """The dispatch for the revealed conditions: the foreseen one if it still applies, and otherwise a new one."""
        on, low, high = observation.committed, observation.low, observation.high
        assert on is not None and low is not None and high is not None
        chain, lattice, edges = self.values.chain, self._lattice, self._lattice.edges_of(self._node)
        is_same_state = lattice.state[edges] == observation.demand_state
        (rows,) = is_same_state.nonzero()
        in_state = tuple(chain.conditions[observation.period, observation.demand_state].tolist())
        is_foreseen = len(rows) > 0 and observation.hour_ahead is None and observation.conditions(chain) == in_state
        if is_foreseen and self.foreseen.output is not None and (on == self._on).all():
            return Dispatch(self.foreseen.output[rows], self.foreseen.storage[rows])
        window = physics.Commitment(on, low, high, np.zeros(len(on)), np.zeros(len(on), dtype=np.int64))
        return self._lookahead.dispatch(observation, window)

    def _for_least_cost(self, observation: Observation, outlook: Outlook) -> Bools:
        """The commitment to request when the simulator dispatches at least cost, and not the policy.

        It searches again under that dispatch, with storage at its expected output. Least-cost dispatch never ramps
        a unit down so that it can stop, but a request to stop does. Such a request is tried for each unit that full
        control would put at its lowest output, and kept where it lowers the expected cost.
        """
        full_control_output = self.foreseen.output
        storage = outlook.chance @ self.foreseen.storage
        assert full_control_output is not None
        self.foreseen = Dispatch(None, np.tile(storage, (self._lattice.successor.shape[1], 1)))
        request, _ = self._lookahead.decide(observation, outlook.less(storage.sum()), self._on)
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
