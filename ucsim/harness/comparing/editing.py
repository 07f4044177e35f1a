"""A case, or real days, after a variant's edits. What was derived for the base stays, unless an edit changes it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import isfinite
from typing import Any

import numpy as np

from ucsim.errors import InputError
from ucsim.formats.tables.cells import nearest_or_all
from ucsim.harness.comparing.parts import Parts, changed
from ucsim.harness.comparing.variants_file import Edit
from ucsim.model.case import Case
from ucsim.model.demand import Imbalance
from ucsim.model.recording import Recording, SystemRules, Track
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.fitting.importing import with_shortage_price
from ucsim.scenarios.loading import checked_again
from ucsim.scenarios.markov import MarkovDemand
from ucsim.scenarios.real_days import RealDays

LOAD, RESERVE, CO2, SHORTAGE = "load", "reserve", "co2", "shortage"


@dataclass
class _Edited:
    """What is common to a case and a recording. The series' factors are by a renewable's name, or None for the load."""

    parts: Parts
    imbalance: Imbalance
    renewables: list[str]
    scales: dict[str | None, float] = field(default_factory=dict)
    errors: dict[str | None, float] = field(default_factory=dict)
    keys: dict[str, Any] = field(default_factory=dict)

    def after(self, edits: Sequence[Edit]) -> "_Edited":
        for edit in edits:
            if edit.verb == "retire":
                self.parts.retire(str(edit.name))
            elif edit.verb in ("add", "change"):
                if not isinstance(edit.value, dict):
                    raise InputError(f"{edit.verb}.{edit.name} needs keys, as in {{ max_mw = 50 }}")
                getattr(self.parts, edit.verb)(edit.name, edit.value)
            else:
                getattr(self, f"_{edit.verb}")(edit.name, _amount(edit))
        self.keys = self.parts.as_keys() | self.keys
        return self

    def _resize(self, name: str, factor: float) -> None:
        if factor == 0:
            self.parts.retire(name)
        else:
            self.parts.resize(name, factor)

    def _scale(self, name: str, factor: float) -> None:
        groups, reserves = self.parts.groups, self.parts.as_keys().get("reserves")
        if fuels := self._fuels(name):
            for each in fuels:
                price = np.multiply(groups["fuels"][each].price, factor).tolist()
                groups["fuels"][each] = changed(groups["fuels"][each], {"price": price}, each)
        elif name == RESERVE and reserves:
            self.keys["reserves"] = tuple(np.multiply(reserves, factor).tolist())
        else:
            self.scales |= dict.fromkeys(self._series(name, [*groups["fuels"], *[RESERVE] * bool(reserves)]), factor)

    def _price(self, name: str, price: float) -> None:
        fuels = self.parts.groups["fuels"]
        if name == SHORTAGE:
            self.imbalance = with_shortage_price(self.imbalance, price)
        elif name == CO2:
            if not any(fuel.co2 for fuel in fuels.values()):
                raise InputError("no fuel has any CO2; a table gives it as co2_t_mwh, and RTS-GMLC with --full-system")
            self.keys["co2_price"] = price
        elif named := self._fuels(name):
            fuels |= {each: changed(fuels[each], {"price": price}, each) for each in named}
        else:
            raise InputError(f"there is no fuel {name!r}{nearest_or_all(name, [*fuels, CO2, SHORTAGE])}")

    def _forecast_error(self, name: str | None, factor: float) -> None:
        self.errors |= dict.fromkeys([None, *self.renewables] if name is None else self._series(name, []), factor)

    def _fuels(self, name: str) -> list[str]:
        """A table's units may each have their own, such as "gas (GT1)"."""
        return [each for each in self.parts.groups["fuels"] if name in (each, each.partition(" (")[0])]

    def _series(self, name: str, others: list[str]) -> list[str | None]:
        """A word such as "wind" stands for every renewable that has it in its name."""
        if name == LOAD or name in self.renewables:
            return [None if name == LOAD else name]
        found = [each for each in self.renewables if name.casefold() in each.casefold().replace("_", " ").split()]
        if not found:
            raise InputError(f"there is no series {name!r}{nearest_or_all(name, [LOAD, *self.renewables, *others])}")
        return list(found)


def _amount(edit: Edit) -> float:
    if (
        isinstance(edit.value, bool)
        or not isinstance(edit.value, int | float)
        or not isfinite(edit.value)
        or edit.value < 0
    ):
        raise InputError(f"{edit}: it must be a number, and at least 0")
    return float(edit.value)


def edited_case(base: Case, edits: Sequence[Edit], notes: list[str]) -> Case:
    assert base.imbalance is not None and base.demand_chain is not None
    edited = _Edited(Parts(dict(base), notes), base.imbalance, list(base.renewable_generators)).after(edits)
    chain, renewables = base.demand_chain, dict(base.renewable_generators)
    keys: dict[str, Any] = edited.keys | {"imbalance": edited.imbalance, "renewable_generators": renewables}
    for name, share in edited.errors.items():
        if name is None:
            chain = changed(chain, {"levels": _nearer_the_mean(base, chain.levels, share)}, LOAD)
        elif levels := renewables[name].levels:
            renewables[name] = changed(renewables[name], {"levels": _nearer_the_mean(base, levels, share)}, name)
    if edited.errors:
        notes.append("A case's forecast is its chain's mean, so it meets the same draws with other errors around that.")
    for name, factor in edited.scales.items():
        if name is None:
            keys["demand"] = tuple(np.multiply(base.demand, factor).tolist())
            chain = changed(chain, {"levels": np.multiply(chain.levels, factor).tolist()}, LOAD)
        else:
            series = {key: np.multiply(mw, factor).tolist() for key, mw in renewables[name] if isinstance(mw, tuple)}
            renewables[name] = changed(renewables[name], series, name)
    return checked_again(base.model_copy(update=keys | {"demand_chain": chain}))


def _nearer_the_mean(case: Case, levels: Sequence[Sequence[float]], share: float) -> Any:
    """Levels by [period, state], with `share` of their distance from what is expected at the start."""
    chain, mw = MarkovDemand.of(case), np.array(levels)
    mean = (Belief(chain, 0, chain.initial_state).distribution(len(mw)) * mw).sum(axis=1, keepdims=True)
    return (share * mw + (1 - share) * mean).clip(min(mw.min(), 0.0)).tolist()


def edited_days(base: RealDays, edits: Sequence[Edit], notes: list[str]) -> RealDays:
    """The base's units must all have their initial states."""
    recording, system = base.recording, base.recording.system
    # A record cannot hold NaN, so the hours that are not known are filled in meanwhile.
    filled = system._replace(series={path: np.nan_to_num(values) for path, values in system.series.items()})
    keys = replace(recording, system=filled).case_keys(slice(None))
    edited = _Edited(Parts(keys, notes), base.imbalance, list(recording.renewables)).after(edits)
    keys = edited.keys
    rules = SystemRules.of(Case.model_construct(**keys))
    series = {path: values + 0 * system.series.get(path, 0) for path, values in rules.series.items()}
    recording = replace(
        _with_series(recording, edited),
        units=keys["thermal_generators"],
        storage=keys["storage"],
        network=keys["network"],
        reserve=None if keys["reserves"] is None else np.array(keys["reserves"]),
        system=rules._replace(series=series, imbalance=system.imbalance),
    )
    days = replace(base, recording=recording, imbalance=edited.imbalance)
    checked_again(days.as_it_happened(range(1)))
    return days


def _with_series(recording: Recording, edited: _Edited) -> Recording:
    def track_of(name: str | None, track: Track) -> Track:
        forecast, actual = track
        if (share := edited.errors.get(name, 1.0)) != 1:
            forecast = np.where(np.isnan(actual), forecast, (actual + share * (forecast - actual)).clip(0))
        return Track(forecast * edited.scales.get(name, 1.0), actual * edited.scales.get(name, 1.0))

    if issued := sorted(str(name or LOAD) for name in edited.errors.keys() & recording.issues.keys()):
        raise InputError(f"forecast_error cannot change the forecasts of {issued[0]}, which have times of issue")
    renewables = {
        name: each._replace(maximum=track_of(name, each.maximum), minimum=track_of(name, each.minimum))
        for name, each in recording.renewables.items()
    }
    return replace(
        recording,
        load=track_of(None, recording.load),
        renewables=renewables,
        issues={name: each.scaled(edited.scales.get(name, 1.0)) for name, each in recording.issues.items()},
        spreads={
            name: each.scaled(edited.scales.get(name, 1.0) * edited.errors.get(name, 1.0))
            for name, each in recording.spreads.items()
        },
    )
