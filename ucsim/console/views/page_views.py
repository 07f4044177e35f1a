"""What the page shows of a drill in progress, as plain data."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ucsim.arrays import Bools
from ucsim.console.play.advisor import Suggestion, verdict
from ucsim.console.play.alarms import alarms
from ucsim.console.play.drill_play import Play
from ucsim.console.play.hydro import hydro_in_words
from ucsim.console.play.prospects import SHORT_MW, Prospect, expected_price, largest_loss, prospects
from ucsim.console.server.attempts import as_bits
from ucsim.console.views.news import latest_news
from ucsim.console.views.reasons import reason
from ucsim.console.views.system_view import system_ahead, system_now
from ucsim.console.views.unit_rows import unit_rows
from ucsim.console.views.words import NO_CHANGE, in_words
from ucsim.report import charts
from ucsim.report.charts import Figure, Trace

_WINDOW_HOURS, _PREVIEW_PERIODS = 48, 6
_RENEWABLE_LINE = "#19b36b"  # bright, as it crosses the stack of units


def board(play: Play) -> dict[str, Any]:
    return {
        "clock": play.clock(play.now.period),
        "period_hours": play.case.period_hours,
        "cost": play.cost,
        "has_uncertain_renewables": bool(play.case.uncertain_renewables()),
        "last_cost": play.steps[-1].outcome.costs.total if play.steps else None,
        "request": as_bits(play.standing_request),
        "units": unit_rows(play),
        "news": latest_news(play),
        "alarms": alarms(play),
        "figure": supply_figure(play),
    } | ({"system": system} if (system := system_now(play)) else {})


def look_ahead(play: Play, request: Bools, advice: Suggestion, has_advisor: bool, is_preview: bool) -> dict[str, Any]:
    """What the switches in `request` would lead to: in the next period, or in several for a preview."""
    now = play.now
    case, plants, flows = play.case, play.plants, advice.chosen_flows
    ahead = prospects(play, request, flows, _PREVIEW_PERIODS if is_preview else 1)
    low, high = play.belief.quantiles(1, (0.05, 0.95))[:, 0].tolist()
    possibilities = play.sandbox.possibilities(now, request, flows)
    loss, system = largest_loss(possibilities, ahead[0]), {}
    if case.network or case.prices_reserve() or case.hydro_valleys or case.storage:
        system["system"] = system_ahead(play, possibilities)
    return system | {
        "largest_loss": loss and loss._asdict() | {"unit": play.names[loss.unit]},
        "demand_low": low,
        "demand_high": high,
        "renewables": float(play.belief.forecast(1).renewable_high[0]),
        "ahead": [prospect._asdict() | {"when": play.clock(now.period + k)} for k, prospect in enumerate(ahead)],
        "choice": in_words(play, now, request, hydro=hydro_in_words(case, plants, flows, advice.flows)),
        "reach": _output_range_bars(play, ahead),
        "advice": _hints(play, request, advice) if has_advisor else None,
    }


def _hints(play: Play, request: Bools, advice: Suggestion) -> dict[str, Any]:
    """The reason is for how the advice differs from the trainee's switches, or else from doing nothing."""
    now, flows = play.now, advice.chosen_flows
    if in_words(play, now, advice.request, request) == NO_CHANGE:
        request = play.standing_request
    otherwise = play.sandbox.possibilities(now, request, flows), prospects(play, request, flows, 1)[0]
    hydro = hydro_in_words(play.case, play.plants, advice.flows, flows)
    return {
        "request": as_bits(advice.request),
        "action": in_words(play, now, advice.request, play.standing_request, hydro),
        "reason": reason(play, advice.request, request, *otherwise),
        "price": expected_price(play, advice.request, advice.flows),
        "regret": advice.regret,
        "verdict": verdict(advice),
    }


def supply_figure(play: Play, whole: bool = False) -> Figure:
    """Output so far and the demand forecast ahead, in a window around the current period or over the `whole` drill."""
    case, period, hours = play.case, play.now.period, play.case.period_hours
    traces: list[Trace] = []
    span = case.time_periods if whole else max(round(_WINDOW_HOURS / hours), 2)
    first = max(min(period - span // 2, case.time_periods - span), 0)
    if play.steps:
        outcomes = [step.outcome for step in play.steps]
        output = np.array([outcome.output for outcome in outcomes]).T
        demand, _, renewable_high = np.array([outcome.conditions for outcome in outcomes]).T
        plants = np.array([play.plants.mw(outcome.flows) for outcome in outcomes], dtype=float)
        curtailed = np.array([outcome.curtailed_mw for outcome in outcomes])
        dumped = np.array([outcome.costs.surplus_mw for outcome in outcomes])
        bought = np.array([outcome.dispatched.markets.sum() for outcome in outcomes])
        traces += charts.stack(case, charts.Supply(output, renewable_high - curtailed, plants, demand, dumped, bought))
        if case.renewable_generators and (curtailed > SHORT_MW).any():
            traces.append(charts.curtailment_layer(curtailed, hours))
    if not play.is_over:
        traces += _forecast_fan(play, first + span - period)
    if case.renewable_generators:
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
    outer_low, inner_low, inner_high, outer_high = play.belief.quantiles(count, (0.05, 0.25, 0.75, 0.95))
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
    mean = play.belief.forecast(count).demand
    yield charts.steps("forecast", mean, hours, now.period, line={"color": charts.MUTED, "dash": "dot", "width": 1.5})


def _renewable_lines(play: Play, count: int) -> Iterator[Trace]:
    """What renewables could give so far, and what they are expected to in the next `count` periods."""
    now, hours = play.now, play.case.period_hours
    if play.steps:
        forecast = play.case.renewable_range()[1][: now.period]
        yield charts.steps("their forecast", forecast, hours, line={"color": charts.GREEN, "dash": "dash", "width": 1})
        available = [step.outcome.conditions.renewable_high for step in play.steps]
        yield charts.steps("renewables available", available, hours, line={"color": _RENEWABLE_LINE})
    if not play.is_over:
        expected = play.belief.forecast(count).renewable_high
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
