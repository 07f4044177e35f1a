"""Plotly figures as plain data, for the reports and the console. Plotly reads tags in labels, so names are escaped."""

from collections.abc import Mapping
from html import escape
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ucsim.arrays import Floats, Ints
from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import full_load_cost

Trace = dict[str, Any]
Figure = dict[str, Any]

INK = "#1c2530"
MUTED = "#66717e"
BLUE = "#1f5fa8"
AMBER = "#d9892b"
GREEN = "#3d9970"
RED = "#cf3f3a"
VIOLET = "#8067b7"
SERIES = (BLUE, AMBER, GREEN, VIOLET, RED, MUTED)
_MERIT_COLOURS = np.array([(31, 78, 135), (78, 148, 196), (170, 205, 222), (243, 207, 128), (217, 120, 43)])
_MOST_BANDS = 40
_MOST_LABELLED_UNITS = 35


class Supply(NamedTuple):
    """MW by period; `output` is by [unit, period]. `plants` is the net output of hydro valleys and storage."""

    output: Floats
    renewables: Floats
    plants: Floats
    demand: Floats
    dumped: Floats | float = 0.0
    """On a network, one bus can dump power while another sheds load."""
    markets: Floats | float = 0.0

    @property
    def unmet(self) -> Floats:
        given = self.output.sum(axis=0) + self.renewables + self.plants + self.markets
        return np.asarray(self.demand + self.dumped - given)

    @staticmethod
    def of(case: Case, schedule: dict[str, Any]) -> "Supply":
        zeros = np.zeros(case.time_periods)
        plants = [valley["mw"] for valley in schedule.get("valleys", {}).values()]
        plants += [np.subtract(store["discharge"], store["charge"]) for store in schedule.get("storage", {}).values()]
        return Supply(
            np.array([unit["mw"] for unit in schedule["units"].values()]),
            np.sum([zeros, *schedule["renewables"].values()], axis=0),
            np.sum([zeros, *plants], axis=0),
            np.array(schedule.get("demand", case.demand)),
            np.sum([zeros, *(bus["dump"] for bus in (schedule.get("buses") or {}).values())], axis=0),
            np.sum([zeros, *schedule.get("markets", {}).values()], axis=0),
        )


def label(name: str) -> str:
    return escape(name, quote=False)


def figure(traces: list[Trace], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> Figure:
    axis = {"gridcolor": "#e9edf1", "zeroline": False, "automargin": True, "separatethousands": True}
    return {
        "data": traces,
        "layout": {
            "font": {"family": "Inter, system-ui, sans-serif", "size": 12, "color": INK},
            "margin": {"l": 10, "r": 14, "t": 10, "b": 10},
            "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
            "colorway": SERIES,
            "hoverlabel": {"namelength": -1},
            "xaxis": axis | {"ticklabelstandoff": 4} | x,
            "yaxis": axis | {"ticklabelstandoff": 6} | y,
        }
        | layout,
    }


def titled(text: str, **axis: Any) -> dict[str, Any]:
    """An axis with a title."""
    return {"title": {"text": text, "standoff": 8, "font": {"size": 12, "color": MUTED}}} | axis


def time_axis(case: Case) -> dict[str, Any]:
    hours = case.time_periods * case.period_hours
    ticks: dict[str, int] = {}
    if 12 <= hours <= 36:
        ticks["dtick"] = 3
    elif 36 < hours <= 72:
        ticks["dtick"] = 6
    elif 72 < hours <= 400:
        ticks["dtick"] = 24
    return titled("hour", range=[0, hours], **ticks)


def steps(name: str, values: ArrayLike, hours: float, first: int = 0, **style: Any) -> Trace:
    """A step line that holds each value for one period of `hours`, starting at period `first`."""
    series = np.asarray(values, dtype=float)
    held = np.append(series, series[-1:])
    return {
        "name": name,
        "x": (hours * (first + np.arange(len(held)))).tolist(),
        "y": [float(f"{value:.6g}") for value in held],
        "mode": "lines",
        **style,
        "line": {"shape": "hv", "width": 1.8} | style.get("line", {}),
    }


def merit_order(case: Case) -> Ints:
    return np.argsort([full_load_cost(unit) for unit in case.units], kind="stable")


def stack(case: Case, supply: Supply) -> list[Trace]:
    """Stacked output in merit order, with demand as a line. A large fleet is drawn in bands of several units."""
    names, hours = list(case.thermal_generators), case.period_hours
    bands = np.array_split(merit_order(case), min(len(names), _MOST_BANDS))

    def layer(name: str, mw: Floats, colour: str, **style: Any) -> Trace:
        look: Trace = {"stackgroup": "supply", "fillcolor": colour, "line": {"width": 0.4, "color": "#ffffff"}}
        return steps(name, mw, hours, **look, hoveron="points+fills", **style)

    traces = []
    for rank, band in enumerate(bands):
        name = label(names[band[0]]) + (f" and {len(band) - 1} more" if len(band) > 1 else "")
        if (mw := supply.output[band].sum(axis=0)).any():
            traces.append(layer(name, mw, _merit_colour(rank / max(len(bands) - 1, 1)), showlegend=False))
    unmet = supply.unmet
    for name, mw, colour in (
        ("renewables", supply.renewables, "#8fcbaa"),
        ("hydro and storage", supply.plants, "#b5a5dd"),
        ("markets", supply.markets + 0 * unmet, "#e2a9c3"),
        ("shortage", unmet, RED),
    ):
        if (mw > 1e-2).any():
            traces.append(layer(name, mw.clip(0), colour))
    sold = (0 * unmet - supply.markets).clip(0)
    if (sold > 1e-2).any():
        traces.append(steps("demand and net sales", supply.demand + sold, hours, line={"color": INK, "dash": "dot"}))
    return [*traces, steps("demand", supply.demand, hours, line={"color": INK, "width": 2})]


def stack_figure(case: Case, schedule: dict[str, Any]) -> Figure:
    return figure(stack(case, Supply.of(case, schedule)), time_axis(case), titled("MW"), showlegend=True)


def curtailment_layer(mw: Floats, hours: float) -> Trace:
    """What renewables could have given and did not, hatched on top of a `stack`."""
    hatching = {"shape": "/", "fgcolor": GREEN, "bgcolor": "#ffffff", "size": 6, "solidity": 0.25}
    return steps("curtailed renewables", mw, hours, stackgroup="supply", fillpattern=hatching, line={"width": 0})


def renewables_figure(case: Case, available: Floats, used: Floats) -> Figure:
    """What all renewables gave and what was curtailed, under what they could give and its forecast."""
    hours = case.period_hours
    traces = [
        steps("used", used, hours, stackgroup="supply", fillcolor="#8fcbaa", line={"width": 0}),
        curtailment_layer(available - used, hours) | {"name": "curtailed"},
        steps("available", available, hours, line={"color": GREEN}),
        steps("forecast", case.renewable_range()[1], hours, line={"color": MUTED, "dash": "dot"}),
    ]
    return figure(traces, time_axis(case), titled("MW", rangemode="tozero"), showlegend=True)


def reserve_figure(case: Case, held: Floats) -> Figure:
    traces = [
        steps("held", held, case.period_hours, line={"color": BLUE}),
        steps("required", case.reserve_requirement(), case.period_hours, line={"color": INK, "dash": "dot"}),
    ]
    return figure(traces, time_axis(case), titled("MW", rangemode="tozero"), showlegend=True)


def commitment_figure(case: Case, schedule: dict[str, Any]) -> Figure:
    order = merit_order(case)
    units = list(schedule["units"].items())
    names = [label(units[i][0]) for i in order]
    on = np.array([units[i][1]["on"] for i in order])
    heatmap = {
        "type": "heatmap",
        "z": on.tolist(),
        "y": names,
        "x0": case.period_hours / 2,
        "dx": case.period_hours,
        "zmin": 0,
        "zmax": 1,
        "colorscale": [[0, "#f1f4f7"], [1, BLUE]],
        "showscale": False,
        "ygap": 1 if len(names) <= _MOST_LABELLED_UNITS else 0,
        "hovertemplate": "%{y}, hour %{x}<extra></extra>",
    }
    rows = {"type": "category", "showticklabels": len(names) <= _MOST_LABELLED_UNITS, "showgrid": False, "dtick": 1}
    return figure([heatmap], time_axis(case), rows | {"tickfont": {"size": 10}, "ticks": ""})


def price_figure(case: Case, prices: Mapping[str, ArrayLike]) -> Figure:
    traces = [steps(label(name), series, case.period_hours) for name, series in prices.items()]
    return figure(traces, time_axis(case), titled("price per MWh"), showlegend=1 < len(traces) <= len(SERIES))


def _merit_colour(share: float) -> str:
    stops = np.linspace(0, 1, len(_MERIT_COLOURS))
    return "#" + "".join(f"{round(np.interp(share, stops, channel)):02x}" for channel in _MERIT_COLOURS.T)
