"""The report of an import: what was understood, and how the chain does on weeks that it has not seen."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ucsim.formats.tables.history.hourly import HOUR, WEEK_HOURS, when
from ucsim.model.case import Case
from ucsim.report import charts
from ucsim.report.charts import Figure, figure, titled
from ucsim.report.import_account import account_rows, other_notes
from ucsim.report.page import Report, Section
from ucsim.report.wording import TextTable, amount, percent
from ucsim.scenarios.fitting.forecast_model import ForecastModel
from ucsim.scenarios.fitting.importing import Imported

_SHOWN_WEEKS = 4


def fit_table(imported: Imported) -> TextTable:
    quality, case = imported.quality, imported.case
    rows = [
        ("units", f"{len(case.units):,} with {sum(unit.power_output_maximum for unit in case.units):,.0f} MW"),
        ("hours of history", f"{quality.hours:,}"),
        ("demand states", str(quality.states)),
    ]
    if imported.model:
        return TextTable("The fit", ["", ""], [*rows, *_model_rows(imported, imported.model)])
    rows.append(("spread of the residuals", f"{amount(quality.spread)} MW"))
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


def _model_rows(imported: Imported, model: ForecastModel) -> list[tuple[str, str]]:
    quality, renewables = imported.quality, imported.case.renewable_generators.values()
    rows = [
        ("renewables", f"{len(renewables):,}, of which {sum(bool(each.levels) for each in renewables):,} uncertain")
    ]
    if quality.forecast_bias is not None:
        rows.append(("bias of the net forecast (actual less forecast)", f"{quality.forecast_bias:+,.1f} MW"))
        rows.append(("spread of the net forecast's errors", f"{amount(quality.forecast_spread)} MW"))
    if scores := model.chain.held_out:
        rows += [
            ("predictor, chosen on held-out days", scores.predictor),
            ("held-out error an hour ahead (RMS)", f"{amount(scores.error)} MW"),
            ("held-out ranked probability score", f"{amount(scores.score)} MW"),
            ("held-out hours inside the 90% band an hour ahead", percent(scores.coverage, 1)),
        ]
    else:
        rows.append(("held-out days", "none: the history is too short"))
    if quality.held_out_bias is not None:
        rows.append(("bias in the case's own week", f"{quality.held_out_bias:+,.1f} MW"))
    return rows


def fit_report(imported: Imported, notes: list[str]) -> Report:
    case, coverage = imported.case, imported.quality.coverage
    understood = TextTable("", [], [[remark] for remark in other_notes(notes)])
    account = TextTable("", [], account_rows(imported.sizes, notes), text_columns=2)
    sections = [
        *(_week_sections(imported) if imported.model else _profile_sections(imported)),
        Section("The fit", "", table=fit_table(imported)),
        Section("The account", "Demand is load less renewables.", table=account, is_wide=True),
        Section("What was understood and assumed", "", table=understood, is_wide=True),
    ]
    band = "An hour ahead, the 90% band" if imported.model else "The 90% band"
    headline = "" if coverage is None else f"{band} covers {percent(coverage, 1)} of held-out hours."
    return Report(f"Import of {case.name}", f"{case.description}.", headline, sections, {}, {})


def _profile_sections(imported: Imported) -> list[Section]:
    case = imported.case
    assert case.demand_chain is not None
    profile = _states(case, case.demand_chain.levels, "profile", case.demand)
    note = "Each week is forecast from its first hour by a fit that has not seen it. Drag the slider to see the others."
    end = imported.actual.first + int(np.flatnonzero(~np.isnan(imported.actual.mw))[-1])
    held_out = _held_out(imported, max(end - _SHOWN_WEEKS * WEEK_HOURS, imported.actual.first), end)
    return [
        Section("The history against the 90% band", note, held_out, is_wide=True, height=400),
        Section("The case's week", "The profile, and the MW of each demand state, from Monday 00:00.", profile),
    ]


def _week_sections(imported: Imported) -> list[Section]:
    case = imported.case
    first = imported.actual.first + int(np.isfinite(imported.held_out[0]).argmax())
    held_out = _held_out(imported, first, first + WEEK_HOURS)
    note = "Load less all that renewables could give. The band is the case's, from a fit that has not seen this week."
    sections = [Section("Net demand against the 90% band", note, held_out, is_wide=True, height=400)]
    if renewables := case.renewable_generators.values():
        levels = sum(unit.range_by_state()[1] for unit in renewables)
        states = _states(case, levels, "forecast", case.renewable_range()[1])
        note = "Their forecast, and the MW that they can give in each state, from Monday 00:00."
        sections.append(Section("The case's renewables", note, states))
    return sections


def _states(case: Case, levels: ArrayLike, name: str, centre: ArrayLike) -> Figure:
    """`levels` is MW by [period, state], and `centre` the series that they lie around."""
    states = [
        charts.steps(f"state {state}", mw, 1.0, line={"width": 0.8, "color": "#9db7d4"})
        for state, mw in enumerate(np.transpose(levels))
    ]
    traces = [*states, charts.steps(name, centre, 1.0, line={"color": charts.INK})]
    return figure(traces, charts.time_axis(case), titled("MW"), showlegend=False)


def _held_out(imported: Imported, shown_from: int, shown_to: int) -> Figure:
    """The actual demand against the 90% band of a fit that left that week out."""
    first = imported.actual.first

    def line(name: str, mw: Any, **style: Any) -> charts.Trace:
        values = [None if np.isnan(value) else round(value, 1) for value in mw.tolist()]
        return {"name": name, "x0": when(first), "dx": 1000 * HOUR, "y": values, "mode": "lines"} | style

    traces = [
        line("", imported.held_out[1], line={"width": 0}, showlegend=False),
        line("90% band", imported.held_out[2], line={"width": 0}, fill="tonexty", fillcolor="rgba(31,95,168,.2)"),
        line("actual", imported.actual.mw, line={"width": 1.2, "color": charts.INK}),
    ]
    shown = [when(shown_from), when(shown_to)]
    return figure(traces, {"type": "date", "range": shown, "rangeslider": {"thickness": 0.14}}, titled("MW"))
