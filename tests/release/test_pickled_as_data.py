"""Public objects pickle as plain data, so that no path of a class is stored, and such a pickle keeps opening."""

import copy
import gzip
import io
import json
import pickle

import gymnasium
import numpy as np
import pytest
from as_a_user import STORED, play_on
from release_surface import differences

import ucsim
from ucsim import pickling

ENVS = ("commitment", "dispatch", "vector", "ruled", "shaped", "real-days")
RESULTS = ("evaluation", "backtest", "plan")


def unpickled(name, version):
    return pickle.loads(gzip.decompress((STORED / f"pickles-{version}/{name}.pickle.gz").read_bytes()))


def modules_named_in(thing):
    named = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    Watching(io.BytesIO(pickle.dumps(thing))).load()
    return {module for module in named if module.startswith("ucsim")}


@pytest.mark.parametrize("name", [*ENVS, *RESULTS, "trainings"])
def test_a_pickle_names_one_module_of_ours(name):
    assert modules_named_in(unpickled(name, 3)) == {"ucsim.pickling"}


def test_so_do_options_observations_and_specs():
    seen = []

    class Watcher:
        def commit(self, observation):
            seen.append(observation)
            return observation.on

    ucsim.evaluate(ucsim.load_case("storage-outages", hours=1), Watcher, episodes=1, effort=0, workers=0)
    for thing in (seen[0], ucsim.TwoStage(scenarios=3), ucsim.Stabilisation()):
        assert modules_named_in(thing) == {"ucsim.pickling"}
        assert repr(pickle.loads(pickle.dumps(thing))) == repr(thing)
    specs = [spec for spec in gymnasium.registry.values() if spec.namespace == "ucsim"]
    assert {spec.entry_point.partition(":")[0] for spec in specs} == {"ucsim.pickling"}


@pytest.mark.parametrize("name", ENVS)
def test_a_stored_env_goes_on_from_mid_episode(name):
    with np.load(STORED / "pickles-2/expected.npz") as expected:
        np.testing.assert_allclose(play_on(unpickled(name, 3)), expected[name], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_result_keeps_its_figures(name, tmp_path):
    then, result = json.loads((STORED / "pickles-2/results.json").read_text())[name], unpickled(name, 3)
    assert differences(then, json.loads(json.dumps(result.to_dict()))) == []
    assert result.case == unpickled(name, 2).case
    ucsim.write_report(result, tmp_path)


def test_a_stored_training_keeps_its_prices():
    for (_, old), (case, new) in zip(unpickled("trainings", 2), unpickled("trainings", 3), strict=True):
        assert (new.bound, new.log, new.case) == (old.bound, old.log, case)
        np.testing.assert_equal(new.policy_prices.rows, old.policy_prices.rows)
        np.testing.assert_equal(new.policy_prices.steering, old.policy_prices.steering)


def test_a_case_in_a_state_that_no_file_could_give_is_not_checked_again():
    case = ucsim.load_case("ten-unit", hours=2).model_copy(update={"time_periods": 3})
    assert pickle.loads(pickle.dumps(case)) == case


class Mine(ucsim.Case):
    pass


def test_a_subclass_stays_itself():
    mine = Mine.model_validate(ucsim.load_case("ten-unit", hours=2).model_dump())
    assert type(pickle.loads(pickle.dumps(mine))) is type(copy.deepcopy(mine)) is Mine


def test_a_later_version_is_refused():
    with pytest.raises(ucsim.InputError, match="pickled in version 4; upgrade ucsim"):
        pickling.restored("Case", 4, {})
