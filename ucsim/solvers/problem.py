"""A deterministic planning problem, and a feasible answer to it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ucsim.model.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.costs import full_load_cost
from ucsim.model.demand import Imbalance, ImbalanceTier
from ucsim.model.errors import NoSolutionError
from ucsim.model.residual import Residual, residual_cost
from ucsim.model.sizes import Sizes
from ucsim.sim.physics import FleetState
from ucsim.sim.plants import Plants, PlantState
from ucsim.solvers.fleet import OFF, ON, Fleet
from ucsim.solvers.linear import Programme
from ucsim.solvers.lines import Lines
from ucsim.solvers.plant_rows import Operation, Plant, plants_of
from ucsim.solvers.scaling import Scale

_PENALTY_OVER_TYPICAL = 1000.0
_PENALTY_OVER_DEAREST = 5.0


class Candidate(NamedTuple):
    """A dispatched commitment. Arrays are by [unit, period]."""

    on: Bools
    output: Floats
    plants: tuple[Operation, ...]
    cost: float
    """Including the penalties for what it misses."""
    short: Floats
    """MW of demand and reserve that it misses in each period, where those are hard; so is `over`."""
    over: Floats
    overload: Floats
    """MW by which it breaks the coupling's constraints."""

    @property
    def outputs(self) -> Floats:
        """By [agent, period]."""
        return np.vstack([self.output, *(plant.output for plant in self.plants)])

    @property
    def is_feasible(self) -> bool:
        return not (self.short.any() or self.over.any() or self.overload.any())


class Coupling(Protocol):
    """Costs and constraints on the outputs by [agent, period], beyond balance and reserve."""

    def add(self, programme: Programme, output: Ints, is_elastic: bool) -> Ints:
        """Returns the rows whose duals matter."""
        ...

    def assess(self, output: Floats) -> tuple[float, Floats]:
        """The cost, and the MW of violation in each period."""
        ...

    def tighten(self, output: Floats) -> bool:
        """Take on lazy constraints that the outputs break, and say whether there were any."""
        ...


@dataclass(frozen=True)
class Problem:
    """Hard constraints carry a penalty too: it bounds their prices, and lets heuristics see what is missing."""

    fleet: Fleet
    demand: Floats
    reserve: Floats
    residual: Residual
    reserve_penalty: float
    """Per MWh."""
    balance_is_hard: bool
    reserve_is_hard: bool
    sizes: Sizes
    plants: tuple[Plant, ...] = ()
    coupling: Coupling | None = None

    @staticmethod
    def of(case: Case) -> "Problem":
        sizes = Sizes.of(case)
        dearest = max((full_load_cost(unit) for unit in case.units if unit.power_output_maximum), default=0.0)
        penalty = max(_PENALTY_OVER_TYPICAL * sizes.price, _PENALTY_OVER_DEAREST * dearest)
        tiers = (ImbalanceTier(cost=penalty),)
        imbalance = case.imbalance or Imbalance(shortage=tiers, surplus=tiers)
        residual = residual_cost(
            case.model_copy(update={"renewable_generators": {}}) if case.network else case, imbalance
        )
        penalty = max(penalty, 2 * residual.slope[-1])
        demand, reserve, plants = (
            np.array(case.demand),
            case.reserve_requirement(),
            plants_of(case, Plants(case).initial),
        )
        buses = [str(bus) for _, bus in case.buses()]
        lines = Lines(case.network, buses, case.time_periods, case.period_hours * penalty) if case.network else None
        return Problem(
            Fleet.of(case),
            demand,
            reserve,
            residual,
            penalty,
            not case.imbalance,
            True,
            sizes,
            plants,
            lines,
        )

    @property
    def scale(self) -> Scale:
        """For a programme whose amounts are MW."""
        return Scale.around(self.sizes.mw, self.sizes.price * self.sizes.hours)

    def window(self, first: int, demand: Floats, fleet: FleetState, plants: PlantState) -> "Problem":
        """From the given state in period `first`, for as long as the given demand lasts."""
        periods = slice(first, first + len(demand))
        return replace(
            self,
            fleet=replace(self.fleet, initial=fleet, limits=self.fleet.limits[:, periods].copy()),
            demand=demand,
            reserve=self.reserve[periods],
            residual=self.residual._replace(knot=self.residual.knot[periods]),
            plants=tuple(plant.window(periods, plants) for plant in self.plants),
        )

    def with_band(self, mw: float) -> "Problem":
        """Imbalance is free up to so many MW either way, and forbidden beyond."""
        least, most = self.free_range
        knot = np.column_stack([self.demand - most - mw, self.demand - least + mw])
        residual = Residual(knot, np.zeros(2), self.reserve_penalty * np.array([-1.0, 0.0, 1.0]))
        return replace(self, residual=residual, balance_is_hard=True)

    def flows(self, candidate: Candidate) -> Floats:
        """The plants' part of a schedule as the simulator takes it, by [decision, period]."""
        parts = [plant.flows(own.detail) for plant, own in zip(self.plants, candidate.plants, strict=True)]
        return np.vstack([np.zeros((0, len(self.demand))), *parts])

    def can_dispatch(self, plant: int) -> bool:
        """Whether an LP can move this agent. Agents past the plants are known by their answers alone."""
        return plant < len(self.plants) and self.plants[plant].is_convex

    @property
    def free_range(self) -> tuple[Floats, Floats]:
        """The least and most output of all agents that renewables can balance for free."""
        free = np.flatnonzero(self.residual.cost == 0)
        return self.demand - self.residual.knot[:, free[-1]], self.demand - self.residual.knot[:, free[0]]

    def assess(self, on: Bools, output: Floats, plants: tuple[Operation, ...]) -> Candidate:
        """The true cost of a dispatch that obeys the agents' own rules."""
        outputs, (least, most) = np.vstack([output, *(plant.output for plant in plants)]), self.free_range
        total = outputs.sum(axis=0)
        short, over = self._beyond_slack(least - total), self._beyond_slack(total - most)
        lacking = self._beyond_slack(self.reserve - self.fleet.headroom(on, output).sum(axis=0))
        balance = self.residual.at(self.demand - total)
        if self.balance_is_hard:
            balance *= np.maximum(short, over) > 0
        penalties = balance.sum() + self.reserve_penalty * lacking.sum()
        coupled, overload = self.coupling.assess(outputs) if self.coupling else (0.0, np.zeros(len(total)))
        own = self.fleet.costs(on, output).sum() + sum(plant.cost for plant in plants)
        missed = short * self.balance_is_hard + lacking * self.reserve_is_hard
        cost = float(own + self.fleet.hours * penalties + coupled)
        return Candidate(on, output, plants, cost, missed, over * self.balance_is_hard, self._beyond_slack(overload))

    def _beyond_slack(self, mw: Floats) -> Floats:
        return np.where(mw > self.sizes.slack_mw, mw, 0.0)

    def check_capacity(self) -> None:
        """Raise for the first period that no schedule can serve, as far as the fleet's totals show."""
        forced, fleet, (least, most) = self.fleet.forced(), self.fleet, self.free_range
        for low, high in (plant.mw_range for plant in self.plants):
            least, most = least - high, most - low
        can_start = (fleet.limits["start_cap"] >= fleet.limits["low"] - self.sizes.slack_mw) | fleet.initial.on[:, None]
        available = np.maximum.accumulate((forced != OFF) & can_start, axis=1)
        capacity = fleet.envelope(available).most_with_reserve.sum(axis=0)
        floor = fleet.envelope(forced == ON).least.sum(axis=0)
        short = np.maximum(least * self.balance_is_hard, floor) + self.reserve * self.reserve_is_hard - capacity
        raise_if_missed(self._beyond_slack(short), self._beyond_slack(floor - most) * self.balance_is_hard)


def raise_if_missed(short: Floats, over: Floats, condition: str = "") -> None:
    for t in np.maximum(short, over).nonzero()[0]:
        if short[t] > over[t]:
            raise NoSolutionError(
                f"infeasible: in period {t} the fleet is {short[t]:.6g} MW short of demand and reserve{condition}"
            )
        raise NoSolutionError(
            f"infeasible: in period {t} the fleet cannot get below {over[t]:.6g} MW over demand{condition}"
        )
