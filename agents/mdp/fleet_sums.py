"""Adding one unit's answer to the fleet's. Sums of whole quanta are exact, so their order does not matter."""

import numpy as np

from ucsim.agents.mdp.priced_lattice import PricedLattice
from ucsim.arrays import Floats, Ints, lean_kernel, plain
from ucsim.model.coupling.requirement_rows import RequirementRows
from ucsim.scenarios.lattice import Lattice


def add_credits(
    requirements: RequirementRows, unit: int, lattice: Lattice, priced: PricedLattice, top: Floats, running: Floats,
    total: Floats, copies: int | None = None,
) -> None:  # fmt: skip
    """A unit's `credits`, from its top and its chance of running by [period, node], to [requirement, period, edge].

    With so many `copies`, they are first rounded to whole numbers. On an edge on which it fails, it gives nothing.
    """
    weights = requirements.room_weights, requirements.running_weights[:, unit].copy()
    _add_credits(
        *weights,
        plain(top),
        plain(running),
        priced.first_edge,
        priced.probability,
        lattice.probability,
        copies or 0,
        total,
    )


@lean_kernel
def add_quanta(output: Floats, by_edge: Floats, copies: int, total: Floats) -> None:
    for t in range(len(total)):
        for e in range(total.shape[1]):
            total[t, e] += copies * np.rint(output[t, e] * by_edge[t, e])


@lean_kernel
def _add_credits(
    room_weight: Floats, running_weight: Floats, top: Floats, running: Floats, first_edge: Ints,
    if_sound: Floats, probability: Floats, copies: int, total: Floats,
) -> None:  # fmt: skip
    for r in range(len(total)):
        for t in range(len(top)):
            for n in range(top.shape[1]):
                credit = room_weight[r] * top[t, n] + running_weight[r] * running[t, n]
                for e in range(first_edge[n], first_edge[n + 1] if credit else 0):
                    share = (
                        1.0 if if_sound[t, e] == probability[t, e] else if_sound[t, e] / max(probability[t, e], 1e-300)
                    )
                    total[r, t, e] += copies * np.rint(credit * share) if copies else credit * share
