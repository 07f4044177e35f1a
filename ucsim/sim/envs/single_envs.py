"""The Gymnasium environments. docs/reference/environments.md gives their spaces and rewards."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar, cast

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ucsim.arrays import Bools, Floats, Ints
from ucsim.errors import InputError
from ucsim.integers import optional_whole_number, whole_number
from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import price_scale
from ucsim.model.costs.ledger import total_of
from ucsim.pickling import PickledAsData
from ucsim.scenarios.builtin.cases import DEFAULT_CASE
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_HIGH
from ucsim.scenarios.events import Episodes, Events
from ucsim.scenarios.loading import CaseSource, simulation_case
from ucsim.sim.envs.batch import Batch
from ucsim.sim.envs.features import Vectors
from ucsim.sim.envs.rendering import RENDER_FPS, RENDER_MODES, Frame, checked_render_mode, rendered
from ucsim.sim.envs.step_info import system_info
from ucsim.sim.physics.fleet_state import Override
from ucsim.sim.settlement import Outcome
from ucsim.sim.simulator import Simulator, checked, checked_bits

RewardScale = float | Literal["auto"]
_Action = TypeVar("_Action")
_Step = tuple[Vectors, float, bool, bool, dict[str, Any]]
_REASONS = [reason.name.lower() for reason in Override]


def reward_factor(case: Case, scale: RewardScale) -> float:
    """The factor by which rewards are multiplied. With `auto`, a typical period's reward is near −1."""
    if scale == "auto":
        mean_demand = float(np.abs(case.demand).mean()) or 1.0
        return 1 / (price_scale(case.units) * case.period_hours * mean_demand)
    if isinstance(scale, str) or not 0 < scale < np.inf:
        raise InputError(f"reward_scale must be a positive number or 'auto', got {scale!r}")
    return scale


def chosen_events(
    batch: Batch, generators: list[np.random.Generator], options: Mapping[str, Any] | None
) -> list[Events]:
    """The events of each copy of the environment, as the options of `reset` ask.

    With `episode` they are an evaluation's under `seed`, from that number on. Otherwise they are drawn afresh, and a
    given `path` replaces the demand states.
    """
    options = options or {}
    if "episode" in options:
        first = whole_number("the reset option episode", options["episode"])
        seed = whole_number("the reset option seed", options.get("seed", 0))
        episodes = Episodes.sample(batch.case, seed, first + len(generators))
        return [episodes[first + k] for k in range(len(generators))]
    events = batch.draw(generators)
    if "path" not in options:
        return events
    path = checked(options["path"], (batch.periods,), "path")
    states = batch.demand.levels.shape[1]
    if not np.isin(path, range(states)).all():
        raise InputError(f"a path holds demand states from 0 to {states - 1}")
    return [drawn._replace(states=path.astype(np.int64)) for drawn in events]


def override_reasons(names: Iterable[str], codes: Ints) -> dict[str, str]:
    return {name: _REASONS[code] for name, code in zip(names, codes.tolist(), strict=True) if code}


def require_reset(batch: Batch) -> None:
    if not batch.has_begun:
        raise gymnasium.error.ResetNeeded("no episode has begun: call reset() first")


class _GridEnv(PickledAsData, gymnasium.Env[Vectors, _Action]):
    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    batch: Batch
    _frames: list[Frame]

    def __init__(self, case: CaseSource, render_mode: str | None, reward_scale: RewardScale) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self.case = simulation_case(case)
        self.reward_scale = reward_factor(self.case, reward_scale)
        self.batch = Batch(self.case, 1)
        self._frames = []
        self._read_case()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._read_case()

    def _read_case(self) -> None:
        """Set what follows from the case alone. Unpickling does so again, as an older pickle may lack some of it."""
        self._names = list(self.case.thermal_generators)

    def render(self) -> Any:
        return rendered(self.render_mode, self.case, self._frames)

    def _begin(self, seed: int | None, options: dict[str, Any] | None) -> Events:
        super().reset(seed=optional_whole_number("seed", seed))
        self._frames = []
        return chosen_events(self.batch, [self.np_random], options)[0]


class CommitmentEnv(_GridEnv[ArrayLike]):
    """ "ucsim/UnitCommitment-v0": each step commits one period, which the simulator then dispatches at least cost.

    An action has a bit for each unit (1 to run), then a charge bit and a discharge bit for each storage. Any action is
    accepted: the simulator overrides what a unit's rules forbid. An observation is a float32 vector in [0, 1] that
    holds the whole Markov state: the clock, the demand state and forecast, and the state of each unit and plant. If the
    case has them, it also holds pending starts, the coming limits by period, and the reserve required.

    Args:
        case: A `Case`, a case file, a built-in name such as "ten-unit", or "pglib:NAME".
        render_mode: "ansi" for text, "rgb_array" for pixels, or None.
        reward_scale: The reward is minus the period's cost, times this. With "auto" a typical reward is near −1.

    Raises:
        InputError: The case or an option is wrong.

    Example:
        >>> import gymnasium
        >>> import ucsim
        >>> env = gymnasium.make("ucsim/UnitCommitment-v0", case=ucsim.load_case("ten-unit", hours=3))
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([1] * 10)
        >>> reward < 0, terminated, info["output"].shape
        (True, False, (10,))
    """

    def __init__(
        self, case: CaseSource = DEFAULT_CASE, render_mode: str | None = None, reward_scale: RewardScale = 1.0
    ) -> None:
        super().__init__(case, render_mode, reward_scale)
        self.action_space = spaces.MultiBinary(self.batch.bits)
        self.observation_space = spaces.Box(0, 1, (self.batch.features.size,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vectors, dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: Seeds the demand and the outages, from a stream that no evaluation uses.
            options: `{"episode": n, "seed": s}` replays episode n of an evaluation with seed s. `{"path": states}`
                sets the demand state of each period.

        Returns:
            The first observation, and an empty dict.

        Raises:
            InputError: The seed or an option is wrong.
        """
        self.batch.reset([self._begin(seed, options)])
        return self.batch.observe()[0], {}

    def step(self, action: ArrayLike) -> _Step:
        """Commit one period, reveal its demand and outages, and dispatch it.

        Args:
            action: A bit for each unit, then two for each storage.

        Returns:
            The observation, the reward, whether the episode is over, False (for truncation), and a dict. The dict has
            the costs "fuel", "starts", "shortage" and "surplus"; "shortage_mw", "surplus_mw", "demand" and each unit's
            "output" in MW; and in "overrides" the reason for each unit that did not do as it was asked. If
            renewables are uncertain, "renewables" is the MW that they could give. If reserve has a price, "reserve_mw"
            is the MW missing and "reserve" their cost. A network adds "bus_prices", "bus_shortage_mw" and "line_flows".

        Raises:
            InputError: The action has the wrong shape, or holds anything but 0 and 1.
            gymnasium.error.ResetNeeded: No episode is under way.
        """
        batch = self.batch
        if batch.period == batch.periods:
            require_reset(batch)
            raise gymnasium.error.ResetNeeded("the episode is over: call reset()")
        conditions, costs = batch.step(checked_bits(action, (batch.bits,))[None])
        info: dict[str, Any] = dict(zip(batch.cost_fields, costs.tolist()[0], strict=True))
        cost = total_of(info)
        info["demand"] = conditions.item(DEMAND)
        if batch.has_uncertain_renewables:
            info["renewables"] = conditions.item(RENEWABLE_HIGH)
        info["output"] = batch.fleet.output[0].copy()
        info["overrides"] = override_reasons(self._names, batch.overrides[0])
        for key, by_episode in batch.system_info.items():
            info[key] = by_episode[0]
        if self.render_mode:
            self._frames.append(Frame.of(info, batch.fleet.pending[0]))
        return (batch.observe()[0], -self.reward_scale * cost, batch.period == batch.periods, False, info)

    def action_masks(self) -> Bools:
        """For each bit of the action: whether 0 can take effect, then whether 1 can."""
        require_reset(self.batch)
        return np.asarray(self.batch.action_masks()[0])


class DispatchEnv(_GridEnv[Mapping[str, ArrayLike]]):
    """ "ucsim/UnitCommitmentDispatch-v0": the agent sets the units' outputs as well as their statuses.

    Each step dispatches the period whose demand has been revealed, then commits the next. So an episode has one step
    more than the case has periods: the first only commits, and the last only dispatches.

    An observation is that of "ucsim/UnitCommitment-v0", followed by whether a period awaits its dispatch, that period's
    statuses, and the low and high ends of each unit's output window as shares of its maximum.

    Args:
        case: A `Case`, a case file, a built-in name such as "ten-unit", or "pglib:NAME".
        render_mode: "ansi" for text, "rgb_array" for pixels, or None.
        reward_scale: The reward is minus the period's cost, times this. With "auto" a typical reward is near −1.
        operates_hydro: Whether the action also sets each hydro station's MW. If not, each turbines the water that
            reaches it.

    Raises:
        InputError: The case or an option is wrong.

    Example:
        >>> import gymnasium
        >>> import numpy as np
        >>> import ucsim
        >>> env = gymnasium.make("ucsim/UnitCommitmentDispatch-v0", case=ucsim.load_case("ten-unit", hours=3))
        >>> observation, info = env.reset(seed=0)
        >>> action = {"commit": np.ones(10, np.int8), "output": np.full(10, 0.5, np.float32)}
        >>> rewards = [env.step(action)[1] for _ in range(4)]
        >>> [reward < 0 for reward in rewards]
        [False, True, True, True]
    """

    _simulator: Simulator
    _events: Events

    def __init__(
        self,
        case: CaseSource = DEFAULT_CASE,
        render_mode: str | None = None,
        reward_scale: RewardScale = 1.0,
        operates_hydro: bool = False,
    ) -> None:
        super().__init__(case, render_mode, reward_scale)
        self._simulator = Simulator(self.case)
        count = len(self._names)
        stores = self.case.storage
        parts: dict[str, spaces.Space[Any]] = {
            "commit": spaces.MultiBinary(count),
            "output": spaces.Box(0, 1, (count,), np.float32),
        }
        if stores:
            parts["storage"] = spaces.Box(-1, 1, (len(stores),), np.float32)
        if operates_hydro and self.case.hydro_valleys:
            parts["hydro"] = spaces.Box(-1, 1, (len(self.batch.plants.reservoirs),), np.float32)
        self.action_space = cast(spaces.Space[Any], spaces.Dict(parts))
        self._keys = set(parts)
        self.observation_space = spaces.Box(0, 1, (self.batch.features.size + 1 + 3 * count,), np.float32)

    def _read_case(self) -> None:
        super()._read_case()
        self._capacity = self.batch.grid.units["maximum"].clip(1e-9)
        self._ratings = self.batch.plants.ratings

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vectors, dict[str, Any]]:
        """Begin an episode. The arguments, the result and the errors are those of `CommitmentEnv.reset`."""
        self._events = self._begin(seed, options)
        self._simulator.reset()
        return self._observe(), {}

    def step(self, action: Mapping[str, ArrayLike]) -> _Step:
        """Dispatch the period that is waiting, then commit the next and reveal its demand and outages.

        Args:
            action: A dict. "output" is each unit's set-point as a share of its maximum, and is moved into the unit's
                window. "commit" is a bit for each unit, for the next period. A case with storage also needs "storage",
                from −1 (full charge) to 1 (full discharge) for each. With `operates_hydro`, a case with valleys needs
                "hydro", from −1 (full pumping) to 1 (the turbine's most MW) for each reservoir.

        Returns:
            The same as `CommitmentEnv.step`. The first step has no costs, and on one bus the last has no
            "overrides". On a network, "redispatched" says of each unit whether it was moved from its set-point to keep
            a line's limit. Its reason in "overrides" is then "line_limit", unless its next commitment is overruled too.

        Raises:
            InputError: The action has the wrong keys, shapes or values. Nothing has then changed.
            gymnasium.error.ResetNeeded: The episode is over.
        """
        simulator = self._simulator
        if not isinstance(action, Mapping) or set(action) != self._keys:
            raise InputError(f"an action is a dict with the keys {', '.join(sorted(self._keys))}")
        if simulator.period == simulator.periods:
            raise gymnasium.error.ResetNeeded("the episode is over: call reset()")
        # Every part is checked before any acts, so that a refused action changes nothing.
        request = simulator.checked_commitment(action["commit"])
        set_points = self._capacity * checked(action["output"], self._capacity.shape, "dispatch")
        flows = self._flows(action)
        reward = 0.0
        info = dict[str, Any]()
        if simulator.commitment is not None:
            outcome = simulator.dispatch(self._onto_stop_reach(set_points), flows)
            reward, info = -self.reward_scale * outcome.costs.total, self._info(outcome)
            self._frames.append(Frame.of(info, outcome.fleet.pending))
        if simulator.period < simulator.periods:
            overruled = override_reasons(self._names, simulator.commit(request, self._events).override)
            info["overrides"] = info.get("overrides", {}) | overruled
        return self._observe(), reward, simulator.period == simulator.periods, False, info

    def _flows(self, action: Mapping[str, ArrayLike]) -> Floats | None:
        """The plants' flows that an action asks for."""
        simulator, plants = self._simulator, self._simulator.plants
        if not plants.size:
            return None
        stations = len(plants.reservoirs)
        hydro = checked(action.get("hydro", np.zeros(stations)), (stations,), "hydro action")
        shares = np.append(hydro, checked(action.get("storage", ()), (len(plants.stores),), "storage action"))
        flows = plants.flows_for_mw(shares.clip(-1, 1) * np.where(shares < 0, *self._ratings))
        if "hydro" not in action:
            left_alone = plants.allowed(simulator.period, simulator.plant_state, None)
            flows[: plants.first_store] = left_alone[: plants.first_store]
        return flows

    def _onto_stop_reach(self, set_points: Floats) -> Floats:
        """Move a set-point that is within rounding of its unit's shut-down limit onto it.

        A float32 share cannot hit a limit exactly, and a unit a hair above that one cannot stop.
        """
        simulator = self._simulator
        units, limits, next_period = simulator.grid.units, simulator.grid.limits, simulator.period + 1
        reach = (
            limits.stop_reaches(units, next_period)
            if limits and next_period < simulator.periods
            else units["stop_reach"]
        )
        return np.where(np.abs(set_points - reach) <= np.finfo(np.float32).eps * self._capacity, reach, set_points)

    def _info(self, outcome: Outcome) -> dict[str, Any]:
        info: dict[str, Any] = {name: getattr(outcome.costs, name) for name in self.batch.cost_fields}
        info |= {"demand": outcome.demand, "output": outcome.output.copy()}
        if self.batch.has_uncertain_renewables:
            info["renewables"] = outcome.conditions.renewable_high
        info |= system_info(self._simulator.settlement.dispatcher, outcome)
        if self.case.network:
            corrected = outcome.dispatched.corrected
            moved = np.zeros(len(self._names), bool) if corrected is None else corrected
            info |= {"redispatched": moved, "overrides": override_reasons(self._names, moved * Override.LINE_LIMIT)}
        return info

    def _observe(self) -> Vectors:
        simulator, commitment = self._simulator, self._simulator.commitment
        # While a period awaits its dispatch, the next commitment is for the period after it.
        next_to_commit = simulator.period if commitment is None else simulator.period + 1
        fleet = simulator.fleet if commitment is None else simulator.fleet._replace(pending=commitment.pending)
        features = self.batch.features(next_to_commit, simulator.demand_state, fleet, simulator.plant_state)
        if commitment is None:
            return np.pad(features, (0, 1 + 3 * len(self._names)))
        return np.concatenate(
            (features, [1], commitment.on, commitment.low / self._capacity, commitment.high / self._capacity),
            dtype=np.float32,
        )
