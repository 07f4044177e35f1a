"""Case files: PGLib-UC's JSON, with optional additions."""

import warnings
from pathlib import Path

from ucsim.errors import CaseWarning
from ucsim.formats.documents import read_record
from ucsim.model.case import FORMAT_VERSION, Case


def read_case(path: Path) -> Case:
    """Read and validate a case file. Warn of any unit whose ramp limits never let it start or stop."""
    case = read_record(Case, path, FORMAT_VERSION, name=path.stem)
    for name, unit in case.thermal_generators.items():
        for possible, verb, key in (
            (unit.can_start, "start", "ramp_startup_limit"),
            (unit.can_stop, "stop", "ramp_shutdown_limit"),
        ):
            if not possible and not unit.must_run:
                warnings.warn(
                    f"{path}: unit {name!r} can never {verb}: {key} {getattr(unit, key):g} is below "
                    f"power_output_minimum {unit.power_output_minimum:g}",
                    CaseWarning,
                    stacklevel=2,
                )
    return case


def case_json(case: Case) -> str:
    return case.model_dump_json(exclude_none=True)
