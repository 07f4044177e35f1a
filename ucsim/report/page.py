"""A report on disk: one self-contained HTML page, the JSON result, and tidy CSV tables."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from typing import IO, Any, NamedTuple

from jinja2 import Environment, StrictUndefined

from ucsim.formats.text import atomic_write, write_text
from ucsim.model.case import Case
from ucsim.report.charts import Figure, commitment_figure, stack_figure
from ucsim.report.wording import TextTable

_FORMULA_STARTS = ("=", "+", "-", "@")

Rows = Iterable[Sequence[Any]]
"""The header comes first."""


class Section(NamedTuple):
    title: str
    note: str
    figure: Figure | None = None
    table: TextTable | None = None
    is_wide: bool = False
    height: int = 300
    paragraphs: Sequence[tuple[str, str]] = ()
    """Each has words in bold to begin with, and then the rest."""


class Report(NamedTuple):
    title: str
    summary: str
    headline: str
    sections: list[Section]
    tables: dict[str, Rows]
    documents: dict[str, Any]
    warning: str = ""
    """It comes before all else."""

    def write(self, folder: Path) -> Path:
        for name, document in self.documents.items():
            write_text(folder / f"{name}.json", json.dumps(document, allow_nan=False))
        for name, rows in self.tables.items():
            with atomic_write(folder / f"{name}.csv") as file:
                text = io.TextIOWrapper(file, "utf-8", "replace", newline="")
                write_rows(text, rows)
                text.detach()
        write_text(folder / "report.html", self.page())
        return folder / "report.html"

    def page(self) -> str:
        template = Environment(autoescape=True, undefined=StrictUndefined).from_string(asset("report.html"))
        return template.render(report=self, style=asset("style.css"), plotly=plotly_script())


def write_rows(file: IO[str], rows: Rows) -> None:
    """As CSV, in which text stays text."""
    csv.writer(file).writerows(map(_escape_formula, row) for row in rows)


def asset(name: str) -> str:
    return files("ucsim.report").joinpath("assets", name).read_text("utf-8")


def plotly_script() -> str:
    return files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8")


def schedule_sections(title: str, case: Case, schedule: dict[str, Any], height: int) -> list[Section]:
    """Two sections: a full-width stack of outputs, then a commitment chart that is `height` pixels high."""
    stack_note = "Output by unit, from the cheapest (blue) to the dearest (amber)."
    commitment_note = "Blue while a unit runs; the cheapest is at the bottom."
    return [
        Section(title, stack_note, stack_figure(case, schedule), is_wide=True, height=340),
        Section("Commitment", commitment_note, commitment_figure(case, schedule), height=height),
    ]


def settings_section(settings: dict[str, Any]) -> Section:
    shown = [(key.replace("_", " "), _in_words(value)) for key, value in settings.items() if value not in (None, {})]
    note = "The case is case.json, beside this page."
    return Section("To repeat this run", note, table=TextTable("", ["setting", "value"], shown, 2), is_wide=True)


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_in_words(part)}" for key, part in value.items() if part not in (None, []))
    return "; ".join(map(_in_words, value)) if isinstance(value, list) else str(value)


def record_rows(records: Sequence[dict[str, Any]]) -> Rows:
    return [list(records[0]), *(list(record.values()) for record in records)] if records else []


def schedule_rows(case: Case, schedule: dict[str, Any]) -> Iterator[Sequence[Any]]:
    yield "name", "kind", "period", "on", "mw", "reserve_mw"
    for name, unit in schedule["units"].items():
        for period, cells in enumerate(zip(unit["on"], unit["mw"], unit["reserve"], strict=True)):
            yield name, "thermal", period, *cells
    others = [(name, "renewable", mw) for name, mw in schedule["renewables"].items()]
    others += [(name, "valley", valley["mw"]) for name, valley in schedule.get("valleys", {}).items()]
    others += [(name, "market", mw) for name, mw in schedule.get("markets", {}).items()]
    for name, store in schedule.get("storage", {}).items():
        others.append(
            (name, "storage", [out - into for out, into in zip(store["discharge"], store["charge"], strict=True)])
        )
    for name, kind, series in [*others, ("demand", "demand", schedule.get("demand", case.demand))]:
        yield from ((name, kind, period, None, mw, None) for period, mw in enumerate(series))


def _escape_formula(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    is_formula = isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if is_formula else cell
