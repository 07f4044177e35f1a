"""PyPSA's generators and storage units. Limits and ramps are shares of `p_nom`, and times count snapshots."""

from dataclasses import replace
from math import inf

import numpy as np

from ucsim.arrays import Floats
from ucsim.formats.peers.entry import Entry
from ucsim.formats.peers.peer_case import PeerCase
from ucsim.formats.peers.peer_storage import NEVER_AT_ONCE, add_reservoir, add_storage
from ucsim.formats.peers.peer_units import LONG_AGO, PeerUnit, Polynomial, add_profiled, add_unit, price_output
from ucsim.model.limits import MOST_UNITS

_AMPLE_MW = 1e30  # in place of an infinite size, of which no share is 0
_SWITCHES = {"ramp_limit_up": "ramp_limit_start_up", "ramp_limit_down": "ramp_limit_shut_down"}


def capacity(peer: PeerCase, entry: Entry, key: str) -> float:
    """It may be infinite."""
    if entry.is_set(f"{key}_extendable"):
        peer.lacks("expansion", entry.name)
        if entry.has(f"{key}_opt"):
            return entry.number(f"{key}_opt")
    elif not entry.has(key) and not entry.has("type"):
        peer.note(f"these have no {key}, so their capacity is 0", entry.name)
    return entry.number(key, inf) if entry.has(key) else 0.0


def set_points(peer: PeerCase, entry: Entry, zero_is_set: bool) -> Floats:
    """By period, with NaN where the output is free. What they meant in a version that wrote 0 for none has varied."""
    fixed = entry.series("p_set", np.nan)
    is_set = np.isfinite(fixed).any() if zero_is_set else np.nan_to_num(fixed).any()
    return fixed if is_set and peer.keeps("set-points", entry.name, zero_is_set) else np.full(peer.periods, np.nan)


def load_shedding(peer: PeerCase, generators: list[Entry]) -> list[Entry]:
    """The generators that `add_load_shedding` makes, if they let every load be shed at one price. It is then ours."""
    found = [each for each in generators if each.text("carrier", "").casefold() in ("load", "load shedding")]
    rules = {"committable": 0, "p_min_pu": 0, "marginal_cost_quadratic": 0, "p_set": 0}
    rules_with_no_default = dict.fromkeys((*_SWITCHES, *_SWITCHES.values()))
    if not found or any(
        each.number("sign", 1) <= 0 or any(each.differs_from(*rule) for rule in (rules | rules_with_no_default).items())
        for each in found
    ):
        return []
    prices = np.array([each.series("marginal_cost", 0) / each.number("sign", 1) for each in found])
    shed = {bus: np.zeros(peer.periods) for bus in peer.loads}
    for each in found:
        size = min(each.number("sign", 1) * capacity(peer, each, "p_nom"), _AMPLE_MW)
        shed[peer.bus_of(each, "bus")] += size * each.series("p_max_pu", 1) * np.isnan(each.series("p_set", np.nan))
    if np.ptp(prices) > 0 or prices.min() <= 0 or any((shed[bus] < mw).any() for bus, mw in peer.loads.items()):
        return []
    peer.imbalance_price = float(prices.max())
    peer.forbid_surplus()
    for each in found:
        peer.note("these generators shed load, so their cost is the price of shortage", each.name)
    return found


def add_generator(peer: PeerCase, generator: Entry, zero_is_set: bool) -> None:
    def cost(key: str) -> float:
        return peer.steady(generator.series(key, 0), "varying-costs", generator.name)

    sign = generator.number("sign", 1)
    if sign <= 0:
        peer.lacks("consuming-generators", generator.name)
        return
    size = sign * capacity(peer, generator, "p_nom")
    if size == inf:
        raise generator.error("p_nom is infinite; give it a capacity")
    up, down = (_limits(generator, ramp, switch, size) for ramp, switch in _SWITCHES.items())
    fixed = sign * set_points(peer, generator, zero_is_set)
    unit = PeerUnit(
        peer.bus_of(generator, "bus"),
        np.fmax(size * generator.series("p_min_pu", 0), fixed),
        np.fmin(size * generator.series("p_max_pu", 1), fixed),
        Polynomial(cost("marginal_cost_quadratic") / sign**2, 0, 0),
        output=sign * generator.number("p_init") if generator.has("p_init") else None,
        ramps=(up, down),
    )
    price_output(peer, generator, unit, generator.series("marginal_cost", 0) / sign)
    if not generator.is_set("committable"):
        add_profiled(peer, generator, unit)
        return
    assert isinstance(unit.curve, Polynomial)
    unit.curve, unit.start_costs = unit.curve._replace(c=cost("stand_by_cost")), {1: cost("start_up_cost")}
    unit.stop_cost = cost("shut_down_cost")
    if (np.nan_to_num(fixed) != 0).any():
        unit.status = np.where(np.nan_to_num(fixed) != 0, 1.0, np.nan)
        for period in np.flatnonzero((unit.status == 1) & (unit.low > unit.high)):
            raise generator.error(f"in period {period} its p_set is outside its limits")
    _add_commitment(peer, generator, unit, size)
    for module, part in _modules(peer, generator, unit):
        add_unit(peer, module, part)


def _limits(generator: Entry, key: str, other: str, size: float) -> Floats:
    """MW by period, of a ramp or of the switch that goes with it. A blank one is `p_nom`, or none if both are blank."""
    share, beside = generator.series(key, np.nan), generator.series(other, np.nan)
    return np.where(np.isnan(share) & np.isnan(beside), inf, size * np.nan_to_num(share, nan=1.0))


def _add_commitment(peer: PeerCase, generator: Entry, unit: PeerUnit, size: float) -> None:
    on_for, off_for = int(generator.number("up_time_before", 1)), int(generator.number("down_time_before", 0))
    unit.is_on, unit.age = off_for <= 0 < on_for, off_for if off_for > 0 else on_for or LONG_AGO
    if min(on_for, off_for) > 0:
        peer.note(
            "these have both up_time_before, which is 1 by default, and down_time_before; they start off",
            generator.name,
        )
    unit.min_up, unit.min_down = (int(generator.number(key, 0)) for key in ("min_up_time", "min_down_time"))
    starts, stops = (_limits(generator, switch, ramp, size) for ramp, switch in _SWITCHES.items())
    unit.startup_limit, unit.shutdown_limit = float(starts.max()), float(stops.max())
    highest = max(unit.high.max(), unit.output or 0)
    if np.ptp(starts.clip(max=highest)) or np.ptp(stops.clip(max=highest)):
        peer.lacks("varying-ratings", generator.name)
    unit.may_stop_at_once = unit.output is None or bool(unit.output <= stops[0])
    spare = max(
        np.max(each[each < inf] - np.asarray(ramp)[each < inf], initial=0)
        for each, ramp in zip((starts, stops), unit.ramps, strict=True)
    )
    if spare > min(unit.low.min(), inf if unit.output is None else unit.output) + 1e-9 * size:
        peer.differs(
            "a start-up limit that is more than a ramp above the minimum also raises the least output before a stop "
            "there, as a shut-down limit does after a start",
            generator.name,
        )


def _modules(peer: PeerCase, generator: Entry, unit: PeerUnit) -> list[tuple[Entry, PeerUnit]]:
    """A generator that is committed by module is so many units. In PyPSA one of them at most is on at the start."""
    module = generator.number("p_nom_mod", 0)
    count = generator.number("p_nom", 0) / module if module > 0 else 1
    if count == 1:
        return [(generator, unit)]
    assert isinstance(unit.curve, Polynomial)
    is_whole = abs(count - round(count)) <= 1e-6 and count <= MOST_UNITS
    # These rules tie the modules together.
    is_tied = unit.curve.a or unit.min_down or min(map(np.min, unit.ramps)) < inf or generator.has("p_set")
    if not peer.keeps("modules", generator.name, is_whole and not is_tied):
        return [(generator, unit)]
    first = replace(unit, low=unit.low / count, high=unit.high / count, output=None, may_stop_at_once=True)
    parts = [replace(first, is_on=False, age=LONG_AGO) if k else first for k in range(round(count))]
    return [(Entry({}, generator.place, f"{generator.name} (module {k})"), part) for k, part in enumerate(parts, 1)]


def add_storage_unit(peer: PeerCase, store: Entry, stored_hours: float, zero_is_set: bool, *, has_year: bool) -> None:
    """A snapshot lasts `stored_hours` for it. If costs weigh more, its MWh are scaled to the longer period."""

    def steady(key: str, default: float, pick: object = np.mean) -> float:
        return peer.steady(store.series(key, default), "varying-ratings", store.name, pick)

    if store.number("sign", 1) != 1:
        raise store.error("only a sign of 1 can be read")
    size, scale, loss = capacity(peer, store, "p_nom"), peer.hours / stored_hours, steady("standing_loss", 0)
    if scale != 1:
        peer.note(f"a snapshot weighs {scale:g} times as much in costs as in storage, so stored MWh are scaled alike")
    figures = {
        "energy_minimum": 0.0,
        "energy_maximum": scale * size * store.number("max_hours", 1),
        "energy_t0": scale * store.number("state_of_charge_initial", 0),
        "charge_maximum": -size * steady("p_min_pu", -1, np.max),
        "discharge_maximum": size * steady("p_max_pu", 1, np.min),
        "charge_efficiency": steady("efficiency_store", 1),
        "discharge_efficiency": steady("efficiency_dispatch", 1),
        "self_discharge": 1 - (1 - loss) ** (1 / scale) if scale != 1 and loss < 1 else loss,
    }
    if has_year and store.is_set("cyclic_state_of_charge_per_period"):
        peer.lacks("storage-end-level", store.name)
    if np.isfinite(set_points(peer, store, zero_is_set)).any():
        peer.lacks("set-points", store.name)
    costs = np.zeros(peer.periods), store.series("marginal_cost", 0)
    is_lossy = figures["charge_efficiency"] * figures["discharge_efficiency"] < 1
    if is_lossy and figures["charge_maximum"] > 0:
        peer.differs(NEVER_AT_ONCE, store.name)
    bus = peer.bus_of(store, "bus")
    if store.is_set("inflow"):
        if np.any(costs):
            peer.lacks("storage-costs", store.name)
        if figures["charge_maximum"] > 0:
            peer.differs(
                "these storages may spill more than their inflow here, which pays at a negative price", store.name
            )
        add_reservoir(peer, store, bus, figures, store.series("inflow", 0))
    else:
        if figures["charge_efficiency"] == 0:
            figures["charge_maximum"] = 0.0
        add_storage(peer, store, bus, figures, costs, keeps_first_period=True)
