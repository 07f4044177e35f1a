"""Moving hydro and storage away from given flows, wherever a bus's price makes that pay."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.plants import Storage
from ucsim.policies.baselines.dispatch.dispatch_costs import DispatchCosts, Prospects
from ucsim.sim.dispatch.dispatch_lp import Blocks
from ucsim.sim.dispatch.dispatcher import Dispatcher, UnservedPlantError
from ucsim.sim.dispatch.records import Task, Window
from ucsim.sim.physics.plant_dynamics import Plants, PlantState, storage_flows, turbine_curve

_TIE_BREAK = 1e-3  # of the dearest fuel: at equal prices, a plant stays as it is


class _Step(NamedTuple):
    """A stretch of one plant's output, in MW from the present."""

    plant: int
    start: float
    end: float
    worth: float
    """Per MWh, of the water or the stored energy that it takes."""


class PlantMoves:
    """One LP dispatches the units and the plants' moves together. No move spills water that would have been kept."""

    def __init__(self, case: Case, dispatcher: Dispatcher) -> None:
        self._dispatcher, grid = dispatcher, dispatcher.grid
        self._plants, self._costs = Plants(case), DispatchCosts(case, grid)
        self._curves = [turbine_curve(reservoir) for reservoir in self._plants.reservoirs]
        self._released_worth = [
            reservoir.water_value - (valley.reservoirs[reservoir.downstream].water_value if reservoir.downstream else 0)
            for valley in case.hydro_valleys.values()
            for reservoir in valley.reservoirs.values()
        ]
        self._periods, self._hours = case.time_periods, case.period_hours
        pieces = np.concatenate([grid.at(t).pieces for t in range(1 if grid.premiums is None else self._periods)])
        shortage_price = grid.slope[grid.free_piece + 1]
        dearest = (pieces["slope"] + 2 * pieces["a"] * (pieces["end"] - pieces["start"])).max(initial=0.0)
        self._tie_break = _TIE_BREAK * (dearest if dearest > 0 else shortage_price)
        self._last_resort = min(dearest, shortage_price - 2 * self._tie_break)

    def in_need(self, task: Task, window: Window, state: PlantState, flows: Floats, takes_surplus: bool) -> Floats:
        """Plants give more only where the units cannot, and less only where power would be thrown away."""
        if not self._is_strained(task, window):
            return flows
        steps = self._steps(task.period, state, flows)
        up = [step._replace(worth=max(step.worth, self._last_resort)) for step in steps if step.end > 0]
        down = [step._replace(worth=2 * self._tie_break) for step in steps if step.start < 0 and takes_surplus]
        return self._moved(task, window, state, flows, up + down)

    def by_worth(self, task: Task, window: Window, state: PlantState, flows: Floats) -> Floats:
        """Plants take their place in the merit order. Storage whose energy has no stated value stays as it is."""
        stations = len(self._curves)
        has_worth = [True] * stations + [bool(store.energy_value or store.end_level) for store in self._plants.stores]
        steps = [step for step in self._steps(task.period, state, flows) if has_worth[step.plant]]
        return self._moved(task, window, state, flows, steps)

    def _is_strained(self, task: Task, window: Window) -> bool:
        """Whether the units alone would shed load, miss reserve or throw power away."""
        try:
            _, costs, curtailed, shortfalls, *_ = self._dispatcher.least_cost(task, window)
        except UnservedPlantError:
            return True
        missing = (mw for row, mw, _ in shortfalls if not row.running_weights.any())
        return max(costs.shortage_mw, costs.surplus_mw, curtailed, *missing) > self._costs.rows.tolerance

    def _steps(self, period: int, state: PlantState, flows: Floats) -> list[_Step]:
        plants, steps = self._plants, []
        for r, reservoir in enumerate(plants.reservoirs):
            (flow, mw), (turbine, pump) = self._curves[r], flows[3 * r : 3 * r + 2]
            now, worth = float(np.interp(turbine, flow, mw)), self._released_worth[r]
            stopped, opened = (self._allowed_with(period, state, flows, 3 * r, end) for end in (0, np.inf))
            overflow = stopped[2] - flows[3 * r + 2]
            least, most = np.interp([min(overflow, turbine), opened[0]], flow, mw)
            ends = mw.clip(least, most) - now
            steps += [
                _Step(r, ends[k], ends[k + 1], worth * used) for k, used in enumerate(np.diff(flow) / np.diff(mw))
            ]
            if reservoir.pump:
                per_flow = reservoir.pump.mw / reservoir.pump.flow
                _, full, spill = self._allowed_with(period, state, flows, 3 * r + 1, np.inf)
                more = max(full - pump - (spill - flows[3 * r + 2]), 0.0)
                steps.append(_Step(r, -more * per_flow, pump * per_flow, worth / per_flow))
        by_store = zip(plants.stores, plants.storage_mw(flows), *plants.storage_window(state.energy), strict=True)
        for plant, (store, now, least, most) in enumerate(by_store, len(self._curves)):
            idle = min(most, 0.0)
            charged, given = self._energy_worth(period, store, state.energy[plant - len(self._curves)])
            steps.append(_Step(plant, least - now, idle - now, charged * store.charge_efficiency - store.charge_cost))
            steps.append(
                _Step(plant, idle - now, most - now, given / store.discharge_efficiency + store.discharge_cost)
            )
        halves = [
            half
            for step in steps
            for half in (step._replace(end=min(step.end, 0)), step._replace(start=max(step.start, 0)))
        ]
        return [step for step in halves if step.end - step.start > self._costs.rows.tolerance]

    def _energy_worth(self, period: int, store: Storage, energy: float) -> tuple[float, float]:
        """Of a MWh more, and of one less. Its end level counts once the later periods could not make up for that."""
        level, later = store.end_level, (self._periods - period - 1) * self._hours
        if level is None:
            return store.energy_value, store.energy_value
        reach = energy + later * store.charge_maximum * store.charge_efficiency
        drained = self._hours * store.discharge_maximum / store.discharge_efficiency
        is_too_full = energy - later * drained / self._hours > level.ends[1]
        more, less = (int(most < level.minimum) - int(is_too_full) for most in (reach, reach - drained))
        return store.energy_value + more * level.cost, store.energy_value + less * level.cost

    def _allowed_with(self, period: int, state: PlantState, flows: Floats, index: int, flow: float) -> Floats:
        """A reservoir's three flows, if one of them is asked to change."""
        wanted = flows.copy()
        wanted[index] = flow
        return self._plants.allowed_at(index // 3, period, state, wanted)

    def _moved(self, task: Task, window: Window, state: PlantState, flows: Floats, steps: list[_Step]) -> Floats:
        if not steps:
            return flows
        plant, start, end, worth = (np.array(field) for field in zip(*steps, strict=True))
        is_up, costs = end > 0, self._costs
        price = worth + np.where(is_up, self._tie_break, -self._tie_break)
        moves = Blocks(
            costs.rows.plant_group[plant], price[None], ((start - end) * ~is_up)[None], ((end - start) * is_up)[None]
        )
        units = costs.fuel.within(task.period, window[0][None], window[1][None])
        ends = task.commitment.low[None], task.commitment.high[None]
        cleared = costs.clear(Prospects.certain(task), window[0][None], ends, units, moves)
        if cleared.cost[0] == np.inf:
            return flows
        change = np.bincount(plant, cleared.taken[0, : len(plant)], len(task.plant_mw)).astype(float)
        return self._plants.allowed(task.period, state, self._with_more(flows, change))

    def _with_more(self, flows: Floats, mw: Floats) -> Floats:
        """A station pumps less before it turbines more, and turbines less before it pumps more."""
        plants, flows = self._plants, flows.copy()
        for r in mw[: len(self._curves)].nonzero()[0].tolist():
            reservoir, (flow, curve_mw) = plants.reservoirs[r], self._curves[r]
            per_flow = reservoir.pump.mw / reservoir.pump.flow if reservoir.pump else 1.0
            generated, pumped = np.interp(flows[3 * r], flow, curve_mw), flows[3 * r + 1] * per_flow
            by_pump = min(mw[r], pumped) if mw[r] > 0 else min(mw[r] + generated, 0.0)
            turbine = np.interp(generated + mw[r] - by_pump, curve_mw, flow)
            if reservoir.discrete:  # rounded up, since a shortage costs more than a surplus
                turbine = flow[np.searchsorted(flow, turbine - 1e-6 * flow[-1])]
            spill = max(flows[3 * r + 2] - max(turbine - flows[3 * r], 0.0), 0.0)
            flows[3 * r : 3 * r + 3] = turbine, (pumped - by_pump) / per_flow, spill
        flows[plants.first_store :] = storage_flows(plants.storage_mw(flows) + mw[len(self._curves) :])
        return flows
