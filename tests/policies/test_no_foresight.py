"""No built-in policy sees the future, on a case that has every part."""

import json

import pytest
from mixed_cases import PARTS, mixed_case
from support import all_paths

import ucsim
from ucsim.model.schedule import Schedule
from ucsim.model.validator import validate
from ucsim.policies.baselines.catalogue import BASELINES


def decisions(line, period):
    """Those made before the period's state is seen, and all that is done in the period."""
    before = [unit["on"][period] for unit in line["units"].values()]
    flows = [series[period] for series in line["storage"]["battery"].values()]
    flows += [series[period] for lake in line["valleys"]["valley"]["reservoirs"].values() for series in lake.values()]
    return before, flows + [unit["mw"][period] for unit in line["units"].values()]


@pytest.mark.parametrize(("seed", "control"), [(0, "full"), (1, "commitment")])
def test_paths_that_begin_alike_get_the_same_decisions_until_they_part(tmp_path, seed, control):
    case, file, names = mixed_case(seed, periods=3, parts=PARTS), tmp_path / "runs.jsonl", ["dadp", *BASELINES]
    paths = all_paths(case)[0]
    found = ucsim.evaluate(case, names, paths=paths, control=control, trajectories=file, workers=0)
    assert (list(found.policies), found.failures) == (names, {})
    made = {}
    for line in map(json.loads, file.read_text().splitlines()):
        assert validate(case, Schedule.model_validate(line)).violations == []
        path = tuple(paths[line["episode"]])
        for t in range(case.time_periods):
            for seen, decision in enumerate(decisions(line, t), t):
                assert made.setdefault((line["policy"], t, path[:seen]), decision) == decision, (line["policy"], t)
