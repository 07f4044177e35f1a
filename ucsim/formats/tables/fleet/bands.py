"""Cost curves that a row gives piece by piece: by bands of incremental heat rate, or by points."""

from collections.abc import Mapping
from itertools import count, takewhile

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.tables.fleet.fields import BANDS
from ucsim.model.costs.hull import lower_hull


def has_pieces(row: Mapping[str, float]) -> bool:
    return "marginal_cost" not in row and bool(row.keys() & {"heat_band_1", "cost_mw_0"})


def check_bands(row: Mapping[str, float], place: str) -> None:
    """The last band needs no end. Spare columns may be blank or 0."""
    used = [k for k in BANDS if row.get(f"heat_band_{k}")]
    if used != list(BANDS[: len(used)]):
        raise InputError(f"{place}: it has a heat rate for band {used[-1]}, but not for every band before it")
    ends = [row.get(f"band_mw_{k}", 0.0) for k in used[:-1]]
    if (np.diff([0.0, *ends]) <= 0).any():
        raise InputError(f"{place}: each heat-rate band but the last needs a load point, above the one before")


def piecewise_costs(row: Mapping[str, float], low: float, high: float) -> tuple[dict[float, float], bool]:
    """Cost an hour by MW, from `low` to `high`, and whether it had to be lowered to its convex hull."""
    starts, at_first, slopes = _bands(row) if "heat_band_1" in row else _points(row)
    mw = np.unique(np.clip([low, high, *starts[1:]], low, high))
    # The first piece and the last go straight on.
    costs = at_first + slopes[0] * (mw - starts[0]) + (mw[:, None] - starts[1:]).clip(0) @ np.diff(slopes)
    costs += row.get("no_load_cost", 0.0) + row.get("vom", 0.0) * mw
    convex = lower_hull(mw.tolist(), costs.tolist())
    return dict(zip(mw.tolist(), convex, strict=True)), bool((costs - convex).max() > 1e-9 * np.abs(costs).max())


def _bands(row: Mapping[str, float]) -> tuple[Floats, float, Floats]:
    """The MW at which each piece starts, the cost at the first of those, and each piece's slope."""
    used, price = [k for k in BANDS if k == 1 or row.get(f"heat_band_{k}")], row.get("fuel_price", 0.0)
    starts = np.array([0.0, *(row[f"band_mw_{k}"] for k in used[:-1])])
    return starts, price * row.get("heat_base", 0.0), price * np.array([row[f"heat_band_{k}"] for k in used])


def _points(row: Mapping[str, float]) -> tuple[Floats, float, Floats]:
    given = takewhile(lambda k: f"cost_mw_{k}" in row, count())
    mw, costs = np.array([(row[f"cost_mw_{k}"], row[f"cost_at_{k}"]) for k in given]).T
    return mw[:-1], float(costs[0]), np.diff(costs) / np.diff(mw)
