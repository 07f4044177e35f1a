"""The advisor's reason, in an operator's terms. It is the first of these facts that bears on what it advises."""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools
from ucsim.console.play.drill_play import Play
from ucsim.console.play.prospects import SHORT_MW, Prospect, largest_loss
from ucsim.console.play.sandbox import Possibility
from ucsim.console.views.system_view import FULL, loadings
from ucsim.console.views.words import in_words, joined
from ucsim.model.costs.cost_curves import full_load_cost, start_costs
from ucsim.report.wording import amount
from ucsim.sim.physics.fleet_state import Override

_LOOK_HOURS = 6  # past a unit's first period on
_DAY_PARTS = ((5, "night's"), (11, "morning"), (14, "midday"), (17, "afternoon"), (22, "evening"), (24, "night's"))


class _Peak(NamedTuple):
    """Of demand less renewables. `spare` is what the running units have beyond it, at their full output."""

    name: str
    spare: float
    spare_if_high: float
    """If demand is at the top of its 90% band."""


def reason(play: Play, advice: Bools, choice: Bools, possibilities: list[Possibility], ahead: Prospect) -> str:
    """Why the advice differs from the trainee's `choice`, whose next period is `possibilities` and `ahead`."""
    now = play.now
    advised, chosen = (_wanted(play, request) for request in (advice, choice))
    maximum = play.grid.units["maximum"]
    if (more := advised & ~chosen).any():
        unit = int(np.where(more, maximum, -1).argmax())
        why = next(_why_more(play, unit, chosen, possibilities, ahead))
    elif (fewer := chosen & ~advised).any():
        unit = int(np.where(fewer, maximum, -1).argmax())
        why = _why_fewer(play, unit, advised)
    else:
        return _sentence(_covered(_peak(play, advised, 0)))
    only_this = np.where(np.arange(len(choice)) == unit, advice, choice)
    action = in_words(play, now, only_this, choice)
    return _sentence(f"{action}{' now' * bool(more.any() and not now.on[unit])}: {why}")


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _wanted(play: Play, request: Bools) -> Bools:
    """The units that run or are ordered under a request, less those that are on their way off."""
    commitment = play.commitment(play.now, request)
    return np.asarray(commitment.is_wanted & (commitment.override != Override.RAMPING_DOWN))


def _why_more(play: Play, i: int, running: Bools, possibilities: list[Possibility], ahead: Prospect) -> Iterator[str]:
    now, case, unit = play.now, play.case, play.priced_units[i]
    lead = 0 if now.on[i] else unit.notice
    peak = _peak(play, running, lead)
    if now.on[i]:
        rest = max(unit.min_down, unit.notice + 1, unit.curve_periods)
        slow = f"once stopped it stays off for {_hours(play, rest)}, and " * (rest > 1)
    else:
        climb = ceil((unit.power_output_maximum - unit.start_reach) / max(unit.ramp_up_limit, unit.tolerance) - 1e-9)
        to_full = " to reach full output" * (climb > 0)
        slow = f"it needs {_hours(play, lead + climb)}{to_full}, and " * (0 < lead + climb <= case.time_periods)
    if peak.spare < 0:
        yield f"{slow}the {peak.name} peak is {amount(-peak.spare)} MW above what {'else ' * bool(now.on[i])}is running"
    if not lead and ahead.most < ahead.demand:
        yield f"without it, ramps leave you {amount(ahead.demand - ahead.most)} MW short of the next demand"
    if peak.spare_if_high < 0:
        yield f"{slow}the {peak.name} peak may be {amount(-peak.spare_if_high)} MW more than the rest can give"
    loss = largest_loss(possibilities, ahead)
    if loss and loss.spare < 0 and case.units[loss.unit].outage:
        short = f"a trip of {play.names[loss.unit]} would leave you {amount(-loss.spare)} MW short"
        yield f"{slow}{short}" if lead else f"without it, {short}"
    if ahead.shortage_chance >= 0.005 and not lead:
        yield f"without it, there is a {ahead.shortage_chance:.0%} chance of shedding load at once"
    missing = sum(each.chance * each.outcome.costs.reserve_mw for each in possibilities)
    if missing > SHORT_MW:
        yield f"{slow}you are {amount(missing)} MW short of the reserve that is required"
    for row, _, _ in possibilities[0].outcome.dispatched.shortfalls:
        if row.running_weights[i] or (row.account != "reserve" and row.stated and row.stated.weights[i] > 0):
            yield f"{slow}you are short of the requirement {row.name!r}, toward which it counts"
    if lines := _full_lines(play, possibilities):
        yield f"it is at {unit.bus}, and cheaper power is held back by the limit of {joined(lines)}"
    dearest = max((full_load_cost(play.priced_units[k]) for k in np.flatnonzero(running)), default=np.inf)
    if full_load_cost(unit) < dearest < np.inf:
        yield f"at {amount(full_load_cost(unit))} a MWh it is cheaper than units that run at up to {amount(dearest)}"
    if now.on[i]:
        restart = amount(float(start_costs(unit, unit.min_down)))
        yield f"it is likely to be needed again, and a restart costs {restart} or more"
    yield f"{slow}over the hours to come it is expected to save more than it costs"


def _why_fewer(play: Play, i: int, running: Bools) -> str:
    unit, peak = play.priced_units[i], _peak(play, running, 0)
    cost = f"it costs {amount(full_load_cost(unit))} a MWh"
    if not play.now.on[i] and (start := float(start_costs(unit, int(play.now.age[i])))):
        cost += f" and {amount(start)} to start"
    if peak.spare >= 0:
        return f"{cost}, and without it {_covered(peak)}"
    return f"{cost}, and the {peak.name} peak can be met more cheaply by a later start"


def _covered(peak: _Peak) -> str:
    if peak.spare >= 0:
        return f"the {peak.name} peak is covered with {amount(peak.spare)} MW to spare"
    return f"the {peak.name} peak is {amount(-peak.spare)} MW above what is running, but no other start pays yet"


def _peak(play: Play, running: Bools, lead: int) -> _Peak:
    """The tightest period in the hours after `lead` periods. Hydro, storage and markets count at their ratings."""
    now, case = play.now, play.case
    count = lead + max(round(_LOOK_HOURS / case.period_hours), 1)
    expected = play.belief.forecast(count)
    high = play.belief.quantiles(count, [0.95])[0]
    periods = slice(now.period, now.period + len(high))
    supply = expected.renewable_high + play.plants.ratings[1].sum() + play.grid.units["maximum"] @ running
    supply += play.markets.most[periods].sum(axis=1)
    for i in filter(running.__getitem__, play.limits):
        supply += (
            np.where(play.limits[i].is_out[periods], 0, play.limits[i].maximum[periods])
            - case.units[i].power_output_maximum
        )
    first = min(lead, len(high) - 1)
    tightest = first + int((supply - expected.demand)[first:].argmin())
    hour = (now.period + tightest) * case.period_hours % 24
    name = next(name for end, name in _DAY_PARTS if hour < end)
    return _Peak(name, float((supply - expected.demand)[tightest]), float((supply - high)[tightest]))


def _full_lines(play: Play, possibilities: list[Possibility]) -> list[str]:
    if not play.case.network:
        return []
    likeliest = max(possibilities, key=lambda each: each.chance).outcome
    return [
        name for name, share in zip(play.case.network.lines, loadings(play, likeliest), strict=True) if share >= FULL
    ]


def _hours(play: Play, periods: int) -> str:
    hours = periods * play.case.period_hours
    return f"{hours:g} hour{'s' * (hours != 1)}"
