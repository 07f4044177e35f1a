"""Revising a plan's commitment in real time, each period, from the true state and the latest forecast."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.model.case import Case
from ucsim.model.costs.sizes import Sizes
from ucsim.policies.baselines.dispatch.dispatch_costs import DispatchCosts
from ucsim.policies.baselines.dispatch.network_dispatch import NetworkRampDispatch
from ucsim.policies.baselines.dispatch.ramp_dispatch import NextPeriod, RampDispatch, Reach
from ucsim.policies.baselines.recommitment.congestion import Congestion, LineCostCut, hides_costs
from ucsim.policies.baselines.recommitment.forecast_errors import ForecastErrors
from ucsim.policies.baselines.recommitment.price_answers import offers_of
from ucsim.policies.baselines.recommitment.search_records import (
    COLUMNS_A_REQUIREMENT,
    LEAST,
    LOW,
    MOST_MISSING,
    MOVE,
    REMEMBERED,
    SPARE,
    TOP,
    PeriodsAhead,
    Scratch,
    SearchRules,
    Timeline,
)
from ucsim.policies.baselines.recommitment.switch_search import improve
from ucsim.policies.baselines.recommitment.timetable import Timetable, reaction_periods, repair_periods
from ucsim.policies.baselines.recommitment.under_operating_rules import under_operating_rules
from ucsim.policies.protocol import Control
from ucsim.sim.dispatch.dispatcher import Dispatcher
from ucsim.sim.dispatch.records import Task, Window
from ucsim.sim.simulator import Observation

_COSTED_HOURS = 24
_MOST_SEARCHES = 4  # for one period on a network
_TRUSTED_ERROR = 0.25  # of a search's gain. If the lines' cost was estimated that well, no search follows.


class Reaction(NamedTuple):
    """How a policy departs from its plan."""

    caution: float
    """The multiple of the forecast's errors that it prepares for."""
    lead_hours: float
    """A change begins within so many hours."""
    swaps: int
    only_adds: bool
    """These two are as in `SearchRules`."""

    @staticmethod
    def top_up(caution: float) -> "Reaction":
        """Units are started or kept on beside the plan's, and released again."""
        return Reaction(caution, lead_hours=3, swaps=2, only_adds=True)

    @staticmethod
    def rolling(caution: float) -> "Reaction":
        """The plan's own units may also start later, stop sooner or be replaced."""
        return Reaction(caution, lead_hours=8, swaps=10, only_adds=False)


class Revision(NamedTuple):
    timeline: Timeline
    ceiling: Floats
    """The most that each unit may give in the first period, if it is to stop on time."""
    change: float
    """In expected cost, as the search sees it."""


class Recommitment:
    """The commitment in force. Changes are costed over a day, by the end of which each unit is back on the plan."""

    def __init__(
        self, case: Case, control: Control, reaction: Reaction, dispatcher: Dispatcher, timetable: Timetable
    ) -> None:
        grid, units = dispatcher.grid, dispatcher.grid.units
        self._grid, self._dispatcher, self._timetable = grid, dispatcher, timetable
        self._offers, self._outlook = (
            offers_of(case, grid),
            ForecastErrors(case, reaction.caution, reaction_periods(units)),
        )
        self._ramp_dispatch = RampDispatch(grid, self._offers)
        self._requirements = dispatcher.requirements.outline
        has_room_price = bool(self._requirements.room_weights.any())
        needs_lp = case.network or case.markets or has_room_price or dispatcher.requirements.weighed
        self._costs = DispatchCosts(case, grid) if needs_lp else None
        self._network_dispatch = NetworkRampDispatch(grid, self._costs) if self._costs else None
        self._congestion = Congestion(case, grid, self._costs) if self._costs and hides_costs(case) else None
        self._stores = list(case.storage.values()) if dispatcher.requirements.weighed else []
        an_hour = 1 / case.period_hours
        self._costed = max(round(_COSTED_HOURS * an_hour), 2)
        self._seen = (
            self._costed + 1 + int(max(units["min_up"].max(), units["min_down"].max(), units["notice"].max() + 1))
        )
        self._rules = SearchRules(
            lead=max(round(reaction.lead_hours * an_hour), 1),
            stride=max(round(an_hour), 1),
            swaps=reaction.swaps,
            only_adds=reaction.only_adds,
            sets_outputs=control == "full",
            prices_reserve=has_room_price,
            negligible=float(Sizes.of(case).negligible_cost),
        )
        premiums = np.zeros((0, len(units))) if grid.premiums is None else grid.premiums
        self._start_premiums = (premiums * units["start_burn"]).T
        self._repair_periods = repair_periods(case, self._seen)

    def follow(self, planned: Bools, plant_mw: Floats) -> None:
        """Take up a new plan, with its MW by [plant, period]. `on` is its commitment, as revised so far."""
        self._planned, self.on, self._plant_mw = planned, planned.copy(), plant_mw

    def revise(self, observation: Observation, t: int, plant_mw: Floats) -> tuple[Bools, Floats]:
        """The statuses from the plan's period t on, and the most that each unit may give now if it is to stop on time.

        `plant_mw` is what hydro and storage can really give in this period, of what was planned.
        """
        ahead = slice(t, t + self._seen)
        from_plants = self._plant_mw[:, t : t + self._costed].copy()
        from_plants[:, 0] = plant_mw
        need, chance = self._outlook.outcomes(observation, from_plants.shape[1])
        now = PeriodsAhead(
            observation.on,
            observation.age,
            observation.output,
            observation.fleet.pending,
            np.where(observation.available, 0, self._repair_periods),
            self._timetable.limits,
            self._timetable.spans(observation.period),
            self._planned[:, ahead].copy(),
            need - from_plants.sum(axis=0)[:, None, None],
            chance,
            *self._requirement_columns(observation.period, len(need)),
            self._offers.sheet(observation.period + np.arange(len(need))),
            self._start_premiums[:, observation.period : observation.period + self._seen].copy(),
        )
        if self._grid.keeper:
            now = under_operating_rules(now, self._grid.keeper, observation, self.on[:, ahead], self._grid.hours)
        if self._congestion:
            timeline, ceiling, _ = self._search_on_network(
                self._congestion, observation, from_plants, now, self.on[:, ahead]
            )
        else:
            timeline, ceiling, _ = self._search(self._rules, now, self.on[:, ahead])
        # A broken unit keeps its schedule, and so takes it up again whenever it is repaired.
        np.copyto(self.on[:, ahead], timeline.on, where=observation.available[:, None])
        self._timeline, self._t = timeline, t
        return timeline.on, ceiling

    def dispatch(self, observation: Observation, task: Task, window: Window) -> Floats:
        """The outputs for the period that was last revised."""
        if len(self._timeline.cost) == 1:
            return self._dispatcher.least_cost(task, window).output
        limits = self._timetable.ahead(observation.period + 1, 1)[:, 0]
        runs = self._timeline.on[:, 1] & observation.available
        low, high, top = self._timeline.windows[:, 1].T
        reach = Reach(runs, low, high, top, limits["ramp_down"], limits["ramp_up"])
        plant_mw = self._plant_mw[:, self._t + 1, None]
        if self._network_dispatch:
            prospects = self._outlook.next_prospects(observation, plant_mw)
            least_cost = self._dispatcher.least_cost(task, window)
            return self._network_dispatch.outputs(task, window, least_cost, reach, prospects)
        need, chance = self._outlook.next_period(observation)
        ahead = NextPeriod(reach, need - plant_mw.sum(), chance)
        return self._ramp_dispatch.outputs(task.period, task.left_to_units, task.commitment.on, *window, ahead)

    def _requirement_columns(self, period: int, count: int) -> tuple[Floats, Floats, Floats]:
        """The `constants` and both `weights` of a `PeriodsAhead`, before any estimate for the lines."""
        units, rows = len(self._grid.units), (len(self._requirements), COLUMNS_A_REQUIREMENT)
        constants, weights, running = (
            np.zeros((count, *rows)),
            np.zeros((count, units, *rows, 3)),
            np.zeros((units, *rows)),
        )
        for k, row in enumerate(self._requirements):
            # Demand beyond the units' reach is shed, and so takes no more room. Statuses need no such cap.
            constants[:, k, MOST_MISSING] = row.needed[period : period + count] if row.room_weight else np.inf
            constants[:, k, SPARE] = -row.needed[period : period + count]
            weights[:, :, k, SPARE, TOP] = weights[:, :, k, LEAST, LOW] = row.room_weight
            running[:, k, SPARE] = row.running_weights
        return constants.reshape(count, -1), weights.reshape(count, units, -1, 3), running.reshape(units, -1)

    def _search(self, rules: SearchRules, now: PeriodsAhead, on: Bools) -> Revision:
        periods, columns = len(now.need), len(self._offers.prices) + now.constants.shape[1]
        timeline, saved = (_timeline(on.copy(), periods, columns) for _ in range(2))
        ceiling = np.empty(len(on))
        change = improve(self._offers, rules, now, timeline, saved, _scratch(timeline.on, periods, columns), ceiling)
        return Revision(timeline, ceiling, change)

    def _search_on_network(
        self, congestion: Congestion, observation: Observation, plant_mw: Floats, now: PeriodsAhead, on: Bools
    ) -> Revision:
        """A search's result is kept only if it still pays when dispatched on the network.

        Each such check gives the next search one more estimate of what the lines add.
        """
        period, prospects = observation.period, self._outlook.prospects(observation, plant_mw)
        if self._stores:
            prospects = prospects._replace(energy=self._energies(observation, plant_mw)[prospects.period - period])
        best = self._search(self._rules._replace(lead=0, swaps=0), now, on)
        cut = congestion.cut(prospects, prospects.period - period, best.timeline.windows)
        line_costs = cut.cost
        for _ in range(_MOST_SEARCHES):
            now = _with_cut(now, cut)
            trial = self._search(self._rules, now, best.timeline.on)
            if trial.change == 0:
                break
            differs = (trial.timeline.windows != best.timeline.windows).any(axis=(0, 2))
            changed = prospects.only(differs[prospects.period - period])
            cut = congestion.cut(changed, changed.period - period, trial.timeline.windows)
            estimated = _line_estimates(now, trial.timeline) - _line_estimates(now, best.timeline)
            error = self._grid.hours * (cut.cost - line_costs - estimated)[differs].sum()
            if trial.change + error < -self._rules.negligible:
                best, line_costs = trial, np.where(differs, cut.cost, line_costs)
                if abs(error) <= _TRUSTED_ERROR * -trial.change:
                    break
        return best

    def _energies(self, observation: Observation, plant_mw: Floats) -> Floats:
        """MWh by [period, storage] before each period of the plan. They limit a storage's reserve."""
        energies, hours = np.tile(observation.plants.energy, (plant_mw.shape[1], 1)), self._grid.hours
        for held, store, by_period in zip(energies.T, self._stores, plant_mw[-len(self._stores) :], strict=True):
            for t, mw in enumerate(by_period[:-1].tolist()):
                drawn = mw / store.discharge_efficiency if mw > 0 else mw * store.charge_efficiency
                after = held[t] * store.retention(hours) - hours * drawn
                held[t + 1] = min(max(after, store.energy_minimum), store.energy_maximum)
        return energies


def _with_cut(now: PeriodsAhead, cut: LineCostCut) -> PeriodsAhead:
    weights = np.concatenate([now.weights, cut.weights[:, :, None]], axis=2)
    return now._replace(constants=np.column_stack([now.constants, cut.constant]), weights=np.ascontiguousarray(weights))


def _line_estimates(now: PeriodsAhead, timeline: Timeline) -> Floats:
    """By period: what the search takes the lines to add."""
    sums = now.constants + np.einsum("ticp,itp->tc", now.weights, timeline.windows.clip(0))
    return np.asarray(sums[:, now.running_weights.shape[1] :].max(axis=1, initial=0.0))


def _timeline(on: Bools, periods: int, columns: int) -> Timeline:
    table = periods, columns
    return Timeline(on, np.empty((len(on), periods, 3)), np.empty(table), np.empty(table), np.empty(periods))


def _scratch(on: Bools, periods: int, columns: int) -> Scratch:
    return Scratch(
        row=np.empty_like(on[0]),
        window=np.empty((periods, 3)),
        table=np.empty(columns),
        odds=np.empty(columns),
        gain=np.empty(periods),
        known=np.empty((periods, REMEMBERED, 4)),
        moves=np.empty(len(on), MOVE),
    )
