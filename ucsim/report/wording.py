"""Numbers and sentences that the terminal and the pages share."""

from typing import Any

from ucsim.harness.results import Evaluation


def amount(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if abs(value) >= 100 or value == 0 else f"{value:.2f}"


def with_interval(value: float, ci95: float | None) -> str:
    return amount(value) if ci95 is None else f"{amount(value)} ± {amount(ci95)}"


def percent(fraction: float | None, digits: int = 2) -> str:
    return "" if fraction is None else f"{fraction:.{digits}%}"


def describe_run(settings: dict[str, Any]) -> str:
    source = "given paths" if settings["seed"] is None else f"episodes (seed {settings['seed']})"
    shortage, surplus = (
        " then ".join(f"{tier['cost']:g}" for tier in tiers) for tiers in settings["imbalance"].values()
    )
    return (
        f"{settings['case']}: {settings['units']} units, {settings['periods']} periods of {settings['period_hours']:g} h, "
        f"{settings['episodes']} {source}, {settings['control']} control. "
        f"A MWh of shortage costs {shortage}, and of surplus {surplus}."
    )


def headline(evaluation: Evaluation) -> str:
    if not evaluation.policies:
        return ""
    name, best = min(evaluation.policies.items(), key=lambda entry: entry[1].expected)
    if evaluation.settings["seed"] is None:
        return (
            "The paths were given: `expected` and the gaps hold only if they are a fair sample of the chain."
        )
    if best.gap is None or best.expected_ci95 is None:
        return ""
    return f"{name} is within {best.gap + best.expected_ci95 / abs(best.expected):.2%} of the best possible policy (95% confidence)."
