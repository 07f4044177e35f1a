"""On random tiny grids, every planner brackets the optimum of an independent MILP, in whatever units."""

import re

import efforts
import numpy as np
import pytest
from random_grids import random_grid, rescaled
from reference_milp import optimum
from support import checked_plan, random_case

import ucsim
from ucsim import Case
from ucsim.model.horizon import over_periods
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate

GAP = 1e-4


def methods_for(case):
    return ["space-time", "milp"] if case.network else ["bundle", "space-time", "milp"]


def random_factors(seed):
    """From gigawatts to watts, millions to thousandths, cubic kilometres to litres, and seconds to weeks."""
    exponents = np.random.default_rng(seed).uniform([-4, -8, -8, -3], [7, 5, 8, 2.3])
    return dict(zip(("power", "money", "water", "time"), (10**exponents).tolist(), strict=True))


def assert_brackets(case, best, money=1.0):
    noise = 1e-6 * (abs(best) + 1000)
    for method in methods_for(case):
        plan = checked_plan(case, method, gap=GAP)
        assert plan.status == "solved"
        assert plan.lower_bound / money <= best + noise
        assert best - noise <= plan.cost / money <= best + GAP * abs(plan.cost / money) + noise


def assert_names_the_first_infeasible_period(case, rescaled_case):
    first = next(t for t in range(case.time_periods) if optimum(over_periods(case, range(t + 1))) == np.inf)
    for method in methods_for(case):
        with pytest.raises(ucsim.NoSolutionError, match="infeasible") as error:
            ucsim.plan(rescaled_case, method)
        if "cannot keep its limits" not in str(error.value):
            assert re.findall(r"period (\d+)", str(error.value)) == [str(first)]


@pytest.mark.parametrize("seed", range(18))
def test_plans_bracket_the_independent_optimum_in_any_units(seed):
    case = Case.model_validate(random_grid(seed, has_network=seed % 4 < 2))
    best, factors = optimum(case), random_factors(seed)
    if best == np.inf:
        assert_names_the_first_infeasible_period(case, rescaled(case, **factors))
    else:
        assert_brackets(rescaled(case, **factors), best, factors["money"])


@pytest.mark.parametrize("seed", range(100, 106))
def test_the_stochastic_methods_bound_the_independent_optimum_when_demand_is_certain(seed):
    document = random_grid(seed, has_network=False, has_valley=seed % 2, is_priced=True, has_outages=False)
    chain = {"levels": [[mw] for mw in document["demand"]], "transition": [[1]], "initial_state": 0}
    case, factors = Case.model_validate(document | {"demand_chain": chain, "reserves": None}), random_factors(seed)
    best, scaled = optimum(case), rescaled(case, **factors)
    most = (best + 1e-6 * (abs(best) + 1000)) * factors["money"]
    bounds = efforts.evaluate(scaled, "perfect-information", episodes=1, workers=0).bounds
    assert len(bounds) == 2
    assert max(bound.value for bound in bounds.values()) <= most
    # With one scenario, both stages solve the same problem.
    assert checked_plan(scaled, two_stage=ucsim.TwoStage(scenarios=1)).lower_bound <= 2 * most


@pytest.mark.parametrize("water_value", [0, 1e-7, 0.004])
def test_a_vast_lake_beside_a_small_turbine(water_value):
    document = random_grid(3, has_network=False, is_priced=True)
    turbine = [{"flow": 20_000, "mw": 3}, {"flow": 40_000, "mw": 5}]
    lake = {"volume_maximum": 2e9, "volume_t0": 1e9, "water_value": water_value, "turbine": turbine}
    case = Case.model_validate(document | {"hydro_valleys": {"valley": {"reservoirs": {"lake": lake}}}})
    assert_brackets(case, optimum(rescaled(case, water=1e-4)))


@pytest.mark.parametrize("seed", range(3))
def test_two_stage_plans_bracket_each_other_in_any_units(seed):
    case, factors = random_case(seed, periods=4), random_factors(seed)
    plain, scaled = (
        checked_plan(version, two_stage=ucsim.TwoStage(scenarios=4)) for version in (case, rescaled(case, **factors))
    )
    objectives = np.array([plan.details["two_stage"]["objective"] for plan in (plain, scaled)]) / [1, factors["money"]]
    bounds = np.array([plain.lower_bound, scaled.lower_bound / factors["money"]])
    assert bounds.max() <= objectives.min() * (1 + 1e-6)
    assert bounds[1] == pytest.approx(bounds[0], rel=0.01)
    assert objectives[1] == pytest.approx(objectives[0], rel=0.01)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.full
def test_evaluations_are_the_same_in_any_units(seed, tmp_path):
    """Powers of 16 round nothing, so the numbers must match to the last digit. Other factors may tip a tie."""
    document = random_grid(seed, has_network=False, has_valley=seed == 1, is_priced=True, has_outages=False)
    case = ucsim.load_case(Case.model_validate(document), hours=4 * document["period_hours"], states=3, noise=0.1)
    factors = {kind: 16.0 ** round(np.log2(factor) / 4) for kind, factor in random_factors(100 + seed).items()}
    scaled_case, file = rescaled(case, **factors), tmp_path / "trajectories.jsonl"
    policies = ["deterministic", "perfect-information", *([] if case.hydro_valleys else ["dadp"])]
    plain = efforts.evaluate(case, policies, episodes=3, workers=0)
    scaled = efforts.evaluate(scaled_case, policies, episodes=3, workers=0, trajectories=file)
    assert bool(case.hydro_valleys) == (seed == 1)
    assert scaled.failures == plain.failures == {}
    for name, bound in plain.bounds.items():
        assert scaled.bounds[name].value / factors["money"] == pytest.approx(bound.value, rel=1e-12)
    for name, result in plain.policies.items():
        assert np.divide(scaled.policies[name].costs, factors["money"]) == pytest.approx(result.costs, rel=1e-12)
    for line in file.read_text().splitlines():
        assert validate(scaled_case, Schedule.model_validate_json(line)).violations == []
