"""An episode so far, as text or as pixels."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucsim.arrays import Floats, Ints
from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import full_load_cost
from ucsim.model.coupling.flow_factors import flow_factors
from ucsim.model.unit import ThermalUnit

RENDER_MODES = ["ansi", "rgb_array"]
RENDER_FPS = 12

_HEIGHT, _WIDTH = 240, 672
_CHEAP, _DEAR = np.array([31, 84, 140]), np.array([240, 170, 70])
_BAR = 30  # characters at full output


class Frame(NamedTuple):
    demand: float
    output: Floats
    pending: Ints | None = None
    missing_reserve_mw: float | None = None
    bus_prices: Floats | None = None
    line_flows: Floats | None = None

    @staticmethod
    def of(info: Mapping[str, Any], pending: Ints) -> "Frame":
        """From a step's `info`. The arrays are copied, since the caller keeps them."""
        prices, flows = (info[key].copy() if key in info else None for key in ("bus_prices", "line_flows"))
        return Frame(
            float(info["demand"]), info["output"].copy(), pending.copy(), info.get("reserve_mw"), prices, flows
        )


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
    frame, period = frames[-1], len(frames) - 1
    lines = [
        f"{case.name}: period {len(frames)} of {case.time_periods}, "
        f"demand {frame.demand:,.0f} MW, thermal output {frame.output.sum():,.0f} MW",
        *_reserve_and_network(case, frame),
    ]
    for i, (name, unit) in enumerate(case.thermal_generators.items()):
        mw, note = frame.output[i], _unit_note(unit, period, 0 if frame.pending is None else frame.pending[i])
        filled = round(_BAR * mw / (unit.power_output_maximum or 1.0))
        lines.append(f"{name[:16]:<16} {'#' * filled:.<{_BAR}} {mw:8.1f}{note}")
    return "\n".join(lines) + "\n"


def _reserve_and_network(case: Case, frame: Frame) -> Iterator[str]:
    if frame.missing_reserve_mw is not None:
        yield f"missing reserve {frame.missing_reserve_mw:,.0f} MW"
    if case.network and frame.bus_prices is not None and frame.line_flows is not None:
        yield f"bus prices from {frame.bus_prices.min():,.2f} to {frame.bus_prices.max():,.2f}"
        if case.network.lines:
            loadings = flow_factors(case.network).loadings(frame.line_flows[:, None])[:, 0]
            yield f"most loaded line {list(case.network.lines)[loadings.argmax()]}, at {loadings.max():.0%}"


def _unit_note(unit: ThermalUnit, period: int, pending: int) -> str:
    if pending:
        return f"  starts in period {period + 1 + pending}"  # the text counts periods from 1
    maximum = unit.period_limits and unit.period_limits.maximum
    return "  planned outage" if maximum and maximum[period] < unit.power_output_minimum else ""


def as_pixels(case: Case, frames: Sequence[Frame]) -> NDArray[np.uint8]:
    """Output stacked from the cheapest unit (blue) to the dearest (amber), under demand (black)."""
    order = np.argsort([full_load_cost(unit) for unit in case.units], kind="stable")
    unit_colours = np.linspace(_CHEAP, _DEAR, len(order))
    unit_colours[1::2] -= 12  # every other unit is darker, so that neighbours can be told apart
    colours = np.vstack([unit_colours, [255] * 3])  # white above the stack
    top = max(sum(unit.power_output_maximum for unit in case.units), 1.2 * max(case.demand), 1e-9)
    heights = top * (1 - (np.arange(_HEIGHT) + 0.5) / _HEIGHT)
    columns = np.full((_HEIGHT, case.time_periods, 3), 255, dtype=np.uint8)
    for t, (demand, output, *_) in enumerate(frames):
        columns[:, t] = colours[np.searchsorted(output[order].cumsum(), heights)]
        columns[np.abs(heights - demand) <= top / _HEIGHT, t] = 0
    return columns[:, np.arange(_WIDTH) * case.time_periods // _WIDTH]
