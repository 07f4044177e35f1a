"""`ucsim/RealDays-v1` many times over. The copies share one reading of the source, and step together."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ucsim.arrays import Bools, Floats
from ucsim.integers import whole_number
from ucsim.model.costs.ledger import Costs, total_of
from ucsim.model.recording import DAY_HOURS
from ucsim.pickling import PickledAsData
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_HIGH
from ucsim.scenarios.outlook import PAST_HOURS, Outlook
from ucsim.scenarios.real_days import RealDays
from ucsim.sim.envs.batch import masks_of_each
from ucsim.sim.envs.features import Vectors
from ucsim.sim.envs.real_env import RealDaysEnv
from ucsim.sim.envs.rendering import RENDER_FPS, RENDER_MODES, Frame, rendered
from ucsim.sim.envs.step_info import system_info_of_each, with_masks
from ucsim.sim.envs.vector_env import Seeds, add_frames, generators_for, step_limit
from ucsim.sim.physics.fleet_state import FleetState
from ucsim.sim.physics.plant_dynamics import PlantState
from ucsim.sim.settlement import Settlement
from ucsim.sim.simulator import checked_bits
from ucsim.sim.together import Revealed, play_together

_REBUILT = ("_settlement", "_bus_renewables", "_days", "_today")


class RealDaysVectorEnv(PickledAsData, VectorEnv[Any, Any, Any]):
    """Many copies of "ucsim/RealDays-v1" that step together, which is much faster than stepping each alone.

    Copy k under seed s is the single environment under seed s + k. All copies end together, and the step after the last
    one resets them. Its methods are those of `CommitmentVectorEnv`, but that `reset` gives each copy's first "day".

    Args:
        num_envs: The number of copies.
        max_episode_steps: Truncate episodes after this many steps. None or −1 sets no limit.
        **options: Those of `RealDaysEnv`.

    Raises:
        InputError: The source or an option is wrong.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    _fleets: FleetState
    _plants: PlantState
    _frames: Sequence[list[Frame]] = ()

    def __init__(self, num_envs: int, max_episode_steps: int | None = None, **options: Any) -> None:
        self.num_envs, self.max_episode_steps = whole_number("num_envs", num_envs, 1), step_limit(max_episode_steps)
        self._single = single = RealDaysEnv(**options)
        self.first_days, self.notes, self.reward_scale = single.first_days, single.notes, single.reward_scale
        self.render_mode = single.render_mode
        self.single_action_space, self.single_observation_space = single.action_space, single.observation_space
        self.action_space = batch_space(single.action_space, self.num_envs)
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self._generators: list[np.random.Generator] = []
        self._first_hours: list[int] = []
        self._period = 0
        self._build()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _REBUILT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._build()

    def _build(self) -> None:
        """Each copy brings its own hours' reserve, so the case's only says that there is one."""
        case, days = self._single._case, self._single._days
        if days.recording.reserve is not None:
            case = case.model_copy(update={"reserves": (float(np.nanmax(days.recording.reserve)),) * case.time_periods})
        self._settlement, self._bus_renewables = Settlement(case), days.bus_renewables(slice(0, days.recording.hours))
        self._days: list[RealDays] = [days.moved(first, days.count) for first in self._first_hours]
        self._today: tuple[int, Floats, Floats] | None = None

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Vectors, dict[str, Any]]:
        """Begin an episode in every copy. The options are those of `RealDaysEnv.reset`, and hold for all."""
        single, copies = self._single, self.num_envs
        chosen = single._checked_options({key: value for key, value in (options or {}).items() if key != "reset_mask"})
        self._generators = generators_for(self._generators, seed, options, copies)
        days, available, fleets = zip(*(single._drawn(each, *chosen) for each in self._generators), strict=True)
        self._days, self._first_hours, self._period, self._today = list(days), [each.first for each in days], 0, None
        self._available = None if available[0] is None else np.stack(available, axis=1)
        self._fleets = FleetState._make(
            None if parts[0] is None else np.array(parts) for parts in zip(*fleets, strict=True)
        )
        self._plants = self._settlement.plants.initial.repeated(copies)
        self._frames = [[] for _ in range(copies)] if self.render_mode else ()
        return self._observe(), with_masks(
            {"day": np.array([each.date_of(0).isoformat() for each in days], object)}, copies
        )

    def step(self, actions: Any) -> tuple[Vectors, Floats, Bools, Bools, dict[str, Any]]:
        """Play one hour in every copy, or reset them all if the last step ended their episodes."""
        self._require_reset()
        single, copies, t, periods = self._single, self.num_envs, self._period, self._single._case.time_periods
        if t in (periods, self.max_episode_steps):
            observations, info = self.reset()
            return observations, np.zeros(copies), np.zeros(copies, bool), np.zeros(copies, bool), info
        hours, days, dispatcher = np.add(self._first_hours, t), single._days, self._settlement.dispatcher
        reserve = days.recording.reserve
        revealed = Revealed(
            days.conditions.actual[hours],
            None if self._available is None else self._available[t],
            None if self._bus_renewables is None else self._bus_renewables[hours],
            reserve[hours, None] if reserve is not None and dispatcher.requirements else None,
        )
        bits = checked_bits(actions, (copies, single._bits))
        played = play_together(self._settlement, t, self._fleets, self._plants, bits, revealed)
        self._period += 1
        costs = dict(zip(Costs._fields, played.costs.T, strict=False))
        info = {name: costs.get(name, np.zeros(copies)) for name in single._cost_fields}
        info["demand"] = revealed.conditions[:, DEMAND]
        if days.recording.renewables:
            info["renewables"] = revealed.conditions[:, RENEWABLE_HIGH]
        info = with_masks(info | system_info_of_each(dispatcher, played), copies)
        add_frames(self._frames, info, self._fleets)
        terminated = self._period == periods and not single._truncates
        truncated = self._period == self.max_episode_steps or (self._period == periods and single._truncates)
        reward = -self.reward_scale * total_of(info)
        return self._observe(), reward, np.full(copies, terminated), np.full(copies, truncated), info

    def action_masks(self) -> Bools:
        """A row for each copy, laid out as in `RealDaysEnv.action_masks`."""
        self._require_reset()
        return masks_of_each(self._settlement.dispatcher.grid, self._fleets, self._period, self._single._bits)

    def render(self) -> tuple[Any, ...]:
        """A frame for each copy."""
        return tuple(
            rendered(self.render_mode, self._single._case, frames) for frames in self._frames or [[]] * self.num_envs
        )

    def _observe(self) -> Vectors:
        """Forecasts are issued at midnight, so each copy is asked for its outlook once a day."""
        single, (day, hour) = self._single, divmod(self._period, DAY_HOURS)
        if self._today is None or self._today[0] != day:
            outlooks, reserves = zip(*(single._shown(days, day * DAY_HOURS) for days in self._days), strict=True)
            forecast = np.array([np.concatenate([each.past_forecast, each.forecast]) for each in outlooks])
            required = np.zeros((self.num_envs, single._days.horizon))
            for row, mw in zip(required, reserves, strict=True) if reserves[0] is not None else ():
                row[: len(mw)] = mw[: len(row)]
            self._today = day, forecast, required
        _, forecast, required = self._today
        hours = np.add.outer(self._first_hours, np.arange(-PAST_HOURS, hour) + day * DAY_HOURS)
        actual = np.where(hours[..., None] >= 0, single._days.conditions.actual[hours], np.nan)
        outlook = Outlook.before(PAST_HOURS + hour, forecast, actual, forecast.shape[1], single._days.horizon)
        return single._features.of_all(self._period, outlook, self._fleets, self._plants.energy, required[:, hour:])

    def _require_reset(self) -> None:
        if not self._first_hours:
            raise gymnasium.error.ResetNeeded("no episode has begun: call reset() first")
