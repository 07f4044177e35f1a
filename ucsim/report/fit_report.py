"""The report of an import: what was understood, and how the chain does on weeks that it has not seen."""

from typing import Any

import numpy as np

from ucsim.formats.tables.hourly import HOUR, WEEK_HOURS, when
from ucsim.report import charts
from ucsim.report.charts import Figure, figure, titled
from ucsim.report.page import Report, Section
from ucsim.report.wording import TextTable, amount, percent
from ucsim.scenarios.fitting.importing import Imported

_SHOWN_WEEKS = 4


def fit_table(imported: Imported) -> TextTable:
    quality, case = imported.quality, imported.case
    rows = [
        ("units", f"{len(case.units):,} with {sum(unit.power_output_maximum for unit in case.units):,.0f} MW"),
        ("hours of history", f"{quality.hours:,}"),
        (
            "demand, mean and peak",
            f"{amount(float(np.nanmean(imported.actual.mw)))} and {amount(float(np.nanmax(imported.actual.mw)))} MW",
        ),
        ("demand states", str(quality.states)),
        ("spread of the residuals", f"{amount(quality.spread)} MW"),
    ]
    if quality.autocorrelation is not None:
        rows.append(
            (
                "autocorrelation, history and chain",
                f"{quality.autocorrelation:.3f} and {quality.chain_autocorrelation:.3f}",
            )
        )
    if quality.forecast_bias is not None:
        rows.append(("bias of the forecast (actual less forecast)", f"{quality.forecast_bias:+,.1f} MW"))
        rows.append(("spread of the forecast's errors", f"{amount(quality.forecast_spread)} MW"))
    if quality.coverage is None:
        return TextTable("The fit", ["", ""], [*rows, ("held-out weeks", "none: the history is too short")])
    rows.append(("bias on held-out weeks", f"{quality.held_out_bias:+,.1f} MW"))
    return TextTable("The fit", ["", ""], [*rows, ("held-out hours inside the 90% band", percent(quality.coverage, 1))])


def fit_report(imported: Imported, notes: list[str]) -> Report:
    case, coverage = imported.case, imported.quality.coverage
    assert case.demand_chain is not None
    levels = [
        charts.steps(f"state {state}", mw, 1.0, line={"width": 0.8, "color": "#9db7d4"})
        for state, mw in enumerate(np.transpose(case.demand_chain.levels))
    ]
    profile = figure(
        [*levels, charts.steps("profile", case.demand, 1.0, line={"color": charts.INK})],
        charts.time_axis(case),
        titled("MW"),
        showlegend=False,
    )
    note = "Each week is forecast from its first hour by a fit that has not seen it. Drag the slider to see the others."
    sections = [
        Section("The history against the 90% band", note, _held_out(imported), is_wide=True, height=400),
        Section("The case's week", "The profile, and the MW of each demand state, from Monday 00:00.", profile),
        Section("The fit", "", table=fit_table(imported)),
        Section(
            "What was understood and assumed", "", table=TextTable("", [], [[remark] for remark in notes]), is_wide=True
        ),
    ]
    headline = "" if coverage is None else f"The 90% band covers {percent(coverage, 1)} of held-out hours."
    return Report(f"Import of {case.name}", f"{case.description}.", headline, sections, {}, {})


def _held_out(imported: Imported) -> Figure:
    """The actual demand against the 90% band of a fit that left that week out."""
    first = imported.actual.first
    end = first + int(np.flatnonzero(~np.isnan(imported.actual.mw))[-1])

    def line(name: str, mw: Any, **style: Any) -> charts.Trace:
        values = [None if np.isnan(value) else round(value, 1) for value in mw.tolist()]
        return {"name": name, "x0": when(first), "dx": 1000 * HOUR, "y": values, "mode": "lines"} | style

    traces = [
        line("", imported.held_out[1], line={"width": 0}, showlegend=False),
        line("90% band", imported.held_out[2], line={"width": 0}, fill="tonexty", fillcolor="rgba(31,95,168,.2)"),
        line("actual", imported.actual.mw, line={"width": 1.2, "color": charts.INK}),
    ]
    shown = [when(max(end - _SHOWN_WEEKS * WEEK_HOURS, first)), when(end)]
    return figure(traces, {"type": "date", "range": shown, "rangeslider": {"thickness": 0.14}}, titled("MW"))
