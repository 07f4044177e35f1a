"""`ucsim plan`."""

from argparse import Namespace
from dataclasses import fields
from typing import Any

from ucsim.cli.output import quiet_stdout, report_to, show, show_json, show_notes
from ucsim.harness.plans.planning import plan
from ucsim.harness.plans.stabilising import Stabilisation
from ucsim.harness.plans.two_stage_options import TwoStage
from ucsim.report.summaries import plan_shedding
from ucsim.report.wording import plan_table
from ucsim.scenarios.loading import load_case

_PASSED_ON = ("gap", "time_limit", "heuristic", "hydro_gap", "workers", "address", "out", "milp_file")


def run(options: Namespace) -> int:
    with quiet_stdout():
        result = plan(
            load_case(options.case, without=options.without),
            options.method,
            two_stage=_option_group(TwoStage, options),
            stabilisation=_option_group(Stabilisation, options),
            **{key: getattr(options, key) for key in _PASSED_ON},
        )
    if options.json:
        show_notes(filter(None, [plan_shedding(result)]))
        show_json(result.to_dict())
    else:
        show(plan_shedding(result), plan_table(result))
    report_to(options.out, result)
    return 1 if result.fault else 0


def _option_group(kind: Any, options: Namespace) -> Any:
    """A group of options as its class, or None if none of them was used."""
    given = {field.name: getattr(options, field.name) for field in fields(kind) if field.name in options}
    return kind(**given) if given else None
