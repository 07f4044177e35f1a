"""`ucsim compare`: what pairing gains and what a sweep takes, and a study of RTS-GMLC's 2020."""

import json
import tempfile
from argparse import ArgumentParser, Namespace
from math import hypot
from pathlib import Path

from common import UCSIM, header, row, run_process

SIZES = (0, 0.5, 1.5, 2, 3)  # multiples of the storage that the case has
VARIANTS = Path(__file__).parent.parent / "examples" / "rts-gmlc.toml"


def sweep(options: Namespace) -> None:
    """Two evaluations that are not paired would give their difference the root of their intervals' squares."""
    evaluation = run_process([*UCSIM, "evaluate", str(options.source), "--policy", "dadp"])
    with tempfile.TemporaryDirectory() as folder:
        edits = Path(folder) / "sizes.toml"
        edits.write_text(f"[size]\nresize.{json.dumps(options.storage)} = {list(SIZES)}\n")
        study = run_process([*UCSIM, "compare", str(options.source), "--variants", str(edits), "--json"])
    found = json.loads(study.stdout)
    header("variant", "difference", "paired ±", "unpaired ±", "ratio", "range from", "to")
    for name, variant in found["variants"].items():
        unpaired = hypot(variant["cost_ci95"], found["base"]["cost_ci95"])
        amounts = [f"{each:,.0f}" for each in (variant["difference"], variant["ci95"], unpaired)]
        row(name, *amounts, f"{variant['ci95'] / unpaired:.2f}", *(f"{end:,.0f}" for end in variant["optimal_range"]))
    ratio = study.seconds / evaluation.seconds
    print(f"\nOne evaluation {evaluation.seconds:.0f} s, the sweep {study.seconds:.0f} s: {ratio:.2f} times")


def year(options: Namespace) -> None:
    system = ["--full-system", "--without", "network,notice,reserve", "--shortage-price", "2000"]
    span = ["--from", "2020-01-01", "--to", "2020-12-31", "--draws", "1", "--policy", "rolling"]
    outputs = ["--out", str(options.out)] if options.out else []
    run = run_process([*UCSIM, "compare", str(options.source), *system, *span, "--variants", str(VARIANTS), *outputs])
    print(f"{run.stdout}\n{run.seconds:.0f} s, {run.peak_gb:.2f} GB")


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    jobs = {job.__name__: job for job in (sweep, year)}
    parser.add_argument("job", choices=jobs)
    parser.add_argument("source", type=Path, help="for sweep a case, and for year RTS-GMLC")
    parser.add_argument("--storage", default="BESS", help="for sweep: the one to resize")
    parser.add_argument("--out", type=Path, help="for year: the run folder, from which it resumes")
    options = parser.parse_args()
    jobs[options.job](options)


if __name__ == "__main__":
    main()
