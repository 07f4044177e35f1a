"""A PyPSA network, read as its `optimize` does. Its files leave out every value that is the default."""

from collections.abc import Collection
from math import inf
from pathlib import Path

import numpy as np

from ucsim.formats.peers.entry import Entry
from ucsim.formats.peers.peer_case import PeerCase
from ucsim.formats.peers.pypsa.files import PypsaTables, read_csv_folder, read_netcdf
from ucsim.formats.peers.pypsa.plants import HARMLESS, add_generator, add_storage_unit, capacity, load_shedding

_ELECTRIC = ("ac", "dc", "electricity", "low voltage")
_UNMODELLED_LISTS = {
    "processes": "links",
    "stores": "stores",
    "global_constraints": "global-constraints",
}
_LABELS = ("carriers", "sub_networks", "line_types", "transformer_types", "shapes", "shunt_impedances")
_OHMS_A_KM = 0.25  # of an overhead line, for one whose type is left out
_TRANSFORMER_REACTANCE = 0.1


def read_pypsa(path: Path, netcdf: bytes | None, without: Collection[str]) -> PeerCase:
    """From the content of a netCDF file, or else from the folder."""
    tables = read_csv_folder(path) if netcdf is None else read_netcdf(path, netcdf)
    peer = _empty_case(path, tables, without)
    top = Entry(tables.components, peer.source, periods=peer.periods)
    peer.check_size(sum(map(len, tables.components.values())))
    buses = _electric_buses(peer, top.entries("buses", "bus"))
    dropped = tables.components.get("buses", {}).keys() - buses.keys()

    def active(key: str, kind: str, bus: str = "bus") -> list[Entry]:
        entries = [entry for entry in top.entries(key, kind) if entry.text(bus, "") not in dropped]
        for entry in entries:
            if not entry.number("active", 1):
                peer.note("these are not active", entry.name)
        return [entry for entry in entries if entry.number("active", 1)]

    for load in active("loads", "load"):
        peer.loads[peer.bus_of(load, "bus")] -= load.number("sign", -1) * load.series("p_set", 0)
        peer.pass_over(load, HARMLESS)
    generators = active("generators", "generator")
    shedding = load_shedding(peer, generators)
    for generator in generators:
        if generator not in shedding:
            add_generator(peer, generator)
    for store in active("storage_units", "storage unit"):
        add_storage_unit(peer, store)
    for line in active("lines", "line", "bus0"):
        _add_branch(peer, line, _line_reactance(peer, line, buses[peer.bus_of(line, "bus0")], top))
    for transformer in active("transformers", "transformer", "bus0"):
        _add_branch(peer, transformer, _transformer_reactance(peer, transformer))
    for link in active("links", "link"):
        _add_link(peer, link)
    for key, part in _UNMODELLED_LISTS.items():
        for entry in active(key, key):
            peer.lacks(part, entry.name)
    for name in tables.piecewise:
        peer.lacks("piecewise-costs", name)
    for key in top.unread(_LABELS):
        peer.note("these tables are not PyPSA's, and are passed over", key)
    return peer


def _empty_case(path: Path, tables: PypsaTables, without: Collection[str]) -> PeerCase:
    """A period lasts as long as its weighting says, whatever the snapshots' times."""
    PeerCase(path, "PyPSA", tables.periods, 1)  # it refuses a wrong count of periods
    snapshots = Entry(tables.snapshots, f"{path}, a case of PyPSA: snapshots", periods=tables.periods)
    hours = snapshots.series("objective" if snapshots.has("objective") else "weightings", 1)
    peer = PeerCase(path, "PyPSA", tables.periods, float(hours[0] if np.ptp(hours) == 0 else hours.mean()), without)
    stored_hours = snapshots.series("stores" if snapshots.has("stores") else "weightings", 1)
    if np.ptp(hours) > 0 or (tables.components.get("storage_units") and (stored_hours != hours).any()):
        peer.lacks("weightings", "snapshots")
    return peer


def _electric_buses(peer: PeerCase, buses: list[Entry]) -> dict[str, Entry]:
    """If all the buses have one carrier, it is electricity, whatever its name."""
    carriers = {bus.name: bus.text("carrier", "AC").casefold() for bus in buses}
    for bus in buses:
        if len(set(carriers.values())) == 1 or carriers[bus.name] in _ELECTRIC:
            peer.loads[bus.name] = np.zeros(peer.periods)
        else:
            peer.lacks("other-carriers", bus.name)
    return {bus.name: bus for bus in buses if bus.name in peer.loads}


def _line_reactance(peer: PeerCase, line: Entry, bus: Entry, top: Entry) -> float:
    """Per unit. Among DC buses, resistance takes the place of reactance."""
    key = "r" if bus.text("carrier", "AC") == "DC" else "x"
    ohms, kind = line.number(key, 0), line.text("type", "")
    parallel, volts = line.number("num_parallel", 1), bus.number("v_nom", 1)
    if parallel <= 0 or volts <= 0:
        raise line.error("its num_parallel and its bus's v_nom must be above 0")
    if kind:
        length = line.number("length", 0) / parallel
        if own_type := next((each for each in top.entries("line_types", "line type") if each.name == kind), None):
            ohms = own_type.number(f"{key}_per_length") * length
        elif not ohms:
            # The standard types are in PyPSA and not in the file, unless it has worked out the reactances.
            peer.lacks("line-types", line.name)
            ohms = _OHMS_A_KM * length
    return ohms / volts**2


def _transformer_reactance(peer: PeerCase, transformer: Entry) -> float:
    """Its `x` is per unit of its own rating."""
    shifts = [transformer.is_set(key) for key in ("phase_shift", "phase_shift_min", "phase_shift_max")]
    if any(shifts):
        peer.lacks("phase-shifters", transformer.name)
    reactance, rating = transformer.number("x", 0), transformer.number("s_nom", 0)
    if transformer.text("type", "") and not reactance:
        peer.lacks("line-types", transformer.name)
        reactance = _TRANSFORMER_REACTANCE
    if rating <= 0:
        raise transformer.error("s_nom must be above 0; for a standard type, call calculate_dependent_values() first")
    return reactance / rating * transformer.number("tap_ratio", 1)


def _add_link(peer: PeerCase, link: Entry) -> None:
    """Only one between two electric buses, with no loss, no cost and no rule but its limits."""
    ends = link.text("bus0", ""), link.text("bus1", "")
    shares = link.series("p_min_pu", 0), link.series("p_max_pu", 1)
    is_plain = (link.series("efficiency", 1) == 1).all() and not link.unread([*HARMLESS, "p_nom", "p_nom_extendable"])
    if peer.keeps("links", link.name, bool(is_plain) and set(ends) <= peer.loads.keys()):
        size = capacity(peer, link, "p_nom")
        peer.add_link(link.name, ends, *(np.multiply(size, each, out=0 * each, where=each != 0) for each in shares))


def _add_branch(peer: PeerCase, branch: Entry, reactance: float) -> None:
    if np.isfinite([branch.number("v_ang_min", -inf), branch.number("v_ang_max", inf)]).any():
        peer.lacks("angle-limits", branch.name)
    share = branch.series("s_max_pu", 1)
    limit = np.multiply(capacity(peer, branch, "s_nom"), share, out=np.zeros(peer.periods), where=share != 0)
    # A line and a transformer may have the same name.
    name = f"transformer {branch.name}" if branch.name in peer.lines else branch.name
    peer.add_line(name, (peer.bus_of(branch, "bus0"), peer.bus_of(branch, "bus1")), reactance, limit, limit)
    peer.pass_over(branch, HARMLESS)
