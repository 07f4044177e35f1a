"""What a case's units burn, and how the price of that varies. `Case.units` has it at its mean price."""

from typing import Any

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.model.case import Case


def fuel_premiums(case: Case) -> Floats | None:
    """By [period, unit]: the price of its fuel less the mean. None if no price varies."""
    by_fuel = {name: prices - prices.mean() for name, prices in case.fuel_prices().items() if np.ptp(prices)}
    fuels = [unit.fuel and unit.fuel.name for unit in case.thermal_generators.values()]
    if by_fuel.keys().isdisjoint(fuels):
        return None
    return np.column_stack([by_fuel.get(name or "", np.zeros(case.time_periods)) for name in fuels])


def fuel_burnt(case: Case, on: Bools, output: Floats) -> dict[str, Floats]:
    """Each fuel's amount by period, for a schedule by [unit, period]. A curve burns at the rate of the minimum."""
    burnt = {name: np.zeros(on.shape[1]) for name in case.fuels}
    for unit, runs, mw in zip(case.thermal_generators.values(), on, output, strict=True):
        if fuel := unit.fuel:
            on_curves = mw * fuel.burnt_at(unit.power_output_minimum) / (unit.power_output_minimum or 1.0)
            starts = runs & ~np.append(unit.unit_on_t0, runs[:-1])
            burnt[fuel.name] += case.period_hours * np.where(runs, fuel.burnt_at(mw), on_curves) + fuel.start * starts
    return burnt


def co2_tonnes(case: Case, burnt: dict[str, Any]) -> Any:
    return sum(case.fuels[name].co2 * amount for name, amount in burnt.items())


def fuel_document(case: Case, on: Bools, output: Floats) -> dict[str, Any]:
    """The fuels' part of a schedule."""
    if not case.fuels:
        return {}
    burnt = fuel_burnt(case, on, output)
    by_fuel = {name: amounts.tolist() for name, amounts in burnt.items()}
    return {"fuel_burnt": by_fuel, "co2_tonnes": co2_tonnes(case, burnt).tolist()}
