"""The command line's options."""

from argparse import SUPPRESS, ArgumentParser
from importlib.metadata import version
from pathlib import Path
from typing import Any

_CASE = "a case file, a built-in name (see `ucsim cases`) or pglib:rts_gmlc/2020-07-06"


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="ucsim",
        description="Stochastic unit commitment: simulate policies and prove how close to optimal they are.",
        epilog="Exit codes: 0 done, 1 failed or invalid, 2 bad input, 3 no solution, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"ucsim {version('ucsim')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in (_evaluate, _plan, _leaderboard, _check, _cases):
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
        help="dadp, deterministic, priority-list, day-ahead, two-stage, file.py:Name or module:Name; "
        "perfect-information asks for that bound. Repeat for several. Default: the first three and the bound",
    )
    add("--episodes", type=int, metavar="N", help="how many; default 100, or every given path")
    add("--seed", type=int, default=0, metavar="S", help="of the demand paths; default 0")
    add("--paths", type=Path, metavar="FILE", help="a CSV of demand states (from 0), a row an episode")
    add("--trajectories", type=Path, metavar="FILE", help="write every episode's schedule, as JSON Lines")
    add("--out", type=Path, metavar="DIR", help="a run folder, with a report; the same command resumes it")
    _add_control(parser)
    add(
        "--prices",
        choices=("time", "state", "transition"),
        default="transition",
        help="what DADP's prices depend on",
    )
    _add_trained(parser)
    _add_demand(parser)
    _add_workers(parser)
    _add_json(parser)


def _plan(commands: Any) -> None:
    parser = _command(commands, "plan", "find a schedule, a proven lower bound and prices")
    add = parser.add_argument
    add("case", metavar="CASE", help=_CASE)
    add(
        "--method",
        choices=("bundle", "space-time", "milp", "two-stage"),
        help="default bundle; space-time with a network",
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
    add(
        "--hydro-gap",
        type=float,
        default=0.005,
        metavar="FRACTION",
        help="to which discrete valleys answer prices; default 0.005",
    )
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
    add("--band", type=float, metavar="MW", help="imbalance is free up to this, and forbidden beyond")
    add("--multi-cut", action="store_true", help="keep a cut for each scenario")
    add("--post-treatment", action="store_true", help="try to improve the last schedule by a small MILP")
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
    add("--rush-hours", type=int, nargs="+", metavar="H", help="hours of the day with a tenth of the weight")
    _add_workers(parser)
    _add_json(parser)


def _leaderboard(commands: Any) -> None:
    parser = _command(commands, "leaderboard", "rank policies against dadp on the benchmark suite ucsim-v1")
    add = parser.add_argument
    add(
        "cases",
        nargs="*",
        metavar="CASE",
        help="ten-unit, storage-outages, fleet30, fleet100 or fleet1000; default all",
    )
    add("--policy", action="append", metavar="NAME", help="as for evaluate; dadp and priority-list always run")
    _add_control(parser, "commitment")
    _add_cache(parser)
    _add_workers(parser)
    _add_json(parser)


def _check(commands: Any) -> None:
    parser = _command(commands, "check", "validate a case, and a schedule, trajectories or a policy against it")
    parser.add_argument("case", metavar="CASE", help=_CASE)
    parser.add_argument("schedule", nargs="?", type=Path, metavar="SCHEDULE", help="JSON, or JSON Lines")
    parser.add_argument("--policy", metavar="NAME", help="also try file.py:Name or module:Name for a few episodes")
    _add_json(parser)


def _cases(commands: Any) -> None:
    parser = _command(commands, "cases", "list the built-in cases, or print one as a case file")
    parser.add_argument("case", nargs="?", metavar="CASE", help="the case to print")


def _add_control(parser: ArgumentParser, default: str = "full") -> None:
    about = f"whether policies also choose the dispatch (full) or the simulator does; default {default}"
    parser.add_argument("--control", choices=("full", "commitment"), default=default, help=about)


def _add_cache(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--cache", type=Path, metavar="DIR", help="where trained policies are kept; default ~/.cache/ucsim"
    )


def _add_trained(parser: ArgumentParser) -> None:
    about = "load the trained DADP policy from this file; if there is none, train it and save it there"
    parser.add_argument("--trained", type=Path, metavar="FILE", help=about)


def _add_demand(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "demand", "The last three build a new chain around the case's forecast."
    ).add_argument
    add("--hours", type=float, metavar="H", help="repeat or cut the case; default 168 if it has no chain")
    add("--noise", type=float, metavar="FRACTION", help="demand's standard deviation; default 0.05")
    add("--autocorrelation", type=float, metavar="R", help="of the error an hour apart; default 0.9")
    add("--states", type=int, metavar="K", help="demand states; default 7")


def _add_workers(parser: ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, metavar="N", help="Ray actors; default one a core; 0 uses no Ray")
    parser.add_argument("--address", metavar="RAY", help="join this Ray cluster rather than start one on loopback")


def _add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document on stdout")
