"""Who can give toward a requirement: the thermal units, then the valleys, the storages, the markets and the sites.

A site is the renewables at one bus that have the same weights, not all zero. It is an offer of its own.
"""

from dataclasses import dataclass, replace

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.case import Case
from ucsim.model.coupling.bus_offers import MarketOffers


@dataclass(frozen=True)
class Sites:
    members: tuple[tuple[str, ...], ...]
    bus: Ints
    forecast: Floats
    """MW by [period, site and then bus, least or most]. A bus has its renewables that are in no site."""
    takes_rest: Ints
    """By bus: which of those has what the others leave of the bus's total. It is the uncertain one, if any is."""

    @staticmethod
    def of(case: Case) -> "Sites | None":
        renewables, buses = case.renewable_generators, len(case.network.buses) if case.network else 1
        at = dict(zip(renewables, case.bus_numbers(unit.bus for unit in renewables.values()), strict=True))
        members: dict[tuple[int, tuple[float, ...]], list[str]] = {}
        for name in renewables if case.requirements else ():
            if any(weights := case.weights_of(name)):
                members.setdefault((at[name], weights), []).append(name)
        if not members:
            return None
        site_of = {name: site for site, names in enumerate(members.values()) for name in names}
        forecast, takes_rest = np.zeros((case.time_periods, len(members) + buses, 2)), len(members) + np.arange(buses)
        for name, unit in sorted(renewables.items(), key=lambda each: each[1].levels is not None):
            takes_rest[at[name]] = place = site_of.get(name, len(members) + at[name])
            forecast[:, place] += np.column_stack([unit.power_output_minimum, unit.power_output_maximum])
        return Sites(tuple(map(tuple, members.values())), np.array([bus for bus, _ in members]), forecast, takes_rest)

    def __len__(self) -> int:
        return len(self.members)

    def during(self, periods: slice) -> "Sites":
        return replace(self, forecast=self.forecast[periods])

    def split(self, period: int | Ints, by_bus: Floats) -> tuple[Floats, Floats]:
        """From MW by [outcome, bus, least or most]: the same by site, and what is left by bus."""
        bus = np.append(self.bus, np.arange(len(self.takes_rest)))
        mw = np.broadcast_to(self.forecast[period], (len(by_bus), len(bus), 2)).copy()
        mw[:, self.takes_rest] = 0.0
        at_bus = np.equal.outer(np.arange(len(self.takes_rest)), bus).astype(float)
        known = at_bus @ mw
        # A drill may give less than even the certain ones were to.
        mw *= np.divide(by_bus, known, out=np.ones(known.shape), where=known > by_bus)[:, bus]
        mw[:, self.takes_rest] = (by_bus - known).clip(0)
        mw[..., 0] = mw.min(axis=2)
        return mw[:, : len(self)], mw[:, len(self) :]

    def left_out_of(self, case: Case) -> Case:
        weighed = {name for names in self.members for name in names}
        others = {name: unit for name, unit in case.renewable_generators.items() if name not in weighed}
        return case.model_copy(update={"renewable_generators": others, "requirements": {}})

    def shared_out(self, case: Case, mw: Floats) -> dict[str, list[float]]:
        """From MW by [site, period] to each member's, which share the curtailment pro rata."""
        outputs: dict[str, list[float]] = {}
        for names, used in zip(self.members, mw, strict=True):
            least, most = member_ranges(case, names)
            room = (most - least).sum(axis=0)
            share = np.divide(used - least.sum(axis=0), room, out=np.zeros(len(room)), where=room > 0).clip(0, 1)
            outputs |= dict(zip(names, (least + share * (most - least)).tolist(), strict=True))
        return outputs


def member_ranges(case: Case, names: tuple[str, ...]) -> Floats:
    """MW by [least or most, renewable, period]."""
    units = [case.renewable_generators[name] for name in names]
    return np.array([[unit.power_output_minimum for unit in units], [unit.power_output_maximum for unit in units]])


def provider_names(case: Case) -> list[tuple[str, ...]]:
    sites, kinds = Sites.of(case), (case.thermal_generators, case.hydro_valleys, case.storage, case.markets)
    return [*((name,) for kind in kinds for name in kind), *(sites.members if sites else ())]


def provider_ranges(case: Case) -> Floats:
    """Their ratings, by [least or most, period, provider]."""
    ratings = [(unit.power_output_minimum, unit.power_output_maximum) for unit in case.units]
    for valley in case.hydro_valleys.values():
        lakes = valley.reservoirs.values()
        pumping = sum(lake.pump.mw for lake in lakes if lake.pump)
        ratings.append((-pumping, sum(lake.turbine[-1].mw for lake in lakes if lake.turbine)))
    ratings += [(-store.charge_maximum, store.discharge_maximum) for store in case.storage.values()]
    parts = [np.tile(np.transpose(ratings)[:, None], (1, case.time_periods, 1)), np.array(MarketOffers.of(case)[:2])]
    if sites := Sites.of(case):
        parts.append(sites.forecast[:, : len(sites)].transpose(2, 0, 1))
    return np.concatenate(parts, axis=2)


def unit_ramps(case: Case) -> Floats:
    """MW a minute, by [up or down, period, unit]."""
    ramps = np.empty((2, case.time_periods, len(case.thermal_generators)))
    for i, unit in enumerate(case.thermal_generators.values()):
        limits = unit.period_limits
        ramps[0, :, i] = (limits and limits.ramp_up) or unit.ramp_up_limit
        ramps[1, :, i] = (limits and limits.ramp_down) or unit.ramp_down_limit
    return ramps / (60 * case.period_hours)
