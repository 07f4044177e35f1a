"""The best use of the providers' room, once their outputs are known: what is missing, and who holds what."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.coupling.providers import member_ranges, provider_names
from ucsim.model.coupling.requirement_rows import RequirementRows
from ucsim.model.tiers import Tiers, tier_arrays
from ucsim.solvers.dual_simplex import SharedRows, solve_all


def best_holdings(rows: RequirementRows, prices: Sequence[Tiers], missing: Floats, tolerance: float) -> Floats:
    """By [period, holding]. `missing` is by [period, row] without them, and `prices` are each row's for a shortfall."""
    assert rows.weighed is not None
    factors = rows.weighed.holding_factors
    used = np.flatnonzero(factors.any(axis=0)).tolist()
    if not len(used):
        return np.zeros((len(missing), 0))
    tiers = [(k, *tier) for k in used if rows.rows[k].account for tier in zip(*tier_arrays(prices[k]), strict=True)]
    row, width, price = np.array(tiers).T
    columns = np.vstack([factors, np.eye(len(rows))[row.astype(int)]]).T[used]
    high = np.hstack([rows.weighed.most_held(rows.needed.T), np.minimum(width, missing[:, row.astype(int)].clip(0))])
    cost = np.tile(np.append(np.zeros(len(factors)), price), (len(high), 1))
    row_low = np.ascontiguousarray(missing[:, used])
    row_high = np.abs(row_low) + high.sum(axis=1, keepdims=True)
    columns, high = np.ascontiguousarray(columns), np.ascontiguousarray(high)
    lps = SharedRows(columns, np.arange(high.shape[1]), cost, 0 * high, high, row_low, row_high, tolerance)
    return solve_all(lps).values[:, : len(factors)]


def held_by_provider(rows: RequirementRows, prices: Sequence[Tiers], state: Floats, tolerance: float) -> Floats:
    """MW by [row, period, provider], for a state by [part, period, provider]. No row gets more than it needs."""
    weighed, everything = rows.weighed, slice(None)
    assert weighed is not None
    room = weighed.held(everything, state).clip(0)
    held = np.einsum("tlp,klp->ktp", room, (weighed.room > 0).astype(float))
    holdings = best_holdings(rows, prices, rows.needed.T - weighed.given(everything, state).clip(0), tolerance)
    for h in sorted(range(len(weighed.holdings)), key=lambda h: weighed.holdings[h].pools):
        row, _, pools = weighed.holdings[h]
        left = held[pools[0]].clip(0)
        total = left @ weighed.room[pools[0]].sum(axis=0)
        taken = left * np.divide(holdings[:, h], total, out=np.zeros(len(total)), where=total > 0).clip(max=1)[:, None]
        held[row] += taken
        held[list(pools)] -= taken
    for by_provider, each in zip(held, rows, strict=True):
        if each.stated and each.stated.of != "output":
            total = by_provider @ each.stated.weights
            by_provider *= np.divide(each.needed, total, out=np.ones(len(total)), where=total > each.needed)[:, None]
    return np.asarray(held)


def with_held(schedule: dict[str, Any], case: Case, rows: RequirementRows, held: Floats) -> dict[str, Any]:
    """The schedule with its `held`, and with the units' `reserve` where they share their room with other reserves."""
    names, by_requirement = provider_names(case), {}
    for row, by_provider in zip(rows, held.transpose(0, 2, 1), strict=True):
        if row.stated and row.account == "reserve":
            for unit, mw in zip(schedule["units"].values(), by_provider, strict=False):
                unit["reserve"] = mw.tolist()
        elif row.stated and row.stated.of != "output":
            by_requirement[row.name] = {
                name: (share * mw).tolist()
                for members, mw in zip(names, by_provider, strict=True)
                for name, share in zip(members, _shares(case, members), strict=True)
                if mw.any()
            }
    return schedule | ({"held": by_requirement} if by_requirement else {})


def _shares(case: Case, members: tuple[str, ...]) -> Floats:
    """By [member, period]: of a site's room, either way."""
    if len(members) == 1:
        return np.ones((1, 1))
    (span,) = np.diff(member_ranges(case, members), axis=0)
    return np.asarray(np.divide(span, span.sum(axis=0), out=np.zeros(span.shape), where=span > 0))
