"""A small, made-up power system, written as an RTS-GMLC folder."""

from datetime import date

import numpy as np
import pandas as pd

FIRST_DAY = date(2021, 3, 1)  # a Monday
WIND = {"1_WIND_1": 180.0, "2_WIND_1": 120.0}

_THERMAL_HEADINGS = (
    *("Unit Type", "PMax MW", "PMin MW", "Min Up Time Hr", "Min Down Time Hr", "Ramp Rate MW/Min"),
    *("Start Time Hot Hr", "Start Time Warm Hr", "Start Time Cold Hr"),
    *("Start Heat Hot MBTU", "Start Heat Warm MBTU", "Start Heat Cold MBTU", "Non Fuel Start Cost $"),
    *("MTTF Hr", "MTTR Hr", "Fuel Price $/MMBTU", "HR_avg_0", "HR_incr_1", "HR_incr_2", "VOM"),
)
_THERMAL = {
    "1_STEAM_1": ("STEAM", 200, 80, 8, 6, 1.5, 3, 9, 20, 1500, 2000, 3000, 500, 1000, 40, 2, 11000, 8500, 9500, 1),
    "2_STEAM_1": ("STEAM", 120, 50, 6, 4, 1, 2, 4, 12, 800, 1100, 1600, 0, 1200, 50, 2.2, 11500, 9000, 9800, 1),
    "1_CC_1": ("CC", 160, 64, 4, 2.5, 2, 0.5, 1, 2, 400, 600, 800, 0, 900, 30, 4, 8000, 6400, 7200, 2),
    "1_CT_1": ("CT", 70, 21, 1.5, 1, 3, 0.25, 0.5, 1, 60, 80, 100, 0, 800, 20, 4, 13000, 9000, 10000, 3),
    "2_CT_1": ("CT", 60, 18, 1, 1, 3, 0.25, 0.5, 1, 50, 70, 90, 0, 800, 20, 4.2, 13500, 9400, 10400, 3),
    "2_CT_2": ("CT", 50, 10, 1, 1, 4, 0, 0, 1, 8, 8, 8, 0, 500, 25, 11, 13000, 9600, 10600, 0),
}
_OTHERS = {
    **{name: {"Unit Type": "WIND", "PMax MW": mw} for name, mw in WIND.items()},
    "1_PV_1": {"Unit Type": "PV", "PMax MW": 60},
    "2_HYDRO_1": {"Unit Type": "HYDRO", "PMax MW": 30},
    "2_STORAGE_1": {"Unit Type": "STORAGE", "PMax MW": 20, "Pump Load MW": 25, "Storage Roundtrip Efficiency": 81},
}
_STORAGE = """GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position
2_STORAGE_1,2_HEAD_STORAGE,0.06,0.03,head
2_STORAGE_1,2_TAIL_STORAGE,0.06,0.03,tail
"""


def write_rts(folder, days=28, *, seed=0, five_minute=False, storage=True):
    """Write an RTS_Data folder at `folder`, from FIRST_DAY on, and return it.

    It has six thermal units (660 MW), two wind farms, solar, hydro that cannot be curtailed, a store, two areas of
    load, a line and a reserve. Five-minute series have the same hourly means as hourly ones.
    """
    source = folder / "SourceData"
    source.mkdir(parents=True)
    _generators(storage).to_csv(source / "gen.csv", index=False)
    if storage:
        (source / "storage.csv").write_text(_STORAGE)
    (source / "bus.csv").write_text("Bus ID,Bus Name,MW Load,Area\n1,North,330,1\n2,South,220,2\n")
    (source / "branch.csv").write_text("UID,From Bus,To Bus,X,Cont Rating\nA1,1,2,0.1,400\n")
    (source / "reserves.csv").write_text("Reserve Product,Requirement (MW),Direction\nSpin_Up,20,Up\n")
    pointers = ["Simulation,Category,Object,Parameter,Scaling Factor,Data File"]
    for kind, columns in made_up_series(days, seed).items():
        (folder / "timeseries_data_files" / kind).mkdir(parents=True)
        for k, simulation in enumerate(("DAY_AHEAD", "REAL_TIME")):
            file = f"{simulation}_{kind.lower()}.csv"
            table = _series_table({name: pair[k] for name, pair in columns.items()}, 12 if five_minute and k else 1)
            table.to_csv(folder / "timeseries_data_files" / kind / file, index=False)
            category = "Area" if kind == "Load" else "Generator"
            for parameter in {"Load": ["MW Load"], "Hydro": ["PMax MW", "PMin MW"]}.get(kind, ["PMax MW"]):
                # As in the published folder, a pointer's letter case may differ from its file's.
                path = f"../timeseries_data_files/{kind.upper()}/{file}"
                for name in columns:
                    factor = _OTHERS[name]["PMax MW"] if name in _OTHERS else 330
                    pointers.append(f"{simulation},{category},{name},{parameter},{factor},{path}")
    (source / "timeseries_pointers.csv").write_text("\n".join(pointers) + "\n")
    return folder


def made_up_series(days, seed=0):
    """Hourly MW as {kind: {column: (forecast, actual)}}. More days extend the same series."""
    hours = np.arange(24 * days)
    streams = iter(np.random.default_rng(seed).spawn(16))

    def drift(memory):
        """Noise with a variance of 1, of which this share lasts from one hour to the next."""
        values = next(streams).standard_normal(len(hours))
        for hour in hours[1:]:
            values[hour] = memory * values[hour - 1] + np.sqrt(1 - memory**2) * values[hour]
        return values

    shape = (0.78 - 0.17 * np.cos(2 * np.pi * (hours - 3) / 24)) * np.where(hours // 24 % 7 < 5, 1, 0.9)
    load = {}
    for area, peak in (("1", 330), ("2", 220)):
        forecast = peak * shape * (1 + 0.03 * drift(0.98))
        load[area] = (forecast, forecast * (1 + 0.015 * drift(0.9)))
    weather, surprise = drift(0.97), drift(0.9)
    wind = {}
    for name, capacity in WIND.items():
        expected = 1.6 * weather + 0.4 * drift(0.9) - 0.6
        real = 0.85 * expected + 0.8 * surprise + 0.3 * drift(0.8) - 0.1
        wind[name] = tuple(capacity / (1 + np.exp(-speed)) for speed in (expected, real))
    sun = 60 * np.sin(np.pi * (hours % 24 - 6) / 12).clip(0) * (0.75 + 0.1 * drift(0.95)).clip(0.2, 1)
    water = 15 + 8 * np.sin(2 * np.pi * (hours - 12) / 24)
    kinds = {"Load": load, "WIND": wind, "PV": {"1_PV_1": (sun, sun)}, "Hydro": {"2_HYDRO_1": (water, water)}}
    return {
        kind: {name: tuple(mw.round(1) for mw in pair) for name, pair in columns.items()}
        for kind, columns in kinds.items()
    }


def _generators(storage):
    rows = {name: dict(zip(_THERMAL_HEADINGS, values, strict=True)) for name, values in _THERMAL.items()}
    for row in rows.values():
        lowest = row["PMin MW"] / row["PMax MW"]
        row |= {f"Output_pct_{k}": round(share, 9) for k, share in enumerate((lowest, (1 + lowest) / 2, 1))}
    rows |= {name: row for name, row in _OTHERS.items() if storage or row["Unit Type"] != "STORAGE"}
    table = pd.DataFrame([{"GEN UID": name, "Bus ID": name[0], **row} for name, row in rows.items()])
    return table.fillna(0).assign(Output_pct_3="NA", HR_incr_3="NA")


def _series_table(columns, per_hour):
    periods = np.arange(per_hour * len(next(iter(columns.values()))))
    dates = pd.Timestamp(FIRST_DAY) + pd.to_timedelta(periods // (24 * per_hour), unit="D")
    times = {"Year": dates.year, "Month": dates.month, "Day": dates.day, "Period": periods % (24 * per_hour) + 1}
    ripple = 1 + 0.01 * (-1) ** periods if per_hour > 1 else 1
    return pd.DataFrame(times | {name: (mw.repeat(per_hour) * ripple).round(3) for name, mw in columns.items()})
