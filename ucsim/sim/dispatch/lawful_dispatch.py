"""Dispatch where a unit's window has gaps, as forbidden ranges and modulation leave. A dispatch takes intervals."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Literal, TypeVar

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.feasibility.viable_outputs import Ranges
from ucsim.sim.dispatch.records import Window

Rounding = Literal["nearest", "up", "down"]
_Result = TypeVar("_Result")


def balanced_within_ranges(
    ranges: Mapping[int, Ranges],
    window: Window,
    dispatch: Callable[[Window], _Result],
    output_of: Callable[[_Result], Floats],
    imbalance_cost: Callable[[_Result], float],
) -> _Result:
    """As `within_ranges`. If the nearer ranges leave an imbalance, all go up or all go down, where that leaves less."""
    rounded = partial(within_ranges, ranges, window, dispatch, output_of)
    nearest = rounded("nearest")
    if not (ranges and imbalance_cost(nearest)):
        return nearest
    return min(nearest, rounded("up"), rounded("down"), key=imbalance_cost)


def within_ranges(
    ranges: Mapping[int, Ranges],
    window: Window,
    dispatch: Callable[[Window], _Result],
    output_of: Callable[[_Result], Floats],
    rounding: Rounding = "nearest",
) -> _Result:
    """Dispatch, hold each unit that lands between two of its lawful `ranges` to one of them, and repeat."""
    low, high = window[0].copy(), window[1].copy()
    gapped = {i: [ends for ends in lawful if ends[0] <= high[i] and low[i] <= ends[1]] for i, lawful in ranges.items()}
    while True:
        result = dispatch((low, high))
        output, is_lawful = output_of(result), True
        for i, lawful in list(gapped.items()):
            for below, above in pairwise(lawful):
                if below[1] < output[i] < above[0]:
                    is_up = rounding == "up" or (rounding == "nearest" and 2 * output[i] > below[1] + above[0])
                    low[i], high[i] = np.clip(above if is_up else below, low[i], high[i])
                    is_lawful = False
                    del gapped[i]
        if is_lawful:
            return result
