"""The examples in the docs run, and their links lead somewhere."""

import re
import shlex
import shutil
import textwrap
from contextlib import nullcontext

import pytest
from support import EXAMPLES

import ucsim
from ucsim.cli.parser import build_parser
from ucsim.workers.pool import LocalPool

ROOT = EXAMPLES.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, *kinds):
    found = re.findall(r"^ *```(\w+)\n(.*?)^ *```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [(kind, textwrap.dedent(text)) for kind, text in found if kind in kinds]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh", "python")], ids=lambda page: page.name)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for module in ("evaluation", "trained_policy"):  # Ray has its own tests, and is slow to start
        monkeypatch.setattr(f"ucsim.harness.{module}.open_pool", lambda *_: nullcontext(LocalPool()))
    names = {}
    for kind, text in blocks(page, "sh", "python"):
        if kind == "python":
            exec(text, names)
        for line in text.splitlines() if kind == "sh" else ():
            code, _, err = cli(*shlex.split(line)[1:])
            assert code == 0, err
    for report in re.findall(r"open `(\S+\.html)`", page.read_text("utf-8")):
        assert (tmp_path / report).is_file()


def test_long_running_commands_parse():
    lines = [line for page in PAGES for _, text in blocks(page, "console") for line in text.splitlines()]
    commands = [found[1] for line in lines if (found := re.match(r"\$ (?:\w+=\w+ )?ucsim (.*)", line))]
    assert all(build_parser().parse_args(shlex.split(command, comments=True)).command for command in commands)
    assert commands


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings], anchor


def test_the_drill_in_the_docs_is_the_example():
    assert blocks(ROOT / "docs/how-to/training.md", "json")[0][1] == (EXAMPLES / "drill.json").read_text()


def test_every_public_name_and_option_is_explained():
    reference = (ROOT / "docs/reference/commands.md").read_text("utf-8")
    assert [name for name in ucsim.__all__ if f"`{name}" not in reference or not getattr(ucsim, name).__doc__] == []
    commands = build_parser()._subparsers._group_actions[0].choices
    assert [action.dest for command in commands.values() for action in command._actions if not action.help] == []
