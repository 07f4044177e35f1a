"""Among schedules of equal cost, the one that keeps its water longest. A solver alone may spill what has no value."""

import numpy as np

from ucsim.formulation.milp import FixedAgents, Formulation, solve_together
from ucsim.formulation.plant_rows import Operation, ValleyPlant, scaled
from ucsim.formulation.problem import Candidate, Problem
from ucsim.model.feasibility.lawful_flows import SPILL
from ucsim.solvers.highs import StoppingRule
from ucsim.solvers.programme import Programme

_RELEASE_PRICE = 1e-4  # of a typical price: enough for the solver to see, and too little to outweigh a real cost
_ROUNDING = 1e-9
_NODES = 100


def with_water_kept(problem: Problem, schedule: Candidate, keeps_mw: bool = False) -> Candidate:
    """The same schedule for units and storage. With `keeps_mw`, the stations' MW stay too, and only spill changes."""
    problem = problem.with_own_limits().with_exact_storage(schedule)
    valleys = {
        j: plant
        for j, plant in enumerate(problem.plants)
        if isinstance(plant, ValleyPlant) and _may_release_for_nothing(plant, schedule.plants[j])
    }
    if not valleys:
        return schedule
    others = {j: operation for j, operation in enumerate(schedule.plants) if j not in valleys}
    fixed = FixedAgents(np.ones(len(schedule.on), bool), schedule.on, schedule.output, others)

    def build() -> list[Formulation]:
        programme = Programme(problem.scale)
        model = Formulation(programme, problem, schedule.on.astype(np.int64), fixed, 1.0, is_elastic=True)
        for j, valley in valleys.items():
            _price_releases(model, j, valley)
            if keeps_mw or not valley.is_convex:
                _keep_mw(model, j, schedule.plants[j])
        return [model]

    (kept,) = solve_together(build, StoppingRule(0.0, nodes=_NODES)).schedules or [schedule]
    rounding = _ROUNDING * max(abs(schedule.cost), problem.sizes.price * problem.sizes.mw)
    if kept.cost > schedule.cost + rounding or not kept.is_feasible:
        return schedule
    if keeps_mw and kept.cost < schedule.cost - rounding:
        return schedule  # a two-stage plan's objective was proven for this cost
    return kept if kept.cost < schedule.cost - rounding else kept._replace(cost=schedule.cost)


def _may_release_for_nothing(plant: ValleyPlant, operation: Operation) -> bool:
    """Whether it spills, or has water that loses no value on its way down."""
    lakes = plant.valley.reservoirs
    values_below = [lakes[lake.downstream].water_value if lake.downstream else 0.0 for lake in lakes.values()]
    is_free = any(lake.water_value == below for lake, below in zip(lakes.values(), values_below, strict=True))
    beyond_least = plant.flows(operation.detail)[SPILL::3] - plant.flow_ranges[0, :, SPILL]
    return is_free or bool((beyond_least > _ROUNDING * np.abs(operation.detail).max()).any())


def _price_releases(model: Formulation, j: int, plant: ValleyPlant) -> None:
    """An early release costs more than a late one."""
    sizes = model.problem.sizes
    for name, release in zip(plant.valley.reservoirs, model.plants[j].detail[2::3], strict=True):
        mw_a_flow = sizes.mw / plant.valley.typical_flow(name, sizes.mw, sizes.hours)
        price = _RELEASE_PRICE * sizes.price * sizes.hours * mw_a_flow * np.linspace(2, 1, len(model.problem.demand))
        model.programme.add_cost(scaled(release, price))


def _keep_mw(model: Formulation, j: int, operation: Operation) -> None:
    """A valley's detail is each reservoir's MW, pumping and release."""
    for row, (terms, series) in enumerate(zip(model.plants[j].detail, operation.detail, strict=True)):
        if row % 3 != 2 and terms:
            model.programme.rows(series.shape, terms, series, series)
