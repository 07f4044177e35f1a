"""What a step's `info` says about the markets and the network, if there are any."""

from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.sim.dispatch.dispatcher import Dispatcher
from ucsim.sim.dispatch.records import NetworkState
from ucsim.sim.settlement import Outcome
from ucsim.sim.together import Played
from ucsim.sim.trajectory import bus_prices


def system_info(dispatcher: Dispatcher, outcome: Outcome) -> dict[str, Floats]:
    dispatched = outcome.dispatched
    prices = dispatched.network and bus_prices(dispatcher, outcome)
    return _info(dispatcher, dispatched.markets, dispatched.links, prices, dispatched.network)


def system_info_of_each(dispatcher: Dispatcher, played: Played) -> dict[str, Floats]:
    """By episode."""
    if played.network is None:
        return {}
    state = NetworkState._make(played.network.swapaxes(0, 1)) if played.network.size else None
    return _info(dispatcher, played.markets, played.links, played.prices, state)


def with_masks(info: dict[str, Any], copies: int) -> dict[str, Any]:
    """Gymnasium pairs each key with a mask, "_key", of the copies that have it. Here all do."""
    return info | dict.fromkeys([f"_{key}" for key in info], np.ones(copies, bool))


def _info(
    dispatcher: Dispatcher, bought: Any, links: Any, prices: Any, state: NetworkState | None
) -> dict[str, Floats]:
    info = {"market_mw": bought} if bought.size else {}
    if state is None:
        return info
    assert dispatcher.rows is not None and dispatcher.rows.lines is not None
    if links.size:
        info["link_flows"] = links
    return info | {
        "bus_prices": prices,
        "bus_shortage_mw": state.shed,
        "line_flows": dispatcher.rows.lines.flows(state.injection),
    }
