"""How many times faster this build is than another, on cases with every part and on a large network.

Each job is a whole process, after a small one that compiles its kernels. The other build's figures are kept in
the output folder, since its jobs take an hour; empty that to measure them again.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from common import header, row, run_process
from console import ask, wait_for
from env_rates import COPIES
from large_grids import grid_file

HERE = Path(__file__).parent


class Result(NamedTuple):
    seconds: float
    quality: str = ""


class Build:
    def __init__(self, python: str, workers: str | None) -> None:
        self._python, self._workers = python, [] if workers is None else ["--workers", workers]

    def evaluate(self, case: object, *options: object) -> Result:
        self._command("evaluate", case, *options, "--hours", 3, "--episodes", 4)
        report, seconds = self._command("evaluate", case, *options)
        return Result(seconds, ", ".join(f"{100 * policy['gap']:.2f}" for policy in report["policies"].values()))

    def plan(self, case: Path) -> Result:
        self._command("plan", "three-bus")
        plan, seconds = self._command("plan", case, "--time-limit", 60)
        return Result(seconds, f"{100 * plan['gap']:.2f}")

    def first_drill(self, case: str) -> Result:
        """From the trainee's click until the first hour is shown."""
        with tempfile.TemporaryDirectory() as folder:
            self._command(
                "evaluate", case, "--control", "commitment", "--hours", 3, "--episodes", 4, "--policy", "dadp"
            )
            command = [self._python, "-m", "ucsim", "console", case, "--port", "0", "--data", folder, "--cache", folder]
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder) as server:
                try:
                    attempts = re.search(r"http://\S+", server.stdout.readline())[0] + "api/attempts"
                    started = time.perf_counter()
                    wait_for(f"{attempts}/{ask(attempts, {'case': 0, 'drill': 0})[0]['id']}", "board")
                    return Result(time.perf_counter() - started)
                finally:
                    server.terminate()

    def vector_env(self, *source: object) -> Result:
        seconds = json.loads(run_process([self._python, str(HERE / "env_rates.py"), *map(str, source)]).stdout)
        return Result(seconds, f"{COPIES / seconds:,.0f} steps a second")

    def leaderboard(self, cache: Path) -> Result:
        """The second run with one cache."""
        shutil.rmtree(cache, ignore_errors=True)
        self._command("leaderboard", "--cache", cache)
        board, seconds = self._command("leaderboard", "--cache", cache)
        gaps = (case["policies"]["dadp"]["gap"] for case in board["cases"].values())
        return Result(seconds, ", ".join(f"{100 * gap:.2f}" for gap in gaps))

    def _command(self, *arguments: object) -> tuple[Any, float]:
        # With -P the folder that it is run in cannot shadow the build.
        run = run_process([self._python, "-P", "-m", "ucsim", *map(str, arguments), *self._workers, "--json"])
        return json.loads(run.stdout), run.seconds


def jobs(options: argparse.Namespace) -> dict[str, Callable[[Build], Result]]:
    grid, dadp = grid_file("case2000_goc", options.out), ("--policy", "dadp")
    on_one_bus = ("network", "notice", "reserve", "outages")
    return {
        "all-parts": lambda build: build.evaluate("all-parts", *dadp),
        "drill": lambda build: build.first_drill("all-parts"),
        "vector-storage-outages": lambda build: build.vector_env("storage-outages"),
        "vector-three-bus": lambda build: build.vector_env("three-bus"),
        "vector-all-parts": lambda build: build.vector_env("all-parts"),
        "vector-real-days": lambda build: build.vector_env(options.rts_gmlc),
        "vector-real-days-one-bus": lambda build: build.vector_env(options.rts_gmlc, *on_one_bus),
        "plan-case2000": lambda build: build.plan(grid),
        "evaluate-case2000": lambda build: build.evaluate(grid, "--hours", 24, *dadp, "--episodes", 10),
        "ferc": lambda build: build.evaluate(options.ferc, *dadp),
        "leaderboard": lambda build: build.leaderboard(options.out / "cache"),
        "french": lambda build: build.evaluate("french", *dadp, "--policy", "deterministic", "--episodes", 20),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", metavar="PYTHON", help="an interpreter in which the other build is installed")
    parser.add_argument("ferc", type=Path, metavar="FERC_WEEK")
    parser.add_argument("rts_gmlc", type=Path, metavar="RTS_GMLC")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--workers", metavar="N")
    parser.add_argument("--job", nargs="+", help="only these")
    parser.add_argument("--other-only", action="store_true", help="measure and keep the other build's figures")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    other, this = Build(options.other, options.workers), Build(sys.executable, options.workers)
    by_name = jobs(options)
    header("job", "other, s", "this, s", "times faster", "other: gap % or rate", "this")
    for name in options.job or by_name:
        kept = options.out / f"{name}-workers-{options.workers}.json"
        if not kept.exists():
            kept.write_text(json.dumps(by_name[name](other)))
        if not options.other_only:
            before, now = Result(*json.loads(kept.read_text())), by_name[name](this)
            times = f"{before.seconds:.3g}", f"{now.seconds:.3g}", f"{before.seconds / now.seconds:.1f}"
            row(name, *times, before.quality, now.quality)


if __name__ == "__main__":
    main()
