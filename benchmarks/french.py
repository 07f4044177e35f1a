"""The built-in `french` fleet planned to a proven 1% by each method, as whole processes, with every plan validated."""

import argparse
import json
import tempfile
from pathlib import Path

from common import UCSIM, header, row, run_process

from ucsim import Case, load_case
from ucsim.formats.case_file import case_json
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate


def planned(case: Case, path: Path, method: str, time_limit: str) -> list[str]:
    try:
        run = run_process([*UCSIM, "plan", str(path), "--method", method, "--time-limit", time_limit, "--json"])
    except SystemExit as failure:
        return [str(failure).splitlines()[-1]]
    plan = json.loads(run.stdout)
    if violations := validate(case, Schedule.model_validate(plan)).violations:
        raise SystemExit(f"{method}: {violations[0]}")
    figures = f"{plan['cost']:,.0f}", f"{plan['lower_bound']:,.0f}", f"{100 * plan['gap']:.2f}"
    return [*figures, f"{run.seconds:.1f}", f"{run.peak_gb:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, nargs="+", default=[24, 48])
    parser.add_argument("--time-limit", default="300")
    options = parser.parse_args()
    run_process([*UCSIM, "plan", "french", "--gap", "0.5"])  # compiles the kernels
    header("half-hours", "method", "cost", "bound", "gap %", "s", "GB")
    for case in (load_case("french", hours=each) for each in options.hours):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "french.json")
            path.write_text(case_json(case))
            for method in ("bundle", "space-time", "milp"):
                row(case.time_periods, method, *planned(case, path, method, options.time_limit))


if __name__ == "__main__":
    main()
