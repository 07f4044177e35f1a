"""What a program can see of ucsim, as nested dicts. A later version may add keys to them, but change none."""

import argparse
import inspect
import json
import re
import shutil
from contextlib import suppress
from unittest.mock import patch

import gymnasium
import numpy as np
from as_a_user import STORED, command, console, instructor_console, printed_json, wait_for

import ucsim

TREE = STORED / "run-1/case.json"
EXAMPLES = STORED.parents[1] / "examples"
COMMITMENT, DISPATCH = "ucsim/UnitCommitment-v0", "ucsim/UnitCommitmentDispatch-v0"
REAL_DAYS = "ucsim/RealDays-v0"
RTS = STORED / "backtest-2/rts"


def arguments_of(function):
    """A keyword-only argument has no position, so others may be put before it."""
    found = {}
    for position, (name, argument) in enumerate(inspect.signature(function).parameters.items()):
        place = "keyword" if argument.kind is argument.KEYWORD_ONLY else f"{argument.kind.description} {position}"
        default = "a function" if callable(argument.default) else repr(argument.default)
        found[name] = f"{place}, required" if argument.default is argument.empty else f"{place}, default {default}"
    return {"arguments": found, "required": [name for name, text in found.items() if text.endswith("required")]}


def python(_):
    found = {}
    for name in ucsim.__all__:
        public = getattr(ucsim, name)
        if inspect.isclass(public) and issubclass(public, Exception):
            found[name] = {base.__name__: True for base in public.__mro__ if base.__module__ == "builtins"}
        else:
            found[name] = arguments_of(public.commit if name == "Policy" else public)
    return found


def environments(_):
    found = {}
    for case in ("ten-unit", "storage-outages", "hydro"):
        envs = {name: gymnasium.make(name, case=case) for name in (COMMITMENT, DISPATCH)}
        for name, env in (envs | {"vector": gymnasium.make_vec(COMMITMENT, 2, case=case)}).items():
            env.reset(seed=0)
            env.step(env.action_space.sample())
            entry = found.setdefault(name, arguments_of(type(env.unwrapped).__init__))
            entry["render modes"] = dict.fromkeys(env.metadata["render_modes"], True)
            entry["info"] = dict.fromkeys(env.step(env.action_space.sample())[4], True)
            entry[case] = {"observation": _space(env.observation_space), "action": _space(env.action_space)}
    return found


def _space(space):
    if isinstance(space, gymnasium.spaces.Dict):
        return [[key, _space(part)] for key, part in space.items()]
    limits = f" from {np.min(space.low)} to {np.max(space.high)}" if isinstance(space, gymnasium.spaces.Box) else ""
    return f"{type(space).__name__} {space.shape} {space.dtype}{limits}"


def commands(_):
    with (
        patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=LookupError) as parse,
        suppress(LookupError),
    ):
        command()
    return _parser(parse.call_args.args[0])


def _parser(parser):
    found = {"required": []}
    positionals = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            found |= {name: _parser(child) for name, child in action.choices.items()}
            continue
        names = action.option_strings or [f"argument {positionals.index(action)}"]
        kind = type(action).__name__.strip("_").removesuffix("Action")
        number = {int: " int", float: " float"}.get(action.type, "")
        usage = f"{kind}{number}, nargs {action.nargs}, const {action.const}, default {action.default}"
        for name in names:
            found[name] = {"usage": usage} | dict.fromkeys(action.choices, True) if action.choices else usage
        if action.required and action.nargs != "*":
            found["required"].append(names[0])
    return found


def keys_of(value):
    """The keys of a JSON value at every depth. A list has those of all its items."""
    if isinstance(value, dict):
        if value.keys() >= {"data", "layout"}:
            return {}  # a Plotly figure, whose keys are its styling
        return {key: keys_of(part) for key, part in value.items()}
    if isinstance(value, list):
        return {"[]": {key: part for item in value for key, part in keys_of(item).items()}}
    return {}


def _folder(folder):
    """Its files, with the columns of its tables."""
    found = {file.name: {} for file in folder.iterdir() if not file.name.startswith(".")}
    for table in folder.glob("*.csv"):
        found[table.name] = {name: {} for name in table.read_text("utf-8-sig").splitlines()[0].split(",")}
    return found


def outputs(scratch):
    evaluate = ("evaluate", TREE, "--episodes", 3, "--workers", 0, "--trained", STORED / "run-1/dadp.npz")
    plan = ("plan", TREE, "--workers", 0, "--gap", 0.2)
    history = ("--load", EXAMPLES / "load.csv", "--states", 3)
    runs = {
        "evaluate": (*evaluate, "--out", scratch / "run", "--trajectories", scratch / "episodes.jsonl"),
        "check": ("check", TREE, scratch / "episodes.jsonl"),
        "plan": (*plan, "--out", scratch / "plan"),
        "plan milp": (*plan, "--method", "milp"),
        "plan two-stage": (*plan, "--method", "two-stage", "--scenarios", 2),
        "plan stabilised": (*plan, "--stabilise"),
        "plan network": ("plan", STORED / "plan-1/case.json", "--workers", 0, "--gap", 0.2),
        "plan plants": ("plan", STORED / "plants-1/case.json", "--workers", 0, "--method", "milp", "--gap", 0.2),
        "import": ("import", EXAMPLES / "fleet.csv", *history, "--out", scratch / "imported/mine.json"),
    }
    found = {name: keys_of(printed_json(*arguments)) for name, arguments in runs.items()}
    found["trajectory"] = keys_of(json.loads((scratch / "episodes.jsonl").read_text().splitlines()[0]))
    return found | {f"{name} folder": _folder(scratch / name) for name in ("run", "plan", "imported")}


def routes(scratch):
    cache = shutil.copytree(STORED / "cache-1", scratch / "cache")
    drill = ("--drill", STORED / "attempts-1-drill.json")
    with console("storage-outages", *drill, "--data", scratch / "attempts", "--cache", cache) as client:
        begun = client.post("/api/attempts", json={"case": 0, "drill": 0, "trainee": "Ada"})
        key, choice = begun.json()["id"], {"period": 0, "request": "1" * 10}
        attempt = f"/api/attempts/{key}"
        wait_for(client, key, "board")
        replies = {
            "begin": begun,
            "lobby": client.get("/api/lobby"),
            "state": client.get(attempt),
            "look": client.post(f"{attempt}/look", json=choice | {"preview": True}),
            "advance": client.post(f"{attempt}/advance", json=choice | {"count": 1}),
            "stale choice": client.post(f"{attempt}/advance", json=choice),
            "unknown attempt": client.get("/api/attempts/0"),
            "unknown drill": client.post("/api/attempts", json={"case": 0, "drill": 999}),
        }
        for period in (1, 2, 3):
            client.post(f"{attempt}/advance", json=choice | {"period": period})
        found = {name: {"status": reply.status_code, "keys": keys_of(reply.json())} for name, reply in replies.items()}
        found["debrief"] = keys_of(wait_for(client, key, "debrief"))
        return found | {page: client.get(page).headers["content-type"] for page in ("/", "/index.html")}


def later_environments(_):
    envs = {
        "real days": gymnasium.make(REAL_DAYS, source=RTS, days=1, horizon=24),
        "all-parts": gymnasium.make(COMMITMENT, case="all-parts"),
        "all-parts, dispatch": gymnasium.make(DISPATCH, case="all-parts", operates_hydro=True),
        "french": gymnasium.make(COMMITMENT, case="french"),
    }
    found = {}
    for name, env in envs.items():
        found[name] = entry = arguments_of(type(env.unwrapped).__init__)
        entry["reset info"] = dict.fromkeys(env.reset(seed=0)[1], True)
        env.step(env.action_space.sample())
        entry["info"] = dict.fromkeys(env.step(env.action_space.sample())[4], True)
        entry |= {"observation": _space(env.observation_space), "action": _space(env.action_space)}
    return found


def later_outputs(scratch):
    scratch = scratch / "later"
    run = STORED / "run-2"
    evaluate = ("evaluate", run / "case.json", "--policy", "dadp", "--trained", run / "dadp.npz", "--episodes", 2)
    backtest = ("backtest", RTS, "--from", "2021-03-02", "--days", 1, "--horizon", 24, "--states", 2)
    runs = {
        "evaluate": (*evaluate, "--out", scratch / "run", "--trajectories", scratch / "episodes.jsonl"),
        "backtest": (*backtest, "--policy", "priority-list", "--out", scratch / "backtest"),
        "plan": ("plan", run / "case.json", "--gap", 0.2, "--out", scratch / "plan"),
    }
    found = {name: keys_of(printed_json(*arguments, "--workers", 0)) for name, arguments in runs.items()}
    found["trajectory"] = keys_of(json.loads((scratch / "episodes.jsonl").read_text().splitlines()[0]))
    return found | {f"{name} folder": _folder(scratch / name) for name in ("run", "backtest", "plan")}


def instructor_routes(scratch):
    scratch = scratch / "class"
    data, cache = (shutil.copytree(STORED / "class-2" / name, scratch / name) for name in ("attempts", "cache"))
    backtest = ("--backtest", STORED / "backtest-2/run")
    with instructor_console("storage-outages", *backtest, "--data", data, "--cache", cache) as client:
        draft = {"drill": {"name": "Trip", "hours": 3, "trips": [{"hour": 1, "hours": 2}]}}
        written = client.post("/api/instructor/drills", json=draft)
        attempt = client.get("/api/instructor/class").json()["attempts"][0]["id"]
        drill = f"/api/instructor/drills/{written.json()['id']}"
        replies = {
            "publish": written,
            "class": client.get("/api/instructor/class"),
            "drills": client.get("/api/instructor/drills"),
            "preview": client.post("/api/instructor/preview", json=draft),
            "real day": client.post("/api/instructor/preview", json={"backtest": 0, "day": 1, "drill": {"hours": 3}}),
            "download": client.get(drill),
            "withdraw": client.post(f"{drill}/withdraw"),
            "replay": client.post(f"/api/attempts/{attempt}/replay", json={"period": 1}),
            "no token": client.get("/api/instructor/class", params={"token": "wrong"}),
        }
        found = {name: {"status": reply.status_code, "keys": keys_of(reply.json())} for name, reply in replies.items()}
        columns = client.get("/api/instructor/class.csv").content.decode("utf-8-sig").splitlines()[0].split(",")
        return found | {"export": dict.fromkeys(columns, True), "page": client.get("/instructor").status_code}


FIRST_PARTS = {part.__name__: part for part in (python, environments, commands, outputs, routes)}
PARTS = FIRST_PARTS | {part.__name__: part for part in (later_environments, later_outputs, instructor_routes)}


def lost_results(then, now):
    """Of an evaluation. Intervals, paired differences and hindsight's cheapest schedules are worked out anew."""
    changed = differences(*({key: results[key] for key in ("bounds", "policies")} for results in (then, now)))
    return [
        line for line in changed if not re.search("(expected_ci95|paired/.*|information/(ci95|clairvoyant)):", line)
    ]


def differences(then, now, path=""):
    """Where `now` lacks or changes something of `then`. An argument may cease to be required."""
    if path.endswith("/required") and isinstance(then, list) and isinstance(now, list) and set(now) < set(then):
        return differences([name for name in then if name in now], now, path)
    if not (isinstance(then, dict) and isinstance(now, dict)):
        return [] if then == now else [f"{path}: was {then}, is {now}"]
    found = [f"{path}/{key}: is gone" for key in then if key not in now]
    return found + [line for key in then if key in now for line in differences(then[key], now[key], f"{path}/{key}")]
