"""The console and the reports in a real browser."""

import csv
import json
from urllib.parse import urlsplit

import pytest
from backtest_support import AllOn, history_table, run, write_tables
from browser_support import MARKUP, PATIENCE_MS, chromium, needs_chromium, reach, served, watched_page
from console_support import prepare_here
from playwright.sync_api import expect
from support import EXAMPLES, certain, unit
from test_console_parts import DRILL
from two_towns import two_towns

import ucsim
from ucsim.formats.drill_file import read_drills
from ucsim.scenarios.loading import simulation_case

pytestmark = [needs_chromium, pytest.mark.usefixtures("quick_console")]


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser):
    with watched_page(browser) as watched:
        yield watched


def with_markup(case):
    document = case.model_dump(exclude_defaults=True)
    units = {MARKUP if name == "G1" else name: unit for name, unit in document["thermal_generators"].items()}
    return document | {"name": MARKUP, "thermal_generators": units}


@pytest.fixture
def serve(tmp_path, console_cache):
    def running(case, drill, port=0):
        return served(case, "--port", port, "--drill", drill, "--data", tmp_path / "data", "--cache", console_cache)

    return running


def test_a_drill_to_its_debrief_through_a_killed_server(page, serve, saved, console_cache):
    case = saved(with_markup(ucsim.load_case("ten-unit")))
    drill = saved({"name": MARKUP, "briefing": MARKUP, "hours": 8}, "drill.json")
    prepare_here(simulation_case(case), *read_drills(drill), console_cache)
    with serve(case, drill) as (address, _):
        page.goto(address)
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
    with serve(case, drill, urlsplit(address).port):
        page.reload()
        for period in (5, 6, 7):
            reach(page, period)
            if period == 5:
                expect(page.locator("#cost")).to_have_text(cost)
            page.keyboard.type("kan")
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
    with serve(saved(document), saved(DRILL.model_dump(), "drill.json")) as (address, _):
        page.goto(address)
        page.get_by_role("button", name="Start the drill").click()
        reach(page, 0)
        expect(page.locator("#planned")).to_contain_text("outage")
        page.get_by_role("switch", name="peaker").click()
        expect(page.locator("#units")).to_contain_text("ordering: on in 2 h")
        lake = page.get_by_role("spinbutton", name="lake")
        lake.press_sequentially("-8")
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
            page.keyboard.type("ka")
            expect(lake).to_have_value("")
            page.keyboard.press("n")
        expect(page.locator("#parts")).to_contain_text("MWh of reserve", timeout=PATIENCE_MS)


def test_the_unit_table_at_a_thousand_units(page, serve, saved, console_cache):
    """The units are alike but for the last, so that they train quickly."""
    units, dearest = {f"U{k}": unit(output=50) for k in range(999)} | {"dear": unit(price=900)}, "dear"
    case, drill = saved(certain([50_000], units).model_dump(exclude_defaults=True)), saved({"hours": 1}, "short.json")
    prepare_here(simulation_case(case), *read_drills(drill), console_cache)
    with serve(case, drill) as (address, _):
        page.goto(address)
        page.get_by_role("button", name="Start the drill").click()
        reach(page, 0)
        assert 15 < page.locator("#units tr").count() < 60
        page.locator("#unit-scroll").evaluate("box => box.scrollTop = box.scrollHeight")
        page.get_by_role("switch", name=dearest, exact=True).click()
        expect(page.locator("#choice")).to_have_text(f"Start {dearest}.")


@pytest.mark.parametrize(
    ("command", "charts", "table"),
    [
        (["evaluate", "--hours", 12, "--episodes", 5, "--workers", 0], 8, "sample.csv"),
        (["plan", "--gap", 0.1], 5, "schedule.csv"),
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
