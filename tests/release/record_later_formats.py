"""Wrote the samples of version 4 of the trained policy, 2 of the run folder and 3 of pickles under tests/stored.

It is kept to show where they came from. It leaves alone whatever exists: a stored sample never changes.
"""

import gzip
import json
import pickle
import shutil
from contextlib import chdir
from dataclasses import replace
from functools import partial

from as_a_user import STORED, printed_json
from record_release import record
from record_second_release import without_reports

import ucsim

EVALUATION = "--episodes 3 --policy dadp --policy perfect-information --workers 0"
BACKTEST = (
    "backtest fleet.csv --load load.csv --from 2021-03-04 --days 2 --policy dadp --horizon 24 --states 2 "
    "--shortage-price 1000 --workers 0 --out run"
)


def evaluation(case, folder, *options):
    printed_json("evaluate", STORED.parent / "cases" / case, *options, *EVALUATION.split(), "--out", folder)
    without_reports(folder)
    results = json.loads((folder / "results.json").read_text())
    (folder / "results.json").write_text(json.dumps(results | {"log": []}))


def backtest(folder):
    folder.mkdir()
    for name in ("fleet.csv", "load.csv"):
        shutil.copy(STORED / "backtest-1" / name, folder)
    with chdir(folder):
        printed_json(*BACKTEST.split())
    without_reports(folder / "run")


def pickles(folder):
    """The second release's objects, pickled again. Its trainings hold no case, so they are given theirs."""
    folder.mkdir()
    for file in (STORED / "pickles-2").glob("*.pickle.gz"):
        thing = pickle.loads(gzip.decompress(file.read_bytes()))
        if file.name.startswith("trainings"):
            thing = [(case, replace(training, case=case)) for case, training in thing]
        elif file.name.startswith("shaped"):
            training = replace(thing.spec.additional_wrappers[-1].kwargs["training"], case=thing.unwrapped.case)
            thing = ucsim.ShapedReward(thing.env, training, 0.9)
            thing._potential = thing._current_potential()
        (folder / file.name).write_bytes(gzip.compress(pickle.dumps(thing), mtime=0))


if __name__ == "__main__":
    record(
        {
            STORED / "run-3-outages": lambda folder: evaluation("four-outages.json", folder, "--hours", 6),
            STORED / "run-3-playbook": partial(evaluation, "faults/two-lumps.json"),
            STORED / "backtest-3": backtest,
            STORED / "pickles-3": pickles,
        }
    )
