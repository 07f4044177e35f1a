"""The report of a backtest. A short span is drawn by the hour and with bars; a long one by the day, with lines."""

import json
from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ucsim.arrays import Floats
from ucsim.formats.case_file import case_json
from ucsim.harness.backtesting.result import Backtest, daily
from ucsim.harness.evaluation_result import PERFECT_INFORMATION, cost_parts, optional_figures
from ucsim.model.recording import DAY_HOURS
from ucsim.report import charts
from ucsim.report.backtest_series import HourlySeries, day_rows, hour_rows, start_counts
from ucsim.report.backtest_wording import backtest_headline, backtest_tables, describe_backtest
from ucsim.report.charts import Figure, Trace, figure, label, titled
from ucsim.report.network_sections import NetworkRecord, network_sections, network_tables
from ucsim.report.page import Report, Rows, Section, settings_section
from ucsim.report.summaries import backtest_summary
from ucsim.report.wording import TextTable, amount, percent

_MOST_DAYS_IN_DETAIL = 14
_WORST_DAYS = 5
_MOST_FITS = 8
_HOUR_MILLISECONDS = 3_600_000
_COLOURS = (charts.BLUE, charts.AMBER, charts.VIOLET, charts.RED, "#2aa5b8", "#8c5a3c", "#d46fb0", "#8a9a2b")
_SUMMARY = ("total", "gap", "unserved_mwh", "loss_of_load_hours", "curtailed_mwh", "overrides", "seconds")


def backtest_report(backtest: Backtest) -> Report:
    series, case = HourlySeries.of(backtest), backtest.case
    figures = (*_SUMMARY, *optional_figures(case))
    summary = [
        (name, *(getattr(result, key) for key in figures), *result.split.values(), result.starts)
        for name, result in backtest.policies.items()
    ]
    tables: dict[str, Rows] = {
        "policies": [("policy", *figures, *cost_parts(case), "start_count"), *summary],
        "days": day_rows(backtest),
        "hours": hour_rows(series),
    }
    if backtest.policies:
        tables |= backtest.tidy_rows()
    if case.network:
        tables |= network_tables({name: _on_network(backtest, name) for name in backtest.days})
    return Report(
        f"Backtest of {backtest.settings['source']}",
        describe_backtest(backtest),
        f"{backtest_headline(backtest)} {backtest_summary(backtest)}".strip(),
        list(_sections(backtest, series)),
        tables,
        {"results": backtest.to_dict(), "case": json.loads(case_json(backtest.case))},
    )


def _sections(backtest: Backtest, series: HourlySeries) -> Iterator[Section]:
    plots = _Plots(backtest)
    if backtest.failures:
        table = TextTable("", ["name", "cause"], list(backtest.failures.items()), 2)
        yield Section("Failures", "", table=table, is_wide=True)
    yield from (Section(table.title, "", table=table) for table in backtest_tables(backtest))
    if backtest.days:
        yield from _cost_sections(backtest, plots)
    yield from _weather_sections(backtest, series, plots)
    if backtest.days:
        yield _shedding(backtest, plots)
        yield _starts(backtest, plots)
        yield from _reserve_and_network(backtest, plots)
    if backtest.bounds and backtest.policies:
        yield _worst_days(backtest, series)
    yield _fits(backtest)
    yield Section("Notes", "", table=TextTable("", [""], [[note] for note in backtest.notes]), is_wide=True)
    tuned = {
        f"{name} as tuned on {date}": chosen
        for name, result in backtest.policies.items()
        for date, chosen in result.settings.items()
    }
    yield settings_section({key: value for key, value in backtest.settings.items() if value != []} | tuned)


class _Plots:
    """Charts over the backtest's dates, in which each policy keeps its colour."""

    def __init__(self, backtest: Backtest) -> None:
        self._dates = backtest.dates
        self._colours = dict(zip(backtest.policies, cycle(_COLOURS), strict=False)) | {PERFECT_INFORMATION: charts.INK}
        self.is_detailed = len(self._dates) <= _MOST_DAYS_IN_DETAIL

    def by_day(self, values: Mapping[str, ArrayLike], unit: str) -> Figure:
        traces = []
        for name, by_day in values.items():
            colour = self._colours[name]
            look = {"type": "bar", "marker": {"color": colour}} if self.is_detailed else _line(colour)
            traces.append(self._trace(name, by_day, DAY_HOURS) | look)
        ticks: dict[str, Any] = {"hoverformat": "%a %Y-%m-%d"}
        if self.is_detailed:
            ticks |= {"tickformat": "%b %-d", "dtick": DAY_HOURS * _HOUR_MILLISECONDS}
        return self._figure(traces, unit, ticks)

    def power(self, name: str, mw: Floats, colour: str | None = None, dash: str = "solid") -> Trace:
        """`mw` is by hour. With no colour, the name is a policy's."""
        look = _line(colour or self._colours[name], dash)
        if self.is_detailed:
            return self._trace(name, mw, 1) | look
        return self._trace(name, mw.reshape(-1, DAY_HOURS).mean(axis=1), DAY_HOURS) | look

    def power_figure(self, traces: list[Trace]) -> Figure:
        return self._figure(traces, "MW" if self.is_detailed else "MW, the day's mean", {})

    def price_figure(self, prices: Mapping[str, Floats]) -> Figure:
        """`prices` are by hour."""
        traces = [self.power(name, prices[name], colour) for name, colour in zip(prices, _COLOURS, strict=False)]
        return self._figure(traces, "price per MWh" if self.is_detailed else "price per MWh, the day's mean", {})

    def _trace(self, name: str, values: ArrayLike, step_hours: int) -> Trace:
        shown = [float(f"{value:.7g}") for value in np.round(np.asarray(values, dtype=float), 3)]
        return {"name": label(name), "x0": self._dates[0], "dx": step_hours * _HOUR_MILLISECONDS, "y": shown}

    def _figure(self, traces: list[Trace], unit: str, ticks: dict[str, Any]) -> Figure:
        y = titled(unit, rangemode="tozero")
        return figure(traces, {"type": "date"} | ticks, y, showlegend=True, hovermode="x unified")


def _line(colour: str, dash: str = "solid") -> Trace:
    return {"mode": "lines", "line": {"color": colour, "width": 1.5, "dash": dash}}


def _excess(backtest: Backtest, name: str) -> Floats:
    return np.subtract(backtest.policies[name].costs, backtest.bounds[PERFECT_INFORMATION].costs)


def _cost_sections(backtest: Backtest, plots: _Plots) -> Iterator[Section]:
    costs = {name: daily(days, "cost") for name, days in backtest.days.items()}
    note = "A start is paid on its own day."
    if backtest.bounds:
        note += " Perfect information bounds only the total, so a policy can be below its schedule on a single day."
    yield Section("Cost by day", note, plots.by_day(costs, "cost"), is_wide=True)
    if backtest.bounds and backtest.policies:
        note = "Each day's cost, less that of the schedule made with perfect information."
        chart = plots.by_day({name: _excess(backtest, name) for name in backtest.policies}, "cost")
        yield Section("Cost above perfect information", note, chart, is_wide=True, height=240)


def _weather_sections(backtest: Backtest, series: HourlySeries, plots: _Plots) -> Iterator[Section]:
    def section(title: str, note: str, actual: Floats, forecast: Floats) -> Section:
        traces = [
            plots.power("actual", actual, charts.GREEN),
            plots.power("forecast", forecast, charts.MUTED, "dot"),
        ]
        return Section(title, note, plots.power_figure(traces), is_wide=True, height=240)

    weather, operations = series.weather, series.operations.items()
    if backtest.wind:
        note = f"What the wind could have given, curtailed or not. Farms: {_few(backtest.wind)}."
        yield section("Wind", note, weather.wind, weather.wind_forecast)
        note = "Wind's share of all that was curtailed. Renewables share that by how far each can be turned down."
        title, curtailed = "Curtailed wind", {name: operation.wind_curtailed for name, operation in operations}
    else:
        note = "All of them together."
        title, curtailed = "Curtailed renewables", {name: operation.curtailed for name, operation in operations}
        if backtest.case.renewable_generators:
            about = "What they could have given, curtailed or not."
            yield section("Renewables", about, weather.renewables, weather.renewables_forecast)
    if backtest.case.renewable_generators and curtailed:
        chart = plots.power_figure([plots.power(name, mw) for name, mw in curtailed.items()])
        yield Section(title, note, chart, is_wide=True, height=240)
    yield section("Load", "", weather.load, weather.load_forecast)


def _few(names: list[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _shedding(backtest: Backtest, plots: _Plots) -> Section:
    if not any(daily(days, "loss_of_load_hours").any() for days in backtest.days.values()):
        return Section("Shedding", "No load was shed.", is_wide=True)
    unserved = {name: daily(days, "unserved_mwh") for name, days in backtest.days.items()}
    note = "The load that was not served on each day."
    return Section("Shedding", note, plots.by_day(unserved, "MWh"), is_wide=True, height=240)


def _starts(backtest: Backtest, plots: _Plots) -> Section:
    starts = {name: np.array(start_counts(backtest, name)) for name in backtest.days}
    note = "How many units started on each day."
    if not plots.is_detailed:
        starts, note = {name: by_day.cumsum() for name, by_day in starts.items()}, "All the starts up to each day."
    return Section("Starts", note, plots.by_day(starts, "starts"), is_wide=True, height=240)


def _reserve_and_network(backtest: Backtest, plots: _Plots) -> Iterator[Section]:
    def by_day(title: str, note: str, key: str, unit: str) -> Section:
        chart = plots.by_day({name: daily(days, key) for name, days in backtest.days.items()}, unit)
        return Section(title, note, chart, is_wide=True, height=240)

    if backtest.case.prices_reserve():
        note = "The spinning reserve that was required and not held, on each day."
        yield by_day("Missing reserve", note, "missing_reserve_mwh", "MWh")
    if backtest.case.network:
        note = "The hours of each day in which a line was at its limit."
        yield by_day("Congestion", note, "congested_hours", "hours")
        cheapest = min(backtest.policies, key=lambda name: backtest.policies[name].total, default=PERFECT_INFORMATION)
        record = _on_network(backtest, cheapest)
        yield from network_sections(record, plots.price_figure(record.price_series()), f"under {cheapest}")


def _on_network(backtest: Backtest, name: str) -> NetworkRecord:
    return NetworkRecord.of_trajectory(backtest.case, backtest.trajectory(name))


def _worst_days(backtest: Backtest, series: HourlySeries) -> Section:
    surprise = series.weather.net_error.reshape(-1, DAY_HOURS).mean(axis=1)
    reference, split, rows = backtest.days[PERFECT_INFORMATION], cost_parts(backtest.case), []
    for name in backtest.policies:
        excess = _excess(backtest, name)
        parts = [daily(backtest.days[name], part) - daily(reference, part) for part in split]
        for day in np.argsort(-excess, kind="stable")[:_WORST_DAYS]:
            if excess[day] > 0:
                amounts = (amount(by_day[day]) for by_day in (excess, *parts))
                rows.append([name, backtest.dates[day], *amounts, f"{surprise[day]:+z,.0f}"])
    note = (
        "The loss is the day's cost above the schedule made with perfect information, and the next columns are "
        "its parts. The surprise is how far load less renewables was above its forecast, as the day's mean."
    )
    table = TextTable("", ["policy", "date", "loss", *split, "surprise MW"], rows, 2)
    return Section("The days on which each policy lost most", note, table=table, is_wide=True)


def _fits(backtest: Backtest) -> Section:
    dates = list(backtest.models)
    shown = [dates[k] for k in np.unique(np.linspace(0, len(dates) - 1, _MOST_FITS).round().astype(int))]
    rows = []
    for date in shown:
        for key, use in (("hour_ahead", "the hour ahead"), ("chain", "the chain")):
            if fit := backtest.models[date][key]:
                figures = (f"{fit['hours']:,}", amount(fit["error"]), amount(fit["score"]), percent(fit["coverage"], 0))
                rows.append([date, use, fit["predictor"], *figures])
            else:
                rows.append([date, use, "assumed, as the history is too short", "", "", "", ""])
    note = (
        "Each fit reads earlier days only, and is scored an hour ahead on those of them that it held out. "
        "The score is the ranked probability score; lower is better."
    )
    if len(shown) < len(dates):
        note += f" These are {len(shown)} of the {len(dates)} fits; results.json has them all."
    header = ["used from", "for", "inputs", "hours", "RMS error MW", "score MW", "in the 90% band"]
    return Section("The fit of the forecast's errors", note, table=TextTable("", header, rows, 3), is_wide=True)
