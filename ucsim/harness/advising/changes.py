"""How an advice differs from the one before it, over the periods that both cover."""

from datetime import datetime
from typing import Any

import numpy as np


def changes_since(last: dict[str, Any], advice: dict[str, Any]) -> dict[str, Any] | None:
    """Both are documents. None unless they are of one fleet, and this one begins within the last one."""
    if last.get("units", {}).keys() != advice["units"].keys() or advice["times"][0] not in last.get("times", ()):
        return None
    elapsed = last["times"].index(advice["times"][0])
    shared = min(len(last["times"]) - elapsed, len(advice["times"]))

    def then_and_now(*keys: str) -> list[Any]:
        then, now = last, advice
        for key in keys:
            then, now = then[key], now[key]
        return [np.array(then)[elapsed:][:shared], np.array(now)[:shared]]

    before = [order for order in last["orders"] if order["takes_effect"] in advice["times"][:shared]]
    after = [order for order in advice["orders"] if order["takes_effect"] in advice["times"][:shared]]
    # An order that was due, and has since been given, is no change.
    before = [order for order in before if not (elapsed and order["is_due"])]
    orders = []
    for order in after:
        alike = [each for each in before if (each["unit"], each["action"]) == (order["unit"], order["action"])]
        match = min(alike, key=lambda each: abs(_hours(each["deadline"]) - _hours(order["deadline"])), default=None)
        before = [each for each in before if each is not match]
        if match is None or match["deadline"] != order["deadline"]:
            orders.append(_change(order, match and match["deadline"], order["deadline"]))
    return {
        "since": last["times"][0],
        "periods": shared,
        "net_demand_mw": [float(mw.mean()) for mw in then_and_now("net_demand", "mean")],
        "cost": [float(costs.sum()) for costs in then_and_now("cost_by_period")],
        "highest_shortage_chance": [float(chance.max()) for chance in then_and_now("shortage_chance")],
        "orders": orders + [_change(order, order["deadline"], None) for order in before],
    }


def _hours(time: int | str) -> float:
    return time if isinstance(time, int) else datetime.fromisoformat(time).timestamp() / 3600


def _change(order: dict[str, Any], was: int | str | None, now: int | str | None) -> dict[str, Any]:
    return {"unit": order["unit"], "action": order["action"], "deadline_was": was, "deadline": now}
