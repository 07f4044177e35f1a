"""The sizes of an imported grid, and warnings where they suggest that a table was misread."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import CaseWarning
from ucsim.formats.tables.cells import listing
from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import cost_curve

NO_KIND = "kind not given"
_LEAST_PEAK = 0.2  # of the fleet's capacity
_LOAD_FACTORS = (0.2, 0.99)
_FREE = 0.1  # per MWh


class GridSizes(NamedTuple):
    """Of demand less renewables, in MW, over the history."""

    peak: float
    mean: float
    capacity: dict[str, float]
    """The thermal units' MW by kind, the largest first."""

    @staticmethod
    def of(case: Case, kinds: Mapping[str, str], demand: Floats) -> "GridSizes":
        capacity: defaultdict[str, float] = defaultdict(float)
        for name, unit in case.thermal_generators.items():
            capacity[kinds.get(name, NO_KIND)] += unit.power_output_maximum
        largest_first = dict(sorted(capacity.items(), key=lambda entry: -entry[1]))
        return GridSizes(float(np.nanmax(demand)), float(np.nanmean(demand)), largest_first)

    @property
    def load_factor(self) -> float | None:
        return self.mean / self.peak if self.peak > 0 else None


def warn_if_implausible(case: Case, sizes: GridSizes, case_peak: float) -> None:
    """`case_peak` is the most demand that the fleet is asked to serve."""
    capacity, doubts = sum(sizes.capacity.values()), []
    if not _LEAST_PEAK * capacity <= case_peak <= capacity:
        doubts.append(
            f"demand peaks at {case_peak:,.0f} MW, but the fleet has {capacity:,.0f} MW; see --scale and --peak"
        )
    if sizes.mean <= 0:
        doubts.append("the renewables give more than the load on average; check their columns and their unit")
    elif sizes.load_factor and not _LOAD_FACTORS[0] <= sizes.load_factor <= _LOAD_FACTORS[1]:
        doubts.append(f"a load factor of {sizes.load_factor:.0%} is unusual; check which columns were read")
    if free := _free_units(case):
        doubts.append(
            f"these units are read as firm, and cost nothing to run: {listing(free, 4)}. If they are wind, solar or "
            "hydro, say so in a column `kind`, and give their output with --renewables"
        )
    for doubt in doubts:
        warnings.warn(doubt, CaseWarning, stacklevel=3)


def _free_units(case: Case) -> list[str]:
    return [
        name
        for name, unit in zip(case.thermal_generators, case.units, strict=True)
        if abs(cost_curve(unit).at(unit.power_output_maximum)) < _FREE * unit.power_output_maximum
    ]
