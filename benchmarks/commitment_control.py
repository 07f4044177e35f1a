"""What commitment control costs, and how much of that is the policy's fault.

With no case it draws tiny trees with slow units, and finds each one's optimum under commitment control by trying every
request. With cases it gives DADP's gap under each control. "Plain" values assume full control (effort 0).
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np
from common import header, row

import ucsim

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from slow_fleets import exact_cost, optimum, slow_fleet


def tiny_trees(count: int) -> None:
    header("tree", "optimum over the bound, %", "plain values over the optimum, %", "foreseeing values, %")
    excesses = []
    for seed in range(count):
        case = slow_fleet(seed)
        best = optimum(case)
        plain, foreseeing = (ucsim.train(case, control="commitment", effort=effort, workers=0) for effort in (0, 1))
        ratios = [best / foreseeing.bound, exact_cost(case, plain) / best, exact_cost(case, foreseeing) / best]
        excesses.append(100 * np.array(ratios) - 100)
        row(seed, *(f"{excess:.2f}" for excess in excesses[-1]))
    row("mean", *(f"{excess:.2f}" for excess in np.mean(excesses, axis=0)))


def weeks(cases: list[str], episodes: int, workers: int | None) -> None:
    header("case", "gap %: full control", "commitment, plain values", "commitment, foreseeing values")
    for name in cases:
        run = partial(ucsim.evaluate, name, "dadp", episodes=episodes, workers=workers)
        results = [run(effort=0), run(control="commitment", effort=0), run(control="commitment")]
        bound = results[0].bounds["dadp"].value
        policies = [result.policies["dadp"] for result in results]
        row(Path(name).stem, *(f"{100 - 100 * bound / policy.expected:.2f}" for policy in policies))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--trees", type=int, default=30)
    parser.add_argument("--episodes", type=int, default=50)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if options.cases:
        weeks(options.cases, options.episodes, options.workers)
    else:
        tiny_trees(options.trees)


if __name__ == "__main__":
    main()
