"""A drill and the instructor's flow on a phone, a tablet and a desktop, and by keyboard alone."""

import pytest
from browser_support import (
    MARKUP,
    PATIENCE_MS,
    assert_usable,
    chromium,
    needs_axe,
    needs_chromium,
    reach,
    served,
    watched_page,
)
from console_support import prepare_here
from playwright.sync_api import expect
from two_towns import two_towns

from ucsim.model.drill import Drill

pytestmark = [needs_chromium, pytest.mark.usefixtures("quick_console")]
CASE = two_towns(spread=10)
DRILL = Drill(name="Drill", hours=3, trips=[{"hour": 0, "hours": 1}], demand_changes=[{"hour": 1, "hours": 2, "mw": 9}])


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def addresses(saved, tmp_path, console_cache):
    """Of a console that offers the drill."""
    prepare_here(CASE, DRILL, console_cache)
    case, drill = saved(CASE.model_dump(exclude_defaults=True)), saved(DRILL.model_dump(), "drill.json")
    with served(case, "--drill", drill, "--port", 0, "--data", tmp_path / "data", "--cache", console_cache) as both:
        yield both


def write_the_drill(page):
    page.get_by_label("Name", exact=True).fill("Our own")
    page.get_by_label("Hours", exact=True).fill("3")
    for button, values in (("Add a demand event", ("1", "2", "9")), ("Add a trip", ("0", "1"))):
        page.get_by_role("button", name=button).click()
        for value in values:
            page.keyboard.type(value)
            page.keyboard.press("Tab")
    page.get_by_role("button", name="Preview").click()
    expect(page.locator("#remarks")).to_contain_text("Failing: ")
    page.get_by_role("button", name="Offer it to the class").click()
    expect(page.locator("#written")).to_contain_text("Our own")


@needs_axe
@pytest.mark.parametrize("width", [390, *(pytest.param(width, marks=pytest.mark.full) for width in (1024, 1440))])
def test_an_instructor_sets_a_drill_and_a_trainee_plays_it(browser, addresses, width):
    with watched_page(browser, width) as instructor, watched_page(browser, width) as page:
        instructor.goto(addresses[1])
        write_the_drill(instructor)
        page.goto(addresses[0])
        page.get_by_label("Your name").fill(MARKUP)
        page.get_by_role("radio", name="Our own").check()
        assert_usable(page)
        page.get_by_role("button", name="Start the drill").click()
        reach(page, 0)
        page.locator("#units td", has_text="peaker").click()
        expect(page.locator("#facts")).to_contain_text("notice2 h")
        page.get_by_role("button", name="Advance 4 h").click()
        reach(page, 1)
        expect(page.locator("#alarm")).to_contain_text("failed")
        expect(page.get_by_role("button", name="Advance 1 h")).to_be_disabled()
        assert_usable(page)
        expect(instructor.locator("#class")).to_contain_text("1 of 3")
        for period in (1, 2):
            reach(page, period)
            if page.locator("#alarm").is_visible():
                page.get_by_role("button", name="Acknowledge").click()
            page.get_by_role("button", name="Advance 1 h").click()
        expect(page.locator("#hours tr")).to_have_count(3, timeout=PATIENCE_MS)
        assert_usable(page)
        expect(instructor.locator("#class td").nth(7)).to_have_text(page.locator("#scores td").nth(1).inner_text())
        expect(instructor.locator("#class td").first).to_have_text(MARKUP)
        assert_usable(instructor)
        with instructor.expect_download() as export:
            instructor.get_by_role("link", name="Export as CSV").click()
        assert "\"'=1+1" in export.value.path().read_text("utf-8")
        instructor.goto(instructor.get_by_role("link", name="See the debrief").evaluate("link => link.href"))
        expect(instructor.locator("#debrief-headline")).to_have_text(page.locator("#debrief-headline").inner_text())


def tab_to(page, target):
    passed = []
    while not target.evaluate("element => element === document.activeElement"):
        page.keyboard.press("Tab")
        passed.append(page.evaluate("document.activeElement.id || document.activeElement.tagName"))
        assert len(passed) < 40, str(passed)


def test_a_drill_and_its_replay_by_keyboard_alone(browser, addresses):
    with watched_page(browser) as page:
        page.goto(addresses[0])
        expect(page.locator("#lobby")).to_be_focused()
        tab_to(page, page.get_by_role("button", name="Start the drill"))
        page.keyboard.press("Enter")
        reach(page, 0)
        page.keyboard.type("/nm")
        expect(page.locator("#search")).to_have_value("nm")
        page.keyboard.press("Tab")
        page.keyboard.press("n")
        expect(page.locator("#show")).to_have_value("off")
        tab_to(page, page.locator("#reserve-card"))
        page.keyboard.press("n")
        reach(page, 1)
        page.reload()
        expect(page.locator("#acknowledge")).to_be_focused()
        page.keyboard.type("nm")
        page.keyboard.press("Enter")
        page.reload()
        reach(page, 1)  # so neither the filters nor the alarm let a key through
        expect(page.locator("#alarm")).to_be_hidden()
        page.keyboard.press("n")
        reach(page, 2)
        page.keyboard.type("kn")
        expect(page.locator("#hours tr")).to_have_count(3, timeout=PATIENCE_MS)
        tab_to(page, page.locator("#hours").get_by_role("button", name="Replay from 01:00"))
        page.keyboard.press("Enter")
        reach(page, 1)
        expect(page.locator("#heading")).to_contain_text("replay")
