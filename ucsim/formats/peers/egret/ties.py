"""Egret's DC branches, interfaces and security constraints."""

from math import inf
from typing import Any

import numpy as np

from ucsim.formats.peers.entry import Entry
from ucsim.formats.peers.peer_case import PeerCase


def overload_cost(peer: PeerCase, entry: Entry) -> dict[str, float]:
    if not entry.has("violation_penalty"):
        return {}
    price = entry.number("violation_penalty")
    return {"overload_cost": price} if peer.keeps("soft-limits", entry.name, price > 0) else {}


def add_dc_branch(peer: PeerCase, branch: Entry) -> None:
    if peer.keeps("links", branch.name):
        most = np.where(branch.series("planned_outage", 0), 0.0, branch.series("rating_long_term", inf))
        peer.add_link(branch.name, (peer.bus_of(branch, "from_bus"), peer.bus_of(branch, "to_bus")), -most, most)


def add_interface(peer: PeerCase, interface: Entry) -> None:
    """A line that is out of service carries nothing, and so adds nothing."""
    if not peer.keeps("interfaces", interface.name):
        return
    names = interface.texts("lines")
    signs = [interface.as_number("line_orientation", sign) for sign in interface.items("line_orientation")]
    if len(names) != len(signs):
        raise interface.error(f"it has {len(names)} lines, but {len(signs)} values of line_orientation")
    record: dict[str, Any] = {"lines": {}}
    for name, sign in zip(names, signs, strict=True):
        if name in peer.lines:
            record["lines"][name] = record["lines"].get(name, 0) + sign
        else:
            peer.note("these lines of an interface are not in service, or not in the file", name)
    record |= {
        end: interface.series(f"{end}_limit").tolist()
        for end in ("minimum", "maximum")
        if interface.has(f"{end}_limit")
    }
    peer.interfaces[interface.name] = record | overload_cost(peer, interface)


def add_security_constraint(peer: PeerCase, constraint: Entry) -> None:
    """Each of its two bounds is a requirement of output."""
    if not peer.keeps("interfaces", constraint.name, constraint.text("security_constraint_type", "") == "pg"):
        return
    by_kind = constraint.entry("coefs").entry("values")
    weights = {
        name: by_kind.entry(kind).number(name)
        for kind in by_kind.key_names()
        for name in by_kind.entry(kind).key_names()
    }
    price = overload_cost(peer, constraint).get("overload_cost") or peer.hard_price(constraint.name)
    for key, sign in (("lower_bound", 1), ("upper_bound", -1)):
        if constraint.has(key):
            peer.requirements[f"{constraint.name} {key}"] = {
                "of": "output",
                "needed": (sign * constraint.series(key)).tolist(),
                "providers": {name: sign * weight for name, weight in weights.items()},
                "shortfall": [{"cost": price}],
            }
