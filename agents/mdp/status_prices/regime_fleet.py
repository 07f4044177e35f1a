"""A fleet's agents, each with a copy of the regime, spread over a pool's workers.

All units' charges must add up to the payments for demand. The other units keep their margins as the prices move, and
the large units take up what is then left, so they answer last, in this process. Each takes the part that depends on
its own status. Given another's part, it could switch that unit in its copy at will, and harvest the prices' noise.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.agent_prices import AgentPrices, UnitPrices
from ucsim.agents.mdp.fleet_sums import add_credits
from ucsim.agents.mdp.mdp_fleet import FleetResponse, balanced_batches
from ucsim.agents.mdp.mdp_host import MdpHost, Resolution
from ucsim.agents.mdp.plants.plant_mdps import PlantMdps
from ucsim.agents.mdp.status_prices.regime_mdp import Copy, RegimeMdp, RegimeResponse, contradiction_penalty
from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.coupling.requirement_rows import RequirementRows
from ucsim.scenarios.lattice import RegimeLattice
from ucsim.workers.pool import Pool, RemoteObject


class _Question(NamedTuple):
    lattice: RegimeLattice
    prices: UnitPrices
    resolution: Resolution
    odds: Floats | None = None


class _RegimeHost:
    def __init__(self, case: Case) -> None:
        self._host, self._penalty = MdpHost(case), contradiction_penalty(case)
        self.bus = case.bus_numbers(unit.bus for unit in case.units)

    def respond(self, question: _Question, copies: dict[int, Copy]) -> list[RegimeResponse]:
        return [self.answer(question, unit, copy) for unit, copy in copies.items()]

    def answer(
        self, question: _Question, unit: int, copy: Copy, charges: Floats | None = None, groups: int = 0
    ) -> RegimeResponse:
        return self._agent(question, unit).respond(
            question.prices.for_unit(unit, self.bus[unit]), copy, charges, groups
        )

    def value(self, question: _Question, unit: int, charges: Floats) -> float:
        return self._agent(question, unit).value(question.prices.for_unit(unit, self.bus[unit]), charges)

    def _agent(self, question: _Question, unit: int) -> RegimeMdp:
        return RegimeMdp(
            self._host.agent(unit, question.resolution), question.lattice, unit, self._penalty, question.odds
        )


class RegimeFleet:
    """`payments`, where a method takes them, are those for demand by [period, edge]: the charges' total."""

    def __init__(self, case: Case, remote: RemoteObject, workers: int) -> None:
        self._case, self._remote, self._workers, self._local = case, remote, workers, _RegimeHost(case)
        self._requirements = RequirementRows.priced(case)
        self._work = np.array([2.0 + min(unit.min_up, 24) for unit in case.units])

    def respond(
        self,
        lattice: RegimeLattice,
        prices: AgentPrices,
        payments: Floats,
        resolution: Resolution,
        copies: Sequence[Copy],
        odds: Floats | None = None,
    ) -> FleetResponse:
        """`odds` are as `RegimeMdp` takes them."""
        question = self._question(lattice, prices, resolution)._replace(odds=odds)
        others = [unit for unit in range(len(copies)) if unit != lattice.large_units[-1]]
        batches = [batch.tolist() for batch in balanced_batches(others, self._work, self._workers)]
        calls = [(question, {unit: copies[unit] for unit in batch}) for batch in batches]
        responses: dict[int, RegimeResponse] = {}
        for batch, reply in zip(batches, self._remote.map(_RegimeHost.respond, calls), strict=True):
            responses.update(zip(batch, reply, strict=True))
        for bit, unit in reversed(list(enumerate(lattice.large_units))):
            taken = [responses[other].charges for other in range(len(copies)) if other != unit]
            left = _left_to_balance(lattice, payments, taken)
            responses[unit] = self._local.answer(question, unit, copies[unit], left, groups=1 << bit if bit else 0)
        return self._total(question, [responses[unit] for unit in range(len(copies))])

    def _total(self, question: _Question, responses: list[RegimeResponse]) -> FleetResponse:
        """Each unit's part is conditional on the regime that it chooses."""
        case, lattice, requirements = self._case, question.lattice, self._requirements
        by_bus = np.zeros((len(case.network.buses) if case.network else 1, *lattice.weight.shape))
        credit = np.zeros((len(requirements), *lattice.weight.shape))
        for unit, (bus, response) in enumerate(zip(self._local.bus, responses, strict=True)):
            by_bus[bus] += response.output
            if requirements:
                priced = question.prices.for_unit(unit, bus)
                add_credits(requirements, unit, lattice, priced, response.top, response.running, credit)
        no_plants = PlantMdps(case).respond(lattice, question.prices.prices.for_plants(lattice, []))
        value, running = sum(each.value for each in responses), np.array([each.running for each in responses])
        return FleetResponse(value, by_bus, credit, no_plants, running, responses)

    def proven_value(
        self, lattice: RegimeLattice, prices: AgentPrices, payments: Floats, charges: Floats, strides: int
    ) -> float:
        """At most every policy's expected cost, for any prices and any charges by [unit, period, regime, node]."""
        question = self._question(lattice, prices, Resolution(strides, relaxed=True))
        assert not prices.dispatch_band
        balanced, first = list(charges), lattice.large_units[0]
        balanced[first] = _left_to_balance(lattice, payments, balanced[:first] + balanced[first + 1 :])
        calls = [(question, unit, by_unit) for unit, by_unit in enumerate(balanced)]
        return float(sum(self._remote.map(_RegimeHost.value, calls)))

    def _question(self, lattice: RegimeLattice, prices: AgentPrices, resolution: Resolution) -> _Question:
        return _Question(lattice, prices.for_units(lattice, self._case.period_hours), resolution)


def _left_to_balance(lattice: RegimeLattice, payments: Floats, charges: list[Floats]) -> Floats:
    """By [period, regime chosen, node]: the payments that are expected after that choice, less the charges."""
    by_node = lattice.expected_at_nodes(payments)
    expected = np.tile(by_node.reshape(len(payments), lattice.regimes, -1), lattice.regimes)
    return np.asarray(expected - sum(charges))


@contextmanager
def regime_fleet(case: Case, pool: Pool) -> Iterator[RegimeFleet]:
    with pool.host(_RegimeHost, case) as remote:
        yield RegimeFleet(case, remote, pool.size)
