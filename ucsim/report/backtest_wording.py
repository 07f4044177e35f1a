"""What the terminal and the page say about a backtest."""

from collections.abc import Iterator

from ucsim.harness.backtesting.result import Backtest
from ucsim.harness.evaluation_result import PERFECT_INFORMATION
from ucsim.report.wording import (
    TextTable,
    amount,
    describe_lookahead,
    describe_prices,
    part_tables,
    percent,
    split_table,
)


def describe_backtest(backtest: Backtest) -> str:
    settings, dates = backtest.settings, backtest.dates
    span = f"the real day {dates[0]}" if len(dates) == 1 else f"{len(dates)} real days from {dates[0]} to {dates[-1]}"
    left_out = f" Left out: {', '.join(settings['left_out'])}." if settings["left_out"] else ""
    return (
        f"{settings['source']}: {settings['units']} units, {span}, forecasts for {settings['horizon']} h ahead, "
        f"{settings['control']} control. {describe_prices(settings['imbalance'])}{left_out}"
        f"{describe_lookahead(settings)}"
    )


def backtest_headline(backtest: Backtest) -> str:
    """How far the cheapest policy was from perfect information, and what that does not say. It may be empty."""
    if not backtest.policies:
        return ""
    name, best = min(backtest.policies.items(), key=lambda entry: entry[1].total)
    cost = f"{name} cost {'least, ' if len(backtest.policies) > 1 else ''}{amount(best.total)}"
    if not backtest.bounds:
        return f"{cost}. There is no bound from perfect information, so no gap is claimed."
    bound = backtest.bounds[PERFECT_INFORMATION]
    if best.gap is None:
        saving = f"at most {amount(best.total - bound.value)}"
    elif best.gap > 0 and best.total > max(bound.clairvoyant, 0):
        least, most = percent(1 - bound.clairvoyant / best.total), percent(best.gap)
        saving = f"{most} of that" if least == most else f"from {least} to {most} of that"
    else:
        saving = f"at most {percent(best.gap)} of that"
    slack = f"{100 * bound.slack / abs(best.total):z.2f} points" if best.gap else amount(bound.slack)
    return (
        f"{cost}. Perfect information would have saved {saving}. It knows the future, as no policy can, "
        "so that gap includes the cost of uncertainty, which even the best policy pays. "
        f"At most {slack} of it is the bound's own slack."
    )


def backtest_tables(backtest: Backtest) -> Iterator[TextTable]:
    for name, bound in backtest.bounds.items():
        row = [name, amount(bound.value), amount(bound.clairvoyant)]
        yield TextTable("Lower bound", ["bound", "proven", "its best schedule"], [row])
    results = sorted(backtest.policies.items(), key=lambda entry: entry[1].total)
    if not results:
        return
    (cheapest, best), *others = results
    yield TextTable(
        "Cost of all the days",
        ["policy", "total", "gap", f"over {cheapest}" if others else ""],
        [
            [
                name,
                amount(result.total),
                percent(result.gap),
                "" if result is best else amount(result.total - best.total),
            ]
            for name, result in results
        ],
    )
    yield split_table(backtest.case, dict(results))
    yield from part_tables(backtest.case, dict(results))
    yield TextTable(
        "Shedding, curtailment and starts",
        ["policy", "unserved MWh", "loss-of-load h", "curtailed MWh", "starts"],
        [
            [
                name,
                f"{result.unserved_mwh:,.1f}",
                f"{result.loss_of_load_hours:,.0f}",
                amount(result.curtailed_mwh),
                f"{result.starts:,}",
            ]
            for name, result in results
        ],
    )
