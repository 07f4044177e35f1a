"""The review of a finished drill: the trainee's cost beside the policies' and hindsight's, hour by hour."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ucsim.console.debrief.hours import Hour, review_hours
from ucsim.console.debrief.lessons import costliest_decisions
from ucsim.console.play.advisor import Advisor
from ucsim.console.play.drill_play import Play, played_by
from ucsim.console.play.prospects import SHORT_MW
from ucsim.console.server.preparation import score_sheet
from ucsim.console.views.page_views import supply_figure
from ucsim.console.views.words import joined
from ucsim.model.case import Case
from ucsim.model.costs.gaps import contradiction, contradicts
from ucsim.model.costs.sizes import Sizes
from ucsim.report import charts
from ucsim.report.wording import amount


def debrief(play: Play, advisor: Advisor, references: dict[str, Any]) -> dict[str, Any]:
    """All but its "hindsight", which changes as others play."""
    hours = review_hours(play, advisor)
    # `dadp` is played again, so that its cost is that of the very policy that the hours are measured against.
    plays = {"you": play, "dadp": played_by(advisor.move, play.case, play.revealed_events())}
    sheets = {name: score_sheet(each, advisor) for name, each in plays.items()}
    sheets |= {name: sheet for name, sheet in references["policies"].items() if name not in sheets}
    regret = sum(hour.regret for hour in hours)
    return {
        "headline": _headline(play.cost, plays["dadp"].cost, regret),
        "scores": [
            {"name": name, "cost": sum(sheet["costs"]), "luck": sheet["luck"], "unserved_mwh": sheet["unserved_mwh"]}
            for name, sheet in sheets.items()
        ],
        "hours": [_hour(play, hour) for hour in hours],
        "decisions": costliest_decisions(play, hours),
        "renewables": _curtailment(play) if play.case.renewable_generators else "",
        "supply": supply_figure(play, whole=True),
        "race": _cumulative_cost_figure(play, sheets),
        "regrets": _hours_figure(play, hours),
    } | ({"parts": parts} if (parts := list(_parts(play, sheets["you"], sheets["dadp"]))) else {})


def hindsight(case: Case, planned: dict[str, float], played: Mapping[str, float]) -> dict[str, Any]:
    """The cheapest known way through the drill, and the proven bound.

    With the future known, anyone's play could be copied, so each of the costs `played` is a candidate beside the plan
    that was made. If one of them lies below the bound, the bound is false and is withdrawn.
    """
    name, least = min(played.items(), key=lambda entry: entry[1])
    found = planned | ({"cost": least, "copied_from": name} if least < planned["cost"] else {})
    if contradicts(least, planned["bound"], Sizes.of(case).negligible_cost):
        return found | {"bound": None, "fault": contradiction(planned["bound"], least, f"the play of {name}")}
    return found


def _hour(play: Play, hour: Hour) -> dict[str, Any]:
    period = hour.step.before.period
    figures = {"outcome": hour.outcome.total, "regret": hour.regret, "luck": hour.luck}
    return {"period": period, "when": play.clock(period), **figures, "regret_error": hour.regret_error}


def _parts(play: Play, yours: dict[str, Any], dadps: dict[str, Any]) -> Iterator[str]:
    """A sentence for each of reserve, the network and hydro that the case has."""
    case = play.case
    if case.prices_reserve():
        yield (
            f"You missed {amount(yours['missing_reserve_mwh'])} MWh of reserve, which cost "
            f"{amount(yours['reserve_cost'])}; dadp paid {amount(dadps['reserve_cost'])}."
        )
    if case.network:
        your_hours, dadps_hours = yours["congested_hours"], dadps["congested_hours"]
        yield f"A line was at its limit for {your_hours:g} h under you, and for {dadps_hours:g} h under dadp."
        states = [step.outcome.dispatched.network for step in play.steps]
        shed = case.period_hours * np.sum([state.shed for state in states if state], axis=0)
        by_bus = sorted(zip(shed.tolist(), case.network.buses, strict=True), reverse=True)
        if places := [f"{bus} ({amount(mwh)} MWh)" for mwh, bus in by_bus if mwh > SHORT_MW]:
            yield f"You shed load at {joined(places)}."
    if case.hydro_valleys:
        yield (
            f"The worth of water and stored energy changed by {amount(-yours['water_used'])} in your hands, and by "
            f"{amount(-dadps['water_used'])} in dadp's. A fall counts as a cost, and a rise as a saving."
        )


def _curtailment(play: Play) -> str:
    hours, outcomes = play.case.period_hours, [step.outcome for step in play.steps]
    available = hours * sum(outcome.conditions.renewable_high for outcome in outcomes)
    curtailed = hours * sum(outcome.curtailed_mw for outcome in outcomes)
    return f"Renewables could give {amount(available)} MWh, and you curtailed {amount(curtailed)} MWh."


def _headline(cost: float, reference: float, regret: float) -> str:
    excess, negligible = cost - reference, 1e-9 * abs(reference)
    share = f" ({abs(excess) / abs(reference):.1%})" if reference else ""
    outcome = f"{amount(abs(excess))}{share} {'more' if excess > 0 else 'less'} than dadp"
    spent = f"You spent {amount(cost)}, which is {outcome if abs(excess) > negligible else 'the same as dadp'}"
    if max(abs(excess), abs(regret)) <= negligible:
        return f"{spent} on the same events. Every decision was as good as its advice."
    luck = excess - regret
    skill = f"cost {amount(abs(regret))} {'more' if regret > 0 else 'less'}"
    return (
        f"{spent} on the same events. On what you knew at the time, your decisions were expected to {skill}. "
        f"{'Bad luck added' if luck > 0 else 'Good luck took off'} {amount(abs(luck))}."
    )


def _hours_figure(play: Play, hours: list[Hour]) -> charts.Figure:
    length = play.case.period_hours
    middles = (length * (np.arange(len(hours)) + 0.5)).tolist()
    parts = {"regret": [hour.regret for hour in hours], "luck": [hour.luck for hour in hours]}
    traces: list[charts.Trace] = [
        {"type": "bar", "name": name, "x": middles, "y": values, "marker": {"color": colour}}
        for (name, values), colour in zip(parts.items(), (charts.AMBER, "#9aa7b5"), strict=True)
    ]
    outcomes = [hour.outcome.total for hour in hours]
    traces.append({"name": "outcome", "x": middles, "y": outcomes, "mode": "markers", "marker": {"color": charts.INK}})
    return charts.figure(traces, charts.time_axis(play.case), charts.titled("cost over dadp"), barmode="relative")


def _cumulative_cost_figure(play: Play, sheets: dict[str, Any]) -> charts.Figure:
    reference = np.array(sheets["dadp"]["costs"])
    hours = play.case.period_hours
    traces = [
        {
            "name": name,
            "x": (hours * np.arange(len(reference) + 1)).tolist(),
            "y": np.append(0, (sheet["costs"] - reference).cumsum()).tolist(),
            "mode": "lines",
        }
        for name, sheet in sheets.items()
    ]
    return charts.figure(
        traces,
        charts.time_axis(play.case),
        charts.titled("cost so far, over dadp"),
        colorway=[charts.BLUE, charts.INK, charts.AMBER],
    )
