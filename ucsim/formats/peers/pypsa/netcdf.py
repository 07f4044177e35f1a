"""The tables of a PyPSA network from its netCDF file."""

import re
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ucsim.errors import InputError
from ucsim.formats.archives import too_large
from ucsim.formats.peers.pypsa.tables import NOT_DETERMINISTIC, PypsaTables, is_idle
from ucsim.model import limits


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
            tables = _netcdf_tables(path, dataset.variables)
            tables.network = {key.removeprefix("network_"): dataset.getncattr(key) for key in dataset.ncattrs()}
            return tables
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
        raise InputError(f"{path}, a case of PyPSA: {NOT_DETERMINISTIC}")
    if 8 * sum(prod(variable.shape) for variable in variables.values()) > limits.MOST_FILE_BYTES:
        raise too_large(path)

    def values(name: str) -> Any:
        array = variables[name][:]
        if array.dtype.kind == "S":  # netCDF 3 keeps text as letters
            array = np.array([b"".join(letters).decode() for letters in array])
        return array.T.tolist()

    tables = PypsaTables(periods=dimensions.get("snapshots", 1))
    tables.snapshots = {name.partition("_")[2]: values(name) for name in variables if name.startswith("snapshots_")}
    if dimensions.get("investment_periods"):
        tables.investment_period = {"period": values("investment_periods")[0]}
        if "investment_periods_objective" in variables:
            tables.investment_period["objective"] = values("investment_periods_objective")[0]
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
            elif attribute.startswith("t_") and f"{name}_i" in variables and not is_idle(kind, attribute[2:]):
                by_name = dict(zip(map(str, values(f"{name}_i")), values(name), strict=True))
                tables.add_series(path, kind, attribute[2:], by_name)
    return tables
