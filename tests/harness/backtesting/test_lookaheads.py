"""Which lookahead `dadp` plays on real days, and what the results say of it."""

import json
from dataclasses import replace

import pytest
from advice_support import advised, at
from backtest_support import assert_valid, day, history_table, run, skip_perfect_information, write_tables
from efforts import BRIEF

import ucsim
from ucsim.policies.dadp.tree.tree_planner import TreePlanner

FLEET = """name,min_mw,max_mw,marginal_cost,start_cost,min_up_h
Coal,100,300,20,4000,6
Gas,50,200,35,1500,3
Peaker,10,400,80,0,1
"""


@pytest.fixture
def tables(tmp_path):
    return write_tables(tmp_path, history_table(), FLEET)


@pytest.fixture
def planned(monkeypatch):
    plans, plan = [], TreePlanner.plan
    monkeypatch.setattr(TreePlanner, "plan", lambda *given: plans.append(plan(*given)) or plans[-1])
    return plans


@pytest.mark.parametrize(
    ("level", "control", "reason"), [(1, "full", ""), (0, "full", "effort is 0"), (1, "commitment", "full control")]
)
def test_a_backtest_names_its_lookahead(tables, planned, level, control, reason):
    result = run(tables, 4, 1, "dadp", replace(BRIEF, level=level), control=control)
    assert_valid(result)
    assert (result.settings["dadp_lookahead"], len(planned)) == (("one-step", 0) if reason else ("tree", 24))
    assert [reason in note for note in result.notes if "one step ahead" in note] == [True] * bool(reason)


def test_days_that_looked_one_step_ahead_are_not_put_down_to_the_tree(tables, tmp_path, monkeypatch):
    skip_perfect_information(monkeypatch)
    run(tables, 4, 2, "dadp", out=tmp_path / "out")
    (journal,) = (tmp_path / "out/journal").glob("days*")
    first, second = map(json.loads, journal.read_text("utf-8").splitlines())
    del first["is_by_tree"]
    journal.write_text(f"{json.dumps(first | {'policy_version': 2})}\n{json.dumps(second)}\n", "utf-8")
    result = run(tables, 4, 2, "dadp", out=tmp_path / "out")
    assert result.settings["dadp_lookahead"] == "one-step and tree" and "played 1 of these 2 days" in result.notes[-1]
    with pytest.raises(ucsim.InputError, match="effort"):
        run(tables, 4, 2, "dadp", replace(BRIEF, level=0), out=tmp_path / "out")


def test_the_orders_that_are_due_are_the_trees(tables, planned):
    advice = advised(tables[0], at=at(5, 14), history=tables[1], futures=2, hours=6)
    assert list(advice.commitment.values())[:2] == planned[0].request[:2].tolist()
    assert "come from dadp's search on a tree" in " ".join(advice.notes)


@pytest.mark.parametrize("span", [("backtest", "--days", 1, "--from"), ("advise", "--at")])
def test_an_effort_out_of_range_is_refused(cli, tables, span):
    when = day(4) if span[0] == "backtest" else at(4, 1)
    code, _, err = cli(span[0], tables[0], "--load", tables[1]["load"], *span[1:], when, "--effort", 4)
    assert code == 2 and "effort must be from 0 to 3" in err
