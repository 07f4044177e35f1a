"""The MILP over a tree is itself checked: on a tree whose optimum is known, and on rules worked out by hand."""

import pytest
from support import CASES, IMBALANCE, all_paths, certain, unit
from tree_milp import path_optimum, tree_optimum

import ucsim


def test_it_finds_the_known_optima_of_a_tree_with_notice():
    case = ucsim.load_case(CASES / "tree3-notice.json")
    paths, chance = all_paths(case)
    assert tree_optimum(case) == pytest.approx(13206.5668, abs=1e-3)
    assert chance @ [path_optimum(case, path) for path in paths.tolist()] == pytest.approx(12233.0496, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "missing"),
    [({"ramp_shutdown_limit": 50}, 0), ({"ramp_down_limit": 45, "period_limits": {"maximum": [100, 0]}}, 15)],
    ids=["a stop that is chosen later does not cap it", "a planned outage does"],
)
def test_reserve_is_the_top_of_the_window_less_the_output(changes, missing):
    imbalance = IMBALANCE | {"reserve": [{"cost": 7}]}
    case = certain([50, 0], {"G": unit(10, output=50, **changes)}, reserves=[20, 0], imbalance=imbalance)
    assert tree_optimum(case) == pytest.approx(500 + 7 * missing)


def test_a_must_run_unit_comes_back_as_soon_as_its_notice_allows():
    dear = unit(10, price=90, output=10, must_run=True, start_notice=1, period_limits={"maximum": [0, 100, 100]})
    assert tree_optimum(certain([10] * 3, {"dear": dear, "cheap": unit(price=1)})) == pytest.approx(10 + 10 + 900)
