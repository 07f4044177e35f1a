"""What lines and weighed requirements add at a tree's nodes, as the search learns it from dispatching its plans."""

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.policies.baselines.dispatch.dispatch_costs import Prospects
from ucsim.policies.baselines.recommitment.congestion import Congestion
from ucsim.policies.dadp.tree.futures_tree import FuturesTree
from ucsim.policies.dadp.tree.plan_search import PlanSearch
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.conditions import Outcomes


def node_prospects(belief: Belief, tree: FuturesTree, plant_mw: Floats) -> Prospects:
    """One outcome for each node: its mean."""
    chain, periods, coming = belief.chain, belief.period + tree.nodes.period, belief.coming()
    conditions, by_bus = np.einsum("ns,nsf->nf", tree.after, chain.conditions[periods]), None
    if chain.bus_renewables is not None:
        by_bus = np.einsum("ns,nsbe->nbe", tree.after, chain.bus_renewables[periods])
    if coming.bus_renewables is not None and by_bus is not None:
        conditions[0], by_bus[0] = (
            coming.chance @ coming.conditions,
            np.tensordot(coming.chance, coming.bus_renewables, 1),
        )
    return Prospects(periods, Outcomes(conditions, np.ones(len(periods)), by_bus), plant_mw)


class LineCuts:
    """`windows` are by [unit, period, mode, part]."""

    def __init__(self, congestion: Congestion, prospects: Prospects, windows: Floats, hours: float) -> None:
        self._congestion, self._prospects, self._windows, self._hours = congestion, prospects, windows, hours
        self._dispatched: list[Ints] = []

    def learnt_from(self, search: PlanSearch, arc: Ints) -> PlanSearch:
        """With a cut at each node where these arcs are new. It is the same search if the lines add nothing there."""
        tree, fleet = search.tree, search.fleet
        modes, is_new = fleet.arcs["mode"][arc], np.ones(len(tree.parent), bool)
        for earlier in self._dispatched:
            is_new &= (modes != earlier).any(axis=0)
        self._dispatched.append(modes)
        if not is_new.any():
            return search
        windows = self._windows[np.arange(len(arc))[:, None], tree.period, modes]
        cut = self._congestion.cut(self._prospects.only(is_new), is_new.nonzero()[0], windows)
        if not cut.weights.any() and not cut.cost.any():
            return search
        by_mode = self._hours * np.einsum("nip,inmp->inm", cut.weights, self._windows[:, tree.period])
        cuts = np.ascontiguousarray(np.concatenate([fleet.cuts, by_mode[..., None]], axis=3))
        table = np.column_stack([search.table, self._hours * cut.constant])
        return PlanSearch(tree, fleet._replace(cuts=cuts), table, search.order)
