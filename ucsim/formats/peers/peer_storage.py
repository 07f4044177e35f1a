"""Another tool's storage as one of ours."""

from math import inf
from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.formats.peers.entry import Entry
from ucsim.formats.peers.peer_case import PeerCase

NEVER_AT_ONCE = (
    "these storages never waste energy here by charging and discharging at once, which pays at a negative price"
)


def add_storage(
    peer: PeerCase,
    entry: Entry,
    bus: str,
    figures: dict[str, float],
    costs: tuple[Floats, Floats],
    end_level: tuple[float, float] = (0, inf),
    *,
    keeps_first_period: bool,
) -> None:
    """`figures` are a storage's keys in a case. Some tools apply no self-discharge in the first period.

    `costs` are by period, for a MWh that is charged and for one that is discharged.
    """
    is_storage, further = min(figures["charge_maximum"], figures["discharge_maximum"]) > 0, {}
    if np.any(costs) and peer.keeps("storage-costs", entry.name, is_storage and bool(np.min(costs) >= 0)):
        for key, series in zip(("charge_cost", "discharge_cost"), costs, strict=True):
            further[key] = peer.steady(series, "varying-costs", entry.name)
    level = None
    binds = end_level[0] > figures["energy_minimum"] or end_level[1] < figures["energy_maximum"]
    if binds and peer.keeps("storage-end-level", entry.name, is_storage):
        most = min(end_level[1], figures["energy_maximum"])
        level = {"minimum": end_level[0], "maximum": most, "cost": peer.hard_price(entry.name)}
    if not is_storage:
        if figures["discharge_maximum"] > 0 and figures["energy_t0"] > figures["energy_minimum"]:
            add_reservoir(peer, entry, bus, figures, None)
        else:
            peer.note("these storages can never give any power, and are dropped", entry.name)
            if figures["charge_maximum"] > 0:
                peer.differs("these dropped storages can still take in power there", entry.name)
            if figures["energy_t0"] > figures["energy_maximum"]:
                peer.differs("these dropped storages begin with more than they can hold", entry.name)
        return
    if keeps_first_period and 0 < figures["self_discharge"] < 1:
        start = figures["energy_t0"] / (1 - figures["self_discharge"]) ** peer.hours
        if start > figures["energy_maximum"]:
            peer.differs("these full storages lose energy here in the first period too", entry.name)
        figures = figures | {"energy_t0": min(start, max(figures["energy_maximum"], figures["energy_t0"]))}
    peer.storage[entry.name] = {"bus": bus, **figures, **further, "end_level": level}


def add_reservoir(peer: PeerCase, entry: Entry, bus: str, figures: dict[str, float], inflow: Floats | None) -> None:
    """A storage that has an inflow, or that cannot charge, is a valley of one reservoir whose volume is MWh."""
    if figures["self_discharge"]:
        peer.lacks("reservoir-losses", entry.name)
    if figures["discharge_efficiency"] <= 0:
        raise entry.error("its efficiency must be above 0")
    charge, discharge = figures["charge_maximum"], figures["discharge_maximum"]
    reservoir: dict[str, Any] = {
        "volume_minimum": figures["energy_minimum"],
        "volume_maximum": figures["energy_maximum"],
        "volume_t0": figures["energy_t0"],
        "inflow": None if inflow is None else inflow.clip(0).tolist(),
        "turbine": [{"flow": discharge / figures["discharge_efficiency"], "mw": discharge}] if discharge > 0 else [],
        "pump": {"flow": flow, "mw": charge} if (flow := charge * figures["charge_efficiency"]) > 0 else None,
    }
    if inflow is not None and inflow.min() < 0:  # it leaves whether or not the turbine runs
        reservoir["flow_limits"] = {"spill": {"minimum": (-inflow).clip(0).tolist()}}
    peer.valleys[entry.name] = {"bus": bus, "reservoirs": {entry.name: reservoir}}
