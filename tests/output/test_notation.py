"""Diagrams, equations, tables and plots of one model, read side by side."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import graph, rate
from rich.console import Console
from word_files import body_of, every, texts

import mrt
from mrt.cli import output
from mrt.output.decimals import fixed
from mrt.output.diagrams.scene import model_scene
from mrt.output.document import Equation, Table, plain_text
from mrt.output.equations import latex
from mrt.output.html import html_document
from mrt.output.latex import latex_document
from mrt.output.math_text import portable
from mrt.output.plots.panels import unresolved_steps
from mrt.output.sections import written
from mrt.output.tables import margin_text
from mrt.output.word import word_document

ERLANG, WEIBULL = "erlang(k=2, rate=1)", "weibull(shape=2, scale=1)"
TIMES = np.arange(9.0)
SAW = 1 - (TIMES % 4) / 100


def test_two_laws_of_a_clock_never_share_a_name():
    G = graph(
        (0, 1, ERLANG),
        (1, 0, WEIBULL, {"clock": "job", "prob": 0.3}),
        (1, 2, ERLANG, {"clock": "job", "prob": 0.7}),
        (2, 0, rate(1)),
        down=[2],
        initial=0,
    )
    densities = {str(left): str(x) for left, x in mrt.derive(G).equations.items()}
    assert densities["q_{10}(t)"] == "3*pdf_job_1(t)/10"
    assert densities["q_{12}(t)"] == "7*pdf_job_2(t)/10"


def test_a_diagram_and_its_equations_have_the_same_densities():
    G = graph(
        (0, 1, ERLANG, {"clock": "life"}),
        (1, 0, rate(1), {"clock": "repair"}),
        (1, 2, rate(1)),
        (2, 3, rate(1)),
        (3, 2, rate(1)),
        down=[1],
        initial=0,
        general=["repair"],
    )
    assert "g<SUB>2</SUB>(t): life" in mrt.draw(G, notation="papers").dot
    source = mrt.derive(G).latex()
    assert r"q_{\mathrm{01}}(t) = g_{\mathrm{2}}(t)" in source
    assert r"g\textsubscript{1}(t) & repair" in source
    G.edges[0, 1, 0]["label"] = "own"
    assert "g<SUB>1</SUB>(t): repair" in mrt.draw(G, notation="papers").dot


def test_no_symbol_reads_as_a_parameter():
    edges = (0, 1, "exponential(rate=t)"), (1, 0, "exponential(rate=mu1)")
    forms = mrt.derive(graph(*edges, down=[1], initial=0, parameters={"t": 1, "mu1": 2}))
    source = forms.latex()
    assert r"\hat{\mu}_{\mathrm{1}} = \frac{1}{\mu_{\mathrm{1}}}" in source
    assert r"\,d\hat{t}" in source
    assert "(t_, 0, oo)" in forms.text()


def test_words_primes_and_limits_can_be_read():
    assert latex(sympy.sympify("CR*busy")) == r"\mathrm{CR} \cdot \mathrm{busy}"
    assert portable(r"G^{\prime\prime}(s)") == r"G\text{′′}(s)"
    assert r"\underset" in portable(r"\lim_{\hat{s} \to 0} x")


def test_a_reports_tables_set_parameters_as_mathematics():
    rows = [["law", "meaning", "measure"], ["erlang(k=k, rate=lambda1)", "k lambda1", "mtsf"]]
    blocks = written({"Model": lambda: [Table(rows)]}, ["k", "lambda1"])
    page, source = html_document("", blocks), latex_document("", blocks, {})
    assert "erlang(k=<var>k</var>, rate=<var>λ</var><sub>1</sub>)" in page
    assert r"erlang(k=$k$, rate=$\lambda_{\mathrm{1}}$) & k lambda1 & MTSF" in source


def test_word_has_italic_symbols_and_warns_of_a_formula_that_it_cannot_set():
    table = Table([["parameter"], ["mu"]], symbols=frozenset({"mu"}))
    with pytest.warns(mrt.ModelWarning, match="could not set 1 of the formulas"):
        docx = word_document("", [table, Equation([r"\unknown{x}", "x"], "")])
    assert [texts(run, "t") for run in every(body_of(docx), "r") if every(run, "i")] == [["μ"]]


def test_a_terminal_shows_labels_without_braces(command):
    assert "O1, Fr2, O2" in command("analyze series-standby").out
    table = Table([["state", "label"], ["S_{1}", "x^{2}"]])
    assert plain_text([table]).split()[2:] == ["S_{1}", "x^2"]


def test_decimals_line_up_on_the_screen_and_in_latex(command):
    line = "sweep series-standby --vary omega1=1e-5,0.1 --set omega2=1e-5 --measure availability"
    rows = command(f"{line} --decimals 3").out.splitlines()[2:4]
    assert rows == ["0.00001        0.9999", "0.10000        0.667"]
    mrt.save_table(pd.DataFrame({"a": [0.99998, 0.5]}), "t.tex", decimals=3)
    assert r"$0.500$\hphantom{00}" in Path("t.tex").read_text()


def test_decimals_line_up_on_a_terminal():
    screen = io.StringIO()
    table = Table([["value"], ["0.99998"], ["12.500"]], pointed=True)
    token = output._results.set(screen)
    output._print_table(table, Console(file=screen))
    output._results.reset(token)
    assert len({row.index(".") for row in screen.getvalue().splitlines()[2:]}) == 1


def test_rounding_neither_doubles_a_value_nor_narrows_a_margin():
    assert [fixed(x, 3) for x in (0.00051, 0.00099)] == ["5.10e-04", "0.001"]
    assert margin_text(1, 0.9851, 1.0149, 2) == "1.00 ± 0.02"


def test_a_saved_table_over_time_keeps_its_margins_and_shows_no_noise():
    solved = mrt.Transient(TIMES[:1], {"busy": np.array([3e-12])}, "", 0, None, {"busy": [1e-7]})
    simulated = replace(solved, columns={"busy": [0.5]}, intervals={"busy": np.array([[0.4, 0.6]])})
    for table, cell in ((solved, r"\< 2e-07"), (simulated, "0.50 ± 0.10")):
        mrt.save_table(table, "t.md", decimals=2)
        assert cell in Path("t.md").read_text(encoding="utf-8")


def test_a_jump_between_given_times_is_dotted_and_named():
    with pytest.warns(mrt.AccuracyWarning, match="may jump"):
        figure = mrt.plot(mrt.Transient(TIMES, {"availability": SAW}, "", 0), None, "availability")
    (ax,) = figure.axes
    assert [segment[0, 0] for segment in ax.collections[0].get_segments()] == [3, 7]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time $t$", "availability $A(t)$")
    assert not len(unresolved_steps(TIMES, np.exp(-TIMES), 0 * TIMES))
    assert not len(unresolved_steps(TIMES, SAW, 0 * TIMES + 0.02))


def test_so_is_one_in_a_sweep_over_time():
    G = graph(
        (0, 1, "exponential(rate=a)"),
        (0, 0, None, {"clock": "test"}),
        (1, 0, None, {"clock": "test"}),
        down=[1],
        initial=0,
        parameters={"a": 0.01},
        clocks={"test": "deterministic(value=4.5)"},
    )
    with pytest.warns(mrt.AccuracyWarning, match="may jump"):
        (ax,) = mrt.plot(mrt.sweep(G, {"a": [0.01]}, times=TIMES), None, "availability").axes
    assert [segment[0, 0] for segment in ax.collections[0].get_segments()] == [4]


def test_a_subscript_has_room_above_the_next_line():
    assert 'HEIGHT="' in mrt.draw("series-standby", notation="papers").dot


@pytest.mark.parametrize("life", ["geometric(p=0.1)", rate(1)])
def test_a_discrete_law_has_no_density(life):
    G = graph((0, 1, life), (1, 0, "discrete_weibull(q=0.9, beta=2)"), down=[1])
    assert model_scene(G, papers=True).arrows[1].label == "g(k)"
    text = mrt.derive(G).text()
    assert "g(k)" in text
    assert "g(t)" not in text
    assert ("impulse" in text) == (life == rate(1))


def test_a_geometric_chance_is_not_drawn_as_a_rate():
    G = graph((0, 1, "geometric(p=0.1)", {"clock": "life"}), (1, 0, rate(1)), down=[1])
    assert model_scene(G).arrows[0].label == "life"
    assert model_scene(G, papers=True).arrows[0].label == "g(k)"
    assert "g(t)" not in mrt.derive(G).text()
