"""How long the console takes to answer over HTTP, through a day's drill.

The trainee takes the advice, but for one wrong switch in every third hour.
"""

import argparse
import json
import re
import subprocess
import tempfile
import time
from statistics import median
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

from common import UCSIM, header, row

OPENER = build_opener(ProxyHandler({}))


def ask(url: str, body: dict[str, Any] | None = None) -> tuple[Any, float]:
    started = time.perf_counter()
    with OPENER.open(Request(url, body and json.dumps(body).encode(), {"Content-Type": "application/json"})) as reply:
        return json.load(reply), time.perf_counter() - started


def wait_for(url: str, view: str) -> Any:
    while view not in (state := ask(url)[0]):
        time.sleep(0.05)
    return state


def play(address: str, errs: bool) -> tuple[float, float, float, float]:
    """Seconds to open the drill, for a preview, for a step, and from the last decision to the debrief."""
    started = time.perf_counter()
    url = f"{address}api/attempts/" + ask(f"{address}api/attempts", {"case": 0, "drill": 0})[0]["id"]
    state, looks, steps = wait_for(url, "board"), [], []
    prepared = time.perf_counter() - started
    while "board" in state:
        choice = {"period": state["period"], "request": state["board"]["request"], "preview": True}
        look, seconds = ask(f"{url}/look", choice)
        looks.append(seconds)
        request = list(look["advice"]["request"])
        if errs and state["period"] % 3 == 0:
            free = [k for k, unit in enumerate(state["board"]["units"]) if not unit["is_locked"]]
            wrong = free[7 * state["period"] % len(free)]
            request[wrong] = "10"[int(request[wrong])]
        started = time.perf_counter()
        state, seconds = ask(f"{url}/advance", choice | {"request": "".join(request)})
        steps.append(seconds)
    wait_for(url, "debrief")
    return prepared, median(looks), median(steps), time.perf_counter() - started


def measure(case: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [*UCSIM, "console", case, "--port", "0", "--data", folder, "--cache", folder]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder) as server:
            try:
                address = re.search(r"http://\S+", server.stdout.readline())[0]
                prepared = play(address, errs=False)[0]  # by its end, nothing is being prepared any more
                _, look, step, debrief = play(address, errs=True)
            finally:
                server.terminate()
    times = f"{prepared:.0f}", f"{1e3 * look:.0f}", f"{1e3 * step:.0f}", f"{debrief:.1f}", f"{debrief / step:.0f}"
    row(case, *times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=["fleet100", "fleet1000"], metavar="CASE")
    options = parser.parse_args()
    header("case", "s to prepare, once", "ms for a preview", "ms for a step", "s for the debrief", "in steps")
    for case in options.cases:
        measure(case)


if __name__ == "__main__":
    main()
