"""A valley's merit order in one period: the flows from pumping all it can to generating all it can.

The stations share their water, so none can make an offer alone. Each step raises the output of the station that gives
MW most cheaply, by the value of the water that is left. Every point keeps the true water balance.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints, Records, joining_kernel, lean_kernel, plain_int, step
from ucsim.sim.physics.plant_steps import on_curve

STATION = np.dtype(
    [
        ("in_order", np.int64),  # record k names the kth reservoir, counted upstream first
        ("below", np.int64),  # −1 for none
        ("feeder", np.int64),  # one above, with no delay, that spills when this one runs dry; −1 for none
        ("delay", np.int64),
        ("is_discrete", np.bool_),
        ("lowest", np.float64),  # volumes are counted from the initial one
        ("highest", np.float64),
        ("pump_flow", np.float64),
        ("pump_mw_per_flow", np.float64),
        ("pump_step", np.float64),
        ("spill_step", np.float64),
        ("hours", np.float64),
        ("first_volume", np.float64),
        ("water_value", np.float64),
    ],
    align=True,
)
_TURBINE, _PUMP, _LEAST_RELEASE = range(3)  # a choice, by reservoir
_SPILL = 2  # in flows, it takes the place of the least release
_CONTENT, _RELEASE, _ON_ARRIVAL = range(3)  # a landing, by reservoir: what the value of a choice depends on
_NEGLIGIBLE = 1e-9


class Worth(NamedTuple):
    contents: Floats
    """By [reservoir, point], evenly spaced."""
    values: Floats
    """By [reservoir, period, node, point]. The last node is the mean of the others."""


class Valleys(NamedTuple):
    """All of a case's valleys. Valley v has the stations first[v] to first[v + 1], and numbers them from 0."""

    first: Ints
    most_steps: Ints
    stations: Records
    set_points: Floats
    """By [station, flow or MW, point]: where a turbine's steps end. Shorter lists repeat their last point."""
    worth: Worth
    inflow: Floats
    """By [period, station]."""
    premiums: Floats
    """By [station, periods until it arrives, period, node]: what released water is expected to fetch over its value."""


class Paths(NamedTuple):
    """By [valley, point, its reservoir], as far as each valley has them."""

    flows: Floats
    """Turbine, pump and spill."""
    mw: Floats
    """It never falls from one point to the next."""
    landing: Floats
    corners: Ints
    """By [valley, rank]: the points on the lower convex hull of cost against MW."""
    corner_count: Ints


class _Setting(NamedTuple):
    stations: Records
    worth: Worth
    period: int
    held: Floats
    """By reservoir: its volume with all that flows in regardless."""
    due: Floats
    """By reservoir: the volume that was released earlier and arrives in the next period."""


def merit_paths(
    valleys: Valleys, period: int, volume: Floats, in_transit: Floats, shape: tuple[int, int, int]
) -> Paths:
    """`shape` is the number of valleys, the most points, and the most reservoirs."""
    paths = Paths(
        np.zeros((*shape, 3)),
        np.zeros(shape),
        np.zeros((*shape, 3)),
        np.empty(shape[:2], np.int64),
        np.empty(shape[0], np.int64),
    )
    _fill_paths(valleys, period, volume, in_transit, paths, np.empty((2, shape[2])), np.empty((2, shape[1])))
    return paths


@joining_kernel(on_curve, compiled_as=lean_kernel)
def _fill_paths(
    valleys: Valleys, period: int, volume: Floats, in_transit: Floats, paths: Paths, water: Floats, by_point: Floats
) -> None:
    for v in range(len(valleys.most_steps)):
        first, end = valleys.first[v], valleys.first[v + 1]
        stations, held, due, costs, totals = valleys.stations[first:end], water[0], water[1], by_point[0], by_point[1]
        _arrivals(stations, in_transit[first:end], plain_int(0), held)
        _arrivals(stations, in_transit[first:end], plain_int(1), due)
        for r in range(end - first):
            held[r] += (
                volume[first + r] - stations[r].first_volume + stations[r].hours * valleys.inflow[period, first + r]
            )
        setting = _Setting(stations, _worth_of(valleys, v), period, held, due)
        flows, landing, mw = paths.flows[v], paths.landing[v], paths.mw[v]
        points = _walk(setting, valleys.set_points[first:end], flows, landing, mw, costs[: valleys.most_steps[v] + 1])
        for point in range(points):
            totals[point] = _total(mw[point])
            for r in range(end - first):
                flows[point, r, _SPILL] = landing[point, r, _RELEASE] - flows[point, r, _TURBINE]
        paths.corner_count[v] = _lower_hull(totals[:points], costs, paths.corners[v])


@step
def _arrivals(stations: Records, in_transit: Floats, later: int, volume: Floats) -> None:
    """By reservoir: what was released earlier, and arrives so many periods from now."""
    for r in range(len(stations)):
        volume[r] = 0.0
    for r in range(len(stations) if later < in_transit.shape[1] else 0):
        if stations[r].below >= 0:
            volume[stations[r].below] += stations[r].hours * in_transit[r, later]


@step
def _worth_of(valleys: Valleys, v: int) -> Worth:
    first, end = valleys.first[v], valleys.first[v + 1]
    return Worth(valleys.worth.contents[first:end], valleys.worth.values[first:end])


@step
def _total(mw: Floats) -> float:
    total = 0.0
    for each in mw:
        total += each
    return total


@step
def _value_at(worth: Worth, r: int, period: int, node: int, content: float) -> float:
    """Beyond the table's ends, its slopes go on."""
    last = worth.contents.shape[1] - 1
    position = (content - worth.contents[r, 0]) / (worth.contents[r, last] - worth.contents[r, 0]) * last
    j = int(min(max(position, 0.0), last - 1.0))
    left, right = worth.values[r, period, node, j], worth.values[r, period, node, j + 1]
    return float(left + (position - j) * (right - left))


@step
def water_to_go(
    valleys: Valleys, period: int, node: int, volume: Floats, in_transit: Floats, arriving: Floats
) -> float:
    """Of all valleys. Water that arrives after this period is counted as sold at its expected price."""
    total = 0.0
    for v in range(len(valleys.most_steps)):
        first, end = valleys.first[v], valleys.first[v + 1]
        _arrivals(valleys.stations[first:end], in_transit[first:end], plain_int(0), arriving)
        for r in range(first, end):
            station = valleys.stations[r]
            content = volume[r] - station.first_volume + arriving[r - first]
            total += station.water_value * content + _value_at(valleys.worth, r, period, node, content)
            for later in range(1, min(station.delay, valleys.premiums.shape[1])):
                total -= station.hours * in_transit[r, later] * valleys.premiums[r, later, period, node]
    return total


@step
def _cost(stations: Records, worth: Worth, period: int, node: int, landing: Floats) -> float:
    """The cost to go, but for a constant. Water with a long delay is valued as if the volume below stood still."""
    total = 0.0
    for r in range(len(stations)):
        station = stations[r]
        total += _value_at(worth, r, period + 1, node, landing[r, _CONTENT])
        if station.below >= 0 and station.delay > 1:
            arrival = min(period + station.delay, worth.values.shape[1] - 1)
            total += _value_at(worth, station.below, arrival, node, landing[r, _ON_ARRIVAL])
    return total


@step
def fill_station_offers(
    valleys: Valleys, paths: Paths, period: int, heads: Ints, ends: Floats, first: Ints, low: Floats, width: Floats,
    slope: Floats, costs: Floats,
) -> None:  # fmt: skip
    """Each station's share of the steps between its path's corners. Stations that move together share a slope.

    Its segments begin at first[station], of which the first is given. `ends` may hold each one's least and most MW.
    `costs` is scratch space by [head, corner].
    """
    count = first[0]
    for v in range(len(valleys.most_steps)):
        start, mw, corners = valleys.first[v], paths.mw[v], paths.corners[v, : paths.corner_count[v]]
        stations, worth = valleys.stations[start : valleys.first[v + 1]], _worth_of(valleys, v)
        for h in range(len(heads)):
            for k in range(len(corners)):
                costs[h, k] = _cost(stations, worth, period, heads[h], paths.landing[v, corners[k]])
        for r in range(len(stations)):
            least, most = (ends[0, start + r], ends[1, start + r]) if len(ends) else (-np.inf, np.inf)
            low[start + r] = reached = min(max(mw[corners[0], r], least), most)
            for k in range(1, len(corners)):
                top = min(max(mw[corners[k], r], least), most)
                if top > reached:
                    together = _total(mw[corners[k]]) - _total(mw[corners[k - 1]])
                    for h in range(len(heads)):
                        slope[h, count] = (costs[h, k] - costs[h, k - 1]) / together
                    width[count], reached, count = top - reached, top, count + 1
            first[start + r + 1] = count


@step
def _land(setting: _Setting, choice: Floats, landing: Floats) -> float:
    """Fill in where a choice leads, with overflows spilt. Returns the flow that is lacking for it."""
    stations, hours = setting.stations, setting.stations[0].hours
    for r in range(len(stations)):
        landing[r, _CONTENT] = setting.held[r]
    lacking = 0.0
    for k in range(len(stations)):
        r = stations[k].in_order
        station = stations[r]
        volume = landing[r, _CONTENT] + hours * choice[r, _PUMP]
        release = max(choice[r, _TURBINE], choice[r, _LEAST_RELEASE], (volume - station.highest) / hours)
        landing[r, _CONTENT], landing[r, _RELEASE] = volume - hours * release, release
        if station.below >= 0:
            landing[station.below, _CONTENT] += hours * (release * (station.delay == 0) - choice[r, _PUMP])
        while landing[r, _CONTENT] < stations[r].lowest:
            short, landing[r, _CONTENT] = stations[r].lowest - landing[r, _CONTENT], stations[r].lowest
            r = stations[r].feeder
            if r < 0:
                lacking += short / hours
                break
            landing[r, _CONTENT] -= short
            landing[r, _RELEASE] += short / hours
    for r in range(len(stations)):
        below = stations[r].below
        landing[r, _CONTENT] += setting.due[r]
        if below >= 0:
            landing[below, _CONTENT] += hours * landing[r, _RELEASE] * (stations[r].delay == 1)
            volume_below = min(setting.held[below], stations[below].highest)
            landing[r, _ON_ARRIVAL] = volume_below + hours * landing[r, _RELEASE]
    return lacking


@step
def _mean_cost(setting: _Setting, landing: Floats) -> float:
    return _cost(setting.stations, setting.worth, setting.period, setting.worth.values.shape[2] - 1, landing)


@step
def _tune_spills(setting: _Setting, choice: Floats, landing: Floats) -> float:
    """Spill, or spill less, in growing steps while that lowers the cost. Returns the cost."""
    _land(setting, choice, landing)
    best = _mean_cost(setting, landing)
    for r in range(len(setting.stations)):
        for sign in (-1.0, 1.0):
            change = sign * setting.stations[r].spill_step
            while True:
                was, cost = choice[r, _LEAST_RELEASE], np.inf
                choice[r, _LEAST_RELEASE] = max(landing[r, _RELEASE] + change, 0.0)
                if _land(setting, choice, landing) <= _NEGLIGIBLE * setting.stations[r].spill_step:
                    cost = _mean_cost(setting, landing)
                if not cost < best - _NEGLIGIBLE * abs(best):
                    choice[r, _LEAST_RELEASE] = was
                    _land(setting, choice, landing)
                    break
                best, change = cost, 2 * change
    return best


@joining_kernel(on_curve, compiled_as=step)
def _station_mw(stations: Records, set_points: Floats, r: int, choice: Floats) -> float:
    generated = on_curve(set_points[r, 0], set_points[r, 1], choice[r, _TURBINE])
    return float(generated - choice[r, _PUMP] * stations[r].pump_mw_per_flow)


@step
def _raise_output(setting: _Setting, set_points: Floats, r: int, what: int, choice: Floats, landing: Floats) -> bool:
    """Pump a step less, or turbine up to the next set point, as far as there is water. False if nothing is gained."""
    station, was = setting.stations[r], choice[r, what]
    negligible = _NEGLIGIBLE * station.spill_step
    if what == _PUMP:
        choice[r, what] = was - station.pump_step if was > 1.5 * station.pump_step else 0.0
    else:
        for flow in set_points[r, 0]:
            if choice[r, what] <= was + negligible:
                choice[r, what] = flow
    lacking = _land(setting, choice, landing)
    if lacking > negligible and what == _TURBINE and not station.is_discrete:
        choice[r, what] = max(choice[r, what] - lacking, was)
        lacking = _land(setting, choice, landing)
    return bool(lacking <= negligible and abs(choice[r, what] - was) > 1e3 * negligible)


@joining_kernel(on_curve, compiled_as=step)
def _walk(setting: _Setting, set_points: Floats, choices: Floats, landings: Floats, mw: Floats, costs: Floats) -> int:
    """Fill in the path's points, and return how many there are."""
    stations, spare = setting.stations, mw[0]
    for r in range(len(stations)):
        spare[r] = max(setting.held[r] - stations[r].lowest, 0.0) / stations[r].hours
    for r in range(len(stations)):
        below, pump = stations[r].below, stations[r].pump_flow
        choices[0, r, _PUMP] = pump if below < 0 else min(pump, spare[below])
        if below >= 0:
            spare[below] -= choices[0, r, _PUMP]
    for point in range(len(costs)):
        choice, landing = choices[point], landings[point]
        costs[point] = _tune_spills(setting, choice, landing)
        for r in range(len(stations)):
            mw[point, r] = _station_mw(stations, set_points, r, choice)
        if point + 1 == len(costs):
            break
        trial, trial_landing = choices[point + 1], landings[point + 1]
        for r in range(len(stations)):
            for what in range(3):
                trial[r, what] = choice[r, what]
        cheapest, best_station, best_what, best_flow = np.inf, -1, 0, 0.0
        for r in range(len(stations)):
            for what in range(_PUMP, _TURBINE - 1, -1):
                if _raise_output(setting, set_points, r, what, trial, trial_landing):
                    gained = _station_mw(stations, set_points, r, trial) - mw[point, r]
                    slope = (_mean_cost(setting, trial_landing) - costs[point]) / gained
                    if slope < cheapest:
                        cheapest, best_station, best_what, best_flow = slope, r, what, trial[r, what]
                trial[r, what] = choice[r, what]
        if best_station < 0:
            return point + 1
        trial[best_station, best_what] = best_flow
    return len(costs)


@step
def _lower_hull(x: Floats, y: Floats, corners: Ints) -> int:
    """Fill in the corners, and return how many there are. Points on a straight stretch count as corners."""
    count = 0
    for c in range(len(x)):
        while count > 1:
            a, b = corners[count - 2], corners[count - 1]
            if (y[b] - y[a]) * (x[c] - x[b]) <= (y[c] - y[b]) * (x[b] - x[a]):
                break
            count -= 1
        corners[count] = c
        count += 1
    return count


@joining_kernel(on_curve, compiled_as=step)
def operate_all(valleys: Valleys, paths: Paths, wanted: Floats, flows: Floats, mw: Floats) -> None:
    """Each valley shares out the total of its stations' `wanted` MW by its merit order. The arrays are by station."""
    for v in range(len(valleys.most_steps)):
        first, end = valleys.first[v], valleys.first[v + 1]
        _operate(
            valleys.stations[first:end], valleys.set_points[first:end], paths.flows[v], paths.mw[v],
            paths.corners[v, : paths.corner_count[v]], _total(wanted[first:end]), flows[3 * first :], mw[first:],
        )  # fmt: skip


@joining_kernel(on_curve, compiled_as=step)
def _operate(
    stations: Records, set_points: Floats, path_flows: Floats, path_mw: Floats, corners: Ints,
    wanted: float, flows: Floats, mw: Floats,
) -> None:  # fmt: skip
    """Fill in the flows and MW by station that blend two corners of a path to give `wanted` in all.

    Where a discrete turbine moves between the corners, it takes the first point that gives enough. Units that are
    cheaper than the water are at their tops, so they can make way for more MW but cannot make up for fewer.
    """
    k = 0
    while k + 1 < len(corners) and _total(path_mw[corners[k + 1]]) <= wanted:
        k += 1
    before, after = corners[k], corners[min(k + 1, len(corners) - 1)]
    low, high = _total(path_mw[before]), _total(path_mw[after])
    share = max(wanted - low, 0.0) / (high - low) if after > before else 0.0
    for r in range(len(stations)):
        if stations[r].is_discrete and path_flows[before, r, _TURBINE] != path_flows[after, r, _TURBINE]:
            share = 0.0
            while before < after and _total(path_mw[before]) < wanted - _NEGLIGIBLE * (high - low):
                before += 1
    for r in range(len(stations)):
        for what in range(3):
            flows[3 * r + what] = (1 - share) * path_flows[before, r, what] + share * path_flows[after, r, what]
        mw[r] = (1 - share) * path_mw[before, r] + share * path_mw[after, r]
        if share > 0:
            # The turbine's curve is concave, so the blend of flows would give too much. The excess is spilt.
            generated = mw[r] + flows[3 * r + _PUMP] * stations[r].pump_mw_per_flow
            turbine = on_curve(set_points[r, 1], set_points[r, 0], generated)
            flows[3 * r + _SPILL] += flows[3 * r + _TURBINE] - turbine
            flows[3 * r + _TURBINE] = turbine
