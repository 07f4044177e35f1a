"""A backtest's baselines order the starts that the next day's first hours need."""

import numpy as np
import pandas as pd
import pytest
from backtest_support import run, skip_perfect_information, skip_tuning, write_tables
from made_up_rts import FIRST_DAY

FLEET = """name,min_mw,max_mw,marginal_cost,startup_cost,notice_h
Base,0,100,10,0,0
Slow,20,100,40,100,4
"""


@pytest.mark.parametrize("horizon", [24, 48])
@pytest.mark.parametrize("name", ["priority-list", "rolling"])
def test_a_peak_just_after_midnight_is_covered(name, horizon, tmp_path, monkeypatch):
    skip_tuning(monkeypatch)
    skip_perfect_information(monkeypatch)
    load = np.tile([80.0, 150, *[80] * 22], 4)
    hours = pd.date_range(FIRST_DAY, periods=len(load), freq="h", name="time")
    source = write_tables(tmp_path, pd.DataFrame({"load": load, "load forecast": load}, hours), FLEET)
    backtest = run(source, 2, 2, [name], horizon=horizon, without=())
    assert backtest.schedule(name)["units"]["Slow"]["on"][24:] == [0, 1, *[0] * 22]
