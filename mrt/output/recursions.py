"""The kernel in time and the recursive equations, with the words that a paper puts between them."""

import sympy

from mrt.output.alphabet import Alphabet
from mrt.output.document import Block, Equation, Paragraph
from mrt.output.equations import Abbreviator, equation_blocks, latex
from mrt.symbolic.closed_forms import ClosedForms
from mrt.symbolic.notation import LONG_RUN, MTSF
from mrt.symbolic.recursions import Recursion

_KERNEL = (
    "With the indices of a p, Q(t) is the chance of that transition by the time t (or their mean "
    "number, if it can recur), and q(t) is its density. Each clock is new at the time 0. One star "
    "marks a Laplace transform, and two a Laplace-Stieltjes transform. The circled signs are the "
    "ordinary and the Stieltjes convolution."
)
_FIXED = "Where two clocks expire at once, the one with the lower priority counts as still running."
_DEFINITIONS = [
    (r"Q_{ij}(t) = \int_{0}^{t} q_{ij}(u)\,du", "Q_{ij}(t) = Integral(q_{ij}(u), (u, 0, t))"),
    (
        r"Q_{ij}^{**}(s) = q_{ij}^{*}(s) = \int_{0}^{\infty} e^{-s\,t}\,q_{ij}(t)\,dt,"
        r"\quad p_{ij} = q_{ij}^{*}(0)",
        "Q_{ij}^{**}(s) = q_{ij}^{*}(s) = Integral(exp(-s*t)*q_{ij}(t), (t, 0, oo)), "
        "p_{ij} = q_{ij}^{*}(0)",
    ),
    (
        r"a(t)\;\text{©}\;b(t) = \int_{0}^{t} a(u)\,b(t - u)\,du",
        "a(t) © b(t) = Integral(a(u)*b(t - u), (u, 0, t))",
    ),
    (
        r"Q_{ij}(t) \circledast b(t) = \int_{0}^{t} b(t - u)\,dQ_{ij}(u)",
        "Q_{ij}(t) ⊛ b(t) = Integral(q_{ij}(u)*b(t - u), (u, 0, t))",
    ),
]
_IN_STEPS = (
    "Time t runs in whole steps. With the indices of a p, q(t) is the chance of that transition at "
    "the step t, and Q(t) its chance by then. Each clock is new at the time 0. One star marks the "
    "generating function of a sequence, and two that of its increments. The circled signs are the "
    "convolutions with q. A clock that loses a tie expires in the same step, if it is kept."
)
_SUMS = [
    (
        r"Q_{ij}^{**}(z) = q_{ij}^{*}(z) = \sum_{t=0}^{\infty} z^{t}\,q_{ij}(t),"
        r"\quad p_{ij} = q_{ij}^{*}(1)",
        "Q_{ij}^{**}(z) = q_{ij}^{*}(z) = Sum(z**t*q_{ij}(t), (t, 0, oo)), p_{ij} = q_{ij}^{*}(1)",
    ),
    (
        r"Q_{ij}(t) \circledast b(t) = q_{ij}(t)\;\text{©}\;b(t)"
        r" = \sum_{u=0}^{t} q_{ij}(u)\,b(t - u)",
        "Q_{ij}(t) ⊛ b(t) = q_{ij}(t) © b(t) = Sum(q_{ij}(u)*b(t - u), (u, 0, t))",
    ),
]
_FROM = "from the regeneration point in its subscript"
#: By the letter of the unknown function: what it is, and what the term for the first cycle is.
_MEANINGS = {
    "phi": (f"Let φ(t) be the chance of a failure of the system by the time t, {_FROM}.", ""),
    "A": (
        f"Let A(t) be the chance that the system is up at the time t, {_FROM}.",
        "M(t) is the chance that it is up at t and has not yet regenerated:",
    ),
    "B": (
        f"Let B(t) be the mean rate of this reward at the time t, {_FROM}.",
        "W(t) is the part of that rate before the first regeneration:",
    ),
    "V": (
        f"Let V(t) be the mean total of this reward up to the time t, {_FROM}.",
        "U(t) is the mean rate that the states earn at t before the first regeneration:",
    ),
}


def kernel_blocks(forms: ClosedForms, abbreviator: Abbreviator) -> list[Block]:
    if not forms.recursions or not forms.recursions.kernel:
        return []
    if forms.discrete:
        return [
            Paragraph(_IN_STEPS),
            *(Equation([line], text) for line, text in _SUMS),
            Paragraph("The generating functions are:"),
            *equation_blocks(forms.recursions.kernel.items(), abbreviator, "equations"),
        ]
    fixed = any(law.fixed_value is not None for law in forms.model.laws)
    return [
        Paragraph(f"{_KERNEL} {_FIXED}" if fixed else _KERNEL),
        *(Equation([line], text) for line, text in _DEFINITIONS),
        Paragraph("The densities are:"),
        *equation_blocks(forms.recursions.kernel.items(), abbreviator, "equations"),
    ]


def recursion_sections(forms: ClosedForms, abbreviator: Abbreviator) -> dict[str, list[Block]]:
    """A section for each measure, by its title."""
    if not forms.recursions:
        return {}
    sections, gaps = {}, forms.recursions.notation.gaps
    for name, found in forms.recursions.measures.items():
        meaning, term = _MEANINGS[found.letter]
        blocks: list[Block] = []
        for words, part in (
            (meaning, found.in_time),
            (term, found.terms),
            ("The transforms satisfy:", found.transformed),
            ("Solved for the model's start, with every clock new, they give:", found.solved),
        ):
            if part:
                blocks += [
                    Paragraph(words),
                    *equation_blocks(part.items(), abbreviator, "equations"),
                ]
        if found.solved and (MTSF if name == "mtsf" else LONG_RUN) not in gaps:
            blocks.append(_limit(name, found, abbreviator.alphabet, forms.discrete))
        sections[f"Recursive equations: {'time to failure' if name == 'mtsf' else name}"] = blocks
    return sections


def _limit(name: str, found: Recursion, alphabet: Alphabet, discrete: bool) -> Equation:
    """The measure as the limit of its transform."""
    transform = next(iter(found.solved))
    s = transform.args[0]
    left, written, variable = (latex(x, alphabet) for x in (sympy.Symbol(name), transform, s))
    small, plain, end = (f"(1 - {variable})", f"(1 - {s})", 1) if discrete else (variable, s, 0)
    if name == "mtsf":
        line, text = rf"\frac{{1 - {written}}}{{{small.strip('()')}}}", f"(1 - {transform})/{plain}"
    else:
        line, text = rf"{small}\,{written}", f"{plain}*{transform}"
    return Equation(
        [rf"{left} = \lim_{{{variable} \to {end}}} {line}"], f"{name} = Limit({text}, {s}, {end})"
    )
