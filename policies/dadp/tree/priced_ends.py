"""What the tree takes from DADP: prices at its nodes, the plants' offers, and values at its leaves."""

import numpy as np

from ucsim.arrays import Floats, Ints, Records
from ucsim.policies.dadp.tree.futures_tree import FuturesTree
from ucsim.policies.dadp.tree.unit_graph import STILL_OFF
from ucsim.policies.dadp.values.value_function import ValueFunction
from ucsim.sim.dispatch.dispatch_rows import BALANCE
from ucsim.sim.physics.fleet_state import FleetState
from ucsim.sim.simulator import Observation


def node_prices(values: ValueFunction, observation: Observation, tree: FuturesTree) -> Floats:
    """The expected price of energy at each node."""
    lattice, periods = values.lattice, observation.period + tree.nodes.period
    at_tail = tree.before @ (lattice.nodes_after(observation.on, observation.available)[:, None] == lattice.tail)
    weight = at_tail * lattice.probability[periods]
    return np.asarray((weight * values.dispatch_prices[periods, :, BALANCE]).sum(axis=1) / weight.sum(axis=1))


def plant_costs(
    values: ValueFunction, observation: Observation, tree: FuturesTree, paid: Floats, prices: Floats
) -> tuple[Floats, Floats]:
    """By [node, price]: the least of the plants' cost, with their value to go, less their revenue.

    Also their MW by [node, plant] at the prices that are `paid` by node. Their levels follow the mean of those.
    """
    table, state, hours = np.zeros((len(paid), len(prices))), observation.plants, values.grid.hours
    heads, given = values.lattice.nodes_after(observation.on, observation.available), []
    for t in range(tree.nodes.period[-1] + 1 if values.has_plants else 0):
        (nodes,) = (tree.nodes.period == t).nonzero()
        (states,) = tree.after[nodes].any(axis=0).nonzero()
        mw = []
        for low, width, slope in values.plants.offers(observation.period + t, heads[states], state, t > 0):
            slope = tree.after[np.ix_(nodes, states)] @ slope
            table[nodes] += (slope[:, None] - hours * prices[:, None]).clip(max=0) @ width - hours * prices * low
            mw.append(low + (slope < hours * paid[nodes, None]) @ width)
        given.append(np.transpose(mw))
        state = values.plants.after(observation.period + t, state, given[-1].mean(axis=0))[0]
    return table, np.vstack(given or [table[:, :0]])


def end_values(
    values: ValueFunction, observation: Observation, tree: FuturesTree, states: Records, first_state: Ints
) -> Floats:
    """By [leaf, state of any unit]."""
    periods, counts = tree.nodes.period[-1] + 1, np.diff(first_state)
    heads = values.lattice.nodes_after(observation.on, observation.available)
    by_head = np.empty((len(heads), len(states)))
    everyone = np.ones(len(counts), bool)
    for number in range(counts.max()):
        place = first_state[:-1] + np.minimum(number, counts - 1)
        on, age, output, pending = (states[field][place] for field in ("on", "age", "output", "pending"))
        age = observation.age + periods if number == STILL_OFF else age.clip(1)
        fleet = FleetState(on, age, output, everyone, pending)
        by_head[:, place] = values.by_unit(observation.period + periods, heads, fleet)
    return np.asarray(tree.after[tree.nodes.period == periods - 1] @ by_head)
