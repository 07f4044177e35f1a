"""`help()` explains every public name, with an example that runs."""

import dataclasses
import doctest
import inspect
import pydoc
import re

import pytest
from pydantic import BaseModel

import ucsim
from ucsim.harness.evaluation_result import Bound, Evaluation, PolicyResult
from ucsim.harness.plans.plan_result import Plan
from ucsim.policies.dadp.trained import Training
from ucsim.sim.envs.real_env import RealDaysEnv
from ucsim.sim.envs.single_envs import CommitmentEnv, DispatchEnv
from ucsim.sim.envs.vector_env import CommitmentVectorEnv

ENVIRONMENTS = [CommitmentEnv, CommitmentVectorEnv, DispatchEnv, RealDaysEnv]
RESULTS = [Bound, Evaluation, Plan, PolicyResult]
PUBLIC = [*(getattr(ucsim, name) for name in ucsim.__all__), *ENVIRONMENTS, *RESULTS]
FUNCTIONS = [public for public in PUBLIC if inspect.isfunction(public)]


def name_of(public):
    return public.__name__


def section(public, title):
    """The indented lines under a Google-style heading."""
    found = re.search(rf"^{title}:\n((?: {{4}}.*\n?)+)", inspect.cleandoc(public.__doc__ or ""), re.MULTILINE)
    return found[1] if found else ""


def explained(public, title):
    return re.findall(r"^ {4}(\w+): \S", section(public, title), re.MULTILINE)


def fields(public):
    if dataclasses.is_dataclass(public):
        return [field.name for field in dataclasses.fields(public)]
    return list(public.model_fields) if inspect.isclass(public) and issubclass(public, BaseModel) else []


def parameters(public):
    if public is ucsim.Policy or (inspect.isclass(public) and issubclass(public, Exception)):
        return []
    return list(inspect.signature(public).parameters)


@pytest.mark.parametrize("public", [ucsim, *PUBLIC], ids=name_of)
def test_the_example_runs(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(section(public, "Example"), {}, public.__name__, None, None)
    assert example.examples, "it has no example"
    report = []
    assert not doctest.DocTestRunner(verbose=False).run(example, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("public", PUBLIC, ids=name_of)
def test_every_field_or_parameter_is_explained(public):
    if fields(public):
        assert explained(public, "Attributes") == fields(public)
    else:
        assert explained(public, "Args") == parameters(public)


@pytest.mark.parametrize("function", FUNCTIONS, ids=name_of)
def test_a_function_explains_its_result_and_its_errors(function):
    assert section(function, "Returns")
    assert explained(function, "Raises")


def test_train_explains_the_fields_of_its_result():
    assert [name for name in fields(Training) if f"`{name}`" not in section(ucsim.train, "Returns")] == []


def test_the_package_shows_its_lazily_loaded_names():
    assert set(ucsim.__all__) <= set(dir(ucsim))
    page = pydoc.render_doc(ucsim, renderer=pydoc.plaintext)
    assert [name for name in ucsim.__all__ if not re.search(rf"^ {{4}}(class )?{name}\(", page, re.MULTILINE)] == []
