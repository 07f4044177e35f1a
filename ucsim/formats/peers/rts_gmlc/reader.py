"""RTS-GMLC's published folder as a recording: day-ahead series are the forecasts, and real-time ones what happened."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from ucsim.errors import did_you_mean
from ucsim.formats.peers.rts_gmlc.files import Row, Sheet, find, source_data
from ucsim.formats.peers.rts_gmlc.full_system import read_products, with_dc_lines, with_fuels
from ucsim.formats.peers.rts_gmlc.initial_status import with_initial_status
from ucsim.formats.peers.rts_gmlc.network import has_network, read_network
from ucsim.formats.peers.rts_gmlc.pointers import INFLOW, LOAD, MAXIMUM, MINIMUM, Pointers
from ucsim.formats.peers.rts_gmlc.reserve import has_reserve, read_reserve
from ucsim.formats.peers.rts_gmlc.units import (
    CO2,
    GENERATOR_NUMBERS,
    STORAGE_NUMBERS,
    start_notices,
    storage_unit,
    thermal_units,
)
from ucsim.formats.tables.cells import listing
from ucsim.formats.tables.history.hourly import Hourly, when
from ucsim.model.parts import absence_notes, parts_of_units, units_without
from ucsim.model.plants import Storage
from ucsim.model.recording import RecordedRenewable, Recording, SystemRules, Track

_KINDS = {
    **dict.fromkeys(("CT", "CC", "STEAM", "NUCLEAR"), "thermal"),
    **dict.fromkeys(("WIND", "PV", "RTPV", "HYDRO", "ROR", "CSP"), "renewable"),
    "STORAGE": "storage",
    "SYNC_COND": "condenser",
}


def read_rts_gmlc(folder: Path, notes: list[str], without: Collection[str] = (), is_full: bool = False) -> Recording:
    """`folder` is RTS_Data, its parent or its SourceData. Whatever is assumed or left out is added to `notes`.

    The files of the parts `without` are not read, so a fault in them does no harm. If it `is_full`, it has the DC
    lines and the fuels, and each reserve product is a requirement.
    """
    source = source_data(folder)
    generators = _generators_by_kind(source, [*GENERATOR_NUMBERS, *[CO2] * is_full], notes)
    units = thermal_units(generators["thermal"], notes)
    for name, notice in start_notices(generators["thermal"], [] if "notice" in without else notes).items():
        units[name] = units[name].model_copy(update={"start_notice": notice})
    others = [name for kind, rows in generators.items() if kind != "thermal" for name in rows]
    stated = with_initial_status(source, units, others, notes)
    units |= stated
    pointers = Pointers(source, notes)
    reservoirs = _head_reservoirs(source, notes)
    span, load = _load(source, pointers, notes)
    renewables = {
        name: _renewable(name, row, reservoirs.get(name), pointers, span, notes)
        for name, row in generators["renewable"].items()
    }
    present = {"network": has_network(source), "reserve": has_reserve(source, pointers)}
    parts = {part for part, is_there in present.items() if is_there} | parts_of_units(units.values())
    notes += absence_notes(folder.resolve().name, without, parts)
    kept = parts.difference(without)
    placed = [row for kind in ("thermal", "renewable", "storage") for row in generators[kind].values()]
    network = read_network(source, placed, notes) if "network" in kept else None
    if network and is_full:
        network = with_dc_lines(source, network, notes)
    elif network and find(source, "dc_branch.csv"):
        notes.append("The DC lines of dc_branch.csv are left out, so they carry nothing (see --full-system).")
    reserve = read_reserve(source, pointers, span, notes) if "reserve" in kept and not is_full else None
    system = SystemRules()
    if is_full:
        system = read_products(source, generators["thermal"], pointers, span, notes) if "reserve" in kept else system
        units, fuels = with_fuels(units, generators["thermal"])
        system = system._replace(keys={**system.keys, "fuels": fuels})
    pointers.check_all_used()
    _note_missing_hours(
        span, [load, *(track for each in renewables.values() for track in (each.maximum, each.minimum))], notes
    )
    _note_left_out(generators, reservoirs, notes)
    return Recording(
        name=folder.resolve().name,
        first_hour=span.start,
        load=load,
        renewables=renewables,
        units=units_without(units, without),
        unplaced=tuple(name for name in units if name not in stated),
        storage=_storage(generators["storage"], reservoirs),
        network=network,
        reserve=reserve,
        kinds={name: row.text("Unit Type") for name, row in generators["thermal"].items()},
        system=system,
    )


def _generators_by_kind(source: Path, numbers: list[str], notes: list[str]) -> dict[str, dict[str, Row]]:
    sheet = Sheet(source, "gen.csv", "GEN UID", numbers, notes)
    generators: dict[str, dict[str, Row]] = {kind: {} for kind in _KINDS.values()}
    for name, row in sheet.named_rows("GEN UID").items():
        unit_type = row.text("Unit Type").upper()
        if unit_type not in _KINDS:
            advice = did_you_mean(unit_type, _KINDS, f"the types are {', '.join(_KINDS)}")
            raise row.error(f"{unit_type!r} is not a known type of unit{advice}", "Unit Type")
        generators[_KINDS[unit_type]][name] = row
    if not generators["thermal"]:
        raise sheet.table.error("there is no thermal unit")
    return generators


def _head_reservoirs(source: Path, notes: list[str]) -> dict[str, Row]:
    """The row of storage.csv from which each generator draws. A tail reservoir only mirrors its head."""
    if find(source, "storage.csv") is None:
        return {}
    sheet = Sheet(source, "storage.csv", "GEN UID", STORAGE_NUMBERS, notes)
    heads: dict[str, Row] = {}
    for row in sheet.rows():
        if "tail" in row.text("position" if sheet.has("position") else "Storage").casefold():
            continue
        name = row.text("GEN UID")
        if heads.setdefault(name, row) is not row:
            raise row.error(f"{name!r} already has a head reservoir, in row {heads[name].line}")
    return heads


def _storage(rows: dict[str, Row], reservoirs: dict[str, Row]) -> dict[str, Storage]:
    for name, row in rows.items():
        if name not in reservoirs:
            raise row.error(f"storage {name!r} has no head reservoir in storage.csv")
    return {name: storage_unit(row, reservoirs[name]) for name, row in rows.items()}


def _load(source: Path, pointers: Pointers, notes: list[str]) -> tuple[range, Track]:
    """The hours that the load's files span, and the sum of the areas' load."""
    areas = pointers.objects(LOAD)
    if not areas:
        raise pointers.error(f"no row points to a series of {LOAD}")
    if find(source, "bus.csv"):
        for bus in Sheet(source, "bus.csv", "Bus ID", [LOAD], notes).rows():
            if bus.sheet.has(LOAD) and bus.signed(LOAD, blank=0.0) and bus.text("Area") not in areas:
                raise bus.error(f"area {bus.text('Area')!r} has load, but timeseries_pointers.csv has no series for it")
    forecast, actual = map(Hourly.total, zip(*(pointers.series(area, LOAD) for area in areas), strict=True))
    span = range(min(forecast.first, actual.first), max(forecast.end, actual.end))
    return span, _track((forecast, actual), span)


def _track(series: tuple[Hourly, Hourly], span: range) -> Track:
    return Track(*(each.over(span.start, span.stop) for each in series))


def _renewable(
    name: str, row: Row, reservoir: Row | None, pointers: Pointers, span: range, notes: list[str]
) -> RecordedRenewable:
    if reservoir and name not in pointers.objects(MAXIMUM) and reservoir.text("Storage") in pointers.objects(INFLOW):
        capacity = row.number(MAXIMUM)
        inflow = _track(pointers.series(reservoir.text("Storage"), INFLOW, column=name), span)
        maximum = Track(*(np.minimum(mw, capacity) for mw in inflow))
        notes.append(f"{name!r} is taken as a renewable that can give its inflow, up to {capacity:g} MW.")
    else:
        maximum = _track(pointers.series(name, MAXIMUM), span)
    if name not in pointers.objects(MINIMUM):
        if row.optional(MINIMUM):
            notes.append(f"{name!r} can be curtailed to 0; its minimum of {row.number(MINIMUM):g} MW is left out.")
        return RecordedRenewable.curtailable(maximum, row.text("Bus ID"))
    minimum = _track(pointers.series(name, MINIMUM), span)
    for low, high in zip(minimum, maximum, strict=True):
        for hour in np.flatnonzero(low > high):
            raise pointers.error(
                f"at {when(span[hour])}, the {MINIMUM} of {name!r} is {low[hour]:g}, above its {MAXIMUM} {high[hour]:g}"
            )
    return RecordedRenewable(maximum, minimum, row.text("Bus ID"))


def _note_missing_hours(span: range, tracks: list[Track], notes: list[str]) -> None:
    for simulation, series in zip(("day-ahead", "real-time"), zip(*tracks, strict=True), strict=True):
        missing = np.flatnonzero(np.isnan(sum(series)))
        if len(missing):
            notes.append(
                f"Hours that a {simulation} series lacks: {len(missing):,}, the first at {when(span[missing[0]])}."
            )


def _note_left_out(generators: dict[str, dict[str, Row]], reservoirs: dict[str, Row], notes: list[str]) -> None:
    can_fail = [
        name for kind in ("renewable", "storage") for name, row in generators[kind].items() if row.optional("FOR")
    ]
    for what, names in (
        ("Synchronous condensers give no MW, and are left out", list(generators["condenser"])),
        ("Reservoirs are left out, except those of storage", [n for n in reservoirs if n not in generators["storage"]]),
        ("Forced outages are left out, except those of thermal units", can_fail),
    ):
        if names:
            notes.append(f"{what}: {listing(names, 3)}.")
