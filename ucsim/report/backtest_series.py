"""A backtest's figures by hour and by day, which its charts and CSV tables share."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.harness.backtesting.result import Backtest, daily
from ucsim.harness.evaluation_result import cost_parts, optional_figures
from ucsim.report.page import Rows
from ucsim.sim.physics.plant_dynamics import Plants

_DAILY = ("unserved_mwh", "loss_of_load_hours", "curtailed_mwh", "overrides")


class Weather(NamedTuple):
    """MW by hour. Renewables count as what they could have given, and wind is among them."""

    load: Floats
    load_forecast: Floats
    renewables: Floats
    renewables_forecast: Floats
    wind: Floats
    wind_forecast: Floats

    @property
    def net_error(self) -> Floats:
        """By how much load less renewables was above its forecast."""
        return (self.load - self.renewables) - (self.load_forecast - self.renewables_forecast)


class PolicyOperation(NamedTuple):
    """What one policy did, in MW by hour."""

    thermal: Floats
    storage: Floats
    """Discharge less charge."""
    curtailed: Floats
    wind_curtailed: Floats
    """The renewables at a bus share its curtailment in proportion to how far each can be turned down."""
    shed: Floats
    surplus: Floats
    missing_reserve: Floats | None
    """None unless it has a price."""


class HourlySeries(NamedTuple):
    times: list[str]
    """When each hour begins."""
    weather: Weather
    operations: dict[str, PolicyOperation]
    """By policy, and for perfect information."""

    @staticmethod
    def of(backtest: Backtest) -> "HourlySeries":
        case, forecasts = backtest.case, backtest.forecasts["renewables"]
        units, zeros = case.renewable_generators, np.zeros(case.time_periods)
        least, most = case.renewable_range()
        wind = sum((np.array(units[name].power_output_maximum) for name in backtest.wind), zeros)
        wind_room = wind - sum((np.array(units[name].power_output_minimum) for name in backtest.wind), zeros)
        wind_share = np.divide(wind_room, most - least, out=zeros.copy(), where=most > least)
        weather = Weather(
            load=np.array(case.demand),
            load_forecast=backtest.forecasts["load"],
            renewables=most,
            renewables_forecast=sum(forecasts.values(), zeros),
            wind=wind,
            wind_forecast=sum((forecasts[name] for name in backtest.wind), zeros),
        )

        def operation(name: str) -> PolicyOperation:
            trajectory = backtest.trajectory(name)
            thermal, storage = trajectory.output.sum(axis=0), Plants(case).mw(trajectory.flows) + zeros
            left = trajectory.demand - thermal - storage
            missing = None
            if trajectory.reserve is not None:
                missing = (case.reserve_requirement() - trajectory.reserve.sum(axis=0)).clip(0)
            if trajectory.buses is None:
                curtailed = most - left.clip(least, most)
                shed, surplus = (left - most).clip(0), (least - left).clip(0)
                return PolicyOperation(thermal, storage, curtailed, wind_share * curtailed, shed, surplus, missing)
            used, shed, surplus = trajectory.buses[:3].sum(axis=1)
            given = trajectory.document(case, 0.0)["renewables"]
            wind_used = sum((np.array(given[farm]) for farm in backtest.wind), zeros)
            return PolicyOperation(thermal, storage, most - used, wind - wind_used, shed, surplus, missing)

        times = [f"{date} {hour:02}:00" for date in backtest.dates for hour in range(24)]
        return HourlySeries(times, weather, {name: operation(name) for name in backtest.days})


def start_counts(backtest: Backtest, name: str) -> list[int]:
    return [day.start_count for day in backtest.days[name]]


def day_rows(backtest: Backtest) -> Rows:
    figures = ("cost", *cost_parts(backtest.case), *_DAILY, *optional_figures(backtest.case))
    yield "policy", "date", *figures, "start_count"
    for name, days in backtest.days.items():
        columns = [daily(days, figure).tolist() for figure in figures]
        yield from ((name, *row) for row in zip(backtest.dates, *columns, start_counts(backtest, name), strict=True))


def hour_rows(series: HourlySeries) -> Rows:
    columns = {f"{key}_mw": mw for key, mw in series.weather._asdict().items()}
    for name, operation in series.operations.items():
        columns |= {f"{name} {key}_mw": mw for key, mw in operation._asdict().items() if mw is not None}
    yield "interval_start", *columns
    to_the_kw = ((mw.round(3) + 0.0).tolist() for mw in columns.values())  # adding 0 turns −0 into 0
    yield from zip(series.times, *to_the_kw, strict=True)
