"""`ucsim plan`."""

from argparse import Namespace

from ucsim.cli.output import quiet_stdout, show, show_json
from ucsim.harness.planning import plan
from ucsim.report.terminal import plan_table

_PASSED_ON = ("gap", "time_limit", "heuristic", "workers", "address")


def run(options: Namespace) -> int:
    with quiet_stdout():
        found = plan(options.case, options.method, **{key: getattr(options, key) for key in _PASSED_ON})
    if options.json:
        show_json(found.to_dict())
    else:
        show(plan_table(found))
    return 0
