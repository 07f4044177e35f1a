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
    if case.markets:
        yield _mw_by_name(case, "Markets", "The MW that come in. Below 0 they are sold.", schedule["markets"])
    if network := case.network:
        flows = schedule["line_flows"]
        ties = {f"link {name}": mw for name, mw in schedule.get("link_flows", {}).items()}
        for name, interface in network.interfaces.items():
            ties[f"interface {name}"] = sum(weight * np.array(flows[line]) for line, weight in interface.lines.items())
        if ties:
            yield _mw_by_name(case, "Links and interfaces", "Below 0, power flows against their direction.", ties)


def _mw_by_name(case: Case, title: str, note: str, series: dict[str, Any]) -> Section:
    largest = sorted(series, key=lambda name: -np.abs(series[name]).max())[: len(charts.SERIES)]
    traces = [charts.steps(charts.label(name), series[name], case.period_hours) for name in largest]
    figure = charts.figure(traces, charts.time_axis(case), charts.titled("MW"), showlegend=True)
    left_out = f" These are the largest {len(largest)} of {len(series)}." * (len(largest) < len(series))
    return Section(title, note + left_out, figure, is_wide=True, height=260)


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
