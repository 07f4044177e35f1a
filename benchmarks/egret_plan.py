"""Egret's tight formulation on HiGHS, as a process of its own: egret_plan.py CASE GAP.

It needs `gridx-egret` and `highspy`, and nothing of ucsim.
"""

import json
import sys

from egret.models.unit_commitment import create_tight_unit_commitment_model
from egret.parsers.pglib_uc_parser import create_ModelData
from pyomo.contrib.appsi.solvers import Highs

if __name__ == "__main__":
    solver = Highs()
    solver.config.mip_gap = float(sys.argv[2])
    result = solver.solve(create_tight_unit_commitment_model(create_ModelData(sys.argv[1])))
    print(json.dumps({"cost": result.best_feasible_objective, "lower_bound": result.best_objective_bound}))
