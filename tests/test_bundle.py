"""The proximal bundle method on standard nonsmooth functions with known minima."""

import numpy as np
import pytest
from scipy.linalg import hilbert
from scipy.optimize import linprog

from ucsim.solvers.bundle import Domain, Evaluation, ProximalBundle


def maxquad(x):
    i, j = np.meshgrid(np.arange(1, 11), np.arange(1, 11), indexing="ij")
    pieces = []
    for k in range(1, 6):
        upper = np.triu(np.exp(i / j) * np.cos(i * j) * np.sin(k), 1)
        matrix = upper + upper.T
        matrix += np.diag(np.arange(1, 11) / 10 * abs(np.sin(k)) + np.abs(matrix).sum(axis=1))
        b = np.exp(np.arange(1, 11) / k) * np.sin(np.arange(1, 11) * k)
        pieces.append((x @ matrix @ x - b @ x, 2 * matrix @ x - b))
    return pieces


def cb2(x):
    e = 2 * np.exp(x[1] - x[0])
    return [
        (x[0] ** 2 + x[1] ** 4, [2 * x[0], 4 * x[1] ** 3]),
        (((2 - x) ** 2).sum(), 2 * (x - 2)),
        (e, [-e, e]),
    ]


def goffin(x):
    return [(len(x) * x[k] - x.sum(), len(x) * np.eye(len(x))[k] - 1) for k in range(len(x))]


def mxhilb(x):
    return [(sign * row @ x, sign * row) for row in hilbert(len(x)) for sign in (1, -1)]


def run(oracle, start, low=-np.inf, high=np.inf, memory=100, tolerance=1e-5, linear=0.0, calls=3000):
    start = np.array(start, dtype=float)
    bundle = ProximalBundle(oracle, start, Domain(np.full(len(start), low), np.full(len(start), high)), 0.5, memory)
    return bundle, finish(bundle, np.zeros(len(start)) + linear, tolerance, calls)


def finish(bundle, linear, tolerance=1e-5, calls=3000):
    return next(state for state in bundle.iterate(linear) if state.is_within(tolerance, 0.1) or bundle.calls > calls)


def negated(pieces):
    def oracle(x, call):
        value, slope = max(pieces(x), key=lambda piece: piece[0])
        return Evaluation(np.array([-value]), -np.array([slope], dtype=float))

    return oracle


@pytest.mark.parametrize(
    ("function", "start", "minimum", "memory"),
    [
        (maxquad, np.ones(10), -0.8414083, 100),
        (maxquad, np.ones(10), -0.8414083, 6),
        (cb2, [1, -0.1], 1.9522245, 100),
        (cb2, [1, -0.1], 1.9522245, 3),
        (goffin, np.arange(50) - 24.5, 0, 100),
        (mxhilb, np.ones(50), 0, 100),
    ],
)
def test_known_minima(function, start, minimum, memory):
    bundle, state = run(negated(function), start, memory=memory, tolerance=1e-4)
    assert -state.value == pytest.approx(minimum, abs=1e-3)
    assert len(bundle.cuts) <= memory
    assert memory < 100 or bundle.calls < 400


def knapsack_dual(seed, noise=0.0):
    """The dual of a covering LP with a component for each variable, and that LP's optimum."""
    rng = np.random.default_rng(seed)
    matrix, cost = rng.uniform(-0.2, 1, (8, 30)), rng.uniform(1, 2, 30)
    need, answers = rng.uniform(0, 6, 8), {}

    def oracle(prices, call):
        reduced = cost - prices @ matrix
        answers[call] = taken = (reduced + noise * rng.uniform(-1, 1, 30) < 0).astype(float)
        return Evaluation(reduced * taken, -(matrix * taken).T, reduced.clip(max=0).sum() if noise else None)

    return oracle, answers, matrix, cost, need


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("memory", [60, 300])
def test_sign_constraints_and_the_pseudo_solution(seed, memory):
    oracle, answers, matrix, cost, need = knapsack_dual(seed)
    bundle, state = run(oracle, np.zeros(8), low=0, linear=need, memory=memory)
    optimum = linprog(cost, -matrix, -need, bounds=(0, 1)).fun
    assert state.centre.min() >= 0
    assert optimum - 1e-3 <= state.bound <= optimum + 1e-9
    pseudo = np.array(
        [sum(w * answers[call][j] for call, w in mix.items()) for j, mix in enumerate(bundle.cuts.mixes())]
    )
    assert (matrix @ pseudo >= need - 1e-2).all()
    assert cost @ pseudo == pytest.approx(optimum, abs=1e-2)


def test_hot_start_needs_fewer_calls():
    oracle, _, matrix, cost, need = knapsack_dual(0)
    bundle, _ = run(oracle, np.zeros(8), low=0, linear=need, memory=300)
    cold = bundle.calls
    state = finish(bundle, 1.02 * need)
    assert state.value == pytest.approx(linprog(cost, -matrix, -1.02 * need, bounds=(0, 1)).fun, abs=1e-3)
    assert bundle.calls - cold <= cold / 2


@pytest.mark.parametrize("seed", range(5))
def test_inexact_oracle_gives_a_proven_bound(seed):
    oracle, _, matrix, cost, need = knapsack_dual(seed, noise=0.1)
    _, state = run(oracle, np.zeros(8), low=0, linear=need, memory=300, calls=200)
    optimum = linprog(cost, -matrix, -need, bounds=(0, 1)).fun
    assert optimum - 0.2 <= state.bound <= optimum + 1e-9
