"""The manual's examples run and show what it says, and what it links to or cites exists."""

import inspect
import json
import re
import shlex
import shutil
import textwrap
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pytest
from efforts import BRIEF, ROUGH, with_effort
from fastapi.testclient import TestClient
from support import EXAMPLES, eventually

import ucsim
from ucsim.cli.parser import build_parser
from ucsim.harness.backtesting.backtest import run_backtest
from ucsim.workers.pool import LocalPool

ROOT = EXAMPLES.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
TUTORIALS, FORMATS = DOCS / "tutorials", DOCS / "reference/formats.md"
SOURCE_FOLDERS = ("agents", "policies", "scenarios", "ucsim")
OUTSIDE_CLASSES = {"MultiBinary", "None"}
OF_OTHER_TOOLS = {DOCS / "reference/peers.md", DOCS / "reference/tables.md"}  # they cite others' headings and keys
FENCE = re.compile(r"(?:as `(\S+)`:\n\n)?^ *```(\w+)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    file: str
    """The name under which the page says to save it, if any."""
    kind: str
    text: str


def read(page):
    return page.read_text("utf-8")


def blocks(markdown, *kinds):
    found = [Block(file, kind, textwrap.dedent(text)) for file, kind, text in FENCE.findall(markdown)]
    return [block for block in found if not kinds or block.kind in kinds]


def section(page, title):
    return read(page).split(f"\n## {title}\n")[1].split("\n## ")[0]


def long_running_commands(page):
    lines = "".join(block.text for block in blocks(read(page), "console"))
    return [shlex.split(line, comments=True) for line in re.findall(r"^\$ (?:\w+=\w+ )?ucsim (.*)", lines, re.M)]


def code_spans(page):
    return re.findall(r"`([^`\n]+)`", FENCE.sub("", read(page)))


def page_name(page):
    return page.name


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Do what a page says, in an empty folder. Returns the names that its Python blocks define."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    for module in (
        "evaluation",
        "trained_policy",
        "backtesting.backtest",
    ):  # Ray has its own tests, and is slow to start
        monkeypatch.setattr(f"ucsim.harness.{module}.open_pool", lambda *_: nullcontext(LocalPool()))

    def run(page, effort=BRIEF):
        for job in ("evaluate", "train"):
            monkeypatch.setattr(ucsim, job, with_effort(getattr(ucsim, job), effort))
        monkeypatch.setattr(
            "ucsim.harness.backtesting.backtest.run_backtest",
            lambda request, *rest: run_backtest(replace(request, effort=effort), *rest),
        )
        names = {}
        for block in blocks(read(page)):
            if block.file:
                Path(block.file).write_text(block.text, "utf-8")
            elif block.kind == "python":
                exec(block.text, names)
            elif block.kind == "sh":
                for line in block.text.splitlines():
                    code, _, err = cli(*shlex.split(line)[1:], effort=effort)
                    assert code == 0, err
        for file in re.findall(r"open `(\S+\.(?:html|png))`", read(page)):
            assert Path(file).is_file()
        assert [name for name, found in names.items() if getattr(found, "failures", None)] == []
        return names

    return run


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(read(page), "sh", "python") and page.parent != TUTORIALS and page != FORMATS],
    ids=page_name,
)
def test_examples_run(page, follow, tmp_path, monkeypatch):  # `follow` asserts on each step
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    follow(page, ROUGH)


def test_the_policy_tutorial_finds_shortage_and_then_a_better_margin(follow):
    names = follow(TUTORIALS / "how-good-is-my-policy.md")
    dadp, mine = names["result"].policies.values()
    assert mine.split["shortage"] - dadp.split["shortage"] > 0.9 * (mine.mean - dadp.mean)
    gaps = {name: policy.gap for name, policy in names["tuned"].policies.items()}
    assert min(gaps, key=gaps.get) in ("20%", "25%")
    assert dadp.gap < 0.02 < min(gaps.values()) < mine.gap / 2


def test_the_advice_tutorial_finds_what_it_tells_of(follow, tmp_path, monkeypatch):
    page = TUTORIALS / "what-should-i-do-now.md"
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.setattr("ucsim.harness.advising.futures.affordable_periods", lambda _: 0)
    follow(page)
    first, later = (json.loads(read(file)) for file in sorted(Path("shift/given").iterdir()))
    start, again = (next(each for each in advice["orders"] if "Nord" in each["unit"]) for advice in (first, later))
    assert (start["deadline"], again["deadline"]) == ("2024-02-14T14:00", "2024-02-14T15:00")
    moves = [(each["deadline_was"], each["deadline"]) for each in later["changes"]["orders"] if "Nord" in each["unit"]]
    assert moves[0] == (start["deadline"], again["deadline"])
    assert 300 < start["wait"]["extra_cost"] < 700
    assert 1500 < again["wait"]["extra_cost"] < 6000
    assert (later["what_if"][0]["extra_cost"], later["what_if"][0]["any_shortage_chance"]) == pytest.approx(
        (1e5, 1), rel=0.1
    )
    assert blocks(read(page), "text")[0].text == read(EXAMPLES / "state.csv")


@pytest.mark.full
def test_the_battery_tutorial_finds_that_a_battery_saves(follow, cli, tmp_path):
    page = TUTORIALS / "what-is-a-battery-worth.md"
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    follow(page)
    code, out, err = cli(*long_running_commands(page)[0], "--hours", 24, "--episodes", 6, "--workers", 0, "--json")
    assert code == 0, err
    variants = json.loads(out)["variants"]
    assert variants["battery 100"]["difference"] < variants["battery 25"]["difference"] < 0
    assert blocks(read(page), "toml")[0].text == read(EXAMPLES / "battery.toml")


def test_the_agent_of_the_rl_tutorial_learns(follow):
    policies = follow(TUTORIALS / "train-an-rl-agent.md")["result"].policies
    assert policies["dadp"].gap < policies["round 30"].gap < 0.04 < policies["round 5"].gap


def advice_at(client, last_hour):
    """Play the first drill, taking the advice in every hour before this one."""
    attempt = "/api/attempts/" + client.post("/api/attempts", json={"case": 0, "drill": 0}).json()["id"]
    eventually(lambda: "board" in client.get(attempt).json())
    choice = {"period": 0, "request": "0" * len(ucsim.load_case("ours.json").units)}
    for hour in range(last_hour):
        choice["request"] = client.post(f"{attempt}/look", json=choice).json()["advice"]["request"]
        client.post(f"{attempt}/advance", json=choice).raise_for_status()
        choice["period"] = hour + 1
    return client.post(f"{attempt}/look", json=choice).json()["advice"]


def test_the_class_tutorial_reaches_the_advice_that_it_tells_of(follow, cli, monkeypatch, quick_console):
    page, advice = TUTORIALS / "run-a-class.md", {}
    follow(page)

    def serve(server, sockets):
        with TestClient(server.config.app, base_url="http://127.0.0.1") as client:
            advice.update(advice_at(client, 17))

    monkeypatch.setattr("uvicorn.Server.run", serve)
    code, _, err = cli(*long_running_commands(page)[0], "--port", 0, "--cache", "cache")
    assert code == 0, err
    assert "Peaker now: without it, a trip of North Coal" in advice["reason"]


def merged(document, addition):
    if not (isinstance(document, dict) and isinstance(addition, dict)):
        return addition
    return document | {key: merged(document.get(key), value) for key, value in addition.items()}


def cut_to(excerpt, document):
    """The document with only the excerpt's keys, and numbers that equal their rounded form."""
    if isinstance(excerpt, dict):
        return {key: cut_to(part, document[key]) for key, part in excerpt.items()}
    if isinstance(excerpt, list):
        return [cut_to(*pair) for pair in zip(excerpt, document, strict=True)]
    return pytest.approx(document, rel=1e-3) if isinstance(document, float) else document


def test_the_format_page_shows_what_is_written(follow):
    follow(FORMATS)
    attempt = next((ROOT / "tests/stored/attempts-1").glob("*/attempt.json"))
    for title, file in (
        ("Evaluation results", "run/results.json"),
        ("Backtest results", "days/results.json"),
        ("Run folder", "run/run.json"),
        ("Attempt", attempt),
    ):
        excerpt = json.loads(blocks(section(FORMATS, title), "json")[0].text)
        assert excerpt == cut_to(excerpt, json.loads(read(Path(file))))


def test_the_format_page_has_a_valid_example_of_each_part_of_a_case(saved):
    base, *additions = (json.loads(block.text) for block in blocks(section(FORMATS, "Case"), "json"))
    cases = [ucsim.load_case(saved(merged(base, addition))) for addition in [{}, *additions]]
    assert len({case.fingerprint() for case in cases}) == len(cases)
    shown = {key for document in (base, *additions) for key in document}
    assert set(ucsim.Case.model_fields) - shown <= set(code_spans(FORMATS))


def test_long_running_commands_parse():
    commands = [command for page in PAGES for command in long_running_commands(page)]
    assert all(build_parser().parse_args(command).command for command in commands)
    assert commands


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(file), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], anchor


def test_cited_paths_exist():
    folders = "|".join((*SOURCE_FOLDERS, "benchmarks", "docs", "examples", "tests"))
    spans = {span for page in PAGES for span in code_spans(page)}
    paths = {span for span in spans if re.fullmatch(rf"({folders})/[\w/.]*|\w+/[\w/]+\.py", span)}
    assert "ucsim/sim/physics/unit_rules.py" in paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_cited_classes_and_functions_exist():
    source = "".join(read(file) for folder in SOURCE_FOLDERS for file in (ROOT / folder).rglob("*.py"))
    defined = set(re.findall(r"^ *(?:class|def) (\w+)", source, re.MULTILINE))
    spans = [span for page in PAGES if page not in OF_OTHER_TOOLS for span in code_spans(page)]
    classes = {found[1] for span in spans if (found := re.fullmatch(r"(?:ucsim\.)?([A-Z][a-z]\w+)(\(.*\))?", span))}
    architecture = code_spans(DOCS / "explanation/architecture.md")
    functions = {found[1] for span in architecture if (found := re.fullmatch(r"(\w+)\(.*\)", span))}
    assert classes and functions
    assert (classes | functions) - defined - OUTSIDE_CLASSES == set()


def test_the_architecture_lists_every_package():
    packages = {f"{file.parent.relative_to(ROOT).as_posix()}/" for file in ROOT.glob("ucsim/*/__init__.py")}
    assert packages - set(code_spans(DOCS / "explanation/architecture.md")) == set()


def test_the_index_lists_every_page():
    linked = {DOCS / target for target in re.findall(r"\]\((\S+\.md)\)", read(DOCS / "index.md"))}
    assert linked == set(DOCS.glob("*/*.md"))


def test_the_drill_in_the_docs_is_the_example():
    assert blocks(read(DOCS / "how-to/training.md"), "json")[0].text == read(EXAMPLES / "drill.json")


def test_the_api_page_has_every_argument_and_attribute():
    spans = code_spans(DOCS / "reference/api.md")
    written = {
        found[1]: re.findall(r"\w+", found[2]) for span in spans if (found := re.fullmatch(r"(\w+)(\(.+\))", span))
    }
    for name in set(ucsim.__all__) - {"Case", "Policy", "Observation", "InputError", "NoSolutionError"}:
        assert written[name] == list(inspect.signature(getattr(ucsim, name)).parameters)
    assert set(inspect.signature(ucsim.Observation).parameters) <= set(spans)


def test_every_public_name_and_option_is_explained():
    summary = section(DOCS / "reference/api.md", "Summary")
    assert [name for name in ucsim.__all__ if f"`{name}" not in summary or not getattr(ucsim, name).__doc__] == []
    commands = build_parser()._subparsers._group_actions[0].choices
    assert [action.dest for command in commands.values() for action in command._actions if not action.help] == []
