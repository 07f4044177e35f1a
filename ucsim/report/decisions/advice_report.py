"""An advice as one page, with tables beside it."""

from math import ceil
from typing import Any

import numpy as np

from ucsim.harness.advising.result import Advice
from ucsim.report.charts import AMBER, BLUE, RED, Figure, figure, label, steps, titled
from ucsim.report.decisions.advice_wording import (
    advice_headline,
    advice_summary,
    advice_tables,
    advice_title,
    change_paragraphs,
    due_paragraphs,
    fit_quality,
    fit_warning,
    time_of,
)
from ucsim.report.page import Report, Rows, Section

_TICKS = 4
_MOST_UNITS_SHOWN = 60
_ROW_PIXELS = 15
_ORDER_COLUMNS = ("deadline", "unit", "action", "takes_effect", "is_due", "chance", "reason")


def advice_report(advice: Advice) -> Report:
    texts = {"Due now": due_paragraphs(advice), "What changed": change_paragraphs(advice)}
    sections = [Section(title, "", paragraphs=text, is_wide=True) for title, text in texts.items() if text]
    sections += [
        Section(table.title, note, table=table, is_wide=table.title == "What if")
        for table, note in advice_tables(advice)
    ]
    band = "The line is the median, and the band holds 80% of futures."
    sections += [
        *_running_section(advice),
        Section(
            "Net demand",
            f"Load less what renewables can give. {band}",
            _band_figure(advice, advice.net_demand, "MW", BLUE),
            height=220,
        ),
        Section(
            "Price",
            f"The cost of one more MWh from the units that run. {band}",
            _band_figure(advice, advice.price, "per MWh", AMBER),
            height=220,
        ),
    ]
    if advice.any_shortage_chance:
        note = "The bars are its chance, and the dots its mean size when there is one."
        sections.append(Section("Shortage", note, _shortage_figure(advice), is_wide=True, height=220))
    if basis := [("", text) for text in (fit_quality(advice), *advice.notes) if text]:
        sections.append(Section("What this rests on", "", paragraphs=basis, is_wide=True))
    orders = [_ORDER_COLUMNS, *([order.get(key) for key in _ORDER_COLUMNS] for order in advice.orders)]
    return Report(
        advice_title(advice),
        advice_summary(advice),
        advice_headline(advice),
        sections,
        {"orders": orders, "hours": _hour_rows(advice)},
        {"advice": advice.to_dict()},
        fit_warning(advice),
    )


def _hour_rows(advice: Advice) -> Rows:
    columns: dict[str, Any] = {key: getattr(advice, key) for key in ("times", "shortage_chance", "shortage_mw")}
    for name in ("net_demand", "price"):
        columns |= {f"{name}_{key}": values for key, values in getattr(advice, name).items()}
    columns |= {f"on_chance {name}": unit["on_chance"] for name, unit in advice.units.items()}
    return [["time", *list(columns)[1:]], *zip(*columns.values(), strict=True)]


def _time_axis(advice: Advice) -> dict[str, Any]:
    """Positions are periods."""
    count = len(advice.times)
    ticks = list(range(0, count, ceil(count / _TICKS)))
    names = [time_of(advice, advice.times[tick]).replace(" ", "<br>", 1) for tick in ticks]
    return {"range": [0, count], "tickvals": ticks, "ticktext": names, "tickangle": 0, "ticks": "outside"}


def _band_figure(advice: Advice, band: dict[str, list[float]], unit: str, colour: str) -> Figure:
    tint = "rgba({}, {}, {}, 0.2)".format(*bytes.fromhex(colour[1:]))
    traces = [
        steps("10%", band["low"], 1, line={"width": 0, "color": colour}),
        steps("90%", band["high"], 1, line={"width": 0, "color": colour}, fill="tonexty", fillcolor=tint),
        steps("median", band["median"], 1, line={"color": colour}),
    ]
    return figure(traces, _time_axis(advice), titled(unit), showlegend=False)


def _shortage_figure(advice: Advice) -> Figure:
    middles, sizes = (np.arange(len(advice.times)) + 0.5).tolist(), [mw or None for mw in advice.shortage_mw]
    traces = [
        {"type": "bar", "name": "chance", "x": middles, "y": advice.shortage_chance, "marker": {"color": "#eba9a6"}},
        {"mode": "markers", "name": "MW", "x": middles, "y": sizes, "yaxis": "y2", "marker": {"color": RED}},
    ]
    size_axis = titled(
        "MW", overlaying="y", side="right", rangemode="tozero", showgrid=False, automargin=True, tickmode="auto"
    )
    return figure(traces, _time_axis(advice), titled("chance", tickformat=".1~%"), yaxis2=size_axis, showlegend=False)


def _running_section(advice: Advice) -> list[Section]:
    chances = {name: np.array(unit["on_chance"]) for name, unit in advice.units.items()}
    shown, note = list(chances), "Pale for never, and dark for always."
    if len(shown) > _MOST_UNITS_SHOWN:
        doubt = {name: float((chance * (1 - chance)).sum() + np.ptp(chance)) for name, chance in chances.items()}
        shown = sorted(shown, key=doubt.__getitem__)[-_MOST_UNITS_SHOWN // 2 :]
        note += f" These are the {len(shown)} of {len(chances)} units most in doubt; hours.csv has them all."
    shown.sort(key=lambda name: chances[name].mean())
    heatmap = {
        "type": "heatmap",
        "z": [chances[name].round(3).tolist() for name in shown[::-1]],
        "y": [label(name) for name in shown[::-1]],
        "x0": 0.5,
        "dx": 1,
        "zmin": 0,
        "zmax": 1,
        "colorscale": [[0, "#f1f4f7"], [1, BLUE]],
        "showscale": False,
        "ygap": 1,
        "hovertemplate": "%{y}: %{z:.0%}<extra></extra>",
    }
    rows = {"type": "category", "showgrid": False, "dtick": 1, "tickfont": {"size": 10}, "ticks": ""}
    chart, height = figure([heatmap], _time_axis(advice), rows), max(70 + _ROW_PIXELS * len(shown), 180)
    return [Section("Chance of running", note, chart, is_wide=True, height=height)]
