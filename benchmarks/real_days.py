"""Backtests on RTS-GMLC's 2020: twelve weeks, what each part adds to them, a week's time, and the whole year."""

import json
import os
import tempfile
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from common import UCSIM, header, row, run_process

import ucsim
from ucsim.formats.text import write_text
from ucsim.harness.backtesting.backtest import run_backtest
from ucsim.harness.backtesting.request import checked_backtest
from ucsim.harness.backtesting.result import Backtest
from ucsim.harness.comparing.editing import edited_days
from ucsim.harness.comparing.variants_file import read_variants
from ucsim.harness.statistics import estimate
from ucsim.model.parts import PARTS
from ucsim.model.progress import silent
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.scenarios.real_options import SpanOptions

MONDAYS = ("01-20", "02-17", "03-16", "04-13", "05-11", "06-15", "07-13", "08-17", "09-14", "10-19", "11-16", "12-07")
SHORTAGE_PRICE = 2000
ORDER_OF_PARTS = ("outages", "notice", "reserve", "network")  # the network is slowest, so only the last step has it


def play_week(options: Namespace, monday: str, is_known: bool = False) -> Backtest:
    span = SpanOptions(f"2020-{monday}", 7, 48, SHORTAGE_PRICE, PARTS, None, 0)
    request = checked_backtest(options.folder, None, span, options.policy, "full", False, options.effort)
    if options.fleet:
        recording = request.days.recording
        # PGLib-UC's cases have no storage, and give the concentrating solar plant no output.
        renewables = {name: renewable for name, renewable in recording.renewables.items() if "CSP" not in name}
        units = ucsim.load_case(options.fleet).thermal_generators
        recording = replace(recording, units=units, unplaced=(), storage={}, renewables=renewables)
        request = replace(request, days=replace(request.days, recording=recording))
    if is_known:
        start = replace(request.days.recording, units=request.days.initial_units([]), unplaced=())
        (exact,) = read_variants({"known": {"forecast_error": 0}})
        request = replace(request, days=edited_days(replace(request.days, recording=start), exact.edits, []))
    result = run_backtest(request, options.workers, None, None, None, silent)
    for name in options.policy:
        if faults := validate(result.case, Schedule.model_validate(result.schedule(name))).violations:
            raise SystemExit(f"{name} in the week of {monday}: {faults[0]}")
    return result


def cost_headings(options: Namespace) -> list[str]:
    return ["bound", "its schedule", *(part for name in options.policy for part in (f"`{name}`", "gap %"))]


def cost_cells(bound: float, clairvoyant: float, *costs: float) -> list[str]:
    """In millions."""
    figures = [f"{cost / 1e6:.3f} | {100 * (1 - bound / cost):.2f}" for cost in costs]
    return [f"{bound / 1e6:.3f}", f"{clairvoyant / 1e6:.3f}", *figures]


def weeks(options: Namespace) -> None:
    header("week", *cost_headings(options))
    table = []
    for monday in options.weeks:
        result = play_week(options, monday, options.known)
        (bound,) = result.bounds.values()
        table.append([bound.value, bound.clairvoyant, *(result.policies[name].total for name in options.policy)])
        row(monday, *cost_cells(*table[-1]))
    row("all", *cost_cells(*np.sum(table, axis=0)))


def command(options: Namespace, first_day: str, days: int, without: Sequence[str] = PARTS) -> list[str]:
    span = ["--from", first_day, "--days", str(days), "--shortage-price", str(SHORTAGE_PRICE)]
    span += ["--effort", str(options.effort)]
    return [*UCSIM, "backtest", str(options.folder), *span, *(f"--without={part}" for part in without), "--json"]


def kept_week(options: Namespace, monday: str, without: Sequence[str]) -> dict[str, Any]:
    """A week's results, from one process. They are kept once its schedules have been checked."""
    parts = "+".join(part for part in ORDER_OF_PARTS if part not in without) or "no-parts"
    out = options.out / parts / monday
    trajectories, kept = out.with_suffix(".jsonl"), out.with_suffix(".json")
    if not kept.exists():
        flags = [*(f"--policy={name}" for name in options.policy), "--workers=0", f"--out={out}"]
        run = run_process([*command(options, f"2020-{monday}", 7, without), *flags, f"--trajectories={trajectories}"])
        run_process([*UCSIM, "check", str(out / "case.json"), str(trajectories)])
        write_text(kept, run.stdout)
    found = json.loads(kept.read_text())
    if missing := set(options.policy) - set(found["policies"]):
        raise SystemExit(f"{kept} was played without {min(missing)}; choose another --out")
    return found | {"policies": {name: found["policies"][name] for name in options.policy}}


def kept_weeks(options: Namespace, choices: Sequence[Sequence[str]]) -> Iterator[dict[str, Any]]:
    """Every week without each choice of parts, in that order, several at a time."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    jobs = [(monday, without) for without in choices for monday in options.weeks]
    with ThreadPoolExecutor(options.jobs) as threads:
        yield from threads.map(lambda job: kept_week(options, *job), jobs)


def totals(found: dict[str, Any]) -> list[float]:
    """The bound, the cost of its schedule, and each policy's cost."""
    bound = found["bounds"]["perfect-information"]
    return [bound["value"], bound["clairvoyant"], *(result["total"] for result in found["policies"].values())]


def everything(options: Namespace) -> None:
    header("week", *cost_headings(options))
    found = []
    for monday, week in zip(options.weeks, kept_weeks(options, [()]), strict=True):
        found.append(week)
        row(monday, *cost_cells(*totals(week)))
    row("all", *cost_cells(*np.sum([totals(week) for week in found], axis=0)))
    print()
    figures = ("unserved_mwh", "missing_reserve_mwh", "congested_hours", "curtailed_mwh", "starts", "seconds")
    header("policy", *figures)
    for name in options.policy:
        row(f"`{name}`", *(f"{sum(week['policies'][name][key] for week in found):,.0f}" for key in figures))


def parts(options: Namespace) -> None:
    """The parts are switched on one after another, so what they add sums to the whole."""
    choices = [ORDER_OF_PARTS[count:] for count in range(len(ORDER_OF_PARTS) + 1)]
    found = [totals(week) for week in kept_weeks(options, choices)]
    sums = np.reshape(found, (len(choices), len(options.weeks), -1)).sum(axis=1)
    header("parts", *cost_headings(options))
    for label, costs in zip(["none", *(f"+ {part}" for part in ORDER_OF_PARTS)], sums, strict=True):
        row(label, *cost_cells(*costs))
    print()
    header("adds, % of the cost with none", "bound", "its schedule", *(f"`{name}`" for name in options.policy))
    for part, added in zip(ORDER_OF_PARTS, np.diff(sums, axis=0) / sums[0], strict=True):
        row(part, *(f"{100 * share:+.2f}" for share in added))


def speed(options: Namespace) -> None:
    header("--effort", "seconds")
    for effort in (0, 1):
        backtest = run_process([*command(options, "2020-07-06", 7), "--policy", "dadp", f"--effort={effort}"])
        row(effort, f"{backtest.seconds:.1f}")


def year(options: Namespace) -> None:
    out = options.out or Path(tempfile.mkdtemp()) / "year"
    trajectories = out.with_suffix(".jsonl")
    outputs = ["--out", str(out), "--trajectories", str(trajectories)]
    outputs += [] if options.workers is None else [f"--workers={options.workers}"]
    run = run_process(
        [*command(options, "2020-01-01", 366), *(f"--policy={name}" for name in options.policy), *outputs]
    )
    found = json.loads(run.stdout)
    bound = found["bounds"]["perfect-information"]
    print(
        f"{run.seconds:.0f} s, {run.peak_gb:.2f} GB; bound {bound['value']:,.0f}, schedule {bound['clairvoyant']:,.0f}"
    )
    header(
        "policy",
        "cost, millions",
        "gap %",
        "over the first, %",
        "unserved MWh",
        "curtailed GWh",
        "starts",
        "s deciding",
    )
    first = np.array(found["policies"][options.policy[0]]["costs"])
    for name, result in found["policies"].items():
        by_week = np.array([week.sum() for week in np.array_split(result["costs"] - first, len(first) // 7)])
        extra = estimate(100 * len(by_week) * by_week / first.sum())
        costs = (f"{result['total'] / 1e6:.2f}", f"{100 * result['gap']:.2f}", f"{extra.mean:.2f} ± {extra.ci95:.2f}")
        energy = (f"{result['unserved_mwh']:,.0f}", f"{result['curtailed_mwh'] / 1e3:,.0f}")
        row(f"`{name}`", *costs, *energy, f"{result['starts']:,}", f"{result['seconds']:,.0f}")
    run_process([*UCSIM, "check", str(out / "case.json"), str(trajectories)])
    print("Every trajectory is valid.")


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    jobs = {job.__name__: job for job in (weeks, everything, parts, speed, year)}
    parser.add_argument("job", choices=jobs)
    parser.add_argument("folder", type=Path, help="RTS-GMLC")
    parser.add_argument("--policy", nargs="+", default=["dadp", "rolling"], help="for all but speed")
    parser.add_argument("--weeks", nargs="+", default=MONDAYS, metavar="MM-DD", help="their Mondays; default twelve")
    parser.add_argument("--jobs", type=int, default=2, help="for everything and parts: the weeks played at once")
    parser.add_argument("--fleet", help="for weeks: take the units and their initial state from this PGLib-UC case")
    parser.add_argument("--known", action="store_true", help="for weeks: make the forecasts exactly right")
    parser.add_argument("--effort", type=int, default=1)
    parser.add_argument("--workers", type=int, help="for weeks and year")
    parser.add_argument(
        "--out", type=Path, help="for year: the run folder; for everything and parts: where they keep each week"
    )
    options = parser.parse_args()
    if options.job in ("everything", "parts") and not options.out:
        parser.error(f"{options.job} needs --out, from which the same command resumes")
    jobs[options.job](options)


if __name__ == "__main__":
    main()
