"""A unit's answer under operating rules, against an independent MILP and against brute force."""

from itertools import product

import numpy as np
import pytest
from reference_milp import Reference, Sum
from ruled_cases import RULES, ruled_unit
from support import make_case, unit

from ucsim.agents.scheduling import output_levels
from ucsim.agents.scheduling.answers import UnitTerms
from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.formulation.fleet import FREE, Fleet
from ucsim.formulation.plant_rows import scaled
from ucsim.formulation.thermal_rows import add_thermal
from ucsim.model.schedule import UnitSchedule
from ucsim.model.validation.rule_checks import rule_faults
from ucsim.model.validation.unit_checks import unit_cost, unit_faults
from ucsim.solvers.programme import Programme

MIXES = [*((key,) for key in RULES), RULES[:2], RULES[2:], RULES]


class PriceTaker(Reference):
    def __init__(self, case, energy, reserve, forced):
        self.prices = energy, reserve
        super().__init__(case)
        for t in np.flatnonzero(forced != FREE):
            self.equal(Sum({int(t): 1.0}), int(forced[t]))  # the statuses are the first variables

    def add_balance(self, t):
        self.cost -= self.given[None, t] * self.prices[0][t]

    def keep_requirements(self, t, key, commitment, may_be_hard=False):
        return sum(state["up"] for state in self.states[key].values()) * -self.prices[1][t]


def prices(rng, case):
    """They swing across the units' costs, so that a unit wants to move and switch all the time."""
    count, hours = case.time_periods, case.period_hours
    return hours * rng.uniform(-15, 85, count), hours * rng.uniform(0, 12, count) * (rng.random() < 0.5)


def faults(case, on, mw, reserve=None):
    schedule = UnitSchedule(on=list(map(bool, on)), mw=list(mw), reserve=reserve and list(reserve))
    generator = case.units[0]
    broken = [*unit_faults(generator, schedule, 1e-6), *rule_faults(generator, schedule, 1e-6, case.period_hours)]
    return broken, unit_cost(generator, schedule, case.period_hours)


def checked_answer(case, energy, reserve, forced=None):
    """The value of the unit's schedule, which the validator has passed and priced, and its bound."""
    forced = np.full(case.time_periods, FREE) if forced is None else forced
    answer = ThermalAgents(Fleet.of(case)).answer_forced(
        np.array([0]), forced[None], UnitTerms.of(energy[None], reserve)
    )
    if answer.bound[0] == np.inf:
        return np.inf, np.inf
    broken, cost = faults(case, answer.on[0], answer.output[0], answer.room[0].tolist())
    assert broken == []
    assert answer.cost[0] == pytest.approx(cost, abs=1e-6)
    return answer.value(UnitTerms.of(energy[None], reserve))[0], answer.bound[0]


def by_our_milp(case, energy, reserve, accuracy=0.0):
    fleet, programme = Fleet.of(case), Programme()
    variables = add_thermal(programme, fleet, fleet.forced(), reserve > 0, accuracy)
    programme.add_cost([*scaled(variables.output, -energy), (-reserve, variables.reserve)])
    return programme.solve().objective


def check_against_milp(keys, seed):
    rng = np.random.default_rng([seed, MIXES.index(keys)])
    periods = 7 if seed % 4 else 4
    case = ruled_unit(rng, keys, periods, float(rng.choice([4, 6, 7])), varying_periods=0 if seed % 4 else periods)
    energy, reserve = prices(rng, case)
    forced = np.where(rng.random(periods) < 0.15 * (seed % 3 == 2), rng.integers(2, size=periods), FREE)
    optimum = PriceTaker(case, energy, reserve, forced).optimum()
    value, bound = checked_answer(case, energy, reserve, forced)
    assert bound <= optimum + 1e-3 and optimum <= value + 1e-3
    if seed % 4:  # ramps that differ in every period may give too many levels
        assert (value, bound) == pytest.approx((optimum, optimum), abs=1e-3)
    if (forced == FREE).all():
        assert by_our_milp(case, energy, reserve) == pytest.approx(optimum, abs=1e-3)


@pytest.mark.parametrize("keys", MIXES, ids="+".join)
def test_the_answer_and_our_milp_equal_an_independent_milp(keys):
    for seed in range(8):
        check_against_milp(keys, seed)


def test_the_answer_equals_brute_force():
    """With whole numbers for all limits, some best schedule has whole outputs."""
    rules = {"forbidden_ranges": [[2, 4]], "starts_per_day": 1, "modulation": {"hold_hours": 12, "changes_per_day": 1}}
    case = make_case([0] * 5, {"G": unit(2, 5, 30, output=2, ramp_up_limit=2, **rules)}, period_hours=8)
    schedules = np.array(list(product((0, 2, 3, 4, 5), repeat=5)), dtype=float)
    verdicts = [faults(case, mw > 0, mw) for mw in schedules]
    costs = np.array([np.inf if broken else cost for broken, cost in verdicts])
    for seed in range(30):
        energy = prices(np.random.default_rng(seed), case)[0]
        best = (costs - schedules @ energy).min()
        assert checked_answer(case, energy, np.zeros(5)) == pytest.approx((best, best))


@pytest.mark.parametrize("seed", range(6))
def test_a_quadratic_cost_gives_a_close_bound(seed):
    rng = np.random.default_rng(seed)
    case = ruled_unit(rng, RULES[:2], 5, 6.0, quadratic=True)
    energy, reserve = prices(rng, case)
    value, bound = checked_answer(case, energy, reserve)
    nearly_optimum = by_our_milp(case, energy, reserve, accuracy=1e-7)
    assert bound - 0.5 <= nearly_optimum <= value + 1e-3
    assert value == np.inf or value - bound <= 1e-4 * np.abs(energy).sum() * case.units[0].power_output_maximum


def test_too_few_levels_still_give_a_lawful_answer_and_a_bound(monkeypatch):
    monkeypatch.setattr(output_levels, "_MOST_LEVELS", 0)
    monkeypatch.setattr(output_levels, "_EVEN_LEVELS", 5)
    inexact = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        case = ruled_unit(rng, RULES[:2], 6, 6.0)
        energy, reserve = prices(rng, case)
        value, bound = checked_answer(case, energy, reserve)
        optimum = by_our_milp(case, energy, reserve)
        assert bound <= optimum + 1e-3 and optimum <= value + 1e-3
        inexact += bound < optimum - 1
    assert inexact >= 3


def test_a_milp_answers_where_no_levels_fit(monkeypatch):
    """Only full ramps reach the last minimum, and the outputs on the way are no levels."""
    monkeypatch.setattr(output_levels, "_MOST_LEVELS", 0)
    monkeypatch.setattr(output_levels, "_EVEN_LEVELS", 2)
    rules = {"must_run": True, "forbidden_ranges": [[35, 60]], "period_limits": {"minimum": [10, 10, 31, 10]}}
    case = make_case([0] * 4, {"G": unit(10, 100, 5, output=10, ramp_up_limit=7, **rules)})
    value, bound = checked_answer(case, np.full(4, 20.0), np.zeros(4))
    assert (value, bound) == pytest.approx((-15 * (17 + 24 + 31 + 35),) * 2, rel=1e-4)
