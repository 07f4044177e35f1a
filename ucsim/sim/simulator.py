"""One episode, a period at a time: commit, reveal, dispatch."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ucsim.arrays import Bools, Floats, Ints, Records
from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.pickling import PickledAsData
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.conditions import RENEWABLE_LOW, Conditions, Outcomes
from ucsim.scenarios.events import Events
from ucsim.scenarios.markov import MarkovDemand
from ucsim.scenarios.outlook import Outlook
from ucsim.sim.dispatch.records import Task
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Commitment, FleetState, with_pending
from ucsim.sim.physics.grid import initial_state
from ucsim.sim.physics.plant_dynamics import PlantState
from ucsim.sim.settlement import Outcome, Settlement

# Stored pickles hold these names. The rest of a simulator follows from its case, and is rebuilt on unpickling.
_EPISODE_STATE = ("period", "demand_state", "fleet", "plant_state", "commitment", "_conditions", "_bus_renewables")


@dataclass(frozen=True, slots=True)
class Observation(PickledAsData):
    """All that a policy may know. The arrays are over the case's units, and are the policy's own copies.

    A period has two decisions. The commitment is made before demand is known, so its observation describes the last
    period. Demand and outages are then revealed, and the dispatch is made. In its observation `demand_state` and
    `available` are this period's, and `demand`, `renewables`, `committed`, `low` and `high` are set.

    Attributes:
        period: The period to decide, counted from 0.
        demand_state: The latest known state of the demand chain, as an index into a row of its `levels`.
        on: Whether each unit ran in the last period.
        age: For how many periods each unit has been on, or off.
        output: Each unit's MW in the last period.
        available: False for a unit on forced outage.
        plants: The state of hydro and storage: `volume` and `in_transit` by reservoir, and `energy` by storage.
        demand: This period's demand in MW. None before the commitment.
        committed: Whether each unit runs in this period, after its rules and outages. None before the commitment.
        low: The least MW that each unit can give in this period. None before the commitment.
        high: The most MW that each unit can give in this period. None before the commitment.
        renewables: The least and the most MW that all renewables give in this period. None before the commitment.
        hour_ahead: In `backtest` only: a forecast of this period from the real hours before it, finer than the chain.
            Each row of its `conditions` is a possible (demand, least renewables, most renewables), with a `chance`.
        outlook: In `backtest` only: rows like those for the hours ahead (`forecast`), and for the last three (`past`
            and `past_forecast`). They are the source's own MW, with NaN where nothing is known.
        pending: For a unit whose start is ordered: 1 if it comes on in the period to be committed next, 2 in the one
            after, and so on. 0 for the others.
        bus_renewables: On a network: the least and the most MW that renewables give at each bus in this period. None
            before the commitment.
        usage: In a case with operating rules, a record for each unit: the periods for which it must still hold its
            output (`wait`), its `changes` and `starts` so far that day, and the periods left of its shut-down curve
            (`curve_left`).

    Example:
        >>> import ucsim
        >>> class KeepStatuses:
        ...     def commit(self, observation: ucsim.Observation):
        ...         return observation.on
        >>> case = ucsim.load_case("ten-unit", hours=3)
        >>> result = ucsim.evaluate(case, KeepStatuses, episodes=2, workers=0)
        >>> result.policies["KeepStatuses"].split["starts"]
        0.0
    """

    period: int
    demand_state: int
    on: Bools
    age: Ints
    output: Floats
    available: Bools
    plants: PlantState
    demand: float | None = None
    committed: Bools | None = None
    low: Floats | None = None
    high: Floats | None = None
    renewables: tuple[float, float] | None = None
    hour_ahead: Outcomes | None = None
    outlook: Outlook | None = None
    pending: Ints | None = None
    bus_renewables: Floats | None = None
    usage: Records | None = None

    @property
    def fleet(self) -> FleetState:
        pending = np.zeros(len(self.on), np.int64) if self.pending is None else self.pending
        return FleetState(self.on, self.age, self.output, self.available, pending, self.usage)

    @property
    def is_on_chain(self) -> bool:
        """Whether what comes is one of the chain's states. On a real day, or after a drill's surprise, it is not."""
        return self.hour_ahead is None

    def belief(self, chain: MarkovDemand) -> Belief:
        return Belief(chain, self.period, self.demand_state, self.hour_ahead)

    def task(self, chain: MarkovDemand, plant_mw: Floats) -> Task:
        """What is left to dispatch in this period, once it is revealed and the plants' MW are chosen."""
        assert self.committed is not None and self.low is not None and self.high is not None
        nothing = np.zeros(len(self.on), np.int64)
        commitment = Commitment(
            self.committed, self.low, self.high, np.zeros(len(self.on)), nothing, self.fleet.pending
        )
        by_bus = self.bus_renewables
        if by_bus is None and chain.bus_renewables is not None:
            by_bus = chain.bus_renewables[self.period, self.demand_state]
        return Task(self.period, commitment, self.conditions(chain), by_bus, plant_mw, self.plants.energy)

    def conditions(self, chain: MarkovDemand) -> Conditions:
        """This period's, once revealed. An observation that was made without `renewables` gets those of its state."""
        assert self.demand is not None
        low, high = self.renewables or chain.conditions[self.period, self.demand_state, RENEWABLE_LOW:].tolist()
        return Conditions(self.demand, low, high)


class Simulator:
    """One episode's state. It stores no future events: the caller passes them to `commit`, which reads one period."""

    fleet: FleetState
    plant_state: PlantState
    commitment: Commitment | None
    _conditions: Conditions

    def __init__(self, case: Case, available: Bools | None = None) -> None:
        """`available` says which units are not broken at the start. By default none is broken."""
        self.settlement = Settlement(case)
        self.grid, self.plants = self.settlement.dispatcher.grid, self.settlement.plants
        self.demand = MarkovDemand.of(case)
        self.case, self.periods = case, case.time_periods
        self._initial = FleetState(*initial_state(case))
        if available is not None:
            self._initial = self._initial._replace(available=available)
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("case", *_EPISODE_STATE)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # In the first release only the plants held the case.
        case = state["case"] if "case" in state else vars(state["plants"])["_case"]
        Simulator.__init__(self, case)
        vars(self).update({name: state[name] for name in _EPISODE_STATE if name in state})
        self.fleet = with_pending(state["fleet"])
        self.commitment = state["commitment"] and with_pending(state["commitment"])
        if "_mw" in state and self.commitment is not None:  # all that the first release kept of the conditions
            in_state = Conditions(*self.demand.conditions[self.period, self.demand_state].tolist())
            self._conditions = in_state._replace(demand=state["_mw"])

    def reset(self) -> None:
        self.period = 0
        self.demand_state = self.demand.initial_state
        self.fleet, self.plant_state = self._initial, self.plants.initial
        self.commitment = None
        self._conditions = Conditions(0.0, 0.0, 0.0)
        self._bus_renewables: Floats | None = None

    def resume(self, now: Observation) -> None:
        """Go to the state that was observed before a commitment."""
        self.period, self.demand_state, self.commitment = now.period, now.demand_state, None
        self.fleet, self.plant_state = now.fleet, now.plants

    def observe(self, hour_ahead: Outcomes | None = None, outlook: Outlook | None = None) -> Observation:
        on, age, output, available, pending, usage = self.fleet
        usage = None if usage is None else usage.copy()
        plants = PlantState(*(part.copy() for part in self.plant_state)) if self.plants.size else self.plant_state
        known = (self.period, self.demand_state, on.copy(), age.copy(), output.copy(), available.copy(), plants)
        if hour_ahead is not None:
            hour_ahead = Outcomes._make(None if part is None else part.copy() for part in hour_ahead)
        commitment = self.commitment
        if commitment is None:
            return Observation(*known, hour_ahead=hour_ahead, outlook=outlook, pending=pending.copy(), usage=usage)
        demand, low, high = self._conditions
        windows = (commitment.on.copy(), commitment.low.copy(), commitment.high.copy())
        by_bus = None if self._bus_renewables is None else self._bus_renewables.copy()
        return Observation(
            *known, demand, *windows, (low, high), hour_ahead, outlook, commitment.pending.copy(), by_bus, usage
        )

    def commit(self, request: ArrayLike, events: Events) -> Commitment:
        """Switch the units, then reveal this period's part of the events."""
        t = self.period
        commitment = self.settlement.commit(self.fleet, self.plant_state, self.checked_commitment(request), t)
        self.demand_state = int(events.states[t])
        self._conditions = events.conditions(self.demand, t)
        self._bus_renewables = events.renewables_by_bus(self.demand, t)
        if events.available is not None:
            one_period.trip(commitment, events.available[t])
            self.fleet = self.fleet._replace(available=events.available[t].copy())
        self.commitment = commitment
        return commitment

    def dispatch(self, set_points: ArrayLike | None = None, flows: ArrayLike | None = None) -> Outcome:
        """End the period. Set-points are clipped to the units' windows; with none, the dispatch is at least cost."""
        commitment, t, plants = self.commitment, self.period, self.plants
        if commitment is None:
            raise RuntimeError("commit before dispatching")
        wanted = None if set_points is None else checked(set_points, self.fleet.on.shape, "dispatch")
        wanted_flows = None if flows is None or not plants.size else checked(flows, (plants.size,), "flow vector")
        task = Task(t, commitment, self._conditions, self._bus_renewables)
        outcome = self.settlement.end_period(task, self.fleet, self.plant_state, wanted, wanted_flows)
        self.fleet, self.plant_state = outcome.fleet, outcome.plant_state
        self.period = t + 1
        self.commitment = None
        return outcome

    def checked_commitment(self, request: ArrayLike) -> Bools:
        return checked_bits(request, self.fleet.on.shape)


def checked(values: ArrayLike, shape: tuple[int, ...], what: str) -> Floats:
    """A caller's values as an array of floats. `what` names them in the error for a wrong type or shape, or NaN."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"a {what} is an array of numbers, got {type(values).__name__}") from None
    if array.shape != shape:
        raise InputError(f"a {what} has shape {shape}, got {array.shape}")
    if np.isnan(array).any():
        raise InputError(f"the {what} holds NaN")
    return array


def checked_bits(request: ArrayLike, shape: tuple[int, ...]) -> Bools:
    """A caller's 0s and 1s as Booleans. An integer or Boolean array of the right shape skips the slower checks."""
    is_plain = isinstance(request, np.ndarray) and request.shape == shape and request.dtype.kind in "biu"
    wanted = np.asarray(request) if is_plain else checked(request, shape, "commitment")
    on: Bools = wanted.astype(bool, order="C")
    if np.count_nonzero(wanted != on):
        raise InputError(f"a commitment holds only 0 and 1, got {wanted[wanted != on][0]:g}")
    return on
