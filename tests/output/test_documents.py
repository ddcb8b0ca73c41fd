"""Word files, MathML, and subscripts in the tables of documents."""

import re
import string
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest
import sympy
from helpers import graph, rate
from PIL import Image
from word_files import body_of, every, texts

import mrt
from mrt.output.document import Equation, Heading, Paragraph, Table
from mrt.output.equations import latex
from mrt.output.html import html_document
from mrt.output.latex import latex_document
from mrt.output.mathml import mathml
from mrt.output.word import word_document

LABELS = Table([["label", "p"], ["F_{ur} x^{<2} λ₁ a_b", "1.5e-07"], ["", "-inf"]], "States")
NAMES = [*(f"a{sign}b" for sign in string.punctuation), "mean_up", "é", "状態", r"\input{x}"]
NAMED = [latex(sympy.Symbol(f"p_{{{name}}}")) for name in NAMES]
RECURSION = (
    r"A_{\mathrm{0}}^{\mathrm{**}}(s) = q_{\mathrm{21}}^{\mathrm{(3)}}(t)\,\text{©}\,"
    r"\left[1 + Q(t)\,\circledast\,\bar{F}(t)\right] + \frac{1}{s}\int_{0}^{t} \tilde{F}(u)\,du"
    r" + \lim_{s \to 0} \frac{Q^{**}(s)}{s}"
)


def test_a_word_report_has_equations_tables_and_sharp_figures(monkeypatch):
    monkeypatch.setattr("mrt.output.sections.over_time", lambda *_: [])  # Its plot is slow.
    mrt.report(graph(("a", "b", rate(1)), ("b", "a", rate(2))), "r.docx")
    body = body_of(Path("r.docx").read_bytes())
    assert {"Measures", "Figure 1. State-transition diagram."} <= set(texts(body, "p"))
    assert all(every(body, tag) for tag in ("oMath", "tbl", "tblHeader", "drawing"))
    with zipfile.ZipFile("r.docx") as archive:
        pictures = [Image.open(archive.open(n)) for n in archive.namelist() if n.endswith(".png")]
    widest = max(int(size.get("cx")) for size in every(body, "extent")) / 914400
    assert widest < 6.6
    assert max(picture.width for picture in pictures) / widest == pytest.approx(600, abs=2)


def test_a_derivation_in_word_has_no_latex_left():
    mrt.derive("cold-standby").save("d.docx")
    body = body_of(Path("d.docx").read_bytes())
    assert every(body, "nary")
    assert not set("\\$") & set("".join(body.itertext()))


def test_text_stays_text_in_word():
    odd = r"**a** $x$ [b](c.txt) ![](d.png) <w:br/> &amp; \input{e} {INCLUDETEXT f} -- 'q'"
    blocks = [Heading(odd), Paragraph(odd), Paragraph("\0"), Table([[odd], [odd]], odd)]
    body = body_of(word_document(odd, blocks))
    assert texts(body, "p")[:-1] == [odd, odd, odd, r"\x00", f"Table 1. {odd}", odd, odd]
    assert not any(every(body, tag) for tag in ("hyperlink", "drawing", "oMath", "br", "instrText"))
    assert len(every(body, "fldSimple")) == 1


def test_names_in_formulas_stay_whole():
    body = body_of(word_document("", [Equation(NAMED, "")]))
    assert [name.replace("∗", "*") for name in texts(body, "sub")] == NAMES
    shown = ["".join(ElementTree.fromstring(mathml(line)).itertext()) for line in NAMED]
    assert shown == texts(body, "oMath")


def test_convolutions_and_transforms_convert():
    (word,) = texts(body_of(word_document("", [Equation([RECURSION], "")])), "oMath")
    for shown in (word, "".join(ElementTree.fromstring(mathml(RECURSION)).itertext())):
        assert all(part in shown for part in ("©", "⊛", "∗∗", "(3)", "lim"))
        assert "*" not in shown
        assert "\\" not in shown


def test_labels_have_real_subscripts():
    page = html_document("", [LABELS])
    assert "F<sub>ur</sub> x<sup>&lt;2</sup> λ<sub>1</sub> a_b" in page
    assert "1.5 × 10<sup>−7</sup>" in page
    source = latex_document("", [LABELS], {})
    assert r"F\textsubscript{ur} x\textsuperscript{\textless{}2}" in source
    docx = word_document("", [LABELS])
    runs = every(body_of(docx), "r")
    assert [texts(run, "t")[0] for run in runs if every(run, "vertAlign")] == [
        "ur",
        "<2",
        "1",
        "−7",
    ]
    assert docx == word_document("", [LABELS])


@pytest.mark.parametrize("module", ["pypandoc", "pypdfium2"])
def test_a_missing_extra_is_named_before_any_work(monkeypatch, module):
    forms = mrt.derive("cold-standby")
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delattr("mrt.output.derivation.derivation_blocks")
    with pytest.raises(mrt.MrtError, match=r"pip install '\.\[word\]'"):
        mrt.report("no-such-model", "r.docx")
    with pytest.raises(mrt.MrtError, match=r"pip install '\.\[word\]'"):
        forms.save("d.docx")


def test_a_failed_conversion_leaves_the_old_file(monkeypatch):
    Path("d.docx").write_bytes(b"old")
    monkeypatch.setattr("mrt.output.word.require_converter", lambda: str(Path("absent").resolve()))
    with pytest.raises(mrt.MrtError, match="pandoc could not make"):
        mrt.derive("cold-standby").save("d.docx")
    assert Path("d.docx").read_bytes() == b"old"


@pytest.mark.skipif(sys.platform == "win32", reason="the other pandoc is a shell script")
def test_word_uses_its_own_pandoc_and_not_a_newer_one(monkeypatch, tmp_path):
    Path("pandoc").write_text("#!/bin/sh\necho pandoc 99.1\n")
    Path("pandoc").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    program = "import mrt; mrt.derive('cold-standby').save('d.docx')"
    subprocess.run([sys.executable, "-c", program], check=True)
    assert zipfile.is_zipfile("d.docx")


def test_each_equation_has_one_number():
    blocks = [Equation(["a", "b"], ""), Equation(["c"], ""), Paragraph("so"), Equation(["d"], "")]
    numbers = ["(1)", "(2)", "(3)"]
    assert re.findall("<span>(.*?)</span>", html_document("", blocks)) == numbers
    assert [x for x in texts(body_of(word_document("", blocks)), "p") if "(" in x] == numbers
    source = latex_document("", blocks, {})
    assert (source.count(r"\begin{align}"), source.count(r"\notag")) == (2, 1)
