"""Charts of what a schedule does besides its units: renewables and their curtailment, stored energy, and line flows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ucsim.model.case import Case
from ucsim.report import charts
from ucsim.report.page import Section
from ucsim.report.wording import amount


def detail_sections(case: Case, schedule: dict[str, Any]) -> Iterator[Section]:
    if case.renewable_generators:
        yield _renewables(case, schedule)
    if case.storage or case.hydro_valleys:
        yield _levels(case, schedule)
    if case.network and case.network.lines:
        yield _flows(case, schedule)


def _renewables(case: Case, schedule: dict[str, Any]) -> Section:
    known = case.along(np.array(schedule["states"])) if "states" in schedule else case
    available, used = known.renewable_range()[1], charts.Supply.of(case, schedule).renewables
    could, curtailed = (case.period_hours * float(mw.sum()) for mw in (available, available - used))
    note = f"Together they could give {amount(could)} MWh, of which {amount(round(curtailed, 2))} were curtailed."
    return Section("Renewables", note, charts.renewables_figure(case, available, used), is_wide=True)


def _levels(case: Case, schedule: dict[str, Any]) -> Section:
    levels = [
        (name, store.energy_t0, schedule["storage"][name]["energy"], store.energy_maximum)
        for name, store in case.storage.items()
    ]
    for key, valley in case.hydro_valleys.items():
        for name, lake in valley.reservoirs.items():
            volumes = schedule["valleys"][key]["reservoirs"][name]["volume"]
            levels.append((f"{key} {name}", lake.volume_t0, volumes, lake.volume_maximum))
    hours = (case.period_hours * np.arange(case.time_periods + 1)).tolist()
    traces: list[charts.Trace] = [
        {
            "name": charts.label(name),
            "x": hours,
            "y": (100 * np.append(first, later) / most).round(2).tolist(),
            "mode": "lines",
        }
        for name, first, later, most in levels
        if most > 0
    ]
    is_few = len(traces) <= 2 * len(charts.SERIES)
    figure = charts.figure(traces, charts.time_axis(case), charts.titled("% full", range=[-2, 102]), showlegend=is_few)
    return Section("Reservoir and storage levels", "levels.csv has the amounts.", figure, is_wide=True, height=260)


def _flows(case: Case, schedule: dict[str, Any]) -> Section:
    assert case.network is not None
    shares = {
        name: 100 * np.array(mw) / limit
        for name, mw in schedule["line_flows"].items()
        if (limit := case.network.lines[name].limit) > 0
    }
    fullest = sorted(shares, key=lambda name: -np.abs(shares[name]).max())[: len(charts.SERIES)]
    traces = [charts.steps(charts.label(name), shares[name], case.period_hours) for name in fullest]
    figure = charts.figure(traces, charts.time_axis(case), charts.titled("% of the limit"), showlegend=True)
    note = "The most loaded lines. Below 0, power flows against a line's direction. flows.csv has every line's MW."
    return Section("Line flows", note, figure, is_wide=True, height=260)
