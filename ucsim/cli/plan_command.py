"""`ucsim plan`."""

from argparse import Namespace
from dataclasses import fields
from functools import partial
from typing import Any

from ucsim.cli.output import quiet_stdout, report_to, show, show_json, show_notes
from ucsim.harness.plans.planning import PlanOptions, plan_since
from ucsim.harness.plans.stabilising import Stabilisation
from ucsim.harness.plans.two_stage_options import TwoStage
from ucsim.report.summaries import plan_shedding
from ucsim.report.wording import plan_table
from ucsim.scenarios.loading import load_case


def run(options: Namespace) -> int:
    groups = _option_group(TwoStage, options), _option_group(Stabilisation, options)
    asked = PlanOptions(options.method, options.gap, options.time_limit, options.heuristic, options.hydro_gap, *groups)
    load = partial(load_case, options.case, without=options.without)
    with quiet_stdout():
        result = plan_since(
            options.started, load, asked, options.workers, options.address, options.out, options.milp_file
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
