"""Drill files: one JSON object each."""

import json
from pathlib import Path

from ucsim.errors import InputError
from ucsim.formats.documents import read_record
from ucsim.model.drill import FORMAT_VERSION, Drill


def read_drills(path: Path) -> list[Drill]:
    """A file, or every JSON file in a folder."""
    files = sorted(entry for entry in path.iterdir() if entry.suffix.lower() == ".json") if path.is_dir() else [path]
    if not files:
        raise InputError(f"{path}: the folder holds no drill (.json) file")
    return [read_record(Drill, file, FORMAT_VERSION, name=file.stem) for file in files]


def drill_json(drill: Drill) -> str:
    return json.dumps({"format_version": FORMAT_VERSION} | drill.model_dump(exclude_defaults=True), indent=1)
