"""Wrote surface-2.json and more samples under tests/stored, when run by the second release's Python (07e06af).

It is kept to show where they came from. It leaves alone whatever exists: a stored sample never changes.
"""

import gzip
import json
import pickle
import shutil
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
from as_a_user import STORED, instructor_console, play, play_on, printed_json, wait_for
from made_up_rts import write_rts
from record_release import record, surface, write_case
from release_surface import COMMITMENT, DISPATCH, PARTS, REAL_DAYS, RTS

import ucsim

BACKTEST = "--from 2021-03-02 --days 3 --horizon 24 --states 2 --policy dadp --policy priority-list --workers 0"


def without_reports(folder):
    """They follow from the rest, and are large."""
    for file in [*folder.glob("*.html"), *folder.glob("*.csv")]:
        file.unlink()


def backtest(folder):
    """It has a network, notice, reserve, a battery, and units that fail about once a day."""
    write_rts(folder / "rts", 4)
    units = pd.read_csv(folder / "rts/SourceData/gen.csv", keep_default_na=False)
    units.loc[units["MTTF Hr"] > 0, ["MTTF Hr", "MTTR Hr"]] = 30, 6
    units.to_csv(folder / "rts/SourceData/gen.csv", index=False)
    shutil.copytree(folder / "rts", "rts")
    printed_json("backtest", "rts", *BACKTEST.split(), "--out", folder / "run")
    without_reports(folder / "run")


def evaluation(folder):
    arguments = ("all-parts", "--hours", 6, "--episodes", 4, "--workers", 0)
    printed_json("evaluate", *arguments, "--out", folder, "--trajectories", "episodes.jsonl")
    without_reports(folder)
    (STORED / "run-2-episode.jsonl").write_text(Path("episodes.jsonl").read_text().splitlines(keepends=True)[0])


def ruled_case():
    """Four of the French-style fleet's units, with their operating rules, and a valley with flow limits."""
    case = ucsim.load_case("french", hours=3, states=3).model_dump(mode="json", exclude_none=True)
    units = list(case["thermal_generators"].items())
    case["thermal_generators"] = dict(units[:2] + units[53:55])
    case["hydro_valleys"] = dict(list(case["hydro_valleys"].items())[:1])
    share = 0.7 * sum(unit["power_output_maximum"] for unit in case["thermal_generators"].values())
    share /= max(case["demand"])
    case["demand"] = [round(share * mw, 1) for mw in case["demand"]]
    case["demand_chain"]["levels"] = (share * np.array(case["demand_chain"]["levels"])).round(1).tolist()
    return {key: value for key, value in case.items() if key != "reserves"}


def plan_under_rules(folder):
    printed_json("plan", write_case(ruled_case(), Path("ruled.json")), "--workers", 0, "--out", folder)
    (folder / "report.html").unlink()


def class_with_written_drills(folder):
    """A written drill, a real day, a withdrawn drill, a finished attempt with its debrief, and a replay of that."""
    places = ("--data", folder / "attempts", "--cache", folder / "cache")
    with instructor_console("storage-outages", "--backtest", STORED / "backtest-2/run", *places) as client:
        trip = {"name": "Trip and surge", "hours": 3, "trips": [{"hour": 1, "hours": 2}]}
        trip["demand_changes"] = [{"hour": 1, "hours": 1, "mw": 60}]
        drafts = [{"drill": trip}, {"backtest": 0, "day": 1, "drill": {"hours": 3}}, {"drill": {"name": "Withdrawn"}}]
        keys = [client.post("/api/instructor/drills", json=draft).json()["id"] for draft in drafts]
        client.post(f"/api/instructor/drills/{keys[2]}/withdraw").raise_for_status()
        last = len(client.get("/api/lobby").json()["cases"][0]["drills"]) - 1
        key = client.post("/api/attempts", json={"case": 0, "drill": last, "trainee": "A"}).json()["id"]
        wait_for(client, key, "board")
        for period in range(3):
            client.post(f"/api/attempts/{key}/advance", json={"period": period, "request": "1" * 10})
        wait_for(client, key, "debrief")
        client.post(f"/api/attempts/{key}/replay", json={"period": 1}).raise_for_status()
        write_case(client.get("/api/instructor/class").json(), folder / "class.json")


def pickles(folder):
    folder.mkdir()
    shutil.copytree(RTS, "rts")
    parts, ruled = (ucsim.load_case(STORED / name / "case.json") for name in ("run-2", "plan-2"))
    lumpy = ucsim.load_case(STORED / "trained-3/case.json")
    training = ucsim.train(parts, control="commitment", workers=0)
    envs = {
        "commitment": gymnasium.make(COMMITMENT, case=parts, reward_scale="auto"),
        "dispatch": gymnasium.make(DISPATCH, case=parts, reward_scale="auto", operates_hydro=True),
        "vector": gymnasium.make_vec(COMMITMENT, 2, case=parts, reward_scale="auto"),
        "ruled": gymnasium.make(COMMITMENT, case=ruled, reward_scale="auto"),
        "shaped": ucsim.ShapedReward(gymnasium.make(COMMITMENT, case=parts, reward_scale="auto"), training, 0.9),
        "real-days": gymnasium.make(REAL_DAYS, source="rts", days=1, horizon=24, reward_scale="auto"),
    }
    for env in envs.values():
        env.reset(seed=7)
        play(env, 2, seed=1)
    results = {
        "evaluation": ucsim.evaluate(parts, episodes=2, control="commitment", trained=training, workers=0),
        "backtest": ucsim.backtest("rts", "2021-03-02", 1, "priority-list", horizon=24, states=2, workers=0),
        "plan": ucsim.plan(ruled, workers=0),
    }
    trainings = [(parts, training), (lumpy, ucsim.train(lumpy, file=STORED / "trained-3/dadp.npz"))]
    for name, thing in (envs | results | {"trainings": trainings}).items():
        (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(thing), mtime=0))
    np.savez_compressed(folder / "expected.npz", **{name: play_on(env) for name, env in envs.items()})
    (folder / "results.json").write_text(json.dumps({name: result.to_dict() for name, result in results.items()}))


if __name__ == "__main__":
    record(
        {
            STORED / "backtest-2": backtest,
            STORED / "run-2": evaluation,
            STORED / "plan-2": plan_under_rules,
            STORED / "class-2": class_with_written_drills,
            STORED / "pickles-2": pickles,
            Path(__file__).with_name("surface-2.json"): partial(surface, parts=PARTS),
        }
    )
