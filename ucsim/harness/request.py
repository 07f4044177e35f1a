"""What a caller asked to evaluate, checked before any work starts."""

import hashlib
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ucsim.arrays import Floats
from ucsim.errors import CaseWarning, InputError, did_you_mean
from ucsim.harness.evaluation_result import PERFECT_INFORMATION
from ucsim.harness.run_folder import holds_run_on_one_bus, library_versions
from ucsim.harness.trained_policy import FilePath, TrainingOptions, stored_training
from ucsim.integers import optional_whole_number, whole_number
from ucsim.model.case import Case
from ucsim.model.limits import MOST_EPISODES, require_memory
from ucsim.model.parts import case_without, checked_parts
from ucsim.policies.baselines.catalogue import BASELINES
from ucsim.policies.dadp.trained import Training
from ucsim.policies.effort import Effort
from ucsim.policies.plugins.adapters import ObjectRecipe
from ucsim.policies.plugins.by_name import NamedRecipe
from ucsim.policies.protocol import Control, Recipe
from ucsim.scenarios.events import Episodes, Outages
from ucsim.scenarios.lattice import PriceRule
from ucsim.scenarios.loading import CaseSource, load_case, simulation_case
from ucsim.scenarios.markov import MarkovDemand

Policies = str | Sequence[Any] | Mapping[str, Any]

BUILT_IN = ("dadp", *BASELINES, PERFECT_INFORMATION)
DEFAULT_POLICIES = ("dadp", "deterministic", "priority-list", PERFECT_INFORMATION)
DEFAULT_EPISODES = 100
_BYTES_AN_EPISODE = 4000  # of results, for a few policies together
_MOSTLY_OUTSIDE = 0.25  # warn if more than this share of real demand is beyond the chain's levels
_HINDSIGHT_UNIT_PERIODS = 200_000  # over all the paths that a default run solves with perfect information
_FEWEST_HINDSIGHT_PATHS = 4


class EpisodeOptions(NamedTuple):
    """The arguments of `evaluate` that say which episodes to play."""

    episodes: int | None
    seed: int
    paths: FilePath | ArrayLike | None
    backtest: FilePath | ArrayLike | None


class ChosenCase(NamedTuple):
    case: Case
    """Ready to simulate."""
    without: list[str]
    """The parts that were left out of it."""


def chosen_case(source: CaseSource, without: Iterable[str], out: FilePath | None) -> ChosenCase:
    """The case less these parts, and less its network if that is how the run in `out` began."""
    parts = checked_parts(without, of_files=True)
    case = simulation_case(load_case(source, without=parts))
    if out and holds_run_on_one_bus(Path(out), case):
        message = (
            f"{out}: an earlier release began this run on one bus, so it goes on without the network; "
            "for a run on the network, choose another folder"
        )
        warnings.warn(message, CaseWarning, stacklevel=3)
        return ChosenCase(case_without(case, ["network"]), sorted([*parts, "network"]))
    return ChosenCase(case, parts)


@dataclass(frozen=True)
class Request:
    case: Case
    """Ready to simulate."""
    policies: dict[str, Recipe | None]
    """By name; None for a built-in one."""
    episodes: Episodes
    has_given_paths: bool
    hindsight_paths: int
    """How many of the episodes to solve with perfect information."""
    control: Control
    prices: PriceRule
    effort: Effort
    training: Training | None
    """The training that the caller passed, or that the caller's file already holds."""
    training_file: FilePath | None
    without: list[str]
    accounts: bool = False

    def settings(self) -> dict[str, Any]:
        """Everything that decides the results. A run folder is resumed only if these are unchanged."""
        chosen = self.episodes
        return {
            "command": "evaluate",
            "case_fingerprint": self.case.fingerprint(),
            "policies": list(self.policies),
            "policy_files": policy_files(self.policies),
            "episodes": len(chosen),
            "seed": chosen.seed,
            "paths": digest(chosen.paths.tobytes()) if self.has_given_paths else None,
            "backtest": None if chosen.demand is None else digest(chosen.demand.tobytes()),
            "control": self.control,
            "prices": self.training.dual_prices.lattice.rule if self.training else self.prices,
            "effort": self.effort.level,
            **({"accounts": True} if self.accounts else {}),
        }

    def description(self) -> dict[str, Any]:
        """What a reader of the results needs to know beside the settings."""
        case = self.case
        return {
            "case": case.name,
            "units": len(case.units),
            "periods": case.time_periods,
            "period_hours": case.period_hours,
            "imbalance": case.model_dump(include={"imbalance"}, mode="json", exclude_none=True)["imbalance"],
            **({"without": self.without} if self.without else {}),
            "versions": library_versions(),
        }


def checked_request(
    chosen: ChosenCase,
    policies: Policies | None,
    options: EpisodeOptions,
    dadp: TrainingOptions,
    trained: Training | FilePath | None,
    for_cluster: bool,
) -> Request:
    case = chosen.case
    named = named_policies(DEFAULT_POLICIES if policies is None else policies, for_cluster)
    episodes = chosen_episodes(case, *options)
    training_file = None if isinstance(trained, Training) else trained
    training = trained if isinstance(trained, Training) else stored_training(training_file, case)
    if training:
        training.check(case)
    hindsight_paths = len(episodes) if PERFECT_INFORMATION in named else 0
    if policies is None and options.paths is None and options.backtest is None:
        affordable = _HINDSIGHT_UNIT_PERIODS // (len(case.units) * case.time_periods)
        hindsight_paths = min(hindsight_paths, max(affordable, _FEWEST_HINDSIGHT_PATHS))
    has_given_paths = options.paths is not None
    return Request(
        case,
        named,
        episodes,
        has_given_paths,
        hindsight_paths,
        dadp.control,
        dadp.prices,
        dadp.effort,
        training,
        training_file,
        chosen.without,
    )


def named_policies(policies: Policies, for_cluster: bool = False) -> dict[str, Recipe | None]:
    """Recipes by name; None for a built-in name."""
    entries = [policies] if isinstance(policies, str) or not isinstance(policies, Sequence | Mapping) else policies
    pairs = entries.items() if isinstance(entries, Mapping) else [(_name_of(entry), entry) for entry in entries]
    recipes: dict[str, Recipe | None] = {}
    for name, entry in pairs:
        if isinstance(entry, str) and entry == name and name in BUILT_IN:
            recipes[name] = None
        elif name in BUILT_IN or (name in recipes and not isinstance(entry, str)):
            raise InputError(f"the name {name!r} is taken; pass a dict of distinct names and policies")
        elif not isinstance(entry, str):
            recipes[name] = ObjectRecipe(entry)
        elif ":" in entry:
            recipes[name] = NamedRecipe.parse(entry, for_cluster)
        else:
            advice = f"use {', '.join(BUILT_IN)}, file.py:Name or module:Name"
            raise InputError(f"unknown policy {entry!r}{did_you_mean(entry, BUILT_IN, advice, shown=str)}")
    if not recipes:
        raise InputError("no policy to evaluate")
    return recipes


def policy_files(recipes: Mapping[str, Recipe | None]) -> dict[str, str]:
    """A digest of the code of each policy that was given by name."""
    return {name: digest(recipe.code) for name, recipe in recipes.items() if isinstance(recipe, NamedRecipe)}


def _name_of(entry: Any) -> str:
    return entry if isinstance(entry, str) else str(getattr(entry, "__name__", type(entry).__name__))


def chosen_episodes(
    case: Case,
    episodes: int | None,
    seed: int,
    paths: FilePath | ArrayLike | None,
    backtest: FilePath | ArrayLike | None,
) -> Episodes:
    """The episodes to play: a backtest's real demand, the given paths, or else paths drawn from the demand chain."""
    episodes, seed = optional_whole_number("episodes", episodes, 1), whole_number("seed", seed)
    if episodes is not None and episodes > MOST_EPISODES:
        raise InputError(f"episodes must be from 1 to {MOST_EPISODES:,}, got {episodes}")
    if backtest is not None:
        if paths is not None:
            raise InputError("give paths or a backtest, not both")
        return Episodes.real(case, seed, _real_demand(case, backtest)[:episodes])
    if paths is None:
        count = episodes or DEFAULT_EPISODES
        require_memory(count * (case.time_periods + _BYTES_AN_EPISODE), f"{count:,} episodes", "the episodes")
        return Episodes.sample(case, seed, count)
    demand = MarkovDemand.of(case)
    periods, states = demand.levels.shape
    if isinstance(paths, str | os.PathLike):
        from ucsim.formats.paths_file import read_paths  # pandas is slow to load

        given = read_paths(Path(paths), periods, states)
    else:
        given = np.asarray(paths)
        if given.ndim != 2 or not given.size or given.shape[1] != periods or not np.isin(given, range(states)).all():
            raise InputError(f"paths must be rows of {periods} demand states from 0 to {states - 1}")
    if episodes is not None and episodes > len(given):
        raise InputError(f"{episodes} episodes were asked for, but there are {len(given)} paths")
    given = given[:episodes].astype(np.int64)
    impossible = np.argwhere(demand.likelihoods(given) == 0)
    if len(impossible):
        episode, period = impossible[0]
        message = f"episode {episode}, period {period}: the chain never makes this move, so gaps mean little"
        warnings.warn(message, CaseWarning, stacklevel=3)
    return Episodes(given, Outages.of(case), seed)


def refuse_uncertain_renewables(case: Case) -> None:
    for name in case.uncertain_renewables():
        raise InputError(
            f"{case.name}: renewable {name!r} is uncertain, and a history of demand does not say what it gave; "
            "run `ucsim backtest` on the case's sources"
        )


def _real_demand(case: Case, backtest: FilePath | ArrayLike) -> Floats:
    refuse_uncertain_renewables(case)
    if isinstance(backtest, str | os.PathLike):
        from ucsim.scenarios.fitting.history import History, real_weeks

        backtest = real_weeks(History(Path(backtest)), case, [])
    mw = np.asarray(backtest, dtype=float)
    levels = MarkovDemand.of(case).levels
    if mw.ndim != 2 or not mw.size or mw.shape[1] != case.time_periods or not np.isfinite(mw).all():
        raise InputError(f"a backtest is a history file, or rows of {case.time_periods} MW")
    outside = np.mean((mw < levels.min(axis=1)) | (mw > levels.max(axis=1)))
    if outside > _MOSTLY_OUTSIDE:
        message = f"{outside:.0%} of the real demand lies outside the case's states; is its scale the case's?"
        warnings.warn(message, CaseWarning, stacklevel=4)
    return mw


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
