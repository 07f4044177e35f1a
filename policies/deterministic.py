"""The policy `deterministic`: one plan for expected demand with a reserve margin, followed to the end."""

from collections.abc import Sequence
from functools import partial

from ucsim.agents.planners.day_ahead import best_commitment, plan_by_bundle, quick_settings
from ucsim.agents.pool import Pool, run_all
from ucsim.model.arrays import Bools
from ucsim.model.case import Case
from ucsim.policies.following import Follower, Forecaster
from ucsim.policies.protocol import Control, Recipe
from ucsim.solvers.deadline import Deadline


class Deterministic(Follower):
    def __init__(self, case: Case, on: Bools, control: Control) -> None:
        super().__init__(case, control)
        self.follow(0, on)


def planned_commitment(case: Case, margin: float) -> Bools:
    forecaster = Forecaster(case, margin)
    problem = forecaster.problem(
        0, forecaster.demand.initial_state, forecaster.whole.fleet.initial, case.time_periods
    )
    return best_commitment(plan_by_bundle(problem, quick_settings(problem, 0.003), Deadline()))


def deterministic_recipes(case: Case, control: Control, pool: Pool, margins: Sequence[float]) -> list[Recipe]:
    plans = run_all(pool, [partial(planned_commitment, case, margin) for margin in margins])
    return [partial(Deterministic, on=on, control=control) for on in plans]
