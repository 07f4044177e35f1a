"""Revising a plan's commitment in real time, each period, from the true state and the latest forecast."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.model.case import Case
from ucsim.model.sizes import Sizes
from ucsim.policies.baselines.offers import offers_of
from ucsim.policies.baselines.outlook import Outlook
from ucsim.policies.baselines.ramp_dispatch import NextPeriod, RampDispatch
from ucsim.policies.baselines.switch_search import MOVE, REMEMBERED, Board, Rules, Scratch, Situation, improve
from ucsim.policies.protocol import Control
from ucsim.scenarios.conditions import Conditions
from ucsim.scenarios.events import Outages
from ucsim.sim import physics
from ucsim.sim.grid import grid_of
from ucsim.sim.simulator import Observation

_COSTED_HOURS = 24


class Reaction(NamedTuple):
    """How a policy departs from its plan."""

    caution: float
    """The multiple of the forecast's errors that it prepares for."""
    lead_hours: float
    """A change begins within so many hours."""
    swaps: int
    only_adds: bool
    """These two are as in `Rules`."""

    @staticmethod
    def top_up(caution: float) -> "Reaction":
        """Units are started or kept on beside the plan's, and released again."""
        return Reaction(caution, lead_hours=3, swaps=2, only_adds=True)

    @staticmethod
    def rolling(caution: float) -> "Reaction":
        """The plan's own units may also start later, stop sooner or be replaced."""
        return Reaction(caution, lead_hours=8, swaps=10, only_adds=False)


class Recommitment:
    """The commitment in force. Changes are costed over a day, by the end of which each unit is back on the plan."""

    def __init__(self, case: Case, control: Control, reaction: Reaction) -> None:
        grid = grid_of(case)
        self._grid, self._offers, self._outlook = grid, offers_of(grid), Outlook(case, reaction.caution)
        self._ramp_dispatch = RampDispatch(grid, self._offers)
        an_hour = 1 / case.period_hours
        self._costed = max(round(_COSTED_HOURS * an_hour), 2)
        self._seen = self._costed + 1 + int(max(grid.units["min_up"].max(), grid.units["min_down"].max()))
        self._rules = Rules(
            lead=max(round(reaction.lead_hours * an_hour), 1),
            stride=max(round(an_hour), 1),
            swaps=reaction.swaps,
            only_adds=reaction.only_adds,
            sets_outputs=control == "full",
            negligible=float(Sizes.of(case).negligible_cost),
        )
        outages = Outages.of(case)
        # A broken unit is expected back after its mean time to repair, if the case gives one.
        repair = np.where(outages.failure > 0, outages.repair, 0.0) if outages else np.zeros(len(grid.units))
        self._repair_periods = np.ceil(1 / repair.clip(1 / self._seen)).astype(np.int64)

    def follow(self, planned: Bools, plants_mw: Floats) -> None:
        """Take up a new plan. `on` is its commitment by [unit, period], as revised so far."""
        self._planned, self.on, self._plants_mw = planned, planned.copy(), plants_mw

    def revise(self, observation: Observation, t: int, plants_mw: float) -> tuple[Bools, Floats]:
        """The statuses for the plan's period t, and the most that each unit may give if it is to stop on time.

        `plants_mw` is what hydro and storage can really give in this period, of what was planned.
        """
        ahead = slice(t, t + self._seen)
        on = self.on[:, ahead].copy()
        periods = min(self._costed, on.shape[1])
        need, chance = self._outlook.outcomes(observation, periods)
        from_plants = self._plants_mw[t : t + periods].copy()
        from_plants[0] = plants_mw
        barred = np.where(observation.available, 0, self._repair_periods)
        state = observation.on, observation.age, observation.output
        now = Situation(*state, barred, self._planned[:, ahead].copy(), need - from_plants[:, None, None], chance)
        prices, ceiling = len(self._offers.prices), np.empty(len(on))
        board, saved = _board(on, periods, prices), _board(np.empty_like(on), periods, prices)
        improve(self._offers, self._rules, now, board, saved, _scratch(on, periods, prices), ceiling)
        # A broken unit keeps its schedule, and so takes it up again whenever it is repaired.
        np.copyto(self.on[:, ahead], on, where=observation.available[:, None])
        self._board, self._t = board, t
        return on[:, 0], ceiling

    def dispatch(self, observation: Observation, conditions: Conditions, low: Floats, high: Floats) -> Floats:
        """The outputs for the period that was last revised. `conditions` are what is left to the units."""
        board, on = self._board, observation.committed
        assert on is not None
        if len(board.cost) == 1:
            return physics.least_cost(self._grid, conditions, low, high)[0]
        need, chance = self._outlook.next_period(observation)
        runs = board.on[:, 1] & observation.available
        least, most = board.windows[:, 1].T
        ahead = NextPeriod(runs, least, most, need - self._plants_mw[self._t + 1], chance)
        return self._ramp_dispatch.outputs(conditions, on, low, high, ahead)


def _board(on: Bools, periods: int, prices: int) -> Board:
    by_price = periods, prices
    return Board(on, np.empty((len(on), periods, 2)), np.empty(by_price), np.empty(by_price), np.empty(periods))


def _scratch(on: Bools, periods: int, prices: int) -> Scratch:
    return Scratch(
        row=np.empty_like(on[0]),
        window=np.empty((periods, 2)),
        table=np.empty(prices),
        odds=np.empty(prices),
        gain=np.empty(periods),
        known=np.empty((periods, REMEMBERED, 3)),
        moves=np.empty(len(on), MOVE),
    )
