"""DADP's gap on the tests' random fleets of two to four units, where each unit is a large share of demand."""

import sys
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
from common import header, row

import ucsim

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from ruled_cases import ruled_case
from support import random_case

_WIDE_GAP = 0.1


def thermal_fleet(seed: int, periods: int, can_fail: bool) -> ucsim.Case:
    content = random_case(seed, units=2 + seed % 3, periods=periods, states=2 + seed // 3 % 2).model_dump()
    for unit in content["thermal_generators"].values():
        unit["outage"] = {"failure": 0.01, "repair": 0.2} if can_fail else None
    return ucsim.Case.model_validate(content)


def mixed_fleet(seed: int, periods: int, can_fail: bool) -> ucsim.Case:
    """With operating rules and a random choice of the other parts, in periods of 4 to 12 hours."""
    return ruled_case(seed, periods, can_fail=can_fail)


KINDS = {"thermal": (thermal_fleet, (5, 24)), "mixed": (mixed_fleet, (5,))}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=15, help="for each row")
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--kind", nargs="+", choices=KINDS, default=list(KINDS))
    options = parser.parse_args()
    header("fleet", "periods", "outages", "median gap %", "worst", f"fleets over {_WIDE_GAP:.0%}")
    rows = ((kind, periods, fails) for kind in options.kind for periods in KINDS[kind][1] for fails in (False, True))
    for kind, periods, can_fail in rows:
        fleets = (KINDS[kind][0](seed, periods, can_fail) for seed in range(options.fleets))
        found = (ucsim.evaluate(fleet, "dadp", episodes=options.episodes, workers=0) for fleet in fleets)
        gaps = np.array([evaluation.policies["dadp"].gap for evaluation in found])
        wide = f"{(gaps > _WIDE_GAP).sum()} of {len(gaps)}"
        row(
            kind, periods, "yes" if can_fail else "no", f"{100 * np.median(gaps):z.1f}", f"{100 * gaps.max():.1f}", wide
        )


if __name__ == "__main__":
    main()
