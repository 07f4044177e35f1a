"""Histories in every layout give the same hourly MW."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from support import SAVINGS, as_csv

from ucsim import InputError
from ucsim.formats.tables.history.columns import HistoryOptions
from ucsim.formats.tables.history.reader import read_file

START, DAYS, HOUR = datetime(2024, 3, 4), 16, timedelta(hours=1)
TIMES = [START + t * HOUR for t in range(24 * DAYS)]
MW = (1200 + 400 * np.sin(np.arange(len(TIMES)) / 4) + np.random.default_rng(0).normal(0, 30, len(TIMES))).round(1)
READINGS = list(zip(TIMES, MW.tolist(), strict=True))
BY_DAY = list(zip(TIMES[::24], MW.reshape(-1, 24).tolist(), strict=True))
SPRING = TIMES.index(datetime(2024, 3, 10, 2))


def stamped(spelling="{:%Y-%m-%d %H:%M}", readings=READINGS, header=("timestamp", "load_mw")):
    return [header, *([spelling.format(time), mw] for time, mw in readings)]


def wide(headings, days=BY_DAY):
    return [["date", *headings], *([f"{day:%m/%d/%Y}", *mw] for day, mw in days)]


def every(minutes):
    """Readings that swing about each hour's mean."""
    swing = np.linspace(-20, 20, 60 // minutes)
    return [
        (time + timedelta(minutes=k * minutes), f"{mw + offset:.4f}")
        for time, mw in READINGS
        for k, offset in enumerate(swing)
    ]


LAYOUTS = {
    **{
        spelling: stamped(spelling)
        for spelling in (
            "{:%Y-%m-%dT%H:%M:%S}Z",
            "{:%Y-%m-%dT%H:%M:%S}-05:00",
            "{:%Y/%m/%d %H:%M}",
            "{:%d/%m/%Y %H:%M}",
            "{:%m/%d/%Y %I:%M:%S %p}",
            "{:%d.%m.%y %H:%M}",
            "{:%d-%b-%Y %H:%M}",
            "{:%A, %B %d, %Y %I %p}",
            "{:%Y%m%d%H%M}",
        )
    },
    **{f"every {minutes} minutes": stamped(readings=every(minutes)) for minutes in (5, 15, 30)},
    "MWh a half-hour": stamped(
        readings=[(time, float(mw) / 2) for time, mw in every(30)], header=("time", "Demand (MWh)")
    ),
    "kW": stamped(readings=[(time, round(1000 * mw)) for time, mw in READINGS], header=("time", "load [kW]")),
    "spreadsheet serials": [
        ["time", "mw"],
        *([(time - datetime(1899, 12, 30)) / timedelta(1), mw] for time, mw in READINGS),
    ],
    "newest first": stamped(readings=READINGS[::-1]),
    "no header": stamped()[1:],
    "MW first": [row[::-1] for row in stamped()],
    "files joined with an overlap": stamped(readings=READINGS[:200]) + stamped(readings=READINGS[150:]),
    "a total and a source": [*stamped(), ["Total", MW.sum()], ["Source: our meters"]],
    "stamped at the end": stamped(readings=[(time + HOUR, mw) for time, mw in READINGS]),
    "24:00": [["time", "mw"], *([f"{time:%Y-%m-%d} {time.hour + 1:02}:00", mw] for time, mw in READINGS)],
    "date and time": [["Date", "Time", "MW"], *([f"{time:%Y-%m-%d}", f"{time:%H:%M}", mw] for time, mw in READINGS)],
    "hour ending": [
        ["Date", "Hour Ending", "Load"],
        *([f"{time:%Y-%m-%d}", time.hour + 1, mw] for time, mw in READINGS),
    ],
    "hour from 0": [
        ["Date", "Hour", "Load", "Temp"],
        *([f"{time:%Y-%m-%d}", time.hour, mw, 9] for time, mw in READINGS),
    ],
    "parts and zones": [
        ["Year", "Month", "Day", "Period", "Windsor", "Midstate"],
        *([time.year, time.month, time.day, time.hour + 1, 300, round(mw - 300, 1)] for time, mw in READINGS),
    ],
    "zones and their sum": [
        ["time", "Windsor", "Midstate", "All"],
        *([time, 300, round(mw - 300, 1), mw] for time, mw in READINGS),
    ],
    "a row a zone": [
        ["time", "zone", "mw"],
        *([time, zone, zone_mw] for time, mw in READINGS for zone, zone_mw in (("N", 300), ("S", round(mw - 300, 1)))),
    ],
    "wide, hour ending": wide(f"HE{hour}" for hour in range(1, 25)),
    "wide, from 0": wide(range(24)),
    "wide, clock times": wide(f"{hour:02}:00" for hour in range(24)),
    "wide, half-hours": wide(range(1, 49), [(day, np.repeat(mw, 2).tolist()) for day, mw in BY_DAY]),
}


@pytest.fixture
def read(saved):
    def load(content, notes=None, **options):
        path = saved(content if isinstance(content, bytes) else as_csv(content).encode(), "load.csv")
        notes = [] if notes is None else notes
        return read_file(path, "load", HistoryOptions(**options), notes).totals(notes)

    return load


def assert_same(found, mw=MW):
    assert np.datetime64(found.first, "h") == np.datetime64(START)
    np.testing.assert_allclose(found.mw, mw, atol=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    assert_same(read(LAYOUTS[layout])["load"])


@pytest.mark.filterwarnings("ignore::ucsim.errors.CaseWarning")
@pytest.mark.parametrize("way", SAVINGS)
@pytest.mark.parametrize("layout", ["{:%d/%m/%Y %H:%M}", "wide, hour ending"])
def test_ways_of_saving(read, layout, way):
    assert_same(read(SAVINGS[way]([[str(cell) for cell in row] for row in LAYOUTS[layout]]))["load"])


def test_a_workbook_with_real_dates(read, tmp_path):
    book = openpyxl.Workbook()
    for row in [["Hourly load"], ["time", "mw"], *READINGS]:
        book.active.append(row)
    book.save(tmp_path / "load.xlsx")
    assert_same(read((tmp_path / "load.xlsx").read_bytes())["load"])


def spring_days():
    before, after = READINGS[:SPRING], READINGS[SPRING + 1 :]
    numbered = [(time, time.hour + 1 - (time.day == 10 and time.hour > 2), mw) for time, mw in before + after]
    return {
        "a skipped stamp": stamped(readings=before + after),
        "a zero": stamped(readings=[*before, (TIMES[SPRING], 0), *after]),
        "23 periods": [["date", "period", "mw"], *([f"{time:%Y-%m-%d}", k, mw] for time, k, mw in numbered)],
        "a blank cell": wide(
            range(1, 25), [(day, [*mw[:2], "", *mw[3:]] if day.day == 10 else mw) for day, mw in BY_DAY]
        ),
    }


@pytest.mark.parametrize("way", spring_days())
def test_the_hour_that_the_clocks_skip_is_filled_and_reported(read, way):
    expected, notes = MW.copy(), []
    expected[SPRING] = (MW[SPRING - 1] + MW[SPRING + 1]) / 2
    assert_same(read(spring_days()[way], notes)["load"], expected)
    assert "filled by interpolation: 1, the first at 2024-03-10 02:00" in notes[-1]


@pytest.mark.parametrize("is_numbered", [False, True])
def test_the_hour_that_repeats_is_averaged(read, is_numbered):
    time, mw = READINGS[SPRING - 1]
    readings = [*READINGS[: SPRING - 1], (time, mw - 8), (time, mw + 8), *READINGS[SPRING:]]
    periods = [stamp.hour + 1 + (stamp.day == 10 and k >= SPRING) for k, (stamp, _) in enumerate(readings)]
    numbered = [
        ["date", "hour", "mw"],
        *([f"{stamp:%Y-%m-%d}", k, mw] for k, (stamp, mw) in zip(periods, readings, strict=True)),
    ]
    assert_same(read(numbered if is_numbered else stamped(readings=readings))["load"])


def test_long_gaps_stay_gaps(read):
    notes = []
    found = read(stamped(readings=READINGS[:100] + READINGS[110:]), notes)["load"]
    assert np.flatnonzero(np.isnan(found.mw)).tolist() == list(range(100, 110))
    assert "left out: 10" in notes[-1]


def test_forecast_and_renewable_columns(read):
    rows = [
        ["time", "Load forecast", "Actual load", "Wind", "Solar MW", "Price"],
        *([time, 1000, mw, 30, 0, 55] for time, mw in READINGS),
    ]
    found = read(rows)
    assert_same(found["load"])
    assert (set(found["forecast"].mw), set(found["renewables"].mw)) == ({1000}, {30})
    assert set(read(rows, columns=["price"])["load"].mw) == {55}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (stamped("{:%d/%m/%Y %H:%M}", READINGS[:24]), "--date-order"),
        ([*stamped(), ["2024-03-05 12:00", 5]], "rows 38 and 386 give different values"),
        ([*stamped()[:9], ["2024-02-31 08:00", 5], *stamped()[10:]], "row 10, column 'timestamp'"),
        ([*stamped()[:9], ["2024-03-04 08:00", "#REF!"], *stamped()[10:]], "row 10, column 'load_mw'"),
        (stamped(readings=READINGS[::2]), "every 120 minutes"),
        (stamped("{:%Y-%m-%d}", READINGS[::24]), "no times"),
        ([["time", "gross load", "net load"], *([time, mw, 9] for time, mw in READINGS)], "--column"),
        (
            [["time", "mw", "forecast 1", "forecast 2"], *([time, mw, 9, 9] for time, mw in READINGS)],
            "--forecast-column",
        ),
        ([["load"], *([mw] for mw in MW)], "a date and MW"),
    ],
)
def test_what_is_wrong_or_unclear_is_named(read, rows, words):
    with pytest.raises(InputError) as raised:
        read(rows)
    assert words in str(raised.value)


def test_options_settle_what_is_unclear(read):
    assert_same(read(stamped("{:%d/%m/%Y %H:%M}", READINGS[:24]), date_order="dmy")["load"], MW[:24])
    assert_same(
        read(stamped(readings=[(time + HOUR, mw) for time, mw in READINGS[:30]]), stamps="end")["load"], MW[:30]
    )
