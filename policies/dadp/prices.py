"""What DADP's training learns."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.coupling.flow_factors import Limit
from ucsim.policies.dadp.playbook import Playbook
from ucsim.scenarios.lattice import Lattice
from ucsim.sim.dispatch.dispatch_rows import BALANCE


class Steering(NamedTuple):
    """What makes a better policy of some prices. It has no part in a bound."""

    charges: Floats | None = None
    """Extra costs of running by [unit, period, node], which round a lumpy fleet."""
    expected_charge: Floats | None = None
    """Their expected total by [period, node]. It is no real cost, so values leave it out."""
    regime_charges: Floats | None = None
    """By [unit, period, regime chosen, node], on a `RegimeLattice`. They hold the payments for demand."""
    regime_odds: Floats | None = None
    """With those, by [period, regime, node]: the chance that the other units give to each choice of the large one."""
    dispatch_band: float = 0.0
    """Above zero, the values foresee commitment control, as `AgentPrices` says."""
    fits_flows: bool = False
    """Under commitment control: whether the plants' MW are optimised, or are just the mean of full control's."""
    playbook: Playbook | None = None
    """For a tiny case: the best decisions, which the policy takes wherever it is in one of their states."""


@dataclass(frozen=True)
class Prices:
    """The value tables follow from it in one backward pass."""

    lattice: Lattice
    rows: Floats
    """Per MWh by [row of `PricedRows`, period, edge]."""
    limits: tuple[Limit, ...] = ()
    """The lines' limits that have a row."""
    steering: Steering = field(default_factory=Steering)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "steering" not in state:  # an earlier release pickled it
            rows = state["energy"][None] if state.get("rows") is None else state["rows"]
            steering = Steering(**{key: state[key] for key in Steering._fields if key in state})
            state = vars(Prices(state["lattice"], rows, state.get("limits", ()), steering))
        vars(self).update(state)

    @property
    def energy(self) -> Floats:
        """By [period, edge]. On a network, it is the mean price that the loads pay."""
        return np.asarray(self.rows[BALANCE])

    def steered(self, **changes: Any) -> "Prices":
        return replace(self, steering=self.steering._replace(**changes))

    def along(self, path: Ints, available: Bools | None = None) -> Floats:
        """The price in each period of a path of demand states, with the units' availability by [period, unit]."""
        return np.asarray(self.energy[np.arange(len(path)), self.lattice.along(path, available)])
