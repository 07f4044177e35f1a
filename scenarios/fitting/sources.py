"""A recording from what a user has: an RTS-GMLC folder, or a table of generators with a history."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.peers.matpower.reader import is_matpower, read_matpower
from ucsim.formats.peers.rts_gmlc.reader import read_rts_gmlc
from ucsim.formats.tables.cells import Table, listing
from ucsim.formats.tables.fleet.prices import GivenPrices
from ucsim.formats.tables.fleet.reader import FleetTable, assembled, read_fleet
from ucsim.formats.tables.fleet.unit_rules import add_unit_rules
from ucsim.formats.tables.history.hourly import Hourly, when
from ucsim.formats.tables.planned_outages import read_planned_outages
from ucsim.model.case import Case
from ucsim.model.limits import MOST_HISTORY_YEARS
from ucsim.model.parts import absence_notes, case_without, parts_of, parts_of_units, units_without
from ucsim.model.recording import DAY_HOURS, RecordedRenewable, Recording, Track
from ucsim.model.unit import PeriodLimits
from ucsim.scenarios.fitting.history import History
from ucsim.scenarios.fitting.own_system import heading_key, is_case_file, known_columns, read_fleet_case, with_columns
from ucsim.scenarios.fitting.past_forecasts import LOAD_RULE, RENEWABLE_RULE, with_past_forecasts
from ucsim.scenarios.fitting.table_series import read_series


@dataclass(frozen=True)
class FleetOptions:
    """How to read a table of generators."""

    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """The field that each of these headings gives."""
    fuel_prices: Mapping[str, float] = field(default_factory=dict)
    marginal_costs: Mapping[str, float] = field(default_factory=dict)
    """Both fill in what the table lacks, by a unit's name or kind. The key "" stands for any unit."""
    planned_outages: Path | None = None
    full_system: bool = False
    """For an RTS-GMLC folder: whether to read its reserve products one by one, its DC line and its fuels."""
    unit_rules: Path | None = None
    """For a MATPOWER case: a fleet table with what its generators lack."""

    def read(self, path: Path, history: History, notes: list[str], without: Collection[str] = ()) -> FleetTable:
        if self.unit_rules:
            raise InputError(f"{path}: --unit-rules is for a MATPOWER case; a fleet table has its rules itself")
        prices = GivenPrices(self.fuel_prices, self.marginal_costs)
        headings = set(map(heading_key, history.headings))
        fleet = read_fleet(
            path,
            self.sheet,
            self.columns,
            history.reading.decimal,
            notes,
            prices,
            lambda kind: heading_key(f"{kind} price") in headings,
        )
        notes += absence_notes(path.name, without, parts_of_units(fleet.units.values()))
        fleet.units.update(units_without(fleet.units, without))
        return fleet

    def read_matpower(
        self, path: Path, history: History, notes: list[str], without: Collection[str]
    ) -> tuple[Case, FleetTable]:
        """The case has the network, and no demand."""
        network, plants, buses, load = read_matpower(path, notes)
        if history.load is None:
            raise InputError(
                f"{path}: it has one hour, with {load:g} MW; give a history with --load, and --peak {load:.0f} to match"
            )
        notes.append(
            f"{path.name} has {load:g} MW of load, which only says how the history's is shared among the buses."
        )
        if self.unit_rules:
            add_unit_rules(self.unit_rules, plants, self.sheet, self.columns, history.reading.decimal, notes)
        elif self.sheet or self.columns:
            raise InputError(f"{path}: --fleet-sheet and --fleet-column are for a table; give it with --unit-rules")
        headings, prices = set(map(heading_key, history.headings)), GivenPrices(self.fuel_prices, self.marginal_costs)
        place = Table(str(path), [], pd.DataFrame(), None)
        running = [plant for plant in plants if plant.row.get("in_service") != 0]
        fleet = assembled(place, running, [], prices, lambda kind: heading_key(f"{kind} price") in headings, notes)
        units = {name: unit.model_copy(update={"bus": buses[name]}) for name, unit in fleet.units.items()}
        case = Case(time_periods=1, demand=(0.0,), thermal_generators=units, network=network, **fleet.system.keys)
        notes += absence_notes(path.name, without, parts_of(case))
        case = case_without(case, without)
        return case, fleet._replace(units=dict(case.thermal_generators))


def read_source(
    source: Path,
    history: History | None,
    fleet: FleetOptions | None,
    notes: list[str],
    covering: range | None = None,
    without: Collection[str] = (),
) -> Recording:
    """Read a folder, or a table and its history, less the parts `without`. What is assumed is added to `notes`.

    Real values are kept only between the history's first and last day. The recording also spans the hours `covering`,
    counted from 1970, with whatever forecasts there are for them.
    """
    history, fleet = history or History(), fleet or FleetOptions()
    if source.is_dir():
        if flags := ", ".join(dict(table_flags(history, fleet))):
            raise InputError(f"{source}: an RTS-GMLC folder has its own fleet and series; leave out {flags}")
        recording = read_rts_gmlc(source, notes, without, fleet.full_system)
        if history.now:
            now = int(recording.clock.hour_of(history.now)) - recording.first_hour
            recording = with_real_values_hidden(recording, range(now, recording.hours))
    elif not source.exists():
        raise InputError(f"{source}: no such file or folder")
    elif fleet.full_system:
        raise InputError(f"{source}: --full-system is for an RTS-GMLC folder; any other source is always read whole")
    else:
        recording = _from_tables(source, history, fleet, notes, without)
    recording = _chosen_and_scaled(recording, source, history, covering, notes)
    if fleet.planned_outages:
        recording = _with_planned_outages(recording, fleet.planned_outages, history.reading.decimal, notes)
    if None in recording.unforecast:
        notes.append(f"Load has no forecast, so it is forecast by its {LOAD_RULE}.")
    if names := [name for name in recording.unforecast if name is not None]:
        notes.append(f"With no forecast given, these are forecast by their {RENEWABLE_RULE}: {listing(names, 4)}.")
    return with_past_forecasts(recording)


def with_real_values_hidden(recording: Recording, hours: range) -> Recording:
    """As if nothing had been measured in these of its hours. Forecasts made from them are made again."""
    index = np.arange(recording.hours)
    is_hidden = (index >= hours.start) & (index < hours.stop)
    hidden = _mapped(recording, lambda track: Track(track.forecast, np.where(is_hidden, np.nan, track.actual)))
    return with_past_forecasts(hidden)


def table_flags(history: History, fleet: FleetOptions) -> list[tuple[str, str]]:
    """The options that only tables take, as the flags and values of a command line."""
    reading = history.reading
    given: dict[str, Path | str | Sequence[Path | str] | None] = {
        "--load": history.load,
        "--forecast": history.forecast,
        "--renewables": history.renewables,
        "--renewable-forecast": history.renewable_forecasts,
        "--sheet": reading.sheet,
        "--column": reading.columns,
        "--forecast-column": reading.forecast_columns,
        "--renewable-column": reading.renewable_columns,
        "--renewable-forecast-column": reading.renewable_forecast_columns,
        "--decimal": reading.decimal,
        "--date-order": reading.date_order,
        "--stamps": reading.stamps,
        "--zone": reading.zones,
        "--start": str(reading.start) if reading.start else None,
        "--unit-rules": fleet.unit_rules,
        "--fleet-sheet": fleet.sheet,
        "--fleet-column": [f"{heading}={field}" for heading, field in fleet.columns.items()],
        "--fuel-price": [f"{name}={price}".removeprefix("=") for name, price in fleet.fuel_prices.items()],
        "--marginal-cost": [f"{name}={cost}".removeprefix("=") for name, cost in fleet.marginal_costs.items()],
    }
    lists = {flag: [value] if isinstance(value, Path | str) else value or () for flag, value in given.items()}
    return [(flag, str(value)) for flag, values in lists.items() for value in values]


def _with_planned_outages(recording: Recording, path: Path, decimal: str | None, notes: list[str]) -> Recording:
    hours = range(recording.first_hour, recording.first_hour + recording.hours)
    units, series = dict(recording.units), dict(recording.system.series)
    for name, mw in read_planned_outages(path, units, hours, recording.clock, decimal, notes).items():
        key = ("thermal_generators", name, "period_limits", "maximum")
        units[name] = units[name].model_copy(update={"period_limits": units[name].period_limits or PeriodLimits()})
        series[key] = np.minimum(mw, series.get(key, np.inf))
    return replace(recording, units=units, system=recording.system._replace(series=series))


def _from_tables(
    source: Path, history: History, options: FleetOptions, notes: list[str], without: Collection[str]
) -> Recording:
    """Its span holds the load and the load's forecast. Series with no forecast have NaN for one."""
    fleet_notes: list[str] = []
    case = None
    if is_case_file(source):
        if flags := ", ".join(dict(table_flags(History(), options))):
            raise InputError(f"{source}: a case file has its own fleet; leave out {flags}")
        case, fleet = read_fleet_case(source, fleet_notes, without)
    elif is_matpower(source):
        case, fleet = options.read_matpower(source, history, fleet_notes, without)
    else:
        fleet = options.read(source, history, fleet_notes, without)
    paths = known_columns(fleet, history.headings)
    series = read_series(history, notes, paths)
    notes += fleet_notes
    notes += [
        f"The column {heading!r} gives {listing(['.'.join(path) for path in paths[heading]], 4)}."
        for heading in series.known
    ]
    load = series.load
    for name, output in series.renewables.items():
        if name in fleet.units:
            raise InputError(f"{name!r} names both a unit of {source} and a renewable; rename or drop one")
        if np.isnan(output.over(load.first, load.end)).all():
            raise InputError(
                f"the renewable {name!r} runs from {when(output.first)} to {when(output.end)}, "
                f"and shares no hour with the load, which runs from {when(load.first)} to {when(load.end)}"
            )
    everything = [load, *filter(None, [series.forecast]), *series.renewable_forecasts.values()]
    ends = [*(each.end for each in everything), *(int(each.hour[-1]) + 1 for each in series.issues.values())]
    span = _whole_days(min(each.first for each in everything), max(ends))
    known = {
        path: each.over(span.start, span.stop) for heading, each in series.known.items() for path in paths[heading]
    }
    buses = _renewables_buses(case, source, list(series.renewables)) if case else {}

    def track(forecast: Hourly | None, actual: Hourly) -> Track:
        expected = np.full(len(span), np.nan) if forecast is None else forecast.over(span.start, span.stop)
        return Track(expected, actual.over(span.start, span.stop))

    unforecast: list[str | None] = [name for name in series.renewables if name not in series.renewable_forecasts]
    return Recording(
        name=source.stem,
        first_hour=span.start,
        load=track(series.forecast, load),
        renewables={
            name: RecordedRenewable.curtailable(track(series.renewable_forecasts.get(name), output), buses.get(name))
            for name, output in series.renewables.items()
        },
        units=fleet.units,
        kinds=fleet.kinds,
        unplaced=tuple(fleet.unplaced),
        unforecast=tuple(unforecast if series.forecast else [None, *unforecast]),
        storage=fleet.storage,
        network=case.network if case else None,
        reserve=np.full(len(span), case.reserves[0]) if case and case.reserves else None,
        system=with_columns(fleet.system, known, span.start, source),
        clock=series.clock,
        issues=series.issues,
        spreads=series.spreads,
    )


def _renewables_buses(case: Case, source: Path, names: list[str]) -> dict[str, str | None]:
    """A case's renewables take their series from the history's, by name."""
    for name in case.renewable_generators:
        if name not in names:
            found = f"it has {listing(names)}" if names else "it has none"
            raise InputError(f"{source}: the history has no series for the renewable {name!r}; {found}")
    buses = {name: each.bus for name, each in case.renewable_generators.items()}
    for name in (name for name in names if case.network and name not in buses):
        named = re.search(r"(?i)bus[ _]?([^\W_]+)", name)
        if not (named and case.network and named[1] in case.network.buses):
            raise InputError(
                f"{source}: it has no renewable {name!r}, so that column of the history has no bus; "
                "name one in its heading, as in 'wind bus 12', or give --without network"
            )
        buses[name] = named[1]
    return buses


def _chosen_and_scaled(
    recording: Recording, source: Path, history: History, covering: range | None, notes: list[str]
) -> Recording:
    known = np.flatnonzero(~np.isnan(recording.load.actual))
    if not len(known):
        raise InputError(f"{source}: there is no hour for which all of the real load is known")
    real = Hourly(recording.first_hour + int(known[0]), recording.load.actual[known[0] : known[-1] + 1])
    load = history.chosen_dates(real, history.load or source)
    history.warn_of_spike(load)
    factor = history.factor(load, notes)
    # Forecasts may run on past the last real hour, and a horizon can use them.
    first, end = load.first, load.end if history.last_day else recording.first_hour + recording.hours
    if covering:
        if max(end, covering.stop) - min(first, covering.start) > MOST_HISTORY_YEARS * 366 * DAY_HOURS:
            raise InputError(f"{when(covering.start)} is far from the load, which runs to {when(load.end)}")
        first, end = min(first, covering.start), max(end, covering.stop)
    span = _whole_days(first, end)
    hours = np.arange(span.start, span.stop)
    chosen = _whole_days(load.first, load.end)
    is_chosen = (hours >= chosen.start) & (hours < chosen.stop)

    def over_span(mw: Floats) -> Floats:
        return (factor * Hourly(recording.first_hour, mw).over(span.start, span.stop)).round(3)

    def cut(track: Track) -> Track:
        return Track(over_span(track.forecast), np.where(is_chosen, over_span(track.actual), np.nan))

    reserve = None if recording.reserve is None else over_span(recording.reserve)
    by_key = {
        path: over_span(values)
        if path[-1] == "needed"
        else Hourly(recording.first_hour, values).over(span.start, span.stop)
        for path, values in recording.system.hourly.items()
    }
    system = recording.system._replace(series={**recording.system.series, **by_key})
    issues, spreads = (
        {name: each.scaled(factor) for name, each in by_name.items()}
        for by_name in (recording.issues, recording.spreads)
    )
    return replace(
        _mapped(recording, cut), first_hour=span.start, reserve=reserve, system=system, issues=issues, spreads=spreads
    )


def _whole_days(first: int, end: int) -> range:
    return range(first - first % DAY_HOURS, end + -end % DAY_HOURS)


def _mapped(recording: Recording, change: Callable[[Track], Track]) -> Recording:
    renewables = {
        name: each._replace(maximum=change(each.maximum), minimum=change(each.minimum))
        for name, each in recording.renewables.items()
    }
    return replace(recording, load=change(recording.load), renewables=renewables)
