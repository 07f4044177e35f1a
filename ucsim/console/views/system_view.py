"""What the page shows of reserve, the network, renewables, stored energy and planned limits."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.console.play.drill_play import Play
from ucsim.console.play.hydro import station_names
from ucsim.console.play.sandbox import Possibility
from ucsim.report.wording import amount
from ucsim.sim.settlement import Outcome

FULL = 0.9999
"""A line with this loading is at its limit."""
_MOST_PLANNED = 50


def system_now(play: Play) -> dict[str, Any]:
    """What does not depend on the trainee's choice. Figures under "last" are those of the last period."""
    case, view = play.case, dict[str, Any]()
    if network := case.network:
        view["lines"] = [
            {"name": name, "from": line.from_bus, "to": line.to_bus, "limit": line.limit}
            for name, line in network.lines.items()
        ]
        view |= {"buses": list(network.buses), "is_secure": network.secure}
    if case.prices_reserve():
        view["has_reserve"] = True
    if case.hydro_valleys:
        view["stations"] = list(_stations(play))
    if case.storage:
        view["stores"] = [
            {"name": name, "mwh": held, "fill": fill}
            for name, held, fill in zip(
                case.storage, play.now.plants.energy.tolist(), _charge(play, play.now.plants.energy), strict=True
            )
        ]
    if case.renewable_generators:
        view["wind"] = _wind(play)
    if play.limits:
        view["planned"] = _planned(play)
    if case.network or case.prices_reserve():
        view["last"] = _listed(_figures(play, play.steps[-1].outcome)) if play.steps else None
    return view


def system_ahead(play: Play, possibilities: Sequence[Possibility]) -> dict[str, Any]:
    """What to expect in the next period: the mean of each figure."""
    figures = [_figures(play, each.outcome) for each in possibilities]
    chances = [each.chance for each in possibilities]
    return _listed({key: np.average([each[key] for each in figures], axis=0, weights=chances) for key in figures[0]})


def loadings(play: Play, outcome: Outcome) -> Floats:
    """By line: its flow as a share of its limit, after the worst loss of another if the network is secure."""
    rows, network = play.sandbox.settlement.dispatcher.rows, outcome.dispatched.network
    assert rows is not None and rows.lines is not None and network is not None
    return rows.lines.loadings(rows.lines.flows(network.injection)[:, None])[:, 0]


def _figures(play: Play, outcome: Outcome) -> dict[str, Any]:
    figures = dict[str, Any]()
    if play.case.prices_reserve():
        required, room = play.case.reserve_requirement()[outcome.task.period], outcome.commitment.high - outcome.output
        is_shared = any(each.of == "up" for each in play.case.requirements.values())
        figures |= {
            "reserve_held": required - outcome.costs.reserve_mw if is_shared else room.sum(),
            "reserve_required": required,
            "reserve_cost": outcome.costs.reserve,
        }
    if network := outcome.dispatched.network:
        figures |= {"loadings": loadings(play, outcome), "prices": outcome.dispatched.prices, "shed": network.shed}
    if play.case.hydro_valleys:
        figures |= {
            "hydro_mw": play.plants.reservoir_mw(outcome.flows),
            "fill": _fill(play, outcome.plant_state.volume),
        }
    if play.case.storage:
        figures |= {
            "store_mw": play.plants.storage_mw(outcome.flows),
            "charge": _charge(play, outcome.plant_state.energy),
        }
    return figures


def _wind(play: Play) -> dict[str, list[float | None]]:
    """All renewables in the last period and the next: what they could give or are expected to, and their forecast."""
    now, forecast = play.now, play.case.renewable_range()[1].tolist()
    last = play.steps[-1].outcome if play.steps else None
    expected = float(play.belief.forecast(1).renewable_high[0])
    return {
        "available": [last and last.conditions.renewable_high, expected],
        "forecast": [last and forecast[now.period - 1], forecast[now.period]],
        "curtailed": [last and last.curtailed_mw, None],
    }


def _charge(play: Play, energy: Floats) -> list[float]:
    """By storage: its level, as a share of the most that it holds."""
    return [float(held / (store.energy_maximum or 1)) for store, held in zip(play.plants.stores, energy, strict=True)]


def _listed(figures: dict[str, Any]) -> dict[str, Any]:
    return {key: np.asarray(figure, dtype=float).tolist() for key, figure in figures.items()}


def _fill(play: Play, volume: Floats) -> list[float]:
    """By reservoir: its level, from 0 at its minimum to 1 at its maximum."""
    return [
        float(np.interp(held, (reservoir.volume_minimum, reservoir.volume_maximum), (0, 1)))
        for reservoir, held in zip(play.plants.reservoirs, volume, strict=True)
    ]


def _stations(play: Play) -> Iterator[dict[str, Any]]:
    plants, volume = play.plants, play.now.plants.volume
    settings = play.steps[-1].decision.hydro if play.steps else ()
    for r, (name, fill) in enumerate(zip(station_names(play.case), _fill(play, volume), strict=True)):
        drawn, given = plants.ratings[:, r].tolist()
        yield {
            "name": name,
            "volume": float(volume[r]),
            "fill": fill,
            "least": 0 - drawn,
            "most": given,
            "setting": settings[r] if settings else None,
        }


def _planned(play: Play) -> list[dict[str, str]]:
    """The planned outages and the limits that differ from a unit's own, from now on, soonest first."""
    spans = []
    for i in play.limits:
        start = play.now.period
        for words, run in groupby(_limits_in_words(play, i, t) for t in range(start, play.case.time_periods)):
            end = start + len(list(run))
            if words:
                spans.append((start, end, play.names[i], words))
            start = end
    return [
        {"unit": name, "from": play.clock(start), "until": play.clock(end), "limits": words}
        for start, end, name, words in sorted(spans)[:_MOST_PLANNED]
    ]


def _limits_in_words(play: Play, i: int, period: int) -> str:
    limits, unit = play.limits[i], play.grid.units[i]
    if limits.is_out[period]:
        return "outage"
    changes = (
        ("at least", limits.minimum[period], unit["minimum"]),
        ("at most", limits.maximum[period], unit["maximum"]),
        ("ramps up", limits.ramp_up[period], unit["ramp_up"]),
        ("ramps down", limits.ramp_down[period], unit["ramp_down"]),
    )
    return ", ".join(f"{words} {amount(mw)} MW" for words, mw, usual in changes if mw != usual)
