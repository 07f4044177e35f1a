import numpy as np
import pytest
from scipy.optimize import linprog

from ucsim.solvers import dual_simplex
from ucsim.solvers.dual_simplex import SharedRows, solve_all


def random_lps(rng, count=4):
    """With ties in cost, variables of no width, equalities and repeated rows."""
    rows, groups, size = rng.integers(1, 7), rng.integers(1, 9), rng.integers(1, 40)
    factors = rng.uniform(-1, 1, (rows, groups)).round(rng.integers(0, 3))
    factors[0] = 1
    if rows > 2:
        factors[-1] = factors[1]
    group = rng.integers(groups, size=size)
    low = rng.integers(-5, 5, (count, size)).astype(float)
    high = low + rng.integers(0, 6, (count, size))
    centre = rng.uniform(low, high) @ factors[:, group].T + 20 * (rng.random((count, rows)) < 0.05)
    slack = rng.integers(0, 4, (count, rows))
    return SharedRows(
        factors, group, rng.integers(-2, 4, (count, size)) * 1.0, low, high, centre - slack, centre + slack, 1e-9
    )


def optimum(lps, k):
    matrix = lps.factors[:, lps.group]
    limits = np.concatenate([lps.row_high[k], -lps.row_low[k]])
    found = linprog(
        lps.cost[k], np.vstack([matrix, -matrix]), limits, bounds=np.column_stack([lps.low[k], lps.high[k]])
    )
    return found.fun if found.status == 0 else np.inf


def check(lps, found):
    for k, cost in enumerate(found.cost):
        assert cost == pytest.approx(optimum(lps, k), abs=1e-6)
        if np.isfinite(cost):
            matrix, duals = lps.factors[:, lps.group], found.duals[k]
            sums, reduced = matrix @ found.values[k], lps.cost[k] - duals @ matrix
            assert (sums >= lps.row_low[k] - 1e-6).all() and (sums <= lps.row_high[k] + 1e-6).all()
            proven = np.minimum(reduced * lps.low[k], reduced * lps.high[k]).sum()
            proven += np.minimum(duals * lps.row_low[k], duals * lps.row_high[k]).sum()
            assert proven == pytest.approx(cost, abs=1e-5)


def test_optima_and_duals_agree_with_a_general_solver_from_any_start(monkeypatch):
    monkeypatch.setattr(dual_simplex, "_finish_by_highs", lambda *_: pytest.fail("it stalled"))
    rng, infeasible = np.random.default_rng(0), 0
    for _ in range(80):
        lps = random_lps(rng)
        found = solve_all(lps)
        check(lps, found)
        changed = lps._replace(
            cost=lps.cost[::-1].copy(), high=np.where(rng.random(lps.low.shape) < 0.1, lps.low, lps.high)
        )
        check(changed, solve_all(changed, found.basis))
        infeasible += np.isinf(found.cost).sum()
    assert 5 < infeasible < 100


def test_highs_finishes_what_stalls(monkeypatch):
    monkeypatch.setattr(dual_simplex, "_MOST_PIVOTS", 1)
    rng = np.random.default_rng(1)
    for _ in range(10):
        lps = random_lps(rng)
        check(lps, solve_all(lps))
