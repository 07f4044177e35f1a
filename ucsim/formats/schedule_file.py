"""Schedule files: one JSON object for a plan, or one a line for trajectories."""

from pathlib import Path

from ucsim.formats.documents import parse_documents, to_record
from ucsim.formats.text import read_text
from ucsim.model.schedule import Schedule


def read_schedules(path: Path) -> list[Schedule]:
    documents = parse_documents(read_text(path), str(path))
    return [
        to_record(Schedule, document, f"{path}, schedule {number}" if len(documents) > 1 else str(path))
        for number, document in enumerate(documents, 1)
    ]
