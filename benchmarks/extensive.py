"""The two-stage problem as one MILP. The tests use it too."""

from ucsim.arrays import Floats, Ints
from ucsim.formulation.milp import FixedAgents, Formulation
from ucsim.formulation.problem import Problem
from ucsim.harness.plans.two_stage_options import TwoStageJob
from ucsim.solvers.highs import StoppingRule
from ucsim.solvers.programme import Programme, Solution


def _outputs(programme: Programme, problem: Problem, weight: float) -> Ints:
    forced = problem.fleet.forced()
    return Formulation(programme, problem, forced, FixedAgents.only({}, forced.shape), 1e-7, False, weight).outputs()


def solve_extensive(job: TwoStageJob, effort: StoppingRule, first_stage: Floats | None = None) -> Solution:
    """Given the outputs of a first stage, it finds their expected recourse cost alone."""
    stages = job.stages
    programme = Programme(job.first.scale)
    tau = stages.scenarios.recourse
    if first_stage is None:
        first = _outputs(programme, job.first, 1.0)
    else:
        first = programme.variables(first_stage.shape, first_stage, first_stage)
    for index, chance in enumerate(stages.scenarios.probability):
        second = _outputs(programme, stages.scenario(index), chance)
        programme.rows(first[:, :tau].shape, [(1.0, first[:, :tau]), (-1.0, second[:, :tau])], 0, 0)
    return programme.solve(effort)
