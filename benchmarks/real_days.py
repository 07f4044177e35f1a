"""Backtests on RTS-GMLC's 2020: twelve weeks, a week's time beside `evaluate`, and the whole year."""

import json
import tempfile
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import UCSIM, header, row, run_process

import ucsim
from ucsim.harness.backtesting.backtest import run_backtest
from ucsim.harness.backtesting.request import checked_backtest
from ucsim.harness.backtesting.result import Backtest
from ucsim.model.parts import PARTS
from ucsim.model.progress import silent
from ucsim.model.schedule import Schedule
from ucsim.model.validator import validate
from ucsim.scenarios.real_options import SpanOptions

MONDAYS = ("01-20", "02-17", "03-16", "04-13", "05-11", "06-15", "07-13", "08-17", "09-14", "10-19", "11-16", "12-07")
SHORTAGE_PRICE = 2000


def play_week(options: Namespace, monday: str) -> Backtest:
    span = SpanOptions(f"2020-{monday}", 7, 48, SHORTAGE_PRICE, PARTS, None, 0)
    request = checked_backtest(options.folder, None, span, options.policy, "full", for_cluster=False)
    if options.fleet:
        recording = request.days.recording
        # PGLib-UC's cases have no storage, and give the concentrating solar plant no output.
        renewables = {name: renewable for name, renewable in recording.renewables.items() if "CSP" not in name}
        units = ucsim.load_case(options.fleet).thermal_generators
        recording = replace(recording, units=units, unplaced=(), storage={}, renewables=renewables)
        request = replace(request, days=replace(request.days, recording=recording))
    return run_backtest(request, options.workers, None, None, None, silent)


def weeks(options: Namespace) -> None:
    def cells(label: str, bound: float, clairvoyant: float, *costs: float) -> list[str]:
        figures = [f"{cost / 1e6:.3f} | {100 * (1 - bound / cost):.2f}" for cost in costs]
        return [label, f"{bound / 1e6:.3f}", f"{clairvoyant / 1e6:.3f}", *figures]

    header("week", "bound", "its schedule", *(part for name in options.policy for part in (f"`{name}`", "gap %")))
    table = []
    for monday in MONDAYS:
        result = play_week(options, monday)
        for name in options.policy:
            if faults := validate(result.case, Schedule.model_validate(result.schedule(name))).violations:
                raise SystemExit(f"{name} in the week of {monday}: {faults[0]}")
        (bound,) = result.bounds.values()
        table.append([bound.value, bound.clairvoyant, *(result.policies[name].total for name in options.policy)])
        row(*cells(monday, *table[-1]))
    row(*cells("all", *np.sum(table, axis=0)))


def command(options: Namespace, first_day: str, days: int) -> list[str]:
    span = ["--from", first_day, "--days", str(days), "--shortage-price", str(SHORTAGE_PRICE)]
    return [*UCSIM, "backtest", str(options.folder), *span, "--without", ",".join(PARTS), "--json"]


def speed(options: Namespace) -> None:
    evaluation = run_process([*UCSIM, "evaluate", str(options.case), "--policy", "dadp"])
    backtest = run_process([*command(options, "2020-07-06", 7), "--policy", "dadp"])
    header("evaluate, s", "backtest, s", "ratio")
    row(f"{evaluation.seconds:.1f}", f"{backtest.seconds:.1f}", f"{backtest.seconds / evaluation.seconds:.2f}")


def year(options: Namespace) -> None:
    out = options.out or Path(tempfile.mkdtemp()) / "year"
    trajectories = out.with_suffix(".jsonl")
    outputs = ["--out", str(out), "--trajectories", str(trajectories)]
    run = run_process(
        [*command(options, "2020-01-01", 366), *(f"--policy={name}" for name in options.policy), *outputs]
    )
    found = json.loads(run.stdout)
    bound = found["bounds"]["perfect-information"]
    print(
        f"{run.seconds:.0f} s, {run.peak_gb:.2f} GB; bound {bound['value']:,.0f}, schedule {bound['clairvoyant']:,.0f}"
    )
    header("policy", "cost, millions", "gap %", "unserved MWh", "curtailed GWh", "starts", "s deciding")
    for name, result in found["policies"].items():
        costs = (f"{result['total'] / 1e6:.2f}", f"{100 * result['gap']:.2f}")
        energy = (f"{result['unserved_mwh']:,.0f}", f"{result['curtailed_mwh'] / 1e3:,.0f}")
        row(f"`{name}`", *costs, *energy, f"{result['starts']:,}", f"{result['seconds']:,.0f}")
    run_process([*UCSIM, "check", str(out / "case.json"), str(trajectories)])
    print("Every trajectory is valid.")


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    jobs = {job.__name__: job for job in (weeks, speed, year)}
    parser.add_argument("job", choices=jobs)
    parser.add_argument("folder", type=Path, help="RTS-GMLC")
    parser.add_argument("--policy", nargs="+", default=["dadp", "rolling"], help="for weeks and year")
    parser.add_argument("--fleet", help="for weeks: take the units and their initial state from this PGLib-UC case")
    parser.add_argument("--workers", type=int, help="for weeks")
    parser.add_argument("--case", type=Path, help="for speed: the week to evaluate")
    parser.add_argument("--out", type=Path, help="for year: the run folder")
    options = parser.parse_args()
    jobs[options.job](options)


if __name__ == "__main__":
    main()
