"""The log: what happened in each period, in plain words."""

from collections.abc import Iterator
from itertools import compress, islice

import numpy as np

from ucsim.console.play.drill_play import Play, Step
from ucsim.console.play.prospects import SHORT_MW
from ucsim.console.views.system_view import FULL, loadings
from ucsim.console.views.words import joined, listed, shortfall_in_words
from ucsim.report.wording import amount
from ucsim.sim.physics.fleet_state import Override

_MOST_NEWS = 30


def latest_news(play: Play) -> list[dict[str, str]]:
    """The newest comes first."""
    news = (
        {"when": play.clock(step.before.period), "text": text}
        for step in reversed(play.steps)
        for text in reversed([*_outages(play, step), *_balance(play, step), *_switching(play, step)])
    )
    return list(islice(news, _MOST_NEWS))


def _outages(play: Play, step: Step) -> Iterator[str]:
    before, after = step.before, step.after
    if (failed := before.available & ~after.available).any():
        yield f"{listed(play, failed)} failed: {amount(float(before.output[failed].sum()))} MW lost."
    is_tripped = step.outcome.commitment.override == Override.TRIPPED
    if (lapsed := is_tripped & ~before.on & (play.grid.units["notice"] > 0)).any():
        yield f"The order to start {listed(play, lapsed)} has lapsed. Give it again after the repair."
    if (repaired := after.available & ~before.available).any():
        yield f"Back in service: {listed(play, repaired)}."
    is_out, was_out = play.planned_outages(before.period), play.planned_outages(before.period - 1)
    for words, units in (("begins", is_out & ~was_out), ("is over", was_out & ~is_out)):
        if units.any():
            yield f"The planned outage of {listed(play, units)} {words}."


def _balance(play: Play, step: Step) -> Iterator[str]:
    outcome, costs = step.outcome, step.outcome.costs
    shed_at = dumped_at = ""
    if (network := play.case.network) and (by_bus := outcome.dispatched.network):
        buses = list(network.buses)
        shed_at, dumped_at = (_where(buses, mw.tolist()) for mw in (by_bus.shed, by_bus.dump))
        period, is_full = step.before.period, loadings(play, outcome) >= FULL
        if period and is_full.any():
            is_full &= loadings(play, play.steps[period - 1].outcome) < FULL
        if is_full.any():
            lines = joined([name for name, full in zip(network.lines, is_full, strict=True) if full])
            is_hard = not any(line.overload_cost for line in compress(network.lines.values(), is_full))
            yield f"At the limit: {lines}." + " Cheaper power cannot get through." * is_hard
        for (name, price), mw in zip(network.soft_limits(), outcome.dispatched.overloads, strict=False):
            if mw > SHORT_MW:
                yield f"{name} was {mw:,.1f} MW over its limit, costing {amount(play.case.period_hours * mw * price)}."
        for (name, link), mw in zip(network.links.items(), outcome.dispatched.links, strict=True):
            if abs(mw) > SHORT_MW:
                yield f"The link {name} carried {abs(mw):,.1f} MW to {link.to_bus if mw > 0 else link.from_bus}."
    trades = zip(play.case.markets, outcome.dispatched.markets, play.markets.price[step.before.period], strict=True)
    for name, mw, price in trades:
        if abs(mw) > SHORT_MW:
            verb = "Bought" if mw > 0 else "Sold"
            yield f"{verb} {abs(mw):,.1f} MW in the market {name!r}, at {amount(price)} a MWh."
    if costs.shortage_mw > SHORT_MW:
        yield f"Shortage of {costs.shortage_mw:,.1f} MW{shed_at}, costing {amount(costs.shortage)}."
    if costs.surplus_mw > SHORT_MW:
        yield f"Surplus of {costs.surplus_mw:,.1f} MW{dumped_at}, costing {amount(costs.surplus)}."
    for row, missing, cost in outcome.dispatched.shortfalls:
        if missing > SHORT_MW:
            yield f"{shortfall_in_words(row, missing)}, costing {amount(cost)}."
    if play.case.renewable_generators and (curtailed := outcome.curtailed_mw) > SHORT_MW:
        available = outcome.conditions.renewable_high
        yield f"Curtailed {curtailed:,.1f} of the {available:,.1f} MW that renewables could give."


def _where(buses: list[str], mw: list[float]) -> str:
    """Such as " at south and east", with the most MW first."""
    named = [buses[bus] for bus in np.argsort(mw, kind="stable")[::-1] if mw[bus] > SHORT_MW]
    return f" at {joined(named)}" if named else ""


def _switching(play: Play, step: Step) -> Iterator[str]:
    before, after, override = step.before, step.after, step.outcome.commitment.override
    for verb, units in (("Started", after.on & ~before.on), ("Stopped", before.on & ~after.on & after.available)):
        if units.any():
            yield f"{verb} {listed(play, units)}."
    ordered = after.fleet.pending * (before.fleet.pending == 0)
    for periods in np.unique(ordered[ordered > 0]).tolist():
        yield f"Ordered {listed(play, ordered == periods)} to start at {play.clock(before.period + periods)}."
    if (kept := override == Override.ORDERED).any():
        yield f"The order to start {listed(play, kept)} stands: an order cannot be withdrawn."
    if (needed := override == Override.STORAGE_MINIMUM).any():
        yield f"Called on {listed(play, needed)}: nothing else could keep a leaking storage at its minimum."
    for reason, why in (
        (Override.STARTS_PER_DAY, "with no start left today"),
        (Override.SHUTTING_DOWN, "still shutting down"),
    ):
        if (refused := override == reason).any():
            yield f"Kept off: {listed(play, refused)}, {why}."
    if (barred := (override == Override.PERIOD_LIMITS) & ~play.planned_outages(before.period)).any():
        yield f"Kept off: {listed(play, barred)}, which could not keep to the planned limits ahead."
