"""The lookahead on a network: a commitment is dispatched exactly, by an LP for each outcome, and then improved.

The merit-order search sees the lines only through DADP's prices, which know nothing of the fleet's true state. Here the
LPs' own prices say which flips could pay, and the most promising are tried.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.coupling.weighed import MW, Weighed
from ucsim.policies.dadp.lookahead.commitment_search import PeriodMarket
from ucsim.scenarios.conditions import Outcomes
from ucsim.sim.dispatch.dispatch_lp import Blocks, Cleared, DispatchLp, UnitBlocks
from ucsim.sim.dispatch.dispatch_rows import DispatchRows, Standing, summed_by
from ucsim.sim.simulator import Observation

_WORTH_TRYING = 1e-4  # of the money that changes hands in the period


class NetworkTrial(NamedTuple):
    on: Bools
    cost: float
    cleared: Cleared


class NetworkSearch:
    """The market must have offers for each outcome. The LP has its own variables in place of the residual's offer."""

    def __init__(
        self,
        rows: DispatchRows,
        market: PeriodMarket,
        observation: Observation,
        outcomes: Outcomes,
        hours: float,
        fuel_slope: Floats | None,
    ) -> None:
        """With `fuel_slope` the dispatch follows that, though it is still judged by the market's slopes."""
        self._rows, self._market, self._hours = rows, market, hours
        period, requirements = observation.period, rows.requirements
        self._lp = DispatchLp(rows, period, outcomes)
        self._costs = rows.costs(period)
        self._units = units = len(market.top)
        self._group, self._bus = rows.offer_groups, rows.group_bus[rows.offer_groups]
        self._owner, self._width, self._slope = market.owner, market.width.copy(), market.slope
        self._width[:, market.first[units] : market.first[units + 1]] = 0.0
        self._price = market.slope if fuel_slope is None else fuel_slope[None]
        self._price = self._price if hours == 1 else self._price / hours
        self._works = market.works
        self._low = market.low * self._works
        self._low[:, units] = 0.0
        self._block_group, self._credit = self._group[self._owner], requirements.credits(market.top)
        # By [requirement, unit]: what it gives toward each at its lowest output.
        self._counted = self._credit - requirements.room_weights[:, None] * market.low[:units]
        self._needed, self._held = requirements.needed[:, period], None
        if rows.weighed:
            self._weigh(rows.weighed, observation)

    def _weigh(self, weighed: Weighed, observation: Observation) -> None:
        """Add the weighed parts of the requirements, and cut the units' segments into bands."""
        market, units, period = self._market, self._units, observation.period
        low, works = market.low[:units], self._works[:, :units]
        state = self._rows.state(
            Standing(works[0], low, low, market.top, market.low[units + 1 :], observation.plants.energy)
        )
        by_room = np.einsum("klp,lp->kp", weighed.room[..., : state.shape[1]], weighed.held(period, state))
        by_provider = by_room + weighed.output[:, : state.shape[1]] * state[MW]
        self._needed, self._held = self._needed - by_provider[:, units:].sum(axis=1), by_room[:, :units]
        self._counted = self._counted + by_provider[:, :units]
        count = int(market.first[units])
        # Where a unit gives anything, its segments are as wide in every outcome.
        owner, width = self._owner[:count], self._width[:, :count].max(axis=0)
        below = width.cumsum() - width
        start = low[owner] + below - below[market.first[owner]]
        blocks, part_of = UnitBlocks(owner, width[None], start[None], width[None]).in_bands(
            self._rows, period, low, market.top
        )
        kept = np.append(part_of, np.arange(count, len(self._owner)))
        self._width = np.hstack([blocks.high * works[:, owner[part_of]], self._width[:, count:]])
        self._block_group = np.append(blocks.group, self._block_group[count:])
        self._owner, self._slope, self._price = self._owner[kept], self._slope[:, kept], self._price[:, kept]

    def trial(self, on: Bools, like: NetworkTrial | None = None) -> NetworkTrial:
        """`on` is by everyone who offers."""
        market, units = self._market, self._units
        blocks = Blocks(self._block_group, self._price, np.zeros(self._width.shape), self._width * on[self._owner])
        given = summed_by(self._bus, self._low * on, self._rows.bus_count)
        spare = (self._works[:, :units] & on[:units]) @ self._counted.T - self._needed
        cleared = self._lp.solve(blocks, given, spare, like.cleared.basis if like else None)
        by_outcome = market.cost_at_low @ on + np.vecdot(self._slope, cleared.taken) + self.system_costs(cleared)
        return NetworkTrial(on, float(market.chance @ by_outcome) if cleared.cost.max() < np.inf else np.inf, cleared)

    def system_costs(self, cleared: Cleared) -> Floats:
        """By outcome: what imbalance, markets and shortfalls cost."""
        return np.asarray(self._hours * cleared.system @ self._costs)

    def outputs(self, trial: NetworkTrial) -> Floats:
        """By [outcome, everyone who offers]."""
        return np.asarray(self._low * trial.on + summed_by(self._owner, trial.cleared.taken, len(trial.on)))

    def improved(self, best: NetworkTrial, free: Ints, most_failures: int) -> NetworkTrial:
        """Flip `free` units, alone or with the partner that the flip's own prices favour, until so many flips fail."""
        tried = np.ones(len(best.on), dtype=bool)
        tried[free] = False
        is_fixed, failures = tried.copy(), 0
        saving, negligible = self._savings(best)
        while failures < most_failures:
            unit = int(np.where(tried, -np.inf, saving).argmax())
            if tried[unit] or saving[unit] <= negligible:
                break
            tried[unit] = True
            trial = self._flipped(best, unit)
            if best.cost - negligible <= trial.cost < np.inf:
                partners = np.where(is_fixed, -np.inf, self._savings(trial)[0])
                partners[unit] = -np.inf
                if trial.cost - partners.max() < best.cost - negligible:
                    trial = self._flipped(trial, int(partners.argmax()))
            if trial.cost < best.cost - negligible:
                best, saving = trial, self._savings(trial)[0]
            else:
                failures += 1
        return best

    def _flipped(self, trial: NetworkTrial, unit: int) -> NetworkTrial:
        on = trial.on.copy()
        on[unit] = not on[unit]
        return self.trial(on, trial)

    def _savings(self, trial: NetworkTrial) -> tuple[Floats, float]:
        """The most that flipping each unit can save, by the trial's prices, and a saving too small to matter."""
        rows, market, duals = self._rows, self._market, self._hours * trial.cleared.duals
        price = self._hours * trial.cleared.group_prices
        running = market.chance @ (market.cost_at_low - price[:, self._group] * self._low)
        running += np.bincount(
            self._owner,
            market.chance @ (np.minimum(self._slope - price[:, self._block_group], 0.0) * self._width),
            len(running),
        )
        if (row_prices := duals[:, rows.required]).any():
            credit = self._credit if self._held is None else self._credit + self._held
            running[: self._units] -= market._replace(credit=credit).credit_earned(row_prices)
        turnover = abs(market.chance @ np.abs(market.cost_at_low) @ trial.on)
        return np.where(trial.on, running, -running), _WORTH_TRYING * float(turnover)
