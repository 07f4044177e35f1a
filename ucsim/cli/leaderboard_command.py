"""`ucsim leaderboard`."""

from argparse import Namespace

from ucsim.cli.evaluate_command import raise_failures
from ucsim.cli.output import progress_bars, quiet_stdout, show, show_json, show_notes
from ucsim.harness.suite import REAL_WEEKS, default_cache, run_suite
from ucsim.report.wording import leaderboard_table, real_weeks_table


def run(options: Namespace) -> int:
    with quiet_stdout(), progress_bars() as progress:
        evaluations, real = run_suite(
            options.suite,
            options.cases,
            options.rts_gmlc,
            options.policy or (),
            options.control,
            options.cache or default_cache(),
            options.workers,
            options.address,
            progress,
        )
    title = f"{options.suite}, {options.control} control"
    if options.json:
        cases = {evaluation.settings["case"]: evaluation.to_dict() for evaluation in evaluations}
        show_json({"suite": options.suite, "cases": cases | ({REAL_WEEKS: real.to_dict()} if real else {})})
    else:
        tables = [leaderboard_table(title, evaluations)] if evaluations else []
        show(*tables, *([real_weeks_table(title, REAL_WEEKS, real)] if real else []))
    for evaluation in evaluations:
        notes = filter(None, [evaluation.bounds["dadp"].details.get("note"), *evaluation.notes])
        show_notes(f"{evaluation.settings['case']}: {note}" for note in notes)
    raise_failures([*evaluations, *(real.weeks if real else ())])
    return 0
