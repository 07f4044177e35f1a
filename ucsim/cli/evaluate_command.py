"""`ucsim evaluate`."""

from argparse import Namespace

from ucsim.cli.output import progress_bars, quiet_stdout, show, show_json
from ucsim.harness.evaluation import evaluate
from ucsim.harness.results import Evaluation
from ucsim.model.case import Case
from ucsim.model.errors import InputError
from ucsim.report.terminal import evaluation_tables
from ucsim.scenarios.builtin import DEFAULT_CASE
from ucsim.scenarios.loading import load_case

_PASSED_ON = (
    "episodes",
    "seed",
    "paths",
    "control",
    "prices",
    "trained",
    "workers",
    "address",
    "out",
    "trajectories",
)


def case_of(options: Namespace) -> Case:
    demand = {key: getattr(options, key) for key in ("hours", "noise", "autocorrelation", "states")}
    return load_case(options.case or DEFAULT_CASE, **demand)


def run(options: Namespace) -> int:
    case = case_of(options)
    with quiet_stdout(), progress_bars() as progress:
        evaluation = evaluate(
            case, options.policy, progress=progress, **{key: getattr(options, key) for key in _PASSED_ON}
        )
    if options.json:
        show_json(evaluation.to_dict())
    else:
        show(evaluation_tables(evaluation))
    raise_failures([evaluation])
    return 0


def raise_failures(evaluations: list[Evaluation]) -> None:
    if failures := [
        f"policy {name} failed in {reason}" for own in evaluations for name, reason in own.failures.items()
    ]:
        raise InputError("; ".join(failures))
