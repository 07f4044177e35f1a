"""The driver's processor time in a pricing pass, by the number of actors.

More actors than cores are fine for this. The last row is on the tests' two-node cluster.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from common import header, row
from speed import Runner

_TWO_NODES = Path(__file__).parent.parent / "tests" / "workers" / "two_nodes.py"


@contextmanager
def two_nodes() -> Iterator[str]:
    """The address of a cluster on loopback."""
    with subprocess.Popen(
        [sys.executable, _TWO_NODES], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as nodes:
        assert nodes.stdout
        print(file=nodes.stdin, flush=True)
        os.environ["RAY_AUTH_MODE"] = "token"
        yield json.loads(nodes.stdout.readline())["address"]
        nodes.communicate()


def measure(runner: Runner, label: object, *arguments: object) -> None:
    figures = runner.timed("pricing_pass", *arguments)
    row(label, *(f"{1e3 * figures[key]:.1f}" for key in ("driver", "seconds")), repr(figures["value"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", metavar="CASE", help="a file with a demand chain")
    options = parser.parse_args()
    header("actors", "driver, ms", "whole pass, ms", "dual value")
    with tempfile.TemporaryDirectory() as folder:
        runner = Runner(Path(folder))
        for actors in (2, 8, 32):
            measure(runner, actors, options.case, actors)
        with two_nodes() as address:
            measure(runner, "8, on two nodes", options.case, 8, address)


if __name__ == "__main__":
    main()
