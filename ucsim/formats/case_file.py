"""Case files: PGLib-UC's JSON, with optional additions."""

import warnings
from pathlib import Path

from ucsim.formats.documents import parse_documents, to_record
from ucsim.formats.text import read_text
from ucsim.model.case import FORMAT_VERSION, Case
from ucsim.model.errors import CaseWarning, InputError


def read_case(path: Path) -> Case:
    document, *others = parse_documents(read_text(path), str(path))
    if others:
        raise InputError(f"{path}: a case file holds one JSON object, but this has {1 + len(others)} values")
    if isinstance(document, dict):
        version = document.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(f"{path}: format_version is {version}; upgrade ucsim, which reads {FORMAT_VERSION}")
        document.setdefault("name", path.stem)
    case = to_record(Case, document, str(path))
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
