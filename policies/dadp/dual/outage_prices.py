"""Prices that also depend on which large units are broken. docs/explanation/outage-prices.md has the method."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.formulation.fleet import Fleet
from ucsim.model.case import Case
from ucsim.model.coupling.residual import imbalance_prices
from ucsim.policies.dadp.dual.pricer import COARSE, FINE, Pricer, work_of
from ucsim.scenarios.conditions import net_demand
from ucsim.scenarios.lattice import Lattice
from ucsim.scenarios.outage_patterns import OutagePatterns
from ucsim.scenarios.watched_units import large_groups, outage_patterns
from ucsim.sim.dispatch.dispatch_rows import BALANCE

# A pass takes about as many times longer as there are moves between patterns. These hold at an effort of 1.
_USUAL_MOVES, _MOST_MOVES = 32, 256
_QUICK_WORK, _MOST_WORK = 1e5, 1e8  # of a pass, as `Pricer.work` counts it
_RATES = np.geomspace(0.35, 0.015, 50)
_WARM_RATES = np.geomspace(0.07, 0.015, 15)
_TRIP_PRICE = 0.6  # a first guess for the period of the largest trip, as a share of the price of shortage
_MOST_NAMED = 6
_LARGEST_ABOVE = (
    0.1  # a share of mean demand. In the dual, running units' headroom covers a smaller trip almost for free
)


class Watch(NamedTuple):
    patterns: OutagePatterns | None
    note: str
    """For the user: whose outages the prices know of, or why they know of none. Empty if no large unit can fail."""


def chosen_watch(case: Case, lattice: Lattice, effort: int) -> Watch:
    """For a training. `lattice` follows demand alone."""
    if lattice.rule != "transition":
        return watch_within(case, 0, f"that needs prices by transition, and these are by {lattice.rule}")
    scale, work = max(effort, 0.5), work_of(case, lattice)
    moves = min(scale * np.clip(_QUICK_WORK / work, _USUAL_MOVES, _MOST_MOVES), scale**2 * _MOST_WORK / work)
    return watch_within(case, int(moves), "following their outages takes more work than this effort allows", effort)


def watch_within(case: Case, most_moves: int, why_not: str, effort: int = 1) -> Watch:
    """With at most so many moves between patterns."""
    mean_demand, least_share = float(np.abs(case.demand).mean()), _LARGEST_ABOVE / max(effort, 1)
    groups = large_groups(case, mean_demand)
    if not groups:
        return Watch(None, "")
    if max(group.mw for group in groups) <= least_share * mean_demand:
        why_not = f"none that can fail is above {least_share:.0%} of mean demand, so that would gain little"
    elif patterns := outage_patterns(groups, case.time_periods, most_moves):
        return Watch(patterns, f"Prices also depend on the outages of {_names(case, patterns)}.")
    return Watch(None, f"Prices do not depend on which large units are broken: {why_not}.")


def is_quick(pricer: Pricer, lattice: Lattice) -> bool:
    """Whether passes on this lattice are cheap enough to take as many as without outages."""
    return lattice.patterns is None or pricer.work(lattice) <= _QUICK_WORK


def outage_prices(pricer: Pricer, lattice: Lattice, plain: Floats, start: Floats | None = None) -> Floats:
    """Prices on a lattice with patterns of outages, from those that are best without, or from a nearer `start`."""
    if start is not None and not is_quick(pricer, lattice):
        return pricer.averaged_ascent(lattice, start, _WARM_RATES)
    prices = first_outage_prices(pricer.case, lattice, pricer.rows.widened(plain))
    if is_quick(pricer, lattice):
        return pricer.climb(lattice, pricer.climb(lattice, prices, COARSE, 0.35, 0.1), FINE, 0.1, 0.005)
    return pricer.averaged_ascent(lattice, prices, _RATES)


def first_outage_prices(case: Case, lattice: Lattice, plain: Floats) -> Floats:
    """The plain prices, raised by the merit order for the MW that break, and by more in the period of a trip."""
    patterns, fleet, shortage = lattice.patterns, Fleet.of(case), imbalance_prices(case).shortage[-1].cost
    assert patterns is not None and lattice.last_pattern is not None
    net = net_demand(lattice.demand.conditions)[:, lattice.state]
    broken, broken_before = patterns.broken_mw[lattice.pattern], patterns.broken_mw[lattice.last_pattern[lattice.tail]]

    at_first = patterns.broken_mw[lattice.last_pattern[lattice.root]]

    def merit_price(mw: Floats) -> Floats:
        return np.where(mw > fleet.units["maximum"].sum(), shortage, fleet.merit_order_prices(mw))

    lost_share = ((broken - broken_before) / max(group.mw for group in patterns.groups)).clip(0, 1)
    prices = lattice.prices_from_coarser(lattice.without_outages(), plain)
    energy = prices[BALANCE]
    rise = merit_price(net + broken) - merit_price(net + at_first) + _TRIP_PRICE * shortage * lost_share
    energy[:] = (energy + rise).clip(np.minimum(energy, 0.0), np.maximum(energy, shortage))
    return prices


def _names(case: Case, patterns: OutagePatterns) -> str:
    units = sorted(patterns.units.tolist(), key=lambda unit: -case.units[unit].power_output_maximum)
    names = [list(case.thermal_generators)[unit] for unit in units]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more large units"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
