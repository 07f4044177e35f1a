"""`ucsim import`."""

import shlex
from argparse import Namespace
from dataclasses import fields
from pathlib import Path

import numpy as np

from ucsim.cli.output import show, show_json
from ucsim.errors import InputError
from ucsim.formats.case_file import case_json
from ucsim.formats.peers.matpower.reader import is_matpower
from ucsim.formats.tables.history.columns import HistoryOptions
from ucsim.formats.tables.history.hourly import Hourly, when
from ucsim.formats.text import write_text
from ucsim.model.parts import checked_parts
from ucsim.report.fit_report import fit_report, fit_table
from ucsim.report.import_account import account_json, account_rows, other_notes
from ucsim.report.terminal import printable
from ucsim.scenarios.fitting.history import NET_HEADING, History
from ucsim.scenarios.fitting.importing import Imported, import_case
from ucsim.scenarios.fitting.own_system import is_case_file, known_columns
from ucsim.scenarios.fitting.sources import FleetOptions, read_source, table_flags
from ucsim.scenarios.fitting.week_import import hours_of_week, import_week, last_real_week
from ucsim.scenarios.real_options import checked_price


def history_of(options: Namespace, load: Path | None) -> History:
    """The options of `add_history`, each of which has the name of its field."""
    given = vars(options)
    reading = HistoryOptions(**{each.name: given[each.name] for each in fields(HistoryOptions) if each.name in given})
    return History(load, reading, **{each.name: given[each.name] for each in fields(History)[2:] if each.name in given})


def fleet_options_of(options: Namespace) -> FleetOptions:
    prices = _prices("--fuel-price", options.fuel_price), _prices("--marginal-cost", options.marginal_cost)
    meanings = _meanings(options.fleet_column)
    return FleetOptions(
        options.fleet_sheet, meanings, *prices, options.planned_outages, options.full_system, options.unit_rules
    )


def run(options: Namespace) -> int:
    out = Path(options.out)
    page, cleaned = _paths_beside(out, options)
    notes: list[str] = []
    result = _imported(out.stem, options, notes)
    write_text(out, case_json(result.case))
    write_text(page, fit_report(result, notes).page())
    write_text(cleaned, _history_csv(result.actual))
    if options.json:
        files = {"case": str(out), "plot": str(page), "history": str(cleaned)}
        fit = result.quality._asdict() | ({"forecast_model": result.model.summary()} if result.model else {})
        show_json({**files, "fit": fit, "account": account_json(result.sizes, notes), "notes": notes})
    else:
        _print_summary(result, notes, out, page, cleaned)
        for command in _next_commands(result, options, cleaned):
            print(" ", printable(shlex.join(command)))
    return 0


def _paths_beside(out: Path, options: Namespace) -> tuple[Path, Path]:
    """Where the plot of the fit and the cleaned history go. No output may overwrite an input."""
    if not out.name or out.is_dir():
        raise InputError(f"{out}: cannot be written: it is a folder")
    page = out.with_name(f"{out.stem}.fit.html")
    cleaned = out.with_name(f"{out.stem}.history.csv")
    for source in filter(
        None,
        (
            options.source,
            options.load,
            options.forecast,
            options.planned_outages,
            options.unit_rules,
            *options.renewables,
            *options.renewable_forecasts,
        ),
    ):
        if source.resolve() in (output.resolve() for output in (out, page, cleaned)):
            raise InputError(f"{source}: --out {out} would overwrite this input; choose another name")
    if out.suffix.lower() == ".csv" and out.exists() and options.source.resolve() in out.resolve().parents:
        raise InputError(f"--out {out} would overwrite a table of {options.source}; choose another name")
    return page, cleaned


def _imported(name: str, options: Namespace, notes: list[str]) -> Imported:
    """A week of a recording, for any source with dates beside those of its load; else a chain of net demand."""
    history, fleet_options = history_of(options, options.load), fleet_options_of(options)
    prices = checked_price("reserve", options.reserve_price), checked_price("shortage", options.shortage_price)
    without = _left_out(options)
    has_renewable_forecasts = history.renewable_forecasts or history.reading.renewable_forecast_columns
    is_table = options.source.exists() and not (
        options.source.is_dir() or is_case_file(options.source) or is_matpower(options.source)
    )
    has_dates = has_renewable_forecasts or options.planned_outages or options.full_system
    if is_table and not has_dates and not (options.week and history.renewables):
        net_notes: list[str] = []
        fleet = fleet_options.read(options.source, history, net_notes, without)
        demand = None if known_columns(fleet, history.headings) else history.read(net_notes)
        if demand and not (options.week and demand.has_renewables):
            notes += net_notes
            return import_case(name, fleet, demand, options.states, options.week, notes, *prices)
    covering = options.week and hours_of_week(options.week)
    recording = read_source(options.source, history, fleet_options, notes, covering, without)
    return import_week(name, recording, options.states, options.week, notes, *prices)


def _left_out(options: Namespace) -> list[str]:
    return checked_parts([*options.without, *(["outages"] if options.no_outages else [])])


def _next_commands(result: Imported, options: Namespace, cleaned: Path) -> list[list[str]]:
    """To evaluate the case on its model, and then on real weeks."""
    evaluate = ["ucsim", "evaluate", str(options.out)]
    if result.model is None:
        return [evaluate, [*evaluate, "--backtest", str(cleaned)]]
    monday = last_real_week(result)
    if monday is None:
        return [evaluate]
    flags = table_flags(history_of(options, options.load), fleet_options_of(options))
    numbers = {"scale": options.scale, "peak": options.peak, "reserve-price": options.reserve_price}
    numbers["shortage-price"] = options.shortage_price
    flags += [("--planned-outages", str(options.planned_outages))] if options.planned_outages else []
    flags += [(f"--{key}", f"{value:g}") for key, value in numbers.items() if value]
    flags += [("--without", part) for part in _left_out(options)]
    flags += [("--from", when(monday)[:10]), ("--days", "7")]
    words = [word for pair in flags for word in pair] + ["--full-system"] * options.full_system
    return [evaluate, ["ucsim", "backtest", str(options.source), *words]]


def _history_csv(demand: Hourly) -> str:
    rows = [f"{when(hour)},{mw}\n" for hour, mw in enumerate(demand.mw.tolist(), demand.first) if not np.isnan(mw)]
    return "".join([f"interval_start,{NET_HEADING}\n", *rows])


def _print_summary(result: Imported, notes: list[str], out: Path, page: Path, cleaned: Path) -> None:
    print(*(f"- {printable(note)}" for note in other_notes(notes)), sep="\n", end="\n\n")
    show(fit_table(result))
    rows = account_rows(result.sizes, notes)
    print("The account", *(f" {heading:<9}{printable(text)}" for heading, text in rows), sep="\n", end="\n\n")
    print(printable(f"Wrote {out}, a plot of the fit in {page}, and the hourly demand in {cleaned}. Next:"))


def _meanings(given: list[str]) -> dict[str, str]:
    for text in given:
        if "=" not in text:
            raise InputError(f"--fleet-column takes HEADING=FIELD, such as Size=max_mw; got {text!r}")
    return {heading: field.strip() for heading, _, field in (text.rpartition("=") for text in given)}


def _prices(option: str, given: list[str]) -> dict[str, float]:
    prices = {}
    for text in given:
        name, _, price = text.rpartition("=")
        try:
            prices[name.strip()] = float(price)
        except ValueError:
            raise InputError(f"{option} takes a number, or a name and a number such as gas=3.5; got {text!r}") from None
    return prices
