"""The commands, and the options that belong to a single command."""

from argparse import SUPPRESS, ArgumentParser
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ucsim.cli.options import (
    add_cache,
    add_control,
    add_demand,
    add_history,
    add_json,
    add_prices,
    add_source,
    add_trained,
    add_without,
    add_workers,
    day,
)

_CASE = (
    "a case file (ours, or Egret's, UnitCommitment.jl's or PyPSA's), a built-in name (see `ucsim cases`) "
    "or pglib:rts_gmlc/2020-07-06"
)


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="ucsim",
        description="Stochastic unit commitment: simulate policies and prove how close to optimal they are.",
        epilog="Exit codes: 0 done, 1 failed or invalid, 2 bad input, 3 no solution, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"ucsim {version('ucsim')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in (_evaluate, _backtest, _advise, _compare, _plan, _console, _import, _leaderboard, _check, _cases):
        add(commands)
    return parser


def _command(commands: Any, name: str, summary: str) -> ArgumentParser:
    parser: ArgumentParser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    return parser


def _evaluate(commands: Any) -> None:
    parser = _command(commands, "evaluate", "roll policies through simulated weeks, beside proven lower bounds")
    add = parser.add_argument
    add("case", nargs="?", metavar="CASE", help=f"{_CASE}; default fleet30")
    add(
        "--policy",
        action="append",
        metavar="NAME",
        help="dadp, deterministic, priority-list, day-ahead, two-stage, rolling, file.py:Name or module:Name; "
        "perfect-information asks for that bound. Repeat for several. Default: the first three and the bound",
    )
    add("--episodes", type=int, metavar="N", help="how many; default 100, or every given path")
    add("--seed", type=int, default=0, metavar="S", help="of the demand paths; default 0")
    add("--paths", type=Path, metavar="FILE", help="a CSV of demand states (from 0), a row an episode")
    add(
        "--backtest",
        type=Path,
        metavar="HISTORY",
        help="use the real weeks of a load history as the episodes; for days in a row, or wind, see `ucsim backtest`",
    )
    add("--trajectories", type=Path, metavar="FILE", help="write every episode's schedule, as JSON Lines")
    add("--out", type=Path, metavar="DIR", help="a run folder, with a report; the same command resumes it")
    add_without(parser)
    add_control(parser)
    _add_training(parser)
    add("--accounts", action="store_true", help="give each unit's and storage's energy, cost and revenue")
    add_trained(parser)
    add_demand(parser)
    add_history(parser, "backtest history", with_renewable_forecasts=False)
    add_workers(parser)
    add_json(parser)


def _add_training(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--prices",
        choices=("time", "state", "transition"),
        default="transition",
        help="what DADP's prices depend on",
    )
    _add_effort(parser)


def _add_effort(parser: ArgumentParser) -> None:
    about = "how hard dadp searches on real days, and works on a wide gap; 0 for not at all, default 1"
    parser.add_argument("--effort", type=int, default=1, metavar="0-3", help=about)


def _backtest(commands: Any) -> None:
    parser = _command(commands, "backtest", "play policies through real days, beside perfect information")
    add = parser.add_argument
    add_source(parser)
    about = "the first day to play; the days before it are used for fitting"
    add("--from", dest="first_day", required=True, type=day, metavar="DATE", help=about)
    add_end = parser.add_mutually_exclusive_group(required=True).add_argument
    add_end("--days", type=int, metavar="N", help="how many days to play")
    add_end("--to", dest="last_day", type=day, metavar="DATE", help="or the last day to play")
    add("--policy", action="append", metavar="NAME", help="as for evaluate; default dadp and rolling")
    add("--horizon", type=int, default=48, metavar="HOURS", help="of the forecasts known at each midnight; default 48")
    add_prices(parser)
    add_without(parser)
    add_control(parser)
    _add_effort(parser)
    add("--states", type=int, metavar="K", help="in each day's chain; default 8")
    add("--seed", type=int, default=0, metavar="S", help="of the forced outages; default 0")
    add("--trajectories", type=Path, metavar="FILE", help="write each policy's schedule, as JSON Lines")
    add("--out", type=Path, metavar="DIR", help="a run folder, with a report; the same command resumes it")
    add_history(parser, "history", with_dates=False)
    add_workers(parser)
    add_json(parser)


def _advise(commands: Any) -> None:
    parser = _command(commands, "advise", "say which units to start or stop now, why, and what may come")
    add = parser.add_argument
    add_source(parser, may_be_a_name=True)
    add("--at", metavar="TIME", help="with a history: the time now, such as '2024-07-31 14:00'")
    add("--state", type=Path, metavar="FILE", help="a table of how units and storage stand: name, mw, hours and more")
    add("--hours", "--horizon", type=int, metavar="H", help="how far to look ahead; default 48, or a whole case")
    add("--futures", type=int, metavar="N", help="how many to draw; default as many as are quick to play")
    add("--seed", type=int, default=0, metavar="S", help="of the futures; default 0")
    add("--states", type=int, metavar="K", help="in the chain; default 8 with a history")
    add("--out", type=Path, metavar="DIR", help="keeps each advice and the latest page; the next call starts from it")
    add_prices(parser)
    add_without(parser)
    _add_effort(parser)
    ask = parser.add_argument_group(
        "what if", "Each is weighed on its own, and all but the last may repeat."
    ).add_argument
    for flag, about in (("--hold-on", "is held on"), ("--hold-off", "is held off"), ("--trip", "fails now")):
        ask(flag, action="append", default=[], metavar="UNIT[:HOURS]", help=f"the unit {about}")
    ask("--shift", action="append", default=[], metavar="MW", help="the load is this much higher; or --shift=-5%%")
    ask("--schedule", type=Path, metavar="FILE", help="this schedule, or table of statuses, is followed")
    add_history(parser, "history", with_dates=False)
    add_workers(parser)
    add_json(parser)


def _compare(commands: Any) -> None:
    parser = _command(commands, "compare", "say what changes to a system are worth, on simulated weeks or real days")
    add = parser.add_argument
    add_source(parser, may_be_a_name=True)
    add("cases", nargs="*", metavar="CASE", help="other cases or fleets, each a variant of the first")
    add("--variants", type=Path, metavar="FILE", help="a TOML file with a table of edits for each variant")
    add("--policy", action="append", metavar="NAME", help="the one that runs them all, as for evaluate; default dadp")
    add("--episodes", type=int, metavar="N", help="how many to simulate; default 100, or every path if there are few")
    add("--seed", type=int, default=0, metavar="S", help="of the episodes and the outages; default 0")
    add("--out", type=Path, metavar="DIR", help="a run folder, with a report; it resumes, and plays only new variants")
    real = parser.add_argument_group("real days")
    real.add_argument("--from", dest="first_day", type=day, metavar="DATE", help="the first day to play")
    add_end = real.add_mutually_exclusive_group().add_argument
    add_end("--days", type=int, metavar="N", help="how many days to play")
    add_end("--to", dest="last_day", type=day, metavar="DATE", help="or the last day to play")
    real.add_argument("--draws", type=int, metavar="N", help="of the forced outages; default 3")
    real.add_argument("--horizon", type=int, metavar="HOURS", help="of the forecasts known at midnight; default 48")
    add_prices(parser)
    add_without(parser)
    add_control(parser)
    _add_training(parser)
    add_demand(parser)
    add_history(parser, "history", with_dates=False)
    add_workers(parser)
    add_json(parser)


def _plan(commands: Any) -> None:
    parser = _command(commands, "plan", "find a schedule, a proven lower bound and prices")
    add = parser.add_argument
    add("case", metavar="CASE", help=_CASE)
    add_without(parser)
    add(
        "--method",
        choices=("bundle", "space-time", "milp", "two-stage"),
        help="default bundle; space-time with a network of up to 200 buses",
    )
    add("--gap", type=float, default=0.01, metavar="FRACTION", help="stop once this is proven; default 0.01")
    add("--time-limit", type=float, metavar="S", help="then return the best plan so far, as Ctrl-C does")
    add(
        "--heuristic",
        choices=("ctd", "cti", "dive", "recombine", "all"),
        default="all",
        help="for recovering schedules",
    )
    add("--out", type=Path, metavar="DIR", help="write the plan as JSON and CSV, with a report")
    add("--milp-file", type=Path, metavar="FILE", help="first write the whole MILP as .mps or .lp, for another solver")
    add(
        "--hydro-gap",
        type=float,
        default=0.005,
        metavar="FRACTION",
        help="to which discrete valleys answer prices; default 0.005",
    )
    _add_two_stage(parser)
    _add_stabilisation(parser)
    add_workers(parser)
    add_json(parser)


def _add_two_stage(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("two-stage", argument_default=SUPPRESS).add_argument
    add("--scenarios", type=int, metavar="N", help="how many to draw; default 50")
    add(
        "--recourse",
        type=int,
        metavar="PERIOD",
        help="the first period that may be planned anew; default the middle",
    )
    add(
        "--dispersion",
        type=float,
        metavar="F",
        help="draw from the AR(3) load model; default the case's chain, else 2",
    )
    add(
        "--scenario-file",
        dest="file",
        type=Path,
        metavar="FILE",
        help="a CSV of MW with no header, a row a scenario",
    )
    add("--seed", type=int, metavar="S", help="of the scenarios; default 0")
    add("--band", type=float, metavar="MW", help="imbalance is free up to this; a scenario beyond it is infeasible")
    add("--multi-cut", action="store_true", help="keep a cut for each scenario")
    add("--post-treatment", action="store_true", help="try a small MILP even once the gap is proven")


def _add_stabilisation(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("stable prices", argument_default=SUPPRESS).add_argument
    penalties = ("variation", "largest-jump", "squared-jumps", "bends", "squared-bends")
    add(
        "--stabilise",
        dest="penalty",
        nargs="?",
        const="variation",
        choices=penalties,
        help="the penalty; default variation",
    )
    add("--weight", type=float, nargs="+", metavar="ALPHA", help="its weight, or one for each pair of periods")
    add(
        "--perturbation",
        type=float,
        metavar="FRACTION",
        help="or the share of demand that may shift; default 0.05",
    )
    add(
        "--loss", type=float, metavar="FRACTION", help="find the heaviest weight that loses at most this share of value"
    )
    add("--rush-hours", type=int, nargs="+", metavar="H", help="hours of the day with a tenth of the weight")


def _console(commands: Any) -> None:
    parser = _command(commands, "console", "serve the operator training console")
    add = parser.add_argument
    add("case", nargs="?", metavar="CASE", help=f"{_CASE}; default a choice of the built-in ones")
    add("--port", type=int, default=8000, metavar="N", help="default 8000; 0 picks a free one")
    add("--drill", action="append", type=Path, metavar="PATH", help="offer a drill file, or a folder of them")
    about = "the --out folder of a backtest, whose days the instructor can then set as drills; may repeat"
    add("--backtest", action="append", default=[], type=Path, metavar="DIR", help=about)
    add("--no-advisor", action="store_true", help="switch the advisor off in every drill")
    add("--data", type=Path, metavar="DIR", help="where attempts are saved; default ~/.local/share/ucsim/attempts")
    add("--trained", type=Path, metavar="FILE", help="a DADP policy for CASE, for the drills that play it unchanged")
    add(
        "--host", default="127.0.0.1", metavar="ADDRESS", help="to listen on; default 127.0.0.1. Trainees need no login"
    )
    add("--allow-host", action="append", metavar="NAME", help="another name by which browsers may reach the server")
    add_without(parser)
    add_cache(parser)
    add_demand(parser)


def _import(commands: Any) -> None:
    parser = _command(commands, "import", "make a case from a table of generators and a history, or from RTS-GMLC")
    add = parser.add_argument
    add_source(parser)
    add(
        "--out",
        required=True,
        type=Path,
        metavar="CASE",
        help="the case file; a plot and the hourly demand go beside it",
    )
    add_prices(parser)
    add_without(parser)
    add("--no-outages", action="store_true", help="the same as --without outages")
    add(
        "--states", type=int, metavar="K", help="demand states; default up to 15 as needed, or 16 with renewables apart"
    )
    add("--week", type=day, metavar="DATE", help="make this day's week, around its forecasts")
    add_history(parser, "history")
    add_json(parser)


def _leaderboard(commands: Any) -> None:
    parser = _command(commands, "leaderboard", "rank policies against dadp on a benchmark suite")
    add = parser.add_argument
    add(
        "cases",
        nargs="*",
        metavar="CASE",
        help="ten-unit, storage-outages, fleet30, fleet100, fleet1000, from ucsim-v2 rts-gmlc, and in ucsim-v3 "
        "all-parts; default all",
    )
    about = "ucsim-v2 adds real test weeks to the cases of ucsim-v1, and ucsim-v3 adds all-parts; default ucsim-v1"
    add("--suite", choices=("ucsim-v1", "ucsim-v2", "ucsim-v3"), default="ucsim-v1", help=about)
    add("--rts-gmlc", type=Path, metavar="FOLDER", help="your copy of RTS-GMLC, for the real weeks of ucsim-v2 and v3")
    add("--policy", action="append", metavar="NAME", help="as for evaluate; dadp and priority-list always run")
    add_control(parser, "commitment")
    add_cache(parser)
    add_workers(parser)
    add_json(parser)


def _check(commands: Any) -> None:
    parser = _command(commands, "check", "validate a case, and a schedule, trajectories or a policy against it")
    parser.add_argument("case", metavar="CASE", help=_CASE)
    parser.add_argument("schedule", nargs="?", type=Path, metavar="SCHEDULE", help="JSON, or JSON Lines")
    parser.add_argument("--policy", metavar="NAME", help="also try file.py:Name or module:Name for a few episodes")
    add_without(parser)
    add_json(parser)


def _cases(commands: Any) -> None:
    parser = _command(commands, "cases", "list the built-in cases, or print one as a case file")
    parser.add_argument("case", nargs="?", metavar="CASE", help="the case to print, which may be another tool's")
    add_without(parser)
