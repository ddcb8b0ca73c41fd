"""Diagrams for a paper: markup, notation, shapes, pins, legends, clear arrows and TikZ."""

import itertools
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from helpers import graph

import mrt
from mrt.laws.formulas import parse_expression
from mrt.output.diagrams.courses import Course
from mrt.output.diagrams.lettering import wrapped
from mrt.output.diagrams.outlines import outlines_of
from mrt.output.diagrams.placing import _by_graphviz
from mrt.output.diagrams.rates import typeset
from mrt.output.diagrams.sheet import BARE

RATE = "exponential(rate=1)"
FORMATS = ("toml", "json", "graphml")


def wear():
    G = nx.MultiDiGraph(parameters={"lambda1": 0.1, "p": 0.5, "cost": 3})
    G.graph["glossary"] = {"lambda1": "rate of wear", "cost": "of a visit", "F_{ur}": "in repair"}
    G.add_node("S0", position=(0, 0))
    G.add_node("S1", position=[2, 0.5], degraded=True)
    G.add_node("S2", up=False, label="F_{ur}")
    G.add_edge("S0", "S1", dist="exponential(rate=lambda1)")
    G.add_edge("S1", "S2", dist=RATE, label="λ^{d}")
    for target, chance in (("S0", "p"), ("S2", "1-p")):
        G.add_edge("S2", target, clock="repair", dist="weibull(shape=2, scale=1)", prob=chance)
    return G


def texts(diagram):
    return [line.text for box in diagram._sheet.boxes for line in box.lines]


def centres(diagram):
    return {
        box.lines[0].text: complex(*box.corner) + complex(*box.size) / 2
        for box in diagram._sheet.boxes
    }


def test_the_papers_notation_and_labels_of_one_s_own():
    assert {"λ1", "λ^{d}", "repair [1-p]"} <= set(texts(mrt.draw(wear())))
    shown = set(texts(mrt.draw(wear(), notation="papers")))
    assert {"S_{0}", "λ_{1}", "λ^{d}", "p·g(t)", "(1−p)·g(t)", "g(t): repair"} <= shown
    assert "g<SUB>3</SUB>(t): treatment" in mrt.draw("server-failure", notation="papers").dot


def test_legends():
    full = texts(mrt.draw(wear(), legend="glossary"))
    assert full[-2:] == ["λ1: rate of wear", "F_{ur}: in repair"]
    assert "hexagon: degraded" in mrt.draw(wear()).dot
    assert "ellipse: up" not in mrt.draw(wear(), legend="none").dot
    mrt.draw("three-pipes", legend="glossary")
    with pytest.raises(mrt.MrtError, match="legend: True is not known; choose one of 'key'"):
        mrt.draw(wear(), legend=True)


def test_svg_text_is_centred_in_any_font():
    svg = ElementTree.fromstring(mrt.draw("pumping-station").svg)
    (block,) = (own for own in svg.iterfind(".//{*}a") if "3 × pump" in own.itertext())
    across = [float(point.split(",")[0]) for point in block[0].get("points").split()]
    for line in block[1:]:
        assert line.get("text-anchor") == "middle"
        assert float(line.get("x")) == pytest.approx((min(across) + max(across)) / 2, abs=0.01)


def test_markup_in_svg_and_mermaid():
    svg = ElementTree.fromstring(mrt.draw(wear()).svg)
    drops = {span.text: float(span.get("dy")) for span in svg.iterfind(".//{*}tspan")}
    assert drops["d"] < drops["F"] < drops["ur"]
    mrt.save(wear(), "m.mmd")
    text = Path("m.mmd").read_text("utf-8")
    assert all(part in text for part in ("F<sub>ur</sub>", "λ<sup>d</sup>", "n1{{"))
    assert wrapped("F_{a b c} G_{d}", 6) == ["F_{a b c}", "G_{d}"]


def test_pins_keep_their_proportions_and_the_rest_find_room():
    at = centres(mrt.draw(wear()))
    apart = at["S1"] - at["S0"]
    assert apart.imag == pytest.approx(-apart.real / 4)
    assert min(abs(at["S2"] - at[other]) for other in ("S0", "S1")) > 80


def test_pins_that_coincide_are_not_used():
    G = wear()
    G.nodes["S1"]["position"] = (0, 0)
    with pytest.warns(mrt.ModelWarning, match="'S0' and 'S1'.*move them apart"):
        assert "pos=" not in mrt.draw(G).dot


@pytest.mark.parametrize("suffix", FORMATS)
def test_new_keys_and_one_s_own_by_such_names_are_saved_whole(suffix):
    G = wear()
    G.nodes["S0"]["id"] = 7  # This keeps the user's own attributes in a table apart.
    G.nodes["S2"].update(position="north", degraded=0.3, pos=(1, 2), positions=3, degrade=1)
    G.edges["S0", "S1", 0].update(label=5, labels="x")
    mrt.save(G, f"m.{suffix}")
    loaded = mrt.load(f"m.{suffix}")
    assert dict(loaded.nodes(data=True)) == dict(G.nodes(data=True))
    assert list(loaded.edges(data="label")) == list(G.edges(data="label"))
    assert mrt.draw(loaded) == mrt.draw(G)


@pytest.mark.parametrize("entry", ["position = [1]", "position = [1, nan]", 'degraded = "half"'])
def test_a_file_s_bad_value_is_named(entry):
    Path("m.toml").write_text(
        f'format = 1\ntransitions = [{{from = "a", to = "a", dist = "{RATE}"}}]\n'
        f"states.a = {{ {entry} }}"
    )
    key = entry.split()[0]
    with pytest.raises(mrt.ModelError, match=f"state 'a', {key}: .*write {key} = "):
        mrt.load("m.toml")


@pytest.mark.parametrize(
    "name", ["warm-standby", "repairman-rest", "rejuvenation", "temperature-standby"]
)
def test_no_arrow_strikes_a_label_or_shares_a_head(name):
    sheet = mrt.draw(name)._sheet
    lines = [
        Course(np.array([complex(*point) for point in controls]), 0, 0).points(400)
        for controls, _ in sheet.curves
    ]
    ink = np.concatenate(lines)
    for (x, y), (width, height), text, looks in sheet.boxes:
        inside = (x < ink.real) & (ink.real < x + width) & (y < ink.imag) & (ink.imag < y + height)
        assert looks != BARE or not inside.any(), text
    for one, other in itertools.permutations(range(len(lines)), 2):
        assert abs(lines[other] - complex(*sheet.curves[one].tip)).min() > 5


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_tikz_compiles_and_text_stays_text(command):
    if subprocess.run(["kpsewhich", "tikz.sty"], capture_output=True, check=False).returncode:
        pytest.skip("needs TikZ")
    G = wear()
    G.nodes["S0"]["label"] = r"\undefined 50% $ } ~ # & a_{\undefined $} λ₁ ≥ ●"
    mrt.draw(G, "a.tikz", notation="papers", legend="glossary")
    assert command("draw pumping-station --legend glossary -o b.tikz").status == 0
    Path("d.tex").write_text(
        r"\documentclass{article}\usepackage{tikz}"
        r"\begin{document}\input{a.tikz}\input{b.tikz}\end{document}"
    )
    arguments = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "d.tex"]
    finished = subprocess.run(arguments, capture_output=True, check=False, timeout=60)
    assert finished.returncode == 0, finished.stdout[-1000:]


def test_arrows_reach_their_states_also_within_a_layer():
    diagram = mrt.draw("standby-power", states=True)
    scene, sheet = diagram._content, diagram._sheet
    places = [complex(*box.corner) + complex(*box.size) / 2 for box in sheet.boxes]
    outlines = outlines_of(scene)
    assert any(scene.layers[a.source] == scene.layers[a.target] for a in scene.arrows)
    # Any of Graphviz's own courses may be chosen, and a .dot file is drawn with all of them.
    its_places, windings = _by_graphviz(scene)
    assert len(windings) == len(scene.arrows)
    for number, (source, target, _) in enumerate(scene.arrows):
        (start, *_), tip = sheet.curves[number]
        for end, state, centres in (
            (complex(*start), source, places),
            (complex(*tip), target, places),
            (windings[number].controls[0], source, its_places),
            (windings[number].tip, target, its_places),
        ):
            offset = end - centres[state]
            assert outlines[state].reach(offset, 3) < 1 < outlines[state].reach(offset, -3)


@pytest.mark.parametrize(
    ("formula", "shown"),
    [
        ("2*lambda*q^0", "2·λ"),
        ("1*eta", "η"),
        ("2*(1/(8000))", "1/4000"),
        ("1/(8)", "1/8"),
        ("(3-1)*lambda*q**(4-2)", "2·λ·q^{2}"),
        ("1/(8760/n)", "n/8760"),
        ("a/(b*c)/(1-(p-q))", "a/(b·c·(1-(p-q)))"),
        ("(n-0)*2*(0.98*5e-6)", "9.8×10^{-6}·n"),
        ("1-1e-9", "1-10^{-9}"),
        ("(a*b)^k*(-2)^k", "(a·b)^{k}·(-2)^{k}"),
        ("(a^k)^2*b^(c^d)", "(a^{k})^{2}·b^(c^{d})"),
        ("max(a, 1*b)*(a+b > 1)", "max(a, b)·((a+b) > 1)"),
    ],
)
def test_rates_are_simplified(formula, shown):
    assert typeset(parse_expression(formula).tree) == shown


def cycle(*laws, **attributes):
    edges = ((i, (i + 1) % len(laws), law, {"clock": name}) for i, (name, law) in enumerate(laws))
    return graph(*edges, initial=0, **attributes)


@pytest.mark.parametrize(
    ("marks", "general"),
    [
        ({"life": "3", "repair1": "1", "repair2": "2", "repair10": "10"}, []),
        ({"life1": "1a", "repair1": "1b", "a10x": "3", "a9x": "2"}, []),
        ({"life1": "1a", "repair1": "1", "rest": "2", "delay": "3"}, ["repair1", "rest"]),
    ],
)
def test_a_density_has_the_number_in_its_name(marks, general):
    G = cycle(*((name, "erlang(k=2, rate=1)") for name in marks), general=general)
    key = mrt.draw(G, notation="papers")._content.signs
    assert set(key) == {f"g_{{{mark}}}(t): {name}" for name, mark in marks.items()}


def test_a_fixed_time_has_no_density():
    laws = ("test", "deterministic(value=T)"), ("repair", "erlang(k=2, rate=1)")
    G = cycle(*laws, ("switch", mrt.Deterministic(value=0)), parameters={"T": 2})
    arrows = mrt.draw(G, notation="papers")._content.arrows
    assert [arrow.label for arrow in arrows] == ["after T", "g(t)", "at once"]
    source = mrt.derive(G).latex()
    assert r"\delta(t - T)" in source
    assert r"\mathbf{1}(t < T)" in source
    assert "g_" not in source


def test_a_long_cycle_is_a_ring():
    at = centres(mrt.draw(cycle(*((f"c{i}", RATE) for i in range(9)))))
    places = np.array([at[str(i)] for i in range(9)])
    assert 1 < np.ptp(places.real) / np.ptp(places.imag) < 2
    assert places.real.argmin() == 0
