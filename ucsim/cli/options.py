"""Groups of options that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from datetime import date
from pathlib import Path


def day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a date such as 2024-07-31") from None


def add_history(
    parser: ArgumentParser, title: str, *, with_renewable_forecasts: bool = True, with_dates: bool = True
) -> None:
    group = parser.add_argument_group(title)
    add = group.add_argument
    add("--sheet", metavar="NAME", help="the history's sheet, if several hold a table")
    for flag, key, what in (
        ("--column", "columns", "load"),
        ("--forecast-column", "forecast_columns", "forecast load"),
        ("--renewable-column", "renewable_columns", "wind or solar output"),
    ):
        add(flag, dest=key, action="append", default=[], metavar="NAME", help=f"a column of {what}; repeat to add up")
    about = "in a table with a row for each zone, one to read; repeat to add up"
    add("--zone", dest="zones", action="append", default=[], metavar="NAME", help=about)
    add("--forecast", type=Path, metavar="FILE", help="forecast load, in a file of its own")
    add(
        "--renewables",
        "--wind",
        "--solar",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="wind or solar output; may repeat",
    )
    if with_renewable_forecasts:
        add(
            "--renewable-forecast",
            dest="renewable_forecasts",
            action="append",
            default=[],
            type=Path,
            metavar="FILE",
            help="forecasts of wind or solar, under the names of their outputs; may repeat",
        )
        add(
            "--renewable-forecast-column",
            dest="renewable_forecast_columns",
            action="append",
            default=[],
            metavar="NAME",
            help="a column that forecasts wind or solar, in any of the files; may repeat",
        )
    if with_dates:
        add("--from", dest="first_day", type=day, metavar="DATE", help="the first day to use")
        add("--to", dest="last_day", type=day, metavar="DATE", help="the last day to use")
    add_scaling = group.add_mutually_exclusive_group().add_argument
    add_scaling("--scale", type=float, metavar="FACTOR", help="multiply every series by this")
    add_scaling("--peak", type=float, metavar="MW", help="or scale them so that the load peaks at this")
    add(
        "--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or , where the numbers leave it open"
    )
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="where the dates leave it open")
    add("--stamps", choices=("start", "end"), help="which end of its interval a time of day marks")
    add("--start", type=day, metavar="DATE", help="the first day of a table that numbers its hours; default 2024-01-01")


def add_source(parser: ArgumentParser, may_be_a_name: bool = False) -> None:
    """An RTS-GMLC folder, or a fleet table and its load. `add_history` has the other options for a history."""
    add = parser.add_argument
    about = "an RTS-GMLC or Prescient folder; a case file, ours or MATPOWER's; or a fleet in CSV or Excel"
    add(
        "source",
        type=str if may_be_a_name else Path,
        metavar="SOURCE",
        help=about + "; or a case's name" * may_be_a_name,
    )
    add("--load", type=Path, metavar="HISTORY", help="for a fleet: CSV or Excel, with a row a reading or a row a day")
    add("--fleet-sheet", metavar="NAME", help="the fleet's sheet, if several hold a table")
    add(
        "--fleet-column",
        action="append",
        default=[],
        metavar="HEADING=FIELD",
        help="how to read a column, such as Size=max_mw or Notes=ignore",
    )
    about = "for units that have none: per MMBtu with a heat rate, per MWh of fuel with an efficiency; may repeat"
    add("--fuel-price", action="append", default=[], metavar="[FUEL=]PRICE", help=about)
    about = "per MWh, for units that have no cost; NAME is a unit or a kind; may repeat"
    add("--marginal-cost", action="append", default=[], metavar="[NAME=]COST", help=about)
    add("--unit-rules", type=Path, metavar="TABLE", help="for a MATPOWER case: a fleet table with what it lacks")
    add("--planned-outages", type=Path, metavar="FILE", help="a table with the columns unit, from and to")
    about = "for RTS-GMLC: its reserve products one by one, its DC line, and its fuels with their CO2"
    add("--full-system", action="store_true", help=about)


def uses_history(options: Namespace) -> bool:
    """Whether any option of `add_history` differs from its default."""
    plain = ArgumentParser()
    add_history(plain, "", with_renewable_forecasts=False)
    return any(getattr(options, key) != default for key, default in vars(plain.parse_args([])).items())


def add_control(parser: ArgumentParser, default: str = "full") -> None:
    about = f"whether policies also choose the dispatch (full) or the simulator does; default {default}"
    parser.add_argument("--control", choices=("full", "commitment"), default=default, help=about)


def add_without(parser: ArgumentParser) -> None:
    about = (
        "leave out network, notice, reserve, outages (forced ones), or what another tool's case is refused for; "
        "repeat, or list with commas"
    )
    parser.add_argument("--without", action="extend", type=_names, default=[], metavar="PART", help=about)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def add_prices(parser: ArgumentParser) -> None:
    about = "of a MWh not served; default from the units' costs"
    parser.add_argument("--shortage-price", type=float, metavar="P", help=about)
    about = "of a MW of spinning reserve missing for an hour; default a twentieth of the shortage price"
    parser.add_argument("--reserve-price", type=float, metavar="P", help=about)


def add_cache(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--cache", type=Path, metavar="DIR", help="where trained policies are kept; default ~/.cache/ucsim"
    )


def add_trained(parser: ArgumentParser) -> None:
    about = "load the trained DADP policy from this file; if there is none, train it and save it there"
    parser.add_argument("--trained", type=Path, metavar="FILE", help=about)


def add_demand(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "demand", "The last three build a new chain around the case's forecast."
    ).add_argument
    add("--hours", type=float, metavar="H", help="repeat or cut the case; default 168 if it has no chain")
    add("--noise", type=float, metavar="FRACTION", help="demand's standard deviation; default 0.05")
    add("--autocorrelation", type=float, metavar="R", help="of the error an hour apart; default 0.9")
    add("--states", type=int, metavar="K", help="demand states; default 7")


def add_workers(parser: ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, metavar="N", help="Ray actors; default one a core; 0 uses no Ray")
    parser.add_argument("--address", metavar="RAY", help="join this Ray cluster rather than start one on loopback")


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document on stdout")
