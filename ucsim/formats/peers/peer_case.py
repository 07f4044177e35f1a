"""A case while it is being put together from another tool's file, with all that does not carry over."""

from collections.abc import Collection
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.case_file import ReadCase
from ucsim.formats.documents import to_record
from ucsim.formats.peers.attributes import UNKNOWN, Attributes
from ucsim.formats.peers.entry import Entry
from ucsim.formats.peers.phase_shifts import shifts_that_move_power
from ucsim.formats.tables.cells import listing
from ucsim.model.case import Case
from ucsim.model.limits import MOST_PERIODS, require_memory
from ucsim.model.network import Network
from ucsim.model.parts import how_to_drop
from ucsim.model.unmodelled import UNMODELLED

_BYTES_A_VALUE = 200  # for each record and period, while it is read and validated
_NO_LIMIT = 10  # times all the capacity and load: the rating of a line that has none
_HARD = 100  # times the price of shortage: that of a limit which is hard in its own tool, and must have a price here
_USUAL_SHORTAGE_PRICE = 1000
MAY_DIFFER = "the optimum may differ from"


class SpinningProduct(NamedTuple):
    name: str
    needed: Floats
    price: float | None
    """None if it is hard."""
    barred: list[str]
    """The thermal units that may not hold it."""


class PeerCase:
    def __init__(self, path: Path, tool: str, periods: float, hours: float, without: Collection[str] = ()) -> None:
        self._without = without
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
        self.links: dict[str, dict[str, Any]] = {}
        self.interfaces: dict[str, dict[str, Any]] = {}
        self.markets: dict[str, dict[str, Any]] = {}
        self.fuels: dict[str, dict[str, Any]] = {}
        self.requirements: dict[str, dict[str, Any]] = {}
        self.spinning: list[SpinningProduct] = []
        self.imbalance_price: float | None = None
        self.without_reserve: list[str] = []
        """The thermal units that hold no reserve at all in their own tool."""
        self.unplaced: list[str] = []
        self._surplus_price: float | None = None
        self._phase_shifts: dict[str, float] = {}
        self._unmodelled: dict[str, dict[str, None]] = {}
        self._notes: dict[str, list[str]] = {}

    def check_size(self, records: int) -> None:
        require_memory(_BYTES_A_VALUE * records * self.periods, f"reading {self.path}", "its periods")

    def lacks(self, part: str, name: str) -> None:
        """Record that `name` has something that is not modelled. The reader goes on as if that were left out."""
        self._unmodelled.setdefault(part, {})[name] = None

    def keeps(self, part: str, name: str, is_matched: bool = True) -> bool:
        """Whether to read what `name` has of this part. If it has no match here, or is to be left out, it is lacked."""
        if not (is_kept := is_matched and part not in self._without):
            self.lacks(part, name)
        return is_kept

    def hard_price(self, name: str) -> float:
        price = _HARD * (self.imbalance_price or _USUAL_SHORTAGE_PRICE)
        self.differs(f"these limits are hard there, and may be passed here at {price:,.0f} a MWh", name)
        return price

    def add_market(self, name: str, bus: str, low: Floats, high: Floats, price: Floats) -> None:
        name = f"{name} (market)" if name in self.markets else name
        self.markets[name] = {"bus": bus, "minimum": low.tolist(), "maximum": high.tolist(), "price": price.tolist()}

    def add_link(self, name: str, ends: tuple[str, str], low: Floats, high: Floats) -> None:
        """An infinite limit is none."""
        self.links[name] = {"from_bus": ends[0], "to_bus": ends[1], "minimum": low, "maximum": high}

    def note(self, text: str, name: str = "") -> None:
        """Tell the user of something, once, with the names that it applies to."""
        self._notes.setdefault(text, []).extend([name] if name else [])

    def differs(self, text: str, name: str = "") -> None:
        """A note on a rule that is not quite the same here."""
        self.note(f"{MAY_DIFFER} {self.tool}'s, since {text}", name)

    def check(self, entry: Entry, attributes: Attributes) -> None:
        """Refuse the attributes that are set and not modelled, and those of no class."""
        for part in attributes.refused_parts(entry):
            self.lacks(part, entry.name)
        for key in entry.other_keys(attributes.known):
            self.lacks(UNKNOWN, key)

    def forbid_surplus(self) -> None:
        """For a tool that sheds load at the `imbalance_price`, and never dumps power."""
        self._surplus_price = self.hard_price("no surplus")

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

    def shift_phase(self, line: str, degrees: Floats) -> None:
        if degrees.any():
            self._phase_shifts[line] = self.steady(degrees, "phase-shifters", line)

    def finished(self) -> ReadCase:
        """Raises an error that names all that is not modelled, unless `without` leaves it out."""
        for line in shifts_that_move_power(self.lines, self._phase_shifts):
            self.lacks("phase-shifters", line)
        reserve = self._one_reserve()
        network = self._network() if self.units else None
        left_out = sorted(self._unmodelled)
        if refused := [part for part in left_out if part not in self._without]:
            lines = [f"  {part}, in {self._where(part)}. If left out: {UNMODELLED[part]}" for part in refused]
            advice = f"To leave {'them' if len(refused) > 1 else 'it'} out, {how_to_drop(left_out)}"
            raise InputError("\n".join([f"{self.source}: it has what ucsim does not model:", *lines, advice]))
        if not self.units:
            raise InputError(f"{self.source}: it has no thermal unit, so there is nothing to commit")
        notes = [f"{part} is left out, in {self._where(part)}. {UNMODELLED[part]}" for part in left_out]
        notes += [f"{text}: {listing(sorted(set(names)), 6)}" if names else text for text, names in self._notes.items()]
        case = to_record(Case, self._document(network, reserve, left_out), self.source)
        return ReadCase(case, [f"{self.path}: {note}" for note in notes], left_out, self.unplaced)

    def _where(self, part: str) -> str:
        return listing(list(self._unmodelled[part]), 4)

    def _one_reserve(self) -> SpinningProduct | None:
        """The sum of the spinning products, if all units hold them at one price. Otherwise each is a requirement."""
        products = [each for each in self.spinning if each.needed.any()]
        if not products:
            return None
        barred = [name for each in products for name in (*self.without_reserve, *each.barred) if name in self.units]
        prices = [each.price for each in products]
        # A list, so that each name is recorded if the part is left out.
        restrictions = [self.keeps("reserve-eligibility", name) for name in dict.fromkeys(barred)]
        apart = [self.keeps("reserve-products", each.name) for each in products if len(set(prices)) > 1]
        is_restricted, differ = any(restrictions), any(apart)
        highest = None if None in prices else max(price or 0.0 for price in prices)
        if not (is_restricted or differ):
            return SpinningProduct("", np.sum([each.needed for each in products], axis=0), highest, [])
        for each in products:
            unable = {*self.without_reserve, *each.barred} if is_restricted else set()
            price = each.price if differ else highest
            if not (providers := {name: 1 for name in self.units if name not in unable}):
                self.lacks("reserve-eligibility", each.name)
            shortfall = [{"cost": self.hard_price(each.name) if price is None else price}]
            requirement = {"of": "up", "needed": each.needed.tolist(), "providers": providers, "shortfall": shortfall}
            self.requirements[each.name] = requirement
        return None

    def _document(
        self, network: dict[str, Any] | None, reserve: SpinningProduct | None, left_out: list[str]
    ) -> dict[str, Any]:
        imbalance = None
        if self.imbalance_price is not None:
            prices = {"shortage": self.imbalance_price, "surplus": self._surplus_price or self.imbalance_price}
            if reserve and reserve.price is not None:
                prices["reserve"] = reserve.price
            imbalance = {key: [{"cost": price}] for key, price in prices.items()}
        return {
            "name": Path(self.path.resolve().name.removesuffix(".gz")).stem,
            "description": f"A case of {self.tool}" + (f", without {', '.join(left_out)}" if left_out else ""),
            "time_periods": self.periods,
            "period_hours": self.hours,
            "demand": np.sum(list(self.loads.values()), axis=0).tolist(),
            "reserves": reserve.needed.tolist() if reserve else None,
            "requirements": self.requirements,
            "markets": self.markets,
            "fuels": self.fuels,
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
        most += sum(np.abs([each["minimum"], each["maximum"]]).max() for each in self.markets.values())
        unlimited = float(np.ceil(_NO_LIMIT * most))
        lines = {
            name: line | {key: unlimited for key in ("limit", "emergency_limit") if line[key] == inf}
            for name, line in self.lines.items()
        }
        network = {"buses": dict(zip(self.loads, _load_weights(loads), strict=True)), "lines": lines, "secure": False}
        network["interfaces"] = self.interfaces
        network["links"] = {
            name: link | {end: link[end].clip(-unlimited, unlimited).tolist() for end in ("minimum", "maximum")}
            for name, link in self.links.items()
        }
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
