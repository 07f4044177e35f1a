"""A trained policy, and its file: a NumPy archive with a JSON header, and no pickle."""

import json
import zipfile
import zlib
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import IO, Any, SupportsIndex

import numpy as np

from ucsim.arrays import Ints
from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.model.coupling.flow_factors import Limit
from ucsim.model.parts import how_to_drop, parts_to_drop
from ucsim.pickling import PickledAsData
from ucsim.policies.dadp.dual.outage_prices import chosen_watch
from ucsim.policies.dadp.dual.priced_rows import PricedRows
from ucsim.policies.dadp.dual.pricer import LogEntry
from ucsim.policies.dadp.playbook import Playbook
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices, Steering
from ucsim.policies.effort import DEFAULT_EFFORT
from ucsim.policies.protocol import Control
from ucsim.scenarios.lattice import Lattice, RegimeLattice
from ucsim.scenarios.markov import MarkovDemand
from ucsim.scenarios.outage_patterns import OutagePatterns, UnitGroup

FORMAT = "ucsim-dadp"
FORMAT_VERSION = 4
"""Version 2 adds prices on reserve, lines and water. Version 3 adds values that know large units' statuses, or that
foresee commitment control. Version 4 adds prices that know large units' outages, and a tiny case's playbook. A policy
is written in the lowest version that can hold it."""
_OPTIONAL_ARRAYS = ("charges", "expected_charge", "regime_charges", "regime_odds")  # fields of `Steering`
_FROM_EARLIER_RELEASE = (
    "An earlier release trained these prices, and they do not depend on which large units are broken. "
    "For a tighter bound and a better policy, train anew."
)


@dataclass(frozen=True)
class Training(PickledAsData):
    fingerprint: str
    """Of the case that it was trained on."""
    bound: float
    """A proven lower bound on every policy's expected cost."""
    dual_prices: Prices
    """The prices that maximise the dual function."""
    policy_prices: Prices
    log: tuple[LogEntry, ...]
    note: str = ""
    """Whose outages and statuses the bound's prices depend on, or why they could not. Empty if neither matters."""
    case: Case | None = field(default=None, repr=False)
    """None in one that an earlier release pickled."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return super().__reduce_ex__(protocol) if self.case else object.__reduce_ex__(self, protocol)

    def as_data(self) -> dict[str, Any]:
        write_training(self, file := BytesIO())
        return {"case": self.case, "file": file.getvalue()}

    @classmethod
    def of_data(cls, data: dict[str, Any]) -> "Training":
        return read_training(BytesIO(data["file"]), data["case"])

    def policy(self, case: Case, control: Control = "full") -> DadpPolicy:
        self.check(case)
        return DadpPolicy(case, self.policy_prices, control)

    def check(self, case: Case) -> None:
        if case.fingerprint() != self.fingerprint:
            raise InputError(f"this policy was {other_case(case, self.fingerprint)}")


def other_case(case: Case, fingerprint: str) -> str:
    """Words for a policy that was trained on the case with this fingerprint, and is given another."""
    if parts := parts_to_drop(case, fingerprint):
        return f"trained on {case.name!r} without {', '.join(parts)}; train it anew, or {how_to_drop(parts)}"
    return f"trained on another case, or other demand options or parts, than {case.name!r}"


def write_training(training: Training, file: IO[bytes]) -> None:
    lattice, policy = training.dual_prices.lattice.without_outages(), training.policy_prices
    steering = policy.steering
    header = {
        "format": FORMAT,
        "format_version": _lowest_version(training),
        "case": training.fingerprint,
        "bound": training.bound,
        "rule": lattice.rule,
        "root": lattice.root,
        "log": [entry._asdict() for entry in training.log],
        "note": training.note,
        "has_weighed_outages": True,
        "dispatch_band": steering.dispatch_band,
        "fits_flows": steering.fits_flows,
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
        "successor": lattice.successor,
        "last_state": lattice.last_state,
        "dual_prices": training.dual_prices.energy,
        "policy_prices": policy.energy,
    }
    arrays |= {key: getattr(steering, key) for key in _OPTIONAL_ARRAYS if getattr(steering, key) is not None}
    if isinstance(policy.lattice, RegimeLattice):
        arrays["large_units"] = np.array(policy.lattice.large_units)
    if patterns := training.dual_prices.lattice.patterns:
        arrays |= _pattern_arrays(patterns) | {"policy_knows_outages": policy.lattice.patterns is not None}
    if steering.playbook:
        arrays |= {f"playbook_{key}": array for key, array in steering.playbook._asdict().items()}
    if len(policy.rows) > 1:
        arrays |= {"dual_rows": training.dual_prices.rows, "policy_rows": policy.rows}
        arrays["limits"] = np.array(policy.limits, dtype=np.int64).reshape(-1, 2)
    np.savez_compressed(file, **arrays)


def _pattern_arrays(patterns: OutagePatterns) -> dict[str, Any]:
    watched = [(unit, number) for number, group in enumerate(patterns.groups) for unit in group.units]
    return {"watched": np.array(watched), "broken": patterns.broken, "is_tracked": patterns.is_tracked}


def _lowest_version(training: Training) -> int:
    policy, steering = training.policy_prices, training.policy_prices.steering
    if training.dual_prices.lattice.patterns or steering.playbook:
        return 4
    if isinstance(policy.lattice, RegimeLattice) or steering.dispatch_band or steering.fits_flows:
        return 3
    return 1 if len(policy.rows) == 1 else 2


def read_training(path: Path | IO[bytes], case: Case) -> Training:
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
    """Kernels do not check their indices, so everything that they index by is checked here."""
    lattice = policy_lattice = _lattice(header, arrays, case)
    limits = _limits(arrays, case)
    if "watched" in arrays:
        lattice = lattice.with_outages(_patterns(arrays, case))
        policy_lattice = lattice if arrays["policy_knows_outages"] else policy_lattice
    if "large_units" in arrays:
        policy_lattice = _with_regimes(policy_lattice, arrays["large_units"], case)
    shapes = _shapes(case, lattice, policy_lattice, limits, is_rounded="charges" in arrays)
    floats = {key: arrays[key].astype(float) for key in shapes}
    band, note = float(header.get("dispatch_band", 0.0)), header.get("note", "")
    if any(floats[key].shape != shape or not np.isfinite(floats[key]).all() for key, shape in shapes.items()):
        raise ValueError("inconsistent arrays")
    if not 0.0 <= band < np.inf or not isinstance(note, str):
        raise ValueError("inconsistent header")
    steering = Steering(
        dispatch_band=band,
        fits_flows=bool(header.get("fits_flows")) and bool(case.storage or case.hydro_valleys),
        playbook=_playbook(arrays, case),
        **{key: floats.get(key) for key in _OPTIONAL_ARRAYS},
    )
    dual = Prices(lattice, floats.get("dual_rows", floats["dual_prices"][None]), limits)
    policy = Prices(policy_lattice, floats.get("policy_rows", floats["policy_prices"][None]), limits, steering)
    if not header.get("has_weighed_outages") and chosen_watch(case, lattice, DEFAULT_EFFORT.level).patterns:
        note = f"{_FROM_EARLIER_RELEASE} {note}".strip()
    log = tuple(LogEntry(**entry) for entry in header["log"])
    return Training(header["case"], float(header["bound"]), dual, policy, log, note, case)


def _lattice(header: dict[str, Any], arrays: dict[str, Any], case: Case) -> Lattice:
    demand = MarkovDemand.of(case)
    successor, last_state = arrays["successor"].astype(np.int64), arrays["last_state"].astype(np.int64)
    nodes = np.append(successor, int(header["root"]))
    has_shape = successor.shape == (len(last_state), demand.levels.shape[1])
    if not has_shape or nodes.min() < 0 or nodes.max() >= len(last_state):
        raise ValueError("no such node")
    return Lattice(demand, successor, last_state, int(header["root"]), header["rule"])


def _patterns(arrays: dict[str, Any], case: Case) -> OutagePatterns:
    (units, numbers), broken = arrays["watched"].astype(np.int64).T, arrays["broken"].astype(np.int64)
    groups = tuple(UnitGroup.of(case, units[numbers == number].tolist()) for number in range(numbers.max() + 1))
    is_tracked = arrays["is_tracked"].astype(bool)
    is_in_range = units.min() >= 0 and ((broken >= 0) & (broken <= [len(group.units) for group in groups])).all()
    if not is_in_range or broken[0].any() or is_tracked.shape != (len(broken),) * 2:
        raise ValueError("no such pattern")
    return OutagePatterns(groups, broken, is_tracked)


def _playbook(arrays: dict[str, Any], case: Case) -> Playbook | None:
    if "playbook_statuses" not in arrays:
        return None
    playbook = Playbook._make(arrays[f"playbook_{key}"] for key in Playbook._fields)
    if not playbook.fits(case):
        raise ValueError("inconsistent playbook")
    return playbook


def _with_regimes(lattice: Lattice, large_units: Ints, case: Case) -> RegimeLattice:
    (unit,) = large_units.astype(np.int64).tolist()  # a policy has one large unit, however many the bound has
    if not 0 <= unit < len(case.units):
        raise ValueError("no such unit")
    return RegimeLattice.of(lattice, (unit,), [unit.unit_on_t0 for unit in case.units])


def _shapes(
    case: Case, dual: Lattice, policy: Lattice, limits: tuple[Limit, ...], is_rounded: bool
) -> dict[str, tuple[int, ...]]:
    """Of the arrays of prices and charges that the file must hold."""
    units, periods = len(case.units), case.time_periods
    shapes: dict[str, tuple[int, ...]] = {"dual_prices": dual.load.shape, "policy_prices": policy.load.shape}
    if (rows := PricedRows(case, limits).count) > 1:
        shapes |= {"dual_rows": (rows, *dual.load.shape), "policy_rows": (rows, *policy.load.shape)}
    if is_rounded:
        shapes["charges"] = (units, periods, policy.nodes)
    if isinstance(policy, RegimeLattice):
        by_choice = (periods, policy.regimes, policy.nodes)
        shapes |= {"regime_charges": (units, *by_choice), "regime_odds": by_choice}
    elif is_rounded:
        shapes["expected_charge"] = (periods, policy.nodes)
    return shapes


def _limits(arrays: dict[str, Any], case: Case) -> tuple[Limit, ...]:
    lines = PricedRows(case).dispatch.lines
    if lines is None or "limits" not in arrays:
        return ()
    limits = arrays["limits"].astype(np.int64).reshape(-1, 2)
    if (limits < 0).any() or (limits >= lines.gates.lodf.shape).any():
        raise ValueError("no such limit")
    return tuple((line, condition) for line, condition in limits.tolist())
