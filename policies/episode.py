"""One policy through one episode's events."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

import numpy as np

from ucsim.arrays import Bools
from ucsim.errors import InputError, WorkerLostError
from ucsim.model.case import Case
from ucsim.model.costs.fuel_use import co2_tonnes, fuel_burnt
from ucsim.model.costs.ledger import ACCOUNTS, Costs, total_of
from ucsim.policies.dadp.luck import EarlyDecision, Luck
from ucsim.policies.protocol import Control, Policy, Recipe
from ucsim.scenarios.conditions import Outcomes, net_demand
from ucsim.scenarios.events import Events
from ucsim.sim.accounts import Account, Accounts, accounts_of
from ucsim.sim.dispatch.dispatcher import Dispatcher
from ucsim.sim.physics.fleet_state import Override
from ucsim.sim.physics.grid import Grid
from ucsim.sim.settlement import Outcome
from ucsim.sim.simulator import Observation, Simulator
from ucsim.sim.trajectory import Trajectory

LOSS_OF_LOAD = 1e-7  # a shortage below this share of demand is rounding, not loss of load


class PolicyError(InputError):
    """A policy raised, or returned something that is not a decision."""


@dataclass(frozen=True)
class Episode:
    fuel: float
    starts: float
    shortage: float
    surplus: float
    unserved_mwh: float
    loss_of_load_hours: float
    overrides: int
    luck: float
    """The control variate: the estimated part of the cost that was chance. Its mean is zero."""
    seconds: float
    """Spent inside the policy."""
    trajectory: Trajectory | None = None
    curtailed_mwh: float | None = None
    """None in an episode that the first release stored."""
    reserve: float = 0.0
    """The cost of missing reserve."""
    missing_reserve_mwh: float = 0.0
    congested_hours: float = 0.0
    requirements: float = 0.0
    markets: float = 0.0
    overloads: float = 0.0
    fuel_burnt: dict[str, float] | None = None
    co2_tonnes: float = 0.0
    accounts: Accounts | None = None

    def row(self) -> dict[str, Any]:
        """Its figures, for a run folder."""
        return {key: value for key, value in vars(self).items() if key != "trajectory" and (value or key != "accounts")}

    @staticmethod
    def of_row(row: dict[str, Any], trajectory: Trajectory | None = None) -> "Episode":
        """Raises `ValueError` or `TypeError` if the row is damaged."""
        figures = [value for key, value in row.items() if key not in ("fuel_burnt", "accounts")]
        figures += [value for account in dict(row.get("accounts") or ()).values() for value in Account(*account)]
        if not all(map(isfinite, [*figures, *dict(row.get("fuel_burnt") or ()).values()])):
            raise ValueError("a figure is not finite")
        return Episode(**row, trajectory=trajectory)

    @property
    def cost(self) -> float:
        return float(total_of(vars(self)))

    def schedule(self, case: Case) -> dict[str, Any]:
        assert self.trajectory is not None
        return self.trajectory.document(case, self.cost)


def built_policy(recipe: Recipe, case: Case) -> Policy:
    """The policy gets a copy of the case, so that it cannot change what other policies see. Raises `PolicyError`."""
    try:
        return recipe(case.with_copied_dicts())
    except (Exception, SystemExit) as error:
        raise PolicyError(f"its construction: {describe(error)}") from error


def run_episode(
    simulator: Simulator,
    policy: Policy,
    events: Events,
    control: Control,
    luck: Luck | None = None,
    keep_trajectory: bool = False,
    keep_accounts: bool = False,
) -> Episode:
    """Play one episode. The policy gets observations only, and never the events, so it cannot see the future.

    It ends with the events, which may be before the case does. `luck` gives the control variate, unless the events
    have forecasts of the hour ahead. With neither it is zero.
    """
    player = Player(simulator, policy, control)
    outcomes = []
    total_luck = 0.0
    simulator.reset()
    for period in range(len(events.states)):
        before = simulator.observe()
        with _blaming_policy(period):
            outcome = player.play_period(events)
        outcomes.append(outcome)
        # Real demand does not follow the chain, so the values' control variate would not have mean zero on it.
        if events.hour_ahead is not None:
            # Only under full control can storage answer a shortage once it is seen.
            from_storage = simulator.plants.storage_window(before.plants.energy)[1].sum() if control == "full" else 0.0
            total_luck += _shortage_luck(simulator.grid, events.hour_ahead[period], outcome, from_storage)
        elif luck and events.demand is None:
            decision = player.decision(before, outcome)
            total_luck += luck.of(decision, simulator.demand_state, simulator.fleet.available)
    trajectory = Trajectory.of(simulator, outcomes, events) if keep_trajectory else None
    episode = _episode_of(outcomes, simulator.settlement.dispatcher, total_luck, player.seconds, trajectory)
    if keep_accounts:
        prices = None if trajectory is None or trajectory.buses is None else trajectory.buses[-1]
        episode = replace(episode, accounts=accounts_of(simulator, outcomes, prices))
    return _with_fuel(simulator.case, outcomes, episode) if simulator.case.fuels else episode


def _with_fuel(case: Case, outcomes: list[Outcome], episode: Episode) -> Episode:
    on, output = np.array([each.commitment.on for each in outcomes]), np.array([each.output for each in outcomes])
    burnt = {name: float(amounts.sum()) for name, amounts in fuel_burnt(case, on.T, output.T).items()}
    return replace(episode, fuel_burnt=burnt, co2_tonnes=co2_tonnes(case, burnt))


def _shortage_luck(grid: Grid, hour_ahead: Outcomes, outcome: Outcome, from_storage: float) -> float:
    """The cost of demand beyond the reach of units and storage, less what the hour's forecast expected of it."""
    net = net_demand(np.vstack([hour_ahead.conditions, outcome.conditions]))
    beyond = (net - outcome.commitment.high.sum() - from_storage).clip(0)
    return float(grid.hours * grid.slope[-1] * (beyond[-1] - hour_ahead.chance @ beyond[:-1]))


class Player:
    """Passes a policy's decisions to the simulator, and counts the seconds that the policy takes."""

    def __init__(self, simulator: Simulator, policy: Policy, control: Control) -> None:
        self._simulator, self._policy, self._control = simulator, policy, control
        self._dispatch = getattr(policy, "dispatch", None) if control == "full" else None
        self._flows = getattr(policy, "flows", None) if simulator.plants.size else None
        self.seconds = 0.0
        self._early: tuple[Bools, Any] = np.zeros(0, bool), None

    def play_period(self, events: Events) -> Outcome:
        """Flows are decided before demand is revealed under commitment control, and after it under full control."""
        simulator, policy = self._simulator, self._policy
        if simulator.period == 0 and hasattr(policy, "reset"):
            policy.reset()
        request = self._ask(policy.commit, events)
        flows = self._ask(self._flows, events) if self._control == "commitment" else None
        self._early = simulator.checked_commitment(request), flows
        simulator.commit(self._early[0], events)
        if self._control == "full":
            flows = self._ask(self._flows, events)
        return simulator.dispatch(self._ask(self._dispatch, events), flows)

    def decision(self, before: Observation, outcome: Outcome) -> EarlyDecision:
        """What the period that was just played had decided before its chance was revealed."""
        (request, flows), commitment, plants = self._early, outcome.commitment, self._simulator.plants
        if np.count_nonzero(outcome.fleet.available != before.available):
            commitment = self._simulator.settlement.commit(before.fleet, before.plants, request, before.period)
        if self._control == "full":
            return EarlyDecision(before, commitment, None)
        if not plants.size:
            return EarlyDecision(before, commitment, np.zeros(0))
        wanted = None if flows is None else np.asarray(flows, dtype=float)
        return EarlyDecision(
            before, commitment, plants.mw_by_plant(plants.allowed(before.period, before.plants, wanted))
        )

    def _ask(self, method: Callable[[Observation], Any] | None, events: Events) -> Any:
        if method is None:
            return None
        period = self._simulator.period
        hour_ahead = None if events.hour_ahead is None else events.hour_ahead[period]
        observation = self._simulator.observe(hour_ahead, None if events.outlooks is None else events.outlooks[period])
        started = time.perf_counter()
        answer = method(observation)
        self.seconds += time.perf_counter() - started
        return answer


def _episode_of(
    outcomes: list[Outcome], dispatcher: Dispatcher, luck: float, seconds: float, trajectory: Trajectory | None
) -> Episode:
    period_hours = dispatcher.grid.hours
    total = Costs(*np.sum([outcome.costs for outcome in outcomes], axis=0).tolist())
    periods_short = sum(outcome.costs.shortage_mw > LOSS_OF_LOAD * abs(outcome.demand) for outcome in outcomes)
    overrides = np.array([outcome.commitment.override for outcome in outcomes])
    return Episode(
        **{account: getattr(total, account) for account in ACCOUNTS},
        unserved_mwh=period_hours * total.shortage_mw,
        loss_of_load_hours=period_hours * periods_short,
        overrides=int(np.count_nonzero(overrides[overrides != Override.TRIPPED])),  # a trip is not the policy's doing
        luck=luck,
        seconds=seconds,
        trajectory=trajectory,
        curtailed_mwh=period_hours * sum(outcome.curtailed_mw for outcome in outcomes),
        missing_reserve_mwh=period_hours * total.reserve_mw,
        congested_hours=period_hours
        * dispatcher.periods_with_full_lines(range(len(outcomes)), [outcome.dispatched for outcome in outcomes]),
    )


@contextmanager
def _blaming_policy(period: int) -> Iterator[None]:
    try:
        yield
    except WorkerLostError:
        raise  # a policy that works on the pool is not to blame for that
    except (Exception, SystemExit) as error:
        raise PolicyError(f"period {period}: {describe(error)}") from error


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
