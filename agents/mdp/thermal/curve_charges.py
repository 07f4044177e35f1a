"""A unit's start-up and shut-down curves in its sub-MDP.

Once a start is ordered or a unit stops, only a failure changes what its curve will give. So the curve's expected cost
less revenue is a charge on that decision, by period and node, and the sub-MDP needs no further state.
"""

from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.priced_lattice import PricedLattice
from ucsim.arrays import Floats
from ucsim.model.feasibility.operating_rules import curve_price
from ucsim.model.unit import ThermalUnit


class CurveCharges(NamedTuple):
    """Each curve is the expected MW by periods since its decision, given that the unit works in the first."""

    after_order: Floats
    after_stop: Floats
    pending: Floats
    """That of a start which was ordered before the first period."""
    cost: Floats
    """Of a MW for a period, by [period, 1]."""

    @staticmethod
    def of(unit: ThermalUnit, periods: int, hours: float, premium: Floats | float = 0.0) -> "CurveCharges | None":
        """`premium` is on an hour's fuel at the minimum, by period."""
        if not unit.has_curves:
            return None
        works = 1 - unit.outage.failure if unit.outage else 1.0
        ordered = np.pad(np.array(unit.startup_curve), (unit.notice - len(unit.startup_curve), 0))
        left = unit.start_pending_t0 - 1
        pending = works * ordered[len(ordered) - left :] if 0 < left < periods else np.zeros(0)

        def expected(mw: Floats) -> Floats:
            return np.asarray(mw * works ** np.arange(len(mw)))[:periods]

        after_stop = expected(np.array(unit.shutdown_curve))
        price = np.reshape(curve_price(unit) + premium / unit.power_output_minimum, (-1, 1))
        return CurveCharges(expected(ordered), after_stop, expected(pending), hours * price)

    def charged(self, lattice: PricedLattice) -> PricedLattice:
        """The lattice with this unit's charges."""
        return lattice._replace(
            order_charge=self._charge(lattice, self.after_order), stop_charge=self._charge(lattice, self.after_stop)
        )

    def pending_value(self, lattice: PricedLattice) -> float:
        return float(self._charge(lattice, self.pending)[0, lattice.root])

    def output(self, lattice: PricedLattice, orders: Floats, stops: Floats) -> Floats:
        """Probability times MW by [period, node], given the probability of each decision there."""
        at_root, total = np.zeros(orders.shape), np.zeros(orders.shape)
        at_root[0, lattice.root] = 1.0
        into_node = np.eye(orders.shape[1])[lattice.head]
        for curve, mass in ((self.after_order, orders), (self.after_stop, stops), (self.pending, at_root)):
            for mw in curve:
                total += mw * mass
                mass = np.vstack([0 * mass[0], (mass[:, lattice.tail] * lattice.probability)[:-1] @ into_node])
        return total

    def _charge(self, lattice: PricedLattice, curve: Floats) -> Floats:
        """By [period, column]. A curve holds no reserve, so it earns the whole price of energy."""

        net = self.cost - lattice.at_nodes(lattice.price) - lattice.room_price
        net += lattice.bottom_price if len(lattice.bottom_price) else 0.0
        charge = np.zeros(net.shape)
        for mw in curve:
            charge += mw * net
            net = lattice.at_nodes(np.vstack([net[1:], 0 * net[0]])[:, lattice.head])
        return charge
