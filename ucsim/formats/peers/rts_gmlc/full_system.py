"""What else RTS-GMLC's folder holds: its reserve products one by one, its DC line, and its fuels with their CO2."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ucsim.formats.documents import to_record
from ucsim.formats.peers.rts_gmlc.files import Row, Sheet, find
from ucsim.formats.peers.rts_gmlc.pointers import LOAD, REQUIREMENT, Pointers
from ucsim.formats.peers.rts_gmlc.reserve import FIXED_MW, PRODUCT
from ucsim.formats.peers.rts_gmlc.units import CO2, FUEL_PRICE, burning_unit
from ucsim.formats.tables.cells import listing
from ucsim.model.costs.fuel import Fuel
from ucsim.model.network import Network
from ucsim.model.recording import SystemRules
from ucsim.model.requirement import Requirement
from ucsim.model.unit import ThermalUnit

_SECONDS = "Timeframe (sec)"
_TONNES_A_POUND = 0.45359237e-3


def read_products(
    source: Path, units: Mapping[str, Row], pointers: Pointers, span: range, notes: list[str]
) -> SystemRules:
    """Each product of reserves.csv is a requirement, at its day-ahead series. Their shortfalls are yet to be priced."""
    buses = Sheet(source, "bus.csv", "Bus ID", [LOAD], notes).named_rows("Bus ID")
    rows = Sheet(source, "reserves.csv", PRODUCT, [FIXED_MW, _SECONDS], notes).named_rows(PRODUCT)
    for name in (name for name in pointers.objects(REQUIREMENT) if name not in rows):
        raise pointers.error(f"the reserve product {name!r} is not in reserves.csv")
    for unit in (unit for unit in units.values() if unit.text("Bus ID") not in buses):
        raise unit.error(f"there is no bus {unit.text('Bus ID')!r} in bus.csv", "Bus ID")
    requirements, series = {}, {}
    for name, row in rows.items():
        regions, categories = _members(row, "Eligible Regions"), _members(row, "Eligible Device SubCategories")
        providers = {
            key: 1
            for key, unit in units.items()
            if buses[unit.text("Bus ID")].text("Area") in regions and unit.text("Category") in categories
        }
        record = {"of": row.text("Direction").casefold(), "needed": 0, "minutes": row.number(_SECONDS) / 60}
        record |= {"providers": providers, "shortfall": [{"cost": 1}]}
        requirements[name] = to_record(Requirement, record, f"{row.place}: product {name!r}")
        if name in pointers.objects(REQUIREMENT):
            needed = pointers.day_ahead(name, REQUIREMENT).over(span.start, span.stop)
        else:
            needed = np.full(len(span), row.number(FIXED_MW))
        series["requirements", name, "needed"] = needed
    notes.append(
        f"Each reserve product is a requirement, at its day-ahead MW and its response time: {listing(list(rows), 8)}. "
        "The eligible thermal units of its regions hold it. Wind and solar hold none."
    )
    return SystemRules({"requirements": requirements}, dict(series.items()), tuple(rows))


def _members(row: Row, heading: str) -> list[str]:
    return [each.strip() for each in row.text(heading).strip("()").split(",")]


def with_dc_lines(source: Path, network: Network, notes: list[str]) -> Network:
    if not find(source, "dc_branch.csv"):
        return network
    rows = Sheet(source, "dc_branch.csv", "From Bus", [LOAD], notes).named_rows("UID")
    links = {
        name: {"from_bus": row.text("From Bus"), "to_bus": row.text("To Bus")}
        | {"minimum": -row.number(LOAD), "maximum": row.number(LOAD)}
        for name, row in rows.items()
    }
    notes.append(f"DC lines carry up to their {LOAD} either way, with no loss: {listing(list(rows), 4)}.")
    return to_record(Network, dict(network) | {"links": links}, f"{source}: dc_branch.csv")


def with_fuels(
    units: Mapping[str, ThermalUnit], rows: Mapping[str, Row]
) -> tuple[dict[str, ThermalUnit], dict[str, Fuel]]:
    """A fuel is named as in gen.csv. Where its price or its CO2 differs between units, it is by category or unit."""
    by_unit = {
        name: Fuel(price=row.number(FUEL_PRICE), co2=round(_TONNES_A_POUND * row.number(CO2), 9))
        for name, row in rows.items()
    }
    names: dict[str, str] = {}
    for heading in ("Fuel", "Category", "GEN UID"):
        left = {name: row.text(heading) for name, row in rows.items() if name not in names}
        variants = Counter(label for label, _ in {(label, by_unit[name]) for name, label in left.items()})
        names |= {name: label for name, label in left.items() if variants[label] == 1 and label not in names.values()}
    burning = {name: burning_unit(units[name], row, names[name]) for name, row in rows.items()}
    return burning, {names[name]: fuel for name, fuel in by_unit.items()}
