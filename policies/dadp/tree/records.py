"""What the search on a tree is given, and what it works on. A node is a period on one branch, after its parent."""

from typing import NamedTuple

from ucsim.arrays import Floats, Ints, Records


class TreeNodes(NamedTuple):
    parent: Ints
    period: Ints
    """Counted from the root."""
    first_node: Ints
    """By period. Its nodes are equally likely, and each has as many children."""
    chance: Floats
    first_outcome: Ints
    """Node n has the outcomes first_outcome[n] to first_outcome[n + 1], in whole eights."""
    need: Floats
    """By [outcome, 2]: demand less the least, and less the most, that renewables give."""
    needs: Floats
    """The same, transposed."""
    odds: Floats
    """By outcome, given its node."""


class TreeFleet(NamedTuple):
    """The units' graphs, laid end to end, and their costs. Columns are as in `period_costs`."""

    first_state: Ints
    first_arc: Ints
    """By state. An arc's source and target count from its own unit's first state."""
    arcs: Records
    modes: Ints
    """By unit: how many it has."""
    root_state: Ints
    twin: Ints
    """By unit: an earlier one that is alike in every way, or −1."""
    arc_cost: Floats
    """By [period, arc]."""
    end_value: Floats
    """By [leaf, state]."""
    columns: Floats
    """By [unit, period, mode, column]: what it adds to a node's table."""
    cuts: Floats
    """By [unit, node, mode, cut]: what it adds to each estimate of the lines' cost. Those columns come last."""
    prices: Floats
    """For a MW in a period."""
    shortfall_tiers: Records
    negligible: float


class TreePlan(NamedTuple):
    """A commitment for every node, with its costs."""

    arc: Ints
    """By [unit, node]."""
    table: Floats
    """By [node, column]."""
    cost: Floats
    """By node, without switches."""
    changed_at: Ints
    """By node: when its table last changed, on the scratch's clock."""
    cost_in_mode: Floats
    """By [unit, mode, node]: the node's cost if that unit alone changed. Eight more nodes fill it up."""
    costed_at: Ints
    """By unit: the time up to which its `cost_in_mode` is right."""
    answered_at: Ints
    """By unit: the time up to which its arcs are its best answer to the others."""


class TreeScratch(NamedTuple):
    clock: Ints
    """It has one entry."""
    to_go: Floats
    """By [period, state before it, node of that period, in whole eights]: the least expected cost from there on."""
    arc: Ints
    """By node."""
    table: Floats
    slopes: Floats
    change: Floats
    part: Ints
    """These two are by node."""
