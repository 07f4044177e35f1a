"""How often the 95% intervals of a short evaluation hold the truth, which is the estimate from all repeats together."""

from argparse import ArgumentParser
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import header, row

import ucsim
from ucsim.harness.estimates import summarise
from ucsim.harness.evaluation_result import PolicyResult

Range = tuple[float, float, float]  # the estimate, and the ends of its interval


def around(value: float, ci95: float) -> Range:
    return value, value - ci95, value + ci95


def figures(results: dict[str, PolicyResult], has_shedding: bool) -> Iterator[tuple[str, Range, bool]]:
    """Each with whether the evaluation warns that its episodes are too few."""
    for name, result in results.items():
        yield f"`{name}`", around(result.expected, result.expected_ci95), result.needs_more_episodes
        if paired := result.paired:
            yield "their difference", around(paired["difference"], paired["ci95"]), paired["needs_more_episodes"]
    dadp = results["dadp"]
    if has_shedding:
        yield "`dadp`'s unserved MWh", (dadp.unserved_mwh, *dadp.unserved_mwh_range95), False
        yield "its loss-of-load hours", (dadp.loss_of_load_hours, *dadp.loss_of_load_hours_range95), False


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--hours", type=float)
    parser.add_argument("--policy", default="deterministic", help="to compare with dadp")
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--episodes", type=int, default=60)
    parser.add_argument("--out", type=Path, help="keeps the runs, so that they can be resumed")
    options = parser.parse_args()
    header("case", "figure", "holds the truth, %", "median half-width", "warned of, %")
    for source in options.cases:
        case, name, size = ucsim.load_case(source, hours=options.hours), Path(source).stem, options.episodes
        out = options.out and options.out / f"intervals-{name}"
        found = ucsim.evaluate(case, ["dadp", options.policy], episodes=options.repeats * size, workers=0, out=out)
        has_shedding = found.policies["dadp"].unserved_mwh > 0
        parts = (
            {policy: runs[first : first + size] for policy, runs in found.episodes.items()}
            for first in range(0, options.repeats * size, size)
        )
        repeats = [
            {key: rest for key, *rest in figures(summarise(part, {}, None, found.case), has_shedding)} for part in parts
        ]
        for figure, (truth, *_), _ in figures(found.policies, has_shedding):
            _, low, high = np.array(
                [repeat[figure][0] for repeat in repeats], dtype=float
            ).T  # an open end counts as a miss
            held, warned = np.mean((low <= truth) & (truth <= high)), np.mean([repeat[figure][1] for repeat in repeats])
            row(name, figure, f"{100 * held:.0f}", f"{np.nanmedian(high - low) / 2:,.4g}", f"{100 * warned:.0f}")


if __name__ == "__main__":
    main()
