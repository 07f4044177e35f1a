"""A PyPSA network, read as its `optimize` does. Its files leave out every value that is the default."""

from collections.abc import Collection, Iterator
from math import inf
from pathlib import Path

import numpy as np

from ucsim.formats.peers.attributes import UNKNOWN
from ucsim.formats.peers.entry import Entry
from ucsim.formats.peers.peer_case import PeerCase
from ucsim.formats.peers.pypsa.attributes import COMPONENTS, IDLE_LISTS, REFUSED_LISTS, VERSION
from ucsim.formats.peers.pypsa.branches import FURTHER_PORT, add_line, add_link, add_transformer
from ucsim.formats.peers.pypsa.csv_folder import read_csv_folder
from ucsim.formats.peers.pypsa.netcdf import read_netcdf
from ucsim.formats.peers.pypsa.plants import add_generator, add_storage_unit, load_shedding
from ucsim.formats.peers.pypsa.standard_types import STANDARD_TYPES
from ucsim.formats.peers.pypsa.tables import PypsaTables

_ELECTRIC = ("ac", "dc", "electricity", "low voltage")
_MAPPED = ("buses", "lines", "transformers", "line_types", "transformer_types")
_ZERO_IS_SET_SINCE = (1, 4)  # before, a `p_set` of 0 stood for none


def read_pypsa(path: Path, netcdf: bytes | None, without: Collection[str]) -> PeerCase:
    """From the content of a netCDF file, or else from the folder."""
    tables = read_csv_folder(path) if netcdf is None else read_netcdf(path, netcdf)
    peer, stored_hours = _empty_case(path, tables, without)
    peer.check_size(sum(map(len, tables.components.values())))
    components = _Components(peer, tables)
    buses, zero_is_set = components.buses, tables.version >= _ZERO_IS_SET_SINCE
    for load in components.active("loads", "load"):
        peer.loads[peer.bus_of(load, "bus")] -= load.number("sign", -1) * load.series("p_set", 0)
    generators = list(components.active("generators", "generator"))
    shedding = load_shedding(peer, generators)
    for generator in generators:
        if generator not in shedding:
            add_generator(peer, generator, zero_is_set)
    for store in components.active("storage_units", "storage unit"):
        add_storage_unit(peer, store, stored_hours, zero_is_set, has_year=bool(tables.investment_period))
    line_types, transformer_types = components.types("line_types"), components.types("transformer_types")
    for line in components.active("lines", "line", "bus0"):
        add_line(peer, line, buses, line_types)
    for transformer in components.active("transformers", "transformer", "bus0"):
        add_transformer(peer, transformer, buses, transformer_types)
    for link in components.active("links", "link"):
        add_link(peer, link, zero_is_set)
    if shedding and (peer.storage or peer.valleys or peer.lines or peer.links or peer.markets):
        peer.differs("a bus sheds no more than its own load here")
    for key, part in REFUSED_LISTS.items():
        for entry in components.active(key, key):
            peer.lacks(part, entry.name)
    for heading in tables.remarks:
        peer.note("these columns of text are passed over", heading)
    for name in tables.piecewise:
        peer.lacks("piecewise-costs", name)
    for name in [*tables.strangers, *sorted(tables.components.keys() - {*COMPONENTS, *REFUSED_LISTS, *IDLE_LISTS})]:
        peer.lacks(UNKNOWN, name)
    return peer


def _empty_case(path: Path, tables: PypsaTables, without: Collection[str]) -> tuple[PeerCase, float]:
    """A period lasts as long as its costs weigh, whatever the snapshots' times. Also the hours that storage counts."""
    PeerCase(path, "PyPSA", tables.periods, 1)  # it refuses a wrong count of periods
    snapshots = Entry(tables.snapshots, f"{path}, a case of PyPSA: snapshots", periods=tables.periods)
    hours, stored = (
        snapshots.series(key if snapshots.has(key) else "weightings", 1) for key in ("objective", "stores")
    )
    peer = PeerCase(path, "PyPSA", tables.periods, float(hours[0] if np.ptp(hours) == 0 else hours.mean()), without)
    is_even = not np.ptp(hours) and not (tables.components.get("storage_units") and (np.ptp(stored) or stored[0] <= 0))
    if not is_even:
        peer.lacks("weightings", "snapshots")
    if tables.version > VERSION:
        peer.differs(f"it is of version {tables.network['pypsa_version']}, and is read as 1.4 would read it")
    if Entry(tables.investment_period, peer.source).number("objective", 1) != 1:
        peer.differs("the investment period's weighting is not applied here")
    return peer, float(stored[0]) if is_even else peer.hours


class _Components:
    """Hands out the records that take part, once their attributes are checked."""

    def __init__(self, peer: PeerCase, tables: PypsaTables) -> None:
        self._peer, self._is_of_known_version = peer, () < tables.version <= VERSION
        self._lists = Entry(tables.components, peer.source, periods=peer.periods)
        period = Entry(tables.investment_period, f"{peer.source}: investment period")
        self._year = period.number("period") if tables.investment_period else None
        self.buses = self._electric_buses()
        self._dropped = tables.components.get("buses", {}).keys() - self.buses.keys()

    def active(self, key: str, kind: str, bus: str = "bus") -> Iterator[Entry]:
        for entry in self._lists.entries(key, kind):
            if entry.text(bus, "") in self._dropped:
                continue
            if not entry.number("active", 1):
                self._peer.note("these are not active", entry.name)
            elif self._is_out_of_its_life(entry):
                self._peer.note(f"these are retired or not yet built in {self._year:g}", entry.name)
                if key in ("lines", "transformers"):
                    self._peer.differs(
                        "these branches still tie angles there, without multi_investment_periods", entry.name
                    )
            else:
                self._check(entry, key)
                yield entry

    def types(self, key: str) -> dict[str, Entry]:
        """The file's own, and PyPSA's standard ones. A file cannot replace one of those."""
        standard = Entry(STANDARD_TYPES, "PyPSA", periods=self._peer.periods).entries(key, "type")
        return {entry.name: entry for entry in (*self.active(key, "type"), *standard)}

    def _is_out_of_its_life(self, entry: Entry) -> bool:
        if self._year is None:
            return False
        return not 0 <= self._year - entry.number("build_year", 0) < entry.number("lifetime", inf)

    def _check(self, entry: Entry, key: str) -> None:
        """People add columns of their own, which PyPSA does not know.

        Text can only be a label, and grids that come from maps bring many figures. Any other number may be meant for
        a constraint of the user's, or be an attribute of another version.
        """
        if (attributes := COMPONENTS.get(key)) is None:
            return
        others = entry.other_keys(attributes.known)
        labels = [
            each
            for each in others
            if self._is_of_known_version and (key in _MAPPED or isinstance(entry.raw(each), str))
        ]
        for label in labels:
            self._peer.note("these columns are not PyPSA's, and are passed over", label)
        labels += filter(FURTHER_PORT.fullmatch, others) if key == "links" else []
        self._peer.check(entry, attributes._replace(read=[*attributes.read, *labels]))

    def _electric_buses(self) -> dict[str, Entry]:
        """If all the buses have one carrier, it is electricity, whatever its name."""
        peer, buses = self._peer, self._lists.entries("buses", "bus")
        carriers = {bus.name: bus.text("carrier", "AC").casefold() for bus in buses}
        is_alike = len(set(carriers.values())) == 1
        for bus in buses:
            if is_alike or carriers[bus.name] in _ELECTRIC:
                peer.loads[bus.name] = np.zeros(peer.periods)
                self._check(bus, "buses")
            else:
                peer.lacks("other-carriers", bus.name)
        return {bus.name: bus for bus in buses if bus.name in peer.loads}
