"""UnitCommitment.jl's generators. Where that tool mends a unit's figures as it reads them, so does this."""

from math import ceil, inf

import numpy as np

from ucsim.arrays import Floats
from ucsim.formats.peers.entry import Entry
from ucsim.formats.peers.peer_case import PeerCase
from ucsim.formats.peers.peer_units import (
    LONG_AGO,
    PeerUnit,
    Polynomial,
    add_profiled,
    add_unit,
    curve_at,
    price_output,
)

_CURVE_KEYS = ("Production cost curve (MW)", "Production cost curve ($)")


def add_generator(peer: PeerCase, generator: Entry, is_old: bool) -> None:
    """In an old file a unit holds reserve unless it says otherwise. In a new one it names the products."""
    kind, bus = generator.text("Type", "Thermal").casefold(), peer.bus_of(generator, "Bus")
    if kind == "profiled":
        low, high = generator.series("Minimum power (MW)", 0), generator.series("Maximum power (MW)")
        unit = PeerUnit(bus, low, high, Polynomial(0, 0, 0))
        price_output(peer, generator, unit, generator.series("Cost ($/MW)") / peer.hours)
        add_profiled(peer, generator, unit)
    elif kind == "thermal":
        unit = _thermal(peer, generator, bus)
        if generator.has("Maximum daily starts") and peer.keeps("daily-limits", generator.name):
            unit.rules["starts_per_day"] = generator.number("Maximum daily starts")
        add_unit(peer, generator, unit)
        provides, named = (
            generator.series("Provides spinning reserves?", 1).all(),
            generator.texts("Reserve eligibility"),
        )
        for product in peer.spinning if (unit.high > unit.low).any() else ():
            if not (provides if is_old else product.name in named):
                product.barred.append(generator.name)
            elif product.needed.any() and np.min(unit.ramps[1]) < unit.high.max() - unit.low.min():
                peer.differs("these units' reserve counts there against their next ramp down", generator.name)
    else:
        raise generator.error(f"Type is {kind!r}, but only Thermal and Profiled are known")


def _thermal(peer: PeerCase, generator: Entry, bus: str) -> PeerUnit:
    def periods(key: str) -> int:
        return _periods(peer, generator.number(key, 1))

    mw, costs = (np.array([generator.as_series(key, each) for each in generator.items(key)]) for key in _CURVE_KEYS)
    if not len(mw) or len(mw) != len(costs):
        raise generator.error(f"{' and '.join(_CURVE_KEYS)} must have the same number of points, and at least one")
    startup_limit = generator.number("Startup limit (MW)", inf)
    if startup_limit < mw[0].max():
        peer.note("start-up limits below the minimum output are raised to it", generator.name)
    status = generator.series("Commitment status", np.nan)
    age, output = _initial_state(peer, generator)
    ramp_up = np.full(peer.periods, generator.number("Ramp up limit (MW)", inf))
    if age < 0 and mw[0, 0] + ramp_up[0] < min(startup_limit, mw[-1, 0]):
        ramp_up[0] = inf  # a unit that begins off has no ramp in the first period
    start_costs, min_down = _start_costs(peer, generator), periods("Minimum downtime (h)")
    if len(set(start_costs.values())) > 1 and max(min_down, 1) < min(start_costs):
        peer.differs(
            "a start before the first delay costs the coldest tier there, and the hottest here", generator.name
        )
    return PeerUnit(
        bus,
        mw[0],
        mw[-1],
        _curve(peer, generator, mw, costs / peer.hours),
        age > 0,
        abs(age),
        output,
        status=np.where(generator.series("Must run?", 0) > 0, 1.0, status),
        ramps=(ramp_up, generator.number("Ramp down limit (MW)", inf)),
        startup_limit=max(startup_limit, float(mw[0].max())),
        shutdown_limit=generator.number("Shutdown limit (MW)", inf),
        ramps_only_while_on=False,
        min_up=periods("Minimum uptime (h)"),
        min_down=min_down,
        start_costs=start_costs,
    )


def _periods(peer: PeerCase, hours: float) -> int:
    return ceil(round(hours / peer.hours, 6))


def _initial_state(peer: PeerCase, generator: Entry) -> tuple[int, float]:
    if not any([generator.has("Initial status (h)"), generator.has("Initial power (MW)")]):
        peer.unplaced.append(generator.name)
        return -LONG_AGO, 0.0
    hours, output = generator.number("Initial status (h)"), generator.number("Initial power (MW)")
    if hours == 0 or (hours < 0 and output > 1e-3):
        raise generator.error(f"an initial status of {hours:g} h does not go with an initial power of {output:g} MW")
    return (_periods(peer, hours), output) if hours > 0 else (-_periods(peer, -hours), 0.0)


def _curve(peer: PeerCase, generator: Entry, mw: Floats, costs: Floats) -> list[tuple[float, float]]:
    """From points by [point, period]. They may vary, if each period's are a part of the widest period's curve."""
    widest = int((mw[-1] - mw[0]).argmax())
    curve = list(dict.fromkeys(zip(mw[:, widest].tolist(), costs[:, widest].tolist(), strict=True)))
    for points in np.unique(np.stack([mw, costs]).T, axis=0):
        outputs = np.append(points[:, 0], mw[:, widest].clip(points[0, 0], points[-1, 0]))
        if not np.allclose(curve_at(generator, curve, outputs), np.interp(outputs, *points.T)) and points[-1, 0] > 0:
            peer.lacks("varying-costs", generator.name)
    ends, cost = np.array(curve).T
    slopes = np.diff(cost) / np.diff(ends)
    if (np.diff(slopes) < -1e-5 / peer.hours).any():
        peer.note("these cost curves are not convex, so each slope is raised to the one before", generator.name)
        cost[1:] = cost[0] + (np.maximum.accumulate(slopes) * np.diff(ends)).cumsum()
    return list(zip(ends.tolist(), cost.tolist(), strict=True))


def _start_costs(peer: PeerCase, generator: Entry) -> dict[int, float]:
    delays, costs = (
        [generator.as_number(key, value) for value in generator.items(key, [default])]
        for key, default in (("Startup delays (h)", 1), ("Startup costs ($)", 0))
    )
    if len(delays) != len(costs):
        raise generator.error(f"it has {len(delays)} start-up delays, but {len(costs)} costs")
    tiers: dict[int, float] = {}
    for hours, cost in zip(delays, costs, strict=True):
        last_lag, last_cost = max(tiers.items(), default=(-1, -inf))
        if _periods(peer, hours) <= last_lag or cost < last_cost:
            peer.note("start-up delays or costs that do not rise are raised", generator.name)
        tiers[max(_periods(peer, hours), last_lag + 1)] = max(cost, last_cost)
    return tiers
