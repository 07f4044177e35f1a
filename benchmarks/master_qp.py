"""DAQP, PIQP and HiGHS on the master problems of a real bundle run. It needs `piqp`."""

import time
from typing import Any
from unittest.mock import patch

import daqp
import numpy as np
import piqp
from common import header, row
from scipy import sparse

import ucsim
from ucsim.solvers.highs import Highs, Model


def by_daqp(hessian: Any, linear: Any, rows: Any, high: Any, low: Any, sense: Any) -> Any:
    return daqp.solve(hessian, linear, rows, high, low, sense.copy(), primal_tol=1e-11)[0]


def box(bounds: Any, count: int, size: int, otherwise: float) -> Any:
    return np.append(bounds[:count], np.full(size - count, otherwise))


def by_piqp(hessian: Any, linear: Any, rows: Any, high: Any, low: Any, _: Any) -> Any:
    solver = piqp.DenseSolver()
    boxed = len(high) - len(rows)
    limits = {"x_l": box(low, boxed, len(linear), -np.inf), "x_u": box(high, boxed, len(linear), np.inf)}
    solver.setup(np.asfortranarray(hessian), linear, G=np.asfortranarray(rows), h_u=high[boxed:], **limits)
    solver.solve()
    return solver.result.x


def by_highs(hessian: Any, linear: Any, rows: Any, high: Any, low: Any, _: Any) -> Any:
    size, boxed = len(linear), len(high) - len(rows)
    columns = (box(low, boxed, size, -np.inf), box(high, boxed, size, np.inf), linear, np.zeros(size, bool))
    solver = Highs(Model(*columns, sparse.csr_array(rows), low[boxed:], high[boxed:], 0.0))._solver
    index = np.arange(size + 1, dtype=np.int32)
    solver.passHessian(size, size, 1, index, index[:-1], hessian.diagonal().copy())
    solver.setOptionValue("time_limit", 1.0)
    solver.run()
    return np.array(solver.getSolution().col_value)


def main() -> None:
    with patch("daqp.solve", wraps=daqp.solve) as spy:
        ucsim.plan("pglib:ferc/2015-01-01_lw", gap=0.001)
    problems = [call.args for call in spy.call_args_list]
    reference = [by_daqp(*problem) for problem in problems]
    header("solver", f"ms a master problem (of {len(problems)})", "same step as DAQP, to 1%")
    for name, solve in (("DAQP", by_daqp), ("PIQP", by_piqp), ("HiGHS", by_highs)):
        started = time.perf_counter()
        points = [solve(*problem) for problem in problems]
        seconds = time.perf_counter() - started
        same = sum(np.linalg.norm(a - b) <= 0.01 * np.linalg.norm(b) for a, b in zip(points, reference, strict=True))
        row(name, f"{1e3 * seconds / len(problems):.1f}", same)


if __name__ == "__main__":
    main()
