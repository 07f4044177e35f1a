"""Racing must find a setting about as good as scoring them all does, in fewer episodes."""

import numpy as np

from ucsim.policies.racing import Race


def raced(costs):
    """The score of each row of costs by path, and how many episodes were played."""
    race, played = Race(costs.shape[1]), []

    def play(row, paths):
        played.extend(paths)
        return row[paths]

    return [race.score(lambda paths, row=row: play(row, paths)) for row in costs], len(played)


def test_it_loses_little_and_saves_much():
    rng, losses, shares = np.random.default_rng(0), [], []
    for _ in range(200):
        costs = 100 * rng.normal(size=16) + rng.normal(size=(8, 1)) + rng.normal(size=(8, 16))
        scores, played = raced(costs)
        means, winner = costs.mean(axis=1), np.argmin(scores)
        assert scores[winner] == means[winner]
        losses.append(means[winner] - means.min())
        shares.append(played / costs.size)
    assert np.mean(losses) < 0.03 and np.mean(shares) < 0.6


def test_a_tie_is_played_to_the_end():
    assert raced(np.ones((2, 10))) == ([1.0, 1.0], 20)
