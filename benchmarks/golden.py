"""Whether a change leaves every number as it was: prices, bounds, commitments and costs at the shipped defaults.

    python benchmarks/golden.py record FOLDER     # before the change
    python benchmarks/golden.py compare FOLDER    # after it

The comparison is exact, so both runs need the same machine and libraries. Run it from the top of the repository.
It exits with 1 if anything differs.
"""

import argparse
import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from pathlib import Path
from typing import Any

from common import header, row

import ucsim

Job = Callable[[], Any]

CONTROLS = ("full", "commitment")
QUICK_POLICIES = ["dadp", "deterministic", "priority-list", "perfect-information"]
ALL_POLICIES = [*QUICK_POLICIES, "day-ahead", "two-stage", "rolling"]
SHORT = {"ten-unit": 48, "all-parts": 12, "hydro": 24, "french": 2}  # hours
WHOLE = ("ten-unit", "all-parts", "hydro")
UNSTEADY = ("seconds", "versions")  # keys that hold one of these words


def evaluation(source: str, hours: int | None, control: Any, policies: list[str]) -> Any:
    case = ucsim.load_case(source, hours=hours)
    training = ucsim.train(case, control=control, workers=0)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "trajectories.jsonl")
        options: dict[str, Any] = {"episodes": 4, "control": control, "trained": training, "trajectories": file}
        result = ucsim.evaluate(case, policies, workers=0, **options)
        trajectories = [json.loads(line) for line in file.read_text().splitlines()]
    prices = [prices.energy.tolist() for prices in (training.dual_prices, training.policy_prices)]
    return result.to_dict() | {"trajectories": trajectories, "prices": prices}


def plan(source: str, hours: int | None, method: Any) -> Any:
    two_stage = ucsim.TwoStage(scenarios=3) if method == "two-stage" else None
    return ucsim.plan(ucsim.load_case(source, hours=hours), method, two_stage=two_stage, workers=0).to_dict()


def backtest(source: str, first_day: str, history: dict[str, Any] | None, control: Any) -> Any:
    result = ucsim.backtest(source, first_day, 2, history=history, control=control, workers=0)
    return result.to_dict() | {"schedules": {name: result.schedule(name) for name in result.days}}


def jobs(options: argparse.Namespace) -> Iterator[tuple[str, Job]]:
    """The longest come first."""
    for control in CONTROLS:
        for name in WHOLE if options.whole else ():
            yield f"whole {name} {control}", partial(evaluation, name, None, control, QUICK_POLICIES)
        if options.rts_gmlc:
            yield f"backtest rts-gmlc {control}", partial(backtest, options.rts_gmlc, "2020-07-06", None, control)
        for name, hours in SHORT.items():
            yield f"short {name} {control}", partial(evaluation, name, hours, control, QUICK_POLICIES)
        tables = ("examples/fleet.csv", "2024-02-05", {"load": "examples/load.csv"})
        yield f"backtest examples {control}", partial(backtest, *tables, control)
    for name, hours in SHORT.items():
        for method in ("bundle", "space-time"):
            yield f"plan {name} {method}", partial(plan, name, hours, method)
    for file in [*sorted(Path().glob("tests/cases/tree*.json")), *options.case]:
        for control in CONTROLS:
            yield f"tiny {file.stem} {control}", partial(evaluation, str(file), None, control, ALL_POLICIES)
        for method in ("bundle", "space-time", "milp", "two-stage"):
            yield f"plan {file.stem} {method}", partial(plan, str(file), None, method)


def leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list | tuple):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            if not any(word in str(key) for word in UNSTEADY):
                yield from leaves(part, f"{path}/{key}")
    else:
        yield path, value


def run(job: Job) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    started = time.process_time()
    try:
        output = job()
    except (ucsim.InputError, ucsim.NoSolutionError) as error:
        output = {"refusal": str(error)}
    return {"output": dict(leaves(output)), "seconds": time.process_time() - started}


def differences(old: dict[str, Any], new: dict[str, Any]) -> str:
    """In words. The largest relative change shows whether rounding explains them."""
    changed = [path for path in old | new if old.get(path, "absent") != new.get(path, "absent")]
    if not changed:
        return ""

    def size(path: str) -> float:
        before, after = old.get(path), new.get(path)
        is_number = isinstance(before, int | float) and isinstance(after, int | float)
        return abs(after - before) / max(abs(before), 1.0) if is_number else float("inf")

    worst = max(changed, key=size)
    return f"{len(changed)} of {len(old)}, by up to {size(worst):.0e} at {worst}: {old.get(worst)} → {new.get(worst)}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", action="append", help="run the jobs whose names hold this text")
    parser.add_argument("--whole", action="store_true", help="add whole weeks, which take minutes")
    parser.add_argument("--rts-gmlc", help="add two days of this RTS_Data folder")
    parser.add_argument("--case", type=Path, nargs="*", default=[], help="add these tiny cases")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    chosen = {name: job for name, job in jobs(options) if any(text in name for text in options.only or [""])}
    options.folder.mkdir(parents=True, exist_ok=True)
    header("job", "processor seconds, recorded", "now", "differences")
    has_changed = False
    with ProcessPoolExecutor(options.processes) as pool:
        names = {pool.submit(run, job): name for name, job in chosen.items()}
        for done in as_completed(names):
            name, new = names[done], done.result()
            file = options.folder / f"{name}.json"
            if options.action == "record":
                file.write_text(json.dumps(new))
            old = json.loads(file.read_text())
            found = differences(old["output"], new["output"])
            has_changed |= bool(found)
            row(name, f"{old['seconds']:.1f}", f"{new['seconds']:.1f}", found or "none")
    return int(has_changed)


if __name__ == "__main__":
    sys.exit(main())
