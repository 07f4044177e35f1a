"""Small sources for backtests, and ways to run them quickly."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from efforts import BRIEF
from made_up_rts import FIRST_DAY, made_up_series, write_rts

import ucsim
from ucsim.harness.backtesting.backtest import run_backtest
from ucsim.harness.backtesting.request import checked_backtest
from ucsim.harness.request import BUILT_IN
from ucsim.model.progress import silent
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.scenarios.real_options import SpanOptions
from ucsim.workers.opening import may_leave_machine

PERFECT = "perfect-information"
POLICIES = [name for name in BUILT_IN if name != PERFECT]
UNSIMULATED = ("network", "notice", "reserve")
FLEET = """name,min_mw,max_mw,marginal_cost,no_load_cost,startup_cost,min_up_h,min_down_h
Coal,100,300,20,400,4000,6,6
Gas,50,200,35,200,900,3,2
Peaker,10,150,80,50,100,1,1
"""


def day(number):
    """The date of a day of the made-up series."""
    return FIRST_DAY + timedelta(days=number)


def skip_tuning(monkeypatch):
    def first_try(baseline, *_):
        return baseline.first_tries[0][0]

    monkeypatch.setattr("ucsim.policies.baselines.catalogue.Baseline.search", first_try)


def skip_perfect_information(monkeypatch):
    def give_up(*_):
        raise ucsim.NoSolutionError("skipped")

    monkeypatch.setattr("ucsim.harness.backtesting.run.plan_week", give_up)


def fragile_rts(folder, days=8):
    """Its units fail about once a day."""
    write_rts(folder, days)
    table = pd.read_csv(folder / "SourceData/gen.csv", keep_default_na=False)
    table.loc[table["MTTF Hr"] > 0, ["MTTF Hr", "MTTR Hr"]] = 30, 6
    table.to_csv(folder / "SourceData/gen.csv", index=False)
    return folder


def history_table(days=8):
    """Load, wind and solar with their forecasts, by the hour."""
    series = made_up_series(days)
    load, wind, sun = np.sum(list(series["Load"].values()), axis=0), series["WIND"]["1_WIND_1"], series["PV"]["1_PV_1"]
    clouds = np.random.default_rng(0).uniform(0.6, 1.1, 24 * days)
    columns = {"load": load[1], "load forecast": load[0], "wind": wind[1], "wind forecast": wind[0]}
    columns |= {"solar": sun[1] * clouds, "solar forecast": sun[0]}
    return pd.DataFrame(columns, pd.date_range(FIRST_DAY, periods=24 * days, freq="h", name="time")).round(1)


def write_tables(folder, table, fleet=FLEET):
    """Returns the source and its history."""
    folder.mkdir(exist_ok=True)
    (folder / "fleet.csv").write_text(fleet, "utf-8")
    table.to_csv(folder / "load.csv")
    return folder / "fleet.csv", {"load": folder / "load.csv"}


def run(source, first, days, policies, effort=BRIEF, **options):
    """`source` is a folder, or what `write_tables` returns. `first` is a date, or the number of a made-up day."""
    source, history = source if isinstance(source, tuple) else (source, None)
    first = day(first) if isinstance(first, int) else first
    span = SpanOptions(first, days, horizon=48, shortage_price=None, without=UNSIMULATED, states=None, seed=0)
    span = span._replace(**{key: options.pop(key) for key in span._fields if key in options})
    workers, address, control = options.pop("workers", 0), options.pop("address", None), options.pop("control", "full")
    request = checked_backtest(
        source, options.pop("history", history), span, policies, control, may_leave_machine(workers, address), effort
    )
    options = {"out": None, "trajectories": None, "progress": silent} | options
    return run_backtest(request, workers, address, **options)


def assert_valid(backtest):
    """Every schedule keeps the rules over the whole span, and costs the sum of its days."""
    assert backtest.failures == {}
    bound = backtest.bounds[PERFECT]
    costs = {name: result.costs for name, result in backtest.policies.items()} | {PERFECT: bound.costs}
    for name, by_day in costs.items():
        verdict = validate(backtest.case, Schedule.model_validate(backtest.schedule(name)))
        assert verdict.violations == [], name
        assert len(by_day) == len(backtest.dates)
        assert verdict.cost == pytest.approx(sum(by_day)), name
        assert bound.value <= verdict.cost * (1 + 1e-9), name


def numbers(document):
    """Of a backtest's JSON, all but the timings."""
    return document | {"policies": {name: result | {"seconds": None} for name, result in document["policies"].items()}}


class AllOn:
    def commit(self, observation):
        return np.ones(len(observation.on))
