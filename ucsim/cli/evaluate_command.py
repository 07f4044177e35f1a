"""`ucsim evaluate`."""

from argparse import Namespace
from collections.abc import Sequence

from ucsim.arrays import Floats
from ucsim.cli.chosen_effort import effort_of
from ucsim.cli.options import uses_history
from ucsim.cli.output import progress_bars, quiet_stdout, report_to, show, show_json, show_notes
from ucsim.errors import FalseBoundError, InputError
from ucsim.harness.backtesting.result import Backtest
from ucsim.harness.evaluation import evaluate
from ucsim.harness.evaluation_result import PERFECT_INFORMATION, Evaluation
from ucsim.harness.request import refuse_uncertain_renewables
from ucsim.model.case import Case
from ucsim.model.parts import file_parts, model_parts
from ucsim.report.account_tables import account_table
from ucsim.report.summaries import evaluation_summary
from ucsim.report.wording import describe_run, evaluation_tables, headline
from ucsim.scenarios.builtin.cases import DEFAULT_CASE
from ucsim.scenarios.loading import load_case, simulation_case

_PASSED_ON = ("episodes", "seed", "paths", "control", "prices", "trained", "workers", "address", "out", "trajectories")


def case_of(options: Namespace, name: str) -> Case:
    """Load a case with the command line's demand options applied."""
    demand = {key: getattr(options, key) for key in ("hours", "noise", "autocorrelation", "states")}
    return load_case(name, without=file_parts(options.without), **demand)


def run(options: Namespace) -> int:
    case = case_of(options, options.case or DEFAULT_CASE)
    if uses_history(options) and not options.backtest:
        raise InputError("the options for a history need --backtest HISTORY")
    backtest = _real_weeks(options, case) if options.backtest else None
    with quiet_stdout(), progress_bars() as progress:
        evaluation = evaluate(
            case,
            options.policy,
            backtest=backtest,
            without=model_parts(options.without),
            effort=effort_of(options),
            accounts=options.accounts,
            progress=progress,
            **{key: getattr(options, key) for key in _PASSED_ON},
        )
    if options.json:
        show_json(evaluation.to_dict())
    else:
        show(describe_run(evaluation.settings), *evaluation_tables(evaluation))
        show(*(account_table(name, each.accounts) for name, each in evaluation.policies.items() if each.accounts))
        show(evaluation_summary(evaluation), headline(evaluation), *evaluation.notes)
    report_to(options.out, evaluation)
    raise_failures([evaluation])
    return 0


def _real_weeks(options: Namespace, case: Case) -> Floats:
    from ucsim.cli.import_command import history_of
    from ucsim.scenarios.fitting.history import real_weeks

    refuse_uncertain_renewables(case)
    notes: list[str] = []
    weeks = real_weeks(history_of(options, options.backtest), simulation_case(case), notes)
    show_notes(notes)
    return weeks


def raise_failures(results: Sequence[Evaluation | Backtest]) -> None:
    """Raise an error if a policy or the perfect-information bound failed. Call it after showing the results."""
    failures = [failure for result in results for failure in result.failures.items()]
    for name, reason in failures:
        if name == PERFECT_INFORMATION:
            raise FalseBoundError(f"{name}: {reason}")
    if failures:
        raise InputError("; ".join(f"policy {name} failed in {reason}" for name, reason in failures))
