"""Fleets whose units fail: DADP's gap, and each baseline's plain extra cost on the same episodes."""

import time
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
from common import header, row

import ucsim
from ucsim.formats.peers.rts_gmlc.reader import read_rts_gmlc
from ucsim.harness.statistics import estimate
from ucsim.policies.baselines.catalogue import BASELINES


def with_outages(case: ucsim.Case, folder: Path) -> ucsim.Case:
    """A case with RTS-GMLC's unit names, whose units fail at the folder's rates."""
    rated = read_rts_gmlc(folder, []).units
    units = {
        name: unit.model_copy(update={"outage": rated[name].outage}) for name, unit in case.thermal_generators.items()
    }
    return case.model_copy(update={"thermal_generators": units})


def training_seconds(case: ucsim.Case, control: str) -> float:
    started = time.process_time()
    ucsim.train(case, control=control, workers=0)
    return time.process_time() - started


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--rts-gmlc", type=Path, metavar="FOLDER", help="take the units' outages from this folder")
    parser.add_argument("--control", default="full")
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--policy", nargs="*", default=list(BASELINES))
    parser.add_argument("--out", type=Path, help="keeps the runs, so that they can be resumed")
    parser.add_argument("--time", action="store_true", help="only time the training, with and without the outages")
    options = parser.parse_args()
    if options.time:
        header("case", "training, processor s", "without its outages")
    else:
        header("case", "control", "bound", "`dadp`", "gap %", "unserved MWh", *options.policy)
    for source in options.cases:
        case, name = ucsim.load_case(source), Path(source).stem
        case = with_outages(case, options.rts_gmlc) if options.rts_gmlc else case
        if options.time:
            both = (case, ucsim.load_case(case, without=["outages"]))
            row(name, *(f"{training_seconds(each, options.control):.1f}" for each in both))
            continue
        out = options.out and options.out / f"{name}-{options.control}-{options.episodes}-{len(options.policy)}"
        policies = ["dadp", *options.policy]
        found = ucsim.evaluate(case, policies, episodes=options.episodes, control=options.control, workers=0, out=out)
        dadp = found.policies["dadp"]
        plain = (estimate(np.subtract(found.policies[each].costs, dadp.costs)) for each in options.policy)
        row(
            f"{name}, {options.episodes}",
            options.control,
            f"{found.best_bound:,.0f}",
            f"{dadp.expected:,.0f} ± {dadp.expected_ci95:,.0f}",
            f"{100 * dadp.gap:.2f}",
            f"{dadp.unserved_mwh:.1f}",
            *(f"{over.mean:,.0f} ± {over.ci95:,.0f}" for over in plain),
        )
        print(found.bounds["dadp"].details.get("note", ""))


if __name__ == "__main__":
    main()
