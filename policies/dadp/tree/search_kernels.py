"""The kernels of the search over the commitments on a tree."""

from ucsim import lanes
from ucsim.arrays import Floats, Ints, joining_kernel, plain_int, step
from ucsim.policies.baselines.recommitment.period_costs import shortfall_cost
from ucsim.policies.dadp.tree.records import TreeFleet, TreeNodes, TreePlan, TreeScratch
from ucsim.policies.dadp.tree.unit_answer import adopt, best_arcs, cost_modes, node_cost, own_cost, switch_mode
from ucsim.policies.dadp.tree.unit_graph import OFF

_MOST_SWEEPS = 6
_FEWEST_MOVED = 0.9  # periods, times the root of those that a swap spans
_OTHER_FILES = (adopt, shortfall_cost, lanes.load._defn)
_kernel, _step = joining_kernel(*_OTHER_FILES), joining_kernel(*_OTHER_FILES, compiled_as=step)


@_kernel
def answer_alone(tree: TreeNodes, fleet: TreeFleet, scratch: TreeScratch, mode_costs: Floats, arc: Ints) -> None:
    """Fill `arc` with each unit's answer to its `mode_costs`, which are like a plan's `cost_in_mode`."""
    for i in range(len(arc)):
        best_arcs(tree, fleet, scratch, i, mode_costs[i], 0.0, plain_int(0))
        for n in range(len(tree.parent)):
            arc[i, n] = scratch.arc[n]


@_kernel
def add_units(tree: TreeNodes, fleet: TreeFleet, plan: TreePlan, scratch: TreeScratch) -> None:
    """Add the plan's arcs to its tables, which have no unit running, and cost them."""
    scratch.clock[0] += 1
    for i in range(len(plan.arc)):
        for n in range(len(tree.parent)):
            mode = fleet.arcs[plan.arc[i, n]].mode
            switch_mode(tree, fleet, n, i, plain_int(OFF), mode, plan.table[n], plan.table[n])
    for n in range(len(tree.parent)):
        for j in range(plan.table.shape[1]):
            scratch.table[j] = plan.table[n, j]
        plan.cost[n], plan.changed_at[n] = node_cost(tree, fleet, n, scratch), scratch.clock[0]


@_kernel
def settle(tree: TreeNodes, fleet: TreeFleet, plan: TreePlan, scratch: TreeScratch, order: Ints) -> None:
    """Let these units answer in turn, until none gains."""
    for _ in range(_MOST_SWEEPS):
        began = scratch.clock[0]
        for i in order:
            if plan.answered_at[i] < scratch.clock[0] and not _is_like_twin(fleet, plan, i, scratch.clock[0]):
                _answer(tree, fleet, plan, scratch, i)
            plan.answered_at[i] = scratch.clock[0]
        if scratch.clock[0] == began:
            return


@_step
def _answer(tree: TreeNodes, fleet: TreeFleet, plan: TreePlan, scratch: TreeScratch, i: int) -> None:
    cost_modes(tree, fleet, plan, scratch, i)
    present = 0.0
    for n in range(len(tree.parent)):
        present += tree.chance[n] * (plan.cost[n] + own_cost(tree, fleet, i, n, plan.arc[i, n]))
    if best_arcs(tree, fleet, scratch, i, plan.cost_in_mode[i], 0.0, plain_int(0)) < present - fleet.negligible:
        adopt(tree, fleet, plan, scratch, i)


@_step
def _is_like_twin(fleet: TreeFleet, plan: TreePlan, i: int, now: int) -> bool:
    """Whether a twin that does the same has just found nothing better."""
    twin = fleet.twin[i]
    while twin >= 0:
        if plan.answered_at[twin] == now:
            shift, n = fleet.first_arc[fleet.first_state[i]] - fleet.first_arc[fleet.first_state[twin]], 0
            while n < plan.arc.shape[1] and plan.arc[i, n] == plan.arc[twin, n] + shift:
                n += 1
            if n == plan.arc.shape[1]:
                return True
        twin = fleet.twin[twin]
    return False


@_kernel
def push(
    tree: TreeNodes, fleet: TreeFleet, plan: TreePlan, scratch: TreeScratch, i: int, bonus: float, until: int
) -> None:
    """Give unit i its best answer under a bonus for running before the period `until`."""
    _moved_by(tree, fleet, plan, scratch, i, bonus, until)
    adopt(tree, fleet, plan, scratch, i)


@_kernel
def least_bonus(
    tree: TreeNodes, fleet: TreeFleet, plan: TreePlan, scratch: TreeScratch, i: int, bonuses: Floats, until: int
) -> float:
    """The first of these that changes unit i's status for long enough to matter, or 0."""
    for bonus in bonuses:
        if (
            _moved_by(tree, fleet, plan, scratch, i, bonus, until)
            >= _FEWEST_MOVED * min(until, tree.period[-1] + 1) ** 0.5
        ):
            return float(bonus)
    return 0.0


@_step
def _moved_by(
    tree: TreeNodes, fleet: TreeFleet, plan: TreePlan, scratch: TreeScratch, i: int, bonus: float, until: int
) -> float:
    """For how many of the periods before `until` the bonus is expected to change unit i's status."""
    cost_modes(tree, fleet, plan, scratch, i)
    best_arcs(tree, fleet, scratch, i, plan.cost_in_mode[i], bonus, until)
    moved = 0.0
    for n in range(len(tree.parent)):
        differs = (fleet.arcs[scratch.arc[n]].mode == OFF) != (fleet.arcs[plan.arc[i, n]].mode == OFF)
        moved += tree.chance[n] * (differs and tree.period[n] < until)
    return moved


@_kernel
def take_gains(tree: TreeNodes, fleet: TreeFleet, plan: TreePlan, trial: TreePlan, scratch: TreeScratch) -> float:
    """Copy into the plan each part of the trial that is cheaper, and return the change in cost.

    A part begins at a node which every unit enters in the same state in both, so any mix of parts keeps the rules.
    """
    change, part, total = scratch.change, scratch.part, 0.0
    for n in range(len(part)):
        part[n], change[n], extra = n, 0.0, trial.cost[n] - plan.cost[n]
        for i in range(len(plan.arc)):
            ours, theirs = plan.arc[i, n], trial.arc[i, n]
            if ours != theirs:
                extra += own_cost(tree, fleet, i, n, theirs) - own_cost(tree, fleet, i, n, ours)
                if fleet.arcs[ours].source != fleet.arcs[theirs].source:
                    part[n] = part[tree.parent[n]]
        change[part[n]] += tree.chance[n] * extra
    for n in range(len(part)):
        if change[part[n]] < -fleet.negligible:
            scratch.clock[0] += 1
            total += change[n]
            plan.cost[n], plan.changed_at[n] = trial.cost[n], scratch.clock[0]
            for i in range(len(plan.arc)):
                plan.arc[i, n] = trial.arc[i, n]
            for j in range(plan.table.shape[1]):
                plan.table[n, j] = trial.table[n, j]
    return total


@_kernel
def expected_cost(tree: TreeNodes, fleet: TreeFleet, plan: TreePlan) -> float:
    total = 0.0
    for n in range(len(tree.parent)):
        total += tree.chance[n] * plan.cost[n]
        for i in range(len(plan.arc)):
            total += tree.chance[n] * own_cost(tree, fleet, i, n, plan.arc[i, n])
    return total
