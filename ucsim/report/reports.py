"""The way into the reports."""

from pathlib import Path

from ucsim.harness.advising.result import Advice
from ucsim.harness.backtesting.result import Backtest
from ucsim.harness.evaluation_result import Evaluation
from ucsim.harness.plans.plan_result import Plan
from ucsim.harness.trained_policy import FilePath
from ucsim.report.advice_report import advice_report
from ucsim.report.backtest_report import backtest_report
from ucsim.report.evaluation_report import evaluation_report
from ucsim.report.plan_report import plan_report


def write_report(result: Evaluation | Backtest | Advice | Plan, folder: FilePath) -> Path:
    """Write a result as one self-contained HTML page, with CSV tables and JSON beside it.

    Args:
        result: What `evaluate`, `backtest`, `advise` or `plan` returned. An evaluation's page shows a sample episode
            only if `evaluate` was given `out`.
        folder: Where to write. It is created if need be, and files of the same names are replaced.

    Returns:
        The path of the page, which is report.html in the folder.

    Raises:
        InputError: The folder cannot be written to.

    Example:
        >>> import ucsim
        >>> plan = ucsim.plan(ucsim.load_case("ten-unit", hours=4), workers=0)
        >>> page = ucsim.write_report(plan, "my-plan")
        >>> page.name, page.with_name("schedule.csv").exists()
        ('report.html', True)
    """
    if isinstance(result, Advice):
        return advice_report(result).write(Path(folder))
    if isinstance(result, Backtest):
        return backtest_report(result).write(Path(folder))
    return (plan_report(result) if isinstance(result, Plan) else evaluation_report(result)).write(Path(folder))
