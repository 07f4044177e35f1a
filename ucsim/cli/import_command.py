"""`ucsim import`."""

import shlex
from argparse import Namespace
from dataclasses import fields
from pathlib import Path

import numpy as np

from ucsim.cli.output import show, show_json
from ucsim.errors import InputError
from ucsim.formats.case_file import case_json
from ucsim.formats.tables.fleet_table import FleetTable, read_fleet
from ucsim.formats.tables.history_columns import HistoryOptions
from ucsim.formats.tables.hourly import Hourly, when
from ucsim.formats.text import write_text
from ucsim.report.fit_report import fit_report, fit_table
from ucsim.report.terminal import printable
from ucsim.scenarios.fitting.history import History
from ucsim.scenarios.fitting.importing import Imported, import_case
from ucsim.scenarios.fitting.sources import FleetOptions


def history_of(options: Namespace, load: Path | None) -> History:
    """The options of `add_history`, each of which has the name of its field."""
    given = vars(options)
    reading = HistoryOptions(**{each.name: given[each.name] for each in fields(HistoryOptions) if each.name in given})
    return History(load, reading, **{each.name: given[each.name] for each in fields(History)[2:] if each.name in given})


def fleet_options_of(options: Namespace) -> FleetOptions:
    return FleetOptions(options.fleet_sheet, _meanings(options.fleet_column))


def run(options: Namespace) -> int:
    out = Path(options.out)
    page, cleaned = _paths_beside(out, options)
    notes: list[str] = []
    fleet = _fleet(options, notes)
    demand = history_of(options, options.load).read(notes)
    result = import_case(out.stem, fleet, demand, options.states, options.week, notes)
    write_text(out, case_json(result.case))
    write_text(page, fit_report(result, notes).page())
    write_text(cleaned, _history_csv(result.actual))
    if options.json:
        files = {"case": str(out), "plot": str(page), "history": str(cleaned)}
        show_json({**files, "fit": result.quality._asdict(), "notes": notes})
    else:
        _print_summary(result, notes, out, page, cleaned)
    return 0


def _paths_beside(out: Path, options: Namespace) -> tuple[Path, Path]:
    """Where the plot of the fit and the cleaned history go. No output may overwrite an input."""
    if not out.name or out.is_dir():
        raise InputError(f"{out}: cannot be written: it is a folder")
    page = out.with_name(f"{out.stem}.fit.html")
    cleaned = out.with_name(f"{out.stem}.history.csv")
    for source in filter(
        None, (options.source, options.load, options.forecast, *options.renewables, *options.renewable_forecasts)
    ):
        if source.resolve() in (output.resolve() for output in (out, page, cleaned)):
            raise InputError(f"{source}: --out {out} would overwrite this input; choose another name")
    return page, cleaned


def _fleet(options: Namespace, notes: list[str]) -> FleetTable:
    fleet = read_fleet(options.source, options.fleet_sheet, _meanings(options.fleet_column), options.decimal, notes)
    if options.no_outages:
        fleet.units.update({name: unit.model_copy(update={"outage": None}) for name, unit in fleet.units.items()})
    return fleet


def _history_csv(demand: Hourly) -> str:
    rows = [f"{when(hour)},{mw}\n" for hour, mw in enumerate(demand.mw.tolist(), demand.first) if not np.isnan(mw)]
    return "".join(["interval_start,net_mw\n", *rows])


def _print_summary(result: Imported, notes: list[str], out: Path, page: Path, cleaned: Path) -> None:
    print(*(f"- {printable(note)}" for note in notes), sep="\n", end="\n\n")
    show(fit_table(result))
    print(printable(f"Wrote {out}, a plot of the fit in {page}, and the hourly demand in {cleaned}. Next:"))
    for more in ([], ["--backtest", str(cleaned)]):
        print(" ", printable(shlex.join(["ucsim", "evaluate", str(out), *more])))


def _meanings(given: list[str]) -> dict[str, str]:
    for text in given:
        if "=" not in text:
            raise InputError(f"--fleet-column takes HEADING=FIELD, such as Size=max_mw; got {text!r}")
    return {heading: field.strip() for heading, _, field in (text.rpartition("=") for text in given)}
