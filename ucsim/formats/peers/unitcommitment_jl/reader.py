"""UnitCommitment.jl's JSON, from before version 0.3 to 0.4. Its costs, penalties and ramps are for one time step."""

import re
from collections.abc import Collection
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.formats.peers.entry import Entry
from ucsim.formats.peers.peer_case import PeerCase, SpinningProduct
from ucsim.formats.peers.peer_storage import NEVER_AT_ONCE, add_storage
from ucsim.formats.peers.unitcommitment_jl.attributes import OLD_RESERVE, PARAMETERS, RESERVE, SECTIONS
from ucsim.formats.peers.unitcommitment_jl.units import add_generator

TOOL = "UnitCommitment.jl"
_NEWEST = (0, 4)


def read_unitcommitment_jl(path: Path, document: dict[str, Any], without: Collection[str]) -> PeerCase:
    top = Entry(document, f"{path}, a case of {TOOL}")
    parameters = top.entry("Parameters")
    peer = _empty_case(path, parameters, without)
    top.periods = parameters.periods = peer.periods
    peer.check_size(sum(len(section) for section in document.values() if isinstance(section, dict)))
    penalty = peer.steady(parameters.series("Power balance penalty ($/MW)", 1000), "varying-costs", "Parameters")
    peer.imbalance_price = penalty / peer.hours
    peer.forbid_surplus()
    peer.check(parameters, PARAMETERS)
    for section, attributes in SECTIONS.items():
        for entry in top.entries(section, section):
            peer.check(entry, attributes)
    for bus in top.entries("Buses", "bus"):
        peer.loads[bus.name] = bus.series("Load (MW)")
    is_old = _read_reserves(peer, top, parameters)
    for generator in top.entries("Generators", "generator"):
        add_generator(peer, generator, is_old)
    for store in top.entries("Storage units", "storage"):
        _add_storage(peer, store)
    for line in top.entries("Transmission lines", "line"):
        _add_line(peer, line, penalty)
    for contingency in top.entries("Contingencies", "contingency"):
        lines = contingency.texts("Affected lines")
        if len(lines) > 1 or contingency.texts("Affected generators"):
            peer.lacks("contingencies", contingency.name)
        peer.lost_lines.update(lines)
    for load in top.entries("Price-sensitive loads", "load"):
        if peer.keeps("price-sensitive-loads", load.name):
            mw, price = load.series("Demand (MW)"), load.series("Revenue ($/MW)") / peer.hours
            peer.add_market(load.name, peer.bus_of(load, "Bus"), -mw, 0 * mw, price)
    for section in top.other_keys(["SOURCE", "LICENSE", "Parameters", "Reserves", *SECTIONS]):
        raise top.error(f"the section {section!r} is not known; remove it to go on without it")
    return peer


def _empty_case(path: Path, parameters: Entry, without: Collection[str]) -> PeerCase:
    version = str(parameters.raw("Version", "0.2"))
    if tuple(int(part) for part in re.findall(r"\d{1,9}", version)[:2]) > _NEWEST:
        raise parameters.error(f"Version is {version[:20]}, but the newest that can be read is 0.4")
    step = parameters.number("Time step (min)", 60)
    if step <= 0:
        raise parameters.error("Time step (min) must be above 0")
    if parameters.has("Time horizon (min)"):
        minutes = parameters.number("Time horizon (min)")
    else:
        minutes = 60 * parameters.number("Time (h)" if parameters.has("Time (h)") else "Time horizon (h)")
    return PeerCase(path, TOOL, round(minutes / step, 6), step / 60, without)


def _read_reserves(peer: PeerCase, top: Entry, parameters: Entry) -> bool:
    """Returns whether the file is an old one, which has one spinning product and does not name it."""

    def add(name: str, needed: Floats, penalty: Floats) -> None:
        price = peer.steady(penalty, "varying-costs", name) / peer.hours
        peer.spinning.append(SpinningProduct(name, needed, price if price >= 0 else None, []))  # negative is hard

    reserves = top.entry("Reserves") if top.has("Reserves") else Entry({}, top.place)
    is_old = any(key.endswith("(MW)") for key in reserves.key_names())
    old_penalty = parameters.series("Reserve shortfall penalty ($/MW)", -1)
    if is_old:
        add("Reserves", reserves.series(OLD_RESERVE, 0), old_penalty)
        for key in filter(reserves.is_set, reserves.other_keys([OLD_RESERVE])):
            peer.lacks("ancillary-services", key)
    for product in [] if is_old else top.entries("Reserves", "reserve"):
        if not product.is_set("Amount (MW)"):
            continue
        if product.text("Type").casefold() != "spinning":
            peer.lacks("ancillary-services", product.name)
            continue
        peer.check(product, RESERVE)
        add(product.name, product.series("Amount (MW)"), product.series("Shortfall penalty ($/MW)", -1))
    return is_old


def _add_line(peer: PeerCase, line: Entry, balance_penalty: float) -> None:
    """Flows follow the susceptances. Old files give a reactance too, which is not used."""
    if not (susceptance := line.number("Susceptance (S)")):
        raise line.error("Susceptance (S) is 0")
    limits = line.series("Normal flow limit (MW)", inf), line.series("Emergency flow limit (MW)", inf)
    penalty = line.series("Flow limit penalty ($/MW)", 5000)
    ends = peer.bus_of(line, "Source bus"), peer.bus_of(line, "Target bus")
    peer.add_line(line.name, ends, 1 / susceptance, *limits)
    if np.isfinite(limits).any():
        if penalty.min() < balance_penalty:
            if peer.keeps("soft-limits", line.name, penalty.min() > 0):
                peer.lines[line.name]["overload_cost"] = peer.steady(penalty, "varying-costs", line.name) / peer.hours
        else:
            peer.differs("lines' limits are hard here, and may be passed there at a price above that of shedding")


def _add_storage(peer: PeerCase, store: Entry) -> None:
    def steady(key: str, default: Any = ..., pick: Any = np.mean) -> float:
        return peer.steady(store.series(key, default), "varying-ratings", store.name, pick)

    if not 0 <= (loss := steady("Loss factor", 0)) < 1:
        raise store.error("Loss factor must be from 0 to below 1")
    least, most = steady("Minimum level (MWh)", 0, np.max), steady("Maximum level (MWh)", pick=np.min)
    figures = {
        "energy_minimum": least,
        "energy_maximum": most,
        "energy_t0": store.number("Initial level (MWh)", 0),
        "charge_maximum": steady("Maximum charge rate (MW)", pick=np.min),
        "discharge_maximum": steady("Maximum discharge rate (MW)", pick=np.min),
        "charge_efficiency": steady("Charge efficiency", 1),
        "discharge_efficiency": steady("Discharge efficiency", 1),
        "self_discharge": 1 - (1 - loss) ** (1 / peer.hours),
    }
    end = store.number("Last period minimum level (MWh)", least), store.number("Last period maximum level (MWh)", most)
    costs = store.series("Charge cost ($/MW)", 0) / peer.hours, store.series("Discharge cost ($/MW)", 0) / peer.hours
    if store.series("Allow simultaneous charging and discharging", 1).any():
        peer.differs(NEVER_AT_ONCE, store.name)
    add_storage(peer, store, peer.bus_of(store, "Bus"), figures, costs, end, keeps_first_period=False)
