"""The lookahead in a case with operating rules. A market takes intervals, so the windows are narrowed around it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.model.case import Case
from ucsim.model.feasibility.viable_outputs import Ranges
from ucsim.policies.dadp.lookahead.one_step import Choices, Lookahead
from ucsim.policies.dadp.lookahead.rationing import Rationing
from ucsim.policies.dadp.values.value_function import Dispatch, Transitions, ValueFunction
from ucsim.policies.modulating import imbalance_cost, released_in_need
from ucsim.sim.dispatch.lawful_dispatch import balanced_within_ranges, within_ranges
from ucsim.sim.dispatch.records import Window
from ucsim.sim.simulator import Observation

Decision = tuple[Bools, Dispatch]


class OperatingRulesLookahead:
    def __init__(self, case: Case, values: ValueFunction, lookahead: Lookahead) -> None:
        self._values, self._lookahead, self._rationing = values, lookahead, Rationing(case, values)
        self._last_window: tuple[object, Window] | None = None

    def choices(self, observation: Observation) -> Choices:
        """A unit that would miss its spent start is not free to stop."""
        self._last_window = None
        window, on, is_free = self._lookahead.choices(observation)
        node = self._values.lattice.node_of(observation.demand_state, observation.on, observation.available)
        stays = self._rationing.must_stay_on(observation, node, observation.on & is_free)
        return Choices(window, on | stays, is_free & ~stays)

    def outside_gaps(
        self,
        observation: Observation,
        ahead: Transitions,
        choices: Choices,
        first: Decision,
        cost: Callable[[Bools, Dispatch], float],
    ) -> Decision:
        """If `first` expects a unit in a gap of its window, the better of the decisions with it below and above."""
        whole, ranges = choices.window, self._ranges(observation)

        def decided(window: Window) -> Decision:
            if np.array_equal(window, (whole.low, whole.high)):
                return first
            narrowed = whole._replace(low=window[0], high=window[1])
            return self._lookahead.decide(observation, ahead, choices._replace(window=narrowed))

        def mean_output(decision: Decision) -> Floats:
            return np.asarray(ahead.chance @ _outputs(decision[1]))

        below = within_ranges(ranges, (whole.low, whole.high), decided, mean_output, "down")
        if below is first:
            return first
        above = within_ranges(ranges, (whole.low, whole.high), decided, mean_output, "up")
        return min(below, above, key=lambda decision: cost(*decision))

    def dispatch(self, observation: Observation, node: int, plant_mw: Floats | None) -> Dispatch:
        """Of the revealed period, which began at `node`."""
        values, rationing = self._values, self._rationing
        task = observation.task(values.chain, np.zeros(0))

        def within(window: Window) -> Dispatch:
            return self._lookahead.dispatch(replace(observation, low=window[0], high=window[1]), plant_mw)

        def imbalance(dispatch: Dispatch) -> float:
            return imbalance_cost(values.grid, task._replace(plant_mw=dispatch.plants[0]), _only_output(dispatch))

        window = task.commitment.low, task.commitment.high
        if rationing.rules.modulates.any():
            if self._last_window is None or self._last_window[0] != revealed_key(observation):
                self._last_window = revealed_key(observation), rationing.window(observation, node, window)
            window = self._last_window[1]
            given = within(window).plants[0] if values.has_plants else task.plant_mw
            window = released_in_need(task._replace(plant_mw=given), window, rationing.rules, observation.usage)
        return balanced_within_ranges(self._ranges(observation), window, within, _only_output, imbalance)

    def _ranges(self, observation: Observation) -> dict[int, Ranges]:
        limits = self._values.grid.limits
        assert limits is not None
        return limits.lawful_ranges(observation.period, *observation.fleet[:3], observation.usage)


def revealed_key(observation: Observation) -> object:
    """It tells apart what may be revealed after one commitment."""
    arrays = (
        observation.available,
        observation.committed,
        observation.low,
        observation.high,
        observation.bus_renewables,
    )
    return (
        observation.period,
        observation.demand_state,
        observation.demand,
        observation.renewables,
        [None if each is None else each.tobytes() for each in arrays],
    )


def _outputs(dispatch: Dispatch) -> Floats:
    assert dispatch.output is not None
    return dispatch.output


def _only_output(dispatch: Dispatch) -> Floats:
    return np.asarray(_outputs(dispatch)[0])
