"""The policy `priority-list`: merit order, with a margin over the forecast."""

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.formulation.fleet import Fleet
from ucsim.model.case import Case
from ucsim.model.sizes import Sizes
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim import physics
from ucsim.sim.grid import grid_of
from ucsim.sim.plant_dynamics import Plants
from ucsim.sim.simulator import Observation

_HORIZON_HOURS = 48
_TYPICAL_RUN_HOURS = 12  # over which a start's cost is spread in the ranking
_LEAST_IDLE_SHARE = 0.2  # an idling unit is taken to waste at least this share of its cost at minimum output


class PriorityList:
    """A unit is wanted in a period if the cheaper units that can run then fall short of the target.

    `margin` is in standard deviations of the next period's demand. A unit starts `lead` times its ramp time
    early. It stays on if it is wanted again before it could restart, or before idling has cost `hold` starts.
    """

    def __init__(self, case: Case, margin: float, lead: float, hold: float) -> None:
        self._grid, self._demand, self._margin = grid_of(case), MarkovDemand.of(case), margin
        self._plants = Plants(case)
        self._horizon = max(round(_HORIZON_HOURS / case.period_hours), 1)
        fleet, units = Fleet.of(case), self._grid.units
        sizes = Sizes.of(case)
        start_cost = np.array([fleet.start_cost(i, unit.min_down) for i, unit in enumerate(case.units)])
        # Must-run units come first. The others rank by full-load cost, plus a start's cost spread over a typical run.
        run_hours = np.maximum(units["min_up"] * case.period_hours, _TYPICAL_RUN_HOURS)
        run_mwh = run_hours * units["maximum"].clip(sizes.slack_mw)
        self._order = np.lexsort((fleet.full_load_costs() + start_cost / run_mwh, -units["must_run"]))
        self._units = units[self._order]
        ramp_mw = self._units["maximum"] - self._units["start_reach"]
        ramp_periods = ramp_mw / self._units["ramp_up"].clip(sizes.slack_mw)
        self._lead = np.ceil(lead * ramp_periods.clip(0, self._horizon))
        at_minimum = np.abs(units["cost_at_minimum"])
        idling = np.maximum(at_minimum - units["minimum"] * sizes.price, _LEAST_IDLE_SHARE * at_minimum)
        worth_idling = hold * start_cost / (case.period_hours * idling.clip(sizes.slack_mw * sizes.price))
        # For so many periods, a running unit stays on and waits to be wanted again.
        self._patience = np.maximum(units["min_down"] - 1, worth_idling).clip(0)[self._order]
        self._targets: dict[tuple[int, int], Floats] = {}

    def commit(self, observation: Observation) -> Bools:
        units, order = self._units, self._order
        on, age = observation.on[order], observation.age[order]
        target = self._target(observation)
        if self._plants.size:
            target = target - self._plants.mw(self._plants.allowed(observation.period, observation.plants, None))
        ahead = np.arange(len(target))
        can_start = (units["start_reach"] >= units["minimum"])[:, None] & (ahead >= (units["min_down"] - age)[:, None])
        can_run = on[:, None] | (can_start & observation.available[order, None])
        capacity = np.where(can_run, units["maximum"][:, None], 0.0)
        wanted = capacity.cumsum(axis=0) - capacity < target
        window = self._lead + np.where(on, self._patience, 0.0)
        request = np.empty(len(on), dtype=bool)
        request[order] = (wanted & (ahead <= window[:, None])).any(axis=1)
        # Ramps may keep those units from the target in this period; the next in line then make it up.
        reach = physics.commit(self._grid, observation.fleet, request, observation.period).high
        extra = (physics.commit(self._grid, observation.fleet, np.ones_like(request), observation.period).high - reach)[
            order
        ]
        request[order] |= (extra > 0) & (reach.sum() + extra.cumsum() - extra < target[0])
        return request

    def _target(self, observation: Observation) -> Floats:
        """The MW to cover in each period ahead: expected demand plus the margin, less renewables."""
        known = observation.period, observation.demand_state
        if known not in self._targets or observation.hour_ahead is not None:
            expected = self._demand.forecast(*known, self._horizon, observation.hour_ahead)
            self._targets[known] = expected.demand + self._margin * expected.deviation[0] - expected.renewable_high
        return self._targets[known]
