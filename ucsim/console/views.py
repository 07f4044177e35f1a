"""What the page shows of a drill in progress, as plain data."""

from collections.abc import Iterator
from math import ceil
from typing import Any

import numpy as np

from ucsim.arrays import Bools
from ucsim.console.advisor import Advice, in_words, listed, verdict
from ucsim.console.attempts import as_bits
from ucsim.console.outlook import SHORT_MW, Prospect, expected_price, prospects
from ucsim.console.play import Play, Step
from ucsim.model.costs import full_load_cost, start_costs
from ucsim.report import charts
from ucsim.report.charts import Figure, Trace
from ucsim.report.wording import amount
from ucsim.sim import physics
from ucsim.sim.physics import Override

_WINDOW_HOURS, _PREVIEW_PERIODS, _MOST_NEWS = 48, 6, 30
_RENEWABLE_LINE = "#19b36b"  # bright, as it crosses the stack of units


def board(play: Play) -> dict[str, Any]:
    news = [
        {"when": play.clock(step.before.period), "text": text} for step in play.steps for text in news_of(play, step)
    ]
    return {
        "clock": play.clock(play.now.period),
        "period_hours": play.case.period_hours,
        "cost": play.cost,
        "has_uncertain_renewables": bool(play.case.uncertain_renewables()),
        "last_cost": play.steps[-1].outcome.costs.total if play.steps else None,
        "request": as_bits(play.standing_request),
        "units": _units(play),
        "news": news[::-1][:_MOST_NEWS],
        "figure": supply_figure(play),
    }


def look_ahead(play: Play, request: Bools, advice: Advice, has_advisor: bool, is_preview: bool) -> dict[str, Any]:
    """What the switches in `request` would lead to: in the next period, or in several for a preview."""
    now = play.now
    storage = float(play.plants.storage_mw(advice.flows).sum())
    ahead = prospects(play, request, storage, _PREVIEW_PERIODS if is_preview else 1)
    low, high = play.demand.quantiles(now.period, now.demand_state, 1, (0.05, 0.95))[:, 0].tolist()
    hints = {
        "request": as_bits(advice.request),
        "action": in_words(play, now, advice.request),
        "price": expected_price(play, advice.request, storage),
        "regret": advice.regret,
        "verdict": verdict(advice),
    }
    return {
        "demand_low": low,
        "demand_high": high,
        "renewables": float(play.demand.forecast(now.period, now.demand_state, 1).renewable_high[0]),
        "ahead": [prospect._asdict() | {"when": play.clock(now.period + k)} for k, prospect in enumerate(ahead)],
        "choice": in_words(play, now, request),
        "reach": _output_range_bars(play, ahead),
        "advice": hints if has_advisor else None,
    }


def news_of(play: Play, step: Step) -> Iterator[str]:
    before, after, costs = step.before, step.after, step.outcome.costs
    if (failed := before.available & ~after.available).any():
        yield f"{listed(play, failed)} failed: {amount(float(before.output[failed].sum()))} MW lost."
    if (repaired := after.available & ~before.available).any():
        yield f"Back in service: {listed(play, repaired)}."
    if costs.shortage_mw > SHORT_MW:
        yield f"Shortage of {costs.shortage_mw:,.1f} MW, costing {amount(costs.shortage)}."
    if costs.surplus_mw > SHORT_MW:
        yield f"Surplus of {costs.surplus_mw:,.1f} MW, costing {amount(costs.surplus)}."
    if play.case.uncertain_renewables() and (curtailed := step.outcome.curtailed_mw) > SHORT_MW:
        available = step.outcome.conditions.renewable_high
        yield f"Curtailed {curtailed:,.1f} of the {available:,.1f} MW that renewables could give."
    for verb, units in (("Started", after.on & ~before.on), ("Stopped", before.on & ~after.on & after.available)):
        if units.any():
            yield f"{verb} {listed(play, units)}."


def supply_figure(play: Play, whole: bool = False) -> Figure:
    """Output so far and the demand forecast ahead, in a window around the current period or over the `whole` drill."""
    case, period, hours = play.case, play.now.period, play.case.period_hours
    traces: list[Trace] = []
    span = case.time_periods if whole else max(round(_WINDOW_HOURS / hours), 2)
    first = max(min(period - span // 2, case.time_periods - span), 0)
    if play.steps:
        outcomes = [step.outcome for step in play.steps]
        output = np.array([outcome.output for outcome in outcomes]).T
        demand, renewable_low, renewable_high = np.array([outcome.conditions for outcome in outcomes]).T
        plants = np.array([play.plants.mw(outcome.flows) for outcome in outcomes], dtype=float)
        renewables = (demand - plants - output.sum(axis=0)).clip(renewable_low, renewable_high)
        traces += charts.stack(case, charts.Supply(output, renewables, plants, demand))
        curtailed = np.array([outcome.curtailed_mw for outcome in outcomes])
        if case.uncertain_renewables() and (curtailed > SHORT_MW).any():
            traces.append(charts.curtailment_layer(curtailed, hours))
    if not play.is_over:
        traces += _forecast_fan(play, first + span - period)
    if case.uncertain_renewables():
        traces += _renewable_lines(play, first + span - period)
    x = charts.time_axis(case) | {
        "range": [first * hours, min(first + span, case.time_periods) * hours],
        "fixedrange": True,
    }
    if not whole and span < case.time_periods:
        x["dtick"] = 6
    return charts.figure(traces, x, charts.titled("MW", rangemode="tozero", fixedrange=True), showlegend=True)


def _forecast_fan(play: Play, count: int) -> Iterator[Trace]:
    now, hours = play.now, play.case.period_hours
    hidden = {"line": {"width": 0}, "hoverinfo": "skip"}
    outer_low, inner_low, inner_high, outer_high = play.demand.quantiles(
        now.period, now.demand_state, count, (0.05, 0.25, 0.75, 0.95)
    )
    legend = "bands, with renewables' error" if play.case.uncertain_renewables() else "50% and 90% bands"
    for name, low, high in ((legend, outer_low, outer_high), ("", inner_low, inner_high)):
        yield charts.steps("", low, hours, now.period, showlegend=False, **hidden)
        yield charts.steps(
            name,
            high,
            hours,
            now.period,
            showlegend=bool(name),
            fill="tonexty",
            fillcolor="rgba(93,104,117,.16)",
            **hidden,
        )
    mean = play.demand.forecast(now.period, now.demand_state, count).demand
    yield charts.steps("forecast", mean, hours, now.period, line={"color": charts.MUTED, "dash": "dot", "width": 1.5})


def _renewable_lines(play: Play, count: int) -> Iterator[Trace]:
    """What renewables could give so far, and what they are expected to in the next `count` periods."""
    now, hours = play.now, play.case.period_hours
    if play.steps:
        available = [step.outcome.conditions.renewable_high for step in play.steps]
        yield charts.steps("renewables available", available, hours, line={"color": _RENEWABLE_LINE})
    if not play.is_over:
        expected = play.demand.forecast(now.period, now.demand_state, count).renewable_high
        line = {"color": _RENEWABLE_LINE, "dash": "dot"}
        yield charts.steps("renewables expected", expected, hours, now.period, line=line, showlegend=not play.steps)


def _output_range_bars(play: Play, ahead: list[Prospect]) -> Trace:
    hours = play.case.period_hours
    return {
        "type": "bar",
        "name": "your units' reach",
        "x": [(play.now.period + k + 0.5) * hours for k in range(len(ahead))],
        "base": [prospect.least for prospect in ahead],
        "y": [prospect.most - prospect.least for prospect in ahead],
        "width": 0.7 * hours,
        "marker": {"color": "rgba(61,153,112,.28)", "line": {"color": charts.GREEN, "width": 1.2}},
        "hoverinfo": "skip",
    }


def _units(play: Play) -> list[dict[str, Any]]:
    now, hours = play.now, play.case.period_hours
    rows = []
    # Ask to switch every unit over. The overrides then say which units cannot be switched, and why.
    overrides = physics.commit(play.grid, now.fleet, ~now.on, now.period).override
    for i, (name, unit) in enumerate(play.case.thermal_generators.items()):
        override = Override(overrides[i])
        age = int(now.age[i])
        note = ""
        if override == Override.RAMPING_DOWN:
            periods = (now.output[i] - unit.stop_reach - unit.tolerance) / max(unit.ramp_down_limit, unit.tolerance)
            can_stop = unit.can_stop and unit.ramp_down_limit > 0
            note = f"{ceil(periods) * hours:g} h to ramp down" if can_stop else "cannot stop"
        lock = {
            Override.MINIMUM_UP: f"min up: {(unit.time_up_minimum - age) * hours:g} h left",
            Override.MINIMUM_DOWN: f"min down: {(unit.time_down_minimum - age) * hours:g} h left",
            Override.MUST_RUN: "must run",
            Override.CANNOT_START: "cannot start",
            Override.OUTAGE: "forced outage",
        }.get(override)
        rows.append(
            {
                "name": name,
                "on": bool(now.on[i]),
                "is_broken": not now.available[i],
                "mw": round(float(now.output[i]), 1),
                "maximum": unit.power_output_maximum,
                "price": round(full_load_cost(unit), 4),
                "start_cost": float(start_costs(unit, unit.min_down if now.on[i] else age)),
                "is_locked": lock is not None or (unit.must_run and not now.on[i]),
                "note": lock or note,
            }
        )
    return rows
