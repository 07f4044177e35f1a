"""A plan's MILP as a file, which HiGHS reads back and solves to the reference's optimum."""

import highspy
import numpy as np
import pytest
from random_grids import random_grid
from reference_milp import optimum
from support import certain, seeds, unit
from system_keys import KINDS, with_keys

import ucsim
from ucsim.harness.plans.milp_file import write_milp


def solved(path):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("mip_rel_gap", 1e-8)
    solver.readModel(str(path))
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return np.inf, {}
    return solver.getObjectiveValue(), dict(zip(solver.getLp().col_names_, solver.getSolution().col_value, strict=True))


@pytest.mark.parametrize("suffix", ["mps", "lp"])
@pytest.mark.parametrize("seed", seeds(4, 18))
def test_its_optimum_is_the_references(tmp_path, seed, suffix):
    case = with_keys(ucsim.Case.model_validate(random_grid(seed, seed % 3, False)), seed, *list(KINDS)[: seed % 6])
    write_milp(case, tmp_path / f"plan.{suffix}", 0)
    assert solved(tmp_path / f"plan.{suffix}")[0] == pytest.approx(optimum(case), rel=1e-5)


def test_the_command_names_the_units_columns(cli, saved, tmp_path):
    case = certain([50, 120], {"Süd 1": unit(10, output=50), "Süd/1": unit(10, price=30)})
    assert cli("plan", saved(case.model_dump(mode="json")), "--milp-file", tmp_path / "plan.lp")[0] == 0
    cost, values = solved(tmp_path / "plan.lp")
    assert [cost, values["on_1_S_d_1_0"], values["start_1_S_d_1_1"], values["mw_1_S_d_1_1"]] == [2100, 0, 1, 20]


@pytest.mark.parametrize(
    ("name", "method", "words"),
    [("plan.txt", None, "must end in .mps or .lp"), ("plan.lp", "two-stage", "holds one stage")],
)
def test_what_cannot_be_written_is_refused(tmp_path, name, method, words):
    with pytest.raises(ucsim.InputError, match=words):
        ucsim.plan("three-bus", method, milp_file=tmp_path / name)
    assert not list(tmp_path.iterdir())
