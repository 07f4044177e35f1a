"""`ucsim evaluate` as a whole process on cases: gaps, time and memory. Other options are passed on."""

import argparse
import json
from pathlib import Path

from common import UCSIM, header, row, run_process


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+")
    options, passed_on = parser.parse_known_args()
    header("case", "best bound", "policy", "expected cost", "± %", "gap %", "s", "GB")
    for case in options.cases:
        run = run_process([*UCSIM, "evaluate", case, *passed_on, "--json"])
        results = json.loads(run.stdout)
        head, tail = (Path(case).stem, f"{results['best_bound']:,.0f}"), (f"{run.seconds:.0f}", f"{run.peak_gb:.1f}")
        for name, policy in results["policies"].items():
            cost = (f"{policy['expected']:,.0f}", f"{100 * policy['expected_ci95'] / policy['expected']:.2f}")
            row(*head, name, *cost, f"{100 * policy['gap']:.2f}", *tail)
            head = tail = ("", "")


if __name__ == "__main__":
    main()
