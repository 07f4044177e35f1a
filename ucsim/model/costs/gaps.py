"""How far a cost lies above a lower bound, and whether the two can both be true."""

SOLVER_TOLERANCE = 1e-6
"""The solvers' relative accuracy. A smaller difference between a cost and a bound may be rounding."""


def relative_gap(cost: float, bound: float, negligible: float) -> float | None:
    """(cost − bound) / |cost|.

    If the cost is negligible the ratio means nothing. The gap is then 0 if the bound equals the cost, or else None.
    """
    if abs(cost) > negligible:
        return (cost - bound) / abs(cost)
    return 0.0 if abs(cost - bound) <= negligible else None


def contradicts(cost: float, bound: float, negligible: float) -> bool:
    """Whether a cost that was achieved lies below a bound by more than arithmetic can explain."""
    return bound - cost > SOLVER_TOLERANCE * abs(cost) + negligible


def contradiction(bound: float, cost: float, what: str) -> str:
    return (
        f"the lower bound {bound:,.9g} is above {cost:,.9g}, the cost of {what}. "
        "That is a fault in ucsim or a solver, so the bound is withdrawn; please report it with the case"
    )
