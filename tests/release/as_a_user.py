"""ucsim driven from outside, with no internal import, so that each release and today's code all run this."""

import io
import json
import re
import time
from contextlib import redirect_stderr, redirect_stdout
from importlib.metadata import entry_points
from pathlib import Path
from unittest.mock import patch

import numpy as np
from fastapi.testclient import TestClient

STORED = Path(__file__).parents[1] / "stored"


def command(*arguments):
    """The exit code and stdout of the installed `ucsim` command, run in this process."""
    main = entry_points(group="console_scripts")["ucsim"].load()
    with redirect_stdout(io.StringIO()) as stdout:
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
    return code, stdout.getvalue()


def printed_json(*arguments):
    code, stdout = command(*arguments, "--json")
    assert code == 0
    return json.loads(stdout)


def _served(*arguments):
    """A client of the application that `ucsim console` would serve, and all that the command printed."""
    with patch("uvicorn.Server.run", autospec=True) as serve, redirect_stderr(io.StringIO()) as stderr:
        code, stdout = command("console", "--port", 0, *arguments)
    assert code == 0, stderr.getvalue()
    return TestClient(serve.call_args.args[0].config.app, base_url="http://127.0.0.1"), stdout + stderr.getvalue()


def console(*arguments):
    return _served(*arguments)[0]


def instructor_console(*arguments):
    """A client that holds the instructor's token."""
    client, printed = _served(*arguments)
    client.headers["Authorization"] = "Bearer " + re.search(r"token=([\w-]+)", printed)[1]
    return client


def wait_for(client, attempt, part):
    """The attempt's state, once it has a board or a debrief."""
    deadline = time.monotonic() + 240
    while part not in (state := client.get(f"/api/attempts/{attempt}").raise_for_status().json()):
        assert time.monotonic() < deadline, f"no {part} came"
        time.sleep(0.05)
    return state


def play(env, steps, seed=0):
    """For each step of seeded random actions: the observation, the reward and whether the episode ended."""
    generator, rows = np.random.default_rng(seed), []

    def action(space):
        if hasattr(space, "keys"):
            return {key: action(space[key]) for key in ("commit", "output", "storage", "hydro") if key in space.spaces}
        shares = generator.random(space.shape)
        return shares.astype(np.float32) if space.dtype == np.float32 else shares < 0.7

    for _ in range(steps):
        observation, reward, is_over, _, _ = env.step(action(env.action_space))
        rows.append(np.concatenate([np.ravel(part) for part in (observation, reward, is_over)]))
    return np.array(rows)


def play_on(env):
    """Finish a six-hour episode that is two steps old, then begin the next from the environment's own generator."""
    rest = play(env, 4)
    env.reset()
    return np.vstack([rest, play(env, 3)])
