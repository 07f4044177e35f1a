"""The console and the reports in a real browser."""

import csv
import json
import re
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from backtest_support import AllOn, history_table, run, write_tables
from playwright.sync_api import expect, sync_playwright
from support import EXAMPLES, UCSIM
from test_console_parts import DRILL, prepare_here
from two_towns import two_towns

import ucsim
from ucsim.model.costs import full_load_cost
from ucsim.scenarios.builtin.cases import synthetic_case

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
MARKUP = '=1+1</script><img src=x onerror="document.title=1"><a href="x">G</a>'
PATIENCE_MS = 240_000

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="it needs Chromium on the PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def page(browser):
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    page, errors, urls = context.new_page(), [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: urls.append(request.url))
    yield page
    assert page.locator("main img, main svg a").count() == 0
    context.close()
    assert errors == []
    assert all(url.startswith(("http://127.0.0.1:", "file:", "data:")) for url in urls)


def with_markup(case):
    document = case.model_dump(exclude_defaults=True)
    units = {MARKUP if name == "G1" else name: unit for name, unit in document["thermal_generators"].items()}
    return document | {"name": MARKUP, "thermal_generators": units}


@pytest.fixture
def serve(tmp_path, console_cache):
    @contextmanager
    def running(case, drill, port=0):
        options = ["--port", str(port), "--drill", drill, "--data", tmp_path / "data", "--cache", console_cache]
        with subprocess.Popen([*UCSIM, "console", case, *options], stdout=subprocess.PIPE, text=True) as server:
            try:
                yield int(re.search(r"http://127\.0\.0\.1:(\d+)/", server.stdout.readline())[1])
            finally:
                server.kill()

    return running


def reach(page, period):
    expect(page.locator("#count")).to_contain_text(f"{period + 1} of", timeout=PATIENCE_MS)


def test_a_drill_to_its_debrief_through_a_killed_server(page, serve, saved):
    case = saved(with_markup(ucsim.load_case("ten-unit")))
    drill = saved({"name": MARKUP, "briefing": MARKUP, "hours": 8, "trips": [{"hour": 6, "hours": 1}]}, "drill.json")
    with serve(case, drill) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        page.get_by_role("button", name="Start the drill").click()
        reach(page, 0)
        expect(page.get_by_role("switch", name=MARKUP)).to_be_checked()
        page.get_by_role("switch", name="G10").click()
        expect(page.locator("#choice")).to_have_text("Start G10.")
        expect(page.locator("#verdict")).to_contain_text("more than the advice by the end")
        page.keyboard.press("p")
        expect(page.locator("#ahead tr")).to_have_count(6)
        page.get_by_role("button", name="Advance 1 h").click()
        reach(page, 1)
        for key in ("/", "G", "5", "ArrowDown", "Space"):
            page.keyboard.press(key)
        expect(page.locator("#choice")).to_have_text("Start G5.")
        page.keyboard.press("m")
        reach(page, 5)
        cost = page.locator("#cost").inner_text()
    with serve(case, drill, port):
        page.reload()
        for period in (5, 6, 7):
            reach(page, period)
            if period == 5:
                expect(page.locator("#cost")).to_have_text(cost)
            page.keyboard.press("a")
            page.keyboard.press("n")
        expect(page.locator("#scores td:first-child")).to_have_text(
            ["you", "dadp", "day-ahead", "hindsight"], timeout=PATIENCE_MS
        )
        expect(page.locator("#decisions")).to_contain_text("start G10")
        expect(page.locator("#race .scatterlayer .trace")).to_have_count(3)
        expect(page.locator("#heading")).to_contain_text(MARKUP)


def test_a_drill_with_orders_hydro_reserve_and_a_network(page, serve, saved, console_cache):
    document = json.dumps(two_towns().model_dump(exclude_defaults=True))
    for name in ("south", "tie", "lake"):
        document = document.replace(json.dumps(name), json.dumps(name + MARKUP))
    prepare_here(ucsim.load_case(saved(document)), DRILL, console_cache)
    with serve(saved(document), saved(DRILL.model_dump(), "drill.json")) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        page.get_by_role("button", name="Start the drill").click()
        reach(page, 0)
        expect(page.locator("#planned")).to_contain_text("outage")
        page.get_by_role("switch", name="peaker").click()
        expect(page.locator("#units")).to_contain_text("ordering: on in 2 h")
        lake = page.get_by_role("spinbutton", name="lake")
        lake.fill("-8")
        expect(page.locator("#choice")).to_have_text(f"Order peaker; pump to lake{MARKUP} at 8.00 MW.")
        lake.press("Enter")
        page.keyboard.press("n")
        reach(page, 1)
        page.reload()
        expect(lake).to_have_value("-8")
        expect(page.get_by_role("switch", name="peaker")).to_be_disabled()
        expect(page.locator("#units")).to_contain_text("ordered: on in 1 h")
        expect(page.locator("#reserve tr").nth(1).locator("td")).to_have_text(["required, MW", "120", "120"])
        expect(page.locator("#lines tr.warn")).to_contain_text("100%")
        expect(page.locator("#buses")).to_contain_text(MARKUP)
        for period in range(1, 6):
            reach(page, period)
            page.keyboard.press("a")
            expect(lake).to_have_value("")
            page.keyboard.press("n")
        expect(page.locator("#parts")).to_contain_text("MWh of reserve", timeout=PATIENCE_MS)


def test_the_unit_table_at_a_thousand_units(page, serve, saved):
    with serve("fleet1000", saved({"hours": 1}, "short.json")) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        page.get_by_role("button", name="Start the drill").click()
        reach(page, 0)
        assert 15 < page.locator("#units tr").count() < 60
        dearest = max(synthetic_case(1000).thermal_generators.items(), key=lambda entry: full_load_cost(entry[1]))[0]
        page.locator("#unit-scroll").evaluate("box => box.scrollTop = box.scrollHeight")
        page.get_by_role("switch", name=dearest, exact=True).click()
        expect(page.locator("#choice")).to_have_text(f"Start {dearest}.")


@pytest.mark.parametrize(
    ("command", "charts", "table"),
    [
        (["evaluate", "--hours", 12, "--episodes", 5, "--workers", 0], 7, "sample.csv"),
        (["plan", "--gap", 0.1], 4, "schedule.csv"),
    ],
    ids=["evaluate", "plan"],
)
def test_reports(page, cli, saved, tmp_path, command, charts, table):
    case, folder = saved(with_markup(ucsim.load_case("storage-outages", hours=12))), tmp_path / "run"
    assert cli(command[0], case, *command[1:], "--out", folder)[0] == 0
    page.goto((folder / "report.html").as_uri())
    expect(page.locator(".chart .cartesianlayer")).to_have_count(charts)
    expect(page.locator("h1")).to_contain_text(MARKUP)
    expect(page.locator(".ytick", has_text=MARKUP)).to_have_count(1)
    rows = list(csv.DictReader((folder / table).read_text("utf-8").splitlines()))
    assert rows[0]["name"] == f"'{MARKUP}"
    assert len(rows) == 12 * (10 + 2)


def test_the_report_of_a_backtest(page, tmp_path):
    table = history_table().rename(columns=lambda heading: heading.replace("wind", "wind <img src=x>"))
    ucsim.write_report(run(write_tables(tmp_path, table), 5, 2, {MARKUP: AllOn}), tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(".chart .cartesianlayer")).to_have_count(6)
    expect(page.locator(".headline")).to_contain_text(MARKUP)
    expect(page.locator(".legendtext", has_text=MARKUP)).to_have_count(4)
    expect(page.locator("p", has_text="Farms: wind <img src=x>")).to_have_count(1)


def test_the_plot_of_an_import(page, cli, tmp_path):
    assert (
        cli("import", EXAMPLES / "fleet.csv", "--load", EXAMPLES / "load.csv", "--out", tmp_path / "mine.json")[0] == 0
    )
    page.goto((tmp_path / "mine.fit.html").as_uri())
    expect(page.locator(".chart.js-plotly-plot")).to_have_count(2)
    expect(page.locator(".headline")).to_contain_text("of held-out hours")
