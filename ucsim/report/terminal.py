"""Results as tables for a terminal. Names from files are always plain text, never markup."""

from collections.abc import Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from ucsim.harness.planning import Plan
from ucsim.harness.results import COST_PARTS, PERFECT_INFORMATION, Evaluation
from ucsim.report.wording import amount, describe_run, headline, percent, plan_facts, with_interval


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> Table:
    made = Table(
        title=Text(title, "bold"),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    for index, name in enumerate(header):
        made.add_column(name, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        made.add_row(*(Text(printable(cell)) for cell in row))
    return made


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def evaluation_tables(evaluation: Evaluation) -> RenderableType:
    return Group(*_evaluation_parts(evaluation))


def _evaluation_parts(evaluation: Evaluation) -> Iterator[RenderableType]:
    yield Text(printable(describe_run(evaluation.settings)) + "\n")
    bounds = []
    for name, bound in evaluation.bounds.items():
        note = "for the fitted model only" if evaluation.settings["backtest"] else "proven, for every policy"
        if name == PERFECT_INFORMATION:
            note = f"{len(bound.details['per_path'])} paths; schedules cost {amount(bound.details['clairvoyant'])}"
        bounds.append([name, with_interval(bound.value, bound.ci95), note])
    yield table("Lower bounds", ["bound", "value", "basis"], bounds)
    if not (results := evaluation.policies.items()):
        return
    reference = next((result.paired["to"] for _, result in results if result.paired), None)
    yield table(
        "Expected cost, with 95% intervals",
        ["policy", "expected", "gap", *([f"over {printable(reference)}"] if reference else [])],
        [
            [name, with_interval(result.expected, result.expected_ci95), percent(result.gap)]
            + ([_paired(result.paired)] if reference else [])
            for name, result in results
        ],
    )
    yield table(
        "Cost of an episode",
        ["policy", "plain mean", "std", "CVaR 95%"],
        [[name, with_interval(own.mean, own.ci95), amount(own.std), amount(own.cvar95)] for name, own in results],
    )
    yield table(
        "Cost split",
        ["policy", *COST_PARTS],
        [[name, *map(amount, own.split.values())] for name, own in results],
    )
    yield table(
        "Reliability and speed",
        ["policy", "unserved MWh", "loss-of-load h", "ms a decision", "margin σ"],
        [
            [
                name,
                f"{own.unserved_mwh:,.1f}",
                f"{own.loss_of_load_hours:.2f}",
                f"{1e3 * own.seconds_per_decision:.2f}",
                f"{own.settings['margin']:g}" if "margin" in own.settings else "",
            ]
            for name, own in results
        ],
    )
    yield Text(printable(headline(evaluation)), "bold")


def leaderboard_table(title: str, evaluations: Sequence[Evaluation]) -> RenderableType:
    rows = [
        [
            own.settings["case"],
            name.rpartition("/")[2],
            with_interval(result.expected, result.expected_ci95),
            percent(result.gap),
            _paired(result.paired),
            f"{result.unserved_mwh:,.1f}",
            f"{1e3 * result.seconds_per_decision:.2f}",
        ]
        for own in evaluations
        for name, result in sorted(own.policies.items(), key=lambda entry: entry[1].expected)
    ]
    return table(title, ["case", "policy", "expected cost", "gap", "over dadp", "unserved MWh", "ms"], rows, 2)


def _paired(paired: dict[str, Any] | None) -> str:
    return with_interval(paired["difference"], paired["ci95"]) if paired else ""


def plan_table(plan: Plan) -> RenderableType:
    return table(
        printable(plan.case.name),
        [f"plan by {plan.method}", f"{plan.case.time_periods} periods"],
        plan_facts(plan),
    )
