"""A case while it is being put together from another tool's file, with all that does not carry over."""

from collections.abc import Collection, Iterable
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.case_file import ReadCase
from ucsim.formats.documents import to_record
from ucsim.formats.peers.entry import Entry
from ucsim.formats.tables.cells import listing
from ucsim.model.case import Case
from ucsim.model.limits import MOST_PERIODS, require_memory
from ucsim.model.network import Network
from ucsim.model.parts import how_to_drop
from ucsim.model.unmodelled import UNMODELLED

_BYTES_A_VALUE = 200  # for each record and period, while it is read and validated
_NO_LIMIT = 10  # times all the capacity and load: the rating of a line that has none


class PeerCase:
    def __init__(self, path: Path, tool: str, periods: float, hours: float) -> None:
        self.path, self.tool, self.source = path, tool, f"{path}, a case of {tool}"
        if not 1 <= periods <= MOST_PERIODS or periods % 1 or hours <= 0:
            raise InputError(
                f"{self.source}: {periods:g} periods of {hours:g} h; from 1 to {MOST_PERIODS:,} can be read"
            )
        self.periods, self.hours = int(periods), hours
        self.units: dict[str, dict[str, Any]] = {}
        self.renewables: dict[str, dict[str, Any]] = {}
        self.storage: dict[str, dict[str, Any]] = {}
        self.valleys: dict[str, dict[str, Any]] = {}
        self.loads: dict[str, Floats] = {}
        """MW by period, for every bus."""
        self.lines: dict[str, dict[str, Any]] = {}
        self.lost_lines: set[str] = set()
        """The lines whose loss the network must withstand."""
        self.reserves: Floats = np.zeros(self.periods)
        self.imbalance_price: float | None = None
        self.reserve_price: float | None = None
        self.without_reserve: list[str] = []
        """The thermal units that hold no reserve in their own tool."""
        self.unplaced: list[str] = []
        self._unmodelled: dict[str, list[str]] = {}
        self._notes: dict[str, list[str]] = {}

    def check_size(self, records: int) -> None:
        require_memory(_BYTES_A_VALUE * records * self.periods, f"reading {self.path}", "its periods")

    def lacks(self, part: str, name: str) -> None:
        """Record that `name` has something that is not modelled. The reader goes on as if that were left out."""
        names = self._unmodelled.setdefault(part, [])
        if name not in names[-1:]:
            names.append(name)

    def note(self, text: str, name: str = "") -> None:
        """Tell the user of something, once, with the names that it applies to."""
        self._notes.setdefault(text, []).extend([name] if name else [])

    def pass_over(self, entry: Entry, harmless: Iterable[str] = ()) -> None:
        for key in entry.unread(harmless):
            self.note(f"these keys are passed over, as they are by {self.tool}'s unit commitment", key)

    def steady(self, series: Floats, part: str, name: str, pick: Any = np.mean) -> float:
        """A figure that cannot vary by period here."""
        if (series == series[0]).all():
            return float(series[0])
        self.lacks(part, name)
        return float(pick(series))

    def bus_of(self, entry: Entry, key: str) -> str:
        return self.known_bus(entry, entry.text(key))

    def known_bus(self, entry: Entry, bus: str) -> str:
        if bus not in self.loads:
            raise entry.error(f"there is no bus {bus!r}")
        return bus

    def add_line(self, name: str, ends: tuple[str, str], reactance: float, limit: Floats, emergency: Floats) -> None:
        """An infinite limit is none."""
        limits = (self.steady(series, "varying-ratings", name, np.min) for series in (limit, emergency))
        keys = ("from_bus", "to_bus", "reactance", "limit", "emergency_limit")
        self.lines[name] = dict(zip(keys, (*ends, reactance, *limits), strict=True))

    def finished(self, without: Collection[str]) -> ReadCase:
        """Raises an error that names all that is not modelled, unless `without` leaves it out."""
        if not self.units:
            raise InputError(f"{self.source}: it has no thermal unit, so there is nothing to commit")
        for name in self.without_reserve if self.reserves.any() else ():
            self.lacks("reserve-eligibility", name)
        network = self._network()
        left_out = sorted(self._unmodelled)
        if refused := [part for part in left_out if part not in without]:
            lines = [f"  {part}, in {self._where(part)}. If left out: {UNMODELLED[part]}" for part in refused]
            advice = f"To leave {'them' if len(refused) > 1 else 'it'} out, {how_to_drop(left_out)}"
            raise InputError("\n".join([f"{self.source}: it has what ucsim does not model:", *lines, advice]))
        notes = [f"{part} is left out, in {self._where(part)}. {UNMODELLED[part]}" for part in left_out]
        notes += [f"{text}: {listing(sorted(set(names)), 6)}" if names else text for text, names in self._notes.items()]
        case = to_record(Case, self._document(network, left_out), self.source)
        return ReadCase(case, [f"{self.path}: {note}" for note in notes], left_out, self.unplaced)

    def _where(self, part: str) -> str:
        return listing(self._unmodelled[part], 4)

    def _document(self, network: dict[str, Any] | None, left_out: list[str]) -> dict[str, Any]:
        imbalance = None
        if self.imbalance_price is not None:
            prices = {"shortage": self.imbalance_price, "surplus": self.imbalance_price}
            if self.reserves.any() and self.reserve_price is not None:
                prices["reserve"] = self.reserve_price
            imbalance = {key: [{"cost": price}] for key, price in prices.items()}
        return {
            "name": Path(self.path.resolve().name.removesuffix(".gz")).stem,
            "description": f"A case of {self.tool}" + (f", without {', '.join(left_out)}" if left_out else ""),
            "time_periods": self.periods,
            "period_hours": self.hours,
            "demand": np.sum(list(self.loads.values()), axis=0).tolist(),
            "reserves": self.reserves.tolist() if self.reserves.any() else None,
            "thermal_generators": self.units,
            "renewable_generators": self.renewables,
            "storage": self.storage,
            "hydro_valleys": self.valleys,
            "imbalance": imbalance,
            "network": network,
        }

    def _network(self) -> dict[str, Any] | None:
        if len(self.loads) < 2:
            return None
        loads = np.array(list(self.loads.values()))
        most = sum(unit["power_output_maximum"] for unit in self.units.values()) + np.abs(loads).sum(axis=0).max()
        most += sum(max(unit["power_output_maximum"]) for unit in self.renewables.values())
        unlimited = float(np.ceil(_NO_LIMIT * most))
        lines = {
            name: line | {key: unlimited for key in ("limit", "emergency_limit") if line[key] == inf}
            for name, line in self.lines.items()
        }
        network = {"buses": dict(zip(self.loads, _load_weights(loads), strict=True)), "lines": lines, "secure": False}
        if self.lost_lines and any(line["emergency_limit"] < inf for line in self.lines.values()):
            needed = to_record(Network, network | {"secure": True}, self.source).contingencies()
            if self.lost_lines >= set(needed):
                network["secure"] = "contingencies" not in self._unmodelled
            else:
                self.lacks("contingencies", f"{len(self.lost_lines)} of {len(needed)} lines")
        return network


def _load_weights(loads: Floats) -> list[dict[str, Any]]:
    """Each bus's `load`, from MW by [bus, period]. It is one number if the buses' shares never change."""
    mean = loads.mean(axis=1)
    loads = np.where(loads.any(axis=0), loads, mean[:, None])  # any shares will do for a period with no load
    is_steady = np.allclose(loads * mean.sum(), np.outer(mean, loads.sum(axis=0)), rtol=1e-12, atol=0)
    return [{"load": float(mw.mean()) if is_steady or not mw.any() else mw.tolist()} for mw in loads]
