"""The report of an evaluation."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ucsim.harness.evaluation_result import Evaluation, PolicyResult, Sample, cost_parts, optional_figures
from ucsim.model.case import Case
from ucsim.report import charts
from ucsim.report.charts import Figure, figure, label, titled
from ucsim.report.network_sections import NetworkRecord, network_sections, network_tables
from ucsim.report.page import Report, Rows, Section, record_rows, schedule_rows, schedule_sections, settings_section
from ucsim.report.schedule_details import detail_sections
from ucsim.report.summaries import evaluation_summary
from ucsim.report.wording import TextTable, describe_run, evaluation_tables, headline

_PART_COLOURS = (
    charts.BLUE,
    charts.AMBER,
    charts.RED,
    charts.VIOLET,
    charts.GREEN,
    charts.MUTED,
    charts.INK,
    "#c8ced6",
)
_BY_POLICY = {"type": "category", "autorange": "reversed", "showgrid": False}
_SUMMARY = ("expected", "expected_ci95", "gap", "mean", "ci95", "std", "cvar95", "unserved_mwh", "loss_of_load_hours")
_WITH_RANGE = ("unserved_mwh", "loss_of_load_hours")
_EPISODE = ("unserved_mwh", "loss_of_load_hours", "overrides", "luck", "seconds", "curtailed_mwh")


def evaluation_report(evaluation: Evaluation) -> Report:
    results, summary = evaluation.policies.items(), (*_SUMMARY, *optional_figures(evaluation.case))
    tables: dict[str, Rows] = {
        "policies": [
            ("policy", *summary, *(f"{figure}_{end}" for figure in _WITH_RANGE for end in ("low", "high"))),
            *((name, *(getattr(result, key) for key in summary), *_range_ends(result)) for name, result in results),
        ],
        "bounds": [
            ("bound", "value", "ci95"),
            *((name, bound.value, bound.ci95) for name, bound in evaluation.bounds.items()),
        ],
        "episodes": _episode_rows(evaluation),
    }
    if evaluation.log:
        tables["convergence"] = record_rows(evaluation.log)
    if evaluation.sample:
        tables["sample"] = _sample_rows(evaluation.case, evaluation.sample.schedule)
        tables |= evaluation.sample.rows(evaluation.case)
        if evaluation.case.network:
            record = NetworkRecord.of_schedule(evaluation.case, evaluation.sample.schedule)
            tables |= network_tables({evaluation.sample.policy: record})
    return Report(
        f"Evaluation of {evaluation.settings['case']}",
        describe_run(evaluation.settings),
        " ".join(filter(None, [evaluation_summary(evaluation), headline(evaluation), *evaluation.notes])),
        list(_sections(evaluation)),
        tables,
        {"results": evaluation.to_dict()},
    )


def _range_ends(result: PolicyResult) -> list[float | None]:
    return [end for figure in _WITH_RANGE for end in getattr(result, f"{figure}_range95") or (None, None)]


def _sections(evaluation: Evaluation) -> Iterator[Section]:
    if evaluation.failures:
        yield Section(
            "Failed policies",
            "",
            table=TextTable("", ["policy", "cause"], list(evaluation.failures.items()), 2),
            is_wide=True,
        )
    rows = len(evaluation.bounds) + len(evaluation.policies)
    note = "Bars are 95% intervals. The best possible policy lies between the highest bound and the lowest cost."
    yield Section("Bounds and expected costs", note, _intervals(evaluation), is_wide=True, height=70 + 34 * rows)
    bounds, *tables = (Section(table.title, "", table=table) for table in evaluation_tables(evaluation))
    yield from (bounds, *tables[:1])
    if evaluation.policies:
        height = 110 + 40 * len(evaluation.policies)
        yield Section(
            "Cost distributions", "Every policy meets the same episodes.", _distributions(evaluation), height=height
        )
        yield Section("Where the cost goes", "The mean of an episode.", _split(evaluation), height=height)
    yield from tables[1:]
    if evaluation.log:
        note = "The line is an estimate on the training grid; only the marked values are proven."
        is_alone = len(tables[1:]) % 2 == 0  # in its row of two
        yield Section("Convergence of DADP's bound", note, _convergence(evaluation.log), is_wide=is_alone, height=200)
    if evaluation.sample:
        yield from _sample_sections(evaluation.case, evaluation.sample)
    settings = evaluation.settings | {f"tuned {name}": result.settings for name, result in evaluation.policies.items()}
    yield settings_section(settings)


def _sample_sections(case: Case, sample: Sample) -> Iterator[Section]:
    yield from schedule_sections(f"Episode 0 under {sample.policy}", case, sample.schedule, height=420)
    if sample.prices:
        yield Section(
            "Prices",
            "DADP's price along the same episode.",
            charts.price_figure(case, {"price": sample.prices}),
            height=420,
        )
    yield from detail_sections(case, sample.schedule)
    if case.prices_reserve():
        held = np.sum([unit["reserve"] for unit in sample.schedule["units"].values()], axis=0)
        note = "What the running units could still have added, in the same episode."
        yield Section("Spinning reserve", note, charts.reserve_figure(case, held), is_wide=True, height=240)
    if case.network:
        record = NetworkRecord.of_schedule(case, sample.schedule)
        yield from network_sections(record, charts.price_figure(case, record.price_series()), "in the same episode")


def _sample_rows(case: Case, schedule: dict[str, Any]) -> Iterator[Sequence[Any]]:
    yield from schedule_rows(case, schedule)
    if case.uncertain_renewables():
        for name, unit in case.along(np.array(schedule["states"])).renewable_generators.items():
            curtailed = np.subtract(unit.power_output_maximum, schedule["renewables"][name]).tolist()
            for kind, series in (("available", unit.power_output_maximum), ("curtailed", curtailed)):
                yield from ((name, kind, period, None, mw, None) for period, mw in enumerate(series))


def _intervals(evaluation: Evaluation) -> Figure:
    """Bounds and expected costs with 95% intervals. The range that holds the optimal cost is shaded."""

    def points(name: str, entries: list[tuple[str, float, float | None]], marker: dict[str, Any]) -> charts.Trace:
        return {
            "name": name,
            "y": [label(entry[0]) for entry in entries],
            "x": [entry[1] for entry in entries],
            "error_x": {"array": [entry[2] or 0.0 for entry in entries], "color": marker["color"]},
            "mode": "markers",
            "marker": marker | {"size": 10},
        }

    bounds = [(f"{name} bound", bound.value, bound.ci95) for name, bound in evaluation.bounds.items()]
    costs = [(name, result.expected, result.expected_ci95) for name, result in evaluation.policies.items()]
    traces = [
        points("lower bound", sorted(bounds, key=lambda entry: entry[1]), {"color": charts.INK, "symbol": "diamond"}),
        points("policy", sorted(costs, key=lambda entry: entry[1]), {"color": charts.BLUE}),
    ]
    shapes = []
    if costs and evaluation.best_bound is not None:
        span = {"x0": evaluation.best_bound, "x1": min(entry[1] for entry in costs), "y0": 0, "y1": 1, "yref": "paper"}
        shapes.append(span | {"type": "rect", "fillcolor": "#dcebe3", "line": {"width": 0}, "layer": "below"})
    return figure(traces, titled("cost"), _BY_POLICY | {"showgrid": True}, shapes=shapes, showlegend=False)


def _distributions(evaluation: Evaluation) -> Figure:
    traces = [
        {
            "type": "box",
            "name": label(name),
            "x": result.costs,
            "boxmean": True,
            "marker": {"size": 4},
            "line": {"width": 1.4},
        }
        for name, result in evaluation.policies.items()
    ]
    return figure(traces, titled("cost of an episode"), _BY_POLICY, showlegend=False)


def _split(evaluation: Evaluation) -> Figure:
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": part,
            "y": [label(name) for name in evaluation.policies],
            "x": [result.split[part] for result in evaluation.policies.values()],
            "marker": {"color": colour},
        }
        for part, colour in zip(cost_parts(evaluation.case), _PART_COLOURS, strict=False)
    ]
    return figure(traces, titled("cost"), _BY_POLICY, barmode="relative", bargap=0.45)


def _convergence(log: list[dict[str, Any]]) -> Figure:
    proven = [entry for entry in log if entry["bound"] is not None]
    traces: list[charts.Trace] = [
        {
            "name": "estimate",
            "x": [entry["iteration"] for entry in log],
            "y": [entry["estimate"] for entry in log],
            "mode": "lines",
        },
        {
            "name": "proven bound",
            "x": [entry["iteration"] for entry in proven],
            "y": [entry["bound"] for entry in proven],
            "mode": "markers",
            "marker": {"color": charts.INK, "symbol": "diamond", "size": 9},
        },
    ]
    return figure(traces, titled("iteration"), titled("dual value"))


def _episode_rows(evaluation: Evaluation) -> Iterator[Sequence[Any]]:
    columns = ("cost", *cost_parts(evaluation.case), *_EPISODE, *optional_figures(evaluation.case))
    yield "policy", "episode", *columns
    for name, episodes in evaluation.episodes.items():
        yield from (
            (name, number, *(getattr(episode, key) for key in columns)) for number, episode in enumerate(episodes)
        )
