"""The cut-off for work that does not look at the clock. The work waits on events, so nothing here is timed."""

from threading import Event

import pytest
from support import make_case, unit

import ucsim
from ucsim.harness.plans import planning
from ucsim.planners.best_so_far import BestSoFar
from ucsim.solvers import deadline
from ucsim.solvers.deadline import Deadline, OutOfTimeError

CASE = make_case([50, 80], {"A": unit(low=10, price=10), "B": unit(low=10, price=30)})


@pytest.fixture
def stall(monkeypatch):
    """Blocks its caller until the test is over."""
    monkeypatch.setattr(deadline, "_EARLIEST_CUT_OFF", 0.0)
    is_over = Event()

    def wait(*_, **__):
        is_over.wait()
        raise OutOfTimeError

    yield wait
    is_over.set()


def test_results_and_errors_pass_through():
    assert Deadline(600).enforced(lambda: 7) == 7
    with pytest.raises(ZeroDivisionError):
        Deadline(600).enforced(lambda: 1 / 0)


def test_work_that_stalls_is_left_behind(stall):
    limit = Deadline(0.01)
    with pytest.raises(OutOfTimeError):
        limit.enforced(stall)
    assert limit.was_reached


def test_a_limit_holds_while_the_case_is_read(stall, monkeypatch):
    monkeypatch.setattr(planning, "load_case", stall)
    with pytest.raises(ucsim.NoSolutionError, match=r"no feasible schedule was found \(time limit\)"):
        ucsim.plan(CASE, time_limit=0.01)


@pytest.mark.parametrize("method", ["bundle", "milp"])
def test_a_search_that_stalls_gives_its_best_schedule(stall, monkeypatch, method):
    best, record = ucsim.plan(CASE, method), BestSoFar.record

    def record_and_stall(so_far, *arguments, **options):
        record(so_far, *arguments, **options)
        if so_far.best is not None:
            so_far.deadline.bring_forward(700)
            stall()

    monkeypatch.setattr(BestSoFar, "record", record_and_stall)
    plan = ucsim.plan(CASE, method, time_limit=600)
    assert plan.details["hurried"]
    assert plan.lower_bound <= best.cost <= plan.cost
