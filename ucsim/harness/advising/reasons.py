"""Why an order is due, in a few sentences that rest on the futures played."""

from typing import Any

from ucsim.harness.advising.situation import Situation

_ACCOUNTS = {
    "fuel": "running costs",
    "starts": "starts",
    "shortage": "load not served",
    "surplus": "surplus power",
    "reserve": "missing reserve",
    "requirements": "missed requirements",
    "markets": "trade",
    "overloads": "overloads",
}
_FORCED = {"its rules": "Its own limits and outages leave no choice.", "the state": "The state has this start booked."}


def reason_for(order: dict[str, Any], situation: Situation) -> str:
    if "forced_by" in order:
        return _FORCED[order["forced_by"]]
    return " ".join(filter(None, [_prospect(order, situation), _otherwise(order)]))


def _prospect(order: dict[str, Any], situation: Situation) -> str:
    if "median_price" not in order:
        return "Its notice runs past the end of the advice."
    is_to_the_end = order["takes_effect"] + order["periods"] >= situation.periods
    hours = f"{'at least' if is_to_the_end else 'about'} {order['periods'] * situation.case.period_hours:g} h"
    plan = f"run for {hours}, at {order['mean_mw']:,.0f} MW" if order["action"] == "start" else f"stay off for {hours}"
    return (
        f"It should {plan}, while the median price averages {order['median_price']:z,.2f}; "
        f"at full load it costs {order['full_load_cost']:z,.2f} a MWh."
    )


def _otherwise(order: dict[str, Any]) -> str:
    otherwise, effects = order["otherwise"], []
    if others := otherwise["in_its_place"]:
        effects.append(f"{' and '.join(others)} would run {'more' if order['action'] == 'start' else 'less'}")
    account, extra = max(otherwise["by_account"].items(), key=lambda item: item[1])
    if extra > 0 and otherwise["extra_cost"] > (otherwise["ci95"] or 0):
        effects.append(f"the largest extra cost would be for {_ACCOUNTS[account]}")
    return f"Otherwise {', and '.join(effects)}." if effects else ""
