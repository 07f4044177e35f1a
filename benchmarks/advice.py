"""How well the chances and bands of `advise` hold on RTS-GMLC's twelve weeks, and how quick it is an hour later."""

import csv
import tempfile
from argparse import ArgumentParser, Namespace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from common import UCSIM, header, row, run_process
from real_days import MONDAYS, SHORTAGE_PRICE

import ucsim
from ucsim.harness.backtesting.played_day import first_start
from ucsim.harness.backtesting.request import checked_backtest
from ucsim.policies.dadp.kept_prices import carried_over
from ucsim.policies.dadp.real_day_policy import TAIL_HOURS, RepricingDadp
from ucsim.policies.effort import Effort
from ucsim.policies.episode import Player
from ucsim.scenarios.conditions import net_demand
from ucsim.scenarios.real_days import DayStart, RealDays
from ucsim.scenarios.real_options import SpanOptions
from ucsim.sim.settlement import Outcome
from ucsim.sim.simulator import Simulator
from ucsim.sim.trajectory import bus_prices
from ucsim.workers.pool import LocalPool

HOURS = 48
ASKED_EVERY = 26  # hours, so that the time of day varies
FUTURES = 64
LEADS = {"1 to 6": slice(6), "7 to 24": slice(6, 24), "25 to 48": slice(24, HOURS)}
CHANCE_BINS = (0, 0.02, 0.2, 0.4, 0.6, 0.8, 0.98, 1.001)


def played(days: RealDays, effort: int) -> tuple[list[Outcome], list[float]]:
    """The hours of `dadp`'s backtest, and their prices."""
    start, kept, outcomes, prices = first_start(days.as_it_happened()), None, [], []
    for day in range(days.count):
        case = days.case(day, TAIL_HOURS)
        events, kept, case = days.events(day, case), carried_over(kept, case, 24), start.applied_to(case)
        simulator = Simulator(case, start.available)
        player = Player(simulator, RepricingDadp(case, "full", LocalPool(), kept, Effort(effort)), "full")
        shares = case.network.load_shares(case.time_periods)[0] if case.network else np.ones(1)
        for _ in range(24):
            outcomes.append(player.play_period(events))
            prices.append(float(shares @ bus_prices(simulator.settlement.dispatcher, outcomes[-1])))
        start = DayStart.of(simulator.fleet, simulator.plant_state)
    return outcomes, prices


def write_state(file: Path, days: RealDays, outcome: Outcome) -> Path:
    """A broken unit is said to be back after its mean time to repair."""
    rows = [["name", "mw", "hours", "available_from", "ordered_for", "mwh"]]
    for (name, unit), _, age, mw, works, pending in zip(days.recording.units.items(), *outcome.fleet[:5], strict=True):
        ordered = pending - 1 if pending and works else ""
        rows.append([name, mw, age, "" if works else round(1 / unit.outage.repair), ordered, ""])
    rows += [
        [name, *[""] * 4, mwh] for name, mwh in zip(days.recording.storage, outcome.plant_state.energy, strict=True)
    ]
    with file.open("w", newline="") as stream:
        csv.writer(stream).writerows(rows)
    return file


def days_of(options: Namespace, monday: str, count: int, without: list[str]) -> RealDays:
    span = SpanOptions(f"2020-{monday}", count, HOURS, SHORTAGE_PRICE, without, None, MONDAYS.index(monday))
    return checked_backtest(options.folder, None, span, "dadp", "full", for_cluster=False).days


def bands(options: Namespace, scratch: Path) -> None:
    inside: dict[str, list] = {"price": [], "net demand": [], "cost": []}
    on, short = [], []
    for monday in options.weeks:
        days = days_of(options, monday, 7, options.without)
        outcomes, prices = played(days, options.effort)
        for hour in range(1 + 2 * MONDAYS.index(monday) % 16, 7 * 24 - HOURS + 1, ASKED_EVERY):
            at, state = datetime.fromisoformat(f"2020-{monday}") + timedelta(hours=hour), scratch / "state.csv"
            settings = {"shortage_price": SHORTAGE_PRICE, "without": options.without, "futures": FUTURES, "seed": hour}
            advice = ucsim.advise(
                options.folder, at, write_state(state, days, outcomes[hour - 1]), effort=options.effort, **settings
            )
            then = outcomes[hour : hour + HOURS]
            for name, band, real in (
                ("price", advice.price, prices[hour : hour + HOURS]),
                ("net demand", advice.net_demand, net_demand(np.array([each.conditions for each in then]))),
                ("cost", advice.cost_band, sum(each.costs.total for each in then)),
            ):
                low, high, real = (np.round(each, 6) for each in (band["low"], band["high"], real))
                inside[name].append((low <= real) & (real <= high))
            stated = np.transpose([unit["on_chance"] for unit in advice.units.values()])
            on.append([stated, [each.commitment.on for each in then]])
            short.append([advice.shortage_chance, [each.costs.shortage_mw > 1e-3 for each in then]])
    print(f"{len(on)} advices. The 80% band of cost held {np.mean(inside.pop('cost')):.0%} of them.\n")
    header("share inside the 80% band of", *(f"hours {lead}" for lead in LEADS), "all")
    for name, hits in inside.items():
        row(name, *(f"{np.array(hits)[:, lead].mean():.0%}" for lead in (*LEADS.values(), slice(None))))
    print()
    header("stated chance of running", "unit-hours", "mean stated", "ran")
    stated, ran = np.swapaxes(on, 0, 1)
    for k, bin_ in enumerate(np.digitize(stated, CHANCE_BINS) == k for k in range(1, len(CHANCE_BINS))):
        ends = f"{CHANCE_BINS[k]:.0%} to {CHANCE_BINS[k + 1]:.0%}"
        row(ends, f"{bin_.sum():,}", f"{stated[bin_].mean():.1%}", f"{ran[bin_].mean():.1%}")
    expected, happened = np.sum(short, axis=(0, 2))
    print(
        f"\nOf {len(on) * HOURS:,} hours, {expected:.1f} were expected to have a shortage, and {happened:.0f} had one."
    )


def speed(options: Namespace, scratch: Path) -> None:
    days = days_of(options, MONDAYS[6], 1, [])
    outcomes, first = played(days, options.effort)[0], days.date_of(0)
    common = [options.folder, "--full-system", "--shortage-price", SHORTAGE_PRICE, "--effort", options.effort]
    commands = {"a week's backtest": ["backtest", *common, "--from", first, "--days", 7, "--policy", "dadp"]}
    for name, hour in (("first advice", 14), ("an hour later", 15), ("another hour later", 16)):
        state = write_state(scratch / f"{hour}.csv", days, outcomes[hour - 1])
        commands[name] = [
            "advise",
            *common,
            "--at",
            f"{first} {hour}:00",
            "--state",
            state,
            "--out",
            scratch / "advice",
        ]
    header("run", "seconds", "peak GB")
    for name, arguments in commands.items():
        run = run_process([*UCSIM, *map(str, arguments)])
        row(name, f"{run.seconds:.0f}", f"{run.peak_gb:.2f}")


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("bands", "speed"))
    parser.add_argument("folder", type=Path, help="your copy of RTS-GMLC")
    parser.add_argument("--weeks", nargs="+", default=MONDAYS, choices=MONDAYS, metavar="MM-DD")
    parser.add_argument("--without", nargs="*", default=["network"], metavar="PART", help="for bands; default network")
    parser.add_argument("--effort", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        {"bands": bands, "speed": speed}[options.table](options, Path(scratch))


if __name__ == "__main__":
    main()
