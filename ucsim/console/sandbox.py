"""Periods played under the simulator's own rules, on demand that is only imagined."""

from typing import NamedTuple

from ucsim.arrays import Bools, Floats
from ucsim.scenarios.conditions import Conditions
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim import physics
from ucsim.sim.dispatcher import Task
from ucsim.sim.physics import FleetState
from ucsim.sim.plant_dynamics import PlantState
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
        chain = self.chain
        commitment = physics.commit(self.settlement.dispatcher.grid, fleet, request, period)
        by_bus = None if chain.bus_renewables is None else chain.bus_renewables[period, state]
        task = Task(period, commitment, Conditions(*chain.conditions[period, state].tolist()), by_bus)
        return self.settlement.end_period(task, fleet, plants, None, flows)

    def possibilities(self, now: Observation, request: Bools, flows: Floats) -> list[Possibility]:
        """The next period, in each state that demand can move to."""
        return [
            Possibility(chance, state, self.play(now.period, state, now.fleet, now.plants, request, flows))
            for state, chance in enumerate(self.chain.transition[now.period, now.demand_state].tolist())
            if chance
        ]
