"""What each policy would have cost on real days."""

import json
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from datetime import date
from pathlib import Path
from typing import Any

from ucsim.formats.text import atomic_write
from ucsim.harness.backtesting.request import BacktestRequest, checked_backtest
from ucsim.harness.backtesting.result import Backtest
from ucsim.harness.backtesting.run import BacktestRun
from ucsim.harness.backtesting.stored_days import SERIES, stored_series
from ucsim.harness.policy_data import policy_data
from ucsim.harness.request import Policies
from ucsim.harness.run_folder import run_folder
from ucsim.harness.trained_policy import FilePath
from ucsim.harness.warmup import compile_kernels
from ucsim.model.progress import Progress, silent
from ucsim.policies.effort import DEFAULT_EFFORT, Effort
from ucsim.policies.plugins.by_name import importable
from ucsim.policies.protocol import Control
from ucsim.scenarios.real_options import SpanOptions
from ucsim.workers.opening import may_leave_machine, open_pool


def backtest(
    source: FilePath,
    first_day: date | str,
    days: int,
    policies: Policies | None = None,
    *,
    history: Mapping[str, Any] | None = None,
    horizon: int = 48,
    shortage_price: float | None = None,
    reserve_price: float | None = None,
    without: Iterable[str] = (),
    control: Control = "full",
    effort: int | Effort = DEFAULT_EFFORT.level,
    states: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    out: FilePath | None = None,
    trajectories: FilePath | None = None,
    progress: Progress = silent,
) -> Backtest:
    """Play policies through real days, and report their costs beside a proven bound from perfect information.

    At each midnight a policy is built from a case for the hours ahead, which has the fleet's true state, the forecasts,
    and a chain of their errors fitted to earlier days. It then plays 24 real hours, seeing each only when it comes.

    Args:
        source: A folder of RTS-GMLC or Prescient. Or a table of generators or a case file, with a `history`.
        first_day: A date, or text such as "2020-07-06". Whatever the source holds before it is used for fitting.
        days: How many days to play.
        policies: As for `evaluate`. The default is "dadp" and "rolling". A class is built anew each day, and `reset`
            is called each day. An object must carry nothing over midnight, since workers get a fresh copy each day.
            Perfect information is always found.
        history: For a table: its files and how to read them, such as `{"load": "load.csv", "renewables": "wind.csv"}`.
            The keys are "load", "forecast", "renewables", "renewable_forecasts", "scale", "peak", "sheet", "columns",
            "forecast_columns", "renewable_columns", "renewable_forecast_columns", "decimal", "date_order", "stamps",
            "zones", "start", "planned_outages", "unit_rules", "full_system", "fleet_sheet", "fleet_columns",
            "fuel_prices" and "marginal_costs". They mean what the options of `ucsim import` do. The last three are
            dicts.
        horizon: For how many hours forecasts are known at each midnight, from 24 to 168.
        shortage_price: The cost of a MWh that is not served. The default follows from the units' costs.
        reserve_price: The cost of a MW of spinning reserve that is missing for an hour, if the source requires any.
            The default is a twentieth of the shortage price.
        without: Parts to leave out: "network", "notice", "reserve" or "outages", which means forced outages.
        control: As for `evaluate`.
        effort: From 0 to 3: the rounds of `dadp`'s search on a tree in each hour. At 0 it looks only one step ahead.
        states: The number of states in each day's chain. The default is 8.
        seed: The seed of the forced outages, which a source gives only as rates.
        workers: How many Ray actors do the work. The default is one a core; 0 works in this process, without Ray.
        address: "HOST:PORT" or "auto", to use a running Ray cluster.
        out: A run folder that keeps each day as it is played. The same call resumes it after an interruption.
        trajectories: A file for each policy's schedule over all the days, one JSON line each.
        progress: Called with a stage's name, the steps done, and their total.

    Returns:
        The backtest. `policies[name]` has `total`, `costs` by day, `gap` and more, and
        `bounds["perfect-information"].value` is the bound. A policy that raised is in `failures` with the reason.
        `to_dict()` gives what `ucsim backtest --json` prints.

    Raises:
        InputError: The source or an option is wrong, a day is missing, or `out` holds a run with other settings.

    Example:
        >>> import math
        >>> import pathlib
        >>> import ucsim
        >>> _ = pathlib.Path("fleet.csv").write_text("name,max_mw,marginal_cost\\nCoal,80,20\\nGas,60,50\\n")
        >>> rows = [f"2024-03-{1 + h // 24:02} {h % 24:02}:00,{90 + 9 * math.sin(h):.1f},90" for h in range(120)]
        >>> _ = pathlib.Path("load.csv").write_text("\\n".join(["time,load,forecast", *rows]))
        >>> result = ucsim.backtest("fleet.csv", "2024-03-04", 2, "dadp", history={"load": "load.csv"}, workers=0)
        >>> len(result.policies["dadp"].costs), result.policies["dadp"].gap < 0.01
        (2, True)
    """
    span = SpanOptions(first_day, days, horizon, shortage_price, without, states, seed, reserve_price)
    request = checked_backtest(source, history, span, policies, control, may_leave_machine(workers, address), effort)
    return run_backtest(request, workers, address, out, trajectories, progress)


def run_backtest(
    request: BacktestRequest,
    workers: int | None,
    address: str | None,
    out: FilePath | None,
    trajectories: FilePath | None,
    progress: Progress,
) -> Backtest:
    if trajectories:
        request.refuse_to_overwrite_inputs(Path(trajectories))
    case = request.days.as_it_happened()
    data = policy_data(request.policies, [out, trajectories]) if out else None
    with (
        importable(request.policies.values()),
        run_folder(Path(out) if out else None, case, request.settings(), data) as folder,
        atomic_write(Path(trajectories)) if trajectories else nullcontext() as trajectory_file,
        open_pool(workers, len(case.units), address) as pool,
    ):
        folder.store_array(SERIES, stored_series(request.days))
        progress("Starting workers", 0, 1)
        compile_kernels(pool)
        progress("Starting workers", 1, 1)
        run = BacktestRun(request, case, pool, folder, progress)
        run.play_policies()
        run.solve_with_perfect_information()
        result = run.result()
        if trajectory_file:
            for name in result.policies:
                trajectory_file.write(json.dumps({"policy": name} | result.schedule(name)).encode() + b"\n")
    return result
