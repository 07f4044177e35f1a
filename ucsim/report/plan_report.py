"""The report of a plan."""

from typing import Any

from ucsim.formats.result_tables import tidy_rows
from ucsim.harness.plans.plan_result import Plan
from ucsim.report import charts
from ucsim.report.charts import Figure, figure, titled
from ucsim.report.network_sections import plan_network_sections
from ucsim.report.page import Report, Section, record_rows, schedule_rows, schedule_sections, settings_section
from ucsim.report.schedule_details import detail_sections
from ucsim.report.summaries import plan_shedding
from ucsim.report.wording import WIDEST_GAP, amount, percent, plan_table


def plan_report(plan: Plan) -> Report:
    case, schedule, log = plan.case, plan.schedule, plan.details["log"]
    prices = plan.prices.get("buses") or {
        key: plan.prices[key] for key in ("energy", "reserve") if any(plan.prices.get(key, ()))
    }
    if stabilisation := plan.details.get("stabilisation"):
        prices = {"before stabilising": stabilisation["unstabilised"]} | prices
    sections = [
        *schedule_sections("Schedule", case, schedule, height=380),
        Section(
            "Prices",
            "By bus." if "buses" in plan.prices else "By period.",
            charts.price_figure(case, prices),
            height=380,
        ),
        *detail_sections(case, schedule),
        *plan_network_sections(case, schedule, plan.prices),
        Section("Result", "", table=plan_table(plan)),
        Section("Convergence", "The best schedule so far, and the proven bound.", _convergence(log)),
        settings_section(plan.settings),
    ]
    shedding = plan_shedding(plan)
    return Report(
        f"Plan for {case.name}",
        f"{len(case.units)} units, {case.time_periods} periods of {case.period_hours:g} h, "
        f"by {plan.method}: {plan.status}.",
        _headline(plan) + " It sheds no load." * (not shedding),
        sections,
        {"schedule": schedule_rows(case, schedule), "convergence": record_rows(log)}
        | dict(tidy_rows(case, schedule, plan.prices)),
        {"plan": plan.to_dict()},
        shedding,
    )


def _headline(plan: Plan) -> str:
    cost = f"The schedule costs {plan.cost:,.2f}"
    if plan.fault:
        return f"{cost}. No gap is claimed: {plan.fault}."
    if plan.gap is None:
        return f"{cost}."
    if plan.gap > WIDEST_GAP:
        return (
            f"{cost}. The bound, {amount(plan.lower_bound)}, is too far below that to say how close it is to the best."
        )
    within = f"within {percent(plan.gap, 3)} of the best possible"
    return f"{cost}. With its recourse, it is {within}." if "two_stage" in plan.details else f"{cost}, {within}."


def _convergence(log: list[dict[str, Any]]) -> Figure:
    traces = [
        {
            "name": key.replace("_", " "),
            "x": list(range(1, len(log) + 1)),
            "y": [entry[key] for entry in log],
            "mode": "lines+markers",
            "marker": {"size": 5},
            "line": {"shape": "hv"},
        }
        for key in ("lower_bound", "cost" if "cost" in log[0] else "upper_bound")
    ]
    return figure(traces, titled("step"), titled("cost"))
