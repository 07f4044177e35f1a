"""RTS-GMLC's timeseries_pointers.csv, which says in which file each series is.

A pointer's `Scaling Factor` is what a tool would divide the series by to get shares of capacity. The files hold MW, so
it is never applied.
"""

from pathlib import Path

import numpy as np

from ucsim.errors import InputError, did_you_mean
from ucsim.formats.peers.rts_gmlc.files import Row, Sheet, as_name, find
from ucsim.formats.peers.rts_gmlc.series import ONLY_OBJECT, read_series
from ucsim.formats.tables.cells import listing, nearest_or_all, squashed
from ucsim.formats.tables.history.hourly import Hourly

LOAD, MAXIMUM, MINIMUM, INFLOW = "MW Load", "PMax MW", "PMin MW", "Natural_Inflow"
REQUIREMENT = "Requirement"
_SIMULATIONS = ("DAY_AHEAD", "REAL_TIME")
_SURELY_NOT_SHARES = 10  # MW: a file for objects this large that never passes 1 holds shares


class Pointers:
    """Hands out the series, reading each file once, and knows which have not been asked for."""

    def __init__(self, folder: Path, notes: list[str]) -> None:
        self._folder, self._notes = folder, notes
        self._sheet = Sheet(folder, "timeseries_pointers.csv", "Data File", ["Scaling Factor"], notes)
        self._rows: dict[tuple[str, str, str], Row] = {}
        self._files: dict[Path, dict[str, Hourly]] = {}
        self._used_columns: set[tuple[Path, str]] = set()
        for row in self._sheet.rows():
            self._add(row)
        # Reserve products that go unused are named in a note instead.
        self._unused = {key: row for key, row in self._rows.items() if key[-1] != squashed(REQUIREMENT)}

    def _add(self, row: Row) -> None:
        simulation = row.text("Simulation").upper()
        if simulation not in _SIMULATIONS:
            advice = did_you_mean(simulation, _SIMULATIONS, "give DAY_AHEAD or REAL_TIME")
            raise row.error(f"{simulation!r} is not a simulation{advice}", "Simulation")
        parameter = squashed(row.text("Parameter"))
        earlier = self._rows.setdefault((simulation, row.text("Object"), parameter), row)
        if earlier is not row:
            raise row.error(f"row {earlier.line} already points to this series of {row.text('Object')!r}")

    def objects(self, parameter: str) -> list[str]:
        """Those that have a series of this parameter."""
        return list(dict.fromkeys(name for _, name, key in self._rows if key == squashed(parameter)))

    def series(self, name: str, parameter: str, column: str | None = None) -> tuple[Hourly, Hourly]:
        """The day-ahead and the real-time series of an object. Its column may be headed `column`, not `name`."""
        day_ahead, real_time = (self._series(simulation, name, parameter, column) for simulation in _SIMULATIONS)
        return day_ahead, real_time

    def day_ahead(self, name: str, parameter: str) -> Hourly:
        return self._series(_SIMULATIONS[0], name, parameter, None)

    def _series(self, simulation: str, name: str, parameter: str, column: str | None) -> Hourly:
        key = (simulation, name, squashed(parameter))
        if key not in self._rows:
            raise self.error(f"no row points to the {simulation} {parameter} of {name!r}")
        self._unused.pop(key, None)
        return self._column(self._rows[key], name, column or name)

    def error(self, problem: str) -> InputError:
        return self._sheet.table.error(problem)

    def check_all_used(self) -> None:
        for row in self._unused.values():
            raise row.error(
                f"a series of {row.text('Parameter')!r} for {row.text('Object')!r} cannot be used: only the load of an "
                "area, and the limits or inflow of a renewable in gen.csv, may vary"
            )
        for path, columns in self._files.items():
            if unused := [heading for heading in columns if (path, heading) not in self._used_columns]:
                self._notes.append(f"{path}: columns that no pointer names are left out: {listing(unused, 4)}.")

    def _column(self, row: Row, name: str, other_name: str) -> Hourly:
        path = find(self._folder, row.text("Data File"))
        if path is None:
            raise row.error(f"there is no file {row.text('Data File')!r}, from {self._folder}", "Data File")
        if path not in self._files:
            self._files[path] = read_series(path, self._notes)
            self._check_holds_mw(path, row)
        columns = self._files[path]
        wanted = (name.casefold(), other_name.casefold())
        heading = next((each for each in columns if as_name(each).casefold() in wanted), None)
        heading = ONLY_OBJECT if list(columns) == [ONLY_OBJECT] else heading
        if heading is None:
            advice = nearest_or_all(other_name, list(columns))
            raise row.error(f"{path} has no column {other_name!r}{advice}")
        self._used_columns.add((path, heading))
        return columns[heading]

    def _check_holds_mw(self, path: Path, row: Row) -> None:
        highest = max((np.nan_to_num(series.mw).max() for series in self._files[path].values()), default=0.0)
        factor = row.optional("Scaling Factor") or 1.0
        if 0 < highest <= 1 and factor >= _SURELY_NOT_SHARES:
            raise row.error(
                f"{path} never passes 1, so it seems to hold shares of the Scaling Factor {factor:g}; it must hold MW. "
                "If it does, set the Scaling Factor to 1"
            )
