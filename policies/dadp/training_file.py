"""A trained policy on disk: a NumPy archive with a JSON header, and no pickle."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.model.flow_factors import Limit
from ucsim.policies.dadp.price_rows import PriceRows, has_price_rows
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.pricing import LogEntry
from ucsim.policies.dadp.training import Training, other_case
from ucsim.scenarios.lattice import Lattice
from ucsim.scenarios.markov import MarkovDemand

FORMAT = "ucsim-dadp"
FORMAT_VERSION = 2
"""Version 2 adds prices on reserve, lines and water. A policy with none of those is still written as version 1."""


def write_training(training: Training, file: IO[bytes]) -> None:
    lattice, policy = training.dual_prices.lattice, training.policy_prices
    header = {
        "format": FORMAT,
        "format_version": 1 if policy.rows is None else FORMAT_VERSION,
        "case": training.fingerprint,
        "bound": training.bound,
        "rule": lattice.rule,
        "root": lattice.root,
        "log": [entry._asdict() for entry in training.log],
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
        "successor": lattice.successor,
        "last_state": lattice.last_state,
        "dual_prices": training.dual_prices.energy,
        "policy_prices": policy.energy,
    }
    if policy.charges is not None:
        arrays |= {"charges": policy.charges, "expected_charge": policy.expected_charge}
    if policy.rows is not None:
        arrays |= {"dual_rows": training.dual_prices.rows, "policy_rows": policy.rows}
        arrays["limits"] = np.array(policy.limits, dtype=np.int64).reshape(-1, 2)
    np.savez_compressed(file, **arrays)


def read_training(path: Path, case: Case) -> Training:
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT:
            raise KeyError("format")
        version = header["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(f"{path}: format_version is {version}; upgrade ucsim, which reads {FORMAT_VERSION}")
        if header["case"] != case.fingerprint():
            raise InputError(f"{path}: {other_case(case, header['case'])}")
        return _training(header, arrays, case)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path}: not a trained ucsim policy, or damaged") from None


def _training(header: dict[str, Any], arrays: dict[str, Any], case: Case) -> Training:
    demand = MarkovDemand.of(case)
    successor, last_state = arrays["successor"].astype(np.int64), arrays["last_state"].astype(np.int64)
    lattice = Lattice(demand, successor, last_state, int(header["root"]), header["rule"])
    by_node = (case.time_periods, lattice.nodes)
    shapes = {"dual_prices": lattice.load.shape, "policy_prices": lattice.load.shape}
    if "charges" in arrays:
        shapes |= {"charges": (len(case.units), *by_node), "expected_charge": by_node}
    limits = _limits(arrays, case)
    if has_price_rows(case):
        shapes |= dict.fromkeys(("dual_rows", "policy_rows"), (PriceRows(case, limits).count, *lattice.load.shape))
    # Kernels do not check their indices, so everything that they index by is checked here.
    nodes = np.append(successor, lattice.root)
    fits = (
        successor.shape == (len(last_state), demand.levels.shape[1]) and 0 <= nodes.min() <= nodes.max() < lattice.nodes
    )
    if not fits or any(
        arrays[key].shape != shape or not np.isfinite(arrays[key]).all() for key, shape in shapes.items()
    ):
        raise ValueError("inconsistent arrays")
    floats = {key: arrays[key].astype(float) for key in shapes}
    return Training(
        header["case"],
        float(header["bound"]),
        Prices(lattice, floats["dual_prices"], rows=floats.get("dual_rows"), limits=limits),
        Prices(
            lattice,
            floats["policy_prices"],
            floats.get("charges"),
            floats.get("expected_charge"),
            floats.get("policy_rows"),
            limits,
        ),
        tuple(LogEntry(**entry) for entry in header["log"]),
    )


def _limits(arrays: dict[str, Any], case: Case) -> tuple[Limit, ...]:
    if case.network is None:
        return ()
    limits = arrays["limits"].astype(np.int64).reshape(-1, 2)
    if (limits < 0).any() or (limits >= [len(case.network.lines), 1 + len(case.network.contingencies())]).any():
        raise ValueError("no such limit")
    return tuple((line, condition) for line, condition in limits.tolist())
