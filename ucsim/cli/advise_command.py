"""`ucsim advise`."""

from argparse import Namespace

from ucsim.cli.backtest_command import history_keys
from ucsim.cli.chosen_effort import effort_of
from ucsim.cli.output import progress_bars, quiet_stdout, report_to, show, show_json, show_notes
from ucsim.harness.advising.advise import run_advice
from ucsim.harness.advising.result import Advice
from ucsim.harness.advising.situation import Circumstances, situation_of
from ucsim.harness.advising.what_ifs import WhatIfs, what_ifs_of
from ucsim.report.decisions.advice_wording import (
    advice_headline,
    advice_summary,
    advice_tables,
    advice_title,
    change_paragraphs,
    due_paragraphs,
    fit_quality,
    fit_warning,
    hourly_table,
)

_PERIODS_SHOWN = 12


def run(options: Namespace) -> int:
    values = vars(options) | {"history": history_keys(options)}
    with quiet_stdout():
        situation = situation_of(Circumstances._make(values[key] for key in Circumstances._fields))
        what_ifs = list(what_ifs_of(situation, WhatIfs._make(values[key] for key in WhatIfs._fields)))
        show_notes(early_notes := list(situation.notes))
        with progress_bars() as progress:
            work = (options.futures, options.seed, options.workers, options.address, options.out)
            advice = run_advice(situation, what_ifs, *work, progress, effort_of(options))
    show_notes(advice.notes[len(early_notes) :])
    if options.json:
        show_json(advice.to_dict())
    else:
        _show(advice)
    report_to(options.out, advice)
    return 0


def _show(advice: Advice) -> None:
    """What to do comes last, where a terminal leaves it in sight."""
    show(advice_title(advice), hourly_table(advice, _PERIODS_SHOWN))
    for table, note in reversed(list(advice_tables(advice))):
        show(table, note)
    paragraphs = map(" ".join, [*change_paragraphs(advice), *due_paragraphs(advice)])
    show(fit_quality(advice), fit_warning(advice), advice_summary(advice), *paragraphs, advice_headline(advice))
