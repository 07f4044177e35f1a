"""The policy `dadp`."""

import numpy as np

from ucsim.model.arrays import MW_TOLERANCE, Bools, Floats
from ucsim.model.case import Case
from ucsim.policies.dadp.lookahead import Lookahead
from ucsim.policies.dadp.values import Prices, ValueFunction
from ucsim.policies.protocol import Control
from ucsim.sim import physics
from ucsim.sim.simulator import Observation


class DadpPolicy:
    """Commits and dispatches by one-step lookahead. It has no memory: an observation is all that it needs."""

    def __init__(self, case: Case, prices: Prices, control: Control = "full") -> None:
        self.values = ValueFunction(case, prices)
        self.foreseen: Floats | None = None
        """The dispatch that it intends on each edge of the node, known at the commitment."""
        self._lattice, self._control = prices.lattice, control
        self._lookahead = Lookahead(self.values.grid, prices.lattice, prices.energy, self.values.tables)
        self._states = np.zeros(0, dtype=np.int64)

    def commit(self, observation: Observation) -> Bools:
        node = self._lattice.node_after(observation.demand_state)
        edges = self._lattice.edges_of(node)
        decision = self._lookahead.decide(observation.period, node, observation.fleet)
        if self._control == "full":
            self.foreseen, self._states = np.ascontiguousarray(decision.output), self._lattice.state[edges]
            return decision.on
        return self._steered(observation, node, decision.on, decision.output)

    def dispatch(self, observation: Observation) -> Floats | None:
        rows = (self._states == observation.demand_state).nonzero()[0]
        return self.foreseen[rows[0]] if self.foreseen is not None and len(rows) else None

    def _steered(self, observation: Observation, node: int, on: Bools, wanted: Floats) -> Bools:
        """Least-cost dispatch never readies a unit to stop, but a request to stop drives it down.

        That is tried for each unit that the lookahead wants at its floor, and kept where it pays.
        """
        period, fleet, grid = observation.period, observation.fleet, self.values.grid
        chance = self._lattice.probability[period, self._lattice.edges_of(node)]

        def expected(request: Bools) -> float:
            commitment = physics.commit(grid, fleet, request)
            return float(chance @ self.values.outcomes(period, node, fleet, commitment, None))

        if_stopped = physics.commit(grid, fleet, np.zeros_like(on))
        at_floor = chance @ (wanted <= if_stopped.low + MW_TOLERANCE) > 0.5
        candidates = (at_floor & (if_stopped.override == physics.Override.RAMPING_DOWN)).nonzero()[0]
        request, best = on.copy(), expected(on) if len(candidates) else 0.0
        for unit in candidates:
            request[unit] = False
            if (value := expected(request)) < best:
                best = value
            else:
                request[unit] = True
        return request
