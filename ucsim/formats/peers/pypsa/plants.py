"""PyPSA's generators and storage units. Limits and ramps are shares of `p_nom`, and times count snapshots."""

from math import ceil, inf

import numpy as np

from ucsim.formats.peers.entry import Entry, key_list
from ucsim.formats.peers.peer_case import PeerCase
from ucsim.formats.peers.peer_storage import add_reservoir, add_storage
from ucsim.formats.peers.peer_units import LONG_AGO, PeerUnit, Polynomial, add_profiled, add_unit, price_output

# Labels, results, and what only an expansion or an AC power flow would use.
HARMLESS = key_list("""
    carrier type control efficiency weight q_set build_year lifetime capital_cost overnight_cost discount_rate
    fom_cost p_nom_min p_nom_max p_nom_opt p_nom_mod s_nom_min s_nom_max s_nom_opt s_nom_mod x r g b length
    terrain_factor num_parallel sub_network v_nom x_pu r_pu g_pu b_pu x_pu_eff r_pu_eff model tap_side tap_position
    cyclic_state_of_charge_per_period state_of_charge_initial_per_period
""")


def capacity(peer: PeerCase, entry: Entry, key: str) -> float:
    """It may be infinite."""
    if entry.is_set(f"{key}_extendable"):
        peer.lacks("expansion", entry.name)
        if entry.has(f"{key}_opt"):
            entry.has(key)
            return entry.number(f"{key}_opt")
    return entry.number(key, inf) if entry.has(key) else 0.0


def load_shedding(peer: PeerCase, generators: list[Entry]) -> list[Entry]:
    """The generators that `add_load_shedding` makes, if they let every load be shed at one price. It is then ours."""
    found = [each for each in generators if each.text("carrier", "").casefold() in ("load", "load shedding")]
    signs = [each.number("sign", 1) for each in found]
    if not found or min(signs) <= 0:
        return []
    prices = np.array([each.series("marginal_cost", 0) / sign for each, sign in zip(found, signs, strict=True)])
    sizes = {
        peer.bus_of(each, "bus"): sign * capacity(peer, each, "p_nom") for each, sign in zip(found, signs, strict=True)
    }
    if np.ptp(prices) > 0 or any(sizes.get(bus, 0) < mw.max() for bus, mw in peer.loads.items()):
        return []
    peer.imbalance_price = float(prices.max())
    for each in found:
        peer.note("these generators shed load, so their cost is the price of shortage and of surplus", each.name)
    return found


def add_generator(peer: PeerCase, generator: Entry) -> None:
    def cost(key: str) -> float:
        return peer.steady(generator.series(key, 0), "varying-costs", generator.name)

    _check_generator(peer, generator)
    sign = generator.number("sign", 1)
    if sign <= 0:
        peer.lacks("consuming-generators", generator.name)
        return
    size = sign * capacity(peer, generator, "p_nom")
    if size == inf:
        raise generator.error("p_nom is infinite; give it a capacity")
    up, down = (generator.series(key, inf) for key in ("ramp_limit_up", "ramp_limit_down"))
    unit = PeerUnit(
        peer.bus_of(generator, "bus"),
        size * generator.series("p_min_pu", 0),
        size * generator.series("p_max_pu", 1),
        Polynomial(cost("marginal_cost_quadratic") / sign**2, 0, 0),
        output=sign * generator.number("p_init") if generator.has("p_init") else None,
        ramps=((size or 1) * up, (size or 1) * down),
    )
    price_output(peer, generator, unit, generator.series("marginal_cost", 0) / sign)
    if generator.is_set("committable"):
        assert isinstance(unit.curve, Polynomial)
        unit.curve, unit.start_costs = unit.curve._replace(c=cost("stand_by_cost")), {1: cost("start_up_cost")}
        unit.stop_cost = cost("shut_down_cost")
        _add_commitment(peer, generator, unit, size)
        add_unit(peer, generator, unit)
    else:
        add_profiled(peer, generator, unit)
    peer.pass_over(generator, HARMLESS)


def _check_generator(peer: PeerCase, generator: Entry) -> None:
    if np.isfinite([generator.number("e_sum_min", -inf), generator.number("e_sum_max", inf)]).any():
        peer.lacks("energy-limits", generator.name)
    if generator.is_set("maintainable"):
        peer.lacks("maintenance", generator.name)
    _check_set_points(peer, generator, ("p_set",))


def _check_set_points(peer: PeerCase, entry: Entry, keys: tuple[str, ...]) -> None:
    """Old versions write a `p_set` of 0 for none."""
    for key in keys:
        values = entry.series(key, np.nan)
        if np.nan_to_num(values).any() or (key != "p_set" and np.isfinite(values).any()):
            peer.lacks("set-points", entry.name)


def _add_commitment(peer: PeerCase, generator: Entry, unit: PeerUnit, size: float) -> None:
    on_for, off_for = ceil(generator.number("up_time_before", 1)), ceil(generator.number("down_time_before", 0))
    unit.age = -off_for if off_for > 0 else on_for or -LONG_AGO
    if min(on_for, off_for) > 0:
        peer.note(
            "these have both up_time_before, which is 1 by default, and down_time_before; they start off",
            generator.name,
        )
    unit.min_up, unit.min_down = (ceil(generator.number(key, 0)) for key in ("min_up_time", "min_down_time"))
    unit.startup_limit = size * generator.number("ramp_limit_start_up", 1)
    unit.shutdown_limit = size * generator.number("ramp_limit_shut_down", 1)
    spare = max(unit.startup_limit - np.min(unit.ramps[0]), unit.shutdown_limit - np.min(unit.ramps[1]))
    if spare > unit.low.min() + 1e-9 * size:
        peer.note(
            "in PyPSA, a start-up or shut-down limit that is more than a ramp above the minimum also raises the least "
            "output before a stop or after a start. It does not here, so the cost may be lower",
            generator.name,
        )


def add_storage_unit(peer: PeerCase, store: Entry) -> None:
    def steady(key: str, default: float, pick: object = np.mean) -> float:
        return peer.steady(store.series(key, default), "varying-ratings", store.name, pick)

    if store.number("sign", 1) != 1:
        raise store.error("only a sign of 1 can be read")
    size = capacity(peer, store, "p_nom")
    figures = {
        "energy_minimum": 0.0,
        "energy_maximum": size * store.number("max_hours", 1),
        "energy_t0": store.number("state_of_charge_initial", 0),
        "charge_maximum": -size * steady("p_min_pu", -1, np.max),
        "discharge_maximum": size * steady("p_max_pu", 1, np.min),
        "charge_efficiency": steady("efficiency_store", 1),
        "discharge_efficiency": steady("efficiency_dispatch", 1),
        "self_discharge": steady("standing_loss", 0),
    }
    if store.is_set("cyclic_state_of_charge"):
        peer.lacks("storage-end-level", store.name)
    of_reservoirs = ("marginal_cost",) if store.is_set("inflow") else ()
    if list(filter(store.is_set, (*of_reservoirs, "marginal_cost_quadratic", "marginal_cost_storage", "spill_cost"))):
        peer.lacks("storage-costs", store.name)
    _check_set_points(peer, store, ("p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set"))
    bus = peer.bus_of(store, "bus")
    if store.is_set("inflow"):
        add_reservoir(peer, store, bus, figures, store.series("inflow", 0).tolist())
    else:
        if figures["charge_efficiency"] == 0:
            figures["charge_maximum"] = 0.0
        costs = np.zeros(peer.periods), store.series("marginal_cost", 0)
        add_storage(peer, store, bus, figures, costs, keeps_first_period=True)
    peer.pass_over(store, HARMLESS)
