"""Results as tidy tables, in Python and on disk."""

import efforts
import pandas as pd
import pytest
from mixed_cases import PARTS, mixed_case
from pandas.testing import assert_frame_equal

import ucsim

CASE = mixed_case(2, periods=4, parts=PARTS)


def balance(tables, schedule):
    """By bus and period: what is given there, less what the lines take away."""
    flows = tables["flows"]
    given = tables["output"].groupby(["bus", "period"])["mw"].sum()
    for end, sign in (("from_bus", -1), ("to_bus", 1)):
        given = given.add(
            sign * flows.groupby([end, "period"])["mw"].sum().rename_axis(given.index.names), fill_value=0
        )
    missed = {(bus, t): each["shed"][t] - each["dump"][t] for bus, each in schedule["buses"].items() for t in range(4)}
    return (
        given.add(pd.Series(missed).rename_axis(given.index.names), fill_value=0).unstack().loc[list(schedule["buses"])]
    )


def test_a_plans_tables_balance_each_bus_and_are_those_on_disk(tmp_path):
    plan = ucsim.plan(CASE, workers=0)
    tables = plan.tables()
    loads = CASE.network.load_shares(4).T * CASE.demand
    assert balance(tables, plan.schedule).to_numpy() == pytest.approx(loads, abs=1e-4)
    by_unit = tables["commitment"].groupby("unit", sort=False)
    changes = by_unit["start"].sum() - by_unit["stop"].sum()
    assert (by_unit["on"].last() - changes).tolist() == [unit.unit_on_t0 for unit in CASE.units]
    assert set(tables["levels"]["kind"]) == {"storage", "reservoir"}
    assert tables["prices"].dropna().groupby("bus")["price"].agg(list).to_dict() == plan.prices["buses"]
    ucsim.write_report(plan, tmp_path)
    for name, frame in tables.items():
        assert_frame_equal(pd.read_csv(tmp_path / f"{name}.csv"), frame, check_dtype=False)


def test_an_evaluations_tables_are_those_of_its_sample(tmp_path):
    options = {"episodes": 1, "workers": 0, "trained": efforts.train(CASE, effort=0, workers=0)}
    found = efforts.evaluate(CASE, "priority-list", out=tmp_path, **options)
    loads = CASE.network.load_shares(4).T * found.sample.schedule["demand"]
    assert balance(found.tables(), found.sample.schedule).to_numpy() == pytest.approx(loads, abs=1e-4)
    with pytest.raises(ucsim.InputError, match="only if `evaluate` is given `out`"):
        efforts.evaluate(CASE, "priority-list", **options).tables()


def test_a_backtests_tables(saved):
    rows = [f"2024-03-01 {hour:02}:00,{100 + hour},95" for hour in range(24)]
    history = {"load": saved("\n".join(["time,load,forecast", *rows]), "load.csv"), "marginal_costs": {"Gas": 50}}
    fleet = saved("name,max_mw,marginal_cost\nGas,150,", "fleet.csv")
    found = ucsim.backtest(fleet, "2024-03-01", 1, "priority-list", history=history, workers=0)
    assert found.tables()["output"]["mw"].tolist() == pytest.approx(list(range(100, 124)))
    with pytest.raises(ucsim.InputError, match="must be one of"):
        found.tables("dadp")
