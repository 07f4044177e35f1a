"""Periods played under the simulator's own rules, on demand that is only imagined."""

from typing import NamedTuple

from ucsim.arrays import Bools, Floats
from ucsim.scenarios.conditions import Conditions
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.dispatch.records import Task
from ucsim.sim.physics.fleet_state import FleetState
from ucsim.sim.physics.plant_dynamics import PlantState
from ucsim.sim.settlement import Outcome, Settlement
from ucsim.sim.simulator import Observation


class Possibility(NamedTuple):
    chance: float
    state: int
    outcome: Outcome


class Sandbox(NamedTuple):
    """It has no events, so it cannot give away a drill's future. No unit fails in it."""

    settlement: Settlement
    chain: MarkovDemand

    def play(
        self, period: int, state: int, fleet: FleetState, plants: PlantState, request: Bools, flows: Floats
    ) -> Outcome:
        """One period, with demand in `state`."""
        by_bus = None if self.chain.bus_renewables is None else self.chain.bus_renewables[period, state]
        return self._settled(period, self.chain.conditions[period, state], by_bus, fleet, plants, request, flows)

    def possibilities(self, now: Observation, request: Bools, flows: Floats) -> list[Possibility]:
        """The next period, in each state that demand can move to."""
        conditions, chances, by_bus = now.belief(self.chain).coming()
        found = []
        for k, state in enumerate(self.chain.transition[now.period, now.demand_state].nonzero()[0].tolist()):
            at_buses = None if by_bus is None else by_bus[k]
            outcome = self._settled(now.period, conditions[k], at_buses, now.fleet, now.plants, request, flows)
            found.append(Possibility(float(chances[k]), state, outcome))
        return found

    def _settled(
        self,
        period: int,
        conditions: Floats,
        by_bus: Floats | None,
        fleet: FleetState,
        plants: PlantState,
        request: Bools,
        flows: Floats,
    ) -> Outcome:
        commitment = self.settlement.commit(fleet, plants, request, period)
        task = Task(period, commitment, Conditions(*conditions.tolist()), by_bus)
        return self.settlement.end_period(task, fleet, plants, None, flows)
