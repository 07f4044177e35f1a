"""The way into the reports."""

from pathlib import Path

from ucsim.harness.advising.result import Advice
from ucsim.harness.backtesting.result import Backtest
from ucsim.harness.comparing.result import Comparison
from ucsim.harness.evaluation_result import Evaluation
from ucsim.harness.plans.plan_result import Plan
from ucsim.harness.trained_policy import FilePath
from ucsim.report.account_tables import with_accounts
from ucsim.report.backtest_report import backtest_report
from ucsim.report.decisions.advice_report import advice_report
from ucsim.report.decisions.comparison_report import comparison_report
from ucsim.report.evaluation_report import evaluation_report
from ucsim.report.plan_report import plan_report


def write_report(result: Evaluation | Backtest | Advice | Comparison | Plan, folder: FilePath) -> Path:
    """Write a result as one self-contained HTML page, with CSV tables and JSON beside it.

    Args:
        result: What `evaluate`, `backtest`, `advise`, `compare` or `plan` returned. An evaluation's page shows a
            sample episode only if `evaluate` was given `out`.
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
    if isinstance(result, Comparison):
        return comparison_report(result).write(Path(folder))
    if isinstance(result, Plan):
        return plan_report(result).write(Path(folder))
    report = backtest_report(result) if isinstance(result, Backtest) else evaluation_report(result)
    accounts = {name: policy.accounts for name, policy in result.policies.items()}
    return with_accounts(report, "policy", accounts).write(Path(folder))
