"""DADP as a coach: what it would do, what a choice costs beside that, and how much of an outcome was luck."""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.console.hydro import Settings, with_settings
from ucsim.console.play import Play, Step
from ucsim.console.sandbox import Sandbox
from ucsim.model.case import Case
from ucsim.policies.dadp.training import Training
from ucsim.report.wording import amount
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim import physics
from ucsim.sim.settlement import Settlement
from ucsim.sim.simulator import Observation

_MOST_NAMED = 4
_NEGLIGIBLE = 1e-4  # regret below this share of a period's typical cost counts as none


class Advice(NamedTuple):
    request: Bools
    flows: Floats
    regret: float
    """How much more the trainee's choice is expected to cost than the advice, from now to the end."""
    expected: float
    """The expected cost of the trainee's choice: this period's cost plus the cost to go."""
    chosen_flows: Floats
    """The plants' flows under the trainee's choice."""


class Review(NamedTuple):
    advice: Advice
    """The advice as it stood before the step."""
    luck: float
    """The step's actual cost plus cost to go, less what was expected. Positive is bad luck."""


class Advisor:
    def __init__(self, case: Case, training: Training) -> None:
        self._policy = training.policy(case, "commitment")
        self._sandbox = Sandbox(Settlement(case), MarkovDemand.of(case))
        self._has_valleys = bool(case.hydro_valleys)
        self._negligible = _NEGLIGIBLE * abs(training.bound) / case.time_periods
        self._lock = threading.Lock()  # the policy keeps scratch space, and serves every attempt at its case

    def advise(self, now: Observation, choice: Bools, hydro: Settings = ()) -> Advice:
        plants = self._sandbox.settlement.plants
        return self._compared(now, choice, lambda advised: with_settings(plants, now, advised, hydro))

    def review(self, step: Step) -> Review:
        before, plants = step.before, self._sandbox.settlement.plants
        asked = np.array(step.decision.flows) if step.decision.flows else None
        played = plants.allowed(before.period, before.plants, asked)
        advice = self._compared(before, step.request, lambda _: played)
        after, values = step.after, self._policy.values
        with self._lock:
            node = values.lattice.node_of(after.demand_state, after.on)
            to_go = values.to_go(after.period, node, after.fleet, after.plants)
        return Review(advice, step.outcome.costs.total + to_go - advice.expected)

    def _compared(self, now: Observation, choice: Bools, flows_given: Callable[[Floats], Floats]) -> Advice:
        """`flows_given` gives the chosen flows from the advised ones."""
        with self._lock:
            request = self._policy.commit(now)
            flows = self._policy.flows(now)
            chosen_flows = flows_given(flows)
            chosen, best = self._expected(now, choice, chosen_flows), self._expected(now, request, flows)
        regret = chosen - best
        if regret <= self._negligible:
            regret = 0.0
        return Advice(request, flows, regret, chosen, chosen_flows)

    def _expected(self, now: Observation, request: Bools, flows: Floats) -> float:
        """This period's cost plus the cost to go. The policy prices only its own flows, which a trainee can change."""
        if not self._has_valleys:
            return self._policy.expected_cost(now, request)
        values, total = self._policy.values, 0.0
        for chance, state, outcome in self._sandbox.possibilities(now, request, flows):
            node = values.lattice.node_of(state, outcome.fleet.on)
            to_go = values.to_go(now.period + 1, node, outcome.fleet, outcome.plant_state)
            total += chance * (outcome.costs.total + to_go)
        return total


def in_words(
    play: Play, now: Observation, request: Bools, instead_of: Bools | None = None, hydro: Sequence[str] = ()
) -> str:
    """What a request does, such as "start G3 and G4; stop G7". With `instead_of`, only where the two differ.

    The words in `hydro` follow.
    """
    requested = physics.commit(play.grid, now.fleet, request, now.period)
    baseline = physics.commit(play.grid, now.fleet, now.on if instead_of is None else instead_of, now.period)
    differs = (
        (requested.on != baseline.on) | (requested.high != baseline.high) | (requested.pending != baseline.pending)
    )
    is_descending = requested.override == physics.Override.RAMPING_DOWN
    actions = {
        "start": requested.on & ~now.on,
        "order": requested.pending > 0,
        "stop": now.on & ~requested.on,
        "bring down": is_descending,
        "keep on": requested.on & now.on & ~is_descending,
        "leave off": ~requested.is_wanted & ~now.on,
    }
    parts = [f"{verb} {listed(play, units & differs)}" for verb, units in actions.items() if (units & differs).any()]
    return "; ".join([*parts, *hydro]) or "change nothing"


def listed(play: Play, units: Bools) -> str:
    """The names of the marked units, largest first, such as "G1, G2, G3 and 5 more"."""
    return joined([play.names[i] for i in sorted(units.nonzero()[0], key=lambda i: -play.grid.units["maximum"][i])])


def joined(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def verdict(advice: Advice) -> str:
    if not advice.regret:
        return "Your choice is expected to cost no more than the advice."
    return f"Your choice is expected to cost {amount(advice.regret)} more than the advice by the end of the drill."
