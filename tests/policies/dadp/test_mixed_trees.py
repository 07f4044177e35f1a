"""On tiny cases that mix the parts, DADP's bound and its policy bracket the optimum of a MILP over the whole tree."""

import pytest
from brackets import bracket
from mixed_cases import PARTS, mixed_case


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_and_the_policy_bracket_the_optimum(seed):
    bracket(mixed_case(seed, parts=PARTS if seed < 2 else None))
