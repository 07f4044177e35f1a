"""The way into the reports."""

from pathlib import Path

from ucsim.harness.evaluation_result import Evaluation
from ucsim.harness.plan_result import Plan
from ucsim.harness.trained_policy import FilePath
from ucsim.report.evaluation_report import evaluation_report
from ucsim.report.plan_report import plan_report


def write_report(result: Evaluation | Plan, folder: FilePath) -> Path:
    """Write the result as JSON, CSV tables and one self-contained HTML page, and return the page's path."""
    return (plan_report(result) if isinstance(result, Plan) else evaluation_report(result)).write(Path(folder))
