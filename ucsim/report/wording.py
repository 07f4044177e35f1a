"""Numbers and sentences that the terminal and the pages share."""

from typing import Any

from ucsim.harness.planning import Plan
from ucsim.harness.results import Evaluation


def amount(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if abs(value) >= 100 or value == 0 else f"{value:.2f}"


def with_interval(value: float, ci95: float | None) -> str:
    return amount(value) if ci95 is None else f"{amount(value)} ± {amount(ci95)}"


def percent(fraction: float | None, digits: int = 2) -> str:
    return "" if fraction is None else f"{fraction:.{digits}%}"


def describe_run(settings: dict[str, Any]) -> str:
    source = (
        "real weeks"
        if settings["backtest"]
        else "given paths"
        if settings["paths"]
        else f"episodes (seed {settings['seed']})"
    )
    shortage, surplus = (
        " then ".join(f"{tier['cost']:g}" for tier in tiers) for tiers in settings["imbalance"].values()
    )
    return (
        f"{settings['case']}: {settings['units']} units, "
        f"{settings['periods']} periods of {settings['period_hours']:g} h, "
        f"{settings['episodes']} {source}, {settings['control']} control. "
        f"A MWh of shortage costs {shortage}, and of surplus {surplus}."
    )


def headline(evaluation: Evaluation) -> str:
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
    if best.gap is None or best.expected_ci95 is None:
        return ""
    within = best.gap + best.expected_ci95 / abs(best.expected)
    return f"{name} is within {within:.2%} of the best possible policy (95% confidence)."


def plan_facts(plan: Plan) -> list[tuple[str, str]]:
    bound = "none" if plan.lower_bound is None else f"{plan.lower_bound:,.2f}"
    facts = [("status", plan.status), ("cost", f"{plan.cost:,.2f}")]
    if stages := plan.details.get("two_stage"):
        facts += [
            ("objective (first stage + recourse; not an operating cost)", f"{stages['objective']:,.2f}"),
            ("lower bound on the objective", bound),
            ("duality gap Δ_G", percent(stages["duality_gap"], 3)),
            ("model gap Δ_A", percent(stages["model_gap"], 3)),
            ("iterations over scenarios", f"{stages['iterations']} over {stages['scenarios']}"),
            (
                "oracle calls, first and second stage",
                f"{stages['first_stage_calls']} and {stages['second_stage_calls']}",
            ),
        ]
    else:
        facts += [("lower bound", bound), ("gap", percent(plan.gap, 3))]
    running = sum(any(unit["on"]) for unit in plan.schedule["units"].values())
    facts.append(("units that run", f"{running} of {len(plan.case.units)}"))
    if energy := plan.prices.get("energy"):
        facts.append(("energy price", f"{min(energy):.4g} to {max(energy):.4g}"))
    if buses := plan.prices.get("buses"):
        facts.append(
            (
                "widest spread of bus prices",
                f"{max(max(now) - min(now) for now in zip(*buses.values(), strict=True)):.4g}",
            )
        )
    if stable := plan.details.get("stabilisation"):
        facts += [
            ("price variation removed", percent(stable["variation_gain"], 1)),
            ("dual value lost", percent(stable["dual_loss"], 3)),
        ]
    return [*facts, ("seconds", f"{plan.details['seconds']:.1f}")]
