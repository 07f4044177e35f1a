"""Seconds for a step of 64 copies of an environment, as JSON: env_rates.py CASE, or env_rates.py RTS_GMLC_FOLDER.

It uses the public names alone, so that any build can run it.
"""

import json
import sys
from pathlib import Path

import gymnasium
from env_speed import NAME, rate

import ucsim  # noqa: F401

COPIES = 64

if __name__ == "__main__":
    if Path(sys.argv[1]).is_dir():
        # Where a build has no vector form, Gymnasium steps single environments in turn.
        newest = max(name for name in gymnasium.registry if name.startswith("ucsim/RealDays"))
        envs = gymnasium.make_vec(newest, COPIES, source=sys.argv[1], without=sys.argv[2:])
    else:
        envs = gymnasium.make_vec(NAME, COPIES, case=sys.argv[1])
    print(json.dumps(1 / rate(lambda action: envs.step(action)[2][0], envs.reset, envs.action_space.shape)))
