"""`derive`, and its result as text, LaTeX and HTML."""

from collections.abc import Iterable, Mapping, Sequence

import sympy

from mrt._support.disk import PathLike, chosen_format, write_whole
from mrt._support.text import printable
from mrt.io.sources import ModelLike, as_source
from mrt.model.bound import Model
from mrt.model.standard import RATIOS
from mrt.output.alphabet import Alphabet, alphabet_of
from mrt.output.document import Block, Equation, Heading, Paragraph, Table, plain_text
from mrt.output.equations import Abbreviator, equation_blocks
from mrt.output.html import html_document
from mrt.output.latex import latex_document
from mrt.output.recursions import kernel_blocks, recursion_sections
from mrt.output.summaries import sentence
from mrt.output.word import require_converter, word_document
from mrt.symbolic.closed_forms import ClosedForms
from mrt.symbolic.formulas import symbolic
from mrt.symbolic.limits import Expr
from mrt.symbolic.signs import positive_brackets


def derive(G: ModelLike, *, laws: bool = False) -> "Derivation":
    """Closed forms of a model's measures, as far as they exist.

    A general clock appears as the symbol ``mean_<clock>`` and the function ``lst_<clock>``, its
    Laplace-Stieltjes transform. In discrete time that is ``pgf_<clock>``, its generating function.

    Parameters
    ----------
    G : graph, str or path
        The model, a catalog name or a model file.
    laws : bool, default False
        Put the actual law of each general clock in.

    Returns
    -------
    Derivation
        The forms, each derived on first use.

    Raises
    ------
    ModelError
        If the model is not valid.

    Examples
    --------
    >>> import mrt
    >>> mrt.derive("cold-standby").measures["availability"]
    1/(lambda*mean_repair + lst_repair(lambda))
    """
    graph, model = as_source(G).checked()
    return Derivation(model, str(graph.name), laws)


class Derivation:
    """The result of `derive`. Each part is a dict of SymPy expressions, derived on first use.

    A form that does not exist, or would be too large, is left out, and `notes` says why. Asking
    for it raises `AnalysisError`. What is too large depends on the model alone, never on time.

    Attributes
    ----------
    measures, notation : mapping of str to expression
        Each measure in the parameters, and as a ratio in p and mu.
    transforms : mapping of str to expression
        The Laplace transforms of ``reliability`` and ``availability``.
    curves : mapping of str to expression
        For a small Markov model, ``reliability`` and ``availability`` as sums of exponentials.
    integrals, kernel : mapping of symbol to expression
        Each p and mu as an integral, and in the parameters.
    equations : mapping of expression to expression
        From left side to right side: the kernel in time, the recursive equations, their
        transforms and the solutions of those.
    ratios : mapping of symbol to expression
        Each measure as N/D, and what those are in p and mu.
    s, t : sympy.Symbol
        The variable of the transforms, and the time.
    notes : list of str
        What could not be derived and why, and what the forms take for granted.

    Examples
    --------
    >>> import mrt
    >>> mrt.derive("cold-standby").notation["mtsf"]
    (mu_{both} + mu_{one})/(1 - p_{one,both})
    """

    def __init__(self, model: Model, title: str = "", laws: bool = False) -> None:
        self._forms, self._title = ClosedForms(model, laws), title or "Closed forms"
        #: The variable of the transforms: `s`, or in discrete time `z`, unless a parameter has
        #: that name.
        self.s = self._forms.s
        #: The time: `t`, unless a parameter has that name.
        self.t = self._forms.t

    @property
    def measures(self) -> Mapping[str, Expr]:
        """Each measure, in symbols named as the parameters."""
        return self._forms.measures

    @property
    def transforms(self) -> Mapping[str, Expr]:
        """The Laplace transforms of ``reliability`` and ``availability``, in the variable `s`."""
        return self._forms.transforms

    @property
    def curves(self) -> Mapping[str, Expr]:
        """``reliability`` and ``availability`` at the time `t`, as sums of exponentials."""
        return self._forms.curves

    @property
    def notation(self) -> Mapping[str, Expr]:
        """Each measure as a ratio in the transition probabilities p and the mean times mu."""
        return self._forms.notation

    @property
    def integrals(self) -> Mapping[Expr, Expr]:
        """Each p and mu as an integral of the functions ``pdf_<clock>`` and ``sf_<clock>``."""
        return self._forms.integrals

    @property
    def kernel(self) -> Mapping[Expr, Expr]:
        """Each p and mu in the model's parameters."""
        return self._forms.kernel

    @property
    def equations(self) -> Mapping[Expr, Expr]:
        """The kernel in time, the recursive equations and their transforms, by left side."""
        return self._forms.recursions.equations() if self._forms.recursions else {}

    @property
    def ratios(self) -> Mapping[Expr, Expr]:
        """Each measure as N/D, and the numerators, denominators and weights in p and mu."""
        return self._forms.ratios

    @property
    def notes(self) -> list[str]:
        """What could not be derived and why, and what the forms take for granted."""
        return self._forms.notes

    def text(self) -> str:
        """The whole derivation as plain text.

        Returns
        -------
        str
            One equation a line, under headings.

        Examples
        --------
        >>> import mrt
        >>> print(mrt.derive("cold-standby").text())
        Transition probabilities and mean times
        ...
        """
        return printable(plain_text(derivation_blocks(self)), lines=True)

    def latex(self) -> str:
        """The whole derivation as a LaTeX document.

        Returns
        -------
        str
            Source that pdflatex compiles.

        Examples
        --------
        >>> import mrt
        >>> "documentclass" in mrt.derive("cold-standby").latex()
        True
        """
        return latex_document(self._title, derivation_blocks(self), {})

    def save(self, path: PathLike) -> None:
        """Write the whole derivation to a file.

        Parameters
        ----------
        path : str or path
            Its ending chooses the format: ``.txt``, ``.tex``, ``.html`` or ``.docx``.

        Raises
        ------
        MrtError
            If the ending is another, or the file cannot be written.

        Examples
        --------
        >>> import mrt
        >>> mrt.derive("cold-standby").save("forms.tex")
        """
        suffix = chosen_format(path, ("txt", "tex", "html", "docx"), "closed forms")
        if suffix == "docx":
            require_converter()
            write_whole(path, word_document(self._title, derivation_blocks(self)))
        elif suffix == "html":
            write_whole(path, html_document(self._title, derivation_blocks(self)))
        else:
            write_whole(path, self.latex() if suffix == "tex" else self.text() + "\n")

    def __repr__(self) -> str:
        return self.text()

    def _repr_latex_(self) -> str | None:
        alphabet = Alphabet(frozenset(self._forms.model.parameters))
        measures = _shown_measures(self._forms)
        lines = [
            line
            for block in equation_blocks(measures, Abbreviator("x", alphabet=alphabet), "measures")
            if isinstance(block, Equation)
            for line in block.lines
        ]
        return (
            "$$\\begin{aligned}" + r" \\ ".join(f"& {line}" for line in lines) + "\\end{aligned}$$"
            if lines
            else None
        )


def derivation_blocks(derivation: Derivation, level: int = 1) -> list[Block]:
    forms = derivation._forms
    notes = forms.notes
    alphabet, key = alphabet_of(forms)

    def written(pairs: Iterable[tuple[Expr, Expr]], letter: str, where: str) -> list[Block]:
        return equation_blocks(pairs, Abbreviator(letter, alphabet=alphabet), where)

    abbreviator = Abbreviator("h", forms.t, forms.s, alphabet=alphabet)
    integrals = written(forms.integrals.items(), "u", "integrals")
    ratios = written(forms.ratios.items(), "y", "ratios")
    transforms = [
        (sympy.Function(f"{name[0].upper()}star")(forms.s), x)
        for name, x in _signed(forms, forms.transforms).items()
    ]
    sections: dict[str, Sequence[Block]] = {
        "Transition probabilities and mean times": [*_definition_blocks(forms), *key, *integrals],
        "The kernel in time": kernel_blocks(forms, abbreviator),
        **recursion_sections(forms, abbreviator),
        "Measures in p and μ": [*_weight_blocks(forms), *ratios],
        "p and μ in the parameters": written(_signed(forms, forms.kernel).items(), "z", "kernel"),
        "Measures in the parameters": written(_shown_measures(forms), "x", "measures"),
        "Generating functions" if forms.discrete else "Laplace transforms": written(
            transforms, "v", "transforms"
        ),
        "Sums of exponentials": _curve_blocks(forms, alphabet),
        "Notes": list(map(sentence, notes)),
    }
    return [
        block
        for title, blocks in sections.items()
        if blocks
        for block in (Heading(title, level), *blocks)
    ]


def _curve_blocks(forms: ClosedForms, alphabet: Alphabet) -> list[Block]:
    curves = [(sympy.Function(name[0].upper())(forms.t), x) for name, x in forms.curves.items()]
    blocks = equation_blocks(curves, Abbreviator("r", forms.t, alphabet=alphabet), "curves")
    return [Paragraph("By partial fractions, the transforms give:"), *blocks] if blocks else []


def _signed(forms: ClosedForms, part: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    values = {**forms.model.parameters, forms.s.name: 0.5 if forms.discrete else 1.0}
    return {left: positive_brackets(sympy.S(x), values) for left, x in part.items()}


def _definition_blocks(forms: ClosedForms) -> list[Block]:
    if not forms.symbols or not (forms.integrals or forms.discrete):
        return []
    states, marks = forms.model.blueprint.states, forms.symbols.marks
    functions = (
        "the generating function G with a tilde (pgf)"
        if forms.discrete
        else "the density g (pdf), the survival function G with a bar (sf), the Laplace-Stieltjes "
        "transform G with a tilde (lst)"
    )
    key = Paragraph(
        "Each p is the chance of going from one regeneration point to the state named second, "
        "through the states in brackets; each μ is the mean time spent on the way in the last "
        f"state named. A clock has {functions} and the mean E[T] (mean)."
    )
    renamed = any(mark not in str(state) for state, mark in zip(states, marks, strict=True))
    rows = [[mark, str(state)] for mark, state in zip(marks, states, strict=True)]
    table = [Table([["subscript", "state"], *rows])] if renamed else []
    return [key, *table]


def _weight_blocks(forms: ClosedForms) -> list[Block]:
    meanings = {
        "w_{": "Each w is in proportion to the long-run visits to its regeneration point.",
        "m_{": "Each m is the mean time from its point to the next regeneration.",
    }
    used = [
        text for start, text in meanings.items() if any(x.name[:3] == start for x in forms.ratios)
    ]
    return [Paragraph(" ".join(used))] if used else []


def _shown_measures(forms: ClosedForms) -> list[tuple[Expr, Expr]]:
    """The measures that follow from others are shown as such."""
    blueprint, shown = forms.model.blueprint, _signed(forms, forms.measures)
    names = {name: sympy.Symbol(name) for name in (*blueprint.parameters, *shown)}
    shown |= {
        name: symbolic(formula, names)
        for name, formula in blueprint.measures.items()
        if name in shown
    }
    shown |= {
        name: names[top] / names[bottom]
        for name, (top, bottom) in RATIOS.items()
        if shown.get(bottom, 0) != 0
    }
    return [(names[name], x) for name, x in shown.items() if x is not sympy.nan]
