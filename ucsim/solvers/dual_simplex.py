"""Many small LPs that share a few rows: a dual simplex method for variables that all have two bounds.

It is a merit order that also respects a few side constraints. A policy solves hundreds of these for one decision, each
a step or two from the last, and a call to HiGHS takes far longer than such a solve. HiGHS finishes any that stall.

With two bounds on everything, any basis gives feasible prices: each variable just sits at the bound that they favour.
So every solve can start from the last basis, whatever has changed.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, kernel, plain_int, step

_MOST_PIVOTS = 200
_SMALLEST_PIVOT = 1e-8
_TIE_BREAK = 1e-10  # of the largest cost. Ties in cost could make the method go round in circles.
SOLVED, INFEASIBLE, STALLED = range(3)


class SharedRows(NamedTuple):
    """For each k: minimise cost[k]·x over low[k] ≤ x ≤ high[k] and row_low[k] ≤ factors[:, group]·x ≤ row_high[k].

    Variables of one `group` have the same factors, which should be about 1 in size. All bounds are finite.
    """

    factors: Floats
    group: Ints
    cost: Floats
    low: Floats
    high: Floats
    row_low: Floats
    row_high: Floats
    tolerance: float
    """By how much a bound may be missed."""


class Basis(NamedTuple):
    """By LP: the first `size` of `rows` bind, and the first `size` of `variables` lie between their bounds."""

    size: Ints
    rows: Ints
    variables: Ints

    @staticmethod
    def empty(count: int, rows: int) -> "Basis":
        return Basis(np.zeros(count, np.int64), np.zeros((count, rows), np.int64), np.zeros((count, rows), np.int64))

    def copy(self, rows: int) -> "Basis":
        """With room for so many rows, for LPs that have gained some at the end."""
        copied = Basis.empty(len(self.size), rows)
        width = self.rows.shape[1]
        copied.size[:], copied.rows[:, :width], copied.variables[:, :width] = self
        return copied


class Solutions(NamedTuple):
    values: Floats
    """By [LP, variable]."""
    duals: Floats
    """By [LP, row]: the cost of raising the row's bounds by one."""
    cost: Floats
    """By LP; infinite where there is no solution."""
    basis: Basis


def solve_all(lps: SharedRows, start: Basis | None = None) -> Solutions:
    count, rows = lps.row_low.shape
    basis = Basis.empty(count, rows) if start is None else start.copy(rows)
    found = Solutions(np.empty(lps.cost.shape), np.zeros((count, rows)), np.empty(count), basis)
    status = np.empty(count, np.int64)
    _solve_all(*lps, *basis, *found[:3], status, _MOST_PIVOTS)
    for k in (status == STALLED).nonzero()[0].tolist():
        _finish_by_highs(lps, k, found)
    return found


def _finish_by_highs(lps: SharedRows, k: int, found: Solutions) -> None:
    found.basis.size[k], found.cost[k] = 0, solve_by_highs(lps, k, found.values[k], found.duals[k])


def solve_by_highs(lps: SharedRows, k: int, values: Floats, duals: Floats) -> float:
    """Fills in that LP's values and duals, if it has any, and returns its cost."""
    # Imported here, since an environment should load quickly and this is seldom needed.
    from scipy.sparse import csr_array

    from ucsim.solvers.highs import Highs, Model, StoppingRule

    amount, price = 1e8 * lps.tolerance, np.abs(lps.cost[k]).max() / 1e3 or 1.0  # HiGHS's tolerances are absolute
    columns = (lps.low[k] / amount, lps.high[k] / amount, lps.cost[k] / price, np.zeros(len(lps.group), bool))
    rows = (csr_array(lps.factors[:, lps.group]), lps.row_low[k] / amount, lps.row_high[k] / amount)
    result = Highs(Model(*columns, *rows, offset=0.0)).solve(StoppingRule())
    if result.values is not None and result.duals is not None:
        values[:], duals[:] = result.values * amount, result.duals * price
    return result.objective * amount * price


class SimplexWork(NamedTuple):
    """One LP's variables and then its rows, which are treated alike: a row is a variable that equals its sum."""

    cost: Floats
    low: Floats
    high: Floats
    value: Floats
    reduced_cost: Floats
    effect: Floats
    """Of raising each by one, on the one that is out of bounds."""
    is_at_bound: Bools
    candidates: Ints
    ratio: Floats
    """A heap of the candidates to leave their bounds, with the least ratio first."""
    by_group: Floats
    groups: Ints
    inverse: Floats
    """Of the basis, by [variable, row], with as many columns again for scratch space."""


@kernel
def _solve_all(
    factors: Floats, group: Ints, cost: Floats, low: Floats, high: Floats, row_low: Floats, row_high: Floats,
    tolerance: float, size: Ints, rows: Ints, variables: Ints, values: Floats, duals: Floats, total: Floats,
    status: Ints, most_pivots: int,
) -> None:  # fmt: skip
    """Solve each LP from its basis, and update that. Fills `values`, `duals`, `total` and `status`."""
    count, row_count = len(group), len(factors)
    work = new_work(count, row_count, factors.shape[1])
    for k in range(len(cost)):
        largest = 0.0
        for j in range(count):
            largest = max(largest, abs(cost[k, j]))
        for j in range(count):
            work.cost[j] = with_tie_broken(cost[k, j], j, largest)
            work.low[j], work.high[j] = low[k, j], high[k, j]
        for r in range(row_count):
            work.low[count + r], work.high[count + r] = row_low[k, r], row_high[k, r]
        status[k], size[k] = solve_one(factors, group, tolerance, size[k], rows[k], variables[k], work, most_pivots)
        total[k] = 0.0 if status[k] == SOLVED else np.inf
        for j in range(count):
            values[k, j] = min(max(work.value[j], low[k, j]), high[k, j])
            total[k] += cost[k, j] * values[k, j]
        for a in range(size[k] if status[k] == SOLVED else 0):
            for b in range(size[k]):
                duals[k, rows[k, a]] += cost[k, variables[k, b]] * work.inverse[b, a]


@kernel
def new_work(count: int, rows: int, groups: int) -> SimplexWork:
    """With room for so many variables and rows."""
    floats, length = np.zeros((7, count + rows)), count + rows
    return SimplexWork(
        floats[0], floats[1], floats[2], floats[3], floats[4], floats[5], np.empty(length, np.bool_),
        np.empty(length, np.int64), floats[6], np.empty(groups), np.empty(groups, np.int64), np.empty((rows, 2 * rows)),
    )  # fmt: skip


@step
def with_tie_broken(cost: float, variable: int, largest: float) -> float:
    return cost + _TIE_BREAK * largest * (variable * 40503 & 65535) / 65536


@step
def solve_one(
    factors: Floats,
    group: Ints,
    tolerance: float,
    size: int,
    rows: Ints,
    variables: Ints,
    work: SimplexWork,
    most_pivots: int,
) -> tuple[int, int]:
    """Pivot until nothing is out of bounds. Returns the status and the size of the basis."""
    count, length = len(group), len(group) + len(factors)
    work = SimplexWork(
        work.cost, work.low, work.high, work.value[:length], work.reduced_cost, work.effect, work.is_at_bound,
        work.candidates, work.ratio, work.by_group, work.groups, work.inverse,
    )  # fmt: skip
    for pivot in range(most_pivots):
        if not _invert(factors, group, size, rows, variables, work.inverse):
            break
        _price(factors, group, size, rows, variables, work)
        if pivot == 0:
            for j in range(len(work.value)):
                work.value[j] = work.low[j] if work.reduced_cost[j] >= 0.0 else work.high[j]
        leaving = _most_violated(factors, group, tolerance, size, rows, variables, work)
        if leaving < 0:
            return SOLVED, size
        _fill_effects(factors, group, size, rows, variables, work, leaving)
        entering = _entering(work, leaving, tolerance)
        if entering < 0:
            return INFEASIBLE, size
        if leaving >= count:
            rows[size] = leaving - count
        else:
            _remove(variables, size, leaving)
        if entering < count:
            variables[size - (leaving < count)] = entering
        else:
            _remove(rows, size + (leaving >= count), entering - count)
        size += int(leaving >= count) - int(entering >= count)
    return STALLED, 0


@step
def _remove(members: Ints, size: int, member: int) -> None:
    for a in range(size - 1):
        if members[a] == member:
            members[a] = members[size - 1]


@step
def _invert(factors: Floats, group: Ints, size: int, rows: Ints, variables: Ints, inverse: Floats) -> bool:
    """Gauss and Jordan's elimination. The basis is tiny, so each pivot inverts it anew and no error builds up."""
    for a in range(size):
        for b in range(size):
            inverse[a, b], inverse[a, size + b] = a == b, factors[rows[a], group[variables[b]]]
    for b in range(size):
        top = b
        for a in range(b + 1, size):
            if abs(inverse[a, size + b]) > abs(inverse[top, size + b]):
                top = a
        pivot = inverse[top, size + b]
        if abs(pivot) < _SMALLEST_PIVOT**1.5:
            return False
        for column in range(2 * size):
            inverse[top, column], inverse[b, column] = inverse[b, column], inverse[top, column] / pivot
        for a in range(size):
            multiple = inverse[a, size + b] if a != b else 0.0
            if multiple != 0.0:  # with reserve products, most entries are zeros
                for column in range(2 * size):
                    inverse[a, column] -= multiple * inverse[b, column]
    return True


@step
def _price(factors: Floats, group: Ints, size: int, rows: Ints, variables: Ints, work: SimplexWork) -> None:
    """Fill `is_at_bound` and `reduced_cost`. That of a binding row is its dual."""
    count = len(group)
    for j in range(len(work.value)):
        work.is_at_bound[j] = j < count
    for g in range(len(work.by_group)):
        work.by_group[g] = 0.0
    for a in range(size):
        work.is_at_bound[variables[a]], work.is_at_bound[count + rows[a]] = False, True
        dual = 0.0
        for b in range(size):
            dual += work.cost[variables[b]] * work.inverse[b, a]
        work.reduced_cost[count + rows[a]] = dual
        if dual != 0.0:
            for g in range(len(work.by_group)):
                work.by_group[g] += dual * factors[rows[a], g]
    for j in range(count):
        work.reduced_cost[j] = work.cost[j] - work.by_group[np.uint64(group[j])]


@step
def _most_violated(
    factors: Floats, group: Ints, tolerance: float, size: int, rows: Ints, variables: Ints, work: SimplexWork
) -> int:
    """Compute the values that are not at a bound. Returns the one that is farthest out of bounds, or −1."""
    count, value, total = len(group), work.value, work.by_group
    for b in range(size):
        value[variables[b]] = 0.0
    for g in range(len(total)):
        total[g] = 0.0
    for j in range(count):
        total[np.uint64(group[j])] += value[j]
    in_use = work.groups[: _list_nonzero(total, work.groups)]
    for a in range(size):
        missing = value[count + rows[a]] - _dot(factors[rows[a]], total, in_use)
        for b in range(size):
            value[variables[b]] += work.inverse[b, a] * missing
    worst, most = plain_int(-1), tolerance
    for b in range(size):
        j = variables[b]
        total[group[j]] += value[j]
        excess = max(work.low[j] - value[j], value[j] - work.high[j])
        if excess > most:
            worst, most = j, excess
    if worst >= 0:
        return worst
    in_use = work.groups[: _list_nonzero(total, work.groups)]
    for j in range(count, len(value)):
        if not work.is_at_bound[j]:
            value[j] = _dot(factors[j - count], total, in_use)
            excess = max(work.low[j] - value[j], value[j] - work.high[j])
            if excess > most:
                worst, most = j, excess
    return worst


@step
def _list_nonzero(values: Floats, places: Ints) -> int:
    """Fills the start of `places`, and returns how far. Most groups are at 0."""
    count = 0
    for g in range(len(values)):
        places[count] = g
        count += values[g] != 0.0
    return count


@step
def _dot(left: Floats, right: Floats, places: Ints) -> float:
    total = 0.0
    for g in places:
        total += left[np.uint64(g)] * right[np.uint64(g)]
    return total


@step
def _fill_effects(
    factors: Floats, group: Ints, size: int, rows: Ints, variables: Ints, work: SimplexWork, moved: int
) -> None:
    """Fill `effect`: how far `moved` rises when something at a bound rises by one, and the binding rows still hold."""
    count, is_row = len(group), moved >= len(group)
    for g in range(len(work.by_group)):
        work.by_group[g] = factors[moved - count, g] if is_row else 0.0
    for a in range(size):
        effect = 0.0
        for b in range(size):
            weight = factors[moved - count, group[variables[b]]] if is_row else 1.0 * (variables[b] == moved)
            effect += weight * work.inverse[b, a]
        work.effect[count + rows[a]] = effect
        if effect != 0.0:
            for g in range(len(work.by_group)):
                work.by_group[g] -= effect * factors[rows[a], g]
    for j in range(count):
        work.effect[j] = work.by_group[np.uint64(group[j])]


@step
def _entering(work: SimplexWork, leaving: int, tolerance: float) -> int:
    """Bring `leaving` to its bound by the cheapest moves first. Returns the last to move, or −1 if all are too few.

    Those before it go all the way to their other bounds.
    """
    value, low, high = work.value, work.low, work.high
    must_rise = value[leaving] < low[leaving]
    target = low[leaving] if must_rise else high[leaving]
    needed, size = abs(target - value[leaving]), 0
    value[leaving] = target
    for j in range(len(value)):
        effect = work.effect[j] if must_rise == (value[j] == low[j]) else -work.effect[j]
        if work.is_at_bound[j] and effect > _SMALLEST_PIVOT and low[j] < high[j]:
            work.candidates[size], work.ratio[size] = j, abs(work.reduced_cost[j]) / effect
            size += 1
    for place in range(size // 2 - 1, -1, -1):
        _sift_down(work.ratio, work.candidates, place, size)
    while size:
        j = int(work.candidates[0])
        needed -= abs(work.effect[j]) * (high[j] - low[j])
        if needed <= tolerance:
            return j
        value[j] = high[j] if value[j] == low[j] else low[j]
        size -= 1
        work.candidates[0], work.ratio[0] = work.candidates[size], work.ratio[size]
        _sift_down(work.ratio, work.candidates, plain_int(0), size)
    return -1


@step
def _sift_down(keys: Floats, items: Ints, place: int, size: int) -> None:
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[place] <= keys[child]:
            break
        keys[place], keys[child], items[place], items[child] = keys[child], keys[place], items[child], items[place]
        place = child
