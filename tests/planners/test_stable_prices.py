"""Price stabilisation against the results of Zaourar and Malick."""

import json

import numpy as np
import pytest
from noisy_prices import DEMAND, EXACT, PRICES, Noisy, simple_case, simple_problem
from scipy.optimize import linprog, minimize
from support import CASES

import ucsim
from ucsim.agents.scheduling.agent_group import agents_of
from ucsim.planners.duals.spatial import SpatialDual, first_prices
from ucsim.planners.duals.stable_prices import Penalty, stabilised, total_variation, weights_for_perturbation
from ucsim.solvers.bundle import Domain, OracleAnswer, ProximalBundle
from ucsim.solvers.deadline import Deadline


def prices_under(weight, error):
    problem = simple_problem()
    penalty = Penalty("variation", np.full(len(DEMAND) - 1, float(weight)))
    return stabilised(
        problem, Noisy(agents_of(problem), error), first_prices(problem), penalty, 1e-6, Deadline()
    ).prices.energy


def test_examples_4_and_5_noise_makes_false_peaks_and_stabilising_removes_them_first():
    assert prices_under(0, 0) == pytest.approx(EXACT, abs=0.05)
    noisy, stable, flat = (prices_under(weight, 0.15) for weight in (0, 45, 2000))
    assert noisy[[6, 8]].min() > 300
    assert total_variation(noisy) > 2 * total_variation(EXACT)
    assert stable[[6, 8]].max() < 50
    assert stable[[3, 4]].min() > 350
    assert total_variation(flat) < 1


def test_an_inexact_oracle_still_gives_a_proven_bound():
    problem = simple_problem()
    dual = SpatialDual(problem, Noisy(agents_of(problem), 0.15), first_prices(problem))
    *_, state = dual.solve(1e-6, 150, Deadline())
    optimum = sum(np.diff(np.minimum(100 * np.arange(19), mw)) @ PRICES for mw in DEMAND)
    assert state.bound <= optimum + 1e-6 < state.value


@pytest.mark.parametrize("seed", range(4))
def test_corollary_1_the_stabilised_dual_is_the_perturbed_primal(seed):
    periods, problem = len(DEMAND), simple_problem()
    weights = (
        np.random.default_rng(seed).uniform(0, 150, periods - 1) if seed else weights_for_perturbation(DEMAND, 0.1)
    )
    result = stabilised(
        problem, agents_of(problem), first_prices(problem), Penalty("variation", weights), 1e-8, Deadline()
    )
    # The variables are the outputs, then the partial sums of the perturbation.
    shift = -np.diff(np.eye(periods), axis=0).T
    balance = np.hstack([np.tile(np.eye(periods), len(PRICES)), shift])
    bounds = [(0, 100)] * (periods * len(PRICES)) + [(-weight, weight) for weight in weights]
    primal = linprog(np.append(PRICES.repeat(periods), 0 * weights), A_eq=balance, b_eq=DEMAND, bounds=bounds)
    assert result.dual_value - weights @ np.abs(np.diff(result.prices.energy)) == pytest.approx(primal.fun, rel=1e-6)
    assert seed or (np.abs(shift) @ weights <= 0.1 * DEMAND + 1e-9).all()


def minimiser(smooth, penalty, periods):
    def oracle(point, call):
        value, slope = smooth(point)
        values, slopes, _ = penalty.terms(np.zeros(0), point)
        return OracleAnswer(np.append(-value, values), np.vstack([-slope, slopes]))

    bundle = ProximalBundle(
        oracle, np.zeros(periods), Domain(np.full(periods, -np.inf), np.full(periods, np.inf)), 0.3, 300
    )
    return next(
        state for state in bundle.iterate(np.zeros(periods)) if state.is_within(1e-9, 1e-4) or bundle.calls > 600
    ).centre


@pytest.mark.parametrize("seed", range(3))
def test_theorem_1_exact_recovery(seed):
    rng, exact, beta, sigma = np.random.default_rng(seed), np.array([1.0] * 4 + [0.0] * 6), 1.5, 2.0
    noise = exact + beta * np.append(rng.dirichlet(np.ones(4)), -rng.dirichlet(np.ones(6)))

    def noisy(u):
        return ((u - exact) ** 2).sum() + sigma / 2 * ((u - noise) ** 2).sum(), 2 * (u - exact) + sigma * (u - noise)

    assert np.abs(minimiser(noisy, Penalty("variation", np.zeros(9)), 10) - exact).max() > 0.1
    assert minimiser(noisy, Penalty("variation", np.full(9, beta * sigma)), 10) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("largest-jump", lambda u: 0.7 * np.abs(np.diff(u)).max()),
        ("squared-jumps", lambda u: 0.7 * (np.diff(u) ** 2).sum()),
        ("bends", lambda u: 0.7 * np.abs(np.diff(u, 2)).sum()),
        ("squared-bends", lambda u: 0.7 * (np.diff(u, 2) ** 2).sum()),
    ],
)
def test_the_other_penalties(name, formula):
    target = np.array([0, 3, 1, 1.5])
    found = minimiser(lambda u: (((u - target) ** 2).sum(), 2 * (u - target)), Penalty(name, np.full(3, 0.7)), 4)
    options = {"xatol": 1e-8, "fatol": 1e-12, "maxfev": 10**4}
    expected = minimize(
        lambda u: ((u - target) ** 2).sum() + formula(u), target + 0.1, method="Nelder-Mead", options=options
    )
    assert found == pytest.approx(expected.x, abs=5e-3)


def test_the_command_line_reports_gain_and_loss(cli):
    arguments = ["plan", CASES / "kazarlis10.json", "--gap", 0.03, "--json", "--weight", 200]
    even, rushed = (json.loads(cli(*arguments, *more)[1]) for more in ([], ["--rush-hours", 10, 11, 19]))
    found = even["stabilisation"]
    assert found["variation_after"] == pytest.approx(total_variation(even["prices"]["energy"]))
    assert found["variation_gain"] > rushed["stabilisation"]["variation_gain"] > 0
    assert found["dual_loss"] > rushed["stabilisation"]["dual_loss"] > 0


def exact_dual(prices):
    """Of the simple problem, by its formula."""
    return prices @ DEMAND + 100 * np.minimum(PRICES[:, None] - prices, 0).sum()


@pytest.mark.parametrize("penalty", ["variation", "squared-jumps"])
@pytest.mark.parametrize("loss", [0.001, 0.05])
def test_it_finds_the_heaviest_weight_within_a_loss(loss, penalty):
    def planned(**options):
        plan = ucsim.plan(simple_case(), gap=1e-6, stabilisation=ucsim.Stabilisation(penalty, **options), workers=0)
        return plan.details["stabilisation"], 1 - exact_dual(np.array(plan.prices["energy"])) / exact_dual(EXACT)

    found, lost = planned(loss=loss)
    assert found["dual_loss"] == pytest.approx(lost, abs=1e-5) and found["variation_gain"] > 0
    assert lost <= loss + 1e-5 < planned(weight=1.2 * np.array(found["weights"]))[1]


def test_a_loss_that_allows_flat_prices_ends_there(cli):
    found = json.loads(cli("plan", CASES / "kazarlis10.json", "--gap", 0.03, "--json", "--loss", 0.9)[1])
    assert found["stabilisation"]["variation_gain"] > 0.999


@pytest.mark.parametrize("loss", [0, 3, "nan"])
def test_a_loss_must_be_a_share(cli, loss):
    code, _, err = cli("plan", CASES / "kazarlis10.json", "--loss", loss)
    assert code == 2 and "share of the dual value" in err
