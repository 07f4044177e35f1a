"""Fixtures and checks for pages in a real browser."""

import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from support import UCSIM

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
AXE = Path(sys.prefix, "axe/axe.min.js")
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
MARKUP = '=1+1</script><img src=x onerror="document.title=1"><a href="x">G</a>'
PATIENCE_MS = 240_000
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="it needs Chromium on the PATH")
needs_axe = pytest.mark.skipif(not AXE.exists(), reason="it needs `make axe`")


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@contextmanager
def watched_page(browser, width=1366, height=768):
    """A page in a browser of its own. It must log no error, fetch nothing from outside, and show no text as markup."""
    context = browser.new_context(viewport={"width": width, "height": height})
    page, errors, urls = context.new_page(), [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: urls.append(request.url))
    yield page
    assert page.locator("main img, main svg a").count() == 0
    context.close()
    assert errors == []
    assert all(url.startswith(("http://127.0.0.1:", "file:", "data:")) for url in urls)


@contextmanager
def served(*arguments):
    """Run `ucsim console`, and give the trainees' address and the instructor's."""
    with subprocess.Popen([*UCSIM, "console", *map(str, arguments)], stdout=subprocess.PIPE, text=True) as server:
        try:
            yield [re.search(r"http://\S+", server.stdout.readline())[0] for _ in range(2)]
        finally:
            server.kill()


def reach(page, period):
    expect(page.locator("#count")).to_contain_text(f"{period + 1} of", timeout=PATIENCE_MS)


def assert_usable(page):
    """Nothing sticks out of the window or of its tile, and axe-core finds nothing serious."""
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    spilling = "all => all.filter(each => each.scrollWidth > each.clientWidth + 1).map(each => each.textContent)"
    assert page.locator(".tile, .bar, .filters, .facts, .alarm, #unit-scroll").evaluate_all(spilling) == []
    page.evaluate(f"if (!window.axe) {{ {AXE.read_text('utf-8')} }}")
    found = page.evaluate("axe.run({resultTypes: ['violations']}).then(results => results.violations)")
    serious = [each for each in found if each["impact"] in ("serious", "critical")]
    assert [(each["id"], [node["html"] for node in each["nodes"]]) for each in serious] == []
