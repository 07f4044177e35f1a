"""An evaluation claims only the gaps that it proves: the deterministic plan's, and the headline's."""

from dataclasses import replace

import efforts
import numpy as np
import pytest
from support import CASES, certain, make_case, unit

from ucsim.formulation.milp import dispatch
from ucsim.formulation.problem import Problem
from ucsim.planners.best_so_far import BestSoFar
from ucsim.planners.duals.multipliers import MarketPrices
from ucsim.planners.polish import polish
from ucsim.policies.baselines.deterministic import polished_plan, quick_plan
from ucsim.report.wording import evaluation_tables, headline
from ucsim.solvers.deadline import Deadline


def polished_from(on, price, case):
    problem = Problem.of(case)
    prices = MarketPrices(np.asarray(price, float), np.zeros((1, case.time_periods)))
    so_far = BestSoFar(0.003, Deadline(), problem.sizes.negligible_cost, prices=prices)
    so_far.record("heuristic", dispatch(problem, np.array(on, bool)).candidate)
    polish(problem, so_far)
    return so_far.best


def test_polishing_stops_a_needless_unit_in_every_stretch():
    case = make_case([50] * 30, {"base": unit(0, 100, 10, 40), "dear": unit(10, 20, 50, 10)})
    assert polished_from(np.ones((2, 30)), [10] * 30, case).cost == pytest.approx(30 * 500)


def test_polishing_keeps_a_minimum_time_that_runs_past_a_stretch():
    """The first stretch would gain by starting the cheap unit, but sees only part of its minimum up time."""
    units = {"base": unit(0, 100, 30, 40), "cheap": unit(10, 20, 5, time_up_minimum=24)}
    on = np.array([[1] * 24, [0] * 24])
    assert not polished_from(on, [30] * 12 + [4] * 12, make_case([50] * 12 + [5] * 12, units)).on[1].any()


@pytest.mark.parametrize(("interval", "words"), [(1.2, "run more episodes"), (0.01, "the bound is weak")])
def test_a_gap_too_wide_to_mean_anything_is_not_given_as_a_percentage(interval, words):
    found = efforts.evaluate(lumpy(), "priority-list", episodes=2, workers=0)
    result = found.policies["priority-list"]
    wide = replace(result, expected_ci95=interval * result.expected)
    bound = result.expected * (0.9 if interval > 1 else 0.2)
    said = headline(replace(found, best_bound=bound, policies={"priority-list": wide}))
    assert ("within" in said, words in said) == (False, True)


def lumpy():
    """The best plan costs 2,500, and the dual, which may run half the lump, proves 2,000."""
    return certain([50, 100], {"base": unit(0, 50, 10, 50), "lump": unit(100, 100, 20)})


def test_the_deterministic_baseline_reports_the_gap_that_its_plan_proves():
    found = efforts.evaluate(lumpy(), "deterministic", episodes=2, workers=0)
    result = found.to_dict()["policies"]["deterministic"]
    assert (result["mean"], result["settings"]["plan_gap"]) == pytest.approx((2500, 0.2), abs=1e-3)
    *_, table = evaluation_tables(found)
    assert (table.header[-1], table.rows[0][-1]) == ("plan's gap", f"{result['settings']['plan_gap']:.2%}")


def test_a_polished_plan_is_followed_and_is_rebuilt_on_resuming(monkeypatch, tmp_path):
    case = certain([50] * 3, {"base": unit(0, 100, 10, 40), "dear": unit(10, 20, 50, 10)})

    def wasteful(*given):
        plan, on = quick_plan(*given), np.ones((2, 3), bool)
        plan.so_far.best = dispatch(Problem.of(case), on).candidate
        return replace(plan, active_plan=plan.active_plan._replace(on=on))

    monkeypatch.setattr("ucsim.policies.baselines.catalogue.quick_plan", wasteful)
    plan = wasteful(case, 0.0, "full")
    assert (polished_plan(case, 0.0, plan).gap, plan.gap) == pytest.approx((0, 1200 / 2700), abs=1e-3)
    for _ in range(2):
        result = efforts.evaluate(case, "deterministic", episodes=2, workers=0, out=tmp_path / "run").policies
        assert result["deterministic"].costs == pytest.approx([1500, 1500])
        assert result["deterministic"].settings["plan_gap"] == pytest.approx(0, abs=1e-3)
        for journal in (tmp_path / "run" / "journal").glob("deterministic-????????.jsonl"):
            journal.unlink()


@pytest.fixture(scope="module")
def evaluation():
    return efforts.evaluate(CASES / "tree1.json", "priority-list", episodes=2, workers=0)


@pytest.mark.parametrize(
    ("expected", "interval", "bound", "words"),
    [
        (1000, 10, 950, "within 6.00%"),
        (1000, 10, 1005, "within 0.50%"),
        (1000, 10, 1020, "contradicts the lower bound 1,020, so no gap is claimed"),
        (1000, 0, 1000.0001, "within 0.00%"),
        (0, 0, 0, "within 0.00%"),
        (0, 0, -200, "at most 200 more"),
    ],
)
def test_the_headline(evaluation, expected, interval, bound, words):
    result = replace(evaluation.policies["priority-list"], expected=expected, expected_ci95=interval)
    assert words in headline(replace(evaluation, policies={"mine": result}, best_bound=bound))
