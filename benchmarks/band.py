"""The share of held-out hours inside an import's 90% band, on real histories of one to twelve months.

It takes the windows that start every other month, in PJM's 2013 zones and in RTS-GMLC's 2020 load, less wind or not.
"Next week" is the week after each window, which neither the fit nor its held-out test has seen.
"""

import argparse
from pathlib import Path

import numpy as np
from common import header, row

from ucsim.formats.tables.history.columns import HistoryOptions
from ucsim.formats.tables.history.hourly import WEEK_HOURS, Hourly
from ucsim.scenarios.fitting.band import coverage, held_out, widened_fit
from ucsim.scenarios.fitting.history import History
from ucsim.scenarios.fitting.sources import read_source

ZONES = ("AEP", "AP", "ATSI", "CE", "DAY", "DEOK", "DOM", "DUQ", "EKPC", "PJM")
MONTH_HOURS = 730


def histories(pjm: Path, rts_gmlc: Path) -> list[Hourly]:
    recording = read_source(rts_gmlc, None, None, [])
    wind = sum(farm.maximum.actual for name, farm in recording.renewables.items() if "WIND" in name)
    loads = [Hourly(recording.first_hour, mw) for mw in (recording.load.actual, recording.load.actual - wind)]
    return loads + [History(pjm, HistoryOptions(sheet=zone)).read([]).actual for zone in ZONES]


def measure(history: Hourly, first: int, hours: int) -> tuple[float | None, float | None, float]:
    """The coverage of held-out weeks and of the next week, and the widening."""
    window = Hourly(history.first + first, history.mw[first : first + hours])
    span = window.whole_weeks()
    weeks = window.over(span.start, span.stop).reshape(-1, WEEK_HOURS)
    fit, widening = widened_fit(weeks)
    before, *after = history.over(span.stop - 1, span.stop + WEEK_HOURS)
    _, low, high = held_out(weeks, len(fit.occupancy))
    return coverage(weeks, low, high), coverage(np.array(after), *fit.band(before)), widening


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pjm", type=Path, metavar="PJM.xls")
    parser.add_argument("rts_gmlc", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    loads = histories(options.pjm, options.rts_gmlc)
    header("months", "histories", "held out: mean", "range", "from 85 to 95%", "next week", "widened by")
    for months in (1, 2, 3, 6, 12):
        hours = months * MONTH_HOURS
        windows = [(load, first) for load in loads for first in range(0, max(len(load.mw) - hours, 1), 2 * MONTH_HOURS)]
        held, ahead, widening = np.array([measure(*window, hours) for window in windows], dtype=float).T
        next_week = "" if np.isnan(ahead).all() else f"{np.nanmean(ahead):.1%}"
        spread, inside = f"{held.min():.0%} to {held.max():.0%}", np.mean((held >= 0.85) & (held <= 0.95))
        row(months, len(held), f"{held.mean():.1%}", spread, f"{inside:.0%}", next_week, f"{widening.mean():.2f}")


if __name__ == "__main__":
    main()
