"""The time of six jobs, with each one's gap or cost, on one actor a core.

WEEKS holds the PGLib-UC weeks that the manual describes.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from common import UCSIM, header, row, run_process
from many_states import with_many_states

_TIMED_JOBS = (sys.executable, str(Path(__file__).with_name("timed_jobs.py")))


class Result(NamedTuple):
    seconds: float
    quality: str = ""


class Runner:
    def __init__(self, scratch: Path) -> None:
        self._scratch, self._variables = scratch, {"NUMBA_CACHE_DIR": str(scratch / "kernels")}

    def evaluate(self, *arguments: object, shows_memory: bool = False) -> Result:
        """The whole process. Its first call finds the numba cache empty."""
        run = run_process([*UCSIM, "evaluate", *map(str, arguments), "--json"], self._variables)
        ((name, policy),) = json.loads(run.stdout)["policies"].items()
        quality = f"gap {100 * policy['gap']:.3f}%" if name == "dadp" else f"cost {policy['expected']:,.0f}"
        return Result(run.seconds, quality + (f", {run.peak_gb:.2f} GB" if shows_memory else ""))

    def baseline(self, name: str, week: Path) -> Result:
        self.evaluate("ten-unit", "--hours", 4, "--episodes", 2, "--policy", name)  # it compiles
        return self.evaluate(week, "--hours", 48, "--episodes", 20, "--policy", name)

    def training(self, case: Path) -> Result:
        file = self._scratch / "dadp.npz"
        seconds = self.timed("training", case, file)["seconds"]
        return Result(seconds, self.evaluate(case, "--policy", "dadp", "--trained", file).quality)

    def timed(self, *arguments: object) -> dict[str, float]:
        printed = run_process([*_TIMED_JOBS, *map(str, arguments)], self._variables).stdout
        figures: dict[str, float] = json.loads(printed.splitlines()[-1])  # Ray may warn of many actors first
        return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("weeks", type=Path, metavar="WEEKS")
    options = parser.parse_args()
    ferc, rts = options.weeks / "ferc_2015-01-01_lw.json", options.weeks / "rts_gmlc_2020-01-27.json"
    with tempfile.TemporaryDirectory() as folder:
        many_states = Path(folder, "many-states.json")
        many_states.write_text(with_many_states(rts))
        runner = Runner(Path(folder))
        jobs: dict[str, Callable[[], Result]] = {
            "`fleet30`, with an empty numba cache": lambda: runner.evaluate("--policy", "dadp"),
            "the FERC week": lambda: runner.evaluate(ferc, "--policy", "dadp", shows_memory=True),
            "`day-ahead`": lambda: runner.baseline("day-ahead", rts),
            "`two-stage`": lambda: runner.baseline("two-stage", rts),
            "training with 17 states": lambda: runner.training(many_states),
            "1,000 steps of the vector env": lambda: Result(1000 * runner.timed("vector_env")["seconds"]),
        }
        header("job", "s", "result")
        for name, job in jobs.items():
            seconds, quality = job()
            row(name, f"{seconds:.3g}", quality)


if __name__ == "__main__":
    main()
