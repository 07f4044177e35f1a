"""What a drill will do, for the instructor who writes it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.console.play.drill_play import clock
from ucsim.console.views.words import joined
from ucsim.model.case import Case
from ucsim.model.drill import Drill
from ucsim.report import charts
from ucsim.report.wording import amount
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.drills import stage_drill
from ucsim.scenarios.events import Events
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.physics.plant_dynamics import Plants


def drill_preview(offered: Case, drill: Drill) -> dict[str, Any]:
    case, events = stage_drill(offered, drill)
    assert events.available is not None
    chain, periods = MarkovDemand.of(case), range(case.time_periods)
    demand, _, renewables = np.array([events.conditions(chain, t) for t in periods]).T
    expected = Belief(chain, 0, chain.initial_state).forecast(case.time_periods)
    capacity = (events.available * _maxima(case)).sum(axis=1) + Plants(case).ratings[1].sum() + renewables
    lines = [
        ("demand", demand, {"color": charts.INK, "width": 2.4}),
        ("its forecast", expected.demand, {"color": charts.MUTED, "dash": "dot"}),
        ("all that could run", capacity, {"color": charts.AMBER}),
    ]
    if case.renewable_generators:
        lines.append(("wind and sun", renewables, {"color": charts.GREEN, "width": 2.4}))
        lines.append(("their forecast", expected.renewable_high, {"color": charts.GREEN, "dash": "dot"}))
    traces = [charts.steps(name, mw, case.period_hours, line=line) for name, mw, line in lines]
    figure = charts.figure(traces, charts.time_axis(case), charts.titled("MW", rangemode="tozero"), showlegend=True)
    surprise = demand - renewables - (expected.demand - expected.renewable_high)
    return {"figure": figure, "remarks": list(_remarks(case, events, capacity - demand, surprise))}


def _maxima(case: Case) -> Floats:
    """MW by [period, unit]."""
    maxima = np.tile([unit.power_output_maximum for unit in case.units], (case.time_periods, 1))
    for i, unit in enumerate(case.units):
        if unit.period_limits and unit.period_limits.maximum:
            maxima[:, i] = np.where(
                np.array(unit.planned_outages()) & (not unit.has_curves), 0, unit.period_limits.maximum
            )
    return maxima


def _remarks(case: Case, events: Events, spare: Floats, surprise: Floats) -> Iterator[str]:
    tightest, worst = int(spare.argmin()), int(np.abs(surprise).argmax())
    if spare[tightest] < 0:
        yield f"At {clock(case, tightest)}, {amount(-spare[tightest])} MW must be shed whatever a trainee does."
    else:
        yield f"At its tightest, at {clock(case, tightest)}, the whole fleet has {amount(spare[tightest])} MW to spare."
    side = "above" if surprise[worst] > 0 else "below"
    yield f"At {clock(case, worst)}, demand less renewables is {amount(abs(surprise[worst]))} MW {side} its forecast."
    assert events.available is not None
    is_out = ~events.available
    failures = [
        f"{name} at {clock(case, int(by_period.argmax()))}"
        for name, by_period in zip(case.thermal_generators, is_out.T, strict=True)
        if by_period.any()
    ]
    if failures:
        yield f"Failing: {joined(failures)}."
