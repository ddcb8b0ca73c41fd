"""Runs every example in the README and the manual.

On each page, in order: a block whose first line is `# file: NAME` is saved; `python` is run;
`pycon` is a doctest; and in `console`, each `$ mrt` command must succeed and print the lines shown.
"""

import doctest
import re
import shlex
from pathlib import Path

import pytest
from helpers import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def words(text):
    return " ".join(text.split())


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:\s]*)(?:#([^)]+))?\)", prose(page)):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, command, monkeypatch):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if file := re.match(r"# file: (\S+)", code):
            Path(file[1]).parent.mkdir(exist_ok=True)
            Path(file[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            runner = doctest.DocTestRunner(
                optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            )
            assert not runner.run(test, clear_globs=False).failed
            names = test.globs
        elif language == "console":
            for line, shown in re.findall(r"^\$ (.*)\n((?:[^$\n].*\n|\n)*)", code, re.MULTILINE):
                if line.startswith("export "):
                    monkeypatch.setenv(*shlex.split(line)[1].split("="))
                    continue
                run = command(line.removeprefix("mrt "))
                assert run.status == 2 * shown.startswith("Error"), run.err
                for expected in shown.replace("...", "\n").splitlines():
                    assert words(expected) in words(run.out + run.err), line
