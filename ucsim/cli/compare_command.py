"""`ucsim compare`."""

from argparse import Namespace

from ucsim.cli.backtest_command import day_count, history_keys
from ucsim.cli.chosen_effort import effort_of
from ucsim.cli.output import progress_bars, quiet_stdout, report_to, show, show_json, show_notes
from ucsim.harness.comparing.compare import compare
from ucsim.report.decisions.comparison_wording import (
    comparison_headline,
    comparison_summary,
    cost_table,
    figure_tables,
    variant_paragraphs,
)

_PASSED_ON = (
    *("episodes", "hours", "noise", "autocorrelation", "first_day", "horizon", "draws", "shortage_price"),
    *("reserve_price", "without", "control", "prices", "states", "seed", "workers", "address", "out"),
)


def run(options: Namespace) -> int:
    with quiet_stdout(), progress_bars() as progress:
        comparison = compare(
            options.source,
            options.cases,
            options.variants,
            policy=options.policy or "dadp",
            days=day_count(options),
            history=history_keys(options),
            effort=effort_of(options),
            progress=progress,
            **{key: getattr(options, key) for key in _PASSED_ON},
        )
    show_notes(comparison.notes)
    if options.json:
        show_json(comparison.to_dict())
    else:
        show(comparison_summary(comparison), cost_table(comparison), *figure_tables(comparison))
        show(*map(" ".join, variant_paragraphs(comparison)), comparison_headline(comparison))
    report_to(options.out, comparison)
    return 0
