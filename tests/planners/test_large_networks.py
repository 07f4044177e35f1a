"""The way in which large networks are planned, on tiny ones, against a MILP on bus angles."""

from math import inf

import pytest
from random_grids import random_grid
from reference_milp import optimum
from support import checked_plan, seeds

import ucsim
from ucsim.formulation import network_limits


@pytest.fixture(autouse=True)
def every_network_is_large(monkeypatch):
    monkeypatch.setattr(network_limits, "LARGE_ABOVE_BUSES", 0)


@pytest.mark.parametrize("method", ["bundle", "milp"])
@pytest.mark.parametrize("seed", seeds(10, 120))
def test_bound_and_plan_bracket_the_optimum(seed, method):
    case = ucsim.Case.model_validate(random_grid(seed, has_network=True, has_valley=seed % 3 == 0))
    best = optimum(case)
    if best == inf:
        with pytest.raises(ucsim.NoSolutionError):
            ucsim.plan(case, method)
        return
    plan, slack = checked_plan(case, method, gap=1e-4), 1e-6 * abs(best)
    assert plan.lower_bound - slack <= best <= plan.cost + slack
    assert plan.cost == pytest.approx(best, rel=2e-4)


def test_the_relaxation_is_what_plans_them():
    case = ucsim.Case.model_validate(random_grid(1, has_network=True, has_valley=False, is_priced=True))
    assert "relaxation" in str(ucsim.plan(case, "bundle").to_dict()["log"])
