"""Egret's generators. Its times are hours, its ramps are MW an hour, and its costs are per hour."""

from math import ceil
from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.formats.peers.entry import Entry, key_list
from ucsim.formats.peers.peer_case import PeerCase
from ucsim.formats.peers.peer_units import Curve, PeerUnit, Polynomial, add_profiled, add_unit, curve_at, price_output

# Labels, results, and what only an AC power flow or an ancillary service would use.
_HARMLESS = key_list("""
    fuel zone area unit_type mbase vg pg qg q_min q_max ramp_q commitment commitment_cost production_cost rg
    headroom fast_start quickstart_capable agc_capable ramp_agc p_min_agc p_max_agc agc_fixed_cost agc_marginal_cost
    supplemental_start supplemental_cost supplemental_non_spinning_capacity supplemental_spinning_capacity
    non_spinning_capacity non_spinning_cost spinning_capacity spinning_cost future_status fuel_cost p_cost
    startup_fuel
""")


def add_generator(peer: PeerCase, generator: Entry) -> None:
    kind, bus = generator.text("generator_type"), peer.bus_of(generator, "bus")
    low, high = generator.series("p_min", 0), generator.series("p_max", 0)
    if kind == "thermal":
        add_unit(peer, generator, _thermal(peer, generator, bus, low, high))
    elif kind in ("renewable", "virtual"):
        unit = PeerUnit(bus, low, high, Polynomial(0, 0, 0))
        price_output(peer, generator, unit, generator.series("p_cost", 0))
        add_profiled(peer, generator, unit)
    else:
        raise generator.error(f"generator_type is {kind!r}, but only thermal, renewable and virtual are known")
    peer.pass_over(generator, _HARMLESS)


def _thermal(peer: PeerCase, generator: Entry, bus: str, low: Floats, high: Floats) -> PeerUnit:
    if any([generator.has("fuel_supply"), generator.has("aux_fuel_supply"), generator.is_set("aux_fuel_capable")]):
        peer.lacks("fuel-limits", generator.name)
    up, down = generator.number("ramp_up_60min"), generator.number("ramp_down_60min")
    hours_up, hours_down = generator.number("min_up_time", 0), generator.number("min_down_time", 0)
    if not (status := generator.number("initial_status")):
        raise generator.error("initial_status is 0; it is the hours on, or the negative hours off")
    curve, fuel = _running_cost(peer, generator)
    unit = PeerUnit(
        bus,
        low,
        high,
        curve,
        age=_age(status, hours_up if status > 0 else hours_down, peer.hours),
        output=generator.number("initial_p_output") if status > 0 else generator.number("initial_p_output", 0),
        status=generator.series("fixed_commitment", np.nan),
        ramps=(up * peer.hours, down * peer.hours),
        startup_limit=_switch_limit(peer, generator, "startup_capacity", low, high, up),
        shutdown_limit=_switch_limit(peer, generator, "shutdown_capacity", low, high, down),
        min_up=ceil(hours_up / peer.hours),
        min_down=ceil(hours_down / peer.hours),
        start_costs=_start_costs(peer, generator, hours_down),
        stop_cost=generator.number("shutdown_cost", 0),
        fuel=fuel,
    )
    _add_curves(peer, generator, unit)
    return unit


def _add_curves(peer: PeerCase, generator: Entry, unit: PeerUnit) -> None:
    """Their MW are free in Egret, so what they cost here comes off the costs of a start and of a stop."""
    up, down = (
        [generator.as_number(key, mw) for mw in generator.items(key, [])[: unit.min_down]]
        for key in ("startup_curve", "shutdown_curve")
    )
    if not (up or down):
        return
    least = float(unit.low.min())
    if isinstance(curve := unit.curve, Polynomial):
        at_least = curve.a * least**2 + curve.b * least + curve.c
    else:
        at_least = float(curve_at(generator, curve, np.array([least]))[0])
    of_start, of_stop = (peer.hours * sum(mw) * at_least / (least or 1) for mw in (up, down))
    is_covered = of_start <= min(unit.start_costs.values()) and of_stop <= unit.stop_cost and not unit.fuel
    is_under_way = 0 < -unit.age < len(down) or generator.number("future_status", 0) > 0
    fits = min(up + down) > 0 and max(up + down) <= least and len(up) + len(down) <= unit.min_down
    if peer.keeps("start-curves", generator.name, is_covered and fits and not is_under_way):
        unit.rules |= {"startup_curve": up[::-1], "shutdown_curve": down}  # Egret counts back from the start
        unit.start_costs = {lag: cost - of_start for lag, cost in unit.start_costs.items()}
        unit.stop_cost -= of_stop
        peer.note(
            "here a start-up curve cannot begin before the horizon, and a stop is cheaper where the horizon's end cuts "
            "its curve",
            generator.name,
        )


def _age(status: float, minimum_hours: float, period_hours: float) -> int:
    """Egret rounds up what is left of the minimum time, so the age is counted back from that."""
    periods = ceil(abs(status) / period_hours)
    if abs(status) < minimum_hours:
        periods = ceil(minimum_hours / period_hours) - ceil((minimum_hours - abs(status)) / period_hours)
    return max(periods, 1) if status > 0 else -periods


def _switch_limit(peer: PeerCase, generator: Entry, key: str, low: Floats, high: Floats, ramp: float) -> float:
    """By default it is half an hour's ramp above the minimum. What lies above the minimum is scaled to the period."""
    limit = generator.series(key) if generator.has(key) else low + ramp / 2
    scaled = low + (limit - low) * peer.hours
    binding = scaled[scaled < high]
    if not len(binding):
        return float(high.max())
    if (np.minimum(binding.max(), high) != np.minimum(scaled, high)).any():
        peer.lacks("varying-ratings", generator.name)
    return float(binding.max())


def _running_cost(peer: PeerCase, generator: Entry) -> tuple[Curve, tuple[Floats, Curve] | None]:
    """A fuel curve comes before a cost curve. It is a fuel here too if its price varies."""
    no_load = peer.steady(generator.series("non_fuel_no_load_cost", 0), "varying-costs", generator.name)
    if not generator.has("p_fuel"):
        return _curve(peer, generator, 1.0, no_load), None
    if np.ptp(price := generator.series("fuel_cost")) == 0:
        return _curve(peer, generator, float(price[0]), no_load), None
    amounts = _curve(peer, generator, 1.0, 0.0)
    is_matched = price.min() >= 0 and not (isinstance(amounts, Polynomial) and amounts.a)
    if peer.keeps("varying-costs", generator.name, is_matched):
        return Polynomial(0, 0, no_load), (price, amounts)
    return _curve(peer, generator, float(price.mean()), no_load), None


def _curve(peer: PeerCase, generator: Entry, factor: float, no_load: float) -> Curve:
    key, kind = ("p_fuel", "fuel_curve_type") if generator.has("p_fuel") else ("p_cost", "cost_curve_type")
    if not generator.has(key):
        peer.note("these units have no cost curve, so they run for nothing", generator.name)
        return Polynomial(0, 0, no_load)
    first, *later = generator.by_period(key, generator.raw(key)) or [generator.raw(key)]
    if any(each != first for each in later):
        peer.lacks("varying-costs", generator.name)
    curve = Entry(first, f"{generator.place}: {key}")
    if curve.text(kind, "piecewise") != "polynomial":
        points = _pairs(curve, "values")
        return [(mw, factor * cost + no_load) for mw, cost in points] or Polynomial(0, 0, no_load)
    terms = curve.entry("values")
    c, b, a = (factor * terms.number(power, 0) for power in "012")
    if terms.unread():
        raise curve.error("a polynomial may have no power above 2")
    return Polynomial(a, b, c + no_load)


def _start_costs(peer: PeerCase, generator: Entry, hours_down: float) -> dict[int, float]:
    """Each is one cost, or pairs of hours off and cost."""
    key = "startup_fuel" if not generator.has("startup_cost") and generator.has("startup_fuel") else "startup_cost"
    factor = peer.steady(generator.series("fuel_cost"), "varying-costs", generator.name) if key == "startup_fuel" else 1
    is_tiered = isinstance(generator.raw(key, 0), list)
    tiers = _pairs(generator, key) if is_tiered else [(hours_down, generator.number(key, 0))]
    fixed = generator.number("non_fuel_startup_cost", 0)
    return {max(round(hours / peer.hours), 1): fixed + factor * cost for hours, cost in tiers}


def _pairs(entry: Entry, key: str) -> list[tuple[float, float]]:
    def pair(values: Any) -> tuple[float, float]:
        if not isinstance(values, list) or len(values) != 2:
            raise entry.error(f"{key} should be a list of pairs of numbers")
        return entry.as_number(key, values[0]), entry.as_number(key, values[1])

    return [pair(values) for values in entry.items(key)]
