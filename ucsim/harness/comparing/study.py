"""A study's systems and settings, checked before any work starts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from ucsim.errors import InputError
from ucsim.harness.backtesting.request import checked_backtest
from ucsim.harness.comparing.editing import edited_case, edited_days
from ucsim.harness.comparing.variants_file import Edit, Sweep, Variant
from ucsim.harness.evaluation_result import PERFECT_INFORMATION
from ucsim.harness.request import named_policies, policy_files
from ucsim.model.case import Case
from ucsim.policies.effort import Effort
from ucsim.policies.protocol import Control, Recipe
from ucsim.scenarios.lattice import PriceRule
from ucsim.scenarios.loading import CaseSource, checked_again, simulation_case
from ucsim.scenarios.real_days import RealDays
from ucsim.scenarios.real_options import SpanOptions

BASE = "base"
_World = TypeVar("_World", Case, RealDays)
_STATE_KEYS = ("unit_on_t0", "power_output_t0", "time_up_t0", "time_down_t0")


@dataclass(frozen=True)
class System(Generic[_World]):
    """The base, or a variant."""

    name: str
    world: _World
    edits: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    sweep: Sweep | None = None


class StudyPolicy(NamedTuple):
    """How every system is run."""

    policy: str
    recipe: Recipe | None
    """None for a built-in policy."""
    control: Control
    prices: PriceRule
    effort: Effort

    def settings(self) -> dict[str, Any]:
        named = {"policy": self.policy, "policy_files": policy_files({self.policy: self.recipe})}
        return named | {"control": self.control, "prices": self.prices, "effort": self.effort.level}


def one_policy(policy: Any, for_cluster: bool) -> tuple[str, Recipe | None]:
    named = named_policies(policy, for_cluster)
    if len(named) > 1 or PERFECT_INFORMATION in named:
        raise InputError("a comparison runs all its variants under one policy; the range holds for the best of all")
    return next(iter(named.items()))


def simulated_systems(
    base: CaseSource, cases: Sequence[CaseSource], variants: Sequence[Variant], load: Callable[[CaseSource], Case]
) -> list[System[Case]]:
    first = simulation_case(load(base))
    systems = [System(BASE, first)]
    for source in cases:
        case = load(source)
        own_prices = case.imbalance not in (None, first.imbalance)
        case = checked_again(case.model_copy(update={"imbalance": case.imbalance or first.imbalance}))
        name = case.name if isinstance(source, Case) else _stem(source)
        if (case.time_periods, case.period_hours) != (first.time_periods, first.period_hours):
            raise InputError(f"{name} and the base must have the same periods; cut or repeat both with --hours")
        notes = ["It has other prices of imbalance than the base."] * own_prices
        notes += ["Its chain is not the base's, so it meets other demand, from the same draws."] * (
            case.demand_chain != first.demand_chain
        )
        systems.append(System(name, case, _differences(first, case), notes))
    return _checked_names(systems + [_edited(first, variant, edited_case) for variant in variants])


def real_systems(
    sources: Sequence[Path],
    variants: Sequence[Variant],
    history: Mapping[str, Any] | None,
    span: SpanOptions,
    notes: list[str],
) -> list[System[RealDays]]:
    """The first source is the base."""
    first, *others = (checked_backtest(source, history, span, "rolling", "full", False) for source in sources)
    notes += [note.replace("every policy", "every variant") for note in first.notes]
    base = replace(first.days, recording=replace(first.days.recording, units=first.days.initial_units([]), unplaced=()))
    systems = [System(BASE, base)]
    for source, other in zip(sources[1:], others, strict=True):
        recording, units = other.days.recording, dict(other.days.recording.units)
        for name in set(recording.unplaced) & base.recording.units.keys():
            state = {key: getattr(base.recording.units[name], key) for key in _STATE_KEYS}
            unit = units[name]
            if state["unit_on_t0"]:
                state["power_output_t0"] = min(
                    max(state["power_output_t0"], unit.power_output_minimum), unit.power_output_maximum
                )
            units[name] = unit.model_copy(update=state)
        imbalance = other.days.imbalance if recording.system.imbalance else base.imbalance
        days = replace(other.days, recording=replace(recording, units=units, unplaced=()), imbalance=imbalance)
        edits = _differences(base.as_it_happened(range(1)), days.as_it_happened(range(1)))
        systems.append(System(_stem(source), days, edits, [note for note in other.notes if note not in first.notes]))
    return _checked_names(systems + [_edited(base, variant, edited_days) for variant in variants])


def _edited(base: _World, variant: Variant, apply: Callable[[_World, list[Edit], list[str]], _World]) -> System[_World]:
    notes: list[str] = []
    try:
        world = apply(base, variant.edits, notes)
    except InputError as error:
        raise InputError(f"variant {variant.name!r}: {error}") from None
    return System(variant.name, world, list(map(str, variant.edits)), notes, variant.sweep)


def _stem(source: CaseSource) -> str:
    return Path(str(source).removesuffix(".gz")).stem


def _checked_names(systems: list[System[_World]]) -> list[System[_World]]:
    names = [system.name for system in systems[1:]]
    if not names:
        raise InputError("there is nothing to compare with the base; give other cases, or --variants FILE")
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"two variants are named {name!r}")
    return systems


def _differences(base: Case, other: Case) -> list[str]:
    """Of another case file, in the words of edits."""
    found = []
    for key in Case.model_fields.keys() - {"name", "description"}:
        ours, theirs = getattr(base, key), getattr(other, key)
        if isinstance(ours, dict):
            found += [f"retire {name}" for name in ours if name not in theirs]
            found += [
                f"{'change' if name in ours else 'add'} {name}" for name in theirs if theirs[name] != ours.get(name)
            ]
        elif ours != theirs:
            found.append(f"change {key}")
    return sorted(found)
