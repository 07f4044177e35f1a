"""An advice in words and tables, for the terminal and the page."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from ucsim.harness.advising.orders import NEARBY_PERIODS
from ucsim.harness.advising.result import Advice
from ucsim.report.wording import TextTable, amount, percent, with_interval

_MOST_NAMED = 6


def time_of(advice: Advice, time: int | str) -> str:
    if isinstance(time, int):
        return f"hour {time * advice.period_hours:g}"
    moment, first = datetime.fromisoformat(time), datetime.fromisoformat(str(advice.times[0]))
    # After a change of the clocks the offset tells two hours of one name apart.
    return f"{moment:%a %H:%M}" + (f" ({moment:%Z})" if moment.utcoffset() != first.utcoffset() else "")


def advice_title(advice: Advice) -> str:
    at = advice.times[0]
    return f"Advice for {advice.name}" + (
        "" if isinstance(at, int) else f", {datetime.fromisoformat(at):%a %d %b %Y, %H:%M}"
    )


def advice_headline(advice: Advice) -> str:
    if advice.due:
        return f"Now: {_in_a_line(advice.due)}."
    if not advice.orders:
        return f"No start or stop is due now, and none is likely in the next {_span(advice)}."
    first = advice.orders[0]
    return f"No start or stop is due now. Likely next: {_in_a_line([first])}, by {time_of(advice, first['deadline'])}."


def advice_summary(advice: Advice) -> str:
    """The cost beside its bound, and the risk."""
    band, excess = advice.cost_band, advice.expected_cost - advice.bound
    cost = with_interval(advice.expected_cost, advice.ci95 or None)
    gap = ""
    if advice.bound > 0:
        gap = f", so the advice is at most {percent((excess + (advice.ci95 or 0)) / advice.bound)} above the best"
        gap += ", at the top of its interval" * bool(advice.ci95)
    if excess < -1e-6 * abs(advice.bound):
        gap = "; the estimate is below that only by the chance of these futures"
    model = "on this model " if advice.fit else ""
    futures = f"all {advice.futures:,} paths" if advice.is_every_path else f"{advice.futures:,} futures"
    return (
        f"The next {_span(advice)} are expected to cost {cost}, and 80% of {futures} cost from "
        f"{amount(band['low'])} to {amount(band['high'])}. It is proven that {model}no policy can expect less than "
        f"{amount(advice.bound)}{gap}. {_risk(advice)}"
    )


def _risk(advice: Advice) -> str:
    if not advice.any_shortage_chance:
        # The rule of three.
        unseen = f", which still allows a chance of up to {_chance(min(3 / advice.futures, 1))}"
        return f"None of them has a shortage{'' if advice.is_every_path else unseen}."
    worst = int(np.argmax(advice.shortage_chance))
    return (
        f"The chance of some shortage is {_chance(advice.any_shortage_chance)}. It is highest at "
        f"{time_of(advice, advice.times[worst])}: {_chance(advice.shortage_chance[worst])}, of "
        f"{amount(advice.shortage_mw[worst])} MW on average."
    )


def fit_warning(advice: Advice) -> str:
    if not advice.fit or advice.fit["is_trusted"]:
        return ""
    basis = f"fitted to only {advice.fit['days']:.0f} days" if advice.fit["chain"] else "assumed"
    return f"The history is too short to trust the chances and bands: the forecasts' errors are {basis}."


def fit_quality(advice: Advice) -> str:
    if not advice.fit or not (scores := advice.fit["hour_ahead"]):
        return ""
    stated = " The forecasts' own quantiles or ensembles set each hour's spread." * ("stated_spread" in advice.fit)
    return (
        f"The forecasts' errors are fitted to {advice.fit['days']:.0f} days. On days that the fit had not seen, net "
        f"demand an hour ahead was out by {amount(scores['error'])} MW (root mean square), and its 90% band held "
        f"{percent(scores['coverage'], 0)} of hours.{stated} In tests on another system's real days, the 80% bands "
        "held about nine times in ten, and shortages came less often than stated."
    )


def due_paragraphs(advice: Advice) -> list[tuple[str, str]]:
    """For each order that is due: what to do, and why."""
    paragraphs = []
    for order in advice.due:
        lead = f"{order['action'].capitalize()} {order['unit']}"
        if order["takes_effect"] != order["deadline"]:
            lead += f", to be on at {time_of(advice, order['takes_effect'])}"
        sentences = [order["reason"]]
        if "wait" in order:
            delay = "an hour" if advice.period_hours == 1 else f"{advice.period_hours:g} h"
            sentences.append(f"Waiting {delay} {_would_cost(order['wait'])}.")
            if (periods := order["otherwise"]["periods"]) > 1:
                refusal = "Not starting it" if order["action"] == "start" else "Keeping it on"
                sentences.append(
                    f"{refusal} for {periods * advice.period_hours:g} h {_would_cost(order['otherwise'])}."
                )
        paragraphs.append((f"{lead}.", " ".join(sentences)))
    return paragraphs


def _would_cost(alternative: dict[str, Any]) -> str:
    extra, ci95 = alternative["extra_cost"], alternative["ci95"] or None
    if abs(extra) < 0.005:
        return "would cost the same"
    if ci95 and abs(extra) <= ci95:
        return f"would make no clear difference ({with_interval(extra, ci95)})"
    if extra > 0:
        return f"would cost {with_interval(extra, ci95)} more"
    return f"would save {with_interval(-extra, ci95)} on these futures, though dadp's values favour the order"


def change_paragraphs(advice: Advice) -> list[tuple[str, str]]:
    if not (changes := advice.changes):
        return []

    def moved(key: str, shown: Any = amount) -> str:
        then, now = map(shown, changes[key])
        return f"is still {now}" if then == now else f"went from {then} to {now}"

    def order_moved(order: dict[str, Any]) -> str:
        was, now = (None if order[key] is None else time_of(advice, order[key]) for key in ("deadline_was", "deadline"))
        what = f"the {order['action']} of {order['unit']}"
        if was and now:
            return f"{what} moved from {was} to {now}"
        return f"{what} by {was} is dropped" if was else f"{what} by {now} is new"

    orders = _some([order_moved(order) for order in changes["orders"]], "; ") or "none changed"
    return [
        (
            f"Since the advice of {time_of(advice, changes['since'])}.",
            f"Over the {changes['periods'] * advice.period_hours:g} hours that both cover, mean net demand in MW "
            f"{moved('net_demand_mw')}, the futures' mean cost {moved('cost')}, and the highest chance of a shortage "
            f"{moved('highest_shortage_chance', _chance)}. Orders: {orders}.",
        )
    ]


def advice_tables(advice: Advice) -> Iterator[tuple[TextTable, str]]:
    """Each with a note."""
    if advice.what_if:
        rows = [["As advised", "", _chance(advice.any_shortage_chance), amount(advice.unserved_mwh)]] + [
            [
                each["name"],
                with_interval(each["extra_cost"], each["ci95"] or None),
                _chance(each["any_shortage_chance"]),
                amount(each["unserved_mwh"]),
            ]
            for each in advice.what_if
        ]
        then = " ".join(f"{each['name']}: {_in_a_line(each['orders']) or 'no order'} now." for each in advice.what_if)
        header = ["", "extra cost", "chance of shortage", "MWh not served"]
        yield TextTable("What if", header, rows), f"Each on its own, on the same futures. {then}"
    if later := [order for order in advice.orders if not order["is_due"]]:
        rows = [
            [
                time_of(advice, order["deadline"]),
                _in_a_line([order]),
                time_of(advice, order["takes_effect"]),
                _chance(order["chance"]),
            ]
            for order in later
        ]
        note = f"The chance is that it takes effect within {NEARBY_PERIODS * advice.period_hours:g} h of that time."
        yield TextTable("Likely orders", ["order by", "order", "takes effect", "chance"], rows, 3), note
    rows = [
        [
            each["name"] + ("" if each["kind"] == "unit" else f" ({each['kind']})"),
            *(f"{each[key]:z,.0f}" if abs(each[key]) >= 10 else f"{each[key]:z.1f}" for key in ("mean", "low", "high")),
        ]
        for each in advice.set_points
    ]
    note = "MW on average, and the band of 80% of futures."
    note += " Charging, pumping and sales are negative." * any(each["kind"] != "unit" for each in advice.set_points)
    yield TextTable(f"Set-points for {time_of(advice, advice.times[0])}", ["", "MW", "low", "high"], rows), note
    if advice.stored_values:
        rows = [
            [
                each["name"],
                "MWh" if each["kind"] == "storage" else "water",
                amount(each["level"]),
                amount(each["value"]),
            ]
            for each in advice.stored_values
        ]
        note = "By how much one more MWh, or unit of water, would lower the expected cost."
        yield TextTable("Stored energy", ["", "holds", "level", "value"], rows, 2), note


def hourly_table(advice: Advice, most_rows: int) -> TextTable:
    rows = [
        [
            time_of(advice, advice.times[t]),
            amount(advice.net_demand["mean"][t]),
            *(amount(advice.price[key][t]) for key in ("low", "median", "high")),
            _chance(advice.shortage_chance[t]),
            amount(advice.shortage_mw[t] or None),
        ]
        for t in range(min(len(advice.times), most_rows))
    ]
    header = ["", "net demand", "price, 10%", "50%", "90%", "chance of shortage", "MW if short"]
    return TextTable("The hours ahead", header, rows)


def _span(advice: Advice) -> str:
    return f"{len(advice.times) * advice.period_hours:g} hours"


def _chance(chance: float) -> str:
    """Only a certainty is shown as 0% or 100%."""
    if 0 < chance < 0.001 or 0.999 < chance < 1:
        return "under 0.1%" if chance < 0.5 else "over 99.9%"
    return percent(chance, 1 if 0 < min(chance, 1 - chance) < 0.05 else 0)


def _in_a_line(orders: list[dict[str, Any]]) -> str:
    names = {action: [each["unit"] for each in orders if each["action"] == action] for action in ("start", "stop")}
    return "; ".join(f"{action} {_some(units, ', ')}" for action, units in names.items() if units)


def _some(items: list[str], separator: str) -> str:
    more = f" and {len(items) - _MOST_NAMED} more" if len(items) > _MOST_NAMED else ""
    return separator.join(items[:_MOST_NAMED]) + more
