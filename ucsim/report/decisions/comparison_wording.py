"""A comparison in words and tables, for the terminal and the page."""

from ucsim.harness.comparing.figures import RARE_FIGURES
from ucsim.harness.comparing.result import Comparison, VariantResult
from ucsim.report.wording import TextTable, amount, percent, with_interval, with_range

_LABELS = {
    "fuel_cost": "running costs",
    "start_cost": "cost of starts",
    "starts": "starts",
    "co2_tonnes": "CO2, t",
    "curtailed_mwh": "curtailed MWh",
    "unserved_mwh": "unserved MWh",
    "loss_of_load_hours": "loss-of-load hours",
}
_YEAR_DAYS = (365, 366)
_WEEK_HOURS = 168


def span_of(comparison: Comparison) -> str:
    settings = comparison.settings
    if "days" in settings:
        return "a year" if settings["days"] in _YEAR_DAYS else f"over the {settings['days']} days"
    return "a week" if settings["hours"] == _WEEK_HOURS else f"over {settings['hours']:g} hours"


def comparison_headline(comparison: Comparison) -> str:
    """For several variants, it tells of the cheapest and the dearest."""
    names = sorted(comparison.variants, key=lambda name: comparison.variants[name].difference)
    first, last = (_answer(name, comparison.variants[name], span_of(comparison)) for name in (names[0], names[-1]))
    if len(names) == 1:
        return f"Against the base, {first}. {range_sentence(comparison, comparison.variants[names[0]])}"
    return (
        f"Of {len(names)} variants, the cheapest to run is {_named(names[0], first)}. "
        f"The dearest is {_named(names[-1], last)}."
    )


def _named(name: str, answer: str) -> str:
    return f"{name}, which{answer.removeprefix(name)}"


def _answer(name: str, variant: VariantResult, span: str) -> str:
    extra, ci95 = variant.difference, variant.ci95 or None
    if not extra and not ci95:
        return f"{name} costs the same"
    if ci95 and abs(extra) <= ci95:
        return f"{name} makes no clear difference: {with_interval(extra, ci95)} {span}"
    size = with_interval(abs(extra), ci95)
    return f"{name} saves {size} {span}" if extra < 0 else f"{name} costs {size} more {span}"


def range_sentence(comparison: Comparison, variant: VariantResult) -> str:
    low, high = variant.optimal_range
    best = "With the future known" if "days" in comparison.settings else "Under the best possible operation"
    if high < 0:
        return f"{best}, it saves from {amount(-high)} to {amount(-low)}."
    if low > 0:
        return f"{best}, it costs from {amount(low)} to {amount(high)} more."
    return (
        f"{best}, the range is too wide to decide: it may save up to {amount(-low)}, or cost up to {amount(high)} more."
    )


def comparison_summary(comparison: Comparison) -> str:
    settings, base = comparison.settings, comparison.base
    if "days" in settings:
        draws = f", with {settings['draws']} draws of outages" * (settings["draws"] > 1)
        played = f"the {settings['days']} real days from {settings['from']}{draws}"
        intervals = "Intervals are 95%, for other weather and outages in the same seasons."
    elif settings["is_every_path"]:
        played, intervals = f"all {settings['episodes']} paths", "The means are exact."
    else:
        played, intervals = f"the same {settings['episodes']} episodes", "Intervals are 95%."
    gap = f", with a gap of {percent(1 - base.bound / base.cost)} to its bound" if base.cost > base.bound > 0 else ""
    return (
        f"{settings['policy']} ran each system through {played}. The base costs "
        f"{with_interval(base.cost, base.cost_ci95 or None)} {span_of(comparison)}{gap}. {intervals} "
        "These are the costs of operation; what it costs to build or keep a plant is not in them."
    )


def variant_paragraphs(comparison: Comparison) -> list[tuple[str, str]]:
    paragraphs = []
    for name, variant in comparison.variants.items():
        answer = _answer("It", variant, span_of(comparison))
        doubt = ["The episodes are too few to be sure of that interval."] * variant.needs_more_episodes
        edits = f"({'; '.join(variant.edits) or 'no change'})."
        sentences = [edits, f"{answer}.", *doubt, range_sentence(comparison, variant), *variant.notes]
        paragraphs.append((name, " ".join(sentences)))
    return paragraphs


def cost_table(comparison: Comparison) -> TextTable:
    rows = [
        [name, with_interval(each.difference, each.ci95 or None), *map(amount, each.optimal_range)]
        for name, each in comparison.variants.items()
    ]
    return TextTable(f"Extra cost {span_of(comparison)}", ["", "difference", "range from", "to"], rows)


def _figure(value: float, ci95: float | None, range95: list[float | None] | None = None) -> str:
    if range95 and range95[1] is None:
        return "0"
    return with_range(value, range95, 1) if range95 else with_interval(value, ci95 or None)


def figure_tables(comparison: Comparison) -> list[TextTable]:
    """A figure that is zero in every system is left out."""
    base, variants = comparison.base.figures, comparison.variants
    keys = [
        key for key in _LABELS if base[key]["value"] or any(each.figures[key]["value"] for each in variants.values())
    ]
    by_row = [("base", base), *((name, each.differences) for name, each in variants.items())]
    tables = []
    for title, is_rare in (("The base's figures", False), ("The base's shortages", True)):
        if shown := [key for key in keys if (key in RARE_FIGURES) == is_rare]:
            rows = [[name, *(_figure(**figures[key]) for key in shown)] for name, figures in by_row]
            header = ["", *map(_LABELS.__getitem__, shown)]
            tables.append(TextTable(f"{title}, and each variant's change in them", header, rows))
    return tables
