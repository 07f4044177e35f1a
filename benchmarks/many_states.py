"""A week with 17 demand states and a matrix for each hour, as a fit of wind gives."""

import json
from pathlib import Path

import numpy as np
from scipy.stats import norm

STATES, RAREST_MOVE = 17, 1e-3


def with_many_states(week: Path) -> str:
    """The case's JSON, with levels from 85 to 115% of its demand. The error persists more by night than by day."""
    case = json.loads(week.read_text())
    errors = np.linspace(-3, 3, STATES)  # in standard deviations of 5%
    borders = np.concatenate([[-np.inf], (errors[1:] + errors[:-1]) / 2, [np.inf]])
    persistence = 0.92 + 0.04 * np.cos(2 * np.pi * np.arange(case["time_periods"]) / 24)[:, None, None]
    transition = np.diff(norm.cdf(borders, persistence * errors[:, None], np.sqrt(1 - persistence**2)))
    transition[transition < RAREST_MOVE] = 0.0
    case["demand_chain"] = {
        "levels": np.outer(case["demand"], 1 + 0.05 * errors).tolist(),
        "transition": (transition / transition.sum(axis=2, keepdims=True)).tolist(),
        "initial_state": STATES // 2,
    }
    return json.dumps(case)
