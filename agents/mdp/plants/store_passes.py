"""The passes over a `ConvexStore`'s values, as kernels."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints, inlined_step, kernel, lean_kernel, step
from ucsim.lanes import WIDTH, greater, lesser, load, store, total, where

_NEGLIGIBLE_MASS = 1e-12  # of a node's. Chords spread ever less of it over ever more points


class StoreMoves(NamedTuple):
    """What the store can do, by [period, edge]: add `gain` at `cost`, less whatever it gives up through its outlets."""

    gain: Floats
    """By period alone."""
    cost: Floats
    width: Floats
    """By [outlet, period]: the most that each takes."""
    slope: Floats
    """By [outlet, period, edge]: the cost of each unit that it takes."""

    @staticmethod
    def of(gain: Floats | float, cost: Floats, outlets: list[tuple[Floats | float, Floats]]) -> "StoreMoves":
        """`outlets` are (width, slope). A gain or a width is one number, or a column by period."""
        by_period = np.zeros((len(cost), 1))
        width = np.array([(by_period + width)[:, 0] for width, _ in outlets])
        return StoreMoves(
            (by_period + gain)[:, 0], np.ascontiguousarray(cost), width, np.array([slope for _, slope in outlets])
        )


class Edges(NamedTuple):
    first: Ints
    """Node n has the edges first[n] to first[n + 1]."""
    head: Ints
    probability: Floats


class Tangents(NamedTuple):
    """A convex function of the content for each node, from the lowest content on."""

    first: Floats
    width: Floats
    """By [node, piece], as is `slope`."""
    slope: Floats


class _Scratch(NamedTuple):
    """The arrays by point are padded to whole vectors."""

    amount: Floats
    """By point: what is kept above the lowest content."""
    slope: Floats
    """By [node, cell]: the chords of the next period's values. Past the last cell they are infinite."""
    order: Ints
    begin: Floats
    """By outlet: the amount from which it takes any."""
    carried: Floats
    weight: Floats


@kernel
def _scratch(moves: StoreMoves, grid: Floats, kept: Floats, nodes: int) -> _Scratch:
    by_point, outlets = np.zeros((3, -(-len(kept) // WIDTH) * WIDTH)), len(moves.width)
    for j in range(len(kept)):
        by_point[0, j] = kept[j] - grid[0]
    slope = np.full((nodes, -(-len(grid) // WIDTH) * WIDTH), np.inf)
    return _Scratch(by_point[0], slope, np.arange(outlets), np.empty(outlets), by_point[1], by_point[2])


@step
def _fill_chords(cell: float, values: Floats, slope: Floats) -> None:
    for n in range(len(values)):
        for j in range(values.shape[1] - 1):
            slope[n, j] = (values[n, j + 1] - values[n, j]) * (1 / cell)


@inlined_step
def _sort_outlets(slope: Floats, t: int, e: int, order: Ints) -> None:
    """Cheapest first, and of equal ones the earlier. It starts from the last order, which is seldom far off."""
    for rank in range(1, len(order)):
        outlet, place = order[rank], rank
        price = slope[outlet, t, e]
        while place and (
            slope[order[place - 1], t, e] > price
            or (slope[order[place - 1], t, e] == price and order[place - 1] > outlet)
        ):
            order[place] = order[place - 1]
            place -= 1
        order[place] = outlet


@inlined_step
def _place_outlets(moves: StoreMoves, t: int, e: int, head: int, cell: float, scratch: _Scratch) -> None:
    """An outlet begins after the cheaper outlets, and after the cells that are no dearer than it."""
    _sort_outlets(moves.slope, t, e, scratch.order)
    before = -moves.gain[t]
    for outlet in scratch.order:
        price, dearer = moves.slope[outlet, t, e], load(scratch.amount, (0,)) * 0.0
        for j in range(0, scratch.slope.shape[1] if moves.width[outlet, t] > 0.0 else 0, WIDTH):
            dearer = dearer + where(load(scratch.slope, (head, j)) > price, 1.0, 0.0)
        scratch.begin[outlet] = before + cell * (scratch.slope.shape[1] - total(dearer))
        before += moves.width[outlet, t]


@kernel
def backward(edges: Edges, moves: StoreMoves, grid: Floats, kept: Floats, ahead: Floats, values: Floats) -> None:
    """Add each period's expected least cost to `values`, by [period, node, content that is `kept`].

    The next period's values are the chords of `ahead` on the even `grid`. That may be the same array.
    """
    scratch, cells = _scratch(moves, grid, kept, ahead.shape[1]), len(grid) - 1
    cell = (grid[-1] - grid[0]) / cells if cells else 1.0
    amount, carried, paid, last_cell = scratch.amount, scratch.carried, scratch.weight, max(cells - 1.0, 0.0)
    for t in range(len(moves.gain) - 1, -1, -1):
        _fill_chords(cell, ahead[t + 1], scratch.slope)
        for n in range(ahead.shape[1]):
            now = values[t, n]
            for e in range(edges.first[n], edges.first[n + 1]):
                head, chance = edges.head[e], edges.probability[t, e]
                if chance == 0.0:
                    continue
                _place_outlets(moves, t, e, head, cell, scratch)
                for j in range(0, len(amount), WIDTH):
                    held = load(amount, (j,))
                    left, cost = held + moves.gain[t], held * 0.0 + moves.cost[t, e]
                    for outlet in range(len(moves.width)):
                        taken = lesser(greater(held - scratch.begin[outlet], 0.0), moves.width[outlet, t])
                        left, cost = left - taken, cost + taken * moves.slope[outlet, t, e]
                    store(carried, (j,), left * (1 / cell))
                    store(paid, (j,), cost)
                later, step_up = ahead[t + 1, head], np.uint64(cells > 0)
                for j in range(len(now)):
                    k = np.uint64(np.int32(lesser(greater(carried[j], 0.0), last_cell)))
                    now[j] += chance * (
                        paid[j] + later[k] + (carried[j] - np.int32(k)) * (later[k + step_up] - later[k])
                    )


@lean_kernel
def share_out(grid: Floats, content: float, amount: float, mass: Floats) -> None:
    """Add `amount` to the two grid points around `content`, in shares that keep the mean."""
    _share_at((content - grid[0]) / (grid[-1] - grid[0]) * (len(grid) - 1) if len(grid) > 1 else 0.0, amount, mass)


@inlined_step
def _share_at(position: float, amount: float, mass: Floats) -> None:
    if len(mass) == 1:
        mass[0] += amount
        return
    j = np.int32(lesser(greater(position, 0.0), len(mass) - 2.0))
    mass[np.uint64(j)] += amount * (j + 1 - position)
    mass[np.uint64(j + 1)] += amount * (position - j)


@kernel
def forward(
    edges: Edges, moves: StoreMoves, grid: Floats, kept: Floats, values: Floats, mass: Floats, taken: Floats
) -> None:
    """Push the probability of each [node, grid point] through the best moves, and add up what each outlet takes."""
    scratch, cells = _scratch(moves, grid, kept, values.shape[1]), len(grid) - 1
    cell = (grid[-1] - grid[0]) / cells if cells else 1.0
    amount, carried, weight = scratch.amount, scratch.carried, scratch.weight
    for t in range(len(moves.gain)):
        _fill_chords(cell, values[t + 1], scratch.slope)
        for n in range(values.shape[1]):
            first, end = _held(mass[t, n], weight)
            vectors = range(first - first % WIDTH, end, WIDTH)
            for e in range(edges.first[n], edges.first[n + 1] if end else 0):
                head, chance = edges.head[e], edges.probability[t, e]
                if chance == 0.0:
                    continue
                _place_outlets(moves, t, e, head, cell, scratch)
                for j in vectors:
                    store(carried, (j,), load(amount, (j,)) + moves.gain[t])
                for outlet in range(len(moves.width)):
                    mean = load(amount, (0,)) * 0.0
                    for j in vectors:
                        given = lesser(greater(load(amount, (j,)) - scratch.begin[outlet], 0.0), moves.width[outlet, t])
                        store(carried, (j,), load(carried, (j,)) - given)
                        mean = mean + given * load(weight, (j,))
                    taken[outlet, t, e] = chance * total(mean)
                for j in range(first, end):
                    _share_at(carried[j] * (1 / cell), chance * weight[j], mass[t + 1, head])


@step
def _held(mass: Floats, weight: Floats) -> tuple[int, int]:
    """Copy the mass that counts, and return the first point that has any and the one after the last."""
    least, first, end = 0.0, len(mass), 0
    for each in mass:
        least += _NEGLIGIBLE_MASS * each
    for j in range(len(mass)):
        weight[j] = mass[j] if mass[j] > least else 0.0
        if weight[j]:
            first, end = min(first, j), j + 1
    return first, end


@kernel
def step_back_on_tangents(
    edges: Edges,
    moves: StoreMoves,
    t: int,
    ahead: Tangents,
    lowest: float,
    kept: Floats,
    values: Floats,
    slopes: Floats,
) -> None:
    """One period's expected least cost and its slope, by [node, j], for each content `kept[j]`. These must rise."""
    pieces, outlets = ahead.width.shape[1], len(moves.width)
    order = np.arange(outlets)
    for n in range(len(values)):
        for j in range(len(kept)):
            values[n, j] = slopes[n, j] = 0.0
        for e in range(edges.first[n], edges.first[n + 1]):
            h, chance, piece, rank = edges.head[e], edges.probability[t, e], 0, 0
            _sort_outlets(moves.slope, t, e, order)
            start, cost = lowest - moves.gain[t], ahead.first[h] + moves.cost[t, e]
            width, slope = 0.0, 0.0  # of the segment that begins at `start`
            for j in range(len(kept)):
                while (width == 0.0 or start + width < kept[j]) and (piece < pieces or rank < outlets):
                    start, cost, outlet = start + width, cost + width * slope, order[min(rank, outlets - 1)]
                    if piece == pieces or (rank < outlets and moves.slope[outlet, t, e] < ahead.slope[h, piece]):
                        width, slope = moves.width[outlet, t], moves.slope[outlet, t, e]
                        rank += 1
                    else:
                        width, slope = ahead.width[h, piece], ahead.slope[h, piece]
                        piece += 1
                values[n, j] += chance * (cost + (kept[j] - start) * slope)
                slopes[n, j] += chance * slope
