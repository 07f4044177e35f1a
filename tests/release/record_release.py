"""Wrote surface.json and the samples under tests/stored, when run by the first release's Python.

It is kept to show where they came from. It leaves alone whatever exists: a stored sample never changes.
"""

import gzip
import json
import pickle
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import gymnasium
import numpy as np
from as_a_user import STORED, command, console, play, play_on, printed_json, wait_for
from release_surface import COMMITMENT, DISPATCH, FIRST_PARTS, TREE

import ucsim


def write_case(document, file):
    file.parent.mkdir(exist_ok=True)
    file.write_text(json.dumps(document))
    return file


def plan_on_a_network(folder):
    """The lines are too weak for the first hours' load, so the plan pays for a shortage."""
    case = json.loads(TREE.read_text()) | {"name": "weak-lines"}
    for unit, bus in zip(case["thermal_generators"].values(), "AABB", strict=True):
        unit["bus"] = bus
    lines = {a + b: {"from_bus": a, "to_bus": b, "reactance": 0.1, "limit": 45} for a, b in ("AB", "BC", "AC")}
    case["network"] = {"buses": {"A": {"load": 1}, "B": {"load": 1}, "C": {"load": 3}}, "lines": lines}
    printed_json("plan", write_case(case, Path("network.json")), "--workers", 0, "--out", folder)
    (folder / "report.html").unlink()


def one_bus_runs_of_a_network(folder):
    """The first release simulated a case with a network on one bus."""
    case = json.loads((STORED / "plan-1/case.json").read_text())
    for line in case["network"]["lines"].values():
        line["limit"] = 60
    file = write_case(case, folder / "network.json")
    policies = ("--policy", "dadp", "--policy", "priority-list", "--episodes", 2, "--workers", 0)
    printed_json("evaluate", file, *policies, "--out", folder / "run", "--trajectories", folder / "trajectories.jsonl")
    drill = write_case({"name": "Short", "hours": 3, "seed": 1}, folder / "drill.json")
    with console(file, "--drill", drill, "--data", folder / "attempts", "--cache", folder / "cache") as client:
        key = client.post("/api/attempts", json={"case": 0, "drill": 0}).json()["id"]
        wait_for(client, key, "board")
        for period in range(3):
            client.post(f"/api/attempts/{key}/advance", json={"period": period, "request": "1111"})
        write_case(wait_for(client, key, "debrief")["debrief"]["scores"], folder / "scores.json")
    for unwanted in [*folder.glob("run/*.html"), *folder.glob("run/*.csv"), *folder.rglob(".*lock")]:
        unwanted.unlink()


def schedules_with_plants(folder):
    """The case has a record of every kind but a network."""
    case = ucsim.load_case("hydro", hours=6).model_dump(mode="json", exclude_none=True)
    case |= ucsim.load_case("storage-outages", hours=6).model_dump(
        mode="json", exclude_none=True, include={"storage", "thermal_generators"}
    )
    case["renewable_generators"] = {"wind": {"power_output_minimum": [0] * 6, "power_output_maximum": [40] * 6}}
    file = write_case(case, folder / "case.json")
    episodes = ("--policy", "priority-list", "--episodes", 2, "--trajectories", folder / "trajectories.jsonl")
    printed_json("evaluate", file, "--workers", 0, *episodes)
    case["thermal_generators"]["G3"]["period_limits"] = {"maximum": [120] * 6}
    planned = write_case(case, folder / "planned-case.json")
    (folder / "plan.json").write_text(json.dumps(printed_json("plan", planned, "--method", "milp", "--workers", 0)))


def drill_of_the_attempt(file):
    (attempt,) = STORED.glob("attempts-1/*/attempt.json")
    file.write_text(json.dumps(json.loads(attempt.read_text())["drill"]))


def console_cache(folder):
    attempts = shutil.copytree(STORED / "attempts-1", "attempts")
    with console("storage-outages", "--data", attempts, "--cache", folder) as client:
        key = client.get("/api/lobby").json()["attempts"][0]["id"]
        wait_for(client, key, "board")
        for period in (2, 3):
            client.post(f"/api/attempts/{key}/advance", json={"period": period, "request": "1" * 10})
        debrief = wait_for(client, key, "debrief")["debrief"]
    (STORED / "attempts-1-debrief.json").write_text(json.dumps(debrief))


def leaderboard_cache(file):
    """Only the names of its files. They are large, and of the same format as the console's."""
    suite = ("ten-unit", "storage-outages", "fleet30", "fleet100", "fleet1000")
    names = {case: f"{printed_json('check', case)['case'][:24]}-commitment.npz" for case in suite}
    file.write_text(json.dumps(names, indent=1))


def pickles(folder):
    folder.mkdir()
    plants = ucsim.load_case(STORED / "plants-1/case.json")
    battery = ucsim.load_case(next(STORED.glob("attempts-1/*/case.json")))
    day = ucsim.load_case("storage-outages", hours=6)
    training = ucsim.train(day, control="commitment", workers=0)
    envs = {
        "commitment": gymnasium.make(COMMITMENT, case=plants, reward_scale="auto", render_mode="ansi"),
        "dispatch": gymnasium.make(DISPATCH, case=plants, reward_scale="auto"),
        "vector": gymnasium.make_vec(COMMITMENT, 2, case=plants, reward_scale="auto"),
        "shaped": ucsim.ShapedReward(gymnasium.make(COMMITMENT, case=day, reward_scale="auto"), training, 0.9),
    }
    for env in envs.values():
        env.reset(seed=7)
        play(env, 2, seed=1)
    cases = {name: ucsim.load_case(STORED / name) for name in ("plan-1/case.json", "plants-1/planned-case.json")}
    others = {"cases": cases, "training": (day, training), "unused": gymnasium.make(COMMITMENT, case=battery)}
    for name, thing in (envs | others).items():
        (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(thing), mtime=0))
    played = ucsim.evaluate(day, "dadp", episodes=2, control="commitment", trained=training, workers=0)
    expected = {name: play_on(env) for name, env in envs.items()}
    np.savez_compressed(folder / "expected.npz", training=played.policies["dadp"].costs, **expected)
    specs = {name: json.loads(gymnasium.spec(name).to_json()) for name in (COMMITMENT, DISPATCH)}
    (folder / "specs.json").write_text(json.dumps(specs))


def surface(file, parts=FIRST_PARTS):
    lines = [
        f" {json.dumps(part)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in describe(Path.cwd()).items())
        + "\n }"
        for part, describe in parts.items()
    ]
    file.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(writers):
    for path, write in writers.items():
        if not path.exists():
            with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
                write(path)
            print("wrote", path.name, flush=True)
    for lock in STORED.rglob("*.lock"):
        lock.unlink()


if __name__ == "__main__":
    assert command("--version")[1].strip() == "ucsim 0.1.0"
    record(
        {
            STORED / "plan-1": plan_on_a_network,
            STORED / "one-bus-1": one_bus_runs_of_a_network,
            STORED / "plants-1": schedules_with_plants,
            STORED / "pickles-1": pickles,
            STORED / "attempts-1-drill.json": drill_of_the_attempt,
            STORED / "cache-1": console_cache,
            Path(__file__).with_name("surface.json"): surface,
            STORED / "leaderboard-cache-1.json": leaderboard_cache,
        }
    )
