"""A deterministic planning problem, and a candidate schedule for it.

An agent is a thermal unit or a plant (a valley, a store, a market or a site). Arrays by agent have the units first.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.fleet import OFF, ON, Fleet
from ucsim.formulation.network_limits import BusBalance, NetworkLimits
from ucsim.formulation.offer_plant import OfferPlant, offer_plants
from ucsim.formulation.plant_rows import Operation, Plant, StoragePlant, ValleyPlant, plants_of
from ucsim.model.case import Case
from ucsim.model.costs.sizes import Sizes
from ucsim.model.coupling.allocation import best_holdings
from ucsim.model.coupling.providers import Sites
from ucsim.model.coupling.requirement_rows import RequirementRow, RequirementRows
from ucsim.model.coupling.residual import Residual, dearest_price, imbalance_prices, residual_around, residual_cost
from ucsim.model.coupling.weighed import DOWN, MW, UP
from ucsim.model.demand import Imbalance
from ucsim.model.tiers import ImbalanceTier, Tiers, tiered_costs
from ucsim.sim.physics.fleet_state import FleetState
from ucsim.sim.physics.plant_dynamics import Plants, PlantState
from ucsim.solvers.programme import Programme
from ucsim.solvers.rescaling import Scale

_PENALTY_OVER_TYPICAL = 1000.0
_PENALTY_OVER_DEAREST = 5.0
_ELASTIC_OVER_IMBALANCE = 100.0


class Candidate(NamedTuple):
    """A dispatched commitment. Arrays are by [unit, period]."""

    on: Bools
    output: Floats
    plants: tuple[Operation, ...]
    cost: float
    """Including the penalties for what it misses."""
    short: Floats
    """By period: the MW by which it falls short of demand and reserve, where those are hard constraints."""
    over: Floats
    """By period: the MW by which it exceeds demand, where balance is a hard constraint."""
    overload: Floats
    """MW by which it breaks the lines' hard limits or the coupling's constraints."""
    buses: BusBalance | None = None
    """On a network."""

    @property
    def outputs(self) -> Floats:
        """By [agent, period]."""
        return np.vstack([self.output, *(plant.output for plant in self.plants)])

    @property
    def is_feasible(self) -> bool:
        return not (self.short.any() or self.over.any() or self.overload.any())


class Coupling(Protocol):
    """Costs and constraints on the outputs by [agent, period], beyond balance and the requirements."""

    def add(self, programme: Programme, output: Ints, is_elastic: bool) -> object: ...

    def assess(self, output: Floats) -> tuple[float, Floats]:
        """The cost, and the MW of violation in each period."""
        ...


@dataclass(frozen=True)
class Problem:
    """Even hard constraints have a penalty. It caps their prices, and lets heuristics see by how much they miss."""

    fleet: Fleet
    demand: Floats
    requirements: RequirementRows
    residual: Residual
    """On a network it is what one bus would cost, which is no more than the true cost."""
    penalty: float
    """Per MWh, for missing anything that has no price of its own."""
    balance_is_hard: bool
    sizes: Sizes
    unit_names: tuple[str, ...]
    plants: tuple[Plant, ...] = ()
    lines: NetworkLimits | None = None
    coupling: Coupling | None = None
    imbalance: Imbalance | None = None
    """The prices that `residual` was built from."""
    band: float | None = None
    """The MW given to `with_band`, which replace those prices."""
    sites: Sites | None = None
    """They are the last plants, and no part of the residual or of the buses' renewables."""

    @staticmethod
    def of(case: Case) -> "Problem":
        sizes = Sizes.of(case)
        penalty = max(_PENALTY_OVER_TYPICAL * sizes.price, _PENALTY_OVER_DEAREST * dearest_price(case))
        prices = case.imbalance or _flat_prices(penalty)
        penalty = max(penalty, 2 * prices.shortage[-1].cost)
        requirements, sites = RequirementRows.for_plans(case), Sites.of(case)
        others, plants = sites.left_out_of(case) if sites else case, [*plants_of(case, Plants(case).initial)]
        plants += offer_plants(case, sites)
        for j, plant in enumerate(plants):
            if isinstance(plant, StoragePlant | OfferPlant) and requirements.weighed:
                holds_reserve = bool(requirements.weighed.room[..., requirements.units + j].any())
                plants[j] = replace(plant, holds_reserve=holds_reserve)
        return Problem(
            fleet=Fleet.of(case),
            demand=np.array(case.demand),
            requirements=requirements,
            residual=residual_cost(others, prices),
            penalty=penalty,
            balance_is_hard=not case.imbalance,
            sizes=sizes,
            unit_names=tuple(case.thermal_generators),
            plants=tuple(plants),
            sites=sites,
            lines=NetworkLimits(others, prices, sizes.slack_mw, sites.bus if sites else ()) if case.network else None,
            imbalance=prices,
        )

    @staticmethod
    def for_simulation(case: Case) -> "Problem":
        """Under the simulator's rules: imbalance has a price, and reserve is required only if it has one too."""
        problem = Problem.of(case.model_copy(update={"imbalance": imbalance_prices(case)}))
        needed = problem.reserve.needed * bool(problem.reserve.tiers)
        return replace(problem.with_reserve(needed=needed, is_hard=False), fleet=Fleet.as_simulated(case))

    @property
    def reserve(self) -> RequirementRow:
        return self.requirements.rows[0]

    def with_reserve(self, **changes: Any) -> "Problem":
        rows = (self.reserve._replace(**changes), *self.requirements.rows[1:])
        return replace(self, requirements=replace(self.requirements, rows=rows))

    def shortfall_prices(self, row: RequirementRow) -> Tiers:
        return row.tiers or (ImbalanceTier.model_construct(cost=self.penalty),)

    def shortfall_costs(self, missing: Floats) -> list[Floats]:
        """Each requirement's cost per hour, for MW by [row, ...]."""
        return [
            tiered_costs(self.shortfall_prices(row), mw)
            for row, mw in zip(self.requirements.named, missing, strict=True)
        ]

    def missing(self, on: Bools, output: Floats, plants: tuple[Operation, ...]) -> Floats:
        """By [requirement, period], without the pools."""
        rows, missing = self.requirements, self.unmet(on, output, dict(enumerate(plants)))
        if rows.weighed and rows.weighed.holdings:
            prices = [self.shortfall_prices(row) for row in rows]
            holdings = best_holdings(rows, prices, missing.T, self.sizes.slack_mw / 4)
            missing = missing - (holdings @ rows.weighed.holding_factors).T
        return self._beyond_slack(missing[: len(rows.named)])

    def unmet(self, on: Bools, output: Floats, plants: Mapping[int, Operation]) -> Floats:
        """What these units and plants leave of each row, by period, before any holding. It may be negative."""
        missing = self.requirements.missing(self.fleet.headroom(on, output), on)
        if weighed := self.requirements.weighed:
            missing -= weighed.given(slice(None), self.provider_state(on, output, plants)).T
        return missing

    def provider_state(self, on: Bools, output: Floats, plants: Mapping[int, Operation]) -> Floats:
        """By [MW or room up or room down, period, provider]."""
        assert self.requirements.weighed is not None
        state = np.zeros((3, self.requirements.weighed.providers, on.shape[1]))
        state[:, : len(on)] = output, self.fleet.headroom(on, output), self.fleet.footroom(on, output)
        for j, plant in enumerate(self.plants):
            if operation := plants.get(j):
                state[MW, len(on) + j] = mw = operation.output
                if isinstance(plant, StoragePlant | OfferPlant):
                    least, most = plant.window_ends(operation)
                    state[UP, len(on) + j], state[DOWN, len(on) + j] = (most - mw).clip(0), (mw - least).clip(0)
        return state.transpose(0, 2, 1)

    @property
    def is_coupled(self) -> bool:
        """Whether it matters which agents give the output, and not just its total."""
        return self.lines is not None or self.coupling is not None

    @property
    def elastic_price(self) -> float:
        """Per MWh: more than a line's limit is ever likely to be worth."""
        assert self.imbalance is not None
        return _ELASTIC_OVER_IMBALANCE * max(
            self.imbalance.shortage[-1].cost, self.imbalance.surplus[-1].cost, self.sizes.price
        )

    @property
    def scale(self) -> Scale:
        """For a programme whose amounts are MW."""
        return Scale.around(self.sizes.mw, self.sizes.price * self.sizes.hours)

    def window(self, first: int, demand: Floats, fleet: FleetState, plants: PlantState | None) -> "Problem":
        """From the given state in period `first`, for as long as the given demand lasts."""
        periods = slice(first, first + len(demand))
        return replace(
            self,
            fleet=replace(self.fleet, initial=fleet, limits=self.fleet.limits[:, periods].copy()),
            demand=demand,
            requirements=self.requirements.during(periods),
            residual=self.residual._replace(knot=self.residual.knot[periods]),
            plants=tuple(plant.window(periods, plants) for plant in self.plants),
            lines=self.lines and self.lines.window(periods),
            sites=self.sites and self.sites.during(periods),
        )

    def with_own_limits(self) -> "Problem":
        """Solving a problem on a network adds to its watched limits. Solving this copy leaves the original alone."""
        return replace(self, lines=self.lines and self.lines.window())

    def with_renewables(self, low: Floats, high: Floats, by_bus: Floats | None = None) -> "Problem":
        """With another range of the renewables' total, by period.

        A network also needs `by_bus`: the same MW by [period, bus, least or most].
        """
        assert self.imbalance is not None
        plants = list(self.plants)
        if sites := self.sites:
            totals = np.column_stack([low, high])[:, None] if by_bus is None else by_bus
            by_site, by_bus = sites.split(np.arange(len(low)), totals)
            low, high = by_bus.sum(axis=1).T
            for j, (least, most) in enumerate(by_site.transpose(1, 2, 0), len(plants) - len(sites)):
                plants[j] = replace(cast(OfferPlant, plants[j]), least=least, most=most)
        priced = replace(self, residual=residual_around(low, high, self.imbalance), plants=tuple(plants))
        if self.lines:
            assert by_bus is not None, "on a network it matters where the renewables are"
            priced = replace(priced, lines=self.lines.with_renewables(np.ascontiguousarray(by_bus.T)))
        return priced if self.band is None else priced.with_band(self.band)

    def first(self, count: int) -> "Problem":
        """Over its first periods only."""
        return self.window(0, self.demand[:count], self.fleet.initial, None)

    def with_exact_storage(self, like: Candidate | None) -> "Problem":
        """Storage must choose between charging and discharging: freely, or in each period as the candidate does.

        Likewise, a turbine must stay on its curve where spill is capped.
        """
        plants = tuple(
            plant.exact(like and like.plants[j]) if isinstance(plant, StoragePlant | ValleyPlant) else plant
            for j, plant in enumerate(self.plants)
        )
        return replace(self, plants=plants)

    def wastes_in_storage(self, candidate: Candidate) -> bool:
        """Whether the candidate needs a store to charge and discharge at once, or a turbine to leave its curve."""
        return any(
            isinstance(plant, StoragePlant | ValleyPlant) and plant.is_wasteful(operation)
            for plant, operation in zip(self.plants, candidate.plants, strict=False)
        )

    def watch_overloads(self, candidate: Candidate) -> bool:
        """Watch the line limits that the candidate breaks, and return whether any of them is new."""
        if not (self.lines and candidate.buses):
            return False
        return self.lines.tighten(self.lines.injection(candidate.outputs, self.demand, candidate.buses))

    def with_band(self, mw: float) -> "Problem":
        """Imbalance is free up to so many MW either way, and forbidden beyond."""
        least, most = self.free_range
        knot = np.column_stack([self.demand - most - mw, self.demand - least + mw])
        residual = Residual(knot, np.zeros(2), self.penalty * np.array([-1.0, 0.0, 1.0]))
        return replace(self, residual=residual, balance_is_hard=True, band=mw)

    def flows(self, candidate: Candidate) -> Floats:
        """The plants' part of a schedule as the simulator takes it, by [decision, period]."""
        parts = [plant.flows(operation.detail) for plant, operation in zip(self.plants, candidate.plants, strict=True)]
        return np.vstack([np.zeros((0, len(self.demand))), *parts])

    def can_dispatch(self, plant: int) -> bool:
        """Whether an LP can move this plant. An index past `plants` is an agent with no model, only answers."""
        return plant < len(self.plants) and self.plants[plant].is_convex

    @property
    def free_range(self) -> tuple[Floats, Floats]:
        """By period: the least and most total output of the agents at which renewables balance demand at no cost."""
        free = np.flatnonzero(self.residual.cost == 0)
        return self.demand - self.residual.knot[:, free[-1]], self.demand - self.residual.knot[:, free[0]]

    def assess(
        self, on: Bools, output: Floats, plants: tuple[Operation, ...], buses: BusBalance | None = None
    ) -> Candidate:
        """The true cost of a dispatch that obeys the agents' own rules. On a network it needs `buses`."""
        outputs = np.vstack([output, *(plant.output for plant in plants)])
        total = outputs.sum(axis=0)
        coupling_cost, overload = 0.0, np.zeros(len(self.demand))
        if self.lines:
            assert buses is not None, "on a network it matters where load is shed"
            imbalance_cost, short, over = self._imbalance_by_bus(self.lines, total, buses)
            injection = self.lines.injection(outputs, self.demand, buses)
            overload = self.lines.overload(injection)
            coupling_cost = self.fleet.hours * self.penalty * float(overload.sum())
            coupling_cost += self.fleet.hours * self.lines.overload_cost(injection)
        else:
            imbalance_cost, short, over = self._imbalance(total)
        if self.coupling:
            added_cost, violation = self.coupling.assess(outputs)
            coupling_cost, overload = coupling_cost + added_cost, overload + violation
        missing = self.missing(on, output, plants)
        penalties = imbalance_cost.sum() + sum(costs.sum() for costs in self.shortfall_costs(missing))
        running = self.fleet.costs(on, output).sum() + sum(plant.cost for plant in plants)
        cost = float(running + self.fleet.hours * penalties + coupling_cost)
        missed = short + missing[[row.is_hard for row in self.requirements.named]].sum(axis=0)
        return Candidate(on, output, plants, cost, missed, over, self._beyond_slack(overload), buses)

    def _imbalance(self, total: Floats) -> tuple[Floats, Floats, Floats]:
        """By period: its cost per hour, and the MW too few and too many if balance is hard."""
        cost = self.residual.at(self.demand - total)
        least, most = self.free_range
        if not self.balance_is_hard:
            return cost, np.zeros(len(total)), np.zeros(len(total))
        short, over = self._beyond_slack(least - total), self._beyond_slack(total - most)
        return _where_missed(cost, short, over), short, over

    def _imbalance_by_bus(
        self, lines: NetworkLimits, total: Floats, buses: BusBalance
    ) -> tuple[Floats, Floats, Floats]:
        """The same on a network, where one bus may shed while another dumps."""
        cost = lines.imbalance_cost(buses)
        shed, dump = buses.shed.sum(axis=0), buses.dump.sum(axis=0)
        unexplained = self.demand - total - buses.net.sum(axis=0)
        short, over = unexplained.clip(0), -unexplained.clip(max=0)
        if not self.balance_is_hard:
            return cost, self._beyond_slack(short), self._beyond_slack(over)
        short, over = self._beyond_slack(shed + short), self._beyond_slack(dump + over)
        return _where_missed(cost, short, over), short, over

    def _beyond_slack(self, mw: Floats) -> Floats:
        """The same MW, with amounts within the solvers' tolerance set to zero."""
        return np.where(mw > self.sizes.slack_mw, mw, 0.0)

    def missed_by_totals(self) -> tuple[Floats, Floats]:
        """By period: MW that every schedule has too few and too many, as far as the fleet's totals show."""
        fleet, forced = self.fleet, self.fleet.forced()
        least, most = self.free_range
        for low, high in (plant.mw_range for plant in self.plants):
            least, most = least - high, most - low
        can_start = (fleet.limits["start_cap"] >= fleet.limits["low"] - self.sizes.slack_mw) | fleet.initial.on[:, None]
        available = np.maximum.accumulate((forced != OFF) & can_start, axis=1) & (forced != OFF)
        # Curves depend on the commitment, so they count for all that they could give, and for nothing in the floor.
        plain, on_curves = replace(fleet, rules=None), fleet.curves.peak if fleet.curves else 0.0
        capacity = np.maximum(plain.envelope(available).most_with_reserve, on_curves).sum(axis=0)
        floor = plain.envelope(forced == ON).least.sum(axis=0)
        reserve = self.reserve.needed * self.reserve.is_hard
        if not self.balance_is_hard:
            return self._beyond_slack(np.maximum(0.0, floor) + reserve - capacity), np.zeros(len(floor))
        return self._beyond_slack(np.maximum(least, floor) + reserve - capacity), self._beyond_slack(floor - most)


def _where_missed(penalty: Floats, short: Floats, over: Floats) -> Floats:
    """The penalty in the periods that miss balance. In the others it comes from rounding, and is dropped."""
    return np.where(np.maximum(short, over) > 0, penalty, 0.0)


def _flat_prices(price: float) -> Imbalance:
    tiers = (ImbalanceTier.model_construct(cost=price),)
    return Imbalance.model_construct(shortage=tiers, surplus=tiers)


def describe_miss(period: int, short: float, over: float) -> str:
    if short > over:
        return f"infeasible: in period {period} the fleet is {short:.6g} MW short of demand and reserve"
    return f"infeasible: in period {period} the fleet cannot get below {over:.6g} MW over demand"
