"""What happens in each future when the advice is followed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.harness.advising.futures import FuturePlayer, Futures, PlayedPeriod
from ucsim.harness.advising.situation import Situation
from ucsim.harness.statistics import Estimate
from ucsim.model.costs.ledger import Costs, total_of
from ucsim.model.progress import Progress
from ucsim.policies.episode import LOSS_OF_LOAD
from ucsim.scenarios.conditions import net_demand
from ucsim.sim.simulator import Observation
from ucsim.sim.trajectory import bus_prices

BAND = (0.1, 0.5, 0.9)
KEPT_PERIODS = 24
"""For how many periods each future's states are kept, to compare other choices with."""


@dataclass(frozen=True)
class PlayedFutures:
    """The arrays are by [future, period], and then by unit, plant, market or field of `Costs`."""

    futures: Futures
    request: Bools
    """The first period's, which is the same in every future."""
    on: Bools
    available: Bools
    output: Floats
    plant_mw: Floats
    market_mw: Floats
    costs: Floats
    luck: Floats
    demand: Floats
    net_demand: Floats
    price: Floats
    """On a network, the mean that the loads pay."""
    states: list[list[Observation]]

    @staticmethod
    def of(situation: Situation, player: FuturePlayer, futures: Futures, progress: Progress) -> "PlayedFutures":
        holds, network = situation.holds.copy(), situation.case.network
        request, ceiling = player.first_move(situation, holds[0])
        holds[0] = request
        shares = network.load_shares(len(holds)) if network else np.ones((len(holds), 1))
        rows, states = [], []
        for events in futures.events:
            steps = list(player.steps(events, holds, situation.periods, ceiling))
            by_period = [_record(player, step, share) for step, share in zip(steps, shares, strict=False)]
            rows.append({key: np.array([each[key] for each in by_period]) for key in by_period[0]})
            states.append([step.after for step in steps[:KEPT_PERIODS]])
            progress("Playing futures", len(rows), len(futures.events))
        arrays = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        return PlayedFutures(futures, request, states=states, **arrays)

    def field(self, name: str) -> Floats:
        return self.costs[..., Costs._fields.index(name)]

    @property
    def total(self) -> Floats:
        """By future."""
        return np.asarray(total_cost(self.costs).sum(axis=1))

    @property
    def expected_cost(self) -> Estimate:
        return self.futures.expected(self.total, self.luck.sum(axis=1))

    @property
    def is_short(self) -> Bools:
        return self.field("shortage_mw") > LOSS_OF_LOAD * np.abs(self.demand)

    def band(self, by_future: Floats) -> dict[str, Any]:
        low, median, high = self.futures.quantiles(by_future, BAND).tolist()
        return {"low": low, "median": median, "high": high, "mean": self.futures.mean(by_future).tolist()}

    def risk(self, period_hours: float) -> dict[str, Any]:
        mean = self.futures.mean
        return {
            "any_shortage_chance": float(mean(np.asarray(self.is_short.any(axis=1)))),
            "unserved_mwh": period_hours * float(mean(self.is_short * self.field("shortage_mw")).sum()),
        }


def total_cost(costs: Floats) -> Floats:
    """Over the last axis, which holds the fields of `Costs`."""
    return np.asarray(total_of(dict(zip(Costs._fields, np.moveaxis(costs, -1, 0), strict=True))))


def _record(player: FuturePlayer, step: PlayedPeriod, load_shares: Floats) -> dict[str, Any]:
    outcome, simulator = step.outcome, player.simulator
    return {
        "on": outcome.commitment.on,
        "available": outcome.fleet.available,
        "output": outcome.output.astype(np.float32),
        "plant_mw": simulator.plants.mw_by_plant(outcome.flows) if simulator.plants.size else np.zeros(0),
        "market_mw": outcome.dispatched.markets,
        "costs": outcome.costs,
        "luck": step.luck,
        "demand": outcome.demand,
        "net_demand": net_demand(np.array(outcome.conditions)),
        "price": load_shares @ bus_prices(simulator.settlement.dispatcher, outcome),
    }
