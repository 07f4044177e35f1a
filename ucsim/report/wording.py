"""Numbers, sentences and tables that the terminal and the pages share."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from ucsim.harness.evaluation_result import PERFECT_INFORMATION, Evaluation, cost_parts, optional_figures
from ucsim.harness.plans.plan_result import Plan
from ucsim.model.case import Case
from ucsim.model.costs.gaps import contradicts
from ucsim.model.costs.sizes import Sizes

if TYPE_CHECKING:
    from ucsim.harness.suite_weeks import WeekScores

_FIGURE_WORDS = {
    "missing_reserve_mwh": ("reserve", "missing reserve MWh"),
    "congested_hours": ("congestion", "congested h"),
}


WIDEST_GAP = 0.5
"""Past this, "within so many percent of the best" would mislead, and it is not said."""


class TextTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    """The columns after these hold numbers."""


def amount(value: float | None) -> str:
    """A cost or quantity for display: whole from 100 up, with two decimals below that."""
    if value is None:
        return ""
    if abs(value) >= 100 or abs(value) < 1e-6:
        return f"{value:z,.0f}"
    return f"{value:.2f}"


def with_interval(value: float, ci95: float | None) -> str:
    return amount(value) if ci95 is None else f"{amount(value)} ± {amount(ci95)}"


def percent(fraction: float | None, digits: int = 2) -> str:
    return "" if fraction is None else f"{fraction:z.{digits}%}"


def describe_run(settings: dict[str, Any]) -> str:
    if settings["backtest"]:
        source = "real weeks"
    elif settings["paths"]:
        source = "given paths"
    else:
        source = f"episodes (seed {settings['seed']})"
    return (
        f"{settings['case']}: {settings['units']} units, "
        f"{settings['periods']} periods of {settings['period_hours']:g} h, "
        f"{settings['episodes']} {source}, {settings['control']} control. "
        f"{describe_prices(settings['imbalance'])}{describe_left_out(settings.get('without', ()))}"
        f"{describe_lookahead(settings)}"
    )


def describe_lookahead(settings: dict[str, Any]) -> str:
    """A sentence to append, or nothing."""
    return f" dadp's lookahead: {settings['dadp_lookahead']}." if "dadp_lookahead" in settings else ""


def describe_left_out(parts: Sequence[str]) -> str:
    """A sentence to append, or nothing."""
    one_bus = ", so this is a run on one bus" if "network" in parts else ""
    return f" Left out: {', '.join(parts)}{one_bus}." if parts else ""


def describe_prices(imbalance: dict[str, Any]) -> str:
    shortage, surplus, reserve = (
        " then ".join(f"{tier['cost']:g}" for tier in imbalance.get(key) or ())
        for key in ("shortage", "surplus", "reserve")
    )
    of_reserve = f" A MW of missing reserve costs {reserve} an hour." if reserve else ""
    return f"A MWh of shortage costs {shortage}, and of surplus {surplus}.{of_reserve}"


def split_table(case: Case, results: Mapping[str, Any]) -> TextTable:
    rows = [[name, *map(amount, result.split.values())] for name, result in results.items()]
    return TextTable("Cost split", ["policy", *cost_parts(case)], rows)


def part_tables(case: Case, results: Mapping[str, Any]) -> Iterator[TextTable]:
    """Of fuels, and of priced reserve and the network, if the case has them."""
    if case.fuels:
        rows = [[name, *map(amount, (*each.fuel_burnt.values(), each.co2_tonnes))] for name, each in results.items()]
        yield TextTable("Fuel burnt", ["policy", *case.fuels, "CO2 tonnes"], rows)
    if figures := [figure for figure in optional_figures(case) if figure in _FIGURE_WORDS]:
        subjects, headings = zip(*(_FIGURE_WORDS[figure] for figure in figures), strict=True)
        rows = [[name, *(f"{getattr(result, key):,.1f}" for key in figures)] for name, result in results.items()]
        yield TextTable(" and ".join(subjects).capitalize(), ["policy", *headings], rows)


def headline(evaluation: Evaluation) -> str:
    """One statement of how close the best policy is to optimal, or of why no gap is claimed. It may be empty."""
    if not evaluation.policies:
        return ""
    name, best = min(evaluation.policies.items(), key=lambda entry: entry[1].expected)
    if evaluation.settings["backtest"]:
        return (
            "DADP's bound is for the fitted model, not these weeks. "
            "Gaps are to perfect information, which bounds each week."
        )
    if evaluation.settings["paths"]:
        return "The paths were given: `expected` and the gaps hold only if they are a fair sample of the chain."
    if evaluation.best_bound is None or best.expected_ci95 is None:
        return ""
    highest = best.expected + best.expected_ci95
    negligible = Sizes.of(evaluation.case).negligible_cost
    if contradicts(highest, evaluation.best_bound, negligible):
        return (
            f"The estimate for {name}, {with_interval(best.expected, best.expected_ci95)}, contradicts the lower bound "
            f"{amount(evaluation.best_bound)}, so no gap is claimed. Either the episodes are too few for costs with "
            "a heavy tail, or there is a fault in ucsim."
        )
    excess = highest - evaluation.best_bound
    if excess <= negligible:
        within = 0.0  # the two are equal but for rounding
    elif abs(best.expected) > negligible and excess <= WIDEST_GAP * abs(best.expected):
        within = excess / abs(best.expected)
    else:
        at_most = f"{name} costs at most {amount(excess)} more than the best possible policy (95% confidence)."
        if abs(best.expected) <= negligible:
            return at_most
        if 2 * best.expected_ci95 > excess:
            return f"{at_most} That says little, because the estimate is so uncertain: run more episodes."
        return f"{at_most} That says little: either the bound is weak on this case, or a far better policy exists."
    confidence = "if its interval holds" if best.needs_more_episodes else "95% confidence"
    slack = (
        " At most that much of any gap here is the bound's slack." if len(evaluation.policies) > 1 and within else ""
    )
    return f"{name} is within {within:.2%} of the best possible policy ({confidence}).{slack}"


def evaluation_tables(evaluation: Evaluation) -> Iterator[TextTable]:
    bounds = []
    for name, bound in evaluation.bounds.items():
        note = "for the fitted model only" if evaluation.settings["backtest"] else "proven, for every policy"
        if name == PERFECT_INFORMATION:
            note = f"{len(bound.details['per_path'])} paths; schedules cost {amount(bound.details['clairvoyant'])}"
            if (slack := bound.details.get("slack")) is not None:
                note += f", so its slack is at most {amount(slack)}"
        elif "note" in bound.details:
            note += f". {bound.details['note']}"
        bounds.append([name, with_interval(bound.value, bound.ci95), note])
    yield TextTable("Lower bounds", ["bound", "value", "basis"], bounds)
    results = evaluation.policies.items()
    if not results:
        return
    reference = next((result.paired["to"] for _, result in results if result.paired), None)
    yield TextTable(
        "Expected cost, with 95% intervals",
        ["policy", "expected", "gap", f"over {reference}" if reference else ""],
        [
            [name, with_interval(result.expected, result.expected_ci95), percent(result.gap), _paired(result.paired)]
            for name, result in results
        ],
    )
    yield TextTable(
        "Cost of an episode",
        ["policy", "plain mean", "std", "CVaR 95%"],
        [
            [name, with_interval(result.mean, result.ci95), amount(result.std), amount(result.cvar95)]
            for name, result in results
        ],
    )
    yield split_table(evaluation.case, evaluation.policies)
    yield from part_tables(evaluation.case, evaluation.policies)
    if evaluation.case.uncertain_renewables():
        rows = [[name, amount(result.curtailed_mwh)] for name, result in results]
        yield TextTable("Uncertain renewables", ["policy", "curtailed MWh"], rows)
    yield TextTable(
        "Reliability and speed",
        ["policy", "unserved MWh (95%)", "loss-of-load h (95%)", "ms a decision"],
        [
            [
                name,
                with_range(result.unserved_mwh, result.unserved_mwh_range95, 1),
                with_range(result.loss_of_load_hours, result.loss_of_load_hours_range95, 2),
                f"{1e3 * result.seconds_per_decision:.2f}",
            ]
            for name, result in results
        ],
    )
    if tuned := [[name, *_settings(result.settings)] for name, result in results if "margin" in result.settings]:
        yield TextTable("Tuned settings", ["policy", "margin σ", "top-up", "reserve", "plan's gap"], tuned)


def with_range(value: float, ends: Sequence[float | None] | None, digits: int) -> str:
    if ends is None:
        return f"{value:,.{digits}f}"
    return "none seen" if ends[1] is None else f"{value:,.{digits}f} ({ends[0]:,.{digits}f} to {ends[1]:,.{digits}f})"


def _settings(settings: dict[str, float]) -> list[str]:
    tuned = [f"{settings[name]:g}" if name in settings else "" for name in ("margin", "top_up", "reserve")]
    return [*tuned, percent(settings.get("plan_gap"))]


def leaderboard_table(title: str, evaluations: Sequence[Evaluation]) -> TextTable:
    rows = [
        [
            evaluation.settings["case"],
            name.rpartition("/")[2],
            with_interval(result.expected, result.expected_ci95),
            percent(result.gap),
            _paired(result.paired),
            f"{result.unserved_mwh:,.1f}",
            f"{1e3 * result.seconds_per_decision:.2f}",
        ]
        for evaluation in evaluations
        for name, result in sorted(evaluation.policies.items(), key=lambda entry: entry[1].expected)
    ]
    return TextTable(title, ["case", "policy", "expected cost", "gap", "over dadp", "unserved MWh", "ms"], rows, 2)


def real_weeks_table(title: str, case: str, scores: "WeekScores") -> TextTable:
    rows = [
        [
            case,
            name.rpartition("/")[2],
            amount(score.total),
            percent(score.gap),
            amount(score.over_dadp),
            f"{score.unserved_mwh:,.1f}",
            f"{1e3 * score.seconds_per_decision:.2f}",
        ]
        for name, score in sorted(scores.policies.items(), key=lambda entry: entry[1].total)
    ]
    title = f"{title}: {len(scores.weeks)} real weeks, data {scores.settings['data']}"
    return TextTable(title, ["case", "policy", "total cost", "gap", "over dadp", "unserved MWh", "ms"], rows, 2)


def _paired(paired: dict[str, Any] | None) -> str:
    return with_interval(paired["difference"], paired["ci95"]) if paired else ""


def plan_table(plan: Plan) -> TextTable:
    if plan.fault:
        bound = "withdrawn"
    elif plan.lower_bound is None:
        bound = "none"
    else:
        bound = f"{plan.lower_bound:,.2f}"
    gap = percent(plan.gap, 3) or "none proven"
    note = "; the answer may vary from run to run" if plan.depends_on_timing else ""
    facts = [("status", plan.status + note), ("cost", f"{plan.cost:,.2f}")]
    if stages := plan.details.get("two_stage"):
        facts += [
            ("objective (first stage + recourse; not an operating cost)", f"{stages['objective']:,.2f}"),
            ("lower bound on the objective", bound),
            ("gap", gap),
            ("last duality gap Δ_G", percent(stages["duality_gap"], 3) or "none"),
            ("last model gap Δ_A", percent(stages["model_gap"], 3)),
            ("iterations over scenarios", f"{stages['iterations']} over {stages['scenarios']}"),
            (
                "oracle calls, first and second stage",
                f"{stages['first_stage_calls']} and {stages['second_stage_calls']}",
            ),
        ]
    else:
        facts += [("lower bound", bound), ("gap", gap)]
    running = sum(any(unit["on"]) for unit in plan.schedule["units"].values())
    facts.append(("units that run", f"{running} of {len(plan.case.units)}"))
    if burnt := plan.schedule.get("fuel_burnt"):
        facts += [(f"{name} burnt", amount(sum(amounts))) for name, amounts in burnt.items()]
        facts.append(("CO2 tonnes", amount(sum(plan.schedule["co2_tonnes"]))))
    if energy := plan.prices.get("energy"):
        facts.append(("energy price", f"{min(energy):.4g} to {max(energy):.4g}"))
    for name, prices in plan.prices.get("requirements", {}).items():
        facts.append((f"price of {name}", f"{min(prices):.4g} to {max(prices):.4g}"))
    if buses := plan.prices.get("buses"):
        spread = max(max(prices) - min(prices) for prices in zip(*buses.values(), strict=True))
        facts.append(("widest spread of bus prices", f"{spread:.4g}"))
    if stabilisation := plan.details.get("stabilisation"):
        facts += [
            ("price variation removed", percent(stabilisation["variation_gain"], 1)),
            ("dual value lost", percent(stabilisation["dual_loss"], 3)),
            ("heaviest weight", amount(max(stabilisation.get("weights", ()), default=0))),
        ]
    facts.append(("seconds", f"{plan.details['seconds']:.1f}"))
    return TextTable(plan.case.name, [f"plan by {plan.method}", f"{plan.case.time_periods} periods"], facts)
