"""The greatest convex curve that lies below some points."""

from collections.abc import Sequence

import numpy as np


def lower_hull(xs: Sequence[float], ys: Sequence[float]) -> list[float]:
    """The height of the points' lower convex hull at each x. The xs must be in rising order, and may repeat."""
    corners: list[tuple[float, float]] = []
    for x, y in dict(zip(xs, ys, strict=True)).items():
        # Drop the last corner while it lies above the line from the one before it to this point.
        while len(corners) > 1:
            (x0, y0), (x1, y1) = corners[-2:]
            if (y1 - y0) * (x - x0) <= (y - y0) * (x1 - x0):
                break
            corners.pop()
        corners.append((x, y))
    corner_xs, corner_ys = np.array(corners).T
    heights: list[float] = np.interp(xs, corner_xs, corner_ys).tolist()
    return heights
