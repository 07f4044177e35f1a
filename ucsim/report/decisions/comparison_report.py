"""A comparison as one page, with tables beside it."""

from collections import defaultdict
from typing import Any

from ucsim.harness.comparing.result import Comparison, VariantResult
from ucsim.report.account_tables import account_table
from ucsim.report.charts import BLUE, INK, Figure, figure, label, titled
from ucsim.report.decisions.comparison_wording import (
    comparison_headline,
    comparison_summary,
    cost_table,
    figure_tables,
    span_of,
    variant_paragraphs,
)
from ucsim.report.page import Report, Section

_TINT = "rgba(31, 95, 168, 0.15)"
_MOST_ACCOUNTS = 20


def comparison_report(comparison: Comparison) -> Report:
    costs, span = cost_table(comparison), span_of(comparison)
    best = "with the future known" if "days" in comparison.settings else "under the best operation"
    sections = [
        Section(costs.title, f"Below 0 is a saving. The range encloses the difference {best}.", table=costs),
        Section(
            "Side by side",
            f"The dots are the differences, with their intervals. The pale bars are the ranges {best}.",
            _side_by_side(comparison.variants, span),
            height=max(110 + 28 * len(comparison.variants), 180),
        ),
    ]
    sweeps = defaultdict(list)
    for variant in comparison.variants.values():
        if variant.sweep:
            sweeps[variant.sweep["name"], variant.sweep["key"]].append((variant.sweep["value"], variant))
    note = f"The bars are the intervals, and the band is the range {best}."
    sections += [
        Section(name, note, _sweep_figure(key, points, span), is_wide=len(sweeps) == 1)
        for (name, key), points in sweeps.items()
    ]
    sections += [
        *(Section(table.title, "", table=table, is_wide=True) for table in figure_tables(comparison)),
        Section("Each variant", "", paragraphs=variant_paragraphs(comparison), is_wide=True),
    ]
    if comparison.base.accounts:
        table = account_table("the base", comparison.base.accounts)
        cut = f" These are the first {_MOST_ACCOUNTS} of {len(table.rows)}." * (len(table.rows) > _MOST_ACCOUNTS)
        note = f"Revenue is at each bus's marginal price.{cut} accounts.csv has every variant's."
        sections.append(
            Section("The base's accounts", note, table=table._replace(rows=table.rows[:_MOST_ACCOUNTS]), is_wide=True)
        )
    if comparison.notes:
        sections.append(
            Section("What this rests on", "", paragraphs=[("", note) for note in comparison.notes], is_wide=True)
        )
    return Report(
        f"What a change to {comparison.settings['case']} is worth",
        comparison_summary(comparison),
        comparison_headline(comparison),
        sections,
        comparison.rows(),
        {"results": comparison.to_dict()},
    )


def _errors(variants: list[VariantResult]) -> dict[str, Any]:
    return {"array": [each.ci95 or 0 for each in variants], "thickness": 1.2, "width": 3}


def _side_by_side(by_name: dict[str, VariantResult], span: str) -> Figure:
    names, variants = list(map(label, by_name)), list(by_name.values())
    lows, highs = zip(*(each.optimal_range for each in variants), strict=True)
    widths = [high - low for low, high in zip(lows, highs, strict=True)]
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "y": names,
            "base": lows,
            "x": widths,
            "marker": {"color": _TINT},
            "hoverinfo": "skip",
        },
        {
            "mode": "markers",
            "name": "difference",
            "y": names,
            "x": [each.difference for each in variants],
            "error_x": _errors(variants),
            "marker": {"color": BLUE},
        },
    ]
    across = titled(f"extra cost {span}", zeroline=True, zerolinecolor=INK)
    return figure(traces, across, {"type": "category", "autorange": "reversed", "showgrid": False}, showlegend=False)


def _sweep_figure(key: str, points: list[tuple[float, VariantResult]], span: str) -> Figure:
    points = sorted(points, key=lambda point: point[0])
    values, variants = [value for value, _ in points], [variant for _, variant in points]
    edge = {"x": values, "mode": "lines", "line": {"width": 0, "color": BLUE}}
    traces: list[dict[str, Any]] = [
        edge | {"name": "at least", "y": [each.optimal_range[0] for each in variants]},
        edge
        | {"name": "at most", "y": [each.optimal_range[1] for each in variants], "fill": "tonexty", "fillcolor": _TINT},
        {
            "name": "difference",
            "x": values,
            "y": [each.difference for each in variants],
            "error_y": _errors(variants),
            "mode": "lines+markers",
            "line": {"color": BLUE},
        },
    ]
    return figure(
        traces, titled(label(key)), titled(f"extra cost {span}", zeroline=True, zerolinecolor=INK), showlegend=False
    )
