"""`ucsim backtest`."""

from argparse import Namespace
from typing import Any

from ucsim.cli.chosen_effort import effort_of
from ucsim.cli.evaluate_command import raise_failures
from ucsim.cli.import_command import fleet_options_of
from ucsim.cli.output import progress_bars, quiet_stdout, report_to, show, show_json, show_notes
from ucsim.errors import InputError
from ucsim.harness.backtesting.backtest import run_backtest
from ucsim.harness.backtesting.request import checked_backtest
from ucsim.report.backtest_wording import backtest_headline, backtest_tables, describe_backtest
from ucsim.report.summaries import backtest_summary
from ucsim.scenarios.real_options import HISTORY_KEYS, SpanOptions
from ucsim.workers.opening import may_leave_machine


def run(options: Namespace) -> int:
    history = history_keys(options)
    span, for_cluster = _span_of(options), may_leave_machine(options.workers, options.address)
    with quiet_stdout():
        request = checked_backtest(
            options.source, history, span, options.policy, options.control, for_cluster, effort_of(options)
        )
        show_notes(request.notes)  # before the work, so that a misread table does not cost a long run
        with progress_bars() as progress:
            result = run_backtest(
                request, options.workers, options.address, options.out, options.trajectories, progress
            )
    show_notes(result.notes[len(request.notes) :])
    if options.json:
        show_json(result.to_dict())
    else:
        show(describe_backtest(result), *backtest_tables(result), backtest_headline(result), backtest_summary(result))
    report_to(options.out, result)
    raise_failures([result])
    return 0


def history_keys(options: Namespace) -> dict[str, Any]:
    """The options for a fleet and its history, as Python's `history` takes them."""
    fleet = fleet_options_of(options)
    return {key: value for key, value in vars(options).items() if key in HISTORY_KEYS} | {
        "fleet_columns": fleet.columns,
        "fuel_prices": fleet.fuel_prices,
        "marginal_costs": fleet.marginal_costs,
    }


def day_count(options: Namespace) -> Any:
    first, last = options.first_day, options.last_day
    if last is None:
        return options.days
    if first is None or last < first:
        raise InputError(f"--to {last} is before --from {first}" if first else "--to needs --from")
    return (last - first).days + 1


def _span_of(options: Namespace) -> SpanOptions:
    return SpanOptions(
        options.first_day,
        day_count(options),
        options.horizon,
        options.shortage_price,
        options.without,
        options.states,
        options.seed,
        options.reserve_price,
    )
