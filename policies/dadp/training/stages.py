"""Training: prices for the bound, then a policy picked on tuning paths, then a tighter bound if it pays."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple

from ucsim.agents.mdp.mdp_fleet import mdp_fleet
from ucsim.agents.mdp.thermal.output_grid import ramps_bind
from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.limits import require_memory
from ucsim.model.progress import Progress, silent
from ucsim.policies.dadp.dual.outage_prices import chosen_watch, is_quick, outage_prices
from ucsim.policies.dadp.dual.pricer import FINE, Pricer
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.status_prices.large_units import LargeUnits
from ucsim.policies.dadp.trained import Training
from ucsim.policies.dadp.training.best_trained import BestTrained
from ucsim.policies.dadp.training.branching import branched_bound
from ucsim.policies.dadp.training.commitment_control import dispatch_has_a_future, least_cost_prices
from ucsim.policies.dadp.training.rounding import rounded_prices
from ucsim.policies.dadp.training.scenario_milp import ScenarioMilp
from ucsim.policies.effort import DEFAULT_EFFORT, Effort
from ucsim.policies.protocol import Control
from ucsim.policies.racing import Race
from ucsim.policies.rollouts import Rollouts, rollouts
from ucsim.scenarios.lattice import Lattice, PriceRule, lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.scenarios.outage_patterns import OutagePatterns
from ucsim.workers.pool import Pool

_OUTAGES_PROVED_NO_MORE = "Prices that depend on which large units are broken were tried, and proved no higher bound."
_OTHER_ENTRIES = 12  # for each unit, period and node: references, and the charges that round a fleet
_ROUND_ABOVE_GAP = 0.003
_REFINE_ABOVE_GAP = 0.03
_LUMPY_ABOVE = 0.01  # the largest unit's share of peak demand
_FORESEE_ABOVE_GAP = 0.01  # at an effort of 1
_DEEPEN_ABOVE_GAP = 0.008
_MOST_DEEP_WORK = 1.2e7  # as `Pricer.work` counts it
_MOST_DEEPENING_GAINS = 0.02  # of the bound
_PLAINLY_WORSE, _PATIENCE = 2.0, 2  # standard errors, and stages of rounding
_BRANCH_ABOVE_GAP = 0.02
_MOST_BRANCHED_PERIODS = 12  # in a longer case, the first period holds too little of the gap
_MOST_BRANCHED_WORK = 1e5


def require_room(case: Case, rule: PriceRule, workers: int, level: int) -> None:
    """Every worker that rolls out episodes holds all the value tables, at four bytes a value."""
    lattice, periods = lattice_for(MarkovDemand.of(case), rule), case.time_periods
    entries = 0  # estimated, for each period and node
    for unit in case.units:
        points = (
            FINE.points if ramps_bind(unit) or unit.quadratic_production else len(unit.piecewise_production or ()) + 2
        )
        locks = 1 if unit.must_run else min(unit.min_up, periods // 4 + 1)
        slots = min(unit.periods_to_cool, periods) * (2 if unit.outage else 1)
        entries += locks * points + slots + unit.notice + _OTHER_ENTRIES
    patterns = chosen_watch(case, lattice, level).patterns
    nodes = lattice.nodes * (patterns.count if patterns else 1)
    needed = 4.0 * entries * periods * nodes * min(workers, len(case.units))
    require_memory(needed, "DADP's tables", "the hours, the demand states, the units or the workers")


def train_dadp(
    case: Case,
    pool: Pool,
    rule: PriceRule = "transition",
    control: Control = "full",
    progress: Progress = silent,
    effort: Effort = DEFAULT_EFFORT,
    given_trials: Rollouts | None = None,
    start: Prices | None = None,
) -> Training:
    """Maximise the dual function and prove its bound. More steps follow if the policy's gap calls for them.

    Prices that know which large units are broken improve both policy and bound, as do prices that depend on large
    units' statuses. Rounding a lumpy fleet improves the policy. So do values that foresee commitment control. A tiny
    case is solved outright. The effort's level limits the work on all but rounding.
    A caller that will play the policy passes its own trials, whose workers may then have its tables already.
    `start` is the dual's prices for a case like this one. They save steps wherever they fit.
    """
    with (
        mdp_fleet(case, pool) as fleet,
        nullcontext(given_trials) if given_trials else rollouts(case, control, None, pool, effort) as trials,
    ):
        pricer = Pricer(case, fleet, progress, start.limits if start else ())
        plain = _plain_dual(pricer, lattice_for(MarkovDemand.of(case), rule), start)
        watch = chosen_watch(case, plain.lattice, effort.level)
        dual = _outage_dual(pricer, plain, watch.patterns, start) if watch.patterns else plain
        learnt = pricer.learnt(dual.lattice, dual.prices)
        race = Race(trials.tuning_paths, _PLAINLY_WORSE, trials.are_slow)
        score = _scorer(trials, race, learnt, control)

        is_lumpy = max(unit.power_output_maximum for unit in case.units) > _LUMPY_ABOVE * max(case.demand)
        may_foresee = effort.level > 0 and control == "commitment" and dispatch_has_a_future(case)
        # Passes that follow outages are slow. So the stages for lumpiness run only if that is the main trouble, and
        # follow outages only in a tiny case.
        refined = dual if is_quick(pricer, dual.lattice) else plain
        may_refine = refined is dual or bool(effort.rounding_strengths)
        is_scored = may_foresee or (may_refine and (is_lumpy or _may_deepen(pricer, dual.lattice)))
        cost = score(learnt) if is_scored else dual.bound
        best = BestTrained(max(dual.bound, plain.bound), learnt, cost, score, race, progress)
        best.note = watch.note if dual.bound >= plain.bound else _OUTAGES_PROVED_NO_MORE
        milp = ScenarioMilp(case, control, trials, effort.level if rule == "transition" else 0)
        milp.close_if_certain(best)

        refines = may_refine and (dual is plain or best.gap > dual.bound - plain.bound)
        refines = refines or (refined is dual and best.gap_exceeds(_REFINE_ABOVE_GAP))
        if refines and is_lumpy and effort.rounding_strengths and best.gap_exceeds(_ROUND_ABOVE_GAP):
            candidates = rounded_prices(pricer, refined.lattice, refined.prices, effort)
            best.try_policies("Rounding large units", candidates, len(effort.rounding_strengths), patience=_PATIENCE)
        if may_foresee and best.gap_exceeds(_FORESEE_ABOVE_GAP / effort.level):
            candidates = least_cost_prices(pricer, dual.lattice, pricer.rows.widened(dual.prices), best.policy, effort)
            best.try_policies("Foreseeing the dispatch", candidates)
        is_near = best.bound - refined.bound <= _MOST_DEEPENING_GAINS * abs(best.bound)
        if refines and (is_near or _is_worth_branching(pricer, refined.lattice)):
            _tighten_bound(best, pricer, refined.lattice, refined.prices)
        if refines and effort.level:
            LargeUnits(pricer, refined.lattice, refined.prices, effort).improve(best, pool)
        milp.close_if_wide(best)
        pricer.record_bound(best.bound)
        if best.policy.limits != learnt.limits:  # more lines have been given prices since
            learnt = pricer.learnt(dual.lattice, dual.prices)
    note = " ".join(filter(None, [best.note, best.fallback]))
    return Training(case.fingerprint(), best.bound, learnt, best.policy, tuple(pricer.log), note, case)


class _Dual(NamedTuple):
    lattice: Lattice
    prices: Floats
    bound: float


def _plain_dual(pricer: Pricer, lattice: Lattice, start: Prices | None) -> _Dual:
    first = _fitting(start, pricer, lattice)
    prices = pricer.optimise(lattice) if first is None else pricer.climb(lattice, first, FINE, 0.1, 0.005)
    return _Dual(lattice, prices, pricer.certify(lattice, prices))


def _outage_dual(pricer: Pricer, plain: _Dual, patterns: OutagePatterns, start: Prices | None) -> _Dual:
    lattice = plain.lattice.with_outages(patterns)
    prices = outage_prices(pricer, lattice, plain.prices, _fitting(start, pricer, lattice))
    return _Dual(lattice, prices, pricer.certify(lattice, prices))


def _fitting(start: Prices | None, pricer: Pricer, lattice: Lattice) -> Floats | None:
    """Its rows, if they have this lattice's shape and this case's rows."""
    if start is None:
        return None
    fits = start.limits == pricer.rows.limits and start.rows.shape == (pricer.rows.count, *lattice.load.shape)
    return start.rows if fits else None


def _scorer(trials: Rollouts, race: Race, first: Prices, control: Control) -> Callable[[Prices], float]:
    """A candidate's cost on the tuning paths.

    Each one's own values give its control variate, unless the first one's know of outages. Those then serve all.
    """
    has_one_variate = first.lattice.patterns is not None
    if has_one_variate:
        trials.prices = first

    def score(prices: Prices) -> float:
        has_own_variate = prices is first or not has_one_variate
        recipe = trials.dadp(prices) if has_own_variate else partial(DadpPolicy, prices=prices, control=control)
        return race.score(partial(trials.tuning_costs, recipe))

    return score


def _tighten_bound(best: BestTrained, pricer: Pricer, lattice: Lattice, prices: Floats) -> None:
    """By a deeper lattice, which remembers more of the demand's past, and by branching on the first commitment."""
    if _may_deepen(pricer, lattice) and best.gap_exceeds(_DEEPEN_ABOVE_GAP):
        deep = lattice.deepened()
        deep_prices = pricer.climb(deep, deep.prices_from_coarser(lattice, prices), FINE, 0.05, 0.005)
        best.bound = max(best.bound, pricer.certify(deep, deep_prices))
    if lattice.rule == "transition" and best.gap_exceeds(_BRANCH_ABOVE_GAP) and _is_worth_branching(pricer, lattice):
        enough = best.cost - _BRANCH_ABOVE_GAP * abs(best.cost)
        best.bound = branched_bound(pricer, lattice, pricer.rows.widened(prices), best.bound, enough)


def _is_worth_branching(pricer: Pricer, lattice: Lattice) -> bool:
    return pricer.case.time_periods <= _MOST_BRANCHED_PERIODS and pricer.work(lattice) <= _MOST_BRANCHED_WORK


def _may_deepen(pricer: Pricer, lattice: Lattice) -> bool:
    nodes = lattice.deepened().nodes
    deep_work = pricer.work(lattice) * nodes // lattice.nodes
    return lattice.rule == "transition" and nodes > lattice.nodes and deep_work <= _MOST_DEEP_WORK
