"""Case files: PGLib-UC's JSON, with optional additions."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

from ucsim.errors import CaseWarning
from ucsim.formats.documents import only_document, versioned_record
from ucsim.formats.text import read_text
from ucsim.model.case import FORMAT_VERSION, Case


class ReadCase(NamedTuple):
    """A case, with what its reader has to say. The rest is empty for a file of our own format."""

    case: Case
    notes: list[str]
    left_out: list[str]
    unplaced: list[str]
    """The units whose initial state the file does not give."""


def read_case(path: Path) -> Case:
    return case_from(only_document(read_text(path), path), path)


def case_from(document: Any, path: Path) -> Case:
    """Validate a case file's content. Warn of any unit whose ramp limits never let it start or stop."""
    case = versioned_record(Case, document, path, FORMAT_VERSION, name=Path(path.name.removesuffix(".gz")).stem)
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
