"""`ucsim import` as a whole process on years of five-minute load in three zones."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import UCSIM, header, row, run_process

from ucsim.scenarios.builtin.synthetic import weekly_load

FLEET = Path(__file__).parent.parent / "examples" / "fleet.csv"


def main() -> None:
    header("years", "rows", "s", "GB")
    with tempfile.TemporaryDirectory() as folder:
        for years in (1, 5, 10):
            times = pd.date_range("2012-01-02", periods=years * 365 * 288, freq="5min", name="timestamp")
            noise = np.random.default_rng(0).normal(1, 0.03, (len(times), 3))
            mw = 300 * np.resize(weekly_load().repeat(12), len(times))[:, None] * noise
            pd.DataFrame(mw.round(4), times, ["north", "east", "south"]).to_csv(f"{folder}/load.csv")
            run = run_process(
                [*UCSIM, "import", str(FLEET), "--load", f"{folder}/load.csv", "--out", f"{folder}/case.json"]
            )
            row(years, f"{len(times):,}", f"{run.seconds:.1f}", f"{run.peak_gb:.2f}")


if __name__ == "__main__":
    main()
