"""Random cases of PyPSA's or Egret's, solved by that tool and by ucsim. Needs `pip install ".[peers]"`.

A case must give the tool's optimum, or be refused, or come with a warning that its optimum may differ.
"""

import importlib
import json
import re
import sys
import tempfile
import warnings
from argparse import ArgumentParser
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from draws import Solved

import ucsim
from ucsim.formats.any_case import read_any_case
from ucsim.formats.case_file import ReadCase
from ucsim.formats.peers.peer_case import MAY_DIFFER
from ucsim.formats.peers.peer_storage import NEVER_AT_ONCE

SAME, NOT_TAKEN, REFUSED, WARNED, SILENT = (
    "the same",
    "not taken by the tool",
    "refused",
    "warned",
    "silently different",
)
_TOLERANCE = 2e-5


class Verdict(NamedTuple):
    kind: str
    detail: str = ""


def verdict(tool: str, seed: int, folder: Path) -> Verdict:
    """The tool's file and its answer are kept in the folder. One that is there already is not solved again."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        answer = folder / "answer.json"
        if answer.exists():
            name, *figures = json.loads(answer.read_text())
            path, theirs = folder / name, Solved(*figures)
        else:
            folder.mkdir(parents=True, exist_ok=True)
            path, solve = importlib.import_module(f"random_{tool}").saved(seed, folder)
            if isinstance(refusal := _read(path), Verdict):
                return refusal
            theirs = solve()
            answer.write_text(json.dumps([path.name, *theirs]))
        read = _read(path)
        return read if isinstance(read, Verdict) else _compared(read, theirs)


def _read(path: Path) -> ReadCase | Verdict:
    try:
        return read_any_case(path)
    except ucsim.InputError as error:
        parts = re.findall(r"(?m)^  ([a-z-]+), in ", str(error))
        return Verdict(REFUSED, ", ".join(parts) or _kind_of(str(error).rpartition(", a case of ")[2]))


def _compared(read: ReadCase, theirs: Solved) -> Verdict:
    if theirs.optimum is None:
        return Verdict(NOT_TAKEN, _kind_of(theirs.complaint))
    try:
        plan = ucsim.plan(read.case, "milp", gap=1e-7)
        bound, ours = plan.lower_bound, plan.cost  # a quadratic cost leaves a gap between them
    except ucsim.NoSolutionError:
        bound = ours = np.inf
    if np.isclose(np.clip(theirs.optimum, bound, ours), theirs.optimum, rtol=_TOLERANCE, atol=1e-3):
        return Verdict(SAME)
    reasons = [note.partition(", since ")[2] for note in read.notes if MAY_DIFFER in note]
    reasons = [reason.partition(":")[0][:50] for reason in reasons if _could_explain(reason, theirs)]
    return Verdict(WARNED, "; ".join(reasons)) if reasons else Verdict(SILENT, f"{ours} against {theirs.optimum}")


def _kind_of(message: str) -> str:
    return re.sub(r"-?\d[\d.e+-]*", "_", message)[:100]


def _could_explain(reason: str, theirs: Solved) -> bool:
    """The commonest warnings would otherwise hide every fault in a case that has them."""
    if reason.startswith(NEVER_AT_ONCE):
        return theirs.wastes_energy or theirs.optimum == np.inf
    return theirs.optimum == np.inf or not reason.startswith("these limits are hard")


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("tool", choices=("pypsa", "egret"))
    parser.add_argument("seeds", type=int, nargs=2, metavar=("FIRST", "END"))
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for the cases and the tool's answers")
    options, found = parser.parse_args(), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(*options.seeds):
            found[each := verdict(options.tool, seed, Path(options.keep or scratch, f"{options.tool}-{seed}"))] += 1
            if each.kind in (WARNED, SILENT):
                print(seed, *each, file=sys.stderr, flush=True)
    for kind in (SAME, NOT_TAKEN, REFUSED, WARNED, SILENT):
        details = Counter({each.detail: count for each, count in found.items() if each.kind == kind})
        print(
            f"{kind}: {details.total()}",
            *(f"  {count} {text}" for text, count in details.most_common(12) if text),
            sep="\n",
        )


if __name__ == "__main__":
    main()
