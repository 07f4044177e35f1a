"""`ucsim leaderboard`."""

from argparse import Namespace

from ucsim.cli.evaluate_command import raise_failures
from ucsim.cli.output import progress_bars, quiet_stdout, show, show_json
from ucsim.harness.suite import SUITE, default_cache, run_suite
from ucsim.report.wording import leaderboard_table


def run(options: Namespace) -> int:
    with quiet_stdout(), progress_bars() as progress:
        cache = options.cache or default_cache()
        evaluations = list(
            run_suite(
                options.cases,
                options.policy or (),
                options.control,
                cache,
                options.workers,
                options.address,
                progress,
            )
        )
    if options.json:
        show_json(
            {"suite": SUITE, "cases": {evaluation.settings["case"]: evaluation.to_dict() for evaluation in evaluations}}
        )
    else:
        show(leaderboard_table(f"{SUITE}, {options.control} control", evaluations))
    raise_failures(evaluations)
    return 0
