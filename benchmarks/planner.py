"""`ucsim plan` as a whole process on case files, each plan validated; optionally beside Egret with HiGHS."""

import argparse
import json
from pathlib import Path

from common import UCSIM, header, row, run_process

from ucsim import load_case
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--gap", default="0.01")
    parser.add_argument("--egret", metavar="PYTHON", help="an interpreter that has gridx-egret and highspy")
    options = parser.parse_args()
    run_process([*UCSIM, "plan", "ten-unit", "--gap", "0.5"])  # compiles the kernels
    egret_columns = ["Egret cost", "Egret bound", "Egret s", "ratio"] if options.egret else []
    header("case", "cost", "bound", "gap %", "s", "GB", *egret_columns)
    for path in options.cases:
        ours = run_process([*UCSIM, "plan", str(path), "--gap", options.gap, "--json"])
        plan = json.loads(ours.stdout)
        if violations := validate(load_case(path), Schedule.model_validate(plan)).violations:
            raise SystemExit(f"{path}: {violations[0]}")
        cells = [
            f"{plan['cost']:,.2f}",
            f"{plan['lower_bound']:,.2f}",
            f"{100 * plan['gap']:.3f}",
            f"{ours.seconds:.1f}",
            f"{ours.peak_gb:.2f}",
        ]
        if options.egret:
            theirs = run_process(
                [options.egret, str(Path(__file__).with_name("egret_plan.py")), str(path), options.gap]
            )
            peer = json.loads(theirs.stdout.splitlines()[-1])
            cells += [
                f"{peer['cost']:,.2f}",
                f"{peer['lower_bound']:,.2f}",
                f"{theirs.seconds:.0f}",
                f"{theirs.seconds / ours.seconds:.1f}",
            ]
        row(f"{path.parent.name}/{path.stem}", *cells)


if __name__ == "__main__":
    main()
