"""One unit's best answer on a tree: to what the others do, or to any costs for its modes."""

import numpy as np

from ucsim import lanes
from ucsim.arrays import Floats, inlined_step, joining_kernel, step
from ucsim.policies.baselines.recommitment.period_costs import shortfall_cost
from ucsim.policies.dadp.tree.records import TreeFleet, TreeNodes, TreePlan, TreeScratch
from ucsim.policies.dadp.tree.unit_graph import OFF

_step = joining_kernel(shortfall_cost, lanes.load._defn, compiled_as=step)


@joining_kernel(shortfall_cost, lanes.load._defn, compiled_as=inlined_step)
def node_cost(tree: TreeNodes, fleet: TreeFleet, n: int, scratch: TreeScratch) -> float:
    """The expected cost of node n with the table in `scratch`. It is `expected_period_cost`, eight outcomes at once."""
    prices, table, first, end = fleet.prices, scratch.table, tree.first_outcome[n], tree.first_outcome[n + 1]
    total = 0.0
    for k in range(first, end, lanes.WIDTH):
        most, least = lanes.load(tree.needs, (0, k)), lanes.load(tree.needs, (1, k))
        best, j = least * 0.0 - np.inf, 0
        while j < len(prices) and prices[j] < 0:
            best, j = lanes.greater(best, most * prices[j] + table[j]), j + 1
        other = best  # two chains of maxima keep the processor busy
        for pair in range(j, len(prices), 2):
            last = min(pair + 1, len(prices) - 1)
            best = lanes.greater(best, least * prices[pair] + table[pair])
            other = lanes.greater(other, least * prices[last] + table[last])
        total += lanes.total(lanes.greater(best, other) * lanes.load(tree.odds, (k,)))
    if len(fleet.shortfall_tiers):
        need, odds = tree.need[first:end], tree.odds[first:end]
        total += shortfall_cost(fleet.shortfall_tiers, need, odds, table[len(prices) :], scratch.slopes)
    of_lines = 0.0
    for column in range(fleet.columns.shape[3], len(table)):
        of_lines = max(of_lines, table[column])
    return total + of_lines


@inlined_step
def switch_mode(
    tree: TreeNodes, fleet: TreeFleet, n: int, i: int, old: int, new: int, table: Floats, to: Floats
) -> None:
    """Node n's table with unit i in another mode."""
    t, width = tree.period[n], fleet.columns.shape[3]
    for j in range(width):
        to[j] = table[j] - fleet.columns[i, t, old, j] + fleet.columns[i, t, new, j]
    for j in range(fleet.cuts.shape[3]):
        to[width + j] = table[width + j] - fleet.cuts[i, n, old, j] + fleet.cuts[i, n, new, j]


@_step
def cost_modes(tree: TreeNodes, fleet: TreeFleet, plan: TreePlan, scratch: TreeScratch, i: int) -> None:
    """Bring unit i's `cost_in_mode` up to date."""
    for n in range(len(tree.parent)):
        if plan.changed_at[n] <= plan.costed_at[i]:
            continue
        present = fleet.arcs[plan.arc[i, n]].mode
        for mode in range(fleet.modes[i]):
            if mode == present:
                plan.cost_in_mode[i, mode, n] = plan.cost[n]
                continue
            switch_mode(tree, fleet, n, i, present, mode, plan.table[n], scratch.table)
            plan.cost_in_mode[i, mode, n] = node_cost(tree, fleet, n, scratch)
    plan.costed_at[i] = scratch.clock[0]


@_step
def best_arcs(
    tree: TreeNodes, fleet: TreeFleet, scratch: TreeScratch, i: int, mode_cost: Floats, bonus: float, until: int
) -> float:
    """Put unit i's cheapest arcs into `scratch`, and return their expected cost.

    `mode_cost` is like its `cost_in_mode`. In the periods before `until`, running earns `bonus` besides.
    """
    _fill_costs_to_go(tree, fleet, scratch.to_go, i, mode_cost, bonus, until)
    first, arcs, total = fleet.first_state[i], fleet.arcs, 0.0
    for n in range(len(tree.parent)):
        t, least = tree.period[n], np.inf
        state, earned = arcs[scratch.arc[tree.parent[n]]].target if n else fleet.root_state[i], bonus * (t < until)
        for a in range(fleet.first_arc[first + state], fleet.first_arc[first + state + 1]):
            cost = fleet.arc_cost[t, a] + mode_cost[arcs[a].mode, n] - earned * (arcs[a].mode != OFF)
            cost += scratch.to_go[t + 1, arcs[a].target, n - tree.first_node[t]]
            if cost < least:
                least, scratch.arc[n] = cost, a
        total = total if n else least
    return total


@inlined_step
def _fill_costs_to_go(
    tree: TreeNodes, fleet: TreeFleet, to_go: Floats, i: int, mode_cost: Floats, bonus: float, until: int
) -> None:
    """Backward, eight nodes at a time. Where the tree forks, each parent then takes the mean of its children."""
    first, states, arcs = fleet.first_state[i], fleet.first_state[i + 1] - fleet.first_state[i], fleet.arcs
    periods = len(tree.first_node) - 1
    for state in range(states):
        for leaf in range(len(fleet.end_value)):
            to_go[periods, state, leaf] = fleet.end_value[leaf, first + state]
    for t in range(periods - 1, 0, -1):
        node, earned = tree.first_node[t], bonus * (t < until)
        count, parents = tree.first_node[t + 1] - node, node - tree.first_node[t - 1]
        for k in range(0, count, lanes.WIDTH):
            for state in range(states):
                least = lanes.load(mode_cost, (OFF, node + k)) + np.inf
                for a in range(fleet.first_arc[first + state], fleet.first_arc[first + state + 1]):
                    own = fleet.arc_cost[t, a] - earned * (arcs[a].mode != OFF)
                    later = lanes.load(to_go, (t + 1, arcs[a].target, k))
                    least = lanes.lesser(least, lanes.load(mode_cost, (arcs[a].mode, node + k)) + later + own)
                lanes.store(to_go, (t, state, k), least)
        ways = count // parents
        for state in range(states if ways > 1 else 0):
            for parent in range(parents):
                total = 0.0
                for child in range(parent * ways, (parent + 1) * ways):
                    total += to_go[t, state, child]
                to_go[t, state, parent] = total / ways


@inlined_step
def own_cost(tree: TreeNodes, fleet: TreeFleet, i: int, n: int, a: int) -> float:
    """What an arc of unit i costs at node n beside the node's table: a switch, and at a leaf the value to go."""
    leaf, cost = n - len(tree.parent) + len(fleet.end_value), fleet.arc_cost[tree.period[n], a]
    return float(cost + fleet.end_value[leaf, fleet.first_state[i] + fleet.arcs[a].target] if leaf >= 0 else cost)


@_step
def adopt(tree: TreeNodes, fleet: TreeFleet, plan: TreePlan, scratch: TreeScratch, i: int) -> None:
    """Give unit i the arcs in `scratch`. Its `cost_in_mode` must be up to date, and stays so."""
    scratch.clock[0] += 1
    for n in range(len(tree.parent)):
        old, new = fleet.arcs[plan.arc[i, n]].mode, fleet.arcs[scratch.arc[n]].mode
        plan.arc[i, n] = scratch.arc[n]
        if old != new:
            switch_mode(tree, fleet, n, i, old, new, plan.table[n], plan.table[n])
            plan.cost[n], plan.changed_at[n] = plan.cost_in_mode[i, new, n], scratch.clock[0]
    plan.costed_at[i] = scratch.clock[0]
