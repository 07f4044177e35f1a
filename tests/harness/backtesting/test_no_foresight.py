"""Nothing that a policy is shown or does depends on what it could not yet know."""

import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from backtest_support import (
    PERFECT,
    POLICIES,
    AllOn,
    fragile_rts,
    history_table,
    run,
    skip_perfect_information,
    skip_tuning,
    write_tables,
)
from efforts import ROUGH

from ucsim.harness.backtesting import tuning

FIRST = 5
START = 24 * FIRST


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return fragile_rts(tmp_path_factory.mktemp("rts"), 9)


@pytest.fixture(autouse=True)
def no_bound(monkeypatch):
    skip_perfect_information(monkeypatch)


def changed(folder, copy, **first_hours):
    """A copy whose REAL_TIME or DAY_AHEAD series differ from these hours of the data to its end."""
    copy = shutil.copytree(folder, copy / folder.name)
    for simulation, hour in first_hours.items():
        for file in copy.rglob(f"{simulation}_*.csv"):
            table = pd.read_csv(file)
            columns = table.columns[4:]
            if "load" in file.name:
                table.loc[hour:, columns] *= 1.15
            else:  # to beyond any earlier value, and from nothing at night
                table.loc[hour:, columns] = 3 + 1.1 * table[columns].max() - table.loc[hour:, columns]
            table.to_csv(file, index=False)
    return copy


def spied(source, days, policies=(), first=FIRST, **options):
    """All that a user's policy is shown, as (hour, stage, bytes), in order."""
    shown, midnights = [], iter(range(0, 24 * days, 24))

    class Spy(AllOn):
        def __init__(self, case):
            self.midnight = next(midnights)
            shown.append((self.midnight, "case", case.model_dump_json()))

        def note(self, stage, observation):
            # A view would bring the array that it was cut from, which has later hours.
            arrays = (*observation.hour_ahead, observation.outlook.forecast)
            assert all(array.base is None for array in arrays if array is not None)
            shown.append((self.midnight + observation.period, stage, pickle.dumps(observation)))

        def commit(self, observation):
            self.note("commit", observation)
            return super().commit(observation)

        def dispatch(self, observation):
            self.note("dispatch", observation)

    backtest = run(source, first, days, [*policies, Spy], **options)
    assert list(backtest.failures) == [PERFECT]
    return shown


def first_difference(one, other):
    return next((a[:2] for a, b in zip(one, other, strict=True) if a != b), None)


def assert_same_until(hour, one, other, name):
    ours, theirs = one.trajectory(name), other.trajectory(name)
    assert (ours.on[:, : hour + 1] == theirs.on[:, : hour + 1]).all(), name
    assert (ours.output[:, :hour] == theirs.output[:, :hour]).all(), name
    assert (ours.flows[:, :hour] == theirs.flows[:, :hour]).all(), name
    assert (ours.output[:, hour:] != theirs.output[:, hour:]).any(), name


def test_no_built_in_policy_sees_a_real_value_early(folder, tmp_path, monkeypatch):
    skip_tuning(monkeypatch)
    hour = 9
    other = changed(folder, tmp_path / "other", REAL_TIME=START + hour, DAY_AHEAD=START + 24)
    one, two = (run(source, FIRST, 2, POLICIES, ROUGH, horizon=24, states=2) for source in (folder, other))
    for name in POLICIES:
        assert_same_until(hour, one, two, name)


@pytest.mark.parametrize(("first", "hour"), [(FIRST, 0), (FIRST, 23), (FIRST, 24), (0, 0), (0, 30)])
def test_a_real_value_is_first_shown_at_its_own_dispatch(folder, tmp_path, first, hour):
    other = changed(folder, tmp_path / "other", REAL_TIME=24 * first + hour)
    one, two = (spied(source, 2, first=first, states=3) for source in (folder, other))
    assert first_difference(one, two) == (hour, "dispatch")


@pytest.mark.parametrize(("horizon", "hour", "midnight"), [(30, 29, 0), (30, 30, 24), (48, 48, 24), (48, 72, None)])
def test_a_forecast_is_first_shown_when_the_horizon_reaches_it(folder, tmp_path, horizon, hour, midnight):
    other = changed(folder, tmp_path / "other", DAY_AHEAD=START + hour)
    one, two = (spied(source, 3, horizon=horizon, states=3) for source in (folder, other))
    assert first_difference(one, two) == (None if midnight is None else (midnight, "case"))


def test_forecasts_made_from_real_values_use_only_old_ones(tmp_path):
    table, hour = history_table(19)[["load", "wind"]], 5
    other = table.copy()
    other.iloc[24 * 11 + hour :] *= 0.8
    one, two = (
        spied(write_tables(tmp_path / name, each), 8, first=11, horizon=168, states=2)
        for name, each in (("one", table), ("two", other))
    )
    assert first_difference(one, two) == (hour, "dispatch")


@pytest.mark.parametrize("first", [FIRST, 0])
def test_fitting_and_tuning_never_use_the_days_ahead(folder, tmp_path, monkeypatch, first):
    """Each score is compared, since different scores might well lead to the same settings."""
    original = tuning._cost_less_luck

    def fit_and_scores(source):
        scores = []
        monkeypatch.setattr(tuning, "_cost_less_luck", lambda *given: scores.append(original(*given)) or scores[-1])
        backtest = run(source, first, 2, "priority-list", states=3)
        return backtest.models[backtest.dates[0]], scores

    found = fit_and_scores(folder)
    assert found[1]
    assert fit_and_scores(changed(folder, tmp_path / "ahead", REAL_TIME=24 * first, DAY_AHEAD=24 * first + 24)) == found
    if first:
        model, scores = fit_and_scores(changed(folder, tmp_path / "past", REAL_TIME=24 * first - 1))
        assert model != found[0] and scores != found[1]


def test_a_policy_cannot_change_what_another_is_shown(folder):
    class Vandal(AllOn):
        def __init__(self, case):
            case.renewable_generators.clear()

        def commit(self, observation):
            for array in (*observation.hour_ahead, observation.available, observation.age):
                if array is not None:
                    array[...] = np.zeros_like(array)
            return super().commit(observation)

    assert first_difference(spied(folder, 2), spied(folder, 2, [Vandal])) is None
