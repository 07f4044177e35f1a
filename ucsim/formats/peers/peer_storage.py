"""Another tool's storage as one of ours."""

from ucsim.formats.peers.entry import Entry
from ucsim.formats.peers.peer_case import PeerCase


def add_storage(peer: PeerCase, entry: Entry, bus: str, figures: dict[str, float], *, keeps_first_period: bool) -> None:
    """`figures` are a storage's keys in a case. Some tools apply no self-discharge in the first period."""
    if min(figures["charge_maximum"], figures["discharge_maximum"]) <= 0:
        if figures["discharge_maximum"] > 0 and figures["energy_t0"] > figures["energy_minimum"]:
            add_reservoir(peer, entry, bus, figures, None)
        else:
            peer.note("these storages can never give any power, and are dropped", entry.name)
        return
    if keeps_first_period and 0 < figures["self_discharge"] < 1:
        start = figures["energy_t0"] / (1 - figures["self_discharge"]) ** peer.hours
        if start > figures["energy_maximum"]:
            peer.note(f"these full storages lose energy in the first period too, unlike in {peer.tool}", entry.name)
        figures = figures | {"energy_t0": min(start, max(figures["energy_maximum"], figures["energy_t0"]))}
    peer.storage[entry.name] = {"bus": bus, **figures}


def add_reservoir(
    peer: PeerCase, entry: Entry, bus: str, figures: dict[str, float], inflow: list[float] | None
) -> None:
    """A storage that has an inflow, or that cannot charge, is a valley of one reservoir whose volume is MWh."""
    if figures["self_discharge"]:
        peer.lacks("reservoir-losses", entry.name)
    if figures["discharge_efficiency"] <= 0:
        raise entry.error("its efficiency must be above 0")
    charge, discharge = figures["charge_maximum"], figures["discharge_maximum"]
    reservoir = {
        "volume_minimum": figures["energy_minimum"],
        "volume_maximum": figures["energy_maximum"],
        "volume_t0": figures["energy_t0"],
        "inflow": inflow,
        "turbine": [{"flow": discharge / figures["discharge_efficiency"], "mw": discharge}] if discharge > 0 else [],
        "pump": {"flow": flow, "mw": charge} if (flow := charge * figures["charge_efficiency"]) > 0 else None,
    }
    peer.valleys[entry.name] = {"bus": bus, "reservoirs": {entry.name: reservoir}}
