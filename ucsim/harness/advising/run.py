"""Pricing a situation, and weighing the advice and its what-ifs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import FalseBoundError
from ucsim.formats.tables.cells import listing
from ucsim.harness.advising.advice_folder import AdviceFolder
from ucsim.harness.advising.futures import FuturePlayer, Futures
from ucsim.harness.advising.orders import orders_of
from ucsim.harness.advising.prospects import PlayedFutures, total_cost
from ucsim.harness.advising.reasons import reason_for
from ucsim.harness.advising.result import Advice
from ucsim.harness.advising.set_points import set_points, stored_values
from ucsim.harness.advising.situation import Situation
from ucsim.harness.advising.what_ifs import WhatIf
from ucsim.harness.request import digest
from ucsim.model.case import Case
from ucsim.model.costs.gaps import contradiction, contradicts
from ucsim.model.costs.sizes import Sizes
from ucsim.model.horizon import over_periods
from ucsim.model.progress import Progress
from ucsim.policies.dadp.kept_prices import carried_over
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.real_day_policy import REPRICE_HOURS, RepricingDadp, bound_from, cut_short
from ucsim.policies.dadp.training.stages import train_dadp
from ucsim.policies.dadp.tree.tree_policy import TreeDadp, one_step_notes, why_no_tree
from ucsim.policies.effort import Effort
from ucsim.sim.simulator import Simulator
from ucsim.workers.pool import Pool

_TREE_AND_FUTURES = (
    "The orders that are due come from dadp's search on a tree. "
    "The futures go on with its quicker one-step lookahead, so later advice may differ from their likely orders."
)


@dataclass
class AdviceRun:
    situation: Situation
    futures: Futures
    pool: Pool
    folder: AdviceFolder
    effort: Effort
    progress: Progress
    _kept: Floats | None = None

    def advice(self, what_ifs: list[WhatIf]) -> Advice:
        situation, case, mean = self.situation, self.situation.case, self.futures.mean
        player, bound = self._priced()
        advised = PlayedFutures.of(situation, player, self.futures, self.progress)
        expected, chance = advised.expected_cost, mean(advised.is_short)
        if self.futures.is_every_path and contradicts(expected.mean, bound, Sizes.of(case).negligible_cost):
            raise FalseBoundError(contradiction(bound, expected.mean, "the advice"))
        short_mw = mean(advised.is_short * advised.field("shortage_mw"))
        by_unit = zip(case.thermal_generators, mean(advised.on).T, mean(advised.output).T, strict=True)
        return Advice(
            name=case.name,
            times=[self._time(period) for period in range(situation.periods)],
            period_hours=case.period_hours,
            commitment=dict(zip(case.thermal_generators, advised.request.tolist(), strict=True)),
            orders=self._orders(player, advised),
            units={name: {"on_chance": on.tolist(), "mean_mw": mw.tolist()} for name, on, mw in by_unit},
            set_points=set_points(case, advised),
            stored_values=stored_values(case, player),
            shortage_chance=chance.tolist(),
            shortage_mw=np.divide(short_mw, chance, out=np.zeros(len(chance)), where=chance > 0).tolist(),
            **advised.risk(case.period_hours),
            net_demand=advised.band(advised.net_demand),
            price=advised.band(advised.price),
            cost_by_period=mean(total_cost(advised.costs)).tolist(),
            cost_band=advised.band(advised.total),
            expected_cost=expected.mean,
            ci95=expected.ci95,
            bound=bound,
            futures=len(self.futures.events),
            is_every_path=self.futures.is_every_path,
            what_if=[self._weighed(what_if, player, advised) for what_if in what_ifs],
            fit=situation.fit,
            notes=situation.notes,
        )

    def _priced(self) -> tuple[FuturePlayer, float]:
        """The policy, and a proven bound on the periods that are advised on."""
        case, now = self.situation.case, self.situation.now
        if now is None:
            training = train_dadp(case, self.pool, progress=self.progress, effort=self.effort)
            return self._player(case, training.policy_prices), training.bound
        self.situation.notes.extend(one_step_notes(case, "full", self.effort) or [_TREE_AND_FUTURES])
        self.progress("Pricing", 0, 2)
        self._kept = carried_over(None, case, 0)
        system = digest(repr((list(case.thermal_generators), list(case.requirements), self._kept.shape)).encode())
        earlier = self.folder.prices_before(now.hour, system)
        if earlier:
            self._kept = carried_over(earlier[0], case, earlier[1])
        is_fresh = earlier is not None and earlier[1] <= REPRICE_HOURS
        prices = RepricingDadp(case, "full", self.pool, self._kept).reprice(Simulator(case).observe(), is_fresh)
        self.folder.keep_prices(now.hour, system, self._kept)
        self.progress("Pricing", 1, 2)
        bound = bound_from(*self._advised_on(case, prices), self.pool)
        self.progress("Pricing", 2, 2)
        return self._player(case, prices), bound

    def _player(self, case: Case, prices: Prices) -> FuturePlayer:
        """A case's training has rounded its fleet. On real days the search on a tree does that."""
        has_tree = self.situation.now and not why_no_tree(case, "full", self.effort)
        tree = TreeDadp(case, prices, self.effort) if has_tree else None
        policy = tree.one_step if tree else DadpPolicy(case, prices)
        is_whole = case.time_periods == self.situation.periods
        return FuturePlayer(case, policy, policy if is_whole else DadpPolicy(*self._advised_on(case, prices)), tree)

    def _advised_on(self, case: Case, prices: Prices) -> tuple[Case, Prices]:
        shorter = over_periods(case, range(self.situation.periods))
        return shorter, cut_short(prices, shorter)

    def _orders(self, player: FuturePlayer, advised: PlayedFutures) -> list[dict[str, Any]]:
        orders = orders_of(self.situation, player, advised, self.progress)
        for order in orders:
            if order["is_due"]:
                order["reason"] = reason_for(order, self.situation)
            order |= {key: self._time(order[key]) for key in ("deadline", "takes_effect")}
        return orders

    def _time(self, period: int) -> Any:
        return self.situation.now.written(period) if self.situation.now else period

    def _weighed(self, what_if: WhatIf, player: FuturePlayer, advised: PlayedFutures) -> dict[str, Any]:
        case = what_if.situation.case
        if case is not self.situation.case:
            if self._kept is None:
                prices = train_dadp(case, self.pool, effort=self.effort).policy_prices
            else:
                prices = RepricingDadp(case, "full", self.pool, self._kept.copy()).reprice(Simulator(case).observe())
            player = self._player(case, prices)
        other = PlayedFutures.of(
            what_if.situation, player, self.futures, lambda _, done, total: self.progress(what_if.name, done, total)
        )
        extra = self.futures.expected(other.total - advised.total, (other.luck - advised.luck).sum(axis=1))
        self._note_departures(what_if, other)
        switched = zip(case.thermal_generators, player.wanted_after(other.request), player.was_wanted, strict=True)
        return {
            "name": what_if.name,
            "extra_cost": extra.mean,
            "ci95": extra.ci95,
            **other.risk(case.period_hours),
            "shortage_chance": self.futures.mean(other.is_short).tolist(),
            "orders": [
                {"unit": name, "action": "start" if now else "stop"} for name, now, was in switched if now != was
            ],
        }

    def _note_departures(self, what_if: WhatIf, played: PlayedFutures) -> None:
        """From what was asked, in every future. A forced outage is in some only."""
        names, periods = list(self.situation.case.thermal_generators), self.situation.periods
        departures = {
            names[unit]: int((played.on[..., unit] == 1 - status[:periods]).all(axis=0).sum())
            for unit, status in what_if.statuses.items()
        }
        if departing := [name for name, count in departures.items() if count]:
            self.situation.notes.append(
                f"{what_if.name}: the rules of {listing(departing, 4)} stand in the way, so it is priced with "
                f"{sum(departures.values())} of its statuses changed."
            )
