"""A unit's curve of cost, or of fuel, as it is given: points that must be convex, but for rounding."""

from itertools import pairwise
from typing import NamedTuple

from ucsim.model.costs.hull import lower_hull

RELATIVE_SLACK = 1e-6  # published curves are convex and span the limits only up to rounding
_MOST_ROUNDING = 1e-3  # of a curve's highest value: how far rounded figures may bulge above a convex curve


class ConvexPoints(NamedTuple):
    key: str
    verb: str
    """These two are for messages."""
    mw: list[float]
    values: list[float]

    def check(self, low: float, high: float) -> None:
        """For a unit with these limits. Raises a `ValueError` that names the key."""
        key, slack = self.key, RELATIVE_SLACK * high
        for left, right in pairwise(zip(self.mw, self.values, strict=True)):
            if right[0] <= left[0] and right != left:
                raise ValueError(f"{key} must rise in mw, but {right[0]:g} follows {left[0]:g}")
        if self.mw[0] > low + slack or self.mw[-1] < high - slack:
            raise ValueError(
                f"{key} covers {self.mw[0]:g} to {self.mw[-1]:g} MW, but the output limits are {low:g} to {high:g} MW"
            )
        bulge, worst = self._worst_bulge()
        if bulge > _MOST_ROUNDING * max(map(abs, self.values)):
            raise ValueError(
                f"{key} must be convex, but at {worst:g} MW it {self.verb} {bulge:g} more than a straight "
                f"line between other points of it, which is more than rounding explains"
            )

    def lowered(self) -> tuple[list[tuple[float, float]], str] | None:
        """The points on their convex hull, and words for how far they moved. None if they were convex."""
        bulge, worst = self._worst_bulge()
        if bulge <= RELATIVE_SLACK * max(map(abs, self.values)):
            return None
        points = list(zip(self.mw, lower_hull(self.mw, self.values), strict=True))
        return points, f"by {bulge:.3g} an hour at {worst:g} MW"

    def _worst_bulge(self) -> tuple[float, float]:
        """How far the points lie above their convex hull at most, and where."""
        hull = lower_hull(self.mw, self.values)
        return max((value - least, mw) for mw, value, least in zip(self.mw, self.values, hull, strict=True))
