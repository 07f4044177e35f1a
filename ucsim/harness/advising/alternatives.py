"""What it would cost not to follow an order, on the same futures."""

from typing import Any

import numpy as np

from ucsim.harness.advising.futures import FuturePlayer
from ucsim.harness.advising.prospects import KEPT_PERIODS, PlayedFutures, total_cost
from ucsim.harness.advising.situation import Situation
from ucsim.model.costs.ledger import ACCOUNTS, Costs
from ucsim.policies.dadp.policy import FREE
from ucsim.sim.simulator import Observation

_SETTLING_PERIODS = 4  # played after the unit is free again, before the values stand in for the rest


def span_of(held_for: int, notice: int, periods: int) -> int:
    return min(held_for + notice + _SETTLING_PERIODS, KEPT_PERIODS, periods)


def refusing(
    player: FuturePlayer, advised: PlayedFutures, situation: Situation, unit: int, held_for: int, count: int
) -> dict[str, Any]:
    """The extra cost of refusing a unit's order for so many periods, in which `dadp` makes up for it as best it can.

    Each of `count` futures is played until it meets the advised one again. If it has not soon after the unit is free,
    the difference in cost to go stands for the rest.
    """
    futures, case = advised.futures.first(count), player.simulator.case
    holds = situation.holds.copy()
    holds[:held_for, unit] = np.where(holds[:held_for, unit] == FREE, not advised.request[unit], holds[:held_for, unit])
    holds[0], ceiling = player.first_move(situation, holds[0])
    span = span_of(held_for, case.units[unit].notice, advised.on.shape[1])
    costs = np.zeros((len(futures.events), len(Costs._fields)))
    luck, later = np.zeros((2, len(futures.events)))
    extra_on = np.zeros((len(futures.events), len(case.units)))
    for n, events in enumerate(futures.events):
        for t, (outcome, step_luck, after) in enumerate(player.steps(events, holds, span, ceiling)):
            costs[n] += outcome.costs - advised.costs[n, t]
            luck[n] += step_luck - advised.luck[n, t]
            extra_on[n] += 1.0 * outcome.commitment.on - advised.on[n, t]
            if t + 1 >= held_for and _is_same(after, advised.states[n][t]):
                break
        else:
            later[n] = player.judge.cost_to_go(after) - player.judge.cost_to_go(advised.states[n][span - 1])
    extra = futures.expected(total_cost(costs) + later, luck)
    by_field = dict(zip(Costs._fields, futures.mean(costs).tolist(), strict=True))
    # Others run more in place of a start, and less in place of a stop.
    in_its_place = futures.mean(extra_on) * (1 if advised.request[unit] else -1)
    names = list(case.thermal_generators)
    return {
        "periods": held_for,
        "extra_cost": extra.mean,
        "ci95": extra.ci95,
        "by_account": {account: by_field[account] for account in ACCOUNTS},
        "unserved_mwh": case.period_hours * by_field["shortage_mw"],
        "in_its_place": [names[k] for k in np.argsort(-in_its_place)[:2] if k != unit and in_its_place[k] >= 0.5],
    }


def _is_same(one: Observation, other: Observation) -> bool:
    mine, theirs = (np.concatenate([*each.fleet[:5], *map(np.ravel, each.plants)]) for each in (one, other))
    return np.allclose(mine, theirs)
