"""Training: prices for the bound, then a policy picked on tuning paths, then a tighter bound if it pays."""

from dataclasses import dataclass
from functools import partial

from ucsim.agents.mdp.mdp_fleet import mdp_fleet
from ucsim.agents.mdp.output_grid import ramps_bind
from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.model.limits import require_memory
from ucsim.model.parts import how_to_drop, parts_to_drop
from ucsim.model.progress import Progress, silent
from ucsim.policies.dadp.branching import branched_bound
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.pricing import FINE, LogEntry, Pricer
from ucsim.policies.dadp.row_pricing import pricer_for
from ucsim.policies.dadp.settling import STRENGTHS, settled_prices
from ucsim.policies.protocol import Control
from ucsim.policies.rollouts import rollouts
from ucsim.scenarios.lattice import Lattice, PriceRule, lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.workers.pool import Pool

_OTHER_ENTRIES = 12  # for each unit, period and node: references, and the charges that settle a fleet
_SETTLE_ABOVE_GAP = 0.003
_LUMPY_ABOVE = 0.01  # the largest unit's share of peak demand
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
        entries += locks * points + slots + unit.start_notice + _OTHER_ENTRIES
    needed = 4.0 * entries * periods * lattice.nodes * min(workers, len(case.units))
    require_memory(needed, "DADP's tables", "the hours, the demand states, the units or the workers")


def train_dadp(
    case: Case,
    pool: Pool,
    rule: PriceRule = "transition",
    control: Control = "full",
    progress: Progress = silent,
) -> Training:
    """Maximise the dual function and prove its bound. More steps follow if the policy's gap calls for them.

    Settling a lumpy fleet improves the policy. Prices on a deeper lattice, which remembers more of the demand's
    history, improve the bound. So does branching on the first commitment, in a short case.
    """
    lattice = lattice_for(MarkovDemand.of(case), rule)
    with mdp_fleet(case, pool) as fleet, rollouts(case, control, None, pool) as trials:
        pricer = pricer_for(case, fleet, progress)
        optimal = pricer.optimise(lattice)
        best = dual = pricer.learnt(lattice, optimal)
        bound = pricer.certify(lattice, optimal)

        def score(prices: Prices) -> float:
            return trials.score(partial(DadpPolicy, prices=prices, control=control))

        deep = lattice.deepened()
        may_deepen = rule == "transition" and _is_affordable_refinement(pricer, lattice, deep)
        is_lumpy = max(unit.power_output_maximum for unit in case.units) > _LUMPY_ABOVE * max(case.demand)
        cost = score(dual) if is_lumpy or may_deepen else bound
        if is_lumpy and cost - bound > _SETTLE_ABOVE_GAP * abs(cost):
            for stage, candidate in enumerate(settled_prices(pricer, lattice, optimal), 1):
                candidate_cost = score(candidate)
                if candidate_cost < cost:
                    best, cost = candidate, candidate_cost
                progress("Settling large units", stage, len(STRENGTHS))
        if may_deepen and cost - bound > _DEEPEN_ABOVE_GAP * abs(cost):
            prices = pricer.climb(deep, deep.prices_from_coarser(lattice, optimal), FINE, 0.05, 0.005)
            bound = max(bound, pricer.certify(deep, prices))
        enough = cost - _BRANCH_ABOVE_GAP * abs(cost)
        if rule == "transition" and bound < enough and _is_worth_branching(pricer, lattice):
            bound = branched_bound(pricer, lattice, pricer.widened(optimal), bound, enough)
    return Training(case.fingerprint(), bound, dual, best, tuple(pricer.log))


def _is_worth_branching(pricer: Pricer, lattice: Lattice) -> bool:
    return pricer.case.time_periods <= _MOST_BRANCHED_PERIODS and pricer.work(lattice) <= _MOST_BRANCHED_WORK


def _is_affordable_refinement(pricer: Pricer, lattice: Lattice, deep: Lattice) -> bool:
    deep_work = pricer.work(lattice) * deep.nodes // lattice.nodes
    return deep.nodes > lattice.nodes and deep_work <= _MOST_DEEP_WORK
