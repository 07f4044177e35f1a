"""What the first release pickled still opens, and goes on as it would have there.

If a module or a class cannot be found, add its old path to ucsim/compatibility.py.
"""

import copy
import gzip
import json
import pickle
from pkgutil import resolve_name

import gymnasium
import numpy as np
import pytest
from as_a_user import STORED, play, play_on
from gymnasium.envs.registration import EnvSpec
from pydantic import BaseModel

import ucsim

FOLDER = STORED / "pickles-1"
ENVS = ("commitment", "dispatch", "vector", "shaped")


def unpickled(name):
    return pickle.loads(gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes()))


def expected(name):
    with np.load(FOLDER / "expected.npz") as archive:
        return archive[name]


def reachable(thing, seen):
    """The thing, and all that its attributes and items lead to."""
    if id(thing) in seen or isinstance(thing, type):
        return
    seen[id(thing)] = thing
    yield thing
    attributes = thing if isinstance(thing, dict) else getattr(thing, "__dict__", {})
    for part in (*attributes.values(), *(thing if isinstance(thing, list | tuple) else ())):
        yield from reachable(part, seen)


def record_layouts(env):
    return {part.dtype for part in reachable(env, {}) if isinstance(part, np.ndarray) and part.dtype.names}


@pytest.mark.parametrize("name", ENVS)
def test_an_env_goes_on_from_mid_episode_and_so_do_its_copies(name):
    env = unpickled(name)
    for each in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
        np.testing.assert_allclose(play_on(each), expected(name), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", ENVS)
def test_an_env_holds_records_of_todays_layout(name):
    """Kernels read records by field, and the first release's lack some."""
    day, training = unpickled("training")
    fresh = ucsim.ShapedReward(gymnasium.make("ucsim/UnitCommitment-v0", case=day), training)
    assert set() < record_layouts(unpickled(name)) <= record_layouts(fresh)


def test_an_env_keeps_its_frames_and_masks():
    env = unpickled("commitment")
    assert "period 2 of 6" in env.render()
    assert env.get_wrapper_attr("action_masks")().shape == (2 * env.action_space.n,)


def test_an_env_that_was_never_reset_is_like_one_made_from_its_spec():
    env = unpickled("unused")
    fresh = gymnasium.make(env.spec)
    np.testing.assert_equal(env.reset(seed=1), fresh.reset(seed=1))
    np.testing.assert_equal(play(env, 4), play(fresh, 4))


def test_the_entry_points_of_stored_specs():
    for name, stored in json.loads((FOLDER / "specs.json").read_text()).items():
        env = gymnasium.make(EnvSpec.from_json(json.dumps(stored)), case="ten-unit")
        assert type(env.unwrapped) is type(gymnasium.make(name, case="ten-unit").unwrapped)
    vector = unpickled("vector")
    assert resolve_name(vector.spec.vector_entry_point) is type(vector)


def test_cases_equal_their_files_and_have_every_field():
    for file, case in unpickled("cases").items():
        assert case == ucsim.load_case(STORED / file)
        for record in reachable(case, {}):
            if isinstance(record, BaseModel):
                assert vars(record).keys() == type(record).model_fields.keys()


def test_a_training_still_plays():
    """Its case has outages, which the lookahead now weighs otherwise."""
    day, training = unpickled("training")
    result = ucsim.evaluate(day, "dadp", episodes=2, control="commitment", trained=training, workers=0)
    assert result.policies["dadp"].costs == pytest.approx(expected("training"), rel=0.01)
    assert result.bounds["dadp"].value == training.bound and len(result.log) == len(training.log) > 0
