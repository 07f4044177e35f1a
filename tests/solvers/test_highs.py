"""Our wrapper of HiGHS."""

import numpy as np
from scipy.sparse import csr_array

from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import Highs, Model, StoppingRule


def test_one_solve_s_deadline_does_not_end_the_next():
    rng = np.random.default_rng(0)
    weights, values = rng.uniform(1, 9, (5, 25)), rng.uniform(1, 9, 25)
    limits = np.full(5, -np.inf), weights.sum(axis=1) / 2
    knapsack = Model(np.zeros(25), np.ones(25), -values, np.ones(25, bool), csr_array(weights), *limits, 0.0)
    solver = Highs(knapsack)
    solver.solve(StoppingRule(deadline=Deadline(0)))
    found, optimum = solver.solve(StoppingRule()), Highs(knapsack).solve(StoppingRule()).objective
    assert np.allclose([found.objective, found.bound], optimum)
