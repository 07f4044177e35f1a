"""The Gymnasium environment over real days. docs/reference/environments.md gives its observation and its splits."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, get_args

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ucsim.arrays import Bools, Floats
from ucsim.errors import InputError, require_choice
from ucsim.integers import optional_whole_number, whole_number
from ucsim.model.case import Case
from ucsim.model.costs.ledger import cost_fields
from ucsim.model.coupling.requirement_rows import case_cost_fields
from ucsim.model.recording import DAY_HOURS, RecordedRenewable, Recording, Track
from ucsim.model.renewable import RenewableUnit
from ucsim.pickling import PickledAsData
from ucsim.scenarios import real_options
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_HIGH, RENEWABLE_LOW
from ucsim.scenarios.day_split import DaySplit, Split, TestDays, split_days
from ucsim.scenarios.events import Events, Outages
from ucsim.scenarios.fitting import sources
from ucsim.scenarios.outlook import Outlook
from ucsim.scenarios.real_days import RealDays, real_days
from ucsim.sim.envs.features import Vectors
from ucsim.sim.envs.real_features import RealFeatures
from ucsim.sim.envs.rendering import RENDER_FPS, RENDER_MODES, Frame, checked_render_mode, rendered
from ucsim.sim.envs.single_envs import RewardScale, override_reasons, reward_factor
from ucsim.sim.envs.step_info import system_info
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import FleetState
from ucsim.sim.physics.grid import initial_state
from ucsim.sim.simulator import Simulator, checked_bits

_TYPICAL_LOADING = 0.5


class RealDaysEnv(PickledAsData, gymnasium.Env[Vectors, ArrayLike]):
    """ "ucsim/RealDays-v1": each step commits one hour of a run of real days, which is then dispatched at least cost.

    Actions, masks and rewards are those of "ucsim/UnitCommitment-v0". An observation holds the clock, the last real
    hours, the forecasts and the fleet's state. `backtest` shows an agent the same ones, and charges it the same.

    `first_days` lists the dates on which an episode can begin, and `notes` what was assumed in reading the source.

    Args:
        source: An RTS-GMLC folder, or a table of generators, which needs `history`.
        history: As for `backtest`, but without "peak", which would be measured on test days too.
        split: "train" or "test". No training episode holds or shows a real value of a test day.
        test_days: A list of dates and of (first, last) pairs. The default is every fourth week of the ISO calendar.
        days: The days in an episode.
        horizon: For how many hours forecasts are known at each midnight, from 24 to 168.
        shortage_price: The cost of a MWh that is not served. The default follows from the units' costs.
        reserve_price: The cost of a MW of spinning reserve that is missing for an hour, as for `backtest`.
        without: Parts to leave out: "network", "notice", "reserve" or "outages".
        render_mode: "ansi" for text, "rgb_array" for pixels, or None.
        reward_scale: The reward is minus the hour's cost, times this. With "auto" it is near −1 at half load.
        truncates: Whether an end that the observation cannot show is a truncation. "ucsim/RealDays-v1" sets it.

    Raises:
        InputError: The source or an option is wrong, or the split has no run of so many whole days.

    Example:
        >>> import gymnasium
        >>> import pathlib
        >>> import ucsim
        >>> _ = pathlib.Path("fleet.csv").write_text("name,max_mw,marginal_cost\\nCoal,80,20\\nGas,60,50\\n")
        >>> rows = [f"2024-01-{1 + h // 24:02} {h % 24:02}:00,{90 + h % 7},93" for h in range(31 * 24)]
        >>> _ = pathlib.Path("load.csv").write_text("\\n".join(["time,load,forecast", *rows]))
        >>> env = gymnasium.make("ucsim/RealDays-v1", source="fleet.csv", history={"load": "load.csv"}, split="test")
        >>> observation, info = env.reset(seed=0)
        >>> info
        {'day': '2024-01-22'}
        >>> observation, reward, terminated, truncated, info = env.step([1, 1])
        >>> info["demand"], reward
        (90.0, -2100.0)
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    _split: DaySplit
    _days: RealDays
    _simulator: Simulator
    _features: RealFeatures
    _outages: Outages | None
    _initial_fleets: dict[int, FleetState]
    _events: Events | None
    _frames: list[Frame]

    _accounts: tuple[str, ...] = ()  # an environment that an earlier release pickled has none of its own
    _truncates = False

    def __init__(
        self,
        source: str | os.PathLike[str] | None = None,
        *,
        history: Mapping[str, Any] | None = None,
        split: Split = "train",
        test_days: TestDays | None = None,
        days: int = 7,
        horizon: int = 48,
        shortage_price: float | None = None,
        reserve_price: float | None = None,
        without: Iterable[str] = (),
        render_mode: str | None = None,
        reward_scale: RewardScale = 1.0,
        truncates: bool = False,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode)
        require_choice("split", split, get_args(Split))
        # Each episode chooses its own first day, so any date will do here.
        span = real_options.checked_span(
            real_options.SpanOptions(date.min, days, horizon, shortage_price, without, None, 0, reserve_price)
        )
        self._truncates = truncates and span.horizon <= DAY_HOURS  # a longer horizon is seen to run out
        self.notes: list[str] = []
        recording = _read(source, history, self.notes, list(span.without))
        recording, self._split = split_days(recording, split, test_days)
        self._first_days = self._split.first_days(span.days)
        self.first_days = [self._split.dates[day] for day in self._first_days]
        whole = real_days(
            recording, self.first_days[0], span.days, span.horizon, span.shortage_price, span.reserve_price
        )
        self._days = replace(whole, recording=_with_one_renewable(whole))
        self._build_simulator()
        self.reward_scale = reward_factor(self._case, reward_scale)
        self._outages = Outages.of(self._case)
        self._initial_fleets = {}
        self._events = None
        self._frames = []
        self._bits = len(recording.units) + 2 * len(recording.storage)
        self.action_space = spaces.MultiBinary(self._bits)
        self.observation_space = self._features.space(span.horizon)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vectors, dict[str, Any]]:
        """Begin an episode, with the fleet as a backtest from that day finds it.

        Args:
            seed: Seeds the choice of the first day, and the forced outages.
            options: `{"day": date}` begins on that day. With `"seed": s` too, the outages are those of a backtest of
                the same days with seed s.

        Returns:
            The first observation, and a dict with the first "day" as "YYYY-MM-DD".

        Raises:
            InputError: The seed or an option is wrong, or one of the episode's days is not in the split.
        """
        chosen = self._checked_options(options or {})
        super().reset(seed=optional_whole_number("seed", seed))
        days, available, fleet = self._drawn(self.np_random, *chosen)
        self._days, real = days, days.conditions.actual[days.hours]
        states, by_bus = np.zeros(len(real), np.int64), days.bus_renewables(days.hours)
        self._events = Events(states, available, real[:, DEMAND], real[:, RENEWABLE_LOW:], bus_renewables=by_bus)
        if days.recording.reserve is not None:
            self._build_simulator()  # the requirement is part of its case, and differs from day to day
        self._simulator.reset()
        self._simulator.fleet = fleet
        self._frames = []
        return self._observe(), {"day": days.date_of(0).isoformat()}

    def step(self, action: ArrayLike) -> tuple[Vectors, float, bool, bool, dict[str, Any]]:
        """Commit one hour, reveal its real load and renewables, and dispatch it. All is as in `CommitmentEnv.step`."""
        simulator, events = self._simulator, self._require_reset()
        if simulator.period == simulator.periods:
            raise gymnasium.error.ResetNeeded("the episode is over: call reset()")
        bits = checked_bits(action, (self._bits,))
        plants, names = simulator.plants, self._case.thermal_generators
        flows = None
        if plants.size:
            flows = plants.flows_for_bits(simulator.period, simulator.plant_state, bits[len(names) :])
        commitment = simulator.commit(bits[: len(names)], events)
        outcome = simulator.dispatch(None, flows)
        info = {name: getattr(outcome.costs, name) for name in self._cost_fields} | {"demand": outcome.demand}
        if self._days.recording.renewables:
            info["renewables"] = outcome.conditions.renewable_high
        info["output"] = outcome.output.copy()
        info["overrides"] = override_reasons(names, commitment.override)
        info |= system_info(simulator.settlement.dispatcher, outcome)
        if self.render_mode:
            self._frames.append(Frame.of(info, commitment.pending))
        reward = -self.reward_scale * outcome.costs.total
        is_over = simulator.period == simulator.periods
        return self._observe(), reward, is_over and not self._truncates, is_over and self._truncates, info

    def action_masks(self) -> Bools:
        """For each bit of the action: whether 0 can take effect, then whether 1 can."""
        self._require_reset()
        masks = one_period.action_masks(self._simulator.grid, self._simulator.fleet, self._simulator.period)
        return np.append(masks, np.ones(2 * self._bits - len(masks), bool))  # a storage's bits are never masked

    def render(self) -> Any:
        return rendered(self.render_mode, self._case, self._frames)

    @property
    def _cost_fields(self) -> tuple[str, ...]:
        return (*cost_fields([] if self._days.recording.reserve is None else ["reserve"]), *self._accounts)

    def _build_simulator(self) -> None:
        self._case = _fleet_case(self._days)
        self._accounts = case_cost_fields(self._case)
        self._simulator, self._features = Simulator(self._case), RealFeatures(self._case)

    def _checked_options(self, options: Mapping[str, Any]) -> tuple[int | None, int | None]:
        """The first day and the outages' seed, where they are given."""
        for key in options:
            require_choice("an option of reset", key, ("day", "seed"))
        day, seed = None, None
        if "day" in options:
            day = self._split.checked_first_day(real_options.as_date(options["day"]), self._days.count)
        if "seed" in options:
            seed = whole_number("the reset option seed", options["seed"])
        return day, seed

    def _drawn(
        self, generator: np.random.Generator, day: int | None, backtest_seed: int | None
    ) -> tuple[RealDays, Bools | None, FleetState]:
        """An episode's days, which units are available in each hour, and the fleet's first state."""
        if day is None:
            day = self._first_days[generator.integers(len(self._first_days))]
        days, available = self._days.moved(day * DAY_HOURS, self._days.count), None
        if self._outages and backtest_seed is None:
            available = self._outages.draw(generator, self._simulator.periods)
        elif backtest_seed is not None:
            available = replace(days, seed=backtest_seed).available_on(range(days.count))
        if days.first not in self._initial_fleets:
            placed = self._case.model_copy(update={"thermal_generators": days.initial_units([])})
            self._initial_fleets[days.first] = FleetState(*initial_state(placed))
        return days, available, self._initial_fleets[days.first]

    def _shown(self, days: RealDays, hour: int) -> tuple[Outlook, Floats | None]:
        """Before this hour: the outlook, and the reserve required from then on.

        A truncated episode's last observation shows the next day's forecast, as it would if the episode went on.
        """
        if self._truncates and hour == days.count * DAY_HOURS and days.hours.stop + DAY_HOURS <= days.recording.hours:
            days = days.moved(days.first, days.count + 1)
        reserve = days.recording.reserve
        return days.outlook(hour), None if reserve is None else np.nan_to_num(
            reserve[days.first + hour : days.hours.stop]
        )

    def _observe(self) -> Vectors:
        outlook, reserve = self._shown(self._days, self._simulator.period)
        return self._features(self._simulator.observe(outlook=outlook), reserve)

    def _require_reset(self) -> Events:
        if self._events is None:
            raise gymnasium.error.ResetNeeded("no episode has begun: call reset() first")
        return self._events


def _read(
    source: str | os.PathLike[str] | None, history: Mapping[str, Any] | None, notes: list[str], without: list[str]
) -> Recording:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"source is the path of an RTS-GMLC folder or of a table of generators, got {source!r}")
    series, fleet = real_options.table_options(history or {})
    if series.peak is not None:
        raise InputError('history\'s "peak" would scale training days by a test day\'s load; give "scale" instead')
    recording = sources.read_source(Path(source), series, fleet, notes, without=without)
    unseen = [key for key in ("requirements", "hydro_valleys") if key in recording.system.keys]
    for key in (*unseen, *map(".".join, recording.system.hourly)):
        raise InputError(f"{source}: it has {key}, which this environment's observation cannot show")
    return recording


def _with_one_renewable(days: RealDays) -> Recording:
    """The simulator needs only the renewables' sum on one bus. It keeps `reset` quick, and each copy small."""
    if not days.recording.renewables or days.recording.network:
        return days.recording
    most, least = (Track(*(mw[:, field] for mw in days.conditions)) for field in (RENEWABLE_HIGH, RENEWABLE_LOW))
    return replace(days.recording, renewables={"renewables": RecordedRenewable(most, least)})


def _fleet_case(days: RealDays) -> Case:
    """The days' case, without the series that the events bring.

    Its demand only sets the scale of "auto" rewards, and its renewables only say which buses have any.
    """
    recording, hours = days.recording, days.count * DAY_HOURS
    capacity = sum(unit.power_output_maximum for unit in recording.units.values())
    buses = {renewable.bus for renewable in recording.renewables.values()} if recording.network else ()
    nothing = (0.0,) * hours
    return Case(
        name=recording.name,
        time_periods=hours,
        demand=(_TYPICAL_LOADING * capacity,) * hours,
        renewable_generators={
            f"renewables at {bus}": RenewableUnit(bus=bus, power_output_minimum=nothing, power_output_maximum=nothing)
            for bus in buses
        },
        imbalance=days.imbalance,
        **recording.case_keys(days.hours),
    )
