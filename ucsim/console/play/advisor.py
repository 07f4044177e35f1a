"""DADP as a coach: what it would do, and what its values say that a choice costs beside that."""

import threading
from collections.abc import Callable
from typing import NamedTuple

from ucsim.arrays import Bools, Floats
from ucsim.console.play.drill_play import Move, Step
from ucsim.console.play.hydro import Settings, with_settings
from ucsim.console.play.sandbox import Sandbox
from ucsim.model.case import Case
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.trained import Training
from ucsim.report.wording import amount
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.settlement import Settlement
from ucsim.sim.simulator import Observation

_NEGLIGIBLE = 1e-4  # regret below this share of a period's typical cost counts as none


class Suggestion(NamedTuple):
    request: Bools
    flows: Floats
    regret: float
    """How much more the trainee's choice is expected to cost than the advice, from now to the end."""
    expected: float
    """The expected cost of the trainee's choice: this period's cost plus the cost to go."""
    chosen_flows: Floats
    """The plants' flows under the trainee's choice."""


class Advisor:
    def __init__(self, case: Case, training: Training) -> None:
        training.check(case)
        self._policy = DadpPolicy(case, training.policy_prices, "commitment")
        self._sandbox = Sandbox(Settlement(case), MarkovDemand.of(case))
        self._has_valleys = bool(case.hydro_valleys)
        self._negligible = _NEGLIGIBLE * abs(training.bound) / case.time_periods
        self._lock = threading.Lock()  # the policy keeps scratch space, and serves every attempt at its case

    def advise(self, now: Observation, choice: Bools, hydro: Settings = ()) -> Suggestion:
        plants = self._sandbox.settlement.plants
        return self._compared(now, choice, lambda advised: with_settings(plants, now, advised, hydro))

    def move(self, now: Observation) -> Move:
        with self._lock:
            request = self._policy.commit(now).copy()
            return Move(request, self._policy.flows(now) if self._policy.values.has_plants else None)

    def cost_to_go(self, now: Observation) -> float:
        """DADP's estimate."""
        values = self._policy.values
        with self._lock:
            node = values.lattice.node_of(now.demand_state, now.on, now.available)
            return values.to_go(now.period, node, now.fleet, now.plants)

    def surprise(self, step: Step) -> float:
        """The step's cost plus the cost to go after it, less what was expected of the two."""
        before, plants = step.before, self._sandbox.settlement.plants
        played = plants.allowed(before.period, before.plants, step.move.flows)
        expected = self._compared(before, step.request, lambda _: played).expected
        return step.outcome.costs.total + self.cost_to_go(step.after) - expected

    def _compared(self, now: Observation, choice: Bools, flows_given: Callable[[Floats], Floats]) -> Suggestion:
        """`flows_given` gives the chosen flows from the advised ones."""
        with self._lock:
            request = self._policy.commit(now)
            flows = self._policy.flows(now)
            chosen_flows = flows_given(flows)
            chosen, best = self._expected(now, choice, chosen_flows), self._expected(now, request, flows)
        regret = chosen - best
        if regret <= self._negligible:
            regret = 0.0
        return Suggestion(request, flows, regret, chosen, chosen_flows)

    def _expected(self, now: Observation, request: Bools, flows: Floats) -> float:
        """This period's cost plus the cost to go. The policy prices only its own flows, in the chain's states."""
        if not self._has_valleys and now.is_on_chain:
            return self._policy.expected_cost(now, request)
        values, total = self._policy.values, 0.0
        for chance, state, outcome in self._sandbox.possibilities(now, request, flows):
            node = values.lattice.node_of(state, outcome.fleet.on, now.available)
            to_go = values.to_go(now.period + 1, node, outcome.fleet, outcome.plant_state)
            total += chance * (outcome.costs.total + to_go)
        return total


def verdict(advice: Suggestion) -> str:
    if not advice.regret:
        return "Your choice is expected to cost no more than the advice."
    return f"Your choice is expected to cost {amount(advice.regret)} more than the advice by the end of the drill."
