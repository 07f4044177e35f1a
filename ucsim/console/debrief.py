"""The review of a finished drill: the trainee's cost beside the policies' and hindsight's, as luck and skill."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ucsim.console.advisor import Advice, Advisor, in_words, joined
from ucsim.console.hydro import hydro_in_words
from ucsim.console.outlook import SHORT_MW
from ucsim.console.play import Play, Step
from ucsim.console.preparation import score_sheet
from ucsim.console.views import supply_figure
from ucsim.model.gaps import contradiction, contradicts
from ucsim.model.sizes import Sizes
from ucsim.report import charts
from ucsim.report.wording import amount

_COSTLIEST = 5


def debrief(play: Play, advisor: Advisor, references: dict[str, Any]) -> dict[str, Any]:
    reviews = [advisor.review(step) for step in play.steps]
    sheets = {"you": score_sheet(play, reviews)} | references["policies"]
    advice = [review.advice for review in reviews]
    worst = sorted(zip(play.steps, advice, strict=True), key=lambda pair: -pair[1].regret)[:_COSTLIEST]
    return {
        "headline": _headline(play.cost, sum(sheets["dadp"]["costs"]), sum(advised.regret for advised in advice)),
        "scores": [
            {"name": name, "cost": sum(sheet["costs"]), "luck": sheet["luck"], "unserved_mwh": sheet["unserved_mwh"]}
            for name, sheet in sheets.items()
        ],
        "hindsight": _hindsight(play, references["hindsight"], sheets),
        "decisions": [_decision(play, step, advised) for step, advised in worst if advised.regret],
        "renewables": _curtailment(play) if play.case.uncertain_renewables() else "",
        "supply": supply_figure(play, whole=True),
        "race": _cumulative_cost_figure(play, sheets),
    } | ({"parts": parts} if (parts := list(_parts(play, sheets["you"], sheets["dadp"]))) else {})


def _decision(play: Play, step: Step, advice: Advice) -> dict[str, Any]:
    chosen = hydro_in_words(play.case, play.plants, advice.chosen_flows, advice.flows)
    better = hydro_in_words(play.case, play.plants, advice.flows, advice.chosen_flows)
    return {
        "when": play.clock(step.before.period),
        "chosen": in_words(play, step.before, step.request, hydro=chosen),
        "better": in_words(play, step.before, advice.request, step.request, better),
        "regret": advice.regret,
    }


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


def _hindsight(play: Play, hindsight: dict[str, float], sheets: dict[str, Any]) -> dict[str, Any]:
    """Hindsight's cost and lower bound. If a trainee or policy spent less, the bound is false and is withdrawn."""
    name, least = min(((name, sum(sheet["costs"])) for name, sheet in sheets.items()), key=lambda pair: pair[1])
    if contradicts(least, hindsight["bound"], Sizes.of(play.case).negligible_cost):
        return hindsight | {"bound": None, "fault": contradiction(hindsight["bound"], least, f"the play of {name}")}
    return hindsight


def _curtailment(play: Play) -> str:
    hours, outcomes = play.case.period_hours, [step.outcome for step in play.steps]
    available = hours * sum(outcome.conditions.renewable_high for outcome in outcomes)
    curtailed = hours * sum(outcome.curtailed_mw for outcome in outcomes)
    return f"Renewables could give {amount(available)} MWh, and you curtailed {amount(curtailed)} MWh."


def _headline(cost: float, reference: float, regret: float) -> str:
    excess = cost - reference
    share = f" ({abs(excess) / abs(reference):.1%})" if reference else ""
    outcome = f"{amount(abs(excess))}{share} {'more' if excess > 0 else 'less'} than dadp"
    if abs(excess) <= 1e-9 * abs(reference):
        outcome = "the same as dadp"
    skill = f"your decisions were expected to cost {amount(regret)} more than its advice"
    return (
        f"You spent {amount(cost)}, which is {outcome} on the same events. "
        f"On what you knew at the time, {skill if regret else 'every decision was as good as its advice'}."
    )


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
