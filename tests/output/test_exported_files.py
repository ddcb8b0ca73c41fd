"""Tables, LaTeX, pictures and exports lose nothing."""

import csv
import json
import os
import re
import shutil
import subprocess
import textwrap
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from helpers import close, graph, rate

import mrt
from mrt.output.diagrams.lettering import Line, dot_label
from mrt.output.diagrams.rendering import rendered
from mrt.output.document import Paragraph
from mrt.output.latex import latex_document
from mrt.output.latex_signs import MATH_SIGNS, escape

GRID = pd.DataFrame({"a": [1, 1, 2], "b": ["x", "y", "x"], "mtsf": [10.5, 20.5, 30.5]})


@pytest.mark.parametrize(
    ("table", "rows"),
    [
        (GRID.set_index(["a", "b"]), ["a|b|mtsf", "1|x|10.5", "1|y|20.5", "2|x|30.5"]),
        (GRID.set_index(["a", "b"]).rename_axis([None, None])[:1], ["||mtsf", "1|x|10.5"]),
        (GRID.set_index(["a", "b"])["mtsf"][:1], ["a|b|mtsf", "1|x|10.5"]),
        (GRID.set_index("a", drop=False)[:1], ["a|a|b|mtsf", "1|1|x|10.5"]),
        (GRID.pivot(index="a", columns="b"), ["a|mtsf, b=x|mtsf, b=y", "1|10.5|20.5", "2|30.5|"]),
        (GRID.pivot(index="a", columns="b", values="mtsf")[:1], ["a|b=x|b=y", "1|10.5|20.5"]),
        (GRID[["mtsf"]].agg(["min"]), ["|mtsf", "min|10.5"]),
        (pd.DataFrame({"mtsf": [1.5]}, index=[300]), ["|mtsf", "300|1.5"]),
        (GRID[["mtsf"]][::-1], ["mtsf", "30.5", "20.5", "10.5"]),
    ],
)
def test_a_table_keeps_its_labels(table, rows):
    rows = [row.split("|") for row in rows]
    for suffix in ("csv", "md", "tex"):
        mrt.save_table(table, f"t.{suffix}")
    assert list(csv.reader(Path("t.csv").read_text().splitlines())) == rows
    markdown, latex = Path("t.md").read_text(), Path("t.tex").read_text().replace("$", "")
    assert all(f"| {' | '.join(row)} |" in markdown for row in rows)
    assert all(" & ".join(row) + r" \\" in latex for row in rows)


def test_the_row_numbers_of_a_filtered_sweep_are_left_out():
    mrt.save_table(mrt.sweep("cold-standby", {"lambda": [0.01, 0.02]})[1:], "t.csv")
    assert Path("t.csv").read_text().startswith("lambda,")


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("≠", r"\ensuremath{\neq}"),
        ("=\u0338", r"\ensuremath{\neq}"),
        ("≰", r"\ensuremath{\not \le}"),
        ("1⅓", r"1\ensuremath{\frac{1}{3}}"),
        ("10⁴", r"10\ensuremath{{}^{4}}"),
        ("λ\u0302", r"\ensuremath{\hat{\lambda}}"),
        ("⑫", "{[}U+246B{]}"),
        ("f'' é", "f'{}' é"),
    ],
)
def test_a_sign_keeps_its_meaning_in_latex(text, latex):
    assert escape(text) == latex


def test_words_after_a_number_stay_words():
    mrt.save_table(pd.DataFrame({"edge": ["1 to inferior stage2"]}), "t.tex")
    assert "1 to inferior stage2" in Path("t.tex").read_text()


@pytest.mark.parametrize("engine", ["pdflatex", "xelatex"])
def test_every_sign_compiles_and_none_is_left_out(engine):
    if not shutil.which(engine):
        pytest.skip(f"{engine} is not installed")
    signs = [*MATH_SIGNS, *map(chr, [*range(0xA0, 0x480), *range(0x2000, 0x2300)]), "日"]
    text = latex_document("Signs", [Paragraph(" ".join(signs))], {})
    Path("d.tex").write_text(text, encoding="utf-8")
    run = subprocess.run([engine, "-interaction=nonstopmode", "d.tex"], capture_output=True)
    assert run.returncode == 0, run.stdout[-1500:]
    assert b"Missing character" not in Path("d.log").read_bytes()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_a_lone_table_and_picture_compile_in_a_bare_document():
    signs = "".join(map(chr, [*range(0xA1, 0x180), *range(0x2010, 0x2031)])) + "日я€"
    mrt.save_table(pd.DataFrame({"name": textwrap.wrap(signs, 30)}), "t.tex")
    mrt.draw(graph(("część", "«я»", rate(1))), "d.tikz")
    Path("d.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,tikz}\begin{document}"
        r"\input{t.tex}\resizebox{5cm}{!}{\input{d.tikz}}\end{document}"
    )
    run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "d.tex"], capture_output=True)
    assert run.returncode == 0, run.stdout[-1500:]
    assert b"Missing character" not in Path("d.log").read_bytes()


def test_indices_in_pictures_need_no_markup_of_the_renderer():
    label = dot_label([Line("F_{ur} x^{2}", 10)], in_cells=True)
    drawn = json.loads(rendered(f"digraph {{ a [label={label}] }}", "json"))["objects"][0]
    sizes = [step["size"] for step in drawn["_ldraw_"] if step["op"] == "F"]
    heights = [step["pt"][1] for step in drawn["_ldraw_"] if step["op"] == "T"]
    assert not re.search("<SU[BP]>", label)
    assert sizes == [10, 8, 10, 8]
    assert heights[1] < heights[0] == heights[2] < heights[3]


def test_letters_are_drawn_with_no_system_fonts(monkeypatch):
    Path("none.conf").write_text("<fontconfig/>")
    monkeypatch.setenv("FONTCONFIG_FILE", os.path.abspath("none.conf"))
    before = dict(os.environ)
    diagram = mrt.draw(graph(("λ", "b", rate(1))))
    assert b"DejaVuSans" in diagram.render("pdf")
    assert dict(os.environ) == before


def test_mermaid_gives_each_self_loop_a_path_of_its_own():
    mrt.save(graph(("a", "a", rate(2)), ("a", "a", rate(3))), "m.mmd")
    loops = re.findall(r'n0 --- (\w+)\["(\d)"\]\S* --> n0', Path("m.mmd").read_text("utf-8"))
    assert sorted(dict(loops).values()) == ["2", "3"]


@pytest.mark.filterwarnings("error::mrt.ModelWarning")
def test_mermaid_s_limits_are_told():
    def ring(size, label=""):
        G = nx.cycle_graph(size, nx.DiGraph)
        nx.set_edge_attributes(G, rate(1), "dist")
        G.nodes[0]["label"] = label
        return G

    mrt.save(ring(499), "m.mmd")
    for G in (ring(500), ring(2, "x" * 50_000)):
        with pytest.warns(mrt.ModelWarning, match="maxEdges and maxTextSize"):
            mrt.save(G, "m.mmd")


def test_reserved_words_as_rewards_in_prism():
    words = ["ctmdp", "invariant", "endinvariant", "player", "exactlyOneOf", "of", "Rminmax", "a b"]
    amounts = {name: i for i, name in enumerate([*words, "a_b", "reward_of", "repairs"], 1)}
    G = graph(("a", "a", rate(1)))
    G.nodes["a"]["rewards"] = amounts
    mrt.save(G, "m.prism")
    names = re.findall(r'rewards "(\w+)"', Path("m.prism").read_text())[2:]
    assert not set(names) & set(words)
    assert names[-3:] == ["a_b", "reward_of", "repairs"]
    stormpy = pytest.importorskip("stormpy")
    program = stormpy.parse_prism_program("m.prism", prism_compatibility=True)
    asked = stormpy.parse_properties(";".join(f'R{{"{name}"}}=? [S]' for name in names), program)
    chain = stormpy.build_model(program, asked)
    found = [stormpy.model_checking(chain, one)[0].value for one in asked]
    assert found == close(list(amounts.values()), 1e-5)
