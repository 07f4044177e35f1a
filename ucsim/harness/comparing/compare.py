"""What a change is worth."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from ucsim.errors import InputError
from ucsim.harness.comparing.figures import Samples
from ucsim.harness.comparing.real_weeks import days_key, play_real
from ucsim.harness.comparing.result import Comparison, SystemResult, VariantResult
from ucsim.harness.comparing.simulated_weeks import paired_episodes, play_simulated
from ucsim.harness.comparing.study import StudyPolicy, System, one_policy, real_systems, simulated_systems
from ucsim.harness.comparing.variants_file import read_variants
from ucsim.harness.policy_data import policy_data
from ucsim.harness.request import DEFAULT_EPISODES, chosen_episodes
from ucsim.harness.run_folder import RunFolder, library_versions, run_folder
from ucsim.harness.trained_policy import FilePath, checked_options
from ucsim.harness.warmup import compile_kernels
from ucsim.integers import optional_whole_number
from ucsim.model.case import Case
from ucsim.model.costs.sizes import Sizes
from ucsim.model.progress import Progress, silent
from ucsim.policies.dadp.training.stages import require_room
from ucsim.policies.dadp.tree.tree_policy import one_step_notes
from ucsim.policies.effort import DEFAULT_EFFORT, Effort
from ucsim.policies.plugins.by_name import importable
from ucsim.policies.protocol import Control
from ucsim.scenarios.events import Episodes, Outages
from ucsim.scenarios.lattice import PriceRule
from ucsim.scenarios.loading import CaseSource, load_case
from ucsim.scenarios.markov import MarkovDemand
from ucsim.scenarios.real_days import RealDays
from ucsim.scenarios.real_options import SpanOptions
from ucsim.workers.opening import local_workers, may_leave_machine, open_pool
from ucsim.workers.pool import Pool

DEFAULT_DRAWS = 3
_MOST_PATHS = 10 * DEFAULT_EPISODES


def compare(
    base: CaseSource,
    cases: list[CaseSource] | tuple[CaseSource, ...] | CaseSource = (),
    variants: FilePath | Mapping[str, Any] | None = None,
    *,
    policy: Any = "dadp",
    episodes: int | None = None,
    hours: float | None = None,
    noise: float | None = None,
    autocorrelation: float | None = None,
    first_day: date | str | None = None,
    days: int | None = None,
    history: Mapping[str, Any] | None = None,
    horizon: int | None = None,
    draws: int | None = None,
    shortage_price: float | None = None,
    reserve_price: float | None = None,
    without: Iterable[str] = (),
    control: Control = "full",
    prices: PriceRule = "transition",
    effort: int | Effort = DEFAULT_EFFORT.level,
    states: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    out: FilePath | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Play variants of a system through the same demand, weather and outages, and say what each one is worth.

    Args:
        base: A case, as for `evaluate`. Or with `first_day`, a source as for `backtest`.
        cases: Other cases or sources, each of which is a variant. A file's name is its stem.
        variants: A TOML file of edits, or the same as a dict, such as `{"growth": {"scale": {"load": [1.05, 1.1]}}}`.
        policy: The one that runs every system, as for `evaluate`.
        episodes: How many to simulate. The default is 100, or every path if there are few and no unit can fail.
        hours: As for `load_case`.
        noise: As for `load_case`.
        autocorrelation: As for `load_case`.
        first_day: The first real day to play. Without it, episodes are simulated.
        days: How many real days to play.
        history: As for `backtest`.
        horizon: As for `backtest`.
        draws: How many times the real days are played, each with other forced outages. The default is 3, or 1 if no
            unit can fail.
        shortage_price: As for `backtest`.
        reserve_price: As for `backtest`.
        without: Parts to leave out of every system: "network", "notice", "reserve" or "outages".
        control: As for `evaluate`.
        prices: As for `evaluate`.
        effort: As for `evaluate`.
        states: The number of states in the chain.
        seed: The seed of the episodes and of the outages.
        workers: How many Ray actors play the variants. The default is one a core; 0 works in this process.
        address: "HOST:PORT" or "auto", to use a running Ray cluster.
        out: A run folder. The same call resumes it, and one with further variants plays only those.
        progress: Called with a stage's name, the steps done, and their total.

    Returns:
        The comparison. `variants[name]` has `difference`, which is its cost less the base's, with `ci95`, and
        `optimal_range`, which holds that difference under the best possible operation of both. `tables()` gives pandas
        frames, and `to_dict()` what `ucsim compare --json` prints.

    Raises:
        InputError: A source, an edit or an option is wrong, the policy raised, or `out` holds another study.

    Example:
        >>> import ucsim
        >>> growth = {"growth": {"scale": {"load": 1.1}}}
        >>> result = ucsim.compare("ten-unit", variants=growth, hours=2, effort=0, workers=0).variants["growth"]
        >>> 0 < result.optimal_range[0] <= result.difference <= result.optimal_range[1]
        True
    """
    sources = [base, *cases] if isinstance(cases, list | tuple) else [base, cases]
    edits = read_variants(variants if isinstance(variants, Mapping) else Path(variants)) if variants else []
    rule, control, level = checked_options(prices, control, effort)
    operation = StudyPolicy(*one_policy(policy, may_leave_machine(workers, address)), control, rule, level)
    study = _Study(operation, seed, workers, address, out, progress)
    if first_day is None:
        has_history = any((history or {}).values()) or None
        _refuse(
            "real days, which begin --from a date",
            days=days,
            history=has_history,
            horizon=horizon,
            draws=draws,
            shortage_price=shortage_price,
            reserve_price=reserve_price,
        )
        options: dict[str, Any] = {"hours": hours, "noise": noise, "autocorrelation": autocorrelation, "states": states}
        load = partial(load_case, without=list(without), **options)
        count = optional_whole_number("episodes", episodes, 2)  # the range needs an interval
        return study.simulated(simulated_systems(base, sources[1:], edits, load), count)
    _refuse("simulated weeks", episodes=episodes, hours=hours, noise=noise, autocorrelation=autocorrelation)
    if days is None or any(isinstance(source, Case) for source in sources):
        raise InputError("real days need sources that are files, and --days N or --to DATE")
    span = SpanOptions(first_day, days, horizon or 48, shortage_price, list(without), states, seed, reserve_price)
    systems = real_systems([Path(str(source)) for source in sources], edits, history, span, study.notes)
    return study.real(systems, optional_whole_number("draws", draws, 1))


def _refuse(meant_for: str, **options: Any) -> None:
    for key in (key for key, value in options.items() if value is not None):
        raise InputError(f"{key.replace('_', ' ')} is an option for {meant_for}")


class _Study:
    def __init__(
        self,
        operation: StudyPolicy,
        seed: int,
        workers: int | None,
        address: str | None,
        out: FilePath | None,
        progress: Progress,
    ) -> None:
        self._operation, self._seed, self._progress = operation, seed, progress
        self._workers, self._address, self._out = workers, address, out
        self.notes: list[str] = []

    def simulated(self, systems: list[System[Case]], count: int | None) -> Comparison:
        cases, operation = [system.world for system in systems], self._operation
        for case in cases:
            require_room(case, operation.prices, local_workers(self._workers), operation.effort.level)
        can_fail = any(map(Outages.of, cases))
        chains = [MarkovDemand.of(case) for case in cases]
        is_one_tree = not can_fail and all(chain.moves_like(chains[0]) for chain in chains)
        every = chains[0].every_path(cases[0].time_periods, _MOST_PATHS) if count is None and is_one_tree else None
        drawn = [
            Episodes(every[0]) if every else chosen_episodes(case, count, self._seed, None, None) for case in cases
        ]
        episodes = [paired_episodes(case, each) for case, each in zip(cases, drawn, strict=True)]
        settings = {
            "episodes": len(episodes[0]),
            "is_every_path": bool(every),
            "case_fingerprint": cases[0].fingerprint(),
        }
        with self._opened(cases[0], settings, len(cases)) as (pool, folder):
            played = play_simulated(systems, episodes, operation, pool, folder, self._progress, self.notes)
        samples = [Samples.simulated(play, every[1] if every else None, can_fail) for play in played]
        return self._result(systems, samples, cases[0], settings)

    def real(self, systems: list[System[RealDays]], draws: int | None) -> Comparison:
        base, case = systems[0].world, systems[0].world.as_it_happened()
        can_fail = any(system.world.available_on(range(1)) is not None for system in systems)
        if draws and draws > 1 and not can_fail:
            self.notes.append("No unit can fail, so the days are played once.")
        if self._operation.policy == "dadp":
            self.notes += one_step_notes(case, self._operation.control, self._operation.effort)
        draws = (draws or DEFAULT_DRAWS) if can_fail else 1
        settings = {"from": base.date_of(0).isoformat(), "days": base.count, "base": days_key(base)}
        with self._opened(case, settings, len(systems) * draws) as (pool, folder):
            played = play_real(systems, draws, self._operation, pool, folder, self._progress, self.notes)
        samples = [Samples.real(each, Sizes.of(case).negligible_cost) for each in played]
        return self._result(systems, samples, case, settings | {"draws": draws})

    @contextmanager
    def _opened(self, case: Case, settings: dict[str, Any], jobs: int) -> Iterator[tuple[Pool, RunFolder]]:
        name, recipe = self._operation[:2]
        data = policy_data({name: recipe}, [self._out]) if self._out else None
        with (
            importable([recipe]),
            run_folder(Path(self._out) if self._out else None, case, self._settings(settings), data) as folder,
            open_pool(self._workers, max(jobs, len(case.units)), self._address) as pool,
        ):
            self._progress("Starting workers", 0, 1)
            compile_kernels(pool, plans=name != "dadp" or "days" in settings)
            self._progress("Starting workers", 1, 1)
            yield pool, folder

    def _settings(self, own: dict[str, Any]) -> dict[str, Any]:
        """A folder is resumed only if these are unchanged."""
        return {"command": "compare", "seed": self._seed} | own | self._operation.settings()

    def _result(
        self, systems: Sequence[System[Any]], samples: list[Samples], case: Case, settings: dict[str, Any]
    ) -> Comparison:
        about = {"case": case.name, "hours": case.time_periods * case.period_hours, "versions": library_versions()}
        variants = {
            system.name: VariantResult.against(samples[0], each, system)
            for system, each in zip(systems[1:], samples[1:], strict=True)
        }
        return Comparison(self._settings(settings) | about, SystemResult.of(samples[0]), variants, self.notes)
