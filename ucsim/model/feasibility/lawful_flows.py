"""The flows with which a valley keeps its `flow_limits`, now and to the end of the case.

Water that is used today may be needed for tomorrow's least flow, and room that is filled may be needed where spill is
capped. Inflows are known, so an LP over the remaining periods decides whether there is a way on. It is seldom needed:
replaying a way that was found earlier mostly shows one.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, kernel
from ucsim.model.case import Case
from ucsim.model.plants import FlowLimits, Valley

TURBINE, PUMP, SPILL = range(3)
_MOVE_COSTS = np.array([1.0, 1.0, 2.0])  # so that no water is spilt merely to honour a request
_LATER_COST = 1e-4  # of all later flows, so that the way from the start is a sparing one
_MISS_COST = 1e4
_MOST_KEPT = 512
_ROUNDING = 1e-9  # of a typical flow
_MISSED = 2e-7  # likewise: what is beyond the solver's tolerance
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
        self._names, self._hours, self._periods = names, hours, periods
        typical_mw = max((lake.turbine[-1].mw for lake in self._lakes if lake.turbine), default=1.0)
        self._cascade = _Cascade(
            *flow_ranges(valley, periods),
            inflow=np.array([lake.inflow or [0.0] * periods for lake in self._lakes]),
            upstream_first=np.array(valley.upstream_first()),
            below=np.array([-1 if lake.downstream is None else names.index(lake.downstream) for lake in self._lakes]),
            delay=np.array([lake.delay for lake in self._lakes]),
            is_discrete=np.array([lake.discrete for lake in self._lakes]),
            typical=np.array([valley.typical_flow(name, typical_mw, hours) for name in names]),
        )
        self.least, self.most = self._cascade.least, self._cascade.most
        self._lowest, self._highest = np.array([(lake.volume_minimum, lake.volume_maximum) for lake in self._lakes]).T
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
        for way in (self._sparing_way, self._generous_way, self._last_way):
            if _lasts(self._cascade, period, water.spare.copy(), water.room.copy(), water.gained.copy(), wanted, way):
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

    @cached_property
    def _sparing_way(self) -> Floats:
        return self._from_the_start(self._periods)[0]

    @cached_property
    def _generous_way(self) -> Floats:
        """Each station that feeds another runs at its most, which refills a pond that a request has drawn down."""
        way, feeds = self.least.copy(), self._cascade.below >= 0
        way[feeds, TURBINE] = self.most[feeds, TURBINE]
        return way

    def _from_the_start(self, periods: int) -> tuple[Floats, Floats]:
        in_transit = np.zeros((len(self._lakes), int(self._cascade.delay.max())))
        for row, lake in zip(in_transit, self._lakes, strict=True):
            row[: len(lake.in_transit)] = lake.in_transit
        water = self._water(0, np.array([lake.volume_t0 for lake in self._lakes]), in_transit)
        return self._solved(0, water._replace(gained=water.gained[:, :periods]), self.least[..., 0], _LATER_COST)

    def _water(self, period: int, volume: Floats, in_transit: Floats) -> _Water:
        gained = self._cascade.inflow[:, period:].copy()
        for below, arriving in zip(self._cascade.below, in_transit[:, : gained.shape[1]], strict=True):
            if below >= 0:
                gained[below, : len(arriving)] += arriving
        return _Water((volume - self._lowest) / self._hours, (self._highest - volume) / self._hours, gained)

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
def _lasts(
    cascade: _Cascade, period: int, spare: Floats, room: Floats, gained: Floats, first: Floats, way: Floats
) -> bool:
    """Whether `first`, and then about the flows of `way`, keep all limits. It spoils the arrays of water.

    A reservoir that would overflow spills more and then turbines more, and one that would run dry does less of both.
    """
    least, most = cascade.least, cascade.most
    for t in range(period, way.shape[2]):
        for r in cascade.upstream_first:
            rounding, below = _ROUNDING * cascade.typical[r], cascade.below[r]
            turbine, pump, spill = first[r] if t == period else way[r, :, t]
            net = gained[r, t - period] + pump - turbine - spill
            if t > period:
                more = max(net - room[r], 0.0) + min(net + spare[r], 0.0)
                spilt = min(max(spill + more, least[r, SPILL, t]), most[r, SPILL, t]) - spill
                turbined = min(max(turbine + more - spilt, least[r, TURBINE, t]), most[r, TURBINE, t]) - turbine
                turbined = 0.0 if cascade.is_discrete[r] else turbined
                turbine, spill, net = turbine + turbined, spill + spilt, net - turbined - spilt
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
