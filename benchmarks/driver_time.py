"""The driver's processor time in a pricing pass, by the number of actors, beside that of an earlier release.

More actors than cores are fine for this. EARLIER is as for speed.py. The last row is on the tests' two-node cluster,
whose nodes run this release alone.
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
from speed import Release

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


def compare(releases: tuple[Release, Release], label: object, *arguments: object) -> None:
    then, now = (release.timed("pricing_pass", *arguments) for release in releases)
    times = (f"{1e3 * figures[key]:.1f}" for key in ("driver", "seconds") for figures in (then, now))
    row(label, *times, repr(now["value"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("earlier", type=Path, metavar="EARLIER")
    parser.add_argument("case", metavar="CASE", help="a file with a demand chain")
    options = parser.parse_args()
    header("actors", "driver, ms: earlier", "now", "whole pass, ms: earlier", "now", "dual value")
    with tempfile.TemporaryDirectory() as folder:
        releases = Release(options.earlier, Path(folder, "then")), Release(None, Path(folder, "now"))
        for actors in (2, 8, 32):
            compare(releases, actors, options.case, actors)
        with two_nodes() as address:
            now = releases[1].timed("pricing_pass", options.case, 8, address)
            row(
                "8, on two nodes",
                "",
                f"{1e3 * now['driver']:.1f}",
                "",
                f"{1e3 * now['seconds']:.1f}",
                repr(now["value"]),
            )


if __name__ == "__main__":
    main()
