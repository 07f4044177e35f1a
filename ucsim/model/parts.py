"""The parts of a case that a user may leave out, to see what each one costs."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import combinations

from ucsim.errors import InputError, did_you_mean
from ucsim.model.case import Case
from ucsim.model.unit import ThermalUnit
from ucsim.model.unmodelled import UNMODELLED

PARTS = ("network", "notice", "reserve", "outages")
"""The reserve is one that has a price. Outages are forced ones: planned outages are limits by period, and stay."""


def checked_parts(parts: Iterable[str], *, of_files: bool = False) -> list[str]:
    """One name or several, each once and in alphabetical order. `of_files` allows what only peers' files have."""
    parts = list(parts) if isinstance(parts, Iterable) and not isinstance(parts, str) else [parts]
    known = [*PARTS, *(UNMODELLED if of_files else ())]
    for part in parts:
        if part not in known:
            advice = did_you_mean(str(part), known, f"the parts are {', '.join(PARTS)}")
            raise InputError(f"{part!r} is not a part that can be left out{advice}")
    return sorted(set(parts))


def file_parts(parts: Iterable[str]) -> list[str]:
    """Those that are left out as another tool's file is read."""
    return [part for part in checked_parts(parts, of_files=True) if part not in PARTS]


def model_parts(parts: Iterable[str]) -> list[str]:
    return [part for part in checked_parts(parts, of_files=True) if part in PARTS]


def parts_of(case: Case) -> set[str]:
    present = {"network": case.network is not None, "reserve": case.prices_reserve()}
    return {part for part, is_there in present.items() if is_there} | parts_of_units(case.units)


def parts_of_units(units: Collection[ThermalUnit]) -> set[str]:
    present = {"notice": any(unit.start_notice for unit in units), "outages": any(unit.outage for unit in units)}
    return {part for part, is_there in present.items() if is_there}


def case_without(case: Case, parts: Iterable[str]) -> Case:
    """The case less these parts. One that it lacks changes nothing."""
    dropped = parts_of(case).intersection(checked_parts(parts))
    changes: dict[str, object] = {"thermal_generators": units_without(case.thermal_generators, dropped)}
    if "network" in dropped:
        changes["network"] = None
    if "reserve" in dropped and case.imbalance:
        changes |= {"reserves": None, "imbalance": case.imbalance.model_copy(update={"reserve": None})}
    return case.model_copy(update=changes) if dropped else case


def parts_to_drop(case: Case, fingerprint: str) -> list[str]:
    """The parts without which the case has this fingerprint. Empty if there are no such parts."""
    present = sorted(parts_of(case))
    choices = (parts for count in range(len(present)) for parts in combinations(present, count + 1))
    return next((list(parts) for parts in choices if case_without(case, parts).fingerprint() == fingerprint), [])


def name_without(name: str, parts: Sequence[str]) -> str:
    return f"{name} without {', '.join(parts)}" if parts else name


def how_to_drop(parts: Sequence[str]) -> str:
    return f"give --without {','.join(parts)} (in Python, without={list(parts)})"


def units_without(units: Mapping[str, ThermalUnit], parts: Collection[str]) -> dict[str, ThermalUnit]:
    changes: dict[str, object] = {"outage": None} if "outages" in parts else {}
    kept = {name: unit.model_copy(update=changes) for name, unit in units.items()}
    return {name: _without_notice(unit) for name, unit in kept.items()} if "notice" in parts else kept


def _without_notice(unit: ThermalUnit) -> ThermalUnit:
    """A pending start stays only if its start-up curve has begun."""
    pending = unit.start_pending_t0 if unit.start_pending_t0 <= len(unit.startup_curve) else 0
    return unit.model_copy(update={"start_notice": 0, "start_pending_t0": pending})


def absence_notes(name: str, parts: Collection[str], present: Collection[str]) -> list[str]:
    """A note, if some of the parts to leave out are not there."""
    words = {"notice": "start notice", "reserve": "priced reserve", "outages": "forced outages"}
    absent = [words.get(part, part) for part in (*PARTS, *UNMODELLED) if part in parts and part not in present]
    return [f"{name or 'The case'} has no {' and no '.join(absent)} to leave out."] if absent else []
