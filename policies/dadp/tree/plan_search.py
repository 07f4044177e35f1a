"""A local search over the commitments on a tree.

Units answer each other in turn. That cannot replace one unit by others, so a swap first pays one unit to run more, or
less, and lets the rest adapt. It is kept on those stretches of the tree where it pays.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.lanes import WIDTH
from ucsim.policies.dadp.tree import search_kernels as kernels
from ucsim.policies.dadp.tree.records import TreeFleet, TreeNodes, TreePlan, TreeScratch
from ucsim.policies.dadp.tree.unit_graph import OFF

_BONUSES = np.geomspace(0.02, 2, 6)  # as shares of the unit's cost at full load


class SwapOrder(NamedTuple):
    """Which units take their turn when."""

    merit: Ints
    """All of them, the cheapest first."""
    full_load: Floats
    """By unit: the cost of a period at its maximum."""
    swapped: Ints


class _Swap(NamedTuple):
    rank: float
    unit: int
    bonus: float
    until: int


class PlanSearch:
    """`table` is by [node, column], with no unit running."""

    def __init__(self, tree: TreeNodes, fleet: TreeFleet, table: Floats, order: SwapOrder) -> None:
        self.tree, self.fleet, self.table, self.order = tree, fleet, table, order
        (nodes, columns), widest = table.shape, -(-len(fleet.end_value) // WIDTH) * WIDTH
        self._scratch = TreeScratch(
            clock=np.zeros(1, np.int64),
            to_go=np.zeros((len(tree.first_node), np.diff(fleet.first_state).max(), widest)),
            arc=np.empty(nodes, np.int64),
            table=np.empty(columns),
            slopes=np.zeros(columns),
            change=np.empty(nodes),
            part=np.empty(nodes, np.int64),
        )

    def answers(self, mode_costs: Floats) -> Ints:
        """Arcs by [unit, node], if each unit has these costs by [unit, mode, node] and ignores the others."""
        arc, padded = np.empty(mode_costs.shape[::2], np.int64), np.pad(mode_costs, ((0, 0), (0, 0), (0, WIDTH)))
        kernels.answer_alone(self.tree, self.fleet, self._scratch, np.ascontiguousarray(padded), arc)
        return arc

    def plan_of(self, arc: Ints) -> TreePlan:
        units, nodes = arc.shape
        by_mode, never = np.zeros((units, self.fleet.columns.shape[2], nodes + WIDTH)), np.full((2, units), -1)
        plan = TreePlan(arc.copy(), self.table.copy(), np.empty(nodes), np.empty(nodes, np.int64), by_mode, *never)
        kernels.add_units(self.tree, self.fleet, plan, self._scratch)
        return plan

    def cost(self, plan: TreePlan) -> float:
        return kernels.expected_cost(self.tree, self.fleet, plan)

    def best_of(self, starts: list[Ints]) -> TreePlan:
        """Each start is settled, and the cheapest then takes what is better in the others."""
        plans = [self.plan_of(arc) for arc in starts]
        for plan in plans:
            self._settle(plan, self.order.merit[::-1])
        best, *others = sorted(plans, key=self.cost)
        for other in others:
            self._take_gains(best, other)
        return best

    def swap(self, plan: TreePlan, spans: tuple[int, ...], most: int) -> None:
        """Try up to so many swaps, each over one of these numbers of periods."""
        for _, unit, bonus, until in sorted(self._swaps(plan, spans))[:most]:
            trial, order = TreePlan._make(map(np.copy, plan)), self.order.merit[:: 1 if bonus < 0 else -1]
            kernels.push(self.tree, self.fleet, trial, self._scratch, unit, bonus, until)
            self._settle(trial, order[order != unit])
            self._settle(trial, np.append(unit, order))
            self._take_gains(plan, trial)

    def _swaps(self, plan: TreePlan, spans: tuple[int, ...]) -> Iterator[_Swap]:
        """Those of large units that need only a small bonus rank first. Of twins that run alike, one is enough."""
        runs, full_load = self.fleet.arcs["mode"][plan.arc] != OFF, self.order.full_load
        for unit in {(full_load[i], runs[i].tobytes()): i for i in self.order.swapped.tolist()}.values():
            for until in spans:
                for is_on in np.unique(runs[unit, self.tree.period < until]):
                    bonuses = (-1.0 if is_on else 1.0) * full_load[unit] * _BONUSES
                    if bonus := kernels.least_bonus(self.tree, self.fleet, plan, self._scratch, unit, bonuses, until):
                        yield _Swap(abs(bonus) * until**0.5 / full_load[unit] ** 2, unit, bonus, until)

    def _take_gains(self, plan: TreePlan, trial: TreePlan) -> None:
        if kernels.take_gains(self.tree, self.fleet, plan, trial, self._scratch):
            self._settle(plan, self.order.merit)

    def _settle(self, plan: TreePlan, order: Ints) -> None:
        kernels.settle(self.tree, self.fleet, plan, self._scratch, order.copy())
