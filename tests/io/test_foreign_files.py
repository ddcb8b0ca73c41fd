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


@pytest.mark.parametrize(
    ("suffix", "name"), [("dot", "DOT"), ("prism", "PRISM"), ("mmd", "Mermaid"), ("svg", "SVG")]
)
def test_our_own_exports_are_named_under_any_extension(suffix, name):
    (mrt.draw if suffix in ("dot", "svg") else mrt.save)(PAIR, f"m.{suffix}")
    text = Path(f"m.{suffix}").read_text(encoding="utf-8")
    for file in (f"m.{suffix}", "m.toml", "m.json", "m.graphml", "m"):
        with pytest.raises(mrt.ModelError, match=f"{name}.*does not read.*TOML"):
            load(text, file)


@pytest.mark.parametrize(
    ("text", "file", "name"),
    [
        ('<?xml version="1.0"?>\n<mxfile host="x"><diagram/></mxfile>', "m.xml", "draw.io"),
        ("<net><place/></net>", "m.xml", "XML other than GraphML"),
        ("/* pump */\nstrict digraph pump\n{ a -> b }", "m.txt", "DOT"),
        ("```mermaid\nstateDiagram-v2\n a --> b\n```", "m.md", "Mermaid"),
        ("formula busy = s=1;\nctmc", "m.sm", "PRISM"),
        ("format: 1\nstates:\n  - a", "m.toml", "YAML"),
        ("import mrt\n", "m.txt", "Python"),
        ("\n", "m.graphml", "is empty"),
    ],
)
def test_other_formats_are_named(text, file, name):
    with pytest.raises(mrt.ModelError, match=name):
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
