"""The manual's examples run, and print what the manual says."""

import doctest
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import mpfp_symbolic
from mpfp_symbolic.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


COMMANDS = [
    command
    for page in PAGES
    for block in blocks(page, "sh")
    for command in re.findall(r"(?:^|&& )mpfp (.*)", block, re.MULTILINE)
]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "pycon")], ids=lambda page: page.name
)
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page.name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert attempted and not failed


def test_the_first_example_prints_what_its_comments_say(capsys):
    (code,) = blocks(PAGES[0], "python")
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^# (.*)", code, re.MULTILINE)


@pytest.mark.parametrize("command", COMMANDS)
def test_commands_succeed(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for part in command.split(" && mpfp "):
        assert main(shlex.split(part)) == 0
    assert capsys.readouterr().out or list(tmp_path.iterdir())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]


def test_every_public_name_is_in_the_manual():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert set(mpfp_symbolic.__all__) - words == set()


@pytest.mark.slow
def test_the_gallery_is_what_its_script_writes(tmp_path):
    """The script compares with the published digits. How many more are vouched for depends on the machine."""
    subprocess.run([sys.executable, ROOT / "benchmarks" / "gallery.py", tmp_path], check=True)
    new, old = (
        re.sub(r"\| Ours .*", "", (folder / "gallery.md").read_text("utf-8"))
        for folder in (tmp_path, ROOT / "docs")
    )
    assert new == old
