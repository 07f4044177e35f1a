"""The rows of a fleet table that are storage, hydro or markets, and the fuels of its thermal units."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.formats.documents import to_record
from ucsim.formats.tables.cells import Table, listing
from ucsim.formats.tables.fleet.units import FleetRow, Row, burn_curve
from ucsim.model.costs.fuel import Fuel
from ucsim.model.market import Market
from ucsim.model.plants import Storage, Valley
from ucsim.model.recording import KeyPath, SystemRules

_ROUND_TRIP = 0.85
_COMMON = {"max_mw", "count", "in_service", "marginal_cost"}
_OF_LEVELS = {"energy_mwh", "initial_mwh"}
_READ = {
    "market": _COMMON | {"min_mw"},
    "storage": _COMMON | _OF_LEVELS | {"charge_mw", "round_trip", "efficiency", "vom"},
    "hydro": _COMMON | _OF_LEVELS | {"inflow_mw", "water_value"},
}


class SystemParts:
    """`typical_cost` is that of a thermal MWh, at which water with no value of its own is kept."""

    def __init__(self, table: Table, typical_cost: float) -> None:
        self._table, self._typical_cost = table, typical_cost
        self.storage: dict[str, Storage] = {}
        self._markets: dict[str, Market] = {}
        self._valleys: dict[str, Valley] = {}
        self._inflows: dict[str, float] = {}
        self._remarks: dict[str, list[str]] = {}

    def add(self, kind: str, plant: FleetRow) -> None:
        row, place = plant.row, str(self._table.error(f"{kind} {plant.name!r}", plant.number))
        for key in ("max_mw", *(["marginal_cost"] if kind == "market" else [])):
            if key not in row:
                raise self._table.error(f"{kind} {plant.name!r}: {key} is missing", plant.number)
        if row["count"] != 1:
            raise self._table.error(f"{kind} {plant.name!r}: give it as one, with no count of units", plant.number)
        self._remark(f"Read as {kind}" if kind != "market" else "Read as markets", plant)
        for key in sorted(key for key in row.keys() - _READ[kind] if row[key]):
            self._remark(f"{key} is not read for {kind} rows", plant)
        if kind == "market":
            market = {"minimum": row.get("min_mw", 0), "maximum": row["max_mw"], "price": row["marginal_cost"]}
            self._markets[plant.name] = to_record(Market, market, place)
        elif kind == "storage":
            self.storage[plant.name] = to_record(Storage, self._storage(plant), place)
        else:
            self._valleys[plant.name] = to_record(Valley, {"reservoirs": {plant.name: self._reservoir(plant)}}, place)
            self._inflows[plant.name] = self._or_assumed(
                plant, "inflow_mw", 0.0, "no inflow, unless the history has it"
            )

    def rules(self, fuels: Mapping[str, Fuel]) -> SystemRules:
        keys = {"markets": self._markets, "hydro_valleys": self._valleys, "fuels": fuels}
        inflows: dict[KeyPath, Floats] = {
            ("hydro_valleys", name, "reservoirs", name, "inflow"): np.array(mw) for name, mw in self._inflows.items()
        }
        return SystemRules({key: records for key, records in keys.items() if records}, inflows)

    def notes(self) -> list[str]:
        return [f"{remark}: {listing(names, 4)}." for remark, names in self._remarks.items()]

    def _storage(self, plant: FleetRow) -> dict[str, Any]:
        row = plant.row
        round_trip = row.get("round_trip") or self._or_assumed(
            plant, "efficiency", _ROUND_TRIP, f"a round trip gives back {_ROUND_TRIP:.0%}"
        )
        if round_trip > 1:
            problem = f"its round trip, {round_trip:g}, is above 1; for percentages, put % in the heading"
            raise self._table.error(f"storage {plant.name!r}: {problem}", plant.number)
        return {
            "energy_maximum": row["energy_mwh"],
            "energy_t0": self._first_level(plant),
            "charge_maximum": self._or_assumed(plant, "charge_mw", row["max_mw"], "it charges at up to max_mw"),
            "discharge_maximum": row["max_mw"],
            "charge_efficiency": round_trip,
            "discharge_cost": row.get("marginal_cost", row.get("vom", 0)),
        }

    def _reservoir(self, plant: FleetRow) -> dict[str, Any]:
        """Its volume is MWh, and its flows are MW."""
        row, typical = plant.row, float(f"{self._typical_cost:.3g}")
        value = row.get("water_value", row.get("marginal_cost"))
        if value is None:
            value = self._or_assumed(plant, "water_value", typical, f"a MWh of water that is kept is worth {typical:g}")
        return {
            "volume_maximum": row["energy_mwh"],
            "volume_t0": self._first_level(plant),
            "water_value": value,
            "turbine": [{"flow": row["max_mw"], "mw": row["max_mw"]}],
        }

    def _first_level(self, plant: FleetRow) -> float:
        return self._or_assumed(plant, "initial_mwh", plant.row["energy_mwh"] / 2, "it starts half full")

    def _or_assumed(self, plant: FleetRow, key: str, default: float, assumption: str) -> float:
        if key not in plant.row:
            self._remark(f"Assumed that {assumption}", plant)
        return plant.row.get(key, default)

    def _remark(self, text: str, plant: FleetRow) -> None:
        self._remarks.setdefault(text, []).append(plant.name)


def heat_rate(row: Row) -> float:
    """MMBtu a MWh at full load. It is 0 where the row's costs do not come from its fuel."""
    curve = burn_curve(row)
    return curve[-1]["amount"] / curve[-1]["mw"] if curve else 0.0


def fuels_of(plants: Sequence[FleetRow], priced_kinds: Collection[str]) -> dict[int, tuple[str, Fuel]]:
    """By row number: a fuel for each unit that has CO2, or whose kind has a price by the hour.

    It is named by the kind. Where units of one kind differ in its price or its CO2, each has one of its own.
    """
    fuels = {}
    for plant in plants:
        rate = heat_rate(plant.row)
        if plant.row.get("co2_t_mwh") or (rate and plant.kind in priced_kinds):
            co2 = float(f"{plant.row.get('co2_t_mwh', 0) / (rate or 1):.12g}")
            fuels[plant.number] = plant, Fuel(price=plant.row["fuel_price"] if rate else 0.0, co2=co2)
    variants = Counter(kind for kind, _ in {(plant.kind, fuel) for plant, fuel in fuels.values()})
    return {
        number: (
            plant.kind if plant.kind and variants[plant.kind] == 1 else f"{plant.kind} ({plant.name})".strip(),
            fuel,
        )
        for number, (plant, fuel) in fuels.items()
    }
