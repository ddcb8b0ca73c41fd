"""Files of other formats, and models pasted from Markdown."""

from pathlib import Path

import pytest
from helpers import close, graph, rate

import mrt

PAIR = graph(("a", "b", rate(0.25)), ("b", "a", rate(1)), down=["b"])
TOML = 'format = 1\ntransitions = [{ from = "a", to = "b", dist = "exponential(rate=1)" }]\n'


def load(text, name="m.toml"):
    Path(name).write_text(text, encoding="utf-8")
    return mrt.load(name)


@pytest.mark.parametrize("suffix", ["dot", "prism", "mmd", "svg"])
def test_our_own_exports_are_refused_under_any_extension(suffix):
    (mrt.draw if suffix in ("dot", "svg") else mrt.save)(PAIR, f"m.{suffix}")
    text = Path(f"m.{suffix}").read_text(encoding="utf-8")
    for file, message in (
        (f"m.{suffix}", "does not read.*TOML"),
        ("m", "does not read.*TOML"),
        ("m.toml", "line 1|line 2|line 3"),
        ("m.json", "not valid JSON"),
        ("m.graphml", "not valid GraphML|holds 0 graphs"),
    ):
        with pytest.raises(mrt.ModelError, match=message):
            load(text, file)


@pytest.mark.parametrize(
    ("text", "file", "message"),
    [
        ("<net><place/></net>", "m.xml", "does not read.*GraphML"),
        ("```mermaid\nstateDiagram-v2\n a --> b\n```", "m.md", "does not read"),
        ("import mrt\n", "m.txt", r"Python in a \.py file"),
        (TOML.replace("format = 1", ""), "m.model", "has the line format = 1"),
        ("\n", "m.graphml", "is empty"),
    ],
)
def test_another_format_is_refused_with_those_that_are_read(text, file, message):
    with pytest.raises(mrt.ModelError, match=message):
        load(text, file)


def test_a_model_may_have_any_extension():
    assert list(load(TOML, "m.dot")) == ["a", "b"]
    with pytest.raises(mrt.ModelError, match="line 3"):
        load(TOML + "[states", "m.sm")


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml"])
@pytest.mark.parametrize(
    "page",
    [
        "```{0}\n{1}```",
        "\n~~~\n{1}~~~\n",
        "```{0}\n{1}",
        "{1}```\n",
        "Here it is:\n\n```{0}\n{1}```\n\nRun it:\n```console\n$ mrt analyze m\n```\n",
    ],
)
def test_a_fenced_model_reads(suffix, page):
    mrt.save(PAIR, f"m.{suffix}")
    text = page.format(suffix, Path(f"m.{suffix}").read_text(encoding="utf-8"))
    for file in (f"m.{suffix}", "m.md"):
        assert mrt.analyze(load(text, file)).availability == close(0.8)


def test_a_fence_in_a_description_is_text():
    text = TOML + 'description = """\n```\nx = 1\n```\n"""\n'
    for page in (text, f"```toml\n{text}```"):
        assert load(page).graph["description"] == "```\nx = 1\n```\n"


@pytest.mark.parametrize(
    ("page", "message"),
    [
        (f"```toml\n{TOML}```\n[states]\nb = {{ up = false }}", "line 5.*outside"),
        (f"```toml\n{TOML}```\n```toml\n{TOML}```", "lines 1 and 5"),
        (f"Prose.\n```toml\n{TOML}[states\n```", "line 5"),
    ],
)
def test_no_part_of_a_fenced_model_is_dropped(page, message):
    with pytest.raises(mrt.ModelError, match=message):
        load(page)
