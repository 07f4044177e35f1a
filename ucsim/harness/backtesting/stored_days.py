"""The real days in a backtest's run folder, read back so that each can be played as a drill."""

from datetime import date
from pathlib import Path

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.case_file import read_case
from ucsim.formats.tables.history.stamps import EPOCH
from ucsim.harness.run_folder import RunFolder, stored_settings
from ucsim.model.case import Case
from ucsim.model.coupling.residual import imbalance_prices
from ucsim.model.drill import Drill, RealDay
from ucsim.model.recording import DAY_HOURS, RecordedRenewable, Recording, SystemRules, Track
from ucsim.scenarios.real_days import RealDays

SERIES = "series"
_LEAD_HOURS = 28 * DAY_HOURS  # kept from before the first day, so that the forecast's errors can be fitted
_LONG_AGO = 1000


def stored_series(days: RealDays) -> Floats:
    """By [track, forecast or actual, hour]: the load, then each renewable's maximum and minimum."""
    recording = days.recording
    tracks = [recording.load, *(track for each in recording.renewables.values() for track in each[:2])]
    return np.array(tracks)[..., max(days.first - _LEAD_HOURS, 0) : days.hours.stop]


class StoredDays:
    def __init__(self, folder: Path) -> None:
        settings = stored_settings(folder)
        if settings.get("command") != "backtest":
            raise InputError(f"{folder}: not the --out folder of a backtest")
        if not (folder / f"{SERIES}.npy").exists():
            raise InputError(f"{folder}: it has no {SERIES}.npy; run the same backtest again, which only adds that")
        case, series = read_case(folder / "case.json"), RunFolder(folder).array(SERIES)
        lead = series.shape[-1] - case.time_periods if series.ndim == 3 else -1
        if series.shape[:2] != (1 + 2 * len(case.renewable_generators), 2) or lead < 0 or lead % DAY_HOURS:
            raise InputError(f"{folder}: {SERIES}.npy does not fit case.json")
        self.name, self._case, self._lead, self._states = case.name, case, lead, settings["states"]
        first_hour = (date.fromisoformat(settings["from"]) - EPOCH).days * DAY_HOURS - lead
        self._recording = _recording(case, series, first_hour)
        self.count = case.time_periods // DAY_HOURS

    def fleet(self) -> dict[str, object]:
        return {"units": list(self._case.thermal_generators), "has_wind": bool(self._case.renewable_generators)}

    def summaries(self) -> list[dict[str, str | float]]:
        """For each day, what an instructor would choose it by. Both figures are of load less renewables."""
        days = self._days(0, self.count)
        forecast, actual = ((mw[:, 0] - mw[:, 2])[days.hours].reshape(-1, DAY_HOURS) for mw in days.conditions)
        return [
            {"date": str(days.date_of(day)), "peak": float(actual[day].max()), "error": float(errors.max())}
            for day, errors in enumerate(actual - forecast)
        ]

    def drill(self, day: int) -> tuple[Case, Drill]:
        """The case is what was known at that midnight. The drill holds what then happened."""
        if day >= self.count:
            raise InputError(f"{self.name} has {self.count} days")
        days = self._days(day, 1)
        real = days.as_it_happened()
        renewables = {name: each.power_output_maximum for name, each in real.renewable_generators.items()}
        description = f"The forecasts of {days.date_of(0)}"
        case = days.case(0).model_copy(update={"name": f"{self.name}, {days.date_of(0)}", "description": description})
        return case, Drill(name=f"The real {days.date_of(0)}", real=RealDay(demand=real.demand, renewables=renewables))

    def _days(self, first: int, count: int) -> RealDays:
        first_hour = self._lead + first * DAY_HOURS
        return RealDays(self._recording, first_hour, count, DAY_HOURS, imbalance_prices(self._case), self._states)


def _recording(case: Case, series: Floats, first_hour: int) -> Recording:
    """Its units have no state, so that on any day the cheapest run at the start."""
    load, *tracks = (Track(*track) for track in series)
    renewables = {
        name: RecordedRenewable(maximum, minimum, each.bus)
        for (name, each), maximum, minimum in zip(
            case.renewable_generators.items(), tracks[::2], tracks[1::2], strict=True
        )
    }
    off = {
        "unit_on_t0": False,
        "power_output_t0": 0.0,
        "time_up_t0": 0,
        "time_down_t0": _LONG_AGO,
        "start_pending_t0": 0,
    }
    units = {name: unit.model_copy(update=off) for name, unit in case.thermal_generators.items()}
    lead = series.shape[-1] - case.time_periods
    reserve = np.pad(case.reserves, (lead, 0), mode="edge") if case.reserves else None
    system = SystemRules.of(case)
    system = system._replace(
        series={path: np.pad(values, (lead, 0), mode="edge") for path, values in system.series.items()}
    )
    return Recording(
        case.name, first_hour, load, renewables, units, tuple(units), case.storage, case.network, reserve, system=system
    )
