"""Playing a baseline through one episode, and reading what it did."""

import numpy as np
import pytest

from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.policies.baselines.catalogue import BASELINES
from ucsim.policies.baselines.plan_following import ActivePlan, PlanFollower
from ucsim.policies.effort import DEFAULT_EFFORT
from ucsim.policies.episode import run_episode
from ucsim.sim.simulator import Simulator

CONTROLS = pytest.mark.parametrize("control", ["full", "commitment"])
SETTINGS = {
    "priority-list": {"margin": 0, "lead": 0, "hold": 0},
    "deterministic": {"margin": 0, "top_up": 1},
    "day-ahead": {"margin": 0},
    "two-stage": {"margin": 0, "top_up": 1},
    "rolling": {"margin": 0, "reserve": 1},
}
"""With these, `day-ahead` follows its plan blindly."""


def play(case, policy, events, control="full"):
    episode = run_episode(Simulator(case), policy, events, control, keep_trajectory=True)
    if events.demand is None:
        violations = validate(case, Schedule.model_validate(episode.schedule(case))).violations
        assert violations == [], violations
    return episode


def statuses(episode):
    return ["".join(str(int(on)) for on in row) for row in episode.trajectory.on]


def following(case, plan, reaction, control="full", flows=None):
    policy, on = PlanFollower(case, control, reaction), np.array([[bit == "1" for bit in row] for row in plan])
    flows = np.zeros((0, case.time_periods)) if flows is None else flows
    policy.follow(ActivePlan(0, on, flows, np.zeros(case.time_periods)))
    return policy


def baseline(name, case, settings, control, effort=DEFAULT_EFFORT):
    return BASELINES[name].build(case, settings=settings, control=control, effort=effort)
