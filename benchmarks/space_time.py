"""Space-time against spatial decomposition on 200 units, and plans on the RTS-GMLC network."""

import argparse
import csv
from itertools import product
from pathlib import Path

from common import header, row
from large_cases import two_days

import ucsim
from ucsim.agents.scheduling.agent_group import agents_of
from ucsim.formulation.problem import Problem
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.planners.duals.space_time import SpaceTime
from ucsim.planners.duals.spatial import SpatialDual, first_prices
from ucsim.solvers.deadline import Deadline


def compare_duals() -> None:
    problem = Problem.of(two_days(200))
    optimum = 0.0
    header("dual", "multipliers", "value", "calls to 0.1%", "calls", "s")
    for name, extension, count in (("spatial", None, 48), ("space-time", SpaceTime(problem), 200 * 48)):
        deadline = Deadline()
        dual = SpatialDual(problem, agents_of(problem), first_prices(problem), extension)
        values = [state.bound for state in dual.solve(1e-5, 300, deadline)]
        optimum = optimum or values[-1]
        near = next((call for call, value in enumerate(values, 1) if value >= 0.999 * optimum), "never")
        row(name, count, f"{values[-1]:,.0f}", near, len(values), f"{deadline.elapsed:.1f}")


def rts_network(folder: Path, secure: bool) -> ucsim.Case:
    """A PGLib-UC day on the published network. A unit's name starts with its bus."""
    document = ucsim.load_case("pglib:rts_gmlc/2020-07-06").model_dump(exclude_defaults=True)
    for kind in ("thermal_generators", "renewable_generators"):
        for name, unit in document[kind].items():
            unit["bus"] = name.split("_")[0]
    buses, branches = (csv.DictReader((folder / name).read_text().splitlines()) for name in ("bus.csv", "branch.csv"))
    columns = {
        "from_bus": "From Bus",
        "to_bus": "To Bus",
        "reactance": "X",
        "limit": "Cont Rating",
        "emergency_limit": "STE Rating",
    }
    network = {
        "buses": {bus["Bus ID"]: {"load": bus["MW Load"]} for bus in buses},
        "lines": {line["UID"]: {key: line[column] for key, column in columns.items()} for line in branches},
        "secure": secure,
    }
    return ucsim.Case.model_validate(document | {"network": network})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rts", type=Path, nargs="?", help="a folder with RTS-GMLC's bus.csv and branch.csv")
    options = parser.parse_args()
    compare_duals()
    if not options.rts:
        return
    print()
    header("RTS-GMLC network", "method", "cost", "bound", "gap %", "widest price spread", "oracle calls", "s")
    for secure, method in product((False, True), ("bundle", "space-time")):
        plan = ucsim.plan(rts_network(options.rts, secure), method, time_limit=120)
        if violations := validate(plan.case, Schedule.model_validate(plan.to_dict())).violations:
            raise SystemExit(violations[0])
        spread = max(max(now) - min(now) for now in zip(*plan.prices["buses"].values(), strict=True))
        figures = (f"{plan.cost:,.0f}", f"{plan.lower_bound:,.0f}", f"{100 * plan.gap:.2f}", f"{spread:.1f}")
        row(
            "secure" if secure else "intact",
            method,
            *figures,
            plan.details["oracle_calls"],
            f"{plan.details['seconds']:.0f}",
        )


if __name__ == "__main__":
    main()
