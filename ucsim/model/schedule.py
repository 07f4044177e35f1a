"""A schedule: what every unit does in every period. The fields are the keys of a schedule file."""

from typing import Any

import numpy as np
from pydantic import ConfigDict, Field

from ucsim.arrays import Bools, Floats
from ucsim.model.case import Case
from ucsim.model.costs.fuel_use import fuel_document
from ucsim.model.fields import Count, Number, Record


class UnitSchedule(Record):
    on: tuple[bool, ...]
    mw: tuple[Number, ...]
    reserve: tuple[Number, ...] | None = None
    available: tuple[bool, ...] | None = None
    """In a trajectory: 0 while the unit is on forced outage."""


class ReservoirSchedule(Record):
    turbine: tuple[Number, ...]
    pump: tuple[Number, ...]
    spill: tuple[Number, ...]
    volume: tuple[Number, ...]
    """At the end of each period."""


class ValleySchedule(Record):
    mw: tuple[Number, ...]
    reservoirs: dict[str, ReservoirSchedule]


class StorageSchedule(Record):
    charge: tuple[Number, ...]
    discharge: tuple[Number, ...]
    energy: tuple[Number, ...]


class BusSchedule(Record):
    shed: tuple[Number, ...]
    dump: tuple[Number, ...]


class Schedule(Record):
    """A plan, or with `demand` a simulated trajectory."""

    # Plans and trajectories carry further results, which say nothing about validity.
    model_config = ConfigDict(extra="ignore")

    units: dict[str, UnitSchedule]
    renewables: dict[str, tuple[Number, ...]] = Field(default_factory=dict)
    valleys: dict[str, ValleySchedule] = Field(default_factory=dict)
    storage: dict[str, StorageSchedule] = Field(default_factory=dict)
    markets: dict[str, tuple[Number, ...]] = Field(default_factory=dict)
    buses: dict[str, BusSchedule] | None = None
    """The load shed and the power dumped at each bus. If absent, imbalance is shared among the loads pro rata."""
    line_flows: dict[str, tuple[Number, ...]] | None = None
    """MW from each line's `from_bus` to its `to_bus`."""
    link_flows: dict[str, tuple[Number, ...]] = Field(default_factory=dict)
    held: dict[str, dict[str, tuple[Number, ...]]] = Field(default_factory=dict)
    """The MW that are held for each requirement of reserve, by provider. One that is left out holds none."""
    cost: Number | None = None
    demand: tuple[Number, ...] | None = None
    states: tuple[Count, ...] | None = None
    """In a trajectory: the chain's state in each period, which sets the limits of renewables that have `levels`."""
    policy: str | None = None
    """In a trajectory that `evaluate` or `backtest` stored: who played it."""
    on_network: bool = False
    """In a trajectory: that it was played on the network, so that its lines are checked whatever else it holds."""
    band_mw: Number | None = None
    """The free imbalance that a two-stage plan was allowed, in place of the case's rule."""


def schedule_document(
    case: Case, on: Bools, output: Floats, reserve: Floats, demand: Floats, cost: float
) -> dict[str, Any]:
    """The JSON form of arrays over [unit, period]. `demand` is net of any valleys, storage and markets.

    Renewables share their curtailment pro rata.
    """
    low, high = case.renewable_range()
    used = np.clip(demand - output.sum(axis=0), low, high) - low
    share = np.divide(used, high - low, out=np.zeros_like(used), where=high > low)
    return {
        "units": {
            name: {"on": on[i].astype(int).tolist(), "mw": output[i].tolist(), "reserve": reserve[i].tolist()}
            for i, name in enumerate(case.thermal_generators)
        },
        "renewables": {
            name: (
                (1 - share) * np.array(unit.power_output_minimum) + share * np.array(unit.power_output_maximum)
            ).tolist()
            for name, unit in case.renewable_generators.items()
        },
        "cost": cost,
    } | fuel_document(case, on, output)
