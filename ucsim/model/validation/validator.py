"""Checks a schedule against a case and prices it.

Plain Python over the case's raw fields. It shares no logic with the simulator or the solvers, so that it
can catch their faults. Messages count periods from 0, as files do.
"""

from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass
from operator import sub

from ucsim.model.case import Case
from ucsim.model.costs.sizes import Sizes
from ucsim.model.fields import in_period
from ucsim.model.schedule import Schedule
from ucsim.model.tiers import ImbalanceTier
from ucsim.model.validation.line_checks import network_faults, range_faults
from ucsim.model.validation.plant_checks import storage_faults, valley_faults
from ucsim.model.validation.requirement_checks import held_shape_faults, holding_faults, shortfalls, with_all_reserve_up
from ucsim.model.validation.rule_checks import rule_faults
from ucsim.model.validation.unit_checks import amounts_burnt, unit_cost, unit_faults

_UNIT_SLACK = 1e-6  # of the unit's maximum, or of a typical unit's if that is more
_SYSTEM_SLACK = 1e-5  # of a typical unit's maximum
_COST_SLACK = 1e-6  # of the cost


@dataclass(frozen=True)
class Verdict:
    violations: list[str]
    cost: float | None
    """None when the schedule does not have the case's units, periods and states."""


def validate(case: Case, schedule: Schedule) -> Verdict:
    """The rules that the schedule breaks, and its cost.

    A schedule that carries `demand` is a simulated trajectory. It need hold reserve only where that has a price, and
    the shut-down limit does not cap its reserve.
    """
    if shape_faults := list(_shape_faults(case, schedule)):
        return Verdict(shape_faults, None)
    sizes = Sizes.of(case)
    if state_faults := list(_state_faults(case, schedule, sizes)):
        return Verdict(state_faults, None)
    cost = 0.0
    violations = list(_renewable_faults(case, schedule, sizes))
    for name, unit in case.thermal_generators.items():
        unit_slack = _UNIT_SLACK * max(unit.power_output_maximum, sizes.mw)
        faults = unit_faults(
            unit, with_all_reserve_up(case, schedule, name), unit_slack, is_trajectory=schedule.demand is not None
        )
        faults += rule_faults(unit, schedule.units[name], unit_slack, case.period_hours)
        violations += [f"unit {name!r}, period {period}: {fault}" for period, fault in sorted(faults)]
        cost += unit_cost(unit, schedule.units[name], case.period_hours)
        if unit.fuel:
            fuel = case.fuels[unit.fuel.name]
            for t, amount in enumerate(amounts_burnt(unit, schedule.units[name], case.period_hours)):
                cost += amount * (in_period(fuel.price, t) + fuel.co2 * in_period(case.co2_price, t))
    for name, valley in case.hydro_valleys.items():
        water_faults, water_cost = valley_faults(valley, schedule.valleys[name], sizes)
        violations += [f"valley {name!r}, {fault}" for fault in water_faults]
        cost += water_cost
    for name, storage in case.storage.items():
        energy_faults, energy_cost = storage_faults(storage, schedule.storage[name], sizes)
        violations += [f"storage {name!r}, {fault}" for fault in energy_faults]
        cost += energy_cost
    outputs = _outputs(case, schedule)
    slack = _SYSTEM_SLACK * sizes.mw
    for name, market in case.markets.items():
        violations += range_faults(f"market {name!r}", market.minimum, market.maximum, schedule.markets[name], slack)
        cost += case.period_hours * sum(mw * in_period(market.price, t) for t, mw in enumerate(schedule.markets[name]))
    if case.network and not ran_on_one_bus(case, schedule):
        injections = [(bus, mw) for (_, bus), mw in zip(case.buses(), outputs, strict=True)]
        demand = schedule.demand or case.demand
        line_faults, overload_cost = network_faults(case.network, demand, injections, schedule, slack)
        violations += line_faults
        cost += case.period_hours * overload_cost
    balance_faults, imbalance_cost = _balance(case, schedule, outputs, slack)
    reserve_faults, reserve_cost = _reserve(case, schedule, slack)
    violations += [*balance_faults, *reserve_faults, *holding_faults(case, schedule, slack)]
    lacking = shortfalls(case, schedule, dict(zip((name for name, _ in case.buses()), outputs, strict=True)))
    shortfall_cost = sum(case.period_hours * _tiered(case.requirements[name].shortfall, mw) for name, mw in lacking)
    cost += imbalance_cost + reserve_cost + shortfall_cost
    if schedule.cost is not None and abs(schedule.cost - cost) > _COST_SLACK * abs(cost) + sizes.negligible_cost:
        violations.append(f"the stated cost is {schedule.cost:.12g}, but the schedule costs {cost:.12g}")
    return Verdict(violations, cost)


def ran_on_one_bus(case: Case, schedule: Schedule) -> bool:
    """Whether it is a stored run that left the case's network out, as those of the first release all do."""
    names_network = schedule.on_network or schedule.buses is not None or schedule.line_flows is not None
    return case.network is not None and None not in (schedule.demand, schedule.policy) and not names_network


def _outputs(case: Case, schedule: Schedule) -> list[tuple[float, ...]]:
    """The MW by period of every unit, valley, storage, market and renewable, in the order of `Case.buses`."""
    stores = [schedule.storage[name] for name in case.storage]
    return [
        *(schedule.units[name].mw for name in case.thermal_generators),
        *(schedule.valleys[name].mw for name in case.hydro_valleys),
        *(tuple(map(sub, store.discharge, store.charge)) for store in stores),
        *(schedule.markets[name] for name in case.markets),
        *(schedule.renewables[name] for name in case.renewable_generators),
    ]


def _balance(case: Case, schedule: Schedule, outputs: list[tuple[float, ...]], slack: float) -> tuple[list[str], float]:
    """The faults and the cost of imbalance. It is a cost if the case gives it a price, and otherwise a fault."""
    faults, cost = [], 0.0
    for t, demand in enumerate(schedule.demand or case.demand):
        supply = sum(series[t] for series in outputs)
        shortage, surplus = max(demand - supply, 0.0), max(supply - demand, 0.0)
        if schedule.buses:
            shortage = sum(bus.shed[t] for bus in schedule.buses.values())
            surplus = sum(bus.dump[t] for bus in schedule.buses.values())
        if case.imbalance and schedule.band_mw is None:
            per_hour = _tiered(case.imbalance.shortage, shortage) + _tiered(case.imbalance.surplus, surplus)
            cost += case.period_hours * per_hour
        elif abs(demand - supply) > slack + (schedule.band_mw or 0.0):
            faults.append(f"period {t}: supply is {supply:.9g} MW, but demand is {demand:.9g} MW")
        elif schedule.buses and max(shortage, surplus) > slack:
            faults.append(f"period {t}: {shortage:.6g} MW are shed and {surplus:.6g} MW dumped, which has no price")
    return faults, cost


def _reserve(case: Case, schedule: Schedule, slack: float) -> tuple[list[str], float]:
    """The faults and the cost of missing reserve. It is a cost if it has a price, and otherwise a fault in a plan."""
    tiers = case.imbalance.reserve if case.imbalance else None
    faults, cost = [], 0.0
    for t, required in enumerate(case.reserves or ()):
        held = sum(unit.reserve[t] for unit in schedule.units.values() if unit.reserve)
        if tiers:
            cost += case.period_hours * _tiered(tiers, max(required - held, 0.0))
        elif schedule.demand is None and held < required - slack:
            faults.append(f"period {t}: reserve is {held:.9g} MW of {required:.9g} MW required")
    return faults, cost


def _shape_faults(case: Case, schedule: Schedule) -> Iterator[str]:
    """Names that are in only one of the case and the schedule, and series of the wrong length."""
    buses, lines = (case.network.buses.keys(), case.network.lines.keys()) if case.network else ((), ())
    links = case.network.links.keys() if case.network and not ran_on_one_bus(case, schedule) else ()
    for kind, wanted, given in (
        ("unit", case.thermal_generators.keys(), schedule.units.keys()),
        ("renewable", case.renewable_generators.keys(), schedule.renewables.keys()),
        ("valley", case.hydro_valleys.keys(), schedule.valleys.keys()),
        ("storage", case.storage.keys(), schedule.storage.keys()),
        ("market", case.markets.keys(), schedule.markets.keys()),
        ("link", links, schedule.link_flows.keys()),
        ("bus", buses if schedule.buses is not None else (), (schedule.buses or {}).keys()),
        ("line", lines if schedule.line_flows is not None else (), (schedule.line_flows or {}).keys()),
        *(
            ("reservoir", valley.reservoirs.keys(), schedule.valleys[name].reservoirs.keys())
            for name, valley in case.hydro_valleys.items()
            if name in schedule.valleys
        ),
    ):
        yield from (f"{kind} {name!r} is missing from the schedule" for name in wanted if name not in given)
        yield from (f"{kind} {name!r} is not in the case" for name in given if name not in wanted)
    yield from held_shape_faults(case, schedule)
    for label, series in _labelled_series(schedule):
        if series is not None and len(series) != case.time_periods:
            yield f"{label} has {len(series)} periods, but the case has {case.time_periods}"


def _labelled_series(schedule: Schedule) -> Iterator[tuple[str, Sized | None]]:
    for name, unit in schedule.units.items():
        yield from ((f"unit {name!r}: {key}", series) for key, series in unit)
    for name, mw in schedule.renewables.items():
        yield f"renewable {name!r}", mw
    for name, mw in schedule.markets.items():
        yield f"market {name!r}", mw
    for name, store in schedule.storage.items():
        yield from ((f"storage {name!r}: {key}", series) for key, series in store)
    for name, bus in (schedule.buses or {}).items():
        yield from ((f"bus {name!r}: {key}", series) for key, series in bus)
    for name, flow in (schedule.line_flows or {}).items():
        yield f"line {name!r}", flow
    for name, flow in schedule.link_flows.items():
        yield f"link {name!r}", flow
    for name, valley in schedule.valleys.items():
        yield f"valley {name!r}: mw", valley.mw
        for reservoir, flows in valley.reservoirs.items():
            yield from ((f"reservoir {reservoir!r}: {key}", series) for key, series in flows)
    yield "demand", schedule.demand
    yield "states", schedule.states


def _state_faults(case: Case, schedule: Schedule, sizes: Sizes) -> Iterator[str]:
    """A trajectory must name the states that its renewables depend on, and have those states' demand."""
    if schedule.states is None:
        if schedule.demand is not None:
            for name in case.uncertain_renewables()[:1]:
                yield f"renewable {name!r} has levels, so a trajectory needs states"
        return
    if case.demand_chain is None or schedule.demand is None:
        yield "states belong in a trajectory, with demand, of a case that has a demand_chain"
        return
    for t, (state, demand) in enumerate(zip(schedule.states, schedule.demand, strict=True)):
        levels = case.demand_chain.levels[t]
        if state >= len(levels):
            yield f"period {t}: the state is {state}, but there are {len(levels)} states, from 0"
        elif abs(demand - levels[state]) > _SYSTEM_SLACK * sizes.mw:
            yield f"period {t}: demand is {demand:.9g} MW, but state {state} has {levels[state]:.9g} MW"


def _renewable_faults(case: Case, schedule: Schedule, sizes: Sizes) -> Iterator[str]:
    for name, unit in case.renewable_generators.items():
        for t, mw in enumerate(schedule.renewables[name]):
            low, high = unit.power_output_minimum[t], unit.power_output_maximum[t]
            if unit.levels and schedule.states:
                high = unit.levels[t][schedule.states[t]]
                low = min(low, high)
            slack = _UNIT_SLACK * max(high, sizes.mw)
            if not low - slack <= mw <= high + slack:
                yield f"renewable {name!r}, period {t}: output is {mw:.7g} MW, outside {low:g} to {high:g} MW"


def _tiered(tiers: Sequence[ImbalanceTier], mw: float) -> float:
    """The cost per hour of this much imbalance, which fills the tiers in order."""
    cost = 0.0
    for tier in tiers:
        taken = mw if tier.mw is None else min(mw, tier.mw)
        cost += taken * tier.cost
        mw -= taken
    return cost
