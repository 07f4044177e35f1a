"""PyPSA's lines, transformers and links."""

import re
from collections.abc import Mapping
from math import inf, sqrt

import numpy as np

from ucsim.arrays import Floats
from ucsim.formats.peers.entry import Entry
from ucsim.formats.peers.peer_case import PeerCase
from ucsim.formats.peers.pypsa.attributes import COMPONENTS
from ucsim.formats.peers.pypsa.plants import capacity, set_points

_OHMS_A_KM = 0.25  # of an overhead line, for one whose type is left out
_TRANSFORMER_REACTANCE = 0.1
FURTHER_PORT = re.compile(r"(bus|efficiency|delay|cyclic_delay|p)([2-9]|\d\d+)")
"""The attributes of a link's third bus, and of later ones."""


def add_line(peer: PeerCase, line: Entry, buses: Mapping[str, Entry], types: Mapping[str, Entry]) -> None:
    """Its type overrules its own impedance."""
    key, bus = _impedance_key(peer, line, buses), buses[peer.bus_of(line, "bus0")]
    ohms, kind, volts = line.number(key, 0), line.text("type", ""), bus.number("v_nom", 1)
    if volts <= 0:
        raise line.error("its bus's v_nom must be above 0")
    if kind:
        length = line.number("length", 0) / _parallel(line)
        if kind in types:
            ohms = types[kind].number(f"{key}_per_length", 0) * length
        else:
            peer.lacks("line-types", line.name)
            ohms = _OHMS_A_KM * length
    _add_branch(peer, line, ohms / volts**2, capacity(peer, line, "s_nom"))


def add_transformer(peer: PeerCase, branch: Entry, buses: Mapping[str, Entry], types: Mapping[str, Entry]) -> None:
    """Its impedance is per unit of its own rating. A type overrules both, and its tap ratio and phase shift."""
    key, kind = _impedance_key(peer, branch, buses), branch.text("type", "")
    impedance, rating, size = branch.number(key, 0), branch.number("s_nom", 0), capacity(peer, branch, "s_nom")
    ratio, shift = branch.number("tap_ratio", 1), branch.series("phase_shift", 0)
    if figures := types.get(kind):
        whole, resistance = figures.number("vsc", 0) / 100, figures.number("vscr", 0) / 100
        if resistance > whole:
            raise figures.error("vscr is above vsc")
        impedance = (sqrt(whole**2 - resistance**2) if key == "x" else resistance) / _parallel(branch)
        ratio = (
            1
            + (branch.number("tap_position", 0) - figures.number("tap_neutral", 0))
            * figures.number("tap_step", 0)
            / 100
        )
        rating = figures.number("s_nom", 0)
        if not branch.is_set("s_nom_extendable"):
            size = rating
        if not isinstance(branch.raw("phase_shift", 0), list):
            shift = figures.series("phase_shift", 0)
    elif kind:
        peer.lacks("line-types", branch.name)
        impedance = impedance or _TRANSFORMER_REACTANCE
    if rating <= 0:
        raise branch.error("s_nom must be above 0")
    peer.shift_phase(_add_branch(peer, branch, impedance / rating * ratio, size), shift)


def add_link(peer: PeerCase, link: Entry, zero_is_set: bool) -> None:
    """Only one between two electric buses, with no loss, no cost and no rule but its limits."""
    ends = link.text("bus0", ""), link.text("bus1", "")
    has_more_buses = any(
        key.startswith("bus") and link.raw(key) for key in filter(FURTHER_PORT.fullmatch, link.key_names())
    )
    is_plain = not has_more_buses and not any(COMPONENTS["links"].refused_parts(link))
    if peer.keeps("links", link.name, is_plain and set(ends) <= peer.loads.keys()):
        size = capacity(peer, link, "p_nom")
        low, high = (_share_of(size, link.series(*each)) for each in (("p_min_pu", 0), ("p_max_pu", 1)))
        fixed = set_points(peer, link, zero_is_set)
        peer.add_link(link.name, ends, np.fmax(low, fixed), np.fmin(high, fixed))


def _impedance_key(peer: PeerCase, branch: Entry, buses: Mapping[str, Entry]) -> str:
    """Among buses of any carrier but AC, resistance takes the place of reactance."""
    start, end = (buses[peer.bus_of(branch, key)].text("carrier", "AC") for key in ("bus0", "bus1"))
    if (start == "AC") != (end == "AC"):
        raise branch.error(f"it joins buses of the carriers {start!r} and {end!r}; give them one, or use a link")
    return "x" if start == "AC" else "r"


def _parallel(branch: Entry) -> float:
    if (count := branch.number("num_parallel", 1)) <= 0:
        raise branch.error("num_parallel must be above 0")
    return count


def _share_of(size: float, share: Floats) -> Floats:
    """No share of an infinite size is 0."""
    return (
        np.asarray(np.multiply(size, share, out=np.zeros(len(share)), where=share != 0))
        if size == inf
        else size * share
    )


def _add_branch(peer: PeerCase, branch: Entry, reactance: float, size: float) -> str:
    """Returns its name here. A line and a transformer may have the same one in PyPSA."""
    limit = _share_of(size, branch.series("s_max_pu", 1))
    name = f"transformer {branch.name}" if branch.name in peer.lines else branch.name
    peer.add_line(name, (peer.bus_of(branch, "bus0"), peer.bus_of(branch, "bus1")), reactance, limit, limit)
    return name
