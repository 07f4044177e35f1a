"""A trainee's settings for the hydro stations: checked, turned into flows, and put in words."""

from collections.abc import Sequence

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.report.wording import amount
from ucsim.sim.physics.plant_dynamics import Plants, turbine_curve
from ucsim.sim.simulator import Observation

Settings = Sequence[float | None]
"""MW by reservoir, negative to pump. None, or no entries at all, leaves a station to the advisor."""
_ROUNDING = 1.005  # the page shows a rating to three digits, and a trainee may type what it shows
_SAME_SHARE = 1e-3  # of a station's range: outputs that are closer are not told apart


def station_names(case: Case) -> list[str]:
    """By reservoir. The valley is named too if there are several."""
    valleys = case.hydro_valleys
    return [f"{key} {name}" if len(valleys) > 1 else name for key in valleys for name in valleys[key].reservoirs]


def check_settings(case: Case, plants: Plants, settings: Settings) -> None:
    names = station_names(case)
    if settings and len(settings) != len(names):
        raise InputError(f"hydro has a setting for each of the {len(names)} reservoirs, got {len(settings)}")
    for name, mw, drawn, given in zip(names, settings, *plants.ratings, strict=False):
        if mw is not None and not -drawn <= mw / _ROUNDING <= given:
            raise InputError(f"the station {name} can be set from {0 - drawn:g} to {given:g} MW, not to {mw:g}")


def with_settings(plants: Plants, now: Observation, advised: Floats, settings: Settings) -> Floats:
    """The advised flows, with those of the stations that are set replaced, as far as the water allows.

    A turbine that runs only at set points takes the nearest.
    """
    is_set = np.array([mw is not None for mw in settings], dtype=bool)
    if not is_set.any():
        return advised
    mw = np.append([mw or 0.0 for mw in settings], np.zeros(len(plants.stores)))
    for r, reservoir in enumerate(plants.reservoirs):
        if reservoir.discrete and mw[r] > 0:
            points = turbine_curve(reservoir)[1]
            mw[r] = points[np.abs(points - mw[r]).argmin()]
    is_replaced = np.append(is_set.repeat(3), np.zeros(2 * len(plants.stores), bool))
    return plants.allowed(now.period, now.plants, np.where(is_replaced, plants.flows_for_mw(mw), advised))


def hydro_in_words(case: Case, plants: Plants, flows: Floats, instead_of: Floats) -> list[str]:
    """What the flows do, such as "run lake at 12 MW", at each station where they differ from the others."""
    words = []
    outputs = (plants.reservoir_mw(each) for each in (flows, instead_of))
    for name, mw, other, swing in zip(station_names(case), *outputs, plants.ratings.sum(axis=0), strict=False):
        if abs(mw - other) <= _SAME_SHARE * swing:
            continue
        if abs(mw) <= _SAME_SHARE * swing:
            words.append(f"leave {name} idle")
        else:
            words.append(f"{'run' if mw > 0 else 'pump to'} {name} at {amount(abs(float(mw)))} MW")
    return words
