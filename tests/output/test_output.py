"""Diagrams, tables and reports; in all of them users' text stays text."""

import csv
import html
import importlib.util
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import pytest
from helpers import ROOT, graph, lattice, model, rate

import mrt
from mrt.analysis.display import estimate_text

ODD = [
    "S:up",
    "a\\",
    'say "up"',
    "<O> <Fr>",
    "node",
    "λμ",
    (1, "a"),
    r"\N \n &amp; [x] {|}",
    "<script>alert(1)</script>",
    "50% a_b $x$ #~^",
    "Жук",
]


def odd_model():
    G = nx.DiGraph(name="<script>&_%\\", parameters={"é_1": 2}, description="\\input{x} <b>")
    nx.add_cycle(G, ODD[4:], dist="exponential(rate=é_1)")
    G.nodes[ODD[-1]].update(up=False, label="<i>&", rewards={"=cmd|<b>_%$\\": 1})
    G.edges[ODD[4], ODD[5]].update(clock="a_b & <c>%}", dist=mrt.Weibull(shape=2, scale=1))
    return G


def drawn_text(diagram):
    lines = ElementTree.fromstring(diagram.svg).iterfind(".//{*}text")
    return [piece for line in lines for piece in line.itertext()]


def test_any_state_name_is_drawn_as_typed():
    G = nx.DiGraph()
    nx.add_cycle(G, ODD, dist=rate(1))
    assert set(map(str, ODD)) <= set(drawn_text(mrt.draw(G)))


def test_the_conventions_of_the_field():
    dot = mrt.draw(model("temperature-standby")).dot
    lines = {
        state: next(line for line in dot.splitlines() if f"<B>{state}</B>" in line)
        for state in ("S0", "S1", "S3")
    }
    assert [("○" in line, "●" in line, "shape=box" in line) for line in lines.values()] == [
        (True, False, False),
        (False, True, False),
        (False, False, True),
    ]
    assert "life1 [1-p]" in html.unescape(dot)
    embedded = mrt.draw(mrt.analyze(model("series-standby")).embedded_chain)
    assert any("0.009434 via S3" in text for text in drawn_text(embedded))


@pytest.mark.parametrize(
    ("suffix", "mark"),
    [("svg", b"<?xml"), ("png", b"\x89PNG"), ("pdf", b"%PDF"), ("dot", b"digraph")],
)
def test_every_format_without_a_system_graphviz(suffix, mark, monkeypatch):
    monkeypatch.setenv("PATH", "")
    mrt.draw(model("cold-standby"), f"d.{suffix}")
    assert Path(f"d.{suffix}").read_bytes().startswith(mark)


def test_a_graph_too_large_to_read_offers_a_neighbourhood():
    G, _ = lattice((20, 20), 0.5)
    with pytest.raises(mrt.AnalysisError, match=r"too large.*around"):
        mrt.draw(G)
    assert mrt.draw(G, around=(5, 5)).dot.count("<B>") == 5


def test_the_gallery_is_not_stale():
    spec = importlib.util.spec_from_file_location("make", ROOT / "diagrams/make.py")
    make = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(make)
    diagrams = make.diagrams()
    stored = {
        path.stem: path.read_text(encoding="utf-8") for path in (ROOT / "diagrams").glob("*.dot")
    }
    assert stored == {name: diagram.dot for name, diagram in diagrams.items()}, (
        "run python diagrams/make.py"
    )
    assert {path.stem for path in (ROOT / "diagrams").glob("*.svg")} == stored.keys()
    assert (ROOT / "docs/catalog.md").read_text(encoding="utf-8") == make.gallery()


def test_mermaid_has_no_markup_from_names():
    mrt.save(odd_model(), "m.mmd")
    text = Path("m.mmd").read_text(encoding="utf-8")
    labels = re.findall(r'"([^"]*)"', text)
    assert not any(re.search(r"[<>|%`\[\]{}\\&$]", label.replace("<br/>", "")) for label in labels)
    assert "● <script>alert(1)</script>" in [
        re.sub(r"#(\d+);", lambda m: chr(int(m[1])), label) for label in labels
    ]


def test_tables_in_three_formats():
    table = mrt.sweep(odd_model(), {"é_1": [-1, 2]})
    for suffix in ("csv", "md", "tex"):
        mrt.save_table(table, f"t.{suffix}")
    header, bad, good = csv.reader(Path("t.csv").read_text(encoding="utf-8-sig").splitlines())
    assert "'=cmd|<b>_%$\\" in header
    assert (bad[0], float(good[1])) == ("-1", table["mtsf"][1])
    assert r"=cmd\|\<b\>\_%\$\\" in Path("t.md").read_text(encoding="utf-8")
    assert r"\textless{}b\textgreater{}\_\%\$\textbackslash{}" in Path("t.tex").read_text(
        encoding="utf-8"
    )


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


def test_an_html_report_is_whole_and_self_contained():
    mrt.report("series-standby", "r.html", sweeps={"CR": [10, 60]})
    page = Page("r.html")
    sections = [
        "Model",
        "States",
        "Measures",
        "Embedded chain",
        "Closed forms",
        "Over time",
        "Sensitivity",
        "Sweeps",
        "Published values",
    ]
    assert {*sections, "816.1765", "28.64"} <= set(page.text)
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert {"math", "mfrac", "msub"} <= page.tags


def test_names_stay_text_in_html():
    mrt.report(odd_model(), "r.html")
    page = Page("r.html")
    assert not page.tags & {"script", "b", "i", "c"}
    assert {"<script>&_%\\", "<script>alert(1)</script>", "<i>&"} <= set(page.text)


def test_a_latex_report_with_odd_names_compiles():
    mrt.report(odd_model(), "odd report.tex")
    assert r"\textbackslash{}input\{x\}" in Path("odd report.tex").read_text(encoding="utf-8")
    assert len(list(Path().glob("odd-report-*-figures/diagram.pdf"))) == 1
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "odd report.tex"],
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert run.returncode == 0, run.stdout[-1500:]


def test_a_report_says_what_a_model_does_not_have():
    mrt.report(graph(("a", "a", rate(1))), "r.html")
    assert "∞" in Page("r.html").text


@pytest.mark.parametrize(
    ("value", "margin", "text"),
    [
        (94238.4, 9.2, "94238 ± 9"),
        (996.561, 0.021, "996.56 ± 0.02"),
        (0.996288, 0.00017, "0.99629 ± 0.00017"),
        (-51234.0, 820.0, "-51200 ± 800"),
        (3.21e-12, 4e-13, "3.2e-12 ± 4e-13"),
        (0.5, 0.0, "0.5"),
    ],
)
def test_an_estimate_shows_the_digits_that_its_own_interval_supports(value, margin, text):
    assert estimate_text(value, value - margin, value + margin) == text


def test_a_plot_says_when_a_sweep_was_simulated():
    table = mrt.sweep("cold-standby", {"lambda": [0.01, 0.02]})
    assert mrt.plot(table, measures="mtsf").axes[0].get_ylabel() == "MTSF"
    table.loc[1, "method"] = "simulation"
    assert mrt.plot(table, measures="mtsf").axes[0].get_ylabel() == "MTSF (simulated)"


def test_the_layout_begins_at_the_start_state():
    G = nx.DiGraph(initial="first")
    G.add_edge("last", "first", dist=rate(1))
    G.add_edge("first", "last", dist=rate(1))
    mrt.draw(G, "order.dot")
    text = Path("order.dot").read_text("utf-8")
    assert text.index("first") < text.index("last")
