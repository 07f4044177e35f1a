"""A period of many episodes at once, under least-cost dispatch. Each comes out as it would alone."""

from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.costs.ledger import PLAIN_FIELDS, Costs
from ucsim.scenarios.conditions import DEMAND, Conditions
from ucsim.sim.dispatch.records import Task, Tasks
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import FleetState
from ucsim.sim.physics.plant_dynamics import PlantState
from ucsim.sim.settlement import Settlement


class Revealed(NamedTuple):
    """What a period brings, by episode first."""

    conditions: Floats
    available: Bools | None = None
    bus_renewables: Floats | None = None
    needed: Floats | None = None
    """By requirement, where that differs from the case's."""

    def of_episode(self, k: int) -> "Revealed":
        return Revealed._make([None if part is None else part[k] for part in self])


class Played(NamedTuple):
    """By episode first. The last four are None if only the balance ties the units together."""

    costs: Floats
    """By field of `Costs`, as far as the case has them."""
    overrides: Ints
    markets: Floats | None = None
    links: Floats | None = None
    prices: Floats | None = None
    network: Floats | None = None
    """By field of `NetworkState`, and by bus."""


def play_together(
    settlement: Settlement, period: int, fleets: FleetState, plants: PlantState, actions: Bools, revealed: Revealed
) -> Played:
    """It moves the states on in place. An action is a bit for each unit, then two for each storage."""
    grid, rows = settlement.dispatcher.grid, settlement.dispatcher.rows
    if rows is None and grid.limits is None:
        return _in_one_kernel(settlement, period, fleets, plants, actions, revealed)
    if grid.keeper or settlement.guards_leaks or (grid.limits and grid.limits.has_gaps(period)):
        played, is_done = _blank(settlement, fleets), np.zeros(len(actions), bool)
    else:
        played, is_done = _step_by_step(settlement, period, fleets, plants, actions, revealed)
    for k in (~is_done).nonzero()[0].tolist():
        _alone(settlement, period, fleets, plants, actions[k], revealed.of_episode(k), k, played)
    return played


def _in_one_kernel(
    settlement: Settlement, period: int, fleets: FleetState, plants: PlantState, actions: Bools, revealed: Revealed
) -> Played:
    played, left = (
        Played(np.empty((len(actions), PLAIN_FIELDS)), np.empty(fleets.on.shape, np.int64)),
        revealed.conditions,
    )
    available, units = fleets.available if revealed.available is None else revealed.available, fleets.on.shape[1]
    if settlement.plants.size:
        flows, left = settlement.plants.flows_for_bits(period, plants, actions[:, units:]), left.copy()
        left[:, DEMAND] -= settlement.plants.mw_by_plant(flows).sum(axis=1)
        actions = actions[:, :units].copy()
    one_period.step_all(
        settlement.dispatcher.grid.at(period), fleets, actions, left, available, played.overrides, played.costs
    )
    if settlement.plants.size:
        played.costs[:, 0] += settlement.plants.move_on(period, plants, flows)  # water counts as fuel
    return played


def _step_by_step(
    settlement: Settlement, period: int, fleets: FleetState, plants: PlantState, actions: Bools, revealed: Revealed
) -> tuple[Played, Bools]:
    """Also which episodes it has moved on. In the others, the plants draw more than the lines can bring."""
    dispatcher, units = settlement.dispatcher, fleets.on.shape[1]
    commitment = one_period.commit_each(dispatcher.grid, fleets, np.ascontiguousarray(actions[:, :units]), period)
    if revealed.available is not None:
        one_period.trip(commitment, revealed.available)
    flows = plant_mw = np.zeros((len(actions), 0))
    if settlement.plants.size:
        flows = settlement.plants.flows_for_bits(period, plants, actions[:, units:])
        plant_mw = settlement.plants.mw_by_plant(flows)
    tasks = Tasks(
        period, commitment, revealed.conditions, revealed.bus_renewables, plant_mw, plants.energy, revealed.needed
    )
    if dispatcher.rows is None:
        grid, left, is_served = dispatcher.grid.at(period), tasks.left_to_units, np.ones(len(actions), bool)
        output = one_period.least_cost_each(grid, left, commitment.low, commitment.high)[0]
        played = Played(one_period.plain_costs(grid, left, commitment, output), commitment.override)
    else:
        found, is_served = dispatcher.least_cost_of_each(tasks, commitment.low, commitment.high)
        output = found.output
        played = Played(found.costs, commitment.override, found.markets, found.links, found.prices, found.network)
    after = one_period.advance(fleets, commitment, output)
    if revealed.available is not None:
        after = after._replace(available=revealed.available)
    moved = list(zip(fleets[:5], after[:5], strict=True))
    if settlement.plants.size:
        plants_after, used = settlement.plants.moved_on(period, plants, flows)
        played.costs[:, 0] += used
        moved += zip(plants, plants_after, strict=True)
    chosen = slice(None) if is_served.all() else is_served
    for state, new in moved:
        state[chosen] = new[chosen]
    return played, is_served


def _blank(settlement: Settlement, fleets: FleetState) -> Played:
    rows, count = settlement.dispatcher.rows, len(fleets.on)
    played = Played(np.zeros((count, len(Costs._fields))), np.zeros(fleets.on.shape, np.int64))
    if rows is None:
        return played
    shapes = [
        (len(rows.of_markets),),
        (len(rows.arrays.lines.links),),
        (rows.bus_count,),
        (4, rows.bus_count * bool(rows.lines)),
    ]
    return Played(*played[:2], *(np.zeros((count, *shape)) for shape in shapes))


def _alone(
    settlement: Settlement,
    period: int,
    fleets: FleetState,
    plants: PlantState,
    action: Bools,
    revealed: Revealed,
    k: int,
    played: Played,
) -> None:
    """Episode k, by the simulator's own steps."""
    fleet, before, units = fleets.each(lambda part: part[k]), plants.of_episode(k), fleets.on.shape[1]
    commitment = settlement.commit(fleet, before, action[:units].copy(), period)
    if revealed.available is not None:
        one_period.trip(commitment, revealed.available)
        fleet = fleet._replace(available=revealed.available)
    task = Task(
        period, commitment, Conditions(*revealed.conditions.tolist()), revealed.bus_renewables, needed=revealed.needed
    )
    flows = settlement.plants.flows_for_bits(period, before, action[units:]) if settlement.plants.size else None
    outcome = settlement.end_period(task, fleet, before, None, flows)
    dispatched = outcome.dispatched
    parts: tuple[Any, ...] = (
        outcome.costs[: played.costs.shape[1]],
        commitment.override,
        dispatched.markets,
        dispatched.links,
        dispatched.prices,
        dispatched.network,
    )
    tables: tuple[Any, ...] = (*fleets, *plants, *played)
    for by_episode, part in zip(tables, (*outcome.fleet, *outcome.plant_state, *parts), strict=True):
        if by_episode is not None and by_episode.size:
            by_episode[k] = part
