"""Equations as LaTeX and text, cut to fit a page."""

import re
from collections.abc import Iterable

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from mrt._support.text import with_greek
from mrt.model.standard import STANDARD_MEASURES
from mrt.output.alphabet import OWN_SYMBOL, Alphabet
from mrt.output.document import Block, Equation, Paragraph
from mrt.output.indices import letter_and_index
from mrt.output.latex_signs import MATH_SIGNS, escape
from mrt.symbolic.limits import (
    VISIT,
    Expr,
    TooLarge,
    allowance,
    bits,
    printing_steps,
    spend,
    tree_size,
)
from mrt.symbolic.recursions import Convolution, StieltjesConvolution

#: The characters that fit across a page.
_LINE = 78
# An equation that needs more abbreviations is named instead of printed.
_MOST_NAMES = 110
# So is one with more lines: about a page.
_MOST_LINES = 36
# So is one with more nodes in its expression tree.
_MOST_NODES = 4000
# A term with more nodes never fits a line.
_MOST_NODES_IN_LINE = 400
# A longer number fills a page.
_MOST_BITS = 10_000
# The work allowed for printing one equation, in the steps of `symbolic.limits`.
_EQUATION_STEPS = 2_000_000
# The work allowed for a whole section of equations.
_SECTION_STEPS = 8_000_000
_FUNCTIONS = {
    "lst": r"\tilde{G}",
    "pgf": r"\tilde{G}",
    "pdf": "g",
    "sf": r"\bar{G}",
    "Rstar": "R^{*}",
    "Astar": "A^{*}",
}
_USUAL = Alphabet()
# Two factors that are words would read as one.
_WORD = r"\\(?:mathrm|text)\{[^{}]{2,}\}"
_ADJACENT_WORDS = re.compile(rf"({_WORD})\\,(?={_WORD})")


def _word(name: str, upright: bool = False) -> str:
    """Every sign is escaped, so that no name can bring markup with it."""
    if name in MATH_SIGNS:
        return MATH_SIGNS[name]
    if len(name) == 1 and name.isascii() and name.isalnum() and not upright:
        return name
    parts = []
    for sign in name:
        if sign in MATH_SIGNS:
            parts.append(f"{{{MATH_SIGNS[sign]}}}")
        elif sign.isalnum():
            parts.append(sign if sign.isascii() else rf"\text{{{sign}}}")
        elif sign in ",;()*":
            parts.append(sign)
        elif sign in "_ ":
            parts.append(r"\_" if sign == "_" else r"\,")
        else:
            parts.append(rf"\text{{{escape(sign)}}}")
    return rf"\mathrm{{{''.join(parts)}}}"


def _below(index: str) -> str:
    return f"_{{{_word(index, True)}}}" if index else ""


class _Latex(LatexPrinter):  # type: ignore[misc]
    def __init__(self, alphabet: Alphabet) -> None:
        super().__init__({"mul_symbol": r"\,"})
        self.alphabet = alphabet

    def _letter(self, letter: str) -> str:
        """One of the derivation's own."""
        return rf"\hat{{{_word(letter)}}}" if letter in self.alphabet.hatted else _word(letter)

    def _law(self, name: str) -> str:
        return _below(self.alphabet.marks.get(name, name))

    def _symbol(self, name: str) -> str:
        if name in ("mtsf", "..."):
            return r"\mathrm{MTSF}" if name == "mtsf" else r"\cdots"
        if name in STANDARD_MEASURES:
            return rf"\text{{{name.replace('_', ' ')}}}"
        if name not in self.alphabet.names:
            if own := OWN_SYMBOL.fullmatch(name):
                above = f"^{{{_word(own[3], True)}}}" if own[3] else ""
                return self._letter(with_greek(own[1])) + _below(own[2]) + above
            if name in ("s_", "t_", "z_"):
                return self._letter(name[0])
            if name.startswith("mean_"):
                return rf"\mathrm{{E}}[T{self._law(name[5:])}]"
        letter, index = letter_and_index(name) or (with_greek(name), "")
        return _word(letter) + _below(index)

    def _print_Symbol(self, symbol: Expr, style: str = "plain") -> str:
        return self._symbol(symbol.name)

    def _print_Dummy(self, dummy: Expr) -> str:
        letter, index = letter_and_index(dummy.name) or (dummy.name, "")
        return self._letter(letter) + _below(index)

    def _print_AppliedUndef(self, call: Expr, exp: str | None = None) -> str:
        return self._applied(call.func.__name__, call.args[0], 0, exp)

    def _print_Subs(self, subs: Expr) -> str:
        derivative, _, (point,) = subs.args
        return self._applied(
            derivative.expr.func.__name__, point, derivative.derivative_count, None
        )

    def _applied(self, function: str, argument: Expr, order: int, power: str | None) -> str:
        raised = f"^{{{power}}}" if power else ""
        if re.fullmatch(r"[A-Za-z]+[_^]\{.*\}", function):
            return f"{self._symbol(function)}({self._print(argument)}){raised}"
        kind, _, clock = function.partition("_")
        if (time := self.alphabet.fixed.get(clock)) is not None and kind in ("pdf", "sf"):
            age, end = self._print(argument), self.parenthesize(time, PRECEDENCE["Add"])
            if kind == "pdf":
                return f"{self._letter('δ')}({age} - {end}){raised}"
            return rf"\mathbf{{1}}({age} < {end}){raised}"
        primes = (
            "" if not order else "^{" + (r"\prime" * order if order < 3 else f"({order})") + "}"
        )
        head = (_FUNCTIONS.get(kind) or _word(kind)) + self._law(clock)
        return f"{head}{primes}({self._print(argument)}){raised}"

    def _print_Convolution(self, pair: Expr) -> str:
        sign = r"\;\text{©}\;" if isinstance(pair, Convolution) else r" \circledast "
        sides = (
            rf"\left[{self._print(x)}\right]" if x.is_Add else self._print(x) for x in pair.args
        )
        return sign.join(sides)

    _print_StieltjesConvolution = _print_Convolution

    def _print_Mul(self, product: Expr) -> str:
        if sides := _kernel_first(product):
            return r"\,".join(self.parenthesize(x, PRECEDENCE["Mul"], strict=True) for x in sides)
        return str(super()._print_Mul(product))

    def _print_Integral(self, integral: Expr) -> str:
        signs = "".join(rf"\int_{{0}}^{{{self._print(end)}}}" for *_, end in integral.limits[::-1])
        # With a variable known to be positive, SymPy would try to simplify each exponent.
        plain = {
            variable: sympy.Symbol(variable.name)
            for variable in integral.variables
            if variable.is_positive
        }
        body = self._print(integral.function.xreplace(plain))
        body = rf"\left({body}\right)" if integral.function.is_Add else body
        return f"{signs} {body}" + "".join(
            rf"\,d{self._print(variable)}" for variable, *_ in integral.limits
        )

    def _print_Add(self, total: Expr, order: str | None = None) -> str:
        return str(super()._print_Add(sympy.Add(*_ordered(total), evaluate=False), order="none"))


class _Text(StrPrinter):  # type: ignore[misc]
    def __init__(self, alphabet: Alphabet) -> None:
        super().__init__()
        self.alphabet = alphabet

    def _print_Dummy(self, dummy: Expr) -> str:
        return f"{dummy.name}_" if dummy.name in self.alphabet.names else str(dummy.name)

    def _print_Convolution(self, pair: Expr) -> str:
        sides = (f"[{self._print(x)}]" if x.is_Add else self._print(x) for x in pair.args)
        return (" © " if isinstance(pair, Convolution) else " ⊛ ").join(sides)

    _print_StieltjesConvolution = _print_Convolution

    def _print_Mul(self, product: Expr) -> str:
        if sides := _kernel_first(product):
            return "*".join(self.parenthesize(x, PRECEDENCE["Mul"], strict=True) for x in sides)
        return str(super()._print_Mul(product))

    def _print_Subs(self, subs: Expr) -> str:
        derivative, _, (point,) = subs.args
        primes = "'" * derivative.derivative_count
        return f"{derivative.expr.func.__name__}{primes}({self._print(point)})"

    def _print_Add(self, total: Expr, order: str | None = None) -> str:
        return str(super()._print_Add(sympy.Add(*_ordered(total), evaluate=False), order="none"))


def _is_unknown(factor: Expr) -> bool:
    """Whether it is one of the functions that recursive equations are solved for."""
    return bool(re.match(r"(phi|[ABV])_\{", factor.func.__name__))


def _kernel_first(product: Expr) -> tuple[Expr, Expr] | None:
    """A term of a transformed equation, in the order of the convolution that it comes from."""
    unknown, known = sympy.sift(product.args, _is_unknown, binary=True)
    return (sympy.Mul(*known), unknown[0]) if len(unknown) == 1 else None


def _ordered(total: Expr) -> list[Expr]:
    """Positive terms first, so that it is `1 - p` and not `-p + 1`; unknown functions last."""

    def place(term: Expr) -> tuple[bool, bool, bool, str]:
        parts = sympy.Mul.make_args(term)
        if isinstance(term, Convolution | StieltjesConvolution):
            parts = sympy.Add.make_args(term.args[1])
        unknown = "".join(part.func.__name__ for part in parts if _is_unknown(part))
        dots = term.is_Symbol and term.name == "..."
        return dots, bool(term.as_coeff_Mul()[0] < 0), term != 1, unknown

    return sorted(total.as_ordered_terms(), key=place)


def latex(expression: Expr, alphabet: Alphabet = _USUAL) -> str:
    spend(printing_steps(expression))
    if any(bits(number) > _MOST_BITS for number in expression.atoms(sympy.Rational)):
        raise TooLarge
    written = _Latex(alphabet).doprint(expression)
    return _ADJACENT_WORDS.sub(r"\1 \\cdot ", written)


def _width(expression: Expr) -> float:
    """About how many characters wide it is when typeset."""
    if tree_size(expression) > _MOST_NODES_IN_LINE:
        return 1e9
    spend(VISIT)
    if expression.is_Add:
        return sum(map(_width, expression.args)) + 2.5 * (len(expression.args) - 1)
    if expression.is_Mul or (expression.is_Pow and expression.exp.is_negative):
        sides = sympy.fraction(expression, exact=True)
        return max(sum(_leaf_width(f) for f in sympy.Mul.make_args(side)) for side in sides)
    return _leaf_width(expression)


def _leaf_width(expression: Expr) -> float:
    if expression.is_Add or (expression.is_Pow and expression.base.is_Add):
        return _width(expression.base if expression.is_Pow else expression) + 2.5
    if isinstance(expression, Convolution | StieltjesConvolution):
        return sum(map(_leaf_width, expression.args)) + 2.5
    text = re.sub(r"\\(mathrm|text|left|right|tilde|bar|frac|,)", "", latex(expression))
    return 0.5 + 0.8 * len(re.sub(r"[{}_^ ]", "", re.sub(r"\\[A-Za-z]+", "x", text)))


class Abbreviator:
    """Gives a name to each part that would make a term wider than a line.

    The name of a part that depends on one of the `variables` is a function of it.
    """

    def __init__(self, letter: str, *variables: Expr, alphabet: Alphabet = _USUAL) -> None:
        self.letter, self.variables, self.alphabet = letter, variables, alphabet
        self.names: dict[Expr, Expr] = {}
        # The weights that are already printed, by their value: they need no second name.
        self.weights: dict[Expr, Expr] = {}
        self.fitted: dict[Expr, Expr] = {}
        self.pending: list[tuple[Expr, Expr]] = []

    def equations(self, left: Expr, right: Expr) -> list[Equation]:
        """The equation, then those that define its new abbreviations."""
        saved = dict(self.names)
        weight = re.match(r"[Cw]_\{", str(left))
        self.pending, found = [(left, self.names.get(right, right) if weight else right)], []
        try:
            with allowance(_EQUATION_STEPS):
                for name, value in self.pending:
                    found.append(_equation(name, self.fit(value), self.alphabet))
                    if sum(len(equation.lines) for equation in found) > _MOST_LINES:
                        raise TooLarge
        except TooLarge:
            self.names, self.fitted = saved, {}
            raise
        if weight:
            self.weights[right] = left
        return found

    def fit(self, expression: Expr) -> Expr:
        if expression not in self.fitted:
            if len(self.names) > _MOST_NAMES or tree_size(expression) > _MOST_NODES:
                raise TooLarge
            parts = sympy.Add.make_args(expression)
            self.fitted[expression] = sympy.Add(*map(self._fit_term, parts))
        return self.fitted[expression]

    def _fit_term(self, term: Expr) -> Expr:
        factors = [
            self._replaced(f) if f.as_base_exp()[0] in self.names else f
            for f in sympy.Mul.make_args(term)
        ]
        while _width(sympy.Mul(*factors)) > _LINE - 8:
            sums = [i for i, factor in enumerate(factors) if factor.as_base_exp()[0].is_Add]
            if not sums:
                break
            widest = max(sums, key=lambda i: tree_size(factors[i]))
            factors[widest] = self._replaced(factors[widest])
        return sympy.Mul(*factors)

    def _replaced(self, factor: Expr) -> Expr:
        base, power = factor.as_base_exp()
        if base in self.weights:
            return self.weights[base] ** power
        if base not in self.names:
            label = f"{self.letter}_{{{len(self.names) + 1}}}"
            arguments = [x for x in self.variables if base.has(x)]
            name = sympy.Function(label)(*arguments) if arguments else sympy.Symbol(label)
            self.names[base] = name
            self.pending.append((name, base))
        return self.names[base] ** power


def _equation(left: Expr, right: Expr, alphabet: Alphabet) -> Equation:
    spend(2 * printing_steps(right))
    lines, room = [f"{latex(left, alphabet)} ="], _LINE - _width(left)
    for i, term in enumerate(_ordered(right) if right.is_Add else [right]):
        negative = right.is_Add and bool(term.as_coeff_Mul()[0] < 0)
        written = ("- " if negative else "+ " if i else "") + latex(
            -term if negative else term, alphabet
        )
        if i and _width(term) > room:
            # The empty group keeps the sign that opens a line a binary one.
            lines.append("{}")
            room = _LINE - 4
        lines[-1] += f" {written}"
        room -= _width(term) + 2.5
    text = _Text(alphabet).doprint
    return Equation([line.strip() for line in lines], f"{text(left)} = {text(right)}")


def equation_blocks(
    pairs: Iterable[tuple[Expr, Expr]], letter: str | Abbreviator, where: str
) -> list[Block]:
    """One too long to print is named instead, with `where` to find it.

    Abbreviations are numbered after `letter`; sections that share them pass one `Abbreviator`.
    """
    abbreviator = Abbreviator(letter) if isinstance(letter, str) else letter
    too_long: list[str] = []
    equations: list[Block] = []
    with allowance(_SECTION_STEPS):
        for left, right in pairs:
            try:
                equations += abbreviator.equations(left, right)
            except TooLarge:
                too_long.append(str(left))
    if names := ", ".join(too_long).replace("star(", "*("):
        equations.append(
            Paragraph(f"Derived, but too long to print: {names}. See Derivation.{where}.")
        )
    return equations
