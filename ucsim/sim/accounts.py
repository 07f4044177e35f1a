"""What each unit and storage gave, cost and earned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.costs.cost_curves import cost_curve
from ucsim.model.costs.fuel_use import fuel_premiums
from ucsim.model.unit import MW_TOLERANCE, ThermalUnit
from ucsim.sim.physics.grid import burnt
from ucsim.sim.settlement import Outcome
from ucsim.sim.simulator import Simulator
from ucsim.sim.trajectory import bus_prices


class Account(NamedTuple):
    mwh: float
    hours: float
    """In which a unit ran, or a storage gave power."""
    starts: float
    cost: float
    revenue: float
    """At its bus's price. What a storage pays to charge is taken off."""


Accounts = dict[str, list[float]]
"""By name, the fields of an `Account`."""


def accounts_of(simulator: Simulator, outcomes: Sequence[Outcome], prices: Floats | None = None) -> Accounts:
    """`prices` are by [bus, period], if they have been found already."""
    case = simulator.case
    if prices is None:
        prices = np.array([bus_prices(simulator.settlement.dispatcher, outcome) for outcome in outcomes]).T
    return _of_units(simulator, outcomes, prices) | (_of_storage(simulator, outcomes, prices) if case.storage else {})


def summed(accounts: Sequence[Accounts | None], weights: Floats | float = 1.0) -> dict[str, dict[str, float]] | None:
    """By name and field. None if any is missing."""
    known = [each for each in accounts if each]
    if not known or len(known) < len(accounts):
        return None
    by_one = np.broadcast_to(weights, len(known))
    return {name: Account(*(by_one @ [each[name] for each in known]).tolist())._asdict() for name in known[0]}


def _of_units(simulator: Simulator, outcomes: Sequence[Outcome], prices: Floats) -> Accounts:
    case, grid = simulator.case, simulator.grid
    on, mw = np.array([each.commitment.on for each in outcomes]).T, np.array([each.output for each in outcomes]).T
    hourly = np.array([_hourly_costs(*each) for each in zip(case.units, on, mw, strict=True)])
    if (premiums := fuel_premiums(case)) is not None:
        hourly += premiums[: len(outcomes)].T * burnt(grid.units, grid.pieces, on, mw)
    before = np.column_stack([[unit.unit_on_t0 for unit in case.units], on[:, :-1]])
    columns = (
        grid.hours * mw.sum(axis=1),
        grid.hours * on.sum(axis=1),
        (on & ~before).sum(axis=1),
        grid.hours * hourly.sum(axis=1) + np.sum([each.commitment.start_cost for each in outcomes], axis=0),
        grid.hours * (mw * prices[case.bus_numbers(unit.bus for unit in case.units)]).sum(axis=1),
    )
    return dict(zip(case.thermal_generators, np.transpose(columns).tolist(), strict=True))


def _hourly_costs(unit: ThermalUnit, on: Floats, mw: Floats) -> Floats:
    """With fuel at its mean price. On a start-up or shut-down curve a MWh costs what one at the minimum does."""
    curve = cost_curve(unit)
    return np.where(on, curve.at(mw), mw * curve.cost[0] / (unit.power_output_minimum or 1.0))


def _of_storage(simulator: Simulator, outcomes: Sequence[Outcome], prices: Floats) -> Accounts:
    case, hours, accounts = simulator.case, simulator.grid.hours, {}
    by_store = np.array([simulator.plants.storage_mw(outcome.flows) for outcome in outcomes]).T
    for (name, store), mw, left in zip(case.storage.items(), by_store, outcomes[-1].plant_state.energy, strict=True):
        cost = hours * store.running_cost(mw).sum() + store.energy_value * (store.energy_t0 - left)
        cost += store.end_cost(left) * (len(outcomes) == case.time_periods)
        giving = np.count_nonzero(mw > MW_TOLERANCE * store.discharge_maximum)
        revenue = hours * mw @ prices[case.bus_numbers([store.bus])[0]]
        accounts[name] = [float(each) for each in (hours * mw.clip(0).sum(), hours * giving, 0, cost, revenue)]
    return accounts
