"""Intervals on made-up samples whose true mean is known."""

import efforts
import numpy as np
import pytest
from scipy import stats
from support import certain, unit

from ucsim.harness.statistics import estimate, estimate_less_luck, rare_amount_range

REPEATS, EPISODES = 600, 60


def with_trips(rng):
    """A trip comes in one episode in ten. Luck knows the cost of most, but one in twenty costs twice as much."""
    trips = (rng.random(EPISODES) < 0.1) * rng.exponential(1000, EPISODES)
    luck = trips - 100
    return luck + trips * (rng.random(EPISODES) < 0.05) + rng.normal(0, 3, EPISODES), luck, 5.0, True


def skewed(rng):
    luck = rng.normal(0, 30, EPISODES)
    return luck + rng.lognormal(0, 1.5, EPISODES), luck, np.exp(1.5**2 / 2), False


@pytest.mark.parametrize("draw", [with_trips, skewed])
def test_an_interval_holds_a_heavy_tails_mean_where_students_does_not(draw):
    rng, held = np.random.default_rng(0), []
    for _ in range(REPEATS):
        costs, luck, truth, can_fail = draw(rng)
        both = estimate_less_luck(costs, luck, can_fail), estimate(costs - luck)
        held.append([abs(found.mean - truth) <= found.ci95 for found in both])
    ours, students = np.mean(held, axis=0)
    assert ours >= 0.9 and students < 0.88


def test_a_light_tail_is_hardly_widened():
    rng = np.random.default_rng(0)
    rest, luck = rng.normal(0, 1, (200, EPISODES)), rng.normal(0, 50, (200, EPISODES))
    found = [estimate_less_luck(*each, False) for each in zip(rest + luck, luck, strict=True)]
    assert 1 < np.median([ours.ci95 / estimate(each).ci95 for ours, each in zip(found, rest, strict=True)]) < 1.1
    assert not any(each.needs_more_episodes for each in found)


def test_luck_that_only_adds_noise_is_left_in():
    rng = np.random.default_rng(0)
    costs, luck = rng.normal(100, 1, EPISODES), rng.normal(0, 5, EPISODES)
    found, plain = estimate_less_luck(costs, luck, True), estimate(costs)
    assert found.mean == plain.mean and plain.ci95 <= found.ci95 <= 1.25 * plain.ci95


def test_too_few_episodes_are_marked():
    noise = np.random.default_rng(0).normal(0, 1, EPISODES)
    assert not estimate_less_luck(noise, 0 * noise, False).needs_more_episodes
    assert estimate_less_luck(noise[:5], np.zeros(5), False).needs_more_episodes
    assert estimate_less_luck(np.append(noise, 500), np.zeros(EPISODES + 1), False).needs_more_episodes
    assert estimate_less_luck(noise, noise - 50, True).needs_more_episodes, "no trip has come"


def test_the_range_of_a_count_is_near_poissons_exact_one():
    low, high = rare_amount_range([1] * 4 + [0] * 996)
    assert [1000 * low, 1000 * high] == pytest.approx(stats.chi2.ppf([0.025, 0.975], [8, 10]) / 2, rel=0.01)
    assert rare_amount_range([0, 0]) == (0, None) and rare_amount_range([3, 3]) == (3, 3)


def test_the_command_says_when_no_trip_was_drawn(cli, saved, tmp_path):
    frail = unit(output=50, must_run=True, outage={"failure": 1e-4, "repair": 0.1})
    file = saved(certain([50] * 4, {"G": frail}).model_dump(mode="json", exclude_none=True))
    code, out, _ = cli(
        "evaluate", file, "--policy", "dadp", "--episodes", 20, "--workers", 0, "--out", tmp_path / "run"
    )
    assert code == 0 and "none seen" in out
    for text in (" ".join(out.split()), (tmp_path / "run/report.html").read_text()):
        assert "The episodes are too few to be sure of the interval of dadp" in text
    assert efforts.evaluate(file, "dadp", episodes=20, without=["outages"], workers=0).notes == ()
