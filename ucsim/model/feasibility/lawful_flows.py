"""The flows with which a valley keeps its `flow_limits`, now and to the end of the case.

Water that is used today may be needed for tomorrow's least flow, and room that is filled may be needed where spill is
capped. Inflows are known, so an LP over the remaining periods decides whether there is a way on. It is seldom needed:
replaying a way that was found earlier mostly shows one.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, kernel, plain, step
from ucsim.model.case import Case
from ucsim.model.plants import FlowLimits, Valley

TURBINE, PUMP, SPILL = range(3)
_MOVE_COSTS = np.array([1.0, 1.0, 2.0])  # so that no water is spilt merely to honour a request
_LATER_COST = 1e-4  # of all later flows, so that the way from the start is a sparing one
_MISS_COST = 1e4
_MOST_KEPT = 512
_ROUNDING = 1e-9  # of a typical flow
_MISSED = 2e-7  # likewise: what is beyond the solver's tolerance
_BISECTIONS = 9
_GAP = 0.01  # with set points, the flows are lawful but may be this much further than the nearest


def flow_ranges(valley: Valley, periods: int) -> tuple[Floats, Floats]:
    """The least and the most by [reservoir, turbine or pump or spill, period]. A discrete turbine's are set points."""
    least, most = np.zeros((2, len(valley.reservoirs), 3, periods))
    for r, reservoir in enumerate(valley.reservoirs.values()):
        points = np.array([0.0, *(point.flow for point in reservoir.turbine)])
        ratings = (points[-1], reservoir.pump.flow if reservoir.pump else 0.0, np.inf)
        for kind, (_, ends) in enumerate(reservoir.flow_limits or FlowLimits()):
            least[r, kind] = ends.minimum
            most[r, kind] = np.minimum(np.inf if ends.maximum is None else ends.maximum, ratings[kind])
        if reservoir.discrete:
            least[r, TURBINE] = points[np.searchsorted(points, least[r, TURBINE])]
            most[r, TURBINE] = points[np.searchsorted(points, most[r, TURBINE], side="right") - 1]
    return least, most


def first_flow_clash(case: Case, *, is_simulated: bool) -> str | None:
    """Which valley cannot keep its flow limits, and why, if there is one."""
    for name, valley in case.hydro_valleys.items():
        if valley.has_flow_limits and (clash := LawfulFlows(case, valley, is_simulated).first_clash()):
            return f"valley {name!r}: {clash}"
    return None


class _Cascade(NamedTuple):
    """By reservoir. Water is counted as the flow that would move it in one period."""

    least: Floats
    most: Floats
    inflow: Floats
    upstream_first: Ints
    below: Ints
    """−1 for none."""
    delay: Ints
    is_discrete: Bools
    typical: Floats
    lowest: Floats
    highest: Floats
    """These two are volumes."""
    hours: float


class _Water(NamedTuple):
    """By reservoir, before a period, counted as in `_Cascade`."""

    spare: Floats
    room: Floats
    gained: Floats
    """By [reservoir, period from now]: natural inflow, and what is under way to it."""


class LawfulFlows:
    """A simulation on a network counts on only the least pumping, since the lines may not be able to feed more."""

    def __init__(self, case: Case, valley: Valley, is_simulated: bool = True) -> None:
        hours, periods = case.period_hours, case.time_periods
        self._counts_on_pumps = not (
            is_simulated and case.network and any(lake.pump for lake in valley.reservoirs.values())
        )
        names, self._lakes = list(valley.reservoirs), list(valley.reservoirs.values())
        self._names, self._periods = names, periods
        typical_mw = max((lake.turbine[-1].mw for lake in self._lakes if lake.turbine), default=1.0)
        self._cascade = _Cascade(
            *flow_ranges(valley, periods),
            inflow=np.array([lake.inflow or [0.0] * periods for lake in self._lakes]),
            upstream_first=np.array(valley.upstream_first()),
            below=np.array([-1 if lake.downstream is None else names.index(lake.downstream) for lake in self._lakes]),
            delay=np.array([lake.delay for lake in self._lakes]),
            is_discrete=np.array([lake.discrete for lake in self._lakes]),
            typical=np.array([valley.typical_flow(name, typical_mw, hours) for name in names]),
            lowest=np.array([lake.volume_minimum for lake in self._lakes], float),
            highest=np.array([lake.volume_maximum for lake in self._lakes], float),
            hours=float(hours),
        )
        self.least, self.most = self._cascade.least, self._cascade.most
        self._last_way = self.least.copy()
        self._corrected: dict[bytes, Floats] = {}

    def first_clash(self) -> str | None:
        """Why no operation keeps the limits, if that is so. The period is the first to which none lasts."""
        if self._from_the_start(self._periods)[1].max() <= _MISSED:
            return None
        lasts, fails = 0, self._periods
        while fails - lasts > 1:
            middle = (lasts + fails) // 2
            lasts, fails = (middle, fails) if self._from_the_start(middle)[1].max() <= _MISSED else (lasts, middle)
        missed = self._from_the_start(fails)[1].max(axis=2)
        overflows, r = np.unravel_index(missed.argmax(), missed.shape)
        fate = "overflows" if overflows else "runs dry"
        unless = "" if self._counts_on_pumps else " without pumping, which the lines may not be able to feed"
        return f"its flow_limits cannot be kept{unless}: by period {fails - 1}, reservoir {self._names[r]!r} {fate}"

    def nearest(self, period: int, volume: Floats, in_transit: Floats, wanted: Floats) -> Floats:
        """`wanted` if that is lawful, or else the nearest flows that are. Both are by [reservoir, kind of flow]."""
        water = self._water(period, volume, in_transit)
        if _is_lawful(self._cascade, period, water, plain(wanted), self._known_ways, self._last_way):
            return wanted
        # A policy asks the same thing many times in a period.
        key = np.concatenate([[period], volume, in_transit.ravel(), wanted.ravel()]).tobytes()
        if key not in self._corrected:
            if len(self._corrected) >= _MOST_KEPT:
                self._corrected.clear()
            flows = self._solved(period, water, wanted, later_cost=0.0)[0]
            self._last_way[..., period + 1 :] = flows[..., 1:]
            is_unmoved = (np.abs(flows[..., 0] - wanted) <= _ROUNDING * self._cascade.typical[:, None]).all()
            self._corrected[key] = wanted.copy() if is_unmoved else flows[..., 0].copy()
        return self._corrected[key]

    def toward(self, period: int, volume: Floats, in_transit: Floats, wanted: Floats) -> Floats:
        """For a policy: lawful flows that go as far toward each of `wanted` as a known way on allows.

        Both are by [choice, reservoir, kind of flow]. It seldom needs an LP.
        """
        flows, water = wanted.copy(), self._water(period, volume, in_transit)
        for k in _move_each_toward(self._cascade, period, water, self._known_ways, flows):
            flows[k] = self.nearest(period, volume, in_transit, wanted[k])
        return flows

    @cached_property
    def _known_ways(self) -> Floats:
        """A sparing one, and a generous one.

        There each station that feeds another runs at its most, which refills a pond that a request has drawn down.
        """
        way, feeds = self.least.copy(), self._cascade.below >= 0
        way[feeds, TURBINE] = self.most[feeds, TURBINE]
        return np.array([self._from_the_start(self._periods)[0], way])

    def _from_the_start(self, periods: int) -> tuple[Floats, Floats]:
        in_transit = np.zeros((len(self._lakes), int(self._cascade.delay.max())))
        for row, lake in zip(in_transit, self._lakes, strict=True):
            row[: len(lake.in_transit)] = lake.in_transit
        water = self._water(0, np.array([lake.volume_t0 for lake in self._lakes]), in_transit)
        return self._solved(0, water._replace(gained=water.gained[:, :periods]), self.least[..., 0], _LATER_COST)

    def _water(self, period: int, volume: Floats, in_transit: Floats) -> _Water:
        return _water_in(self._cascade, period, plain(volume), plain(in_transit))

    def _solved(
        self, period: int, water: _Water, wanted: Floats, later_cost: float, may_miss: bool = False
    ) -> tuple[Floats, Floats]:
        """The flows by [reservoir, kind, period from now], and by how much they miss the volumes' limits.

        The misses are by [too little or too much, reservoir, period], in typical flows. They are a last resort, which
        lets a state that rounding has put a hair outside still have an answer.
        """
        # An environment should not pay for loading HiGHS unless its case has flow limits.
        from ucsim.solvers.highs import StoppingRule
        from ucsim.solvers.programme import Programme, Term, shifted

        programme, shape = Programme(), water.gained.shape
        typical, periods = self._cascade.typical[:, None], slice(period, period + shape[1])
        least, most, unit = self.least[..., periods], self.most[..., periods], typical[..., None]
        if not self._counts_on_pumps:
            most = most.copy()
            most[:, PUMP, 1:] = least[:, PUMP, 1:]
            most[:, PUMP, 0] = wanted[:, PUMP].clip(least[:, PUMP, 0], most[:, PUMP, 0])
        flows = programme.variables(least.shape, least, most, later_cost / unit, unit=unit)
        moves = programme.variables((2, *wanted.shape), 0, np.inf, _MOVE_COSTS / typical, unit=typical)
        programme.rows(wanted.shape, [(1.0, flows[..., 0]), (-1.0, moves[0]), (1.0, moves[1])], wanted, wanted)
        rise = programme.variables(shape, -np.inf, np.inf, unit=typical)
        misses = programme.variables((2, *shape), 0, np.inf, _MISS_COST / typical, unit=typical, where=may_miss)
        within: list[Term] = [(1.0, rise), (1.0, misses[0]), (-1.0, misses[1])]
        programme.rows(shape, within, -water.spare[:, None], water.room[:, None])
        released = flows[:, [TURBINE, SPILL]].swapaxes(0, 1)
        terms_of_lake: list[Term] = [(1.0, rise), (-1.0, shifted(rise, 1)), (1.0, released), (-1.0, flows[:, PUMP])]
        balance = programme.rows(shape, terms_of_lake, water.gained, water.gained)
        for r, (lake, below) in enumerate(zip(self._lakes, self._cascade.below, strict=True)):
            if below >= 0:
                programme.extend(balance[below], [(1.0, flows[r, PUMP]), (-1.0, shifted(released[:, r], lake.delay))])
            if lake.discrete and lake.turbine:
                points = np.array([[point.flow] for point in lake.turbine])
                chosen = programme.variables((len(points), shape[1]), 0, 1, integer=True)
                programme.rows(shape[1:], [(1.0, chosen)], high=1)
                programme.rows(shape[1:], [(points, chosen), (-1.0, flows[r, TURBINE])], 0, 0)
        solution = programme.solve(StoppingRule(_GAP))
        if solution.values is None and not may_miss:
            return self._solved(period, water, wanted, later_cost, may_miss=True)
        return solution.of([(1.0, flows)]).clip(least, most), solution.of([(1 / typical, misses)])


@kernel
def _water_in(cascade: _Cascade, period: int, volume: Floats, in_transit: Floats) -> _Water:
    gained = cascade.inflow[:, period:].copy()
    for r, below in enumerate(cascade.below):
        for later in range(min(in_transit.shape[1], gained.shape[1]) if below >= 0 else 0):
            gained[below, later] += in_transit[r, later]
    return _Water((volume - cascade.lowest) / cascade.hours, (cascade.highest - volume) / cascade.hours, gained)


@kernel
def _is_lawful(cascade: _Cascade, period: int, water: _Water, flows: Floats, ways: Floats, last_way: Floats) -> bool:
    scratch = _like(water)
    for way in ways:
        if _lasts(cascade, period, water, scratch, flows, len(flows), way):
            return True
    return _lasts(cascade, period, water, scratch, flows, len(flows), last_way)


@kernel
def _like(water: _Water) -> _Water:
    return _Water(np.empty(water.spare.shape), np.empty(water.room.shape), np.empty(water.gained.shape))


@kernel
def _move_each_toward(cascade: _Cascade, period: int, water: _Water, ways: Floats, choices: Floats) -> Ints:
    """Returns those for which no way is known."""
    wanted, is_found = choices.copy(), np.empty(len(choices), np.bool_)
    for k in range(len(choices)):
        if k and (wanted[k] == wanted[k - 1]).all():
            choices[k], is_found[k] = choices[k - 1], is_found[k - 1]
        else:
            is_found[k] = _move_toward(cascade, period, water, ways, choices[k])
    return np.flatnonzero(~is_found)


@kernel
def _move_toward(cascade: _Cascade, period: int, water: _Water, ways: Floats, flows: Floats) -> bool:
    """Settle one reservoir at a time, upstream first, by bisection from a way's flows. Returns whether it could."""
    scratch, trial, wanted = _like(water), np.empty(flows.shape), flows.copy()
    for way in ways:
        if _lasts(cascade, period, water, scratch, flows, len(flows), way):
            return True
    for rank in range(len(flows)):
        r, furthest = cascade.upstream_first[rank], -1.0
        for way in ways:
            for other in range(len(flows)):
                for kind in range(3):
                    trial[other, kind] = flows[other, kind]
            if (
                furthest == 1.0
                or cascade.is_discrete[r]
                or not _lasts(cascade, period, water, scratch, trial, rank, way)
            ):
                continue
            start, lawful, unlawful, share = (trial[r, 0], trial[r, 1], trial[r, 2]), 0.0, 1.0, 1.0
            for _ in range(_BISECTIONS):
                for kind in range(3):
                    trial[r, kind] = start[kind] + share * (wanted[r, kind] - start[kind])
                lawful, unlawful = (
                    (share, unlawful)
                    if _lasts(cascade, period, water, scratch, trial, rank + 1, way)
                    else (lawful, share)
                )
                share = (lawful + unlawful) / 2
                if lawful == 1.0:
                    break
            for kind in range(3 if lawful > furthest else 0):
                flows[r, kind] = start[kind] + lawful * (wanted[r, kind] - start[kind])
            furthest = max(furthest, lawful)
        if furthest < 0:
            return False
    return True


@step
def _lasts(
    cascade: _Cascade, period: int, water: _Water, scratch: _Water, first: Floats, settled: int, way: Floats
) -> bool:
    """Whether `first`, and then about the flows of `way`, keep all limits.

    Only so many reservoirs are `settled`, counted upstream first. The others follow the way at once, and their flows
    are written to `first`. One that would overflow spills more and then turbines more, and one that would run dry does
    less of both.
    """
    spare, room, gained = scratch
    for r in range(len(spare)):
        spare[r], room[r] = water.spare[r], water.room[r]
        for later in range(gained.shape[1]):
            gained[r, later] = water.gained[r, later]
    least, most = cascade.least, cascade.most
    for t in range(period, way.shape[2]):
        for rank in range(len(spare)):
            r, follows = cascade.upstream_first[rank], t > period or rank >= settled
            rounding, below = _ROUNDING * cascade.typical[r], cascade.below[r]
            turbine, pump, spill = (
                (way[r, 0, t], way[r, 1, t], way[r, 2, t]) if follows else (first[r, 0], first[r, 1], first[r, 2])
            )
            net = gained[r, t - period] + pump - turbine - spill
            if follows:
                more = max(net - room[r], 0.0) + min(net + spare[r], 0.0)
                spilt = min(max(spill + more, least[r, SPILL, t]), most[r, SPILL, t]) - spill
                turbined = min(max(turbine + more - spilt, least[r, TURBINE, t]), most[r, TURBINE, t]) - turbine
                turbined = 0.0 if cascade.is_discrete[r] else turbined
                turbine, spill, net = turbine + turbined, spill + spilt, net - turbined - spilt
            if t == period:
                first[r, 0], first[r, 1], first[r, 2] = turbine, pump, spill
            for kind, flow in enumerate((turbine, pump, spill)):
                if not least[r, kind, t] - rounding <= flow <= most[r, kind, t] + rounding:
                    return False
            spare[r], room[r] = spare[r] + net, room[r] - net
            if min(spare[r], room[r]) < -rounding:
                return False
            if below >= 0:
                gained[below, t - period] -= pump
                if t + cascade.delay[r] < way.shape[2]:
                    gained[below, t - period + cascade.delay[r]] += turbine + spill
    return True
