"""How long the console takes to answer over HTTP, through a day's drill on the advisor's advice."""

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


def play(case: str, address: str) -> None:
    started = time.perf_counter()
    key = ask(f"{address}api/attempts", {"case": 0, "drill": 0})[0]["id"]
    url = f"{address}api/attempts/{key}"
    looks = []
    steps = []
    while "board" not in (state := ask(url)[0]):
        time.sleep(0.2)
    prepared = time.perf_counter() - started
    while "board" in state:
        choice = {"period": state["period"], "request": state["board"]["request"], "preview": True}
        look, seconds = ask(f"{url}/look", choice)
        looks.append(seconds)
        state, seconds = ask(f"{url}/advance", choice | {"request": look["advice"]["request"]})
        steps.append(seconds)
    row(case, f"{prepared:.0f}", f"{1e3 * median(looks):.0f}", f"{1e3 * median(steps):.0f}")


def main() -> None:
    header("case", "s to prepare, once", "ms for a preview with advice", "ms for a step")
    for case in ("fleet100", "fleet1000"):
        with tempfile.TemporaryDirectory() as folder:
            command = [*UCSIM, "console", case, "--port", "0", "--data", folder, "--cache", folder]
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
                try:
                    play(case, re.search(r"http://\S+", server.stdout.readline())[0])
                finally:
                    server.terminate()


if __name__ == "__main__":
    main()
