"""DADP's certified gap and time with a network, priced reserve and start notice, beside the same week on one bus."""

import json
import tempfile
from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import UCSIM, header, row, run_process

import ucsim
from ucsim.formats.case_file import case_json
from ucsim.formats.peers.rts_gmlc.reader import read_rts_gmlc
from ucsim.model.coupling.residual import imbalance_prices, with_reserve_price

_RESERVE_SHARE = 0.03  # of demand, as RTS-GMLC and PGLib-UC ask


def with_all_parts(case: ucsim.Case, folder: Path) -> ucsim.Case:
    """A case with RTS-GMLC's unit names, on the folder's network, with its notices and priced reserve."""
    recording = read_rts_gmlc(folder, [])
    document = case.model_dump(exclude_none=True)
    for name, unit in document["thermal_generators"].items():
        unit |= {"bus": recording.units[name].bus, "start_notice": recording.units[name].start_notice}
    for name, renewable in document["renewable_generators"].items():
        renewable["bus"] = recording.renewables[name].bus
    document["reserves"] = [_RESERVE_SHARE * mw for mw in case.demand]
    prices = with_reserve_price(imbalance_prices(case))
    return ucsim.Case.model_validate(document | {"network": recording.network, "imbalance": prices})


def with_all_products(case: ucsim.Case, folder: Path, monday: str, left_out: list[str]) -> ucsim.Case:
    """A case `with_all_parts`, with the folder's DC line, and its reserve products for that week instead of one."""
    recording = read_rts_gmlc(folder, [], is_full=True)
    first = int(np.datetime64(monday, "h").astype(int)) - recording.first_hour
    recording = replace(recording, system=recording.system.priced_at(case.imbalance.reserve[0].cost))
    keys = recording.case_keys(slice(first, first + case.time_periods))
    keys["requirements"] = {name: each for name, each in keys["requirements"].items() if name not in left_out}
    return ucsim.Case.model_validate(dict(case) | {key: keys[key] for key in ("requirements", "network", "reserves")})


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path, help="a week of PGLib-UC's rts_gmlc, with a demand chain")
    parser.add_argument("folder", type=Path, help="RTS-GMLC")
    parser.add_argument("--write", type=Path, metavar="FILE", help="only write the case with all parts")
    parser.add_argument("--products", metavar="MONDAY", help="compare one reserve with all the products of this week")
    parser.add_argument("--leave-out", nargs="*", default=[], metavar="PRODUCT")
    options, passed_on = parser.parse_known_args()  # such as --episodes and --workers, for `ucsim evaluate`
    with tempfile.TemporaryDirectory() as scratch:
        file = options.write or Path(scratch, "all-parts.json")
        file.write_text(case_json(with_all_parts(ucsim.load_case(options.case), options.folder)), "utf-8")
        if options.products:
            full = file.with_stem("all-products")
            full.write_text(
                case_json(
                    with_all_products(ucsim.load_case(file), options.folder, options.products, options.leave_out)
                ),
                "utf-8",
            )
            if not options.write:
                compare({"one reserve": file, "the products and the DC line": full}, passed_on)
        elif not options.write:
            compare({"one bus": options.case, "network, reserve and notice": file, "`hydro`": "hydro"}, passed_on)


def compare(cases: dict[str, Path | str], passed_on: list[str]) -> None:
    """The time ratio is that of the second case to the first."""
    header("case", "bound", "`dadp`", "gap %", "at the top of its interval", "s")
    seconds = []
    for label, case in cases.items():
        run = run_process([*UCSIM, "evaluate", str(case), "--policy", "dadp", "--json", *passed_on])
        found = json.loads(run.stdout)
        bound, policy = found["bounds"]["dadp"]["value"], found["policies"]["dadp"]
        costs = (policy["expected"], policy["expected"] + (policy["expected_ci95"] or 0.0))
        gaps = (f"{100 * (1 - bound / cost):.2f}" for cost in costs)
        row(label, f"{bound:,.0f}", f"{costs[0]:,.0f}", *gaps, f"{run.seconds:.1f}")
        seconds.append(run.seconds)
    print(f"The second takes {seconds[1] / seconds[0]:.2f} times as long as the first.")


if __name__ == "__main__":
    main()
