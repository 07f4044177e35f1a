"""Egret's JSON, read as its tight unit commitment model does."""

from collections.abc import Callable, Collection
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from ucsim.formats.peers.attributes import UNKNOWN
from ucsim.formats.peers.egret.attributes import ELEMENTS, SYSTEM
from ucsim.formats.peers.egret.ties import add_dc_branch, add_interface, add_security_constraint, overload_cost
from ucsim.formats.peers.egret.units import add_generator
from ucsim.formats.peers.entry import Entry
from ucsim.formats.peers.peer_case import PeerCase, SpinningProduct
from ucsim.formats.peers.peer_storage import add_storage

_DEFAULT_MISMATCH_COST = 1e6


def read_egret(path: Path, document: dict[str, Any], without: Collection[str]) -> PeerCase:
    place = f"{path}, a case of Egret"
    system = Entry(document, place).entry("system")
    if not system.has("time_keys"):
        raise system.error("time_keys is missing, so it is a power flow case and not one of unit commitment")
    hours = system.number("time_period_length_minutes", 60) / 60
    peer = PeerCase(path, "Egret", len(system.items("time_keys")), hours, without)
    system.periods = peer.periods
    elements = Entry(document["elements"], place, periods=peer.periods)
    peer.check_size(sum(len(elements.entry(kind).key_names()) for kind in elements.key_names()))
    _read_system(peer, system)
    readers: dict[str, Callable[[PeerCase, Entry], None]] = {
        "bus": _add_bus,
        "load": _add_load,
        "generator": partial(add_generator, base_mva=system.number("baseMVA", 1)),
        "storage": _add_storage,
        "branch": _add_branch,
        "dc_branch": add_dc_branch,
        "interface": add_interface,
        "security_constraint": add_security_constraint,
        "contingency": _add_contingency,
    }
    for kind, attributes in ELEMENTS.items():
        for entry in elements.entries(kind, kind):
            if not entry.number("in_service", 1):
                peer.note("these are not in service", entry.name)
                continue
            peer.check(entry, attributes)
            if kind in readers:
                readers[kind](peer, entry)
    for kind in elements.other_keys(ELEMENTS):
        peer.lacks("fuel-limits" if kind == "fuel_supply" else UNKNOWN, kind)
    if peer.lost_lines:
        for name, line in peer.lines.items():
            if line.pop("overload_cost", None):  # Egret prices the limits after a contingency apart
                peer.lacks("soft-limits", name)
        peer.differs("the limits after a contingency are hard here, and may be passed there at a price")
    return peer


def _read_system(peer: PeerCase, system: Entry) -> None:
    peer.imbalance_price = system.number("load_mismatch_cost", _DEFAULT_MISMATCH_COST)
    price = system.number("reserve_shortfall_cost", peer.imbalance_price / 10)
    peer.spinning.append(SpinningProduct("reserve_requirement", system.series("reserve_requirement", 0), price, []))
    peer.check(system, SYSTEM)


def _add_bus(peer: PeerCase, bus: Entry) -> None:
    peer.loads[bus.name] = np.zeros(peer.periods)


def _add_load(peer: PeerCase, load: Entry) -> None:
    if load.has("p_price"):
        if peer.keeps("price-sensitive-loads", load.name, not isinstance(load.raw("bus"), dict)):
            mw = load.series("p_load")
            peer.add_market(load.name, peer.bus_of(load, "bus"), -mw, 0 * mw, load.series("p_price"))
            if any(product.needed.any() for product in peer.spinning):
                peer.differs("what these loads are served counts as reserve there", load.name)
        return
    mw = load.series("p_load")
    if isinstance(load.raw("bus"), dict):
        shares = load.entry("bus").entry("values")
        for bus in shares.key_names():
            peer.loads[peer.known_bus(load, bus)] += shares.number(bus) * mw
    else:
        peer.loads[peer.bus_of(load, "bus")] += mw


def _add_branch(peer: PeerCase, branch: Entry) -> None:
    if peer.steady(branch.series("planned_outage", 0), "varying-ratings", branch.name, np.max):
        peer.note("these are not in service", branch.name)
        return
    reactance = branch.number("reactance")
    if branch.text("branch_type", "line") == "transformer":
        reactance *= branch.number("transformer_tap_ratio", 1)
        peer.shift_phase(branch.name, branch.series("transformer_phase_shift", 0))
    ends = peer.bus_of(branch, "from_bus"), peer.bus_of(branch, "to_bus")
    limits = branch.series("rating_long_term", inf), branch.series("rating_emergency", inf)
    peer.add_line(branch.name, ends, reactance, *limits)
    peer.lines[branch.name] |= overload_cost(peer, branch)


def _add_contingency(peer: PeerCase, contingency: Entry) -> None:
    lost = contingency.raw("branch_contingency", None)
    if isinstance(lost, str):
        peer.lost_lines.add(lost)
    else:
        peer.lacks("contingencies", contingency.name)


def _add_storage(peer: PeerCase, store: Entry) -> None:
    """States of charge are shares of the capacity."""
    capacity, start = store.number("energy_capacity", 0), store.number("initial_state_of_charge", 0.5)
    # Egret 0.6 reads only the misspelt key.
    efficiency = store.number("discharge_efficienty", store.number("discharge_efficiency", 1))
    if efficiency < 1 and not store.has("discharge_efficienty"):
        peer.differs("discharge_efficiency is applied here, and Egret 0.6 does not read it", store.name)
    figures = {
        "energy_maximum": capacity,
        "energy_minimum": capacity * store.number("minimum_state_of_charge", 0),
        "energy_t0": capacity * start,
        "charge_maximum": store.number("max_charge_rate", 0),
        "discharge_maximum": store.number("max_discharge_rate", 0),
        "charge_efficiency": store.number("charge_efficiency", 1),
        "discharge_efficiency": efficiency,
        "self_discharge": 1 - store.number("retention_rate_60min", 1),
    }
    for side, rate in (("input", "charge"), ("output", "discharge")):
        ramp = peer.hours * min(store.number(f"ramp_{way}_{side}_60min", inf) for way in ("up", "down"))
        if ramp < figures[f"{rate}_maximum"]:
            peer.lacks("storage-rates", store.name)
    costs = store.series("charge_cost", 0), store.series("discharge_cost", 0)
    end_level = capacity * store.number("end_state_of_charge", start), inf
    add_storage(peer, store, peer.bus_of(store, "bus"), figures, costs, end_level, keeps_first_period=True)
