"""The tables of a PyPSA network, from its netCDF file or its CSV files. PyPSA itself is not needed."""

import io
import re
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ucsim.errors import InputError
from ucsim.formats.archives import too_large
from ucsim.formats.text import decoded, read_bytes
from ucsim.model import limits

_NOT_DETERMINISTIC = "it has scenarios or several investment periods; export one scenario and one period"
_NAMES = re.compile(r"name|bus\d*|carrier|type")
_WORDS = {"": None, "nan": None, "true": 1.0, "false": 0.0}
# Results that are large and never read.
_RESULTS = re.compile(r"[pq]\d*|p_dispatch|p_store|state_of_charge|spill|status|start_up|shut_down|mu_.*|v_.*|.*_price")


@dataclass
class PypsaTables:
    """A series takes the place of the plain value of the same name."""

    snapshots: dict[str, list[Any]] = field(default_factory=dict)
    """By column: the weightings, and whatever labels the snapshots."""
    periods: int = 1
    components: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)
    """By [list, such as "generators"; name; attribute]."""
    piecewise: list[str] = field(default_factory=list)
    """The tables of piecewise curves."""

    def add_series(self, source: Path, kind: str, attribute: str, by_name: dict[str, list[Any]]) -> None:
        for name, values in by_name.items():
            if name not in self.components.get(kind, {}):
                raise InputError(f"{source}: there is a series of {attribute} for {name!r}, which is not among {kind}")
            self.components[kind][name][attribute] = values


def _csv_files(folder: Path) -> dict[str, Path]:
    """By name, without the ending."""
    try:
        files = [file for file in sorted(folder.iterdir()) if file.name.endswith((".csv", ".csv.gz"))]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    return {file.name.removesuffix(".gz").removesuffix(".csv"): file for file in files}


def read_csv_folder(folder: Path) -> PypsaTables:
    files, tables = _csv_files(folder), PypsaTables()
    if not {"buses", "generators"} <= files.keys():
        raise InputError(
            f"{folder}: cannot be read as a case: it is a folder, and lacks the buses.csv or generators.csv that "
            "PyPSA's have. For RTS-GMLC's folder, see `ucsim import`"
        )
    if "scenarios" in files or ("investment_periods" in files and len(_csv(files["investment_periods"])) > 2):
        raise InputError(f"{folder}, a case of PyPSA: {_NOT_DETERMINISTIC}")
    labels: list[list[str]] = []
    if "snapshots" in files:
        header, *rows = _csv(files["snapshots"])
        tables.snapshots = {key: [_value(row[k]) for row in rows] for k, key in enumerate(header)}
        tables.periods, labels = len(rows), [list(column) for column in zip(*rows, strict=True)]
    for stem, file in files.items():
        if "-" not in stem and stem not in ("snapshots", "network", "investment_periods"):
            tables.components[stem] = _static(file)
    for stem, file in files.items():
        kind, _, attribute = stem.partition("-")
        if stem.endswith("-pw"):
            tables.piecewise.append(stem)
        elif attribute and not _RESULTS.fullmatch(attribute):
            tables.add_series(file, kind, attribute, _series(file, tables.periods, labels))
    return tables


def _csv(file: Path) -> list[list[str]]:
    """The header, then the rows."""
    text = decoded(read_bytes(file), file)
    try:
        cells = pd.read_csv(io.StringIO(text), header=None, dtype=object, na_filter=False, engine="python")
    except (ValueError, pd.errors.ParserError) as error:
        raise InputError(f"{file}: not a table of rows and columns: {error}") from None
    if cells.isna().any(axis=None):
        raise InputError(f"{file}: row {cells.isna().any(axis=1).argmax() + 1} has fewer cells than the header")
    return list(cells.map(str.strip).to_numpy().tolist())


def _static(file: Path) -> dict[str, dict[str, Any]]:
    header, *rows = _csv(file)
    if len(header) == 1 and re.search(r"[;\t]", header[0]):
        raise InputError(f"{file}: its cells are not parted by commas, as PyPSA's are")
    _refuse_repeats(file, header)
    _refuse_repeats(file, [row[0] for row in rows])
    return {
        name: {
            key: (cell or None) if _NAMES.fullmatch(key) else _value(cell)
            for key, cell in zip(header[1:], cells, strict=True)
        }
        for name, *cells in rows
    }


def _series(file: Path, periods: int, labels: list[list[str]]) -> dict[str, list[Any]]:
    """Old versions label the rows by snapshot, and new ones by position."""
    header, *rows = _csv(file)
    _refuse_repeats(file, header)
    if len(rows) != periods:
        raise InputError(f"{file}: it has {len(rows)} rows, but there are {periods} snapshots")
    named = [row[0] for row in rows]
    if any(named != known and sorted(named) == sorted(known) for known in labels):
        raise InputError(f"{file}: its rows are not in the order of the snapshots")
    return {name: [_value(row[k]) for row in rows] for k, name in enumerate(header) if k}


def _refuse_repeats(file: Path, names: list[str]) -> None:
    for name in pd.Index(names)[pd.Index(names).duplicated()]:
        raise InputError(f"{file}: {name!r} appears twice")


def _value(cell: str) -> float | str | None:
    if cell.casefold() in _WORDS:
        return _WORDS[cell.casefold()]
    try:
        return float(cell)
    except ValueError:
        return cell


def read_netcdf(path: Path, data: bytes) -> PypsaTables:
    try:
        import netCDF4
    except ImportError:
        raise InputError(
            f'{path}: a netCDF file, as PyPSA writes, needs an extra: pip install "ucsim[pypsa]"'
        ) from None
    try:
        # The name is only a label. The library would open one that looked like an address.
        with netCDF4.Dataset("case.nc", memory=data) as dataset:
            dataset.set_auto_mask(False)
            return _netcdf_tables(path, dataset.variables)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, AttributeError) as error:
        raise InputError(f"{path}: not a netCDF file that can be read ({error}); export it again") from None


def _netcdf_tables(path: Path, variables: dict[str, Any]) -> PypsaTables:
    """A component's names are in `generators_i`, its values in `generators_p_nom`, and series in `generators_t_...`."""
    if "buses_i" not in variables:
        raise InputError(f"{path}: a netCDF or HDF5 file, but not one that PyPSA's export_to_netcdf wrote")
    dimensions = {
        name: size for each in variables.values() for name, size in zip(each.dimensions, each.shape, strict=True)
    }
    if "scenario" in dimensions or dimensions.get("investment_periods", 0) > 1:
        raise InputError(f"{path}, a case of PyPSA: {_NOT_DETERMINISTIC}")
    if 8 * sum(prod(variable.shape) for variable in variables.values()) > limits.MOST_FILE_BYTES:
        raise too_large(path)

    def values(name: str) -> Any:
        array = variables[name][:]
        if array.dtype.kind == "S":  # netCDF 3 keeps text as letters
            array = np.array([b"".join(letters).decode() for letters in array])
        return array.T.tolist()

    tables = PypsaTables(periods=dimensions.get("snapshots", 1))
    tables.snapshots = {name.partition("_")[2]: values(name) for name in variables if name.startswith("snapshots_")}
    for kind in (name.removesuffix("_i") for name in variables if re.fullmatch(r"(?!.*_(t|pw)_).+_i", name)):
        records: dict[str, dict[str, Any]] = {str(name): {} for name in values(f"{kind}_i")}
        tables.components[kind] = records
        named = {name.removeprefix(f"{kind}_"): name for name in variables if name.startswith(f"{kind}_")}
        for attribute, name in sorted(named.items(), key=lambda entry: entry[0].startswith("t_")):
            if attribute.startswith("pw_"):
                tables.piecewise.append(name)
            elif attribute != "i" and variables[name].dimensions[:1] == (f"{kind}_i",):
                for record, value in zip(records.values(), values(name), strict=True):
                    record[attribute] = None if value == "" else value
            elif attribute.startswith("t_") and f"{name}_i" in variables and not _RESULTS.fullmatch(attribute[2:]):
                by_name = dict(zip(map(str, values(f"{name}_i")), values(name), strict=True))
                tables.add_series(path, kind, attribute[2:], by_name)
    return tables
