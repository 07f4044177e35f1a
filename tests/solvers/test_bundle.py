"""The proximal bundle method on standard nonsmooth functions with known minima."""

from itertools import islice

import numpy as np
import pytest
from scipy.linalg import hilbert
from scipy.optimize import linprog

from ucsim.solvers.bundle import Domain, OracleAnswer, ProximalBundle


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
        return OracleAnswer(np.array([-value]), -np.array([slope], dtype=float))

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
        return OracleAnswer(reduced * taken, -(matrix * taken).T, reduced.clip(max=0).sum() if noise else None)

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


def distance_to(target):
    return negated(lambda x: [(np.abs(x - target).sum(), np.sign(x - target))])


def in_the_open(oracle, start, first_step, memory=100):
    unlimited = np.full(len(start), np.inf)
    return ProximalBundle(oracle, start, Domain(-unlimited, unlimited), first_step, memory)


def first_iterates(bundle, linear, count):
    return list(islice(bundle.iterate(linear), count))


def test_the_centre_moves_only_uphill():
    states = first_iterates(in_the_open(negated(maxquad), np.ones(10), 0.5), np.zeros(10), 60)
    rises = np.diff([state.value for state in states])
    assert rises.min() == 0 < rises.max()


def test_a_first_step_far_too_short_grows():
    target = np.array([3.0, -2.0, 5.0])
    state = first_iterates(in_the_open(distance_to(target), np.zeros(3), 1e-5), np.zeros(3), 30)[-1]
    assert state.centre == pytest.approx(target, abs=1e-6)


def test_a_first_step_far_too_long_shrinks():
    """With so little memory, the cuts alone cannot hold the step in."""
    bundle = in_the_open(negated(maxquad), np.ones(10), 1e4, memory=6)
    sizes = [bundle.step_size for _ in islice(bundle.iterate(np.zeros(10)), 200)]
    assert min(sizes) <= sizes[0] / 2


def dual_maximum(matrix, cost, linear, low, high):
    """Of linear·x + Σ min(cost − x·matrix, 0) over a box."""
    count = len(cost)
    bounds = [*zip(low, high, strict=True), *[(None, 0)] * count]
    return -linprog(-np.append(linear, np.ones(count)), np.hstack([matrix.T, np.eye(count)]), cost, bounds=bounds).fun


@pytest.mark.parametrize("seed", range(3))
def test_every_iterate_bounds_the_function_throughout_the_box(seed):
    oracle, _, matrix, cost, need = knapsack_dual(seed)
    low, high = np.zeros(8), np.full(8, 0.6)
    bundle = ProximalBundle(oracle, np.full(8, 0.3), Domain(low, high), 0.5, 60)
    for state in first_iterates(bundle, need, 15):
        highest = dual_maximum(matrix, cost, need - state.slope, low, high) + state.slope @ state.centre
        assert highest <= state.value + state.error + 1e-8


@pytest.mark.parametrize("first_step", [1e-3, 0.5, 1e4])
def test_the_stopping_test_passes_only_near_the_maximum(first_step):
    """Short steps make ε small early, and long ones make G small early."""
    oracle, _, matrix, cost, need = knapsack_dual(1)
    low, high, tolerance = np.zeros(8), np.full(8, 3.0), 0.05
    bundle = ProximalBundle(oracle, np.ones(8), Domain(low, high), first_step, 300)
    state = next(state for state in islice(bundle.iterate(need), 200) if state.is_within(tolerance, 3))
    assert state.value >= dual_maximum(matrix, cost, need, low, high) - 2 * tolerance


def test_aggregated_cuts_are_the_blends_that_they_claim_to_be():
    asked, oracle = {}, negated(maxquad)

    def recorded(x, call):
        answer = oracle(x, call)
        asked[call] = np.append(answer.values - answer.slopes @ x, answer.slopes)
        return answer

    bundle = in_the_open(recorded, np.ones(10), 0.5, memory=4)
    for _ in islice(bundle.iterate(np.zeros(10)), 60):
        cuts, (mix,) = bundle.cuts, bundle.cuts.mixes()
        blend = sum(share * asked[call] for call, share in mix.items())
        assert cuts.weights @ np.column_stack([cuts.intercepts, cuts.slopes]) == pytest.approx(blend, abs=1e-6)
    assert len(mix) > 4


def matrix_game(seed):
    """A bundle over the row player's mixed strategies, and the game's value."""
    payoff = np.random.default_rng(seed).uniform(1, 3, (6, 9))

    def oracle(strategy, call):
        reply = payoff[:, (strategy @ payoff).argmin()]
        return OracleAnswer(np.array([strategy @ reply]), reply[None])

    simplex = Domain(np.zeros(6), np.full(6, np.inf), np.zeros(6, int))
    return ProximalBundle(oracle, np.full(6, 1 / 6), simplex, 0.5, 50), 1 / linprog(
        np.ones(6), -payoff.T, -np.ones(9)
    ).fun


@pytest.mark.parametrize("seed", range(3))
def test_the_value_of_a_game_is_found_and_proven_on_a_simplex(seed):
    bundle, value = matrix_game(seed)
    state = finish(bundle, np.zeros(6), calls=40)
    assert state.is_within(1e-5, 0.1)
    assert state.bound == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_failing_master_solver_slows_the_method_but_cannot_mislead_it(monkeypatch, seed):
    def failing(hessian, linear, rows, upper, *rest, **settings):
        return np.zeros(len(linear)), 0.0, -1, {"lam": np.zeros(len(upper))}

    monkeypatch.setattr("daqp.solve", failing)
    bundle, value = matrix_game(seed)
    states = first_iterates(bundle, np.zeros(6), 150)
    assert [state.centre.sum() for state in states] == pytest.approx([1] * 150, abs=1e-12)
    assert 0.97 * value <= states[-1].bound <= value + 1e-9


def test_an_overstated_value_at_the_centre_does_not_stall_the_method():
    """Every point within a short step looks worse than the start, so only a longer step gets away."""
    exact, noise = distance_to(np.array([10.0])), 2.0

    def oracle(x, call):
        values, slopes, _ = exact(x, call)
        return OracleAnswer.of(values + noise * (call == 0), slopes, values.sum())

    states = first_iterates(in_the_open(oracle, np.zeros(1), 0.01), np.zeros(1), 20)
    assert (states[0].value, states[0].bound) == (-10 + noise, -10)
    assert -noise <= states[-1].bound <= 0
