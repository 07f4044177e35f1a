"""`ucsim import`."""

import shlex
from argparse import Namespace
from dataclasses import fields
from pathlib import Path

import numpy as np

from ucsim.cli.output import show, show_json
from ucsim.errors import InputError
from ucsim.formats.case_file import case_json
from ucsim.formats.tables.fleet_table import read_fleet
from ucsim.formats.tables.history_columns import Reading
from ucsim.formats.tables.hourly import when
from ucsim.formats.text import write_text
from ucsim.report.fit_report import fit_report, fit_table
from ucsim.report.terminal import printable
from ucsim.scenarios.fitting.history import History
from ucsim.scenarios.fitting.importing import imported


def history_of(options: Namespace, load: Path) -> History:
    reading = Reading(**{field.name: getattr(options, field.name) for field in fields(Reading)})
    return History(load, reading, **{field.name: getattr(options, field.name) for field in fields(History)[2:]})


def run(options: Namespace) -> int:
    out, notes = Path(options.out), list[str]()
    if not out.name or out.is_dir():
        raise InputError(f"{out}: cannot be written: it is a folder")
    page, cleaned = (out.with_name(f"{out.stem}.{ending}") for ending in ("fit.html", "history.csv"))
    for source in filter(None, (options.fleet, options.load, options.forecast, *options.renewables)):
        if source.resolve() in (output.resolve() for output in (out, page, cleaned)):
            raise InputError(f"{source}: --out {out} would overwrite this input; choose another name")
    fleet = read_fleet(options.fleet, options.fleet_sheet, _meanings(options.fleet_column), options.decimal, notes)
    if options.no_outages:
        fleet.units.update({name: unit.model_copy(update={"outage": None}) for name, unit in fleet.units.items()})
    found = imported(
        out.stem, fleet, history_of(options, options.load).read(notes), options.states, options.week, notes
    )
    write_text(out, case_json(found.case))
    write_text(page, fit_report(found, notes).page())
    hours = [
        f"{when(hour)},{mw}\n"
        for hour, mw in enumerate(found.actual.mw.tolist(), found.actual.first)
        if not np.isnan(mw)
    ]
    write_text(cleaned, "".join(["interval_start,net_mw\n", *hours]))
    if options.json:
        show_json(
            {
                "case": str(out),
                "plot": str(page),
                "history": str(cleaned),
                "fit": found.quality._asdict(),
                "notes": notes,
            }
        )
        return 0
    print(*(f"- {printable(note)}" for note in notes), sep="\n", end="\n\n")
    show(fit_table(found))
    print(printable(f"Wrote {out}, a plot of the fit in {page}, and the hourly demand in {cleaned}. Next:"))
    for more in ([], ["--backtest", str(cleaned)]):
        print(" ", printable(shlex.join(["ucsim", "evaluate", str(out), *more])))
    return 0


def _meanings(given: list[str]) -> dict[str, str]:
    for text in given:
        if "=" not in text:
            raise InputError(f"--fleet-column takes HEADING=FIELD, such as Size=max_mw; got {text!r}")
    return {heading: field.strip() for heading, _, field in (text.rpartition("=") for text in given)}
