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

    covered, due = advice["times"][:shared], [_kind(order) for order in advice["orders"] if order["is_due"]]
    # An order that was due, and has since been given, is no change.
    before = [
        order
        for order in last["orders"]
        if (_kind(order) in due if elapsed and order["is_due"] else order["takes_effect"] in covered)
    ]
    return {
        "since": last["times"][0],
        "periods": shared,
        "net_demand_mw": [float(mw.mean()) for mw in then_and_now("net_demand", "mean")],
        "cost": [float(costs.sum()) for costs in then_and_now("cost_by_period")],
        "highest_shortage_chance": [float(chance.max()) for chance in then_and_now("shortage_chance")],
        "orders": _moved(before, [order for order in advice["orders"] if order["takes_effect"] in covered]),
    }


def _moved(before: list[dict[str, Any]], after: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Orders of a kind are paired, the nearest in time first. The rest are new, or dropped."""
    pairs = sorted(
        (abs(_hours(old["deadline"]) - _hours(new["deadline"])), now, then)
        for now, new in enumerate(after)
        for then, old in enumerate(before)
        if _kind(old) == _kind(new)
    )
    paired: dict[int, int] = {}
    for _, now, then in pairs:
        if now not in paired and then not in paired.values():
            paired[now] = then
    changes = [
        _change(order, before[paired[now]]["deadline"] if now in paired else None, order["deadline"])
        for now, order in enumerate(after)
    ]
    changes += [_change(old, old["deadline"], None) for then, old in enumerate(before) if then not in paired.values()]
    return [change for change in changes if change["deadline_was"] != change["deadline"]]


def _kind(order: dict[str, Any]) -> tuple[str, str]:
    return order["unit"], order["action"]


def _hours(time: int | str) -> float:
    return time if isinstance(time, int) else datetime.fromisoformat(time).timestamp() / 3600


def _change(order: dict[str, Any], was: int | str | None, now: int | str | None) -> dict[str, Any]:
    return {"unit": order["unit"], "action": order["action"], "deadline_was": was, "deadline": now}
