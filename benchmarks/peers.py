"""ucsim's optimum of cases in Egret's and PyPSA's formats, beside the one that each tool finds itself.

The seeded cases have committable units, a congested network, wind and storage. Each PYTHON has that tool and highspy.
"""

import argparse
import subprocess
import tempfile
import warnings
from itertools import product
from pathlib import Path

from common import header, row

import ucsim

_HERE = Path(__file__).parent


def last_line(python: str, script: str, *arguments: object) -> str:
    command = [python, str(_HERE / script), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip().rpartition("\n")[2]


def compare(label: str, file: Path, theirs: float, gap: float) -> None:
    exact, default = ucsim.plan(file, "milp", gap=gap), ucsim.plan(file, workers=0)
    figures = (f"{value:,.2f}" for value in (theirs, exact.cost))
    row(label, *figures, f"{exact.cost / theirs - 1:+.1e}", f"{default.lower_bound:,.2f} to {default.cost:,.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE", help="more cases of Egret's, solved to 0.1%%")
    parser.add_argument("--egret", metavar="PYTHON")
    parser.add_argument("--pypsa", metavar="PYTHON")
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    header("case", "its own tool", "ucsim's MILP", "difference", "ucsim's default planner")
    with tempfile.TemporaryDirectory() as scratch:
        for kind, seed in product(("make", "rules"), range(options.seeds if options.egret else 0)):
            file = Path(scratch, f"egret-{kind}-{seed}.json")
            last_line(options.egret, "peer_egret.py", kind, seed, file)
            compare(file.stem, file, float(last_line(options.egret, "peer_egret.py", "solve", file, 1e-7)), 1e-7)
        for seed in range(options.seeds if options.pypsa else 0):
            file, folder = Path(scratch, f"pypsa-{seed}.nc"), Path(scratch, f"pypsa-{seed}")
            theirs = float(last_line(options.pypsa, "peer_pypsa.py", seed, file, folder))
            compare(file.stem, folder if seed % 2 else file, theirs, 1e-7)
    for file in options.files:
        compare(file.stem, file, float(last_line(options.egret, "peer_egret.py", "solve", file, 1e-3)), 1e-3)


if __name__ == "__main__":
    main()
