"""An episode so far, as text or as pixels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.model.costs import full_load_cost

RENDER_MODES = ["ansi", "rgb_array"]
RENDER_FPS = 12

_HEIGHT, _WIDTH = 240, 672
_CHEAP, _DEAR = np.array([31, 84, 140]), np.array([240, 170, 70])
_BAR = 30  # characters at full output


class Frame(NamedTuple):
    demand: float
    output: Floats


def checked_render_mode(mode: str | None) -> str | None:
    if mode not in (None, *RENDER_MODES):
        raise InputError(f"render_mode must be ansi or rgb_array, got {mode!r}")
    return mode


def rendered(mode: str | None, case: Case, frames: Sequence[Frame]) -> str | NDArray[np.uint8] | None:
    if mode is None:
        return None
    return as_text(case, frames) if mode == "ansi" else as_pixels(case, frames)


def as_text(case: Case, frames: Sequence[Frame]) -> str:
    if not frames:
        return f"{case.name}: before the first period\n"
    demand, output = frames[-1]
    lines = [
        f"{case.name}: period {len(frames)} of {case.time_periods}, "
        f"demand {demand:,.0f} MW, thermal output {output.sum():,.0f} MW"
    ]
    for (name, unit), mw in zip(case.thermal_generators.items(), output, strict=True):
        filled = round(_BAR * mw / (unit.power_output_maximum or 1.0))
        lines.append(f"{name[:16]:<16} {'#' * filled:.<{_BAR}} {mw:8.1f}")
    return "\n".join(lines) + "\n"


def as_pixels(case: Case, frames: Sequence[Frame]) -> NDArray[np.uint8]:
    """Output stacked from the cheapest unit (blue) to the dearest (amber), under demand (black)."""
    order = np.argsort([full_load_cost(unit) for unit in case.units], kind="stable")
    unit_colours = np.linspace(_CHEAP, _DEAR, len(order))
    unit_colours[1::2] -= 12  # every other unit is darker, so that neighbours can be told apart
    colours = np.vstack([unit_colours, [255] * 3])  # white above the stack
    top = max(sum(unit.power_output_maximum for unit in case.units), 1.2 * max(case.demand), 1e-9)
    heights = top * (1 - (np.arange(_HEIGHT) + 0.5) / _HEIGHT)
    columns = np.full((_HEIGHT, case.time_periods, 3), 255, dtype=np.uint8)
    for t, (demand, output) in enumerate(frames):
        columns[:, t] = colours[np.searchsorted(output[order].cumsum(), heights)]
        columns[np.abs(heights - demand) <= top / _HEIGHT, t] = 0
    return columns[:, np.arange(_WIDTH) * case.time_periods // _WIDTH]
