"""A backtest beside a run of Prescient on the same days of RTS-GMLC, under its rules and priced by one function.

Make the run with Prescient 2.2.3 on RTS-GMLC's SourceData, whose real-time series must be hourly, and these settings:

    input_format="rts-gmlc", simulate_out_of_sample=True, run_sced_with_persistent_forecast_errors=True,
    ruc_horizon=36, ruc_mipgap=0.01, sced_frequency_minutes=60, sced_horizon=4,
    price_threshold=2000, reserve_price_threshold=100, reserve_factor=0.1

Both of its solvers are Pyomo's "appsi_highs", on one thread. Prescient does not list that solver, so it has to be added
to its list, and Egret has to be made to pass it the gap. Give this script the run's output folder and processor time.
Run it twice if numba's cache is empty, since the first run's time includes compiling.
"""

import time
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import header, row

from ucsim.arrays import Bools, Floats
from ucsim.formats.peers.rts_gmlc.files import source_data
from ucsim.formats.peers.rts_gmlc.reader import read_rts_gmlc
from ucsim.harness.backtesting.request import BacktestRequest
from ucsim.harness.backtesting.run import BacktestRun
from ucsim.harness.run_folder import run_folder
from ucsim.model.demand import Imbalance
from ucsim.model.progress import silent
from ucsim.model.recording import DAY_HOURS, RecordedRenewable, Recording, Track
from ucsim.model.schedule import Schedule, UnitSchedule
from ucsim.model.tiers import ImbalanceTier
from ucsim.model.unit import ThermalUnit
from ucsim.model.validation.unit_checks import unit_cost, unit_faults
from ucsim.model.validation.validator import validate
from ucsim.policies.effort import Effort
from ucsim.scenarios.real_days import real_days
from ucsim.workers.pool import LocalPool

HORIZON = 36
IMBALANCE_PRICE = 2000
RESERVE_PRICE = 100
RESERVE_FACTOR = 0.1
UPWARD_RESERVES = ("reserve", "spinning_reserve", "regulation_up")  # Prescient holds each on top of the others
ROUNDING_MW = 0.01


class Played(NamedTuple):
    """What a tool did. `on` and `mw` are by [unit, hour], and the others by hour."""

    on: Bools
    mw: Floats
    renewables: Floats
    shed: Floats
    dump: Floats


class PrescientRun:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        hours = pd.read_csv(folder / "hourly_summary.csv")
        self.first_day, self.hours = date.fromisoformat(hours["Date"][0]), len(hours)
        self.own_cost = float(hours["TotalCosts"].sum())
        self.bus_load = self.table("bus_detail", "Bus", "Demand")
        self.load = self.bus_load.sum(axis=1).to_numpy()
        reserves = self.table("reserves_detail", "Reserve", "Magnitude")
        self.required_reserve = reserves[list(UPWARD_RESERVES)].sum(axis=1).to_numpy()

    def table(self, file: str, names: str, figure: str) -> pd.DataFrame:
        """By [hour, name]."""
        rows = pd.read_csv(self._folder / f"{file}.csv")
        return rows.pivot_table(figure, ["Date", "Hour"], names, aggfunc="sum")

    def played(self, units: list[str]) -> Played:
        on, mw = (
            self.table("thermal_detail", "Generator", key)[units].to_numpy().T for key in ("Unit State", "Dispatch")
        )
        shed, dump = (
            self.table("bus_detail", "Bus", key).sum(axis=1).to_numpy() for key in ("Shortfall", "Overgeneration")
        )
        return Played(
            on > 0, mw, self.table("renewables_detail", "Generator", "Output").sum(axis=1).to_numpy(), shed, dump
        )


def matched_recording(folder: Path, has_notice: bool) -> Recording:
    """RTS-GMLC as Prescient reads it, which is with no storage, concentrating solar or outages."""
    recording, source = read_rts_gmlc(folder, [], ["outages"] + ["notice"] * (not has_notice)), source_data(folder)
    assert recording.network is not None and recording.reserve is not None
    regulation = pd.read_csv(source.parent / "timeseries_data_files/Reserves/DAY_AHEAD_regional_Reg_Up.csv").iloc[:, 3:]
    taps = pd.read_csv(source / "branch.csv", index_col="UID")["Tr Ratio"]
    lines = {
        name: line.model_copy(update={"reactance": line.reactance * (taps[name] or 1.0)})
        for name, line in recording.network.lines.items()
    }
    return replace(
        recording,
        units={name: running_at_minimum(unit) for name, unit in recording.units.items()},
        unplaced=(),
        storage={},
        renewables={name: renewable for name, renewable in recording.renewables.items() if "CSP" not in name},
        network=recording.network.model_copy(update={"lines": lines}),
        reserve=recording.reserve + regulation.to_numpy().ravel() + RESERVE_FACTOR * recording.load.forecast,
    )


def running_at_minimum(unit: ThermalUnit) -> ThermalUnit:
    """Prescient starts every unit so, and free to stop."""
    state = {"unit_on_t0": True, "power_output_t0": unit.power_output_minimum, "time_down_t0": 0}
    return unit.model_copy(update=state | {"time_up_t0": unit.time_up_minimum + 1, "must_run": False})


def with_area_loads(recording: Recording, folder: Path) -> Recording:
    """Each area follows its own forecast.

    A case's buses take fixed shares of one demand. So demand is raised until no bus has too little, and a must-take
    renewable at each bus gives back the excess.
    """
    source = source_data(folder)
    buses = pd.read_csv(source / "bus.csv", dtype={"Bus ID": str, "Area": str}, index_col="Bus ID")
    buses = buses[buses["MW Load"] > 0]
    by_area = pd.read_csv(source.parent / "timeseries_data_files/Load/DAY_AHEAD_regional_Load.csv")
    share = buses["MW Load"] / buses["MW Load"].sum()
    area_share = share.groupby(buses["Area"]).sum()
    demand_to_match = by_area[area_share.index] / area_share
    raised = demand_to_match.max(axis=1)
    renewables = dict(recording.renewables)
    for bus, area in buses["Area"].items():
        excess = (share[bus] * (raised - demand_to_match[area])).to_numpy()
        renewables[f"excess load at {bus}"] = RecordedRenewable(Track(excess, excess), Track(excess, excess), str(bus))
    added = raised.to_numpy() - recording.load.forecast
    return replace(recording, renewables=renewables, load=Track(*(mw + added for mw in recording.load)))


def backtest(options: Namespace, prescient: PrescientRun, policy: str) -> tuple[Played, float]:
    """What the policy did, and the processor seconds from reading the data to its last decision.

    It plays a day more than is priced, since Prescient does not know where the days end.
    """
    started = time.process_time()
    real = matched_recording(options.folder, options.notice)
    days = real_days(
        with_area_loads(real, options.folder), prescient.first_day, prescient.hours // DAY_HOURS + 1, HORIZON, None
    )
    tiers = (ImbalanceTier(cost=IMBALANCE_PRICE),)
    days = replace(
        days, imbalance=Imbalance(shortage=tiers, surplus=tiers, reserve=(ImbalanceTier(cost=options.reserve_price),))
    )
    request, case = BacktestRequest(days, {policy: None}, "full", [], [], [], Effort(0)), days.as_it_happened()
    with run_folder(None, case, request.settings(), None) as folder:
        run = BacktestRun(request, case, LocalPool(), folder, silent)
        run.play_policies()
    seconds = time.process_time() - started
    result = run.result()
    if policy in result.failures:
        raise SystemExit(f"{policy} failed: {result.failures[policy]}")
    schedule = Schedule.model_validate(result.schedule(policy))
    if faults := validate(case, schedule).violations:
        raise SystemExit(f"{policy}: {faults[0]}")
    buses = (schedule.buses or {}).values()
    played = Played(
        np.array([unit.on for unit in schedule.units.values()]),
        np.array([unit.mw for unit in schedule.units.values()]),
        np.sum([schedule.renewables[name] for name in real.renewables], axis=0),
        np.sum([bus.shed for bus in buses], axis=0),
        np.sum([bus.dump for bus in buses], axis=0),
    )
    return Played(*(series[..., : prescient.hours] for series in played)), seconds


def priced(played: Played, units: list[ThermalUnit], prescient: PrescientRun) -> dict[str, float]:
    """The one function that prices both tools, on Prescient's real load and its real-time requirement for reserve."""
    served = played.mw.sum(axis=0) + played.renewables + played.shed - played.dump
    if (mismatch := np.abs(served - prescient.load).max()) > ROUNDING_MW:
        raise SystemExit(f"a schedule misses the load by {mismatch:g} MW, so the two did not play the same days")
    fuel_and_starts, held, broken = 0.0, np.zeros(prescient.hours), 0
    for unit, on, mw in zip(units, played.on, played.mw, strict=True):
        schedule = UnitSchedule(on=on.tolist(), mw=mw.tolist())
        fuel_and_starts += unit_cost(unit, schedule, hours=1.0)
        broken += len({hour for hour, _ in unit_faults(unit, schedule, ROUNDING_MW, is_trajectory=True)})
        was_on, last = np.append(unit.unit_on_t0, on[:-1]), np.append(unit.power_output_t0, mw[:-1])
        top = np.where(was_on, np.minimum(last + unit.ramp_up_limit, unit.power_output_maximum), unit.start_reach)
        held += on * (top - mw).clip(0)
    missing, imbalance = (prescient.required_reserve - held).clip(0).sum(), (played.shed + played.dump).sum()
    return {
        "cost": fuel_and_starts + IMBALANCE_PRICE * imbalance + RESERVE_PRICE * missing,
        "fuel and starts": fuel_and_starts,
        "shed or dumped, MWh": imbalance,
        "missing reserve, MWh": missing,
        "unit-hours that break a rule": broken,
    }


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="RTS-GMLC")
    parser.add_argument("output", type=Path, help="Prescient's output folder")
    parser.add_argument("seconds", type=float, help="Prescient's processor time, user and system")
    parser.add_argument("--policy", nargs="*", default=["dadp", "rolling"])
    parser.add_argument("--notice", action="store_true", help="our units need notice of a start")
    parser.add_argument("--reserve-price", type=float, default=RESERVE_PRICE, help="what our policies decide by")
    options = parser.parse_args()
    prescient, units = PrescientRun(options.output), matched_recording(options.folder, has_notice=False).units
    theirs = priced(prescient.played(list(units)), list(units.values()), prescient)
    print(f"By its own account, Prescient's fuel and starts cost {prescient.own_cost:,.0f}.\n")
    header("tool", *theirs, "processor s", "cost over Prescient's, %", "share of its time")

    def show(name: str, figures: dict[str, float], seconds: float) -> None:
        cells = (f"{figure:,.0f}" for figure in (*figures.values(), seconds))
        row(name, *cells, f"{100 * (figures['cost'] / theirs['cost'] - 1):+.2f}", f"{seconds / options.seconds:.3f}")

    show("Prescient", theirs, options.seconds)
    for policy in options.policy:
        played, seconds = backtest(options, prescient, policy)
        show(f"`{policy}`", priced(played, list(units.values()), prescient), seconds)


if __name__ == "__main__":
    main()
