"""Plans on networks of 585 to 10,000 buses: how time and memory grow, whether time limits hold, and beside other tools.

Each row is a whole process. `scigrid` needs PyPSA's SciGRID example as a folder of CSV files.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from common import UCSIM, Finished, header, row, run_process
from large_grids import grid_document, grid_file

GRIDS = ("case1354_pegase", "case2000_goc", "case2383wp_k", "case4020_goc", "case6468_rte", "case10000_goc")
EGRET_SECONDS = 240
TIMED_OUT = 124  # the exit code of `timeout`
LOADS_PYPSA = "import sys, time, pypsa; started = time.perf_counter(); network = pypsa.Network(sys.argv[1])"
SOLVES = "network.optimize(solver_name='highs'); print(); print(network.objective, time.perf_counter() - started)"


def planned(case: Path, *options: object) -> tuple[dict[str, Any], Finished]:
    run = run_process([*UCSIM, "plan", str(case), *map(str, options), "--json"])
    return json.loads(run.stdout), run


def plan_row(name: str, case: Path, *options: object) -> None:
    plan, run = planned(case, *options)
    row(name, f"{plan['cost']:,.0f}", f"{100 * plan['gap']:.2f}", f"{run.seconds:.1f}", f"{run.peak_gb:.2f}")


def growth(folder: Path, _: argparse.Namespace) -> None:
    header("network, units", "cost", "gap %", "s", "GB")
    for name in GRIDS:
        plan_row(f"{name}, {len(grid_document(name)['thermal_generators']):,}", grid_file(name, folder))


def secure(folder: Path, _: argparse.Namespace) -> None:
    header("network", "cost", "gap %", "s", "GB")
    plan_row("case2000_goc, secure", grid_file("case2000_goc", folder, secure=True), "--time-limit", 180)


def limits(folder: Path, _: argparse.Namespace) -> None:
    """Each job would take longer than its limit."""
    header("job", "limit, s", "ended, s", "with")
    large, secured = grid_file("case10000_goc", folder), grid_file("case2000_goc", folder, secure=True)
    jobs = {
        "case10000_goc, cut off in its set-up": (3, large),
        "case10000_goc, with a report": (40, large, "--gap", 1e-5, "--out", folder / "run"),
        "case2000_goc, secure": (45, secured),
        "case2000_goc, secure, `space-time`": (15, secured, "--method", "space-time"),
        "case10000_goc, `milp`": (15, large, "--method", "milp"),
        "`french`, `milp`": (10, "french", "--method", "milp"),
        "`fleet100`, `two-stage`": (20, "fleet100", "--method", "two-stage", "--gap", 1e-5),
    }
    for name, (limit, *arguments) in jobs.items():
        started = time.perf_counter()
        command = [*UCSIM, "plan", *map(str, arguments), "--time-limit", str(limit), "--json"]
        done = subprocess.run(command, capture_output=True, text=True)
        seconds = time.perf_counter() - started
        row(name, limit, f"{seconds:.1f}", _outcome(done))


def _outcome(done: subprocess.CompletedProcess[str]) -> str:
    if not done.stdout:
        return done.stderr.splitlines()[-1]
    gap = json.loads(done.stdout)["gap"]
    return "a schedule, but no bound" if gap is None else f"a gap of {gap:.2%}"


def scigrid(_: Path, options: argparse.Namespace) -> None:
    header("scigrid-de", "cost", "gap %", "s", "GB")
    plan_row("ucsim", options.scigrid, "--gap", 0.001)
    run = run_process([sys.executable, "-c", f"{LOADS_PYPSA}; {SOLVES}", str(options.scigrid)])
    cost, seconds = map(float, run.stdout.splitlines()[-1].split())
    row("PyPSA", f"{cost:,.0f}", "", f"{run.seconds:.1f}, or {seconds:.1f} after its import", f"{run.peak_gb:.2f}")


def egret(folder: Path, _: argparse.Namespace) -> None:
    header("case2000_goc in Egret's format", "cost", "gap %", "s", "GB")
    file = folder / "egret.json"
    file.write_text(json.dumps(as_egret(grid_document("case2000_goc"))))
    plan_row("ucsim", file)
    command = ["timeout", str(EGRET_SECONDS), sys.executable, str(Path(__file__).with_name("peer_egret.py"))]
    started = time.perf_counter()
    done = subprocess.run([*command, "solve", str(file), "0.01"], capture_output=True, text=True)
    if done.returncode not in (0, TIMED_OUT):
        raise SystemExit(done.stderr[-2000:])
    result = ("no plan", "") if done.returncode else (f"{float(done.stdout.splitlines()[-1]):,.0f}", "at most 1")
    row("Egret", *result, f"{time.perf_counter() - started:.1f}", "")


def as_egret(case: dict[str, Any]) -> dict[str, Any]:
    """Egret has one price for shortage and surplus."""
    buses, lines = case["network"]["buses"], case["network"]["lines"]
    total = sum(bus["load"] for bus in buses.values())
    loads = {
        name: {"bus": name, "p_load": _series([mw * bus["load"] / total for mw in case["demand"]])}
        for name, bus in buses.items()
        if bus["load"]
    }
    branches = {
        name: {key: line[key] for key in ("from_bus", "to_bus", "reactance")}
        | {"branch_type": "line", "resistance": 0, "rating_long_term": line["limit"]}
        for name, line in lines.items()
    }
    system = {"time_keys": list(map(str, range(case["time_periods"]))), "time_period_length_minutes": 60}
    system |= {"baseMVA": 100, "load_mismatch_cost": case["imbalance"]["shortage"][0]["cost"]}
    return {
        "system": system | {"reference_bus": next(iter(buses)), "reference_bus_angle": 0},
        "elements": {
            "bus": {name: {"base_kv": 230} for name in buses},
            "load": loads,
            "branch": branches,
            "generator": {name: _egret_unit(unit) for name, unit in case["thermal_generators"].items()},
        },
    }


def _egret_unit(unit: dict[str, Any]) -> dict[str, Any]:
    renamed = {
        "bus": "bus",
        "p_min": "power_output_minimum",
        "p_max": "power_output_maximum",
        "ramp_up_60min": "ramp_up_limit",
        "ramp_down_60min": "ramp_down_limit",
        "startup_capacity": "ramp_startup_limit",
        "shutdown_capacity": "ramp_shutdown_limit",
        "min_up_time": "time_up_minimum",
        "min_down_time": "time_down_minimum",
        "initial_status": "time_up_t0",
        "initial_p_output": "power_output_t0",
    }
    points = [[point["mw"], point["cost"]] for point in unit["piecewise_production"]]
    return {theirs: unit[ours] for theirs, ours in renamed.items()} | {
        "generator_type": "thermal",
        "p_cost": {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": points},
        "startup_cost": [[tier["lag"], tier["cost"]] for tier in unit["startup"]],
    }


def _series(values: list[float]) -> dict[str, Any]:
    return {"data_type": "time_series", "values": values}


TABLES = {table.__name__: table for table in (growth, secure, limits, scigrid, egret)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="+", choices=TABLES)
    parser.add_argument("--scigrid", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        for table in arguments.tables:
            TABLES[table](Path(temporary), arguments)
