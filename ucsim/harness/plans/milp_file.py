"""A plan's whole MILP as a file that any solver can take."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ucsim.errors import InputError
from ucsim.formats.text import atomic_write
from ucsim.formulation.milp import Formulation
from ucsim.formulation.problem import Problem
from ucsim.model.case import Case
from ucsim.model.limits import require_memory
from ucsim.solvers.highs import Highs
from ucsim.solvers.programme import Programme

_SUFFIXES = (".mps", ".lp")
_BYTES_AN_ENTRY = 120
_FINEST_GAP = 1e-6  # to which tangents follow a quadratic cost


def write_milp(case: Case, path: Path, gap: float) -> None:
    """The planners add a line's limit only once it is broken. The file has every limit in every period."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: the MILP's file must end in {' or '.join(_SUFFIXES)}")
    problem = Problem.of(case)
    if lines := problem.lines:
        entries = lines.flow_factors.limit_count * case.time_periods * (len(lines.agent_bus) + len(lines.buses))
        require_memory(_BYTES_AN_ENTRY * entries, "this MILP", "its lines, contingencies or periods")
        for limit in lines.flow_factors.all_limits():
            lines.watch(limit, range(case.time_periods))
    programme = Programme(problem.scale)
    formulation = Formulation.whole(programme, problem, max(gap, _FINEST_GAP), False, 1.0)
    units = np.array([_plain(name, k) for k, name in enumerate(case.thermal_generators)])
    columns = {
        "on": (units[formulation.active], formulation.thermal.on),
        "start": (units[formulation.active], formulation.thermal.start),
        "mw": (units, formulation.outputs()[: len(units)]),
    }
    names = {
        int(index[i, t]): f"{kind}_{labels[i]}_{t}"
        for kind, (labels, index) in columns.items()
        for i, t in np.argwhere(index >= 0).tolist()
    }
    with TemporaryDirectory() as folder, atomic_write(path) as file:
        written = Path(folder, f"plan{path.suffix.lower()}")
        Highs(programme.model()).write(written, names)
        file.write(written.read_bytes())


def _plain(name: str, number: int) -> str:
    """Solvers take few signs in a name. The unit's number keeps it unique."""
    return f"{number}_{re.sub('[^A-Za-z0-9]+', '_', name)[:60]}"
