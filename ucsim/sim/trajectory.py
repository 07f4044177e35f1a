"""An episode as it was played, period by period, and its form as a schedule."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.costs.sizes import Sizes
from ucsim.model.coupling.allocation import held_by_provider, with_held
from ucsim.model.coupling.flow_factors import flow_factors
from ucsim.model.coupling.providers import Sites
from ucsim.model.coupling.requirement_rows import RequirementRows
from ucsim.model.coupling.weighed import MW
from ucsim.model.schedule import schedule_document
from ucsim.model.tiers import next_price
from ucsim.scenarios.events import Events
from ucsim.sim.dispatch.dispatcher import Dispatcher
from ucsim.sim.physics.plant_dynamics import Plants
from ucsim.sim.settlement import Outcome
from ucsim.sim.simulator import Simulator


class Trajectory(NamedTuple):
    """The period is the last axis of every array."""

    on: Bools
    """By unit; so are `output`, `available` and `reserve`."""
    output: Floats
    demand: Floats
    flows: Floats
    available: Bools | None
    states: Ints
    reserve: Floats | None = None
    """Where it has a price."""
    buses: Floats | None = None
    """On a network, by [field, bus]: the fields of `NetworkState`, then the price."""
    markets: Floats | None = None
    links: Floats | None = None
    providers: Floats | None = None
    """With weighed requirements: their states, by [MW or room up or room down, provider]."""
    requirement_prices: Floats | None = None

    @staticmethod
    def of(simulator: Simulator, outcomes: Sequence[Outcome], events: Events) -> "Trajectory":
        case, dispatcher = simulator.case, simulator.settlement.dispatcher
        output = np.array([outcome.output for outcome in outcomes]).T
        top = np.array([outcome.commitment.high for outcome in outcomes]).T
        has_links = case.network and case.network.links
        return Trajectory(
            on=np.array([outcome.commitment.on for outcome in outcomes]).T,
            output=output,
            demand=np.array([outcome.demand for outcome in outcomes]),
            flows=np.array([outcome.flows for outcome in outcomes]).T,
            available=None if events.available is None else events.available.T,
            states=events.states,
            reserve=top - output if case.prices_reserve() else None,
            buses=np.stack([_by_bus(dispatcher, outcome) for outcome in outcomes], axis=-1) if case.network else None,
            markets=np.array([outcome.dispatched.markets for outcome in outcomes]).T if case.markets else None,
            links=np.array([outcome.dispatched.links for outcome in outcomes]).T if has_links else None,
            providers=np.stack([dispatcher.provider_state(*each[:2]) for each in outcomes], axis=-1)
            if dispatcher.requirements.weighed
            else None,
            requirement_prices=np.array([_row_prices(dispatcher, each) for each in outcomes]).T
            if case.requirements
            else None,
        )

    def document(self, case: Case, cost: float) -> dict[str, Any]:
        """As a schedule, with its demand."""
        plants, known = Plants(case), case.along(self.states)
        reserve = np.zeros(self.on.shape) if self.reserve is None else self.reserve
        left = self.demand - plants.mw(self.flows) - (0.0 if self.markets is None else self.markets.sum(axis=0))
        sites = Sites.of(case)
        from_sites = (
            self.providers[MW, -len(sites) :] if sites and self.providers is not None else np.zeros((0, len(left)))
        )
        others = sites.left_out_of(known) if sites else known
        schedule = schedule_document(others, self.on, self.output, reserve, left - from_sites.sum(axis=0), cost)
        if self.markets is not None:
            schedule["markets"] = dict(zip(case.markets, self.markets.tolist(), strict=True))
        if case.uncertain_renewables():
            schedule["states"] = self.states.tolist()
        if self.available is not None:
            for unit, available in zip(schedule["units"].values(), self.available, strict=True):
                unit["available"] = available.astype(int).tolist()
        if case.network and self.links is not None:
            schedule["link_flows"] = dict(zip(case.network.links, self.links.tolist(), strict=True))
        if self.buses is not None:
            buses = self.buses.copy()
            np.subtract.at(buses[0], sites.bus if sites else np.zeros(0, np.int64), from_sites)
            schedule |= _network_document(others, buses)
        if sites:
            by_name = schedule["renewables"] | sites.shared_out(known, from_sites)
            schedule["renewables"] = {name: by_name[name] for name in case.renewable_generators}
        schedule = self._with_requirements(known, schedule) if case.requirements else schedule
        return {"demand": self.demand.tolist()} | schedule | plants.document(self.flows)

    def _with_requirements(self, case: Case, schedule: dict[str, Any]) -> dict[str, Any]:
        rows = RequirementRows.priced(case).during(slice(len(self.demand)))
        assert self.requirement_prices is not None
        by_row = zip(rows.named, self.requirement_prices, strict=False)
        prices = {row.name: (row.scale * price + 0.0).tolist() for row, price in by_row if row.account != "reserve"}
        if self.providers is not None:
            state, tolerance = self.providers.transpose(0, 2, 1), Sizes.of(case).slack_mw / 4
            held = held_by_provider(rows, [row.tiers for row in rows], state, tolerance)
            schedule = with_held(schedule, case, rows, held)
        return schedule | {"requirement_prices": prices}


def _row_prices(dispatcher: Dispatcher, outcome: Outcome) -> Floats:
    """As `bus_prices`. With no LP, a requirement has a price only if it is short."""
    dispatched = dispatcher.least_cost(outcome.task) if outcome.dispatched.prices is None else outcome.dispatched
    if dispatched.requirement_prices is not None:
        return dispatched.requirement_prices
    short = {id(row): next_price(row.tiers, missing) for row, missing, _ in dispatched.shortfalls}
    return np.array([short.get(id(row), 0.0) for row in dispatcher.requirements])


def bus_prices(dispatcher: Dispatcher, outcome: Outcome) -> Floats:
    """Per MWh. Set-points have no marginal cost, so the prices are always those of the least-cost dispatch."""
    prices = outcome.dispatched.prices
    return np.asarray(dispatcher.least_cost(outcome.task).prices if prices is None else prices)


def _by_bus(dispatcher: Dispatcher, outcome: Outcome) -> Floats:
    assert outcome.dispatched.network is not None
    return np.array([*outcome.dispatched.network, bus_prices(dispatcher, outcome)])


def _network_document(case: Case, buses: Floats) -> dict[str, Any]:
    """The renewables at one bus share its curtailment pro rata."""
    assert case.network is not None
    names = list(case.network.buses)
    used, shed, dump, injection, prices = buses
    renewables = case.renewable_generators
    at_bus = case.bus_numbers(unit.bus for unit in renewables.values())
    located = list(zip(renewables, at_bus, renewables.values(), strict=True))
    least, most = np.zeros((2, *used.shape))
    for _, bus, unit in located:
        least[bus] += unit.power_output_minimum
        most[bus] += unit.power_output_maximum
    share = np.divide(used - least, most - least, out=np.zeros(used.shape), where=most > least)
    return {
        "on_network": True,
        "renewables": {
            name: ((1 - share[bus]) * unit.power_output_minimum + share[bus] * unit.power_output_maximum).tolist()
            for name, bus, unit in located
        },
        "buses": {name: {"shed": shed[bus].tolist(), "dump": dump[bus].tolist()} for bus, name in enumerate(names)},
        "bus_prices": dict(zip(names, prices.tolist(), strict=True)),
        "line_flows": dict(
            zip(case.network.lines, flow_factors(case.network).flows(injection.T).T.tolist(), strict=True)
        ),
    }
