"""Costs and fuel prices that a fleet table lacks, and that the user gives beside it."""

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

from ucsim.errors import InputError
from ucsim.formats.tables.account import AccountNote
from ucsim.formats.tables.cells import Table, listing, nearest_or_all, option_hint
from ucsim.formats.tables.fleet.fields import HEAT_RATES, MMBTU_A_MWH
from ucsim.formats.tables.fleet.units import FleetRow, Row

_COSTS = {"marginal_cost", *HEAT_RATES, "efficiency", "quadratic_cost", "cost_mw_0"}
_LARGEST = 1e15


class GivenPrices(NamedTuple):
    """Each by the name or the kind of a unit. The key "" stands for any unit."""

    fuel: Mapping[str, float] = {}
    marginal: Mapping[str, float] = {}


def fill_prices(table: Table, plants: Sequence[FleetRow], given: GivenPrices, notes: list[str]) -> None:
    """Give each plant's row the price that it lacks, or ask for it. What the table states is never replaced."""
    costless = [plant for plant in plants if not plant.row.keys() & _COSTS]
    for plant, cost in _matched(costless, given.marginal, "--marginal-cost"):
        plant.row["marginal_cost"] = cost
    if costless := [plant for plant in costless if "marginal_cost" not in plant.row]:
        raise _no_cost(table, costless)
    unpriced = [plant for plant in plants if _needs_fuel_price(plant.row)]
    for plant, price in _matched(unpriced, given.fuel, "--fuel-price"):
        plant.row["fuel_price"] = price / MMBTU_A_MWH if _is_by_efficiency(plant.row) else price
    if given.fuel:
        notes.append(AccountNote("units", f"--fuel-price is taken as {_fuel_unit(unpriced[0].row)}."))
    if unpriced := [plant for plant in unpriced if _needs_fuel_price(plant.row)]:
        raise _no_fuel_price(table, unpriced)


def _matched(plants: Sequence[FleetRow], prices: Mapping[str, float], option: str) -> list[tuple[FleetRow, float]]:
    """A price for the unit's own name comes first, then one for its kind, then the one for any unit."""
    known = list(dict.fromkeys(key for plant in plants for key in (*_kinds(plant), plant.name)))
    by_key: dict[str, float] = {}
    for key, price in prices.items():
        least = 0 if option == "--fuel-price" else -_LARGEST
        if not isinstance(price, Real) or not least <= price <= _LARGEST:
            raise InputError(f"{option}: {price!r} is not a usable price")
        if not plants:
            raise InputError(f"{option} only fills in what the table lacks, and no unit lacks one")
        if key and str(key).casefold() not in map(str.casefold, known):
            raise InputError(f"{option}: no unit that lacks one is called {key!r}{nearest_or_all(str(key), known)}")
        by_key[str(key).casefold()] = float(price)
    found = []
    for plant in plants:
        keys = [key.casefold() for key in (plant.name, *_kinds(plant), "")]
        found += [(plant, by_key[key]) for key in keys if key in by_key][:1]
    return found


def _kinds(plant: FleetRow) -> list[str]:
    """Where the table gives none, each word of the name may be one, as in "CC NG 01"."""
    return list(filter(None, plant.kinds)) or re.findall(r"[^\W\d_]{2,}", plant.name)


def _needs_fuel_price(row: Row) -> bool:
    burns_fuel = any(row.get(key) for key in (*HEAT_RATES, "efficiency"))
    return burns_fuel and not row.keys() & {"fuel_price", "marginal_cost"}


def _is_by_efficiency(row: Row) -> bool:
    return not row.keys() & set(HEAT_RATES)


def _fuel_unit(row: Row) -> str:
    return "per MWh of fuel" if _is_by_efficiency(row) else "per MMBtu"


def _no_cost(table: Table, plants: list[FleetRow]) -> InputError:
    first, *others = plants
    problem = f"unit {first.name!r}: a cost is missing"
    if others:
        rows = ", ".join(str(plant.number) for plant in others[:12]) + (" and more" if len(others) > 12 else "")
        problem += f", as in row{'s' * (len(others) > 1)} {rows}"
    one = option_hint("--marginal-cost", f"{first.name}=COST")
    return table.error(
        f"{problem}. Fill in marginal_cost, or give the cost of a MWh with {one}, or with --marginal-cost COST for all "
        f"such units. If a column has it, name that with {option_hint('--fleet-column', 'HEADING=marginal_cost')}",
        first.number,
    )


def _no_fuel_price(table: Table, plants: list[FleetRow]) -> InputError:
    first = plants[0]
    fuels = list(dict.fromkeys(plant.kind or plant.name for plant in plants))
    options = " ".join(option_hint("--fuel-price", f"{fuel}=PRICE") for fuel in fuels[:8])
    has = "an efficiency" if _is_by_efficiency(first.row) else "a heat rate"
    return table.error(
        f"unit {first.name!r}: it has {has}, but no fuel_price. Add that column, or give the price of "
        f"{listing(fuels)} {_fuel_unit(first.row)} with {options}{' and so on' * (len(fuels) > 8)}"
        + ". A word that several names share will do for them all"
        * (len(fuels) > 1 and not first.kind),
        first.number,
    )
