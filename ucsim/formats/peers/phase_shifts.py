"""Whether transformers' phase shifts change any flow. They do only if they fail to cancel around a loop."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any


def shifts_that_move_power(lines: Mapping[str, Mapping[str, Any]], degrees: Mapping[str, float]) -> list[str]:
    """All the lines in `degrees`, or none if turning each bus by some angle would undo every shift."""
    neighbours: dict[str, list[tuple[str, float]]] = defaultdict(list)
    for name, line in lines.items() if degrees else ():
        neighbours[line["from_bus"]].append((line["to_bus"], degrees.get(name, 0.0)))
        neighbours[line["to_bus"]].append((line["from_bus"], -degrees.get(name, 0.0)))
    angles: dict[str, float] = {}
    for first in neighbours:
        frontier = [] if first in angles else [(first, 0.0)]
        while frontier:
            bus, angle = frontier.pop()
            if bus not in angles:
                angles[bus] = angle
                frontier += [(other, angle + shift) for other, shift in neighbours[bus]]
            elif abs(angles[bus] - angle) > 1e-9:
                return list(degrees)
    return []
