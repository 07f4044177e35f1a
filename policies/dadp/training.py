"""Training: prices for the bound, then a policy picked on tuning paths, then a tighter bound if it pays."""

from contextlib import nullcontext
from dataclasses import dataclass

from ucsim.agents.mdp.mdp_fleet import mdp_fleet
from ucsim.agents.mdp.output_grid import ramps_bind
from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.model.limits import require_memory
from ucsim.model.parts import how_to_drop, parts_to_drop
from ucsim.model.progress import Progress, silent
from ucsim.policies.dadp.best_so_far import BestSoFar
from ucsim.policies.dadp.branching import branched_bound
from ucsim.policies.dadp.large_units import LargeUnits
from ucsim.policies.dadp.least_cost import dispatch_has_a_future, least_cost_prices
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.pricing import FINE, LogEntry, Pricer
from ucsim.policies.dadp.row_pricing import pricer_for
from ucsim.policies.dadp.settling import STRENGTHS, settled_prices
from ucsim.policies.protocol import Control
from ucsim.policies.rollouts import Rollouts, rollouts
from ucsim.scenarios.lattice import Lattice, PriceRule, lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.workers.pool import Pool

DEFAULT_EFFORT, MOST_EFFORT = 1, 3

_OTHER_ENTRIES = 12  # for each unit, period and node: references, and the charges that settle a fleet
_SETTLE_ABOVE_GAP = 0.003
_LUMPY_ABOVE = 0.01  # the largest unit's share of peak demand
_FORESEE_ABOVE_GAP = 0.01  # at an effort of 1
_DEEPEN_ABOVE_GAP = 0.008
_MOST_DEEP_WORK = 1.2e7  # as `Pricer.work` counts it
_BRANCH_ABOVE_GAP = 0.02
_MOST_BRANCHED_PERIODS = 12  # in a longer case, the first period holds too little of the gap
_MOST_BRANCHED_WORK = 1e5


@dataclass(frozen=True)
class Training:
    fingerprint: str
    """Of the case that it was trained on."""
    bound: float
    """A proven lower bound on every policy's expected cost."""
    dual_prices: Prices
    """The prices that maximise the dual function."""
    policy_prices: Prices
    log: tuple[LogEntry, ...]
    note: str = ""
    """Whose statuses the bound's prices depend on, or why they could not. Empty if the gap did not call for that."""

    def policy(self, case: Case, control: Control = "full") -> DadpPolicy:
        self.check(case)
        return DadpPolicy(case, self.policy_prices, control)

    def check(self, case: Case) -> None:
        if case.fingerprint() != self.fingerprint:
            raise InputError(f"this policy was {other_case(case, self.fingerprint)}")


def other_case(case: Case, fingerprint: str) -> str:
    """Words for a policy that was trained on the case with this fingerprint, and is given another."""
    if parts := parts_to_drop(case, fingerprint):
        return f"trained on {case.name!r} without {', '.join(parts)}; train it anew, or {how_to_drop(parts)}"
    return f"trained on another case, or other demand options or parts, than {case.name!r}"


def require_room(case: Case, rule: PriceRule, workers: int) -> None:
    """Every worker that rolls out episodes holds all the value tables, at four bytes a value."""
    lattice, periods = lattice_for(MarkovDemand.of(case), rule), case.time_periods
    entries = 0  # estimated, for each period and node
    for unit in case.units:
        points = (
            FINE.points if ramps_bind(unit) or unit.quadratic_production else len(unit.piecewise_production or ()) + 2
        )
        locks = 1 if unit.must_run else min(unit.min_up, periods // 4 + 1)
        slots = min(max([unit.min_down, *(tier.lag for tier in unit.startup)]), periods) * (2 if unit.outage else 1)
        entries += locks * points + slots + unit.notice + _OTHER_ENTRIES
    needed = 4.0 * entries * periods * lattice.nodes * min(workers, len(case.units))
    require_memory(needed, "DADP's tables", "the hours, the demand states, the units or the workers")


def train_dadp(
    case: Case,
    pool: Pool,
    rule: PriceRule = "transition",
    control: Control = "full",
    progress: Progress = silent,
    effort: int = DEFAULT_EFFORT,
    given_trials: Rollouts | None = None,
) -> Training:
    """Maximise the dual function and prove its bound. More steps follow if the policy's gap calls for them.

    Settling a lumpy fleet improves the policy. So do values that foresee commitment control. Prices that also depend
    on large units' statuses improve both policy and bound. `effort` limits the work on those last two.
    A caller that will play the policy passes its own trials, whose workers may then have its tables already.
    """
    lattice = lattice_for(MarkovDemand.of(case), rule)
    with (
        mdp_fleet(case, pool) as fleet,
        nullcontext(given_trials) if given_trials else rollouts(case, control, None, pool) as trials,
    ):
        pricer = pricer_for(case, fleet, progress)
        optimal = pricer.optimise(lattice)
        dual, bound = pricer.learnt(lattice, optimal), pricer.certify(lattice, optimal)

        def score(prices: Prices) -> float:
            return trials.score(trials.dadp(prices))

        is_lumpy = max(unit.power_output_maximum for unit in case.units) > _LUMPY_ABOVE * max(case.demand)
        may_foresee = effort > 0 and control == "commitment" and dispatch_has_a_future(case)
        cost = score(dual) if is_lumpy or may_foresee or _may_deepen(pricer, lattice) else bound
        best = BestSoFar(bound, dual, cost, score, progress)
        if is_lumpy and best.gap_exceeds(_SETTLE_ABOVE_GAP):
            best.try_policies("Settling large units", settled_prices(pricer, lattice, optimal), len(STRENGTHS))
        if may_foresee and best.gap_exceeds(_FORESEE_ABOVE_GAP / effort):
            best.try_policies("Foreseeing the dispatch", least_cost_prices(pricer, lattice, optimal, best.policy))
        _tighten_bound(best, pricer, lattice, optimal)
        if effort:
            LargeUnits(pricer, lattice, optimal, effort).improve(best, pool)
        if best.policy.limits != dual.limits:  # more lines have been given prices since
            dual = pricer.learnt(lattice, optimal)
    return Training(case.fingerprint(), best.bound, dual, best.policy, tuple(pricer.log), best.note)


def _tighten_bound(best: BestSoFar, pricer: Pricer, lattice: Lattice, prices: Floats) -> None:
    """By a deeper lattice, which remembers more of the demand's past, and by branching on the first commitment."""
    if _may_deepen(pricer, lattice) and best.gap_exceeds(_DEEPEN_ABOVE_GAP):
        deep = lattice.deepened()
        deep_prices = pricer.climb(deep, deep.prices_from_coarser(lattice, prices), FINE, 0.05, 0.005)
        best.bound = max(best.bound, pricer.certify(deep, deep_prices))
    if lattice.rule == "transition" and best.gap_exceeds(_BRANCH_ABOVE_GAP) and _is_worth_branching(pricer, lattice):
        enough = best.cost - _BRANCH_ABOVE_GAP * abs(best.cost)
        best.bound = branched_bound(pricer, lattice, pricer.widened(prices), best.bound, enough)


def _is_worth_branching(pricer: Pricer, lattice: Lattice) -> bool:
    return pricer.case.time_periods <= _MOST_BRANCHED_PERIODS and pricer.work(lattice) <= _MOST_BRANCHED_WORK


def _may_deepen(pricer: Pricer, lattice: Lattice) -> bool:
    nodes = lattice.deepened().nodes
    deep_work = pricer.work(lattice) * nodes // lattice.nodes
    return lattice.rule == "transition" and nodes > lattice.nodes and deep_work <= _MOST_DEEP_WORK
