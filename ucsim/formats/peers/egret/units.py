"""Egret's generators. Its times are hours, its ramps are MW an hour, and its costs are per hour."""

from math import ceil
from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.formats.peers.entry import Entry
from ucsim.formats.peers.peer_case import PeerCase
from ucsim.formats.peers.peer_units import Curve, PeerUnit, Polynomial, add_profiled, add_unit, curve_at, price_output


def add_generator(peer: PeerCase, generator: Entry, base_mva: float) -> None:
    kind, bus = generator.text("generator_type"), peer.bus_of(generator, "bus")
    low, high = generator.series("p_min", 0), generator.series("p_max", 0)
    if kind == "thermal":
        add_unit(peer, generator, _thermal(peer, generator, bus, low, high, base_mva))
    elif kind in ("renewable", "virtual"):
        unit = PeerUnit(bus, low, high, Polynomial(0, 0, 0))
        price_output(peer, generator, unit, generator.series("p_cost", 0))
        add_profiled(peer, generator, unit)
    else:
        raise generator.error(f"generator_type is {kind!r}, but only thermal, renewable and virtual are known")


def _thermal(peer: PeerCase, generator: Entry, bus: str, low: Floats, high: Floats, base_mva: float) -> PeerUnit:
    up, down = generator.number("ramp_up_60min"), generator.number("ramp_down_60min")
    hours_up, hours_down = generator.number("min_up_time", 0), generator.number("min_down_time", 0)
    if not (status := generator.number("initial_status")):
        raise generator.error("initial_status is 0; it is the hours on, or the negative hours off")
    curve, fuel = _running_cost(peer, generator, low, high)
    unit = PeerUnit(
        bus,
        low,
        high,
        curve,
        is_on=status > 0,
        age=_age(status, hours_up if status > 0 else hours_down, peer.hours),
        output=generator.number("initial_p_output") if status > 0 else 0.0,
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
    if unit.is_on:
        unit.may_stop_at_once = _may_stop_at_once(peer, generator, unit, down, 1.0)
        if unit.may_stop_at_once != _may_stop_at_once(peer, generator, unit, down, base_mva):
            peer.differs(
                "Egret 0.6 takes initial_p_min and initial_shutdown_capacity as per unit, not MW", generator.name
            )
    elif (
        len(unit.start_costs) > 1
        and unit.age <= max(unit.start_costs)
        and unit.age != (round(-status / peer.hours) or -1)
    ):
        peer.differs(
            "Egret rounds these units' hours off in one way for a start's cost, and another for its time",
            generator.name,
        )
    locked = max((unit.min_up if unit.is_on else unit.min_down) - unit.age, 0)
    if unit.status is not None and (unit.status[:locked] == (not unit.is_on)).any():
        peer.differs("a fixed_commitment may overrule these units' minimum times there", generator.name)
    _add_curves(peer, generator, unit)
    return unit


def _may_stop_at_once(peer: PeerCase, generator: Entry, unit: PeerUnit, ramp: float, scale: float) -> bool:
    """A limit of its own holds for a stop in the first period, unless the usual ones could not bind.

    Its two figures count `scale` MW each.
    """
    output, least = unit.output or 0.0, float(unit.low[0])
    usual = generator.series("shutdown_capacity")[0] if generator.has("shutdown_capacity") else least + ramp / 2
    if output <= min(least + peer.hours * min(ramp, usual - least), unit.high[0]):
        return True
    least, limit = (
        scale * generator.number(key) if generator.has(key) else default
        for key, default in (("initial_p_min", least), ("initial_shutdown_capacity", usual))
    )
    return bool(output <= least + peer.hours * (limit - least))


def _add_curves(peer: PeerCase, generator: Entry, unit: PeerUnit) -> None:
    """Their MW are free in Egret, so what they cost here comes off the costs of a start and of a stop.

    Egret keeps a curve as a set, in which a repeated value counts once.
    """
    up, down = (
        list(dict.fromkeys(generator.as_number(key, mw) for mw in generator.items(key, [])[: unit.min_down]))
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
    is_under_way = (not unit.is_on and unit.age < len(down)) or generator.number("future_status", 0) > 0
    fits = min(up + down) > 0 and max(up + down) <= least and len(up) + len(down) <= unit.min_down
    if not peer.keeps("start-curves", generator.name, fits and not is_under_way):
        return
    if unit.fuel or of_start > min(unit.start_costs.values()) or of_stop > unit.stop_cost:
        peer.differs(
            "these units' curves are free there, and cost more here than their starts or stops", generator.name
        )
    if up and not unit.is_on and unit.min_down - unit.age < len(up):
        peer.differs("a start-up curve cannot begin here before the first period", generator.name)
    if any(product.needed.any() for product in peer.spinning):
        peer.differs("the MW of these units' curves count against the reserve there", generator.name)
    if len(down) > 1:
        peer.differs("a stop is cheaper here if the last period cuts its curve", generator.name)
    unit.rules |= {"startup_curve": up[::-1], "shutdown_curve": down}  # Egret counts back from the start
    unit.start_costs = {lag: max(cost - of_start, 0.0) for lag, cost in unit.start_costs.items()}
    unit.stop_cost -= min(of_stop, max(unit.stop_cost, 0.0))


def _age(status: float, minimum_hours: float, period_hours: float) -> int:
    """Egret rounds up what is left of the minimum time, so the age is counted back from that."""
    periods = ceil(abs(status) / period_hours)
    if abs(status) < minimum_hours:
        periods = ceil(minimum_hours / period_hours) - ceil((minimum_hours - abs(status)) / period_hours)
    return periods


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


def _running_cost(
    peer: PeerCase, generator: Entry, low: Floats, high: Floats
) -> tuple[Curve, tuple[Floats, Curve] | None]:
    """A fuel curve comes before a cost curve. It is a fuel here too if its price varies."""

    def curve(factor: float, no_load: float) -> Curve:
        return _in_two_pieces(peer, generator, _curve(peer, generator, factor, no_load), low, high)

    no_load = peer.steady(generator.series("non_fuel_no_load_cost", 0), "varying-costs", generator.name)
    if not generator.has("p_fuel"):
        return curve(1.0, no_load), None
    if np.ptp(price := generator.series("fuel_cost")) == 0:
        return curve(float(price[0]), no_load), None
    if peer.keeps("varying-costs", generator.name, price.min() >= 0):
        return Polynomial(0, 0, no_load), (price, curve(1.0, 0.0))
    return curve(float(price.mean()), no_load), None


def _in_two_pieces(peer: PeerCase, generator: Entry, curve: Curve, low: Floats, high: Floats) -> Curve:
    """Egret cuts a quadratic cost at the middle of the unit's range."""
    if not isinstance(curve, Polynomial) or not curve.a:
        return curve
    if np.ptp(low) or np.ptp(high):
        peer.differs("Egret cuts these units' quadratic costs anew for each period's limits", generator.name)
    return [(mw, float(np.polyval(curve, mw))) for mw in np.linspace(low.min(), high.max(), 3).tolist()]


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
    if terms.other_keys(("0", "1", "2")):
        raise curve.error("a polynomial may have no power above 2")
    return Polynomial(a, b, c + no_load)


def _start_costs(peer: PeerCase, generator: Entry, hours_down: float) -> dict[int, float]:
    """Each is one cost, or pairs of hours off and cost."""
    key = "startup_fuel" if not generator.has("startup_cost") and generator.has("startup_fuel") else "startup_cost"
    factor = peer.steady(generator.series("fuel_cost"), "varying-costs", generator.name) if key == "startup_fuel" else 1
    is_tiered = isinstance(generator.raw(key, 0), list)
    tiers = _pairs(generator, key) if is_tiered else [(hours_down, generator.number(key, 0))]
    fixed = generator.number("non_fuel_startup_cost", 0)
    by_lag = {max(round(hours / peer.hours), 1): fixed + factor * cost for hours, cost in tiers}
    if len(by_lag) < len(tiers):
        peer.differs("these units have tiers of start costs that begin in the same period", generator.name)
    return by_lag


def _pairs(entry: Entry, key: str) -> list[tuple[float, float]]:
    def pair(values: Any) -> tuple[float, float]:
        if not isinstance(values, list) or len(values) != 2:
            raise entry.error(f"{key} should be a list of pairs of numbers")
        return entry.as_number(key, values[0]), entry.as_number(key, values[1])

    return [pair(values) for values in entry.items(key)]
